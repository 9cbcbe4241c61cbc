"""A report of a fit as text, HTML or LaTeX. Names from the data are escaped in the last two."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

_WIDTH = 78
"""The least width of the text, in characters. It is that of statsmodels, and fits a terminal."""
_OPTIONAL = ("folds", "edf", "F", "P>F", "direction", "ratio")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
    | {"λ": r"$\lambda$", "τ": r"$\tau$", "×": r"$\times$", "¹": "$^1$"}
)


class Summary:
    """The report of a fit, as text, HTML or LaTeX.

    You do not construct this class. It is returned by the `summary` method of every result.
    Printing it gives text, and Jupyter shows it as HTML.

    Attributes
    ----------
    tables : list of DataFrame
        The numbers of the report, unrounded. The first table has the facts at its head, in one
        column named `value`. The others follow in the order in which they are printed, and an empty
        one is left out.

    Examples
    --------
    >>> import triogram as tg
    >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar()).fit(lam=0.1)
    >>> report = res.summary()
    >>> report.as_text().splitlines()[0].strip()
    'Penalized Quantile Regression Results'
    >>> report.tables[-1][["size", "lam"]]
                                    size  lam
    tri(x, y)  38 vertices, 63 triangles  0.1
    """

    def __init__(
        self,
        title: str,
        formula: str,
        facts: Mapping[str, Any],
        tables: Mapping[str, pd.DataFrame],
        notes: Sequence[str] = (),
    ) -> None:
        self._title = title
        self._formula = " ".join(formula.split())
        self._notes = notes
        self._facts = [(f"{name}:", _cell(value)) for name, value in facts.items()]
        self._sections = {name: _cells(name, table) for name, table in tables.items() if len(table)}
        overview = pd.DataFrame({"value": pd.Series(facts, dtype=object)})
        self.tables = [overview, *(table for table in tables.values() if len(table))]

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()

    @property
    def _header(self) -> list[list[str]]:
        half = (len(self._facts) + 1) // 2
        pairs = zip_longest(self._facts[:half], self._facts[half:], fillvalue=("", ""))
        return [[*left, *right] for left, right in pairs]

    def as_text(self) -> str:
        """Return the report as plain text.

        Returns
        -------
        str
            The text that `print` shows.
        """
        grids = [self._header, *self._sections.values()]
        width = max(_WIDTH, *(sum(_widths(grid)) + 2 * len(grid[0]) for grid in grids))
        lines = [self._title.center(width).rstrip(), "=" * width]
        lines += textwrap.wrap(
            self._formula and f"Formula: {self._formula}", width, subsequent_indent=" " * 9
        )
        widths, gutter = _widths(self._header), "   "
        spare = width - sum(widths) - len(gutter)
        left_width = widths[0] + widths[1] + spare // 2
        right_width = width - left_width - len(gutter)
        for name, value, other, its in self._header:
            left = name + value.rjust(left_width - len(name))
            right = other + its.rjust(right_width - len(other))
            lines.append((left + gutter + right).rstrip())
        for grid in self._sections.values():
            first, *rest = _widths(grid)
            gap = min((width - first - sum(rest)) // len(rest), 5)
            rows = [
                "".join(cell.rjust(w + gap) for cell, w in zip(row[1:], rest, strict=True))
                for row in grid
            ]
            rows = [
                row[0] + cells.rjust(width - len(row[0]))
                for row, cells in zip(grid, rows, strict=True)
            ]
            lines += ["=" * width, rows[0], "-" * width, *(row.rstrip() for row in rows[1:])]
        lines.append("=" * width)
        return "\n".join([*lines, *(textwrap.fill(note, width) for note in self._notes)])

    def as_html(self) -> str:
        """Return the report as HTML.

        Returns
        -------
        str
            One `div` element that holds the tables and notes. Names from the data are escaped.
        """

        def cell(text: str, is_name: bool, align: str = "") -> str:
            tag, side = ("th", align or "left") if is_name else ("td", "right")
            return f'<{tag} style="text-align:{side}">{html.escape(text)}</{tag}>'

        def table(rows: list[str]) -> str:
            body = "".join(f"<tr>{row}</tr>" for row in rows)
            return f'<div style="overflow-x:auto"><table>{body}</table></div>'

        parts = [
            f"<p><b>{html.escape(self._title)}</b><br><code>{html.escape(self._formula)}</code></p>"
        ]
        # The two halves of the facts stand side by side where there is room.
        halves = [
            table([cell(row[k], True) + cell(row[k + 1], False) for row in self._header if row[k]])
            for k in (0, 2)
        ]
        parts.append(f'<div style="display:flex;flex-wrap:wrap;gap:0 1em">{"".join(halves)}</div>')
        for head, *body in self._sections.values():
            rows = ["".join(cell(text, k == 0) for k, text in enumerate(row)) for row in body]
            names = cell(head[0], True) + "".join(cell(text, True, "right") for text in head[1:])
            parts.append(table([names, *rows]))
        parts += [f"<p><small>{html.escape(note)}</small></p>" for note in self._notes]
        return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"

    def as_latex(self) -> str:
        """Return the report as LaTeX.

        Returns
        -------
        str
            A `center` environment that holds the tables and notes. It needs no LaTeX package.
        """

        def tabular(columns: str, *blocks: list[list[str]]) -> str:
            lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
            for block in blocks:
                lines += [
                    " & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in block
                ]
                lines.append(r"\hline")
            return "\n".join([*lines, r"\end{tabular}"])

        parts = [
            rf"\textbf{{{self._title.translate(_LATEX)}}}",
            rf"\texttt{{{self._formula.translate(_LATEX)}}}",
            tabular("lrlr", self._header),
            *(tabular("l" + "r" * (len(g[0]) - 1), g[:1], g[1:]) for g in self._sections.values()),
            *(rf"{{\small {note.translate(_LATEX)}}}" for note in self._notes),
        ]
        return "\\begin{center}\n" + "\n\n\\medskip\n".join(parts) + "\n\\end{center}"


def _widths(grid: list[list[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*grid, strict=True)]


def _cells(title: str, table: pd.DataFrame) -> list[list[str]]:
    columns = [[_cell(value, str(name)) for value in table[name]] for name in table]
    rows = zip(map(str, table.index), *columns, strict=True)
    return [[title, *map(str, table.columns)], *map(list, rows)]


def _cell(value: Any, column: str = "") -> str:
    if value is None or (column in _OPTIONAL and pd.isna(value)):
        return ""
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if column.startswith("P>") or (column in ("t", "z") and abs(value) < 1e4):
        return f"{value:.3f}"
    if 1e4 <= abs(value) < 1e7:
        return f"{value:,.1f}"
    is_plain = 1e-3 <= abs(value) < 1e4  # a number with an exponent has room for fewer digits
    return f"{value:.5g}" if is_plain else f"{value:.3g}"
