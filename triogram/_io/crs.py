"""Coordinate reference systems. The package keeps each as WKT, and x is always east."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from triogram._errors import InputError
from triogram._support.arrays import Floats
from triogram._support.extras import require

WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)
"""Spelled out, so that a model in longitude and latitude needs no extra to be drawn."""
DECLARED_CRS = "triogram.crs"
"""The key in a table's `attrs` for the CRS of coordinates that do not carry one."""
_UNDEFINED = re.compile(r"undefined.((geographic|cartesian).)?srs", re.I)
"""The names that a GeoPackage reserves for a layer that has no CRS."""
_LONGITUDE = r"longitud|(?<![a-z])(lon|long|lng)(?![a-z])"
_LATITUDE = r"latitud|(?<![a-z])lat(?![a-z])"
_EAST, _NORTH = re.compile(f"{_LONGITUDE}|easting", re.I), re.compile(f"{_LATITUDE}|northing", re.I)
_AXIS_NAMES = [
    (_LONGITUDE, _LATITUDE, True),
    (r"easting|^(utm.?)?east$|^utm.?e$", r"northing|^(utm.?)?north$|^utm.?n$", False),
    (r"(?<![a-z])x(?![a-z])|^x.?coord|^utmx$", r"(?<![a-z])y(?![a-z])|^y.?coord|^utmy$", False),
]
"""Patterns for the names of an x and a y, and whether such names are of degrees."""


def defined(given: Any) -> str | None:
    """Return the CRS that some data carry, or None if it only stands for the lack of one."""
    if given is None or _UNDEFINED.search((parsed := _parsed(given)).name):
        return None
    return str(parsed.to_wkt())


def require_east_first(x: str, y: str) -> None:
    """Refuse coordinates whose names say that they are in the wrong order for a map."""
    if _NORTH.search(x) and _EAST.search(y) and not (_EAST.search(x) or _NORTH.search(y)):
        raise InputError(
            f"A map needs the longitude or easting first, and the latitude or northing second, "
            f"but {x} comes before {y}. Swap them in the formula, as in tri({y}, {x}). If the "
            "columns are misnamed, rename them."
        )


def coordinate_pairs(names: Iterable[Any]) -> list[tuple[Any, Any, bool]]:
    """Return the pairs of names that look like an x and a y, and whether they name degrees."""
    shortest_first, pairs = sorted(names, key=lambda name: len(str(name))), []
    for *patterns, are_degrees in _AXIS_NAMES:
        x, y = (
            [one for one in shortest_first if re.search(own, str(one), re.I)] for own in patterns
        )
        if x and y and x[0] != y[0]:
            pairs.append((x[0], y[0], are_degrees))
    return pairs


def likeliest_pair(names: Iterable[Any], crs: str | None) -> tuple[Any, Any, bool] | None:
    """Return the likeliest x and y among some names, and whether they are degrees; or None.

    Degrees are preferred, since they need no CRS, unless a projected one was given.
    """
    if not (pairs := coordinate_pairs(names)):
        return None
    wants_degrees = crs is None or is_in_degrees(crs)
    x, y, are_named_so = min(pairs, key=lambda pair: pair[2] != wants_degrees)
    return x, y, are_named_so and wants_degrees


def as_wkt(given: Any, name: str = "crs") -> str:
    """Read a CRS in any form that pyproj knows."""
    return str(_parsed(given, name).to_wkt())


def as_pyproj(crs: str | None) -> Any:
    """Return a CRS as users know it."""
    return None if crs is None else _parsed(crs)


def named_crs(own: str | None, given: Any, is_lonlat: bool) -> str | None:
    """Return the CRS of a model. A user may supply one, but not contradict the model's `own`."""
    if given is None:
        return own or (WGS84 if is_lonlat else None)
    crs = as_wkt(given)
    if own and not is_same(own, crs):
        raise InputError(
            f"The model is in {crs_name(own)}, not {crs_name(crs)}. crs= only names the "
            "coordinate reference system of a model that has none, and converts nothing. Leave "
            "it out, and then convert the export with to_crs() or gdalwarp."
        )
    if is_lonlat and not is_in_degrees(crs):
        raise InputError(
            f"The model is in longitude and latitude, but {crs_name(crs)} is not. Leave crs= out, "
            "or name a system in degrees, such as EPSG:4326."
        )
    return crs


def unit_of(crs: str) -> str:
    """Return the short name of the unit of x and y."""
    unit = str(_parsed(crs).axis_info[0].unit_name)
    return {
        "metre": "m",
        "meter": "m",
        "kilometre": "km",
        "foot": "ft",
        "US survey foot": "ft",
    }.get(unit, unit)


