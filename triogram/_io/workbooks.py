"""The cells of a sheet in an Excel or OpenDocument workbook."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from triogram._errors import FileFormatError, InputError, suggestion, warn
from triogram._io.cells import Cells, Outline, require_size, trimmed
from triogram._io.numerals import looks_numeric
from triogram._io.sources import Source
from triogram._io.sparse_sheets import with_gaps_closed
from triogram._support.arrays import Ints

_SAMPLE_ROWS = 100


class SheetGrid:
    """One sheet, whose cells are text, numbers, truth values or times."""

    delimiter: str | None = None

    def __init__(self, source: Source, sheet: int | str | None) -> None:
        self.source = source.name
        self._cells, lines = _read(source, sheet)
        height, width = self._cells.shape
        is_filled = ~np.vectorize(_is_blank, [bool])(self._cells)
        rows, columns = np.arange(height, dtype=np.int32), np.arange(width, dtype=np.int32)
        self.outline = Outline(
            lines=lines.astype(np.int32),
            lengths=np.full(height, width, np.int32),
            filled=is_filled.sum(axis=1, dtype=np.int32),
            reach=np.where(is_filled, columns + 1, 0).max(axis=1),
            last_filled=np.where(is_filled.T, rows, -1).max(axis=1),
        )

    def cells(self, rows: Ints, columns: Sequence[int]) -> list[Cells]:
        """Return the cells of each column, and "" where there is none."""
        return [self._cells[rows, column] for column in columns]

    def rows_like(self, row: int) -> Ints:
        """Return every row that may be a copy of this one, judging by its last cell."""
        last = self._cells[:, self.outline.reach[row] - 1]
        is_like = (last == last[row]) & (self.outline.reach == self.outline.reach[row])
        return np.flatnonzero(is_like)


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not trimmed(cell)


def _read(source: Source, sheet: int | str | None) -> tuple[Cells, Ints]:
    """Return the cells, and the number that a spreadsheet shows beside each row."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(source.path):
            with zipfile.ZipFile(source.path) as archive:
                size = sum(member.file_size for member in archive.infolist())
            require_size(source.name, size, "unpacks to")
        closed = with_gaps_closed(source.path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(closed.content))
        names = book.sheet_names
        if sheet is None:
            sheet = _only_table(book, source.name)
        if isinstance(sheet, int) and 0 <= sheet < len(names):
            sheet = names[sheet]
        if sheet not in names:
            raise InputError(
                f"{source.name} has no sheet {sheet!r}, only {names}.{suggestion(sheet, names)}"
            )
        found = _sheet(book, str(sheet))
        rows, merged = found.to_python(skip_empty_area=False), found.merged_cell_ranges
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        message = f"{source.name} is not a readable Excel workbook: {error}."
        raise FileFormatError(message) from error
    while rows and all(map(_is_blank, set(rows[-1]))):
        rows.pop()
    cells = np.array(rows or [[""]], object)
    lines, columns = (
        np.arange(1, size + 1) if numbers is None else numbers[:size]
        for size, numbers in zip(cells.shape, (closed.rows, closed.columns), strict=True)
    )
    if merged is None:
        _warn_of_merged_cells(source)
    _fill_merged(cells, lines, columns, merged or [])
    return cells, lines


def _sheet(book: Any, name: str) -> Any:
    """Return a sheet, with its merged ranges if the reader can give them."""
    from python_calamine import CalamineError

    try:
        return book.get_sheet_by_name(name, load_merged_cells=True)
    except TypeError:  # before version 0.12 they were always loaded
        return book.get_sheet_by_name(name)
    except CalamineError:  # it cannot give those of an OpenDocument file
        return book.get_sheet_by_name(name, load_merged_cells=False)


def _fill_merged(cells: Cells, lines: Ints, columns: Ints, ranges: list[Any]) -> None:
    """Give the value of a merged cell to each of its rows.

    It is not copied sideways, or a title would look like a header. An empty row stays empty.
    """
    is_used = (cells != "").any(axis=1) if ranges else np.empty(0, bool)
    for (top, left), (bottom, _) in ranges:
        first, end = np.searchsorted(lines, [top + 1, bottom + 2])
        column = np.searchsorted(columns, left + 1)
        if first < len(lines) and column < len(columns):
            cells[first:end, column][is_used[first:end]] = cells[first, column]


def _warn_of_merged_cells(source: Source) -> None:
    """Warn if an OpenDocument file has cells that span rows. Its reader does not say which."""
    if not zipfile.is_zipfile(source.path):
        return
    with zipfile.ZipFile(source.path) as archive:
        content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    if re.search(rb'number-rows-spanned="(?!1")', content):
        warn(
            f"{source.name} has cells that are merged over several rows, and only the first of "
            "those rows gets the value. To fill them all, save it as .xlsx."
        )


def _only_table(book: Any, source: str) -> str:
    """Pass over the sheets that are empty, hidden or mere notes, so long as another remains."""
    from python_calamine import SheetVisibleEnum

    names = book.sheet_names
    if len(names) > 1:
        sheets = {name: _sheet(book, name) for name in names}
        shown = {
            one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible
        }
        names = [name for name in names if sheets[name].height > 1] or names[:1]
        names = [name for name in names if name in shown] or names
        names = [name for name in names if _has_numbers(sheets[name])] or names
    if len(names) > 1:
        raise FileFormatError(
            f"{source} has data on several sheets, {names}. Choose one with sheet= (--sheet in "
            "the command)."
        )
    return str(names[0])


def _has_numbers(sheet: Any) -> bool:
    """Tell whether some column, below its first cell, is mostly numbers."""
    for column in zip(*sheet.to_python(nrows=_SAMPLE_ROWS), strict=True):
        cells = [text for cell in column if (text := trimmed(cell))][1:]
        if sum(looks_numeric(text.strip("$€£¥% ")) for text in cells) > len(cells) / 2:
            return True
    return False
