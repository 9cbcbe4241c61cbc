"""Reading rasters at the points of a table."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError, suggestion, warn
from triogram._formula.table import Names, Table
from triogram._io.crs import WGS84, likeliest_pair, named_crs, require_east_first
from triogram._io.labelled import is_labelled
from triogram._maps.covariates import as_mapping, by_name, read_covariate
from triogram._maps.field import Field, Reading
from triogram._maps.ground import Ground
from triogram._support.arrays import Floats


def extract(
    rasters: Any,
    points: pd.DataFrame,
    *,
    coords: Sequence[str] | None = None,
    crs: Any = None,
    factors: Collection[str] = (),
) -> pd.DataFrame:
    """Return a table of points with a new column for each layer of some rasters.

    The values are those that `map` would use there: a number is interpolated between pixels, and a
    class is that of the nearest pixel. Files need the extra `geo`.

    Parameters
    ----------
    rasters : path, list of paths, dict or xarray.Dataset
        A folder of GeoTIFFs or ASCII grids, some files, or anything else that `map` takes as
        `covariates`. A layer has the name of its band, or else of its file.
    points : pandas.DataFrame or geopandas.GeoDataFrame
        The table. It is not changed.
    coords : pair of str, optional
        The columns of x and y. By default the points are the table's geometries, or its columns
        with names such as x and y, or lon and lat.
    crs : str or pyproj.CRS, optional
        The coordinate reference system of points that do not carry one. By default longitude and
        latitude are in WGS 84, and other columns are in that of the first raster.
    factors : list of str, optional
        The layers whose numbers are the codes of classes. One that has a palette or named
        categories need not be listed.

    Returns
    -------
    pandas.DataFrame or geopandas.GeoDataFrame
        A copy of the table, with the layers. Classes are categorical. A value is missing where its
        layer has no data, or has a code such as -9999.

    Examples
    --------
    >>> import pandas as pd
    >>> import triogram as tg
    >>> import xarray as xr
    >>> height = xr.DataArray([[1.0, 2], [3, 4]], {"y": [0, 10], "x": [0, 10]})
    >>> tg.extract({"height": height}, pd.DataFrame({"x": [0, 5], "y": [10, 5]}))
       x   y  height
    0  0  10     3.0
    1  5   5     2.5
    """
    if not isinstance(points, pd.DataFrame):
        raise InputError(f"points must be a DataFrame, not {type(points).__name__}.")
    given, (sites, columns, own) = as_mapping(rasters), _sites(Table(points), coords, crs)
    ground, whole = Ground(columns, own, None, None), given if is_labelled(given) else None
    layers = by_name(given)
    if whole is not None:  # a Dataset also holds its grid mapping
        layers = {name: layer for name, layer in layers.items() if layer.ndim > 1}
    if taken := [name for name in layers if name in points]:
        raise InputError(f"The table already has the column {taken[0]!r}. Drop or rename it.")
    names, classes = Names(list(layers), is_loose=True), set()
    for name in [factors] if isinstance(factors, str) else factors:
        if name not in names:
            raise InputError(
                f"factors names {name!r}, which is no layer.{suggestion(name, layers)}"
            )
        classes.add(names[name])

    found = {name: read_covariate(one, name, ground, whole, False) for name, one in layers.items()}
    fields = {name: one for name, one in found.items() if isinstance(one, Field)}
    own = own or next((field.crs for field in fields.values() if field.crs), None)
    found |= {name: _column(one, sites, own, name, name in classes) for name, one in fields.items()}
    if fields and len(points) and all(pd.isna(found[name]).all() for name in fields):
        raise InputError(
            "No point has a value in any raster. Check the CRS (coordinate reference system) of "
            "the points, which crs= can name, or --crs in the command."
        )
    joined = pd.concat([points, pd.DataFrame(found, points.index)], axis=1)
    joined.attrs = dict(points.attrs)
    return joined


def _sites(
    table: Table, coords: Sequence[str] | None, crs: Any
) -> tuple[Floats, tuple[str, ...], str | None]:
    """Return the points, the names of their columns if they have any, and their CRS."""
    if coords is None and table.has_geometries:
        sites, own = table.points("geometry")
        return sites[:, :2], (), named_crs(own, crs, False)
    if coords is not None and (isinstance(coords, str) or len(coords) != 2):
        raise InputError(f"coords must name two columns, as in ('x', 'y'), not {coords!r}.")
    own = named_crs(table.declared_crs, crs, False)
    likeliest = likeliest_pair(coords or table.names, own)
    if (columns := coords or likeliest) is None:
        raise InputError(
            f"No two columns look like coordinates, among {list(table.names)}. Name them, as in "
            "coords=('east', 'north')."
        )
    x, y = columns[:2]
    require_east_first(x, y)
    return table.pair(x, y), (x, y), own or (WGS84 if likeliest and likeliest[2] else None)


def _column(field: Field, sites: Floats, crs: str | None, name: str, is_a_class: bool) -> Any:
    is_a_class = is_a_class or field.classes is not None
    reading = Reading(is_a_class, wants_labels=True, drops_codes=not is_a_class)
    values = field.at(sites, crs, reading)
    for caution in reading.cautions(name):
        warn(caution)
    if not is_a_class or isinstance(values, pd.Categorical):
        return values
    is_whole = (np.nan_to_num(values) % 1 == 0).all()
    codes = pd.Categorical(values)
    return codes.rename_categories(int) if is_whole else codes