def crs_name(crs: str) -> str:
    """Return what a CRS is called."""
    return str(_parsed(crs).name)


@lru_cache(maxsize=8)
def is_same(first: str, second: str) -> bool:
    """Tell whether two CRSs give every place the same x and y."""
    return first == second or bool(_parsed(first).equals(_parsed(second), ignore_axis_order=True))


@lru_cache(maxsize=8)
def is_in_degrees(crs: str) -> bool:
    """Tell whether x and y are longitude and latitude."""
    if crs == WGS84:
        return True
    parsed = _parsed(crs)
    return bool(parsed.is_geographic and parsed.axis_info[0].unit_name.lower().startswith("deg"))


def converted(points: Floats, source: str, target: str) -> Floats:
    """Take points from one CRS to another. A missing point stays missing."""
    moved = reachable(points, source, target)
    if (is_lost := np.isfinite(points).all(axis=1) & np.isnan(moved[:, 0])).any():
        x, y = points[is_lost.argmax()]
        raise InputError(
            f"The point ({x:.8g}, {y:.8g}) cannot be converted from {crs_name(source)} to "
            f"{crs_name(target)}. Check that the first is really its CRS."
        )
    return moved


def reachable(points: Floats, source: str | None, target: str | None) -> Floats:
    """Take points to another CRS, if both are known, with NaN for those that it cannot show."""
    if source is None or target is None or is_same(source, target):
        return points
    moved = np.column_stack(_transformer(source, target).transform(*_plain(points)))
    return np.where(np.isfinite(np.hstack([points, moved])).all(axis=1)[:, None], moved, np.nan)


def degrees_of(crs: str | None) -> str | None:
    """Return the longitude and latitude that are behind a CRS, if it is tied to the globe."""
    if crs is None or is_in_degrees(crs):
        return crs
    if not (parsed := _parsed(crs)).is_projected:
        return None
    own = str(parsed.geodetic_crs.to_wkt())
    return own if is_in_degrees(own) else WGS84


def equal_area(points: Floats, crs: str, inverse: bool = False) -> Floats:
    """Take degrees to a plane in which areas are true: in the CRS's unit, or in km for degrees."""
    return np.column_stack(_cylinder(crs)(*_plain(points), inverse=inverse))


@lru_cache(maxsize=8)
def _cylinder(crs: str) -> Any:
    import pyproj

    parsed = _parsed(crs)
    metres = 1000 if is_in_degrees(crs) else parsed.axis_info[0].unit_conversion_factor
    a, b = parsed.ellipsoid.semi_major_metre / metres, parsed.ellipsoid.semi_minor_metre / metres
    return pyproj.Proj(f"+proj=cea +a={a!r} +b={b!r} +over")


def _plain(points: Floats) -> Any:
    """Return x and y. pyproj would take arrays of one point for numbers, and NumPy then warns."""
    return points.T.tolist() if len(points) == 1 else points.T


def reprojected(frame: Any, target: str) -> Any:
    """Take a GeoDataFrame to another CRS, with the errors of `converted`."""
    source = as_wkt(frame.crs)
    if is_same(source, target):
        return frame
    converted(frame.get_coordinates().to_numpy(), source, target)
    return frame.to_crs(target)


def with_coded_parts(crs: str) -> str:
    """Spell a compound CRS by the codes of its parts, which is all that a GeoTIFF stores of it.

    If they have none, only the horizontal part is kept.
    """
    if not crs.startswith("COMPOUNDCRS"):
        return crs
    parts = _parsed(crs).sub_crs_list
    codes = [part.to_epsg() for part in parts]
    if not all(codes):
        return str(parts[0].to_wkt())
    return str(_parsed("EPSG:" + "+".join(map(str, codes))).to_wkt("WKT1_GDAL"))


def grid_mapping(crs: str) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Return the attributes by which the CF conventions describe a CRS, and its x and y."""
    parsed = _parsed(crs)
    axes = {axis.get("axis"): axis for axis in parsed.cs_to_cf()}
    mapping = parsed.to_cf()
    return mapping | {"spatial_ref": mapping["crs_wkt"]}, [axes.get("X", {}), axes.get("Y", {})]


def _parsed(given: Any, name: str = "crs") -> Any:
    pyproj = require("pyproj", "geo", "A CRS")
    try:
        return pyproj.CRS.from_user_input(given)
    except pyproj.exceptions.CRSError as error:
        raise InputError(
            f"{name} {given} is not a known CRS (coordinate reference system). Give a code such "
            "as EPSG:26917."
        ) from error


@lru_cache(maxsize=8)
def _transformer(source: str, target: str) -> Any:
    pyproj = require("pyproj", "geo", "A CRS")
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"No conversion is known from {crs_name(source)} to {crs_name(target)}."
        ) from error
