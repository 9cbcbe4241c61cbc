"""Which rows and columns of a file are its table, and what the columns are called."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from triogram._errors import FileFormatError, InputError, warn
from triogram._io.cells import CellGrid, Places, trimmed_cells
from triogram._io.delimited import TextGrid
from triogram._io.header import Header, Top
from triogram._io.names import loose
from triogram._io.numerals import MISSING_NUMBER, looks_numeric
from triogram._support.arrays import Ints

HeaderOption = int | Literal["infer"] | None

_SAMPLE_ROWS = 100
_TOTALS = "total", "totals", "sum", "summe", "gesamt", "合計", "合计"
_AVERAGES = "average", "avg", "mean", "median", "mittelwert", "durchschnitt"
_TOTAL = rf"(grand )?({'|'.join(_TOTALS)}):?"
_ANY_TOTAL = re.compile(rf"{_TOTAL}|(.+ |sub-?)total:?", re.I)  # Excel writes "North Total"
_AVERAGE = re.compile(rf"(overall |grand )?({'|'.join(_AVERAGES)}):?", re.I)
_ENDINGS = (*_TOTALS, *_AVERAGES, ":")  # a quick test, for a million labels


@dataclass(frozen=True)
class TableLayout:
    """The table within a grid."""

    header: Header
    names: dict[int, str]  # of the columns in use, by their place in the grid
    rows: Ints  # those that hold data


def find_layout(
    grid: CellGrid,
    header: HeaderOption,
    names: Sequence[str] | None,
    default_names: Sequence[str] = (),
    expected: Collection[str] = (),
) -> TableLayout:
    """Find the table in a grid.

    A row that holds the `expected` names is taken as the header. `default_names` name the columns
    if there is no header.
    """
    outline = grid.outline
    if not outline.filled.any():
        raise FileFormatError(f"{grid.source} has no rows of data under a header.")
    found = _header(grid, header, names is not None, expected)
    if found.row is None and header == "infer" and names is None and not default_names:
        raise FileFormatError(
            f"{grid.source} has no header: row {outline.lines[found.first_row]} holds numbers, "
            "not column names. Name the columns with names=, or if that row really is the "
            "header, give its position from 0 with header=."
        )
    rows = found.first_row + np.flatnonzero(outline.filled[found.first_row :])
    if found.row is not None:
        rows = _without_copies(grid, rows, found.row)
        found = _with_row_labels(grid, found, rows)

    is_used = outline.last_filled >= found.first_row
    is_used[: len(found.cells)] |= np.array(found.cells, object) != ""
    used = np.flatnonzero(is_used).tolist()
    if found.row is not None:
        rows = _without_units(grid, rows, used)
    # To a model that needs only the first column, a row with nothing else is data.
    wanted = set(map(loose, expected))
    needed = [at for at, name in enumerate(found.cells) if loose(name) in wanted]
    rows = _without_remarks(grid, rows, used, is_first_enough=needed == used[:1])
    if len(rows) == 0:
        raise FileFormatError(f"{grid.source} has no rows of data under its header.")

    if found.row is None:
        found = replace(found, cells=_unnamed(grid, rows, names, default_names))
    if grid.delimiter is not None:
        _check_lengths(grid, rows, found.cells)
    return TableLayout(found, _names(grid, found, used, rows, names), rows)


def _header(
    grid: CellGrid, header: HeaderOption, has_names: bool, expected: Collection[str]
) -> Header:
    if header is None:
        return Top(grid).no_header()
    if header == "infer":
        return Top(grid).header_to_replace() if has_names else Top(grid).header(expected)
    candidates = np.flatnonzero(grid.outline.lengths)  # as in pandas, empty lines do not count
    if header >= len(candidates):
        raise InputError(f"header={header}, but {grid.source} has {len(candidates):,} rows.")
    row = int(candidates[header])
    (names,) = trimmed_cells(grid, [row], range(grid.outline.lengths[row]))
    return Header(row, row + 1, names.tolist())


def _unnamed(
    grid: CellGrid, rows: Ints, names: Sequence[str] | None, default_names: Sequence[str]
) -> list[str]:
    """Return the names for a table that has no header, padded with "" to its usual width."""
    width = int(np.bincount(grid.outline.lengths[rows]).argmax())
    return [*default_names, *[""] * width][: max(width, len(names or ()))]


def _names(
    grid: CellGrid, header: Header, used: list[int], rows: Ints, given: Sequence[str] | None
) -> dict[int, str]:
    spelled = [" ".join(cell.split()) for cell in header.cells]
    reach = grid.outline.reach[rows].max()
    names = {at: spelled[at] if spelled[at:] else "" for at in used}
    names = {at: name or f"column_{at + 1}" for at, name in names.items() if name or at < reach}
    if given is not None:
        places = list(names) if len(given) == len(names) else range(len(spelled))
        if len(given) != len(places) or len(given) > len(grid.outline.last_filled):
            raise InputError(
                f"names has {len(given)} names, but {grid.source} has {len(names)} columns."
            )
        names = dict(zip(places, given, strict=True))
    # A repeated name is an error only for a formula that uses it, unless it leaves nothing to use.
    name, count = Counter(names.values()).most_common()[-1]
    if count > 1:
        raise FileFormatError(
            f"{grid.source} has more than one column named {name!r}. Give distinct names with "
            "names=."
        )
    return names


def _without_copies(grid: CellGrid, rows: Ints, header: int) -> Ints:
    """Drop the repeats of the header that joining files leaves behind."""
    suspects = grid.rows_like(header)
    suspects = suspects[suspects >= header]
    if len(suspects) == 1 or not grid.outline.filled[header]:
        return rows
    text = trimmed_cells(grid, suspects, range(grid.outline.reach[header]))
    return rows[~np.isin(rows, suspects[(text == text[0]).all(axis=1)])]


def _with_row_labels(grid: CellGrid, header: Header, rows: Ints) -> Header:
    """Widen the header of R's write.table, which has no cell above the labels of the rows."""
    if not isinstance(grid, TextGrid) or len(rows) == 0:
        return header
    width, outline = len(header.cells), grid.outline
    if (outline.lengths[rows] != width + 1).any() or (outline.reach[rows] <= width).all():
        return header
    labels = trimmed_cells(grid, rows[:_SAMPLE_ROWS], [0])[:, 0].tolist()
    are_counted = labels == [str(k + 1) for k in range(len(labels))]
    # Otherwise the extra cell may come from a decimal comma, or from a space in a name.
    is_evident = (
        grid.begins_with_quote(rows[0])
        or grid.delimiter == "\t"
        or (are_counted and grid.delimiter != ",")
    )
    if is_evident and len(set(labels)) == len(labels):
        return replace(header, cells=["", *header.cells])
    return header


