"""Taking polygons to a model's CRS: the one path of zones, clips and domains.

Converting only the corners would straighten edges that bend, tear a shape at the date line, and
lose one that holds a pole. So edges are followed, and shapes in degrees are laid on the globe.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from triogram._errors import InputError
from triogram._io.crs import crs_name, is_in_degrees, is_same, reachable
from triogram._support.arrays import Floats, Mask
from triogram._support.polygons import (
    Rings,
    about_a_meridian,
    gathered,
    on_the_globe,
    polygons_in,
    repaired,
)

_STRAY = 2e-5
"""An edge may stray from its true course by this share of its ring's size. Areas are then right to
about four digits, and the edges of a field or a parcel need no more corners."""
_SPLIT = 0.45
"""Where an edge is tested and split. Its very middle may be on course though the rest is not."""
_MOST_SPLITS = 24
"""An edge that still strays after so many splits crosses a tear in the target's plane."""


class Placed(NamedTuple):
    """Multipolygons in a CRS, less any parts that it cannot show."""

    shapes: Any
    is_whole: Mask


def placed(shapes: Any, source: str | None, target: str | None, sites: Floats | None) -> Placed:
    """Take shapes to a CRS. Shapes with no CRS are taken to be in it already.

    `sites` are in the target, and say which side of the globe the model is on.
    """
    import shapely

    shapes, is_whole = shapely.force_2d(shapes), np.ones(len(shapes), bool)
    if target is None:
        return Placed(shapes, is_whole)
    source = source or target
    if is_in_degrees(source):
        _require_degrees(shapes, source)
        shapes = on_the_globe(shapes, *_longitudes(sites, target, source))
    if is_same(source, target):
        return Placed(shapes, is_whole)

    given = Rings.of(shapes)
    if len(given.corners) == 0:
        return Placed(shapes, is_whole)
    rings, is_lost = _followed(given, source, target)
    is_kept = np.bincount(rings.part, is_lost) == 0
    if not is_in_degrees(target):
        # A polygon round a point that the plane tears open, such as the antipode, turns inside out.
        inside = shapely.get_coordinates(shapely.point_on_surface(given.parts()[is_kept]))
        inside = reachable(inside, source, target)
        is_kept[is_kept] = shapely.intersects_xy(rings.only(is_kept).parts(), *inside.T)
    is_whole[rings.shape[~is_kept]] = False
    given, rings = given.only(is_kept), rings.only(is_kept)
    if not is_in_degrees(target):
        moved = gathered(rings.parts(), rings.shape, rings.size)
        return Placed(_sewn(moved, shapes) if is_in_degrees(source) else moved, is_whole)

    def holds_the_north(ring: int, corners: Floats) -> bool:
        if is_in_degrees(source):
            return bool(corners[:, 1].mean() > 0)
        pole = reachable(np.array([[0.0, 90]]), target, source)[0]
        return bool(
            shapely.intersects_xy(shapely.Polygon(given.corners[given.ring == ring]), *pole)
        )

    middle = _longitudes(sites, target, target)[0]
    return Placed(about_a_meridian(rings.unwrapped(), middle, holds_the_north), is_whole)


def _require_degrees(shapes: Any, crs: str) -> None:
    import shapely

    west, south, _, north = shapely.bounds(shapes).T
    if (is_off := (south >= 90) | (north <= -90) | (np.abs(west) > 720)).any():
        x, y = shapely.get_coordinates(shapes[is_off.argmax()])[0]
        raise InputError(
            f"A polygon has the corner ({x:.8g}, {y:.8g}), which cannot be converted, since it is "
            f"not a longitude and a latitude in {crs_name(crs)}. Check the CRS of the polygons."
        )


def _longitudes(
    sites: Floats | None, crs: str, degrees: str
) -> tuple[float, tuple[float, float] | None]:
    """Return the meridian in the middle of the sites, and their span if it is under half a turn."""
    longitudes = np.empty(0) if sites is None else reachable(sites, crs, degrees)[:, 0]
    if len(longitudes := longitudes[np.isfinite(longitudes)]) == 0:
        return 0.0, None
    beside = longitudes - 360 * np.round((longitudes - longitudes[0]) / 360)
    west, east = float(beside.min()), float(beside.max())
    if east - west > 180:
        return 180 * round((longitudes.min() + longitudes.max()) / 360), None
    return (west + east) / 2, (west, east)


def _followed(rings: Rings, source: str, target: str) -> tuple[Rings, Mask]:
    """Convert rings, with more corners where edges bend. Mark those that cannot be followed."""
    is_round = is_in_degrees(target)

    def between(start: Floats, end: Floats) -> Floats:
        step = end - start
        step[:, 0] -= is_round * 360 * np.round(step[:, 0] / 360)
        return step

    def tolerances(ring: Any, moved: Floats) -> Floats:
        so_far = rings._replace(ring=ring)
        offsets = between(moved[so_far.firsts][ring], moved)
        return np.asarray(_STRAY * so_far.each(np.maximum, np.hypot(*offsets.T)))

    corners, ring = rings.corners, rings.ring
    moved, doubted = reachable(corners, source, target), np.flatnonzero(rings.is_edge)
    for _ in range(_MOST_SPLITS):
        splits = corners[doubted] + _SPLIT * (corners[doubted + 1] - corners[doubted])
        true = reachable(splits, source, target)
        straight = moved[doubted] + _SPLIT * between(moved[doubted], moved[doubted + 1])
        strays = np.hypot(*between(straight, true).T)
        limits = tolerances(ring, moved)[ring[doubted]]  # NaN for a ring that is lost already
        is_bent = ~(strays <= limits) & ~np.isnan(limits)
        after = doubted[is_bent] + 1
        corners = np.insert(corners, after, splits[is_bent], axis=0)
        moved = np.insert(moved, after, true[is_bent], axis=0)
        ring = np.insert(ring, after, ring[after])
        new = after + np.arange(len(after))
        if len(doubted := np.column_stack([new - 1, new]).ravel()) == 0:
            break
    followed = rings._replace(corners=moved, ring=ring)
    is_lost = followed.each(np.logical_or, np.isnan(moved[:, 0]))
    if not is_round:  # in degrees the only tears are the poles, which have no area
        is_lost[ring[doubted]] = True
    return followed, is_lost


def _sewn(shapes: Any, in_degrees: Any) -> Any:
    """Close the hairline that the cut at the far meridian leaves in a shape round a pole."""
    import shapely

    west, _, east, _ = shapely.bounds(in_degrees).T
    for k in np.flatnonzero((east - west > 360 - _STRAY) & ~shapely.is_empty(shapes)):
        parts = repaired(polygons_in(shapes[k : k + 1])[0])
        width = _STRAY * np.ptp(shapely.get_coordinates(shapes[k]), axis=0).max()
        swollen = shapely.union_all(shapely.buffer(parts, width, join_style="mitre"))
        shapes[k] = shapely.buffer(swollen, -width, join_style="mitre")
    return shapes
