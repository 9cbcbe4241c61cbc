"""A user's table, whatever its library, as plain columns of numbers or categories.

Throughout this package, a plain column is one that `plain` has converted in this way.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from triogram._errors import InputError
from triogram._formula.geometry import (
    axis_pairs,
    coordinates,
    holds_geometries,
    holds_wkt,
    usual_axes,
)
from triogram._formula.matrices import flattened
from triogram._formula.times import clock_of, days_of
from triogram._io.arrow import from_arrow, nullable
from triogram._io.cells import PLACES, Places
from triogram._io.crs import DECLARED_CRS
from triogram._io.labelled import as_table, is_labelled
from triogram._io.names import LOOSE_NAMES, loose
from triogram._support.arrays import Floats, Mask
from triogram._terms.levels import EXACT_INTEGERS

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_CENSORED = r"\s*[<>≤≥]=?\s*[+-]?\.?\d[\d.,eE+-]*\s*"
_CODE = r"0\d+"
_FEW_LEVELS = 3
"""With no more levels than this, such as 1, 2 and 3+, a column is surely meant as a factor."""


class Axis(NamedTuple):
    """The key of a coordinate such as `geometry.x`: the points, and 0, 1 or 2 for x, y or z."""

    points: str
    k: int


class Names(Mapping[str, Any]):
    """A mapping from column names to their keys. If `is_loose`, case and spacing may differ.

    The names in `unlisted` can be asked for, but are not among those that `.` stands for.
    """

    def __init__(
        self, keys: list[Any], is_loose: bool = False, unlisted: Mapping[str, Any] | None = None
    ) -> None:
        self._unlisted = unlisted or {}
        self._exact = {str(key): key for key in keys}
        spellings = Counter(map(loose, self._exact)) if is_loose else {}
        self._loose = {loose(str(key)): key for key in keys if spellings.get(loose(str(key))) == 1}

    def __getitem__(self, name: str) -> Any:
        if name in self._exact:
            return self._exact[name]
        return self._unlisted[name] if name in self._unlisted else self._loose[loose(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._exact)

    def __len__(self) -> int:
        return len(self._exact)


class Table:
    """Read-only access to a frame of pandas, Polars, Dask or Arrow, an xarray, or a dict of arrays.

    `more` are further columns, with their rows in the same order. An xarray gives only its names
    until it is told which of them are `used`.
    """

    def __init__(
        self, data: Any, more: Mapping[str, Any] | None = None, used: Collection[str] | None = None
    ) -> None:
        is_a_grid = is_labelled(data)
        data = as_table(data, used) if is_a_grid else in_memory(data)
        self._data, self._more = data, more or {}
        if isinstance(data, Mapping):
            keys, self.index = list(data), _shared_index(data)
        elif all(hasattr(type(data), name) for name in ("columns", "__len__", "__getitem__")):
            keys = list(data.columns)
            self.index = getattr(data, "index", pd.RangeIndex(len(data)))
        else:
            raise InputError(
                "data must be a pandas or Polars frame, an xarray or a dict of arrays, "
                f"not {type(data).__name__}."
            )
        attrs = getattr(data, "attrs", {})
        self._levels = [name for name in self.index.names if name is not None and name not in keys]
        has_axes = not is_a_grid or axis_pairs([*keys, *self._levels])
        self.declared_crs: str | None = attrs.get(DECLARED_CRS) if has_axes else None
        columns = {key: data[key] for key in keys}
        series = {key: one for key, one in columns.items() if isinstance(one, pd.Series)}
        self._geometries = [key for key, one in series.items() if holds_geometries(one)] or [
            key for key, one in series.items() if holds_wkt(one)
        ]
        self._points: dict[str, tuple[Floats, str | None]] = {}
        # A table's only points are also called `geometry`, whatever their column's name.
        has_only_points = len(self._geometries) == 1 or (self.declared_crs and not self._geometries)
        points = [*map(str, self._geometries), *["geometry"] * bool(has_only_points)]
        unlisted = {f"{one}.{axis}": Axis(one, k) for one in points for k, axis in enumerate("xyz")}
        levels = {str(name): name for name in self._levels}
        self.names = Names([*keys, *self._more], bool(attrs.get(LOOSE_NAMES)), unlisted | levels)
        self._places: Places | None = attrs.get(PLACES)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def all_names(self) -> list[str]:
        """The names of the columns, and of the levels of the index."""
        return [*self.names, *map(str, self._levels)]

    @property
    def has_geometries(self) -> bool:
        """Whether a column holds geometries, or their text."""
        return bool(self._geometries)

    @property
    def geometries(self) -> list[Any]:
        """The keys of those columns."""
        return self._geometries

    def raw(self, name: str) -> Any:
        """Return a column as the user gave it."""
        key = self.names[name]
        if isinstance(key, Axis):
            values = self.points(key.points)[0][:, key.k]
            if key.k == 2 and np.isnan(values).all():
                raise InputError(f"{name} is the height of each point, but the points have none.")
            return values
        if key in self._levels:
            return pd.Series(self.index.get_level_values(key), self.index)
        column = self._more[key] if key in self._more else self._data[key]
        if isinstance(column, pd.DataFrame):
            raise InputError(
                f"The data has more than one column named {name!r}. Rename or drop the others."
            )
        return np.repeat(column, len(self)) if np.isscalar(column) else column

    def points(self, name: str) -> tuple[Floats, str | None]:
        """Return x, y and z of the points of this name, or else the only points, and their CRS."""
        if name not in self._points:
            self._points[name] = self._read_points(name)
        return self._points[name]

    def _read_points(self, name: str) -> tuple[Floats, str | None]:
        found = [key for key in self._geometries if str(key) == name] or self._geometries
        if len(found) == 1:
            points, own = coordinates(self._data[found[0]], str(found[0]), self.first_rows)
            return points, own or self.declared_crs
        axes = usual_axes(self.all_names) if self.declared_crs else None
        if axes is None:
            raise InputError(
                f"The data has no points named {name!r}. Give a GeoDataFrame or a GIS file; or, "
                "in the command, columns x and y or lon and lat, with their --crs."
            )
        return np.column_stack([self.pair(*axes), np.full(len(self), np.nan)]), self.declared_crs

    def pair(self, x: str, y: str) -> Floats:
        """Return two columns of coordinates."""
        columns = {}
        for name in x, y:
            if name not in self.names:
                raise InputError(f"The points cannot be placed without the column {name!r}.")
            columns[name] = column = self.column(name)
            if is_categorical(column) and stray_cells(column).any():
                raise InputError(not_a_number(name, column, self.first_rows))
        return np.column_stack([columns[x].astype(float), columns[y].astype(float)])

    def column(self, name: str) -> pd.Series[Any]:
        """Return a column as floats or categories."""
        return plain(self.raw(name), name)

    def first_rows(self, rows: Any) -> str:
        """Name the first few rows at these positions, by their place in the file if it is known."""
        places = self._places
        unit, labels = (places.unit, places.lines) if places else ("row", self.index)
        listed = ", ".join(map(str, labels[rows[:5]].tolist()))
        if len(rows) == 1:
            return f"{unit} {listed}"
        return f"{unit}s {listed}, …" if len(rows) > 5 else f"{unit}s {listed}"


def in_memory(data: Any) -> Any:
    """Return a table whose columns can be looked up, with any lazy work done."""
    library = type(data).__module__.partition(".")[0]
    if library.startswith("dask"):
        data = data.compute()
    elif hasattr(data, "collect_schema"):
        return data.lazy().collect()
    elif hasattr(type(data), "__arrow_c_stream__") and not hasattr(type(data), "iloc"):
        return from_arrow(data) if hasattr(data, "columns") or hasattr(data, "schema") else data
    if isinstance(data, pd.Series):
        is_points = data.dtype.name == "geometry"
        return data.to_frame("geometry") if is_points else data.to_frame().T.infer_objects()
    return flattened(data) if isinstance(data, Mapping) else data


def _shared_index(data: Mapping[Any, Any]) -> pd.Index[Any]:
    lengths = {key: len(value) for key, value in data.items() if np.ndim(value) > 0}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns of the data differ in length: {lengths}.")
    indexes = [value.index for value in data.values() if isinstance(value, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise InputError("The Series in the data have different indexes. Align them first.")
    return indexes[0] if indexes else pd.RangeIndex(max(lengths.values(), default=1))


def as_series(values: Any, name: str) -> pd.Series[Any]:
    """Return a column from any library as a Series on a fresh index, with nothing lost."""
    if type(values).__module__.startswith("polars"):
        values = _from_polars(values)
    elif type(values).__module__.startswith("dask"):
        values = values.compute()
    elif type(values).__module__.startswith("pyarrow"):
        values = values.to_pandas(types_mapper=nullable)
    if np.ndim(values) != 1:
        raise InputError(f"{name!r} must be one column, but has shape {np.shape(values)}.")
    if isinstance(values, list) or (np.ma.is_masked(values) and values.dtype.kind in "iu"):
        # pandas would make floats of whole numbers with a gap among them.
        return pd.Series(values if isinstance(values, list) else values.tolist(), dtype=object)
    return pd.Series(values).reset_index(drop=True)


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), list(column.dtype.categories))
    if column.dtype.is_integer() and column.null_count():
        return column.to_list()
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.Series(column.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(zone)
    return column.to_numpy()


def plain(values: Any, name: str) -> pd.Series[Any]:
    """Return floats or categories on a fresh index.

    Dates become days since 1970. Whole numbers that a float cannot hold exactly stay as Python
    integers.
    """
    series = as_series(values, name)
    if is_categorical(series):
        return series
    if clock_of(series):
        return pd.Series(days_of(series))
    kind = types.infer_dtype(series.dropna()) if series.dtype.kind in "OU" else series.dtype.kind
    if kind in ("c", "complex"):
        raise InputError(
            f"{name!r} holds complex numbers. Give their real part or their size as a column."
        )
    if kind not in ("b", "i", "u", "f") and kind not in _NUMBERS:
        texts = series.astype(object).map(str).where(series.notna(), None)
        return pd.Series(pd.Categorical(texts))
    floats = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if kind in ("i", "u", "integer") and (np.abs(floats) >= EXACT_INTEGERS).any():
        return series.astype(object).where(series.notna(), None)
    return pd.Series(floats)


def is_exact(value: Any) -> bool:
    """Tell whether a value is a plain column of whole numbers that are too long for a float."""
    is_objects = isinstance(value, pd.Series) and value.dtype == object
    return is_objects and types.infer_dtype(value) == "integer"


def is_marked_as_factor(value: Any) -> bool:
    """Tell whether a value came from `C()` or `factor()`."""
    metadata = getattr(value, "__formulaic_metadata__", None)
    return metadata is not None and metadata.kind.value == "categorical"


def is_categorical(column: pd.Series[Any]) -> bool:
    """Tell whether a column holds categories."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def whole_as_integers(column: pd.Series[Any]) -> pd.Series[Any]:
    """Return whole numbers as integers, to label levels without a decimal point."""
    is_whole = column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() < 2**63)).all()
    return column.astype(np.int64) if is_whole else column


