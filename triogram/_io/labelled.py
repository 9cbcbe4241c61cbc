"""The grids of xarray, read by the CF conventions."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from triogram._io.crs import DECLARED_CRS, defined, grid_mapping

_VOIDS = "_FillValue", "missing_value", "nodatavals", "nodata"
"""The attributes in which CF, rasterio and the Open Data Cube keep the number for no data."""


def is_labelled(data: Any) -> bool:
    """Tell whether something is an xarray, without importing xarray."""
    return type(data).__module__.startswith("xarray")


def unpacked(array: Any) -> Any:
    """Return the values that a DataArray stands for, if it was opened without decoding."""
    attrs = array.attrs
    if array.dtype.kind not in "iuf":
        return array
    voids = [one for key in _VOIDS for one in np.ravel(attrs.get(key, [])).tolist()]
    voids = [one for one in voids if isinstance(one, int | float)]
    if array.dtype.kind == "f":
        with np.errstate(over="ignore"):
            voids = list(np.array(voids, array.dtype))  # −9999.9 differs in 32 bits
    if voids and (is_void := array.isin(voids)).any():
        array = array.where(~is_void)
    scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
    return array if (scale, offset) == (1, 0) else array * float(scale) + float(offset)


def crs_of(grid: Any) -> str | None:
    """Return the CRS of a Dataset or a DataArray, if it has one."""
    variables = getattr(grid, "variables", grid.coords)
    stated = [one.attrs["crs_wkt"] for one in variables.values() if "crs_wkt" in one.attrs]
    return defined(stated[0]) if stated else None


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
    mappings = [name for name, one in own.items() if "crs_wkt" in one.attrs]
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
