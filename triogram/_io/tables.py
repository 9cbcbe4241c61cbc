"""Reading a table as people save it, and writing one that a spreadsheet can open safely."""

from __future__ import annotations

import os
import re
import unicodedata
from typing import Any

import pandas as pd

from triogram._errors import FileFormatError, warn
from triogram._io.cells import read_cells
from triogram._io.paths import existing
from triogram._io.values import MISSING_NUMBER, Column
from triogram._support.checks import one_of

LOOSE_NAMES = "triogram.loose_names"
"""In a frame's `attrs`: formulas may spell its column names with other capitals and spaces."""
_HEADER_WITHIN = 100
_NUMERIC = r"[-+−]?[\d.,\s]*\d(?:[eE][-+]?\d+)?"


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: int | str | None = None,
) -> pd.DataFrame:
    r"""Read a CSV, TSV or Excel file.

    The encoding, delimiter, decimal mark, thousands separators, header row and spellings
    of missing are found from the file. The options are for when a message says that it is
    ambiguous. In a formula, the columns of the result match whatever their capitals, and
    a space in a name matches an underscore.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder) / "sales.csv"
    ...     _ = path.write_text("Sales, 2024\n\n Lot ;Price\nA;1.250,50\nB;n/a\n")
    ...     read_table(path).to_dict("list")
    {'Lot': ['A', 'B'], 'Price': [1250.5, nan]}
    """
    one_of("decimal", decimal, (None, ".", ","))
    cells, delimiter = read_cells(existing(path), encoding, delimiter, sheet)
    names, body = _header_and_body(cells, str(path), is_text=delimiter is not None)
    columns = [Column(name, body[at], str(path)) for name, at in zip(names, body, strict=True)]
    marks = [decimal] if decimal else [one.marks[0] for one in columns if len(one.marks) == 1]
    usual = "." if delimiter in (",", "\t", " ") else None
    values = [column.values(marks, usual, dayfirst) for column in columns]
    table = pd.DataFrame(dict(zip(names, values, strict=True))).infer_objects()
    table.attrs[LOOSE_NAMES] = True
    return table


def loose(name: str) -> str:
    """Return what is left of a column's name when capitals and spacing are ignored."""
    return "_".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def to_csv(table: pd.DataFrame) -> str:
    """Return CSV in which no text could be taken for a spreadsheet formula."""

    def defused(cell: Any) -> Any:
        is_risky = isinstance(cell, str) and cell.lstrip(" ").startswith(
            ("=", "+", "-", "@", "\t", "\r")
        )
        return f"'{cell}" if is_risky else cell

    safe = table.apply(lambda column: column.map(defused) if column.dtype.kind == "O" else column)
    return safe.rename(columns=defused).to_csv(index=False, lineterminator="\n")


def _trimmed(cell: Any) -> Any:
    return (
        unicodedata.normalize("NFC", cell).strip().strip("\u200b")
        if isinstance(cell, str)
        else cell
    )


def _header_and_body(
    cells: pd.DataFrame, source: str, is_text: bool
) -> tuple[list[str], pd.DataFrame]:
    """Find the names, and the rows of data below them."""
    lengths = cells.notna().sum(axis=1)
    cells = cells.map(_trimmed).astype(object).where(cells.notna(), "")
    is_filled = cells != ""
    cells = cells.loc[is_filled.any(axis=1), is_filled.any(axis=0)]
    if len(cells) < 2:
        raise FileFormatError(f"{source} has no rows of data under a header.")
    row = _header_row(cells.head(_HEADER_WITHIN), source)
    header: Any = cells.loc[row]
    body = cells.loc[cells.index > row]
    body = body[~(body == header).all(axis=1)]
    body = _without_remarks(_without_units(body, source), source)

    if is_text:
        spills = (body.loc[:, body.columns >= lengths[row]] != "").any(axis=1)
        is_short = lengths[body.index] <= header.index[header != ""][-1]
        if spills.any():
            at = spills.idxmax()
            raise FileFormatError(
                f"{source}, row {at}, has {lengths[at]} cells, but the header has {lengths[row]}. "
                "A value that holds the delimiter, such as a decimal comma, needs quotes."
            )
        if is_short.any():
            warn(
                f"{source}, row {is_short.idxmax()}, has fewer cells than the header "
                f"({is_short.sum():,} rows do). Its last columns are taken as missing."
            )
    used = (header != "") | (body != "").any(axis=0)
    names = [
        " ".join(_name(cell).split()) or f"column_{int(at) + 1}"
        for at, cell in header[used].items()
    ]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise FileFormatError(f"{source} has more than one column named {repeated[0]!r}.")
    if body.empty:
        raise FileFormatError(f"{source} has no rows of data under its header.")
    return names, body.loc[:, used]


def _name(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _header_row(top: pd.DataFrame, source: str) -> int:
    """Return the first row that is about as wide as the data and is not a remark."""
    text = top.map(str)
    live = text.loc[:, (text != "").mean() >= 0.5]
    width = (live != "").sum(axis=1)
    is_remark = text.iloc[:, 0].str.startswith("# ") & text.iloc[:, 0].shift(
        -1, fill_value=""
    ).str.match(r"[^-+\d]")
    numbers = text.apply(lambda column: column.str.fullmatch(_NUMERIC)).sum(axis=1)
    # R and pandas leave the first name blank, above the row labels.
    is_labelled = (live.iloc[:, :1] == "").all(axis=1) & (width > 1)
    is_wide = (width + is_labelled >= width.max()) & ~is_remark
    first = int(is_wide.idxmax())
    above = width[(width.index < first) & (width > live.shape[1] / 2) & (numbers == 0)]
    if numbers[first] and len(above):
        return int(above.index[-1])
    if numbers[first] >= width[first] or (
        numbers[first] > 1 and numbers[first] == numbers.iloc[-1]
    ):
        raise FileFormatError(
            f"{source} has no header: row {first} holds numbers, not column names."
        )
    return first


def _without_units(body: pd.DataFrame, source: str) -> pd.DataFrame:
    """Drop a first row that has words above columns of numbers, and no number of its own."""
    is_number = body.head(_HEADER_WITHIN).map(lambda cell: bool(re.fullmatch(_NUMERIC, str(cell))))
    if len(body) < 3 or is_number.iloc[0].any():
        return body
    labels = body.iloc[0][is_number.iloc[1:].all()]
    labels = labels.map(str).str.lower()
    if labels.str.match(r"\W*\d").any() or labels.isin(MISSING_NUMBER).all():
        return body
    warn(f"{source}, row {body.index[0]}, holds units and no data, and was left out.")
    return body.iloc[1:]


def _without_remarks(body: pd.DataFrame, source: str) -> pd.DataFrame:
    """Drop comments, and the notes and totals that follow the data."""
    if body.shape[1] < 2 or body.empty:
        return body
    first = body.iloc[:, 0].map(str)
    is_alone = (body.iloc[:, 1:] == "").all(axis=1) & ~first.str.fullmatch(_NUMERIC)
    is_total = first.str.fullmatch(r"(?i)(grand )?(totals?|sum|summe|gesamt):?")
    is_footer = (is_alone | is_total)[::-1].cummin()[::-1]
    if is_footer.any():
        at: Any = is_footer.idxmax()
        warn(f"{source}, row {at}: {first[at]!r} and what follows are not data, and were left out.")
    return body[~(is_footer | (is_alone & first.str.startswith("#")))]