def _without_units(grid: CellGrid, rows: Ints, used: list[int]) -> Ints:
    """Drop a first row that has words above columns of numbers, and no number of its own."""
    if len(rows) < 3:
        return rows
    text = trimmed_cells(grid, rows[:_SAMPLE_ROWS], used)
    is_number = np.vectorize(looks_numeric, [bool])(text)
    is_gap = np.vectorize(lambda cell: cell.lower() in MISSING_NUMBER, [bool])(text[1:])
    holds_numbers = (is_number[1:] | is_gap).all(axis=0) & is_number[1:].any(axis=0)
    labels = [label.lower() for label in text[0, holds_numbers]]
    has_number = is_number[0].any() or any(re.match(r"\W*\d", label) for label in labels)
    if has_number or set(labels) <= MISSING_NUMBER:
        return rows
    warn(
        f"{Places.of(grid)(rows[0])}, holds units or other words above columns of numbers, so it "
        "was left out of the data."
    )
    return rows[1:]


def _without_remarks(grid: CellGrid, rows: Ints, used: list[int], is_first_enough: bool) -> Ints:
    """Drop comments, and the notes and totals that follow the data."""
    if len(used) < 2:
        return rows
    outline = grid.outline
    is_alone = outline.reach[rows] == used[0] + 1
    if is_first_enough:
        is_alone &= outline.lengths[rows] <= used[0] + 1
    # Only rows near the end can be closing totals, and a row that is alone may be a comment.
    is_read = is_alone.copy()
    is_read[np.flatnonzero(~is_alone)[-_SAMPLE_ROWS:]] = True
    labels = trimmed_cells(grid, rows[is_read], used[:1])[:, 0]
    is_note = is_alone[is_read] & np.array([not looks_numeric(one) for one in labels], bool)
    is_comment = is_note & np.array([one.startswith("#") for one in labels], bool)
    is_total = np.array([bool(re.fullmatch(_TOTAL, one, re.I)) for one in labels], bool)
    is_footer = np.logical_and.accumulate((is_note | is_total)[::-1])[::-1]
    if is_footer.any():
        at = is_footer.argmax()
        place = Places.of(grid)(rows[is_read][at])
        warn(
            f"{place}: {labels[at]!r} looks like a total or a note, so this row and those after "
            "it were left out of the data."
        )
    return np.delete(rows, np.flatnonzero(is_read)[is_footer | is_comment])


def _check_lengths(grid: CellGrid, rows: Ints, header: list[str]) -> None:
    lengths = grid.outline.lengths[rows]
    spills = grid.outline.reach[rows] > len(header)
    if spills.any():
        at = spills.argmax()
        raise FileFormatError(
            f"{Places.of(grid)(rows[at])}, has {lengths[at]} cells, but the header has "
            f"{len(header)}. A value that holds the delimiter, such as a decimal comma, "
            "needs quotes."
        )
    named = max((at + 1 for at, name in enumerate(header) if name), default=len(header))
    is_short = lengths < named
    if is_short.any():
        warn(
            f"{Places.of(grid)(rows[is_short.argmax()])}, has fewer cells than the header "
            f"({is_short.sum():,} rows do). Its last columns are taken as missing."
        )


def warn_of_summaries(labels: Any, places: Places) -> None:
    """Warn of rows labelled as totals or averages. They are kept, since they may be real data."""
    codes, distinct = pd.factorize(labels)
    hinted = [(at, one) for at, one in enumerate(distinct) if one.lower().endswith(_ENDINGS)]
    is_total = np.isin(codes, [at for at, label in hinted if _ANY_TOTAL.fullmatch(label)])
    is_average = np.isin(codes, [at for at, label in hinted if _AVERAGE.fullmatch(label)])
    is_summary = is_total | is_average
    # Among labels that repeat, "Average" is a grade like "Good", unless it only closes the table.
    others = codes[~is_summary]
    if is_average.any() and np.count_nonzero(np.bincount(others + 1)) < len(others) / 2:
        is_closing = np.logical_and.accumulate(is_summary[::-1])[::-1]
        if not is_closing[is_average].all():
            is_summary = is_total
    # A summary needs two rows to sum up. A label that is commoner, as "total" may be beside
    # "dissolved", is a level.
    if 0 < 2 * is_summary.sum() <= len(codes) - is_summary.sum() + 1:
        at = is_summary.argmax()
        more = f", as do {is_summary.sum() - 1:,} more" if is_summary.sum() > 1 else ""
        warn(
            f"{places(at)}: {labels[at]!r} seems to sum up other rows{more}. Such rows were kept "
            "as data. Delete them from the file if they are totals or averages."
        )
