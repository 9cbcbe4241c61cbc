"""The cells of a text file. pandas parses just the rows and columns that are asked for."""

from __future__ import annotations

import io
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from triogram._io.cells import Cells
from triogram._io.dialect import Dialect
from triogram._io.numerals import MISSING_NUMBER, are_whole
from triogram._io.records import survey
from triogram._support.arrays import Floats, Ints, chunks

_CELLS_AT_ONCE = 1 << 17  # a megabyte or two of text, beside which a call to pandas costs nothing
_STAND_IN = "\x01"  # for a delimiter of several bytes. No text holds it
_MISSING = sorted(
    {spell(word) for word in MISSING_NUMBER for spell in (str.lower, str.upper, str.title)}
    | {"NaN", "NaT"}
)
# pandas scales the digits by a power of ten, which is exact up to 1e22. Fifteen digits stay
# within that if the number lies between these.
_EXACT_RANGE = 1e-7, 1e22
_SIXTEEN_DIGITS = 1e15


class TextGrid:
    """A UTF-8 file, which must stay open for as long as cells are asked of it."""

    def __init__(self, file: BinaryIO, dialect: Dialect, source: str) -> None:
        self.source = source
        self.delimiter: str | None = dialect.delimiter
        if not dialect.delimiter.isascii():
            file.seek(dialect.start)
            file = io.BytesIO(file.read().replace(dialect.delimiter.encode(), _STAND_IN.encode()))
            dialect = replace(dialect, delimiter=_STAND_IN, start=0)
        self._file, self._separator = file, dialect.delimiter
        self._records = survey(file, dialect, source)
        self.outline = self._records.outline

    def cells(self, rows: Ints, columns: Sequence[int]) -> list[Cells]:
        """Return the cells of each column as they were typed, and "" where a row ends early."""
        found = self.read(rows, columns, numeric=(), mark=".")
        return [found[column] for column in columns]

    def rows_like(self, row: int) -> Ints:
        """Return a few rows, among which are all that repeat this one."""
        checksums, reach = self._records.checksums, self.outline.reach
        return np.flatnonzero((checksums == checksums[row]) & (reach == reach[row]))

    def begins_with_quote(self, row: int) -> bool:
        """Tell whether the first cell of a row is quoted."""
        self._file.seek(self._records.offsets[row])
        return self._file.read(1) == b'"'

    def read(
        self, rows: Ints, columns: Sequence[int], numeric: Collection[int], mark: str
    ) -> dict[int, Any]:
        """Return each column as cells, or as numbers if it is among `numeric` and plainly so.

        It is plainly so if every cell is missing, or is a bare number with this decimal mark
        that is not a code.
        """
        if len(rows) == 0 or len(columns) == 0:
            return {column: np.empty(0, object) for column in columns}
        plain = {column for column in numeric if self._records.last_code[column] < rows[0]}
        failed: set[int] = set()
        parts: dict[int, list[Any]] = {column: [] for column in columns}
        for text, width in self._chunks(rows, max(columns) + 1):
            parsed = self._parse(text, width, columns, plain, mark)
            failed |= {column for column in plain if not _is_numbers(parsed[column])}
            plain -= failed
            if inexact := [one for one in plain if self._is_inexact(one, parsed[one], rows[0])]:
                parsed |= self._parse_exactly(text, width, inexact, mark)
            for column in columns:
                parts[column].append(parsed[column])
        found = {one: np.concatenate(parts.pop(one)) for one in columns if one not in failed}
        if self._separator == _STAND_IN:
            for column in found.keys() - plain:
                found[column][:] = [one.replace(_STAND_IN, self.delimiter) for one in found[column]]
        return found | self.read(rows, sorted(failed), (), mark)

    def _chunks(self, rows: Ints, least_width: int) -> Iterator[tuple[bytes, int]]:
        """Yield the text of the rows, some at a time, and the most cells that any of them has."""
        offsets, lengths = self._records.offsets, self.outline.lengths
        at_once = max(_CELLS_AT_ONCE // len(self.outline.last_filled), 1)
        for part in chunks(len(rows), at_once):
            some = rows[part]
            runs = np.split(some, np.flatnonzero(np.diff(some) != 1) + 1)
            text = bytearray()
            for run in runs:
                self._file.seek(offsets[run[0]])
                text += self._file.read(offsets[run[-1] + 1] - offsets[run[0]])
            ends = np.cumsum(offsets[some + 1] - offsets[some])
            # Each row is made to end in LF: the last may have no end, and pandas trips over CR.
            data = np.frombuffer(text.ljust(ends[-1]), np.uint8)
            data[ends - 1] = ord("\n")
            yield data.tobytes(), max(int(lengths[some].max()), least_width)

    def _parse(
        self,
        text: bytes,
        width: int,
        columns: Sequence[int],
        numeric: Collection[int],
        mark: str,
        precision: Any = None,
    ) -> dict[int, Any]:
        # A header of full width keeps pandas from judging the width by the first row.
        header = self._separator.join("c" * width).encode() + b"\n"
        frame = pd.read_csv(  # type: ignore[call-overload]
            io.BytesIO(header + text),
            sep=r"\s+" if self._separator == " " else self._separator,
            header=0,
            names=range(width),
            usecols=columns,
            dtype={column: object for column in columns if column not in numeric},
            na_values=dict.fromkeys(numeric, _MISSING),
            keep_default_na=False,
            decimal=mark,
            float_precision=precision,
            skipinitialspace=self._records.has_padded_quotes,
            skip_blank_lines=False,
            low_memory=False,
        )
        return {column: frame[column].to_numpy(copy=True) for column in columns}

    def _is_inexact(self, column: int, values: Any, first_row: int) -> bool:
        """Tell whether pandas' quick conversion may have missed the nearest float."""
        if values.dtype.kind != "f":
            return False
        if self._records.last_long[column] >= first_row:
            return True
        sizes = np.abs(values[values != 0])
        return bool(((sizes < _EXACT_RANGE[0]) | (sizes > _EXACT_RANGE[1])).any())

    def _parse_exactly(
        self, text: bytes, width: int, columns: list[int], mark: str
    ) -> dict[int, Floats]:
        """Round correctly. Arrow is several times quicker at it than pandas, on tidy rows."""
        try:
            from pyarrow import csv

            table = csv.read_csv(
                io.BytesIO(text),
                read_options=csv.ReadOptions(
                    column_names=list(map(str, range(width))), use_threads=False
                ),
                parse_options=csv.ParseOptions(
                    delimiter=self._separator, newlines_in_values=True, ignore_empty_lines=False
                ),
                convert_options=csv.ConvertOptions(
                    include_columns=list(map(str, columns)),
                    column_types=dict.fromkeys(map(str, columns), "float64"),
                    null_values=_MISSING,
                    decimal_point=mark,
                ),
            )
        except (ImportError, ValueError):
            return self._parse(text, width, columns, columns, mark, "round_trip")
        return {column: table[str(column)].to_numpy() for column in columns}


def _is_numbers(values: Any) -> bool:
    """Tell whether pandas found numbers, and not whole ones so long that they may be codes."""
    if values.dtype.kind not in "if":
        return False
    has_long = (np.abs(values) >= _SIXTEEN_DIGITS).any()
    return not (has_long and are_whole(values[np.isfinite(values)]))
