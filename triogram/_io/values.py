"""Turning a column of cells into numbers, dates, truth values or text."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import FileFormatError
from triogram._io.cells import Cells, Places, as_text, trimmed
from triogram._io.dates import read_dates
from triogram._io.numerals import ALWAYS_MISSING, MISSING_NUMBER, are_whole, as_codes, readings
from triogram._support.arrays import Floats, Mask

_MOSTLY = 0.8  # a column with this share of numbers is one of numbers, with stray cells
# A long column of words is known by this many cells: if under half are numbers, the chance that
# it is mostly numbers is nil.
_PROBE = 200
_LEGIBLE = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_LONGEST_MISSING = max(map(len, MISSING_NUMBER))


@dataclass(frozen=True)
class Marks:
    """What is known of a file's decimal mark, for the cells that do not show their own."""

    shown: Collection[str]  # by other columns, or by the caller
    usual: str | None  # what goes with the delimiter


class Column:
    """The cells under one name. Work is done once for each distinct cell."""

    def __init__(self, name: str, cells: Cells, places: Places) -> None:
        self._name, self._places = name, places
        self._codes, distinct = pd.factorize(cells)
        self._is_typed = np.zeros(len(distinct), bool)  # as a number, by a spreadsheet
        if pd.api.types.infer_dtype(distinct) != "string":
            self._is_typed[:] = [type(cell) in (int, float) for cell in distinct]
        self._text = np.array(list(map(trimmed, distinct)), object)
        self._is_missing = _is_among(self._text, MISSING_NUMBER)

    @cached_property
    def marks(self) -> list[str]:
        """The decimal marks under which the most cells are numbers; none if this is text."""
        known = self._codes[~self._is_missing[self._codes]]
        if len(self._text) > _PROBE:
            probe = self._text[known[:: len(known) // _PROBE + 1]]
            if all(np.isnan(found).mean() > 0.5 for found in readings(list(probe)).values()):
                return []
        counts = {mark: (~np.isnan(found))[known].sum() for mark, found in self._readings.items()}
        most = max(counts.values())
        if most < _MOSTLY * len(known):
            return []
        return [mark for mark, count in counts.items() if count == most]

    def values(self, marks: Marks, dayfirst: bool | None, kind: str | None = None) -> Any:
        """Return the column.

        A `kind` of "number" converts even codes, "category" converts nothing but what is
        missing, and "text" takes only an empty cell as missing.
        """
        if kind == "text":
            values = np.where(self._text == "", None, self._text)  # type: ignore[call-overload]
        elif not self.marks:
            values = self._as_text() if kind == "category" else self._others(dayfirst)
        elif kind != "number" and (codes := self._as_codes()) is not None:
            values = codes
        elif kind == "category":
            values = self._as_mostly_numbers(self._readings[self._possible(marks)[0]])
        else:
            values = self._numbers(marks)
        return values.take(self._codes)

    def guessed_thousands(self, marks: Marks) -> tuple[int, str]:
        """Count the cells such as 13.405 that were read as thousands only because of other columns.

        Also return a description of the first. A number such as 980 in the same column makes
        thousands plausible, and the count is then zero.
        """
        possible = self._possible(marks)
        if len(self.marks) < 2 or len(possible) > 1 or possible[0] == marks.usual:
            return 0, ""
        numbers = self._readings[possible[0]]
        differs = self._differs()
        if not differs.any() or (np.abs(numbers[~differs]) >= 100).any():
            return 0, ""
        at = int(differs.argmax())
        return int(differs[self._codes].sum()), f"{self._where(at)} was read as {numbers[at]:g}"

    @cached_property
    def _readings(self) -> dict[str, Floats]:
        found = {mark: np.empty(len(self._text)) for mark in ".,"}
        typed = self._text[self._is_typed].astype(float)
        for mark, numbers in readings(list(self._text[~self._is_typed])).items():
            found[mark][self._is_typed], found[mark][~self._is_typed] = typed, numbers
        return found

    def _possible(self, marks: Marks) -> list[str]:
        return [mark for mark in self.marks if mark in marks.shown] or self.marks

    def _differs(self) -> Mask:
        """Mark the cells whose value depends on the decimal mark."""
        point, comma = self._readings["."], self._readings[","]
        return (point != comma) & ~(np.isnan(point) & np.isnan(comma))

    def _numbers(self, marks: Marks) -> Any:
        possible = self._possible(marks)
        numbers = self._readings[possible[0]]
        if len(possible) > 1 and (differs := self._differs()).any():
            usual = marks.usual
            if not (usual and all(usual in text for text in self._text[differs])):
                at = int(differs.argmax())
                raise FileFormatError(
                    f"{self._where(at)} is ambiguous: it may be {numbers[at]:g} or "
                    f"{self._readings[','][at]:g}. Give the decimal mark: decimal='.' or ','."
                )
        if (np.isnan(numbers) & ~self._is_missing).any():
            return self._as_mostly_numbers(numbers)
        return narrowed(numbers)

    def _as_mostly_numbers(self, numbers: Floats) -> Cells:
        """Return text in which Python can read each number, so that only stray cells stand out."""
        text = self._text.copy()
        for at in np.flatnonzero(~np.isnan(numbers)):
            if not (_LEGIBLE.fullmatch(text[at]) and float(text[at]) == numbers[at]):
                text[at] = as_text(numbers[at])
        text[self._is_missing] = None
        return text

    def _as_codes(self) -> Cells | None:
        is_number = ~np.isnan(self._readings[self.marks[0]])
        is_spelled = is_number & ~self._is_typed
        digits = as_codes(list(self._text[is_spelled]))
        if digits is None or not are_whole(self._readings["."][self._is_typed]):
            return None
        text = self._text.copy()
        text[is_spelled], text[self._is_missing] = digits, None
        return text

    def _as_text(self) -> Cells:
        text = self._text.copy()
        suspects = np.flatnonzero(self._is_missing)
        text[suspects[_is_among(text[suspects], ALWAYS_MISSING)]] = None
        return text

    def _others(self, dayfirst: bool | None) -> Any:
        places = np.flatnonzero(~self._is_missing)
        known = self._text[places].tolist()
        if all(text.lower() in ("true", "false") for text in known):
            return pd.arrays.BooleanArray(_is_among(self._text, {"true"}), self._is_missing)
        dates = read_dates(known, dayfirst, lambda at: self._where(places[at]))
        if dates is None:
            return self._as_text()
        positions = np.where(self._is_missing, -1, np.cumsum(~self._is_missing) - 1)
        return dates.array.take(positions, allow_fill=True)

    def _where(self, at: Any) -> str:
        place = self._places((self._codes == at).argmax())
        return f"{place}, column {self._name!r}: {self._text[at]!r}"


def narrowed(numbers: Any) -> Any:
    """Return whole numbers as integers, unless some are missing or too large to be exact."""
    if numbers.dtype.kind == "f" and are_whole(numbers) and (np.abs(numbers) < 2**53).all():
        return numbers.astype(np.int64)
    return numbers


def _is_among(texts: Cells, words: Collection[str]) -> Mask:
    found = (len(text) <= _LONGEST_MISSING and text.lower() in words for text in texts)
    return np.fromiter(found, bool, len(texts))