def stray_cells(column: pd.Series[Any]) -> Mask:
    """Mark the cells that are neither missing nor readable as numbers."""
    # `pd.to_numeric` is avoided because some cells crash it: 4e492493924924 overflows its exponent.
    codes, distinct = pd.factorize(column.astype(object))
    return np.array([*map(_is_stray, distinct), False])[codes]


def _is_stray(cell: Any) -> bool:
    try:
        is_finite = bool(np.isfinite(float(cell)))
    except (TypeError, ValueError, OverflowError):
        return True
    if not isinstance(cell, str):
        return False
    # Python reads 1_000 and other scripts' digits, and takes a huge exponent for infinity.
    return "_" in cell or not cell.isascii() or not (is_finite or "inf" in cell.lower())


def is_meant_as_numbers(column: pd.Series[Any]) -> bool:
    """Tell whether a column of categories looks like numbers with some text among them."""
    levels = pd.Series(column.cat.categories)
    if len(levels) <= _FEW_LEVELS or types.infer_dtype(levels) != "string":
        return False
    is_stray = stray_cells(levels)
    is_number = ~is_stray & ~levels.str.fullmatch(_CODE).to_numpy(bool)
    if not is_stray.any() or not is_number.any():
        return False
    is_censored = levels[is_stray].str.fullmatch(_CENSORED).all()
    share_of_cells = is_number[column.cat.codes].mean()
    return bool(is_censored or max(is_number.mean(), share_of_cells) > 0.5)


def holds_classes(column: pd.Series[Any]) -> bool:
    """Tell whether a column is text of which no cell is a number, or a limit such as <0.5."""
    if not is_categorical(column):
        return False
    levels = column.dropna().drop_duplicates()
    return bool(stray_cells(levels).all()) and not any(
        re.fullmatch(_CENSORED, str(x)) for x in levels
    )


def not_a_number(label: str, column: pd.Series[Any], name_rows: Callable[[Any], str]) -> str:
    """Return a message that shows the first cell which is not a number, and names such rows."""
    stray = np.flatnonzero(stray_cells(column))
    cell = column.iloc[stray[0]]
    is_a_limit = re.fullmatch(_CENSORED, str(cell))
    remedy = f' If it is the response, use censored({label}) in gam, with family="gaussian".'
    return (
        f"{label} holds text that is not a number: {cell!r} in {name_rows(stray)}."
        + remedy * bool(is_a_limit)
    )
