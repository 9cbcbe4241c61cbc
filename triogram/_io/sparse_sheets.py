"""Closing the huge gaps in a sheet of an .xlsx file, before it is read.

The reader builds the whole rectangle around a sheet's cells. One stray cell in the last row or
column would make that gigabytes.
"""

from __future__ import annotations

import io
import re
import zipfile
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from triogram._support.arrays import Ints

_WIDEST_GAP = 100
"""Empty rows or columns beyond this many in a run say nothing about a sheet's layout."""
_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml")
_REFERENCE = re.compile(rb"""(<(?:\w+:)?(?:c|row)\s[^>]*?(?<=\s)r=["'])([A-Z]*)(\d+)""")
_ROW = re.compile(rb"""\sr=["'][A-Z]*(\d+)["']""")
_COLUMN = re.compile(rb"""\sr=["']([A-Z]+)\d+["']""")


class Closed(NamedTuple):
    """A workbook, and the original number of each row and column. Both count from 1."""

    content: bytes
    rows: Ints | None = None  # None if nothing moved
    columns: Ints | None = None


def with_gaps_closed(path: Path) -> Closed:
    """Return a workbook in which every sheet has had the same rows and columns taken out."""
    if not zipfile.is_zipfile(path):
        return Closed(path.read_bytes())
    with zipfile.ZipFile(path) as archive:
        sheets = {name: archive.read(name) for name in archive.namelist() if _SHEET.fullmatch(name)}
        used_rows = {int(row) for xml in sheets.values() for row in set(_ROW.findall(xml))}
        letters = {column for xml in sheets.values() for column in set(_COLUMN.findall(xml))}
        rows, columns = _kept(used_rows), _kept(set(map(_number, letters)))
        if rows[-1] == len(rows) and columns[-1] == len(columns):
            return Closed(path.read_bytes())

        def moved(match: re.Match[bytes]) -> bytes:
            column = match[2] and _letters(int(np.searchsorted(columns, _number(match[2]))) + 1)
            return b"%b%b%d" % (match[1], column, np.searchsorted(rows, int(match[3])) + 1)

        with zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
            for name in archive.namelist():
                is_a_sheet = name in sheets
                copy.writestr(
                    name, _REFERENCE.sub(moved, sheets[name]) if is_a_sheet else archive.read(name)
                )
    return Closed(content.getvalue(), rows, columns)


def _kept(used: set[int]) -> Ints:
    """Return the numbers that are used, and the first few of each gap between them."""
    numbers = np.array(sorted(used | {0, 1}))
    lengths = np.minimum(np.diff(numbers) - 1, _WIDEST_GAP)
    steps = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths) + 1
    return np.union1d(numbers[1:], np.repeat(numbers[:-1], lengths) + steps)


def _number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)


def _letters(number: int) -> bytes:
    before, last = divmod(number - 1, 26)
    return (_letters(before) if before else b"") + bytes([ord("A") + last])
