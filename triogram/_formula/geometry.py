"""Points that come as geometries or as text, and the options that follow from their CRS."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._io.crs import WGS84, as_wkt, crs_name, defined, is_in_degrees, require_east_first
from triogram._io.lines import read_segments
from triogram._io.placing import placed
from triogram._io.polygons import read_polygons
from triogram._mesh.projection import IN_DEGREES
from triogram._support.arrays import Floats
from triogram._support.extras import require
from triogram._support.polygons import polygons_in

_USUAL_AXES = (
    ("x", "y"),
    ("lon", "lat"),
    ("long", "lat"),
    ("longitude", "latitude"),
    ("easting", "northing"),
)
AXIS_NAMES = [
    spell(name) for pair in _USUAL_AXES for name in pair for spell in (str, str.upper, str.title)
]
LINES = "breaks", "creases"
"""The options of `tri` that are lines."""
_POINT, _NO_GEOMETRY = 0, -1
"""Shapely's type codes for a point and for a missing geometry."""
_WKT_POINT = re.compile(r"\s*(SRID=\d+;)?\s*(MULTI)?POINT\s*[ZM]{0,2}\s*(\(|EMPTY)", re.I)


def holds_geometries(column: pd.Series[Any]) -> bool:
    """Tell whether a column is of shapely geometries, without importing shapely."""
    if column.dtype != object:
        return column.dtype.name == "geometry"
    first = next((cell for cell in column.array if cell is not None), None)
    return type(first).__module__.startswith("shapely")


def holds_wkt(column: pd.Series[Any]) -> bool:
    """Tell whether a column is of points as well-known text (WKT), such as `POINT (1 2)`."""
    if column.dtype.kind != "O":
        return False
    first = next((cell for cell in column.array if isinstance(cell, str) and cell), "")
    return bool(_WKT_POINT.match(first))


def axis_pairs(names: Iterable[Any]) -> list[tuple[Any, Any]]:
    """Return the pairs among these names that are called x and y, or lon and lat, or the like."""
    lowered = {str(name).lower(): name for name in names}
    return [(lowered[x], lowered[y]) for x, y in _USUAL_AXES if {x, y} <= set(lowered)]


def usual_axes(names: Iterable[Any]) -> tuple[Any, Any] | None:
    """Return the only such pair, if there is one."""
    pairs = axis_pairs(names)
    if len(pairs) > 1:
        raise InputError(
            f"The coordinates of the points could be in the columns {pairs[0]} or in {pairs[1]}. "
            "Keep only one pair."
        )
    return pairs[0] if pairs else None


def coordinates(column: pd.Series[Any], name: str, name_rows: Any) -> tuple[Floats, str | None]:
    """Return the x, y and z of a column of points, with NaN for what is missing, and their CRS."""
    shapely = require("shapely", "geo", "A column of geometries")
    shapes, crs = np.asarray(column, dtype=object).copy(), getattr(column.array, "crs", None)
    shapes[pd.isna(shapes)] = None
    if not holds_geometries(column):
        shapes, crs = _from_wkt(shapes, name, name_rows)
    if len(empty := np.flatnonzero(shapely.is_empty(shapes))):
        raise InputError(
            f"{name} has an empty geometry in {name_rows(empty)}. Leave such rows out, as with "
            f"data[~data[{name!r}].is_empty]."
        )
    # Some formats wrap every point in a MultiPoint.
    is_wrapped = shapely.get_num_geometries(shapes) == 1
    inner = np.where(is_wrapped, shapely.get_geometry(shapes, 0), shapes)
    if len(other := np.flatnonzero(~np.isin(shapely.get_type_id(inner), [_POINT, _NO_GEOMETRY]))):
        raise InputError(
            f"{name} must hold points, but has a {shapes[other[0]].geom_type} in "
            f"{name_rows(other)}. To stand for lines or polygons, use their centroid or "
            "representative_point()."
        )
    axes = shapely.get_x, shapely.get_y, shapely.get_z
    return np.column_stack([get(inner) for get in axes]), defined(crs)


def _from_wkt(texts: Any, name: str, name_rows: Any) -> tuple[Any, str | None]:
    """Return geometries, and the CRS if the text begins with one, as PostGIS writes it."""
    import shapely

    parts: Any = pd.Series(texts, dtype="string").str.extract(r"(?is)^\s*(?:SRID=(\d+);)?\s*(.+)")
    codes, bare = parts[0].dropna().unique(), parts[1].str.strip().replace("", None)
    shapes = shapely.from_wkt(bare.to_numpy(object, na_value=None), on_invalid="ignore")
    if len(bad := np.flatnonzero(shapely.is_missing(shapes) & bare.notna())):
        raise InputError(f"{name} holds WKT, but {texts[bad[0]]!r} in {name_rows(bad)} is not.")
    if len(codes) > 1:
        raise InputError(f"{name} mixes the SRIDs {', '.join(codes)}. Convert them to one CRS.")
    return shapes, as_wkt(f"EPSG:{codes[0]}", "SRID") if len(codes) and int(codes[0]) else None


def placed_options(
    options: dict[str, Any], axes: list[str], sites: Floats, crs: str | None, implies_coords: bool
) -> dict[str, Any]:
    """Complete the options of `tri` for sites in this CRS, and convert its shapes to that CRS."""
    if crs and is_in_degrees(crs):
        options = {"coords": "lonlat"} | options if implies_coords else options
    elif (coords := options.get("coords")) in IN_DEGREES:
        if crs:
            raise InputError(
                f'coords="{coords}" is for degrees, but the points have a projected CRS. Leave '
                "coords out."
            )
        crs = WGS84
    if crs:
        require_east_first(*axes)
    for name in LINES:
        if options.get(name) is not None:
            options = options | {name: read_segments(options[name], name, crs, sites)}
    if options.get("domain") is None:
        return options
    parts = polygons_in(placed(*read_polygons(options["domain"], "domain"), crs, sites).shapes)[0]
    if crs and len(parts) == 0:
        raise InputError(
            f"domain reaches ground that {crs_name(crs)} cannot show. Check its CRS, or cut it to "
            "the region of the sites."
        )
    return options | {"domain": parts}
