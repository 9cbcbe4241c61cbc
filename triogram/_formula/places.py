"""The pairs of columns that are coordinates, and their conversion to the CRS of a fit."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from triogram._errors import InputError, warn
from triogram._formula.geometry import axis_pairs
from triogram._formula.table import Axis, Table
from triogram._io.crs import converted, crs_name
from triogram._support.arrays import Floats


class Place(NamedTuple):
    """The names of an x and a y in a formula, and their coordinate reference system (CRS)."""

    x: str
    y: str
    crs: str | None
    points: str | None = None  # the column of geometries that they are taken from


def places_in(table: Table, used: Collection[str], pairs: list[tuple[str, str]]) -> list[Place]:
    """Return the places that a formula reads, given its columns and the axes of its surfaces.

    A CRS that is declared for a whole table is taken to be that of one pair: the first surface's,
    or else the pair that is called x and y or the like.
    """
    keys = [table.names.get(name) for name in used]
    points = dict.fromkeys(key.points for key in keys if isinstance(key, Axis))
    places = [Place(f"{one}.x", f"{one}.y", table.points(one)[1], one) for one in points]
    plain = [pair for pair in pairs if not any(isinstance(table.names.get(k), Axis) for k in pair)]
    if not plain:
        spelled = {table.names.get(name): name for name in used}
        usual = (map(table.names.get, pair) for pair in axis_pairs(table.all_names))
        named = [tuple(spelled.get(key, str(key)) for key in pair) for pair in usual]
        plain = [(x, y) for x, y in named if x in used or y in used]
    for k, (x, y) in enumerate(plain):
        declared = table.declared_crs if k == 0 and not points else None
        if crs := declared or _crs_of_copies(table, x, y):
            places.append(Place(x, y, crs))
    return places


def new_columns(table: Table, place: Place, needs_crs: bool) -> dict[str, pd.Series[Any]]:
    """Return the x and y of a place in new data, unless they can be read as they stand."""
    names = place.x, place.y
    if place.points and place.x in set(table.names):
        return {}  # columns that the user named like `geometry.x` are read as any others are
    if place.points or (table.has_geometries and not any(one in table.names for one in names)):
        sites = _converted_points(table, place, needs_crs)
    else:
        are_there = all(one in table.names for one in names)
        own = table.declared_crs or (_crs_of_copies(table, *names) if are_there else None)
        if not (own and place.crs) or own == place.crs:
            return {}
        sites = converted(table.pair(*names), own, place.crs)
    return dict(zip(names, map(pd.Series, sites.T), strict=True))


def _converted_points(table: Table, place: Place, needs_crs: bool) -> Floats:
    points, own = table.points(place.points or "geometry")
    if place.crs and own:
        return converted(points[:, :2], own, place.crs)
    if place.crs and needs_crs:
        raise InputError(
            f"The model is in {crs_name(place.crs)}, but the new points have no CRS. Say which CRS "
            "they are in, with set_crs() or, in the command, with --crs."
        )
    if own:
        warn(
            f"The fit had no CRS, so its coordinates are taken to be in {crs_name(own)} too, "
            "like the new points. If they were not, convert the new points with to_crs()."
        )
    return points[:, :2]


def _crs_of_copies(table: Table, x: str, y: str) -> str | None:
    """Return the CRS of a table's points, if two of its columns repeat their coordinates.

    Otherwise it says nothing of those columns, since `to_crs` converts only the geometries.
    """
    if not (table.has_geometries and x in table.names and y in table.names):
        return None
    try:
        (points, crs), columns = table.points("geometry"), table.pair(x, y)
    except InputError:
        return None
    is_known = np.isfinite(points[:, :2] + columns).all(axis=1)
    # Columns are often rounded, to a metre or to five decimals of a degree.
    are_copies = np.allclose(columns[is_known], points[is_known, :2], rtol=1e-5, atol=1e-5)
    return crs if is_known.any() and are_copies else None
