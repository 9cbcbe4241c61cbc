"""The grids of xarray, read by the CF conventions."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import warn
from triogram._io.crs import DECLARED_CRS, defined, grid_mapping
from triogram._support.arrays import Floats
from triogram._support.extras import require

_VOIDS = "_FillValue", "missing_value", "fill_value", "nodatavals", "nodata"
"""The attributes in which CF, rasterio and the Open Data Cube keep the number for no data. A grid
may have several, of which rioxarray gives only the first."""
_OF_A_MAPPING = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
_DEGREES = re.compile(r"degrees?_?(east|north|E|N)", re.I)


def is_labelled(data: Any) -> bool:
    """Tell whether something is an xarray, without importing xarray."""
    return type(data).__module__.startswith("xarray")


def unpacked(array: Any) -> Any:
    """Return the values that a DataArray stands for, if it was opened without decoding."""
    if array.dtype.kind not in "iuf":
        return array
    attrs, stored = array.attrs, array
    if array.dtype.kind == "i" and _is_unsigned(attrs):
        array = array.astype(f"u{array.dtype.itemsize}")
    voids = [one for key in _VOIDS for one in np.ravel(attrs.get(key, [])).tolist()]
    voids = [one for one in voids if isinstance(one, int | float)]
    if array.dtype.kind == "f":
        with np.errstate(over="ignore"):
            voids = list(np.array(voids, array.dtype))  # −9999.9 differs in 32 bits
    low, high = _valid_range(stored, array.dtype)
    if (is_void := stored.isin(voids) | array.isin(voids) | (array < low) | (array > high)).any():
        array = array.where(~is_void)
    scale, offset = _packing(attrs)
    return array if (scale, offset) == (1, 0) else array * scale + offset


def _valid_range(array: Any, dtype: np.dtype[Any]) -> Floats:
    """Return the ends of the values that are not flags, which xarray and rioxarray ignore.

    CF gives them as stored numbers, so they are unpacked if xarray has unpacked the values.
    """
    attrs, encoding = array.attrs, array.encoding
    ends = [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
    ends = list(np.ravel(attrs["valid_range"])) if "valid_range" in attrs else ends
    try:
        limits = np.array(ends, float).reshape(2)
    except ValueError:  # such as a sentence
        return np.array([-np.inf, np.inf])
    stored, is_given = np.dtype(encoding.get("dtype", array.dtype)), np.isfinite(limits)
    if stored.kind in "iu":
        described = encoding | attrs
        if any(np.asarray(end).dtype.kind == "f" for end in itertools.compress(ends, is_given)):
            # Limits that are not of the stored type are of unpacked values, as NOAA writes them.
            scale, offset = _packing(described)
            limits = np.sort((limits - offset) / scale)
        elif _is_unsigned(described):
            limits[is_given & (limits < 0)] += 256**stored.itemsize
        limits += [-0.5, 0.5]  # so that no rounding can move a whole number across
    scale, offset = _packing(encoding)
    limits = np.sort(limits * scale + offset)
    with np.errstate(over="ignore"):
        return limits.astype(dtype) if dtype.kind == "f" else limits


def _packing(attrs: dict[str, Any]) -> tuple[float, float]:
    return float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))


def _is_unsigned(attrs: dict[str, Any]) -> bool:
    return str(attrs.get("_Unsigned")).lower() == "true"


def crs_of(grid: Any, whole: Any = None, name: str = "The grid") -> str | None:
    """Return the CRS of a Dataset or a DataArray, which may be a variable of a `whole` Dataset."""
    source = grid if whole is None else whole
    variables = {**getattr(source, "variables", {}), **grid.coords}
    mappings = {key: one for key, one in variables.items() if _OF_A_MAPPING & set(one.attrs)}
    mappings = {key: one for key, one in mappings.items() if one.size == 1}
    owners = [grid, *getattr(grid, "data_vars", {}).values(), source]
    named = _first(owners, "grid_mapping")
    named = named and named.split(":")[0]  # CF also allows "crs: x y"
    key = named if named in mappings else next(iter(mappings), None)
    stated = _first(owners, "crs")
    if named and key is None and stated is None:
        warn(
            f"{name} names the grid mapping {named!r} but does not hold it, so its CRS (coordinate "
            "reference system) is not known, and is taken to be the model's. Pass the whole "
            "Dataset, or open the file with decode_coords='all'."
        )
    if key is None and stated is None:
        return None
    if key is not None and "crs_wkt" in mappings[key].attrs:  # this needs no more than pyproj
        return defined(mappings[key].attrs["crs_wkt"])
    require("rioxarray", "geo", "The CRS of an xarray")
    import xarray

    coords = {} if key is None else {"spatial_ref": ((), 0, mappings[key].attrs)}
    try:
        found = xarray.DataArray(0, coords, attrs={"crs": stated} if stated else {}).rio.crs
    except (ValueError, RuntimeError, TypeError):
        found = None
    if not found:
        warn(f"{name} states a CRS that cannot be read, so it is taken to be the model's.")
    return defined(found.to_wkt(version="WKT2_2019")) if found else None


def _first(owners: list[Any], attribute: str) -> Any:
    found = ((one.encoding | one.attrs).get(attribute) for one in owners)
    return next((value for value in found if value is not None), None)


def flags_of(array: Any) -> dict[int, str] | None:
    """Return the name of each class in a DataArray, if it lists them as CF does."""
    codes, names = np.ravel(array.attrs.get("flag_values", [])), array.attrs.get("flag_meanings")
    is_listed = isinstance(names, str) and codes.dtype.kind in "iuf"
    if not is_listed or len(codes) != len(names.split()):
        return None
    # Flags may also mark a few special values, such as water, among measurements.
    is_all = (array.isin(codes) | array.isnull()).all()
    return dict(zip(map(int, codes), names.split(), strict=True)) if is_all else None


def has_degrees(array: Any, axes: tuple[Any, ...]) -> bool:
    """Tell whether the units of some axes say that they are longitude and latitude."""
    return all(_DEGREES.fullmatch(str(array[axis].attrs.get("units"))) for axis in axes)


def with_crs(grid: Any, axes: tuple[str, ...], crs: str | None) -> Any:
    """Put a CRS where CF, GDAL and rioxarray look for it. `axes` names x and y."""
    if crs is None:
        return grid
    mapping, described = grid_mapping(crs)
    for name, attributes in zip(axes, described, strict=True):
        grid[name].attrs.update(attributes)
    grid = grid.assign_coords(spatial_ref=((), 0, mapping))
    for one in grid, *getattr(grid, "data_vars", {}).values():
        one.attrs.update(grid_mapping="spatial_ref", crs=crs)
    return grid


def as_table(data: Any, used: Collection[str] | None) -> pd.DataFrame:
    """Return a row for each cell of a grid, with its coordinates in the index.

    A dimension along which none of the `used` names varies would only repeat the rows, so it is
    left out. If they are not yet known, only the first cell is returned, to show the names.
    """
    is_array = not hasattr(data, "data_vars")
    grid = data.to_dataset(name=data.name or "value") if is_array else data
    own = grid.variables
    bounds = [(one.encoding | one.attrs).get("bounds") for one in own.values()]
    mappings = [
        name for name, one in own.items() if _OF_A_MAPPING & set(one.attrs) and one.size == 1
    ]
    grid = grid.drop_vars([*filter(None, bounds), *mappings], errors="ignore")
    if used is None:
        grid = grid.head(1)
    elif not is_array:
        needed = {
            dim
            for name in [*grid.variables, *grid.dims]
            if str(name) in used
            for dim in grid[name].dims
        }
        grid = grid.drop_dims(set(grid.dims) - needed) if needed else grid
    order = list(grid.sizes)
    grid = grid.assign({name: unpacked(array) for name, array in grid.data_vars.items()})
    table: pd.DataFrame = grid.to_dataframe(order)
    table.attrs[DECLARED_CRS] = crs_of(data)
    return table
