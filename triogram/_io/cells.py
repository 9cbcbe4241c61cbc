"""What text files and workbooks have in common: rows of cells that are not yet converted."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from triogram._errors import FileFormatError
from triogram._support.arrays import Ints

Cells = NDArray[np.object_]
Counts = NDArray[np.int32]

MAX_BYTES = 500_000_000
"""Ten million rows or so, far more than a fit can use. It stops a small file that unpacks to
fill the disk, and it lets positions in a file be 32-bit."""

PLACES = "triogram.places"
"""In the `attrs` of a frame that the command has read: its `Places`, or None."""


@dataclass(frozen=True)
class Outline:
    """The shape of each row, which tells data from titles and notes without reading them."""

    lines: Counts  # where the row begins in the file, from 1
    lengths: Counts  # its cells, empty ones included; 0 for an empty line
    filled: Counts  # its cells that hold something
    reach: Counts  # its cells up to the last that holds something
    last_filled: Counts  # for each column: the last row in which it holds something, or -1


class CellGrid(Protocol):
    """The cells of a text file or of a sheet. Rows and columns count from 0."""

    source: str
    outline: Outline
    delimiter: str | None  # None for a sheet

    def cells(self, rows: Ints, columns: Sequence[int]) -> list[Cells]:
        """Return the cells of each column as they were typed, and "" where a row ends early."""

    def rows_like(self, row: int) -> Ints:
        """Return every row that may be a copy of this one. A few of them may not be."""


@dataclass(frozen=True, eq=False)
class Places:
    """Where the rows of a table are in their file, for messages."""

    source: str
    lines: Counts
    unit: str

    @classmethod
    def of(cls, grid: CellGrid, rows: Ints | slice = slice(None)) -> Places:
        """Locate some rows. Messages say "row", or "line" if any cell spans several lines."""
        lines = grid.outline.lines
        unit = "row" if lines[-1] == len(lines) or grid.delimiter is None else "line"
        return cls(grid.source, lines[rows], unit)

    def __deepcopy__(self, memo: Any) -> Places:
        return self  # pandas copies a frame's `attrs` at every step

    def __call__(self, position: Any) -> str:
        """Name the file, and the row at this position."""
        return f"{self.source}, {self.unit} {self.lines[position]}"


def require_size(source: str, size: int, verb: str = "holds") -> None:
    """Refuse a table that is too large."""
    if size > MAX_BYTES:
        raise FileFormatError(
            f"{source} {verb} over {MAX_BYTES / 1e6:,.0f} MB, which is the limit for a table. "
            "Read it in Python with pandas or Polars, and pass that frame to the model."
        )


def as_text(cell: Any) -> str:
    """Spell a cell as a spreadsheet shows it: a whole number has no decimal point."""
    return repr(float(cell)).removesuffix(".0") if isinstance(cell, float) else str(cell)


def trimmed(cell: Any) -> str:
    """Return a cell's text without the spaces around it, and with its accents composed."""
    text = cell if isinstance(cell, str) else as_text(cell)
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).strip().strip("\u200b\ufeff")


def trimmed_cells(grid: CellGrid, rows: Any, columns: Sequence[int]) -> Any:
    """Return a matrix of trimmed cells."""
    cells = np.column_stack(grid.cells(np.asarray(rows, np.intp), columns))
    return np.vectorize(trimmed, [object])(cells)
