"""Turning cells into numbers, dates and text, in whatever way they were spelled."""

from __future__ import annotations

import re
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import FileFormatError, warn

_ALWAYS_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", r"\n"}
MISSING_NUMBER = _ALWAYS_MISSING | {
    *("-", "--", "---", "–", "—", ".", "..", "...", "?", "none", "nil", "missing", "unknown"),
    *("n.a.", "n.a", "k.a.", "nd", "n.d.", "nat", "#nv", "#div/0!", "#value!", "#num!", "#ref!"),
}
_NUMBER = (
    r"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:{0}\d{{2,3}})*{0}\d{{3}})(?:{1}\d*)?|{1}\d+)(?:[eE][+-]?\d+)?"
)
_PATTERNS = {".": _NUMBER.format(",", r"\."), ",": _NUMBER.format(r"\.", ",")}
_DECORATIONS = {
    r"^'|^=\"|\"$|\s*[$€£¥]\s*": "",
    r"(?<=\d)[\s'’](?=\d{3}(?!\d))": "",
    r"^[−–]": "-",
    r"^\((.*)\)$|^([\d.,]+)-$": r"-\1\2",
    r"^([^eE]*?)\s*%$": r"\1e-2",
}
_ISO_DATE = r"\d{4}[-/]\d\d?[-/]\d\d?(?:[ T][\d:.]+(?:Z|[+-][\d:]+)?)?"
_LOCAL_DATE = r"(\d\d?)[-/.](\d\d?)[-/.](?:\d\d){1,2}(?: [\d:]+(?: ?[AP]M)?)?"
_NAMED_DATE = r"(?:\d\d?[- ][A-Za-z]{3,9}[- ]|[A-Za-z]{3,9}\.? \d\d?,? )(?:\d\d){1,2}"
_MOSTLY = 0.8


class Column:
    """The cells under one name. Work is done once for each distinct cell."""

    def __init__(self, name: str, cells: pd.Series[Any], source: str) -> None:
        self._name, self._rows, self._source = name, cells.index, source
        self._codes, distinct = pd.factorize(cells.to_numpy())
        self._text = pd.Series(distinct, dtype=object).map(str).astype(object)
        self._is_typed = pd.Series(distinct, dtype=object).map(type).isin([int, float])
        self._is_missing = self._text.str.lower().isin(MISSING_NUMBER)

    @cached_property
    def _readings(self) -> dict[str, pd.Series[float]]:
        """The numbers, under each decimal mark."""
        bare, readings = self._text.copy(), {}
        odd = ~bare.str.fullmatch(r"[-+]?[\d.,]+")
        for pattern, replacement in _DECORATIONS.items():
            bare[odd] = bare[odd].str.replace(pattern, replacement, regex=True)
        for mark, other in (".", ","), (",", "."):
            fitting = bare[bare.str.fullmatch(_PATTERNS[mark], flags=re.ASCII) & ~self._is_typed]
            digits = fitting.str.replace(other, "", regex=False).str.replace(",", ".", regex=False)
            exact = self._text[self._is_typed | self._text.str.lower().isin(["inf", "-inf"])]
            readings[mark] = pd.concat([digits, exact]).astype(float).reindex(bare.index)
        return readings

    @cached_property
    def marks(self) -> list[str]:
        """The decimal marks under which the most cells are numbers; none if this is text."""
        weights = np.bincount(self._codes, minlength=len(self._text))
        counts = {mark: weights @ values.notna() for mark, values in self._readings.items()}
        if max(counts.values()) < _MOSTLY * (weights @ ~self._is_missing):
            return []
        return [mark for mark, count in counts.items() if count == max(counts.values())]

    def values(self, marks: Collection[str], usual: str | None, dayfirst: bool | None) -> Any:
        """Return the column.

        `marks` are the decimal marks that the rest of the file shows it to use. Failing
        that, the mark is taken to be the `usual` one where it appears.
        """
        values = self._numbers(marks, usual) if self.marks else self._others(dayfirst)
        return values.array.take(self._codes)

    def _numbers(self, marks: Collection[str], usual: str | None) -> pd.Series[Any]:
        possible = [mark for mark in self.marks if mark in marks] or self.marks
        numbers = self._readings[possible[0]]
        differs = numbers.fillna(0) != self._readings[possible[-1]].fillna(0)
        if differs.any() and not (
            usual and self._text[differs].str.contains(usual, regex=False).all()
        ):
            at = int(differs.to_numpy().argmax())
            raise FileFormatError(
                f"{self._where(at)} is ambiguous: it may be {numbers[at]:g} or "
                f"{self._readings[','][at]:g}. Give the decimal mark: decimal='.' or ','."
            )
        is_stray = numbers.isna() & ~self._is_missing
        if is_stray.any():
            return (
                numbers.map(repr)
                .astype(object)
                .where(numbers.notna(), None)
                .mask(is_stray, self._text)
            )
        is_whole = ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all()
        return numbers.astype(np.int64) if is_whole else numbers

    def _others(self, dayfirst: bool | None) -> pd.Series[Any]:
        known = self._text[~self._is_missing]
        if known.str.lower().isin(["true", "false"]).all():
            return (known.str.lower() == "true").astype("boolean").reindex(self._text.index)
        if known.str.fullmatch(_LOCAL_DATE).all():
            first, second = known.str.extract(_LOCAL_DATE).astype(int).max()
            dayfirst = first > 12 if max(first, second) > 12 else dayfirst
        elif known.str.fullmatch(f"{_ISO_DATE}|{_NAMED_DATE}").all():
            dayfirst = False
        else:
            return self._text.where(~self._text.str.lower().isin(_ALWAYS_MISSING), None)
        if dayfirst is None:
            warn(
                f"{self._where(known.index[0])} may be day first or month first, so the column "
                "stays text. Give dayfirst."
            )
        else:
            dates = pd.to_datetime(
                known, dayfirst=bool(dayfirst), format="mixed", utc=True, errors="coerce"
            )
            known = dates.dt.tz_localize(None) if dates.notna().all() else known
        return known.reindex(self._text.index)

    def _where(self, at: int) -> str:
        row = self._rows[int((self._codes == at).argmax())]
        return f"{self._source}, row {row}, column {self._name!r}: {self._text[at]!r}"
