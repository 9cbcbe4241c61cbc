"""A user's table, whatever its library, as plain columns of numbers or categories."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from triogram._errors import InputError
from triogram._io.cells import PLACES, Places
from triogram._io.names import LOOSE_NAMES, loose
from triogram._support.arrays import Mask

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_DATES = {"date", "datetime", "datetime64"}


class Names(Mapping[str, Any]):
    """From the name of a column to its key. If `is_loose`, capitals and spacing may differ."""

    def __init__(self, keys: list[Any], is_loose: bool = False) -> None:
        self._exact = {str(key): key for key in keys}
        spellings = Counter(map(loose, self._exact)) if is_loose else {}
        self._loose = {loose(str(key)): key for key in keys if spellings.get(loose(str(key))) == 1}

    def __getitem__(self, name: str) -> Any:
        return self._exact[name] if name in self._exact else self._loose[loose(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._exact)

    def __len__(self) -> int:
        return len(self._exact)


class Table:
    """Read-only access to a pandas or Polars frame, or to a dict of arrays."""

    def __init__(self, data: Any) -> None:
        if isinstance(data, pd.Series):
            data = data.to_frame().T.infer_objects()
        if hasattr(data, "collect_schema"):
            data = data.lazy().collect()
        self._data = data
        if isinstance(data, Mapping):
            keys, self.index = list(data), _shared_index(data)
        elif hasattr(data, "columns"):
            keys = list(data.columns)
            self.index = getattr(data, "index", pd.RangeIndex(len(data)))
        else:
            raise InputError(
                "data must be a pandas or Polars frame, or a dict of arrays, "
                f"not {type(data).__name__}."
            )
        attrs = getattr(data, "attrs", {})
        self.names = Names(keys, bool(attrs.get(LOOSE_NAMES)))
        self._places: Places | None = attrs.get(PLACES)

    def __len__(self) -> int:
        return len(self.index)

    def raw(self, name: str) -> Any:
        """Return a column as the user gave it."""
        column = self._data[self.names[name]]
        if isinstance(column, pd.DataFrame):
            raise InputError(f"The data has more than one column named {name!r}.")
        return np.repeat(column, len(self)) if np.isscalar(column) else column

    def column(self, name: str) -> pd.Series[Any]:
        """Return a column as floats or categories."""
        return plain(self.raw(name), name)

    def first_rows(self, rows: Any) -> str:
        """Name the first few of the rows at these positions, as their file does if it is known."""
        places = self._places
        unit, labels = (places.unit, places.lines) if places else ("row", self.index)
        listed = ", ".join(map(str, labels[rows[:5]].tolist()))
        if len(rows) == 1:
            return f"{unit} {listed}"
        return f"{unit}s {listed}, …" if len(rows) > 5 else f"{unit}s {listed}"


def _shared_index(data: Mapping[Any, Any]) -> pd.Index[Any]:
    lengths = {key: len(value) for key, value in data.items() if np.ndim(value) > 0}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns of the data differ in length: {lengths}.")
    indexes = [value.index for value in data.values() if isinstance(value, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise InputError("The Series in the data have different indexes. Align them first.")
    return indexes[0] if indexes else pd.RangeIndex(max(lengths.values(), default=1))


def plain(values: Any, name: str) -> pd.Series[Any]:
    """Return floats or categories on a fresh index. Dates become days since 1970."""
    if type(values).__module__.startswith("polars"):
        levels = getattr(values.dtype, "categories", None)
        is_enum = type(values.dtype).__name__ == "Enum"
        values = pd.Categorical(values.to_list(), list(levels)) if is_enum else values.to_numpy()  # type: ignore[arg-type]
    if np.ndim(values) != 1:
        raise InputError(f"{name!r} must be one column, but has shape {np.shape(values)}.")
    series: Any = pd.Series(values).reset_index(drop=True)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series  # type: ignore[no-any-return]
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    kind = types.infer_dtype(series.dropna()) if series.dtype.kind in "OU" else series.dtype.kind
    if kind == "c":
        raise InputError(f"{name!r} holds complex numbers.")
    if kind == "M" or kind in _DATES:
        dates = pd.to_datetime(series.astype(object).where(series.notna(), None), utc=True)
        return (dates - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)  # type: ignore[no-any-return]
    if kind in ("m", "timedelta"):
        return pd.to_timedelta(series.astype(object)) / pd.Timedelta(days=1)  # type: ignore[no-any-return]
    if kind in ("b", "i", "u", "f") or kind in _NUMBERS:
        return pd.Series(series.to_numpy(dtype=float, na_value=np.nan, copy=True))
    return pd.Series(pd.Categorical(series.astype(object).map(str).where(series.notna(), None)))


def is_date(values: Any) -> bool:
    """Tell whether a column, as the user gave it, holds dates."""
    series = pd.Series(
        values.to_numpy() if type(values).__module__.startswith("polars") else values
    )
    if series.dtype.kind == "O" and not isinstance(series.dtype, pd.CategoricalDtype):
        return types.infer_dtype(series.dropna()) in (*_DATES, "period")
    return bool(series.dtype.kind == "M")


def is_categorical(column: pd.Series[Any]) -> bool:
    """Tell a plain column of categories from one of numbers."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def whole_as_integers(column: pd.Series[Any]) -> pd.Series[Any]:
    """Return whole numbers as integers, to label levels without a decimal point."""
    is_whole = column.dtype.kind == "f" and (column % 1 == 0).all()
    return column.astype(np.int64) if is_whole else column


def stray_cells(column: pd.Series[Any]) -> Mask:
    """Mark the cells that are neither missing nor readable as numbers."""
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    return np.asarray(numbers.isna() & column.notna())


def not_a_number(label: str, column: pd.Series[Any], name_rows: Callable[[Any], str]) -> str:
    """Show a column's first stray cell. `name_rows` names the rows at given positions."""
    stray = np.flatnonzero(stray_cells(column))
    return (
        f"{label} holds text that is not a number: {column.iloc[stray[0]]!r} in {name_rows(stray)}."
    )
