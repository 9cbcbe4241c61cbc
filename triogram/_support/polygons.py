"""Polygons as arrays of corners, and polygons in degrees as pieces of the globe.

An edge is straight in longitude and latitude, however long (RFC 7946, 3.1.1). So the globe is a
rectangle, 360° wide about any meridian, and a shape that crosses its side is cut there.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from triogram._support.arrays import Floats, Ints, Mask

_POLYGON = 3
"""Shapely's code for that type."""


class Rings(NamedTuple):
    """The outlines of some shapes. A ring ends with its first corner, and holes follow a shell."""

    corners: Floats
    ring: Ints  # of each corner
    part: Ints  # of each ring
    shape: Ints  # of each part
    size: int  # the number of the shapes

    @classmethod
    def of(cls, shapes: Any) -> Rings:
        """Take the polygons of some shapes apart. Anything else in them is left out."""
        import shapely

        parts, shape = polygons_in(shapes)
        rings, part = shapely.get_rings(parts, return_index=True)
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        return cls(corners, ring, part, shape, len(shapes))

    @property
    def is_edge(self) -> Mask:
        """Whether each corner but the last is joined to the next."""
        return np.asarray(np.diff(self.ring) == 0)

    @property
    def firsts(self) -> Ints:
        """The position of each ring's first corner."""
        return np.flatnonzero(np.diff(self.ring, prepend=-1))

    def each(self, reduce: np.ufunc, values: Any) -> Any:
        """Reduce values of the corners to one for each ring."""
        return reduce.reduceat(values, self.firsts)

    def only(self, is_kept: Mask) -> Rings:
        """Return the rings of some of the parts."""
        has_ring = is_kept[self.part]
        has_corner = has_ring[self.ring]
        ring = (np.cumsum(has_ring) - 1)[self.ring[has_corner]]
        part = (np.cumsum(is_kept) - 1)[self.part[has_ring]]
        return Rings(self.corners[has_corner], ring, part, self.shape[is_kept], self.size)

    def parts(self) -> Any:
        """Put the polygons together again."""
        import shapely

        if len(self.corners) == 0:
            return np.empty(0, object)
        rings = shapely.linearrings(self.corners, indices=self.ring)
        return shapely.polygons(rings, indices=self.part)

    def unwrapped(self, is_chosen: Mask | bool = True) -> Rings:
        """Return rings whose edges take the short way round. One about a pole no longer closes."""
        jumps = np.round(np.diff(self.corners[:, 0], prepend=0) / 360)
        turns = np.cumsum(jumps)
        turns -= turns[self.firsts][self.ring]
        turns *= np.broadcast_to(is_chosen, self.part.shape)[self.ring]
        return self._replace(corners=self.corners - np.outer(turns, [360, 0]))


def polygons_in(shapes: Any) -> tuple[Any, Ints]:
    """Return the single polygons in some shapes, and the shape that each is from."""
    import shapely

    pieces, shape = shapely.get_parts(shapes, return_index=True)
    parts, piece = shapely.get_parts(pieces, return_index=True)  # again, for collections
    is_kept = (shapely.get_type_id(parts) == _POLYGON) & ~shapely.is_empty(parts)
    return parts[is_kept], shape[piece[is_kept]]


def gathered(parts: Any, shape: Ints, count: int) -> Any:
    """Return a multipolygon for each of `count` shapes, from the polygons in their parts."""
    import shapely

    shapes = np.full(count, shapely.MultiPolygon())
    parts, of_part = polygons_in(parts)
    if len(parts):
        shapely.multipolygons(parts, indices=shape[of_part], out=shapes)
    return shapes


def repaired(shapes: Any) -> Any:
    """Return valid shapes. Ground is inside a shape if it is inside any of its parts."""
    import shapely

    shapes = np.array(shapes, object)
    for k in np.flatnonzero(~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)):
        parts = shapely.make_valid(polygons_in(shapes[k : k + 1])[0])
        shapes[k] = shapely.union_all(polygons_in(parts)[0])
    return shapes


def on_the_globe(shapes: Any, middle: float, span: tuple[float, float] | None) -> Any:
    """Return shapes in degrees within half a turn of a meridian. `span` is that of the sites."""
    rings = Rings.of(shapes)
    if len(rings.corners):
        rings = rings.unwrapped(_are_torn(rings, span))
    return about_a_meridian(rings, middle, lambda _, corners: corners[:, 1].mean() > 0)


def _are_torn(rings: Rings, span: tuple[float, float] | None) -> Mask:
    """Mark the rings whose edges from about 180° to about -180° are meant to be short.

    A conversion of a polygon's corners leaves such edges, and people write a box from 170 to -170.
    So an edge is short if it is then like the ring's others, or if the ring is then by the sites.
    """
    steps = np.append(np.abs(np.diff(rings.corners[:, 0])) * rings.is_edge, 0)
    is_long = (steps > 180) & (steps < 360)
    shortened = rings.each(np.maximum, (360 - steps) * is_long)
    # The edge that happens to cross may well be somewhat longer than any other.
    is_torn = shortened <= 2 * rings.each(np.maximum, steps * (steps <= 180))
    if span is not None:
        longitudes = rings.unwrapped().corners[:, 0]
        west, east = rings.each(np.minimum, longitudes), rings.each(np.maximum, longitudes)
        apart = np.abs(((west + east) / 2 - np.mean(span) + 180) % 360 - 180)
        is_torn |= apart <= (east - west + np.ptp(span)) / 2
    return np.asarray(is_torn & (shortened > 0))


def about_a_meridian(
    rings: Rings, middle: float, holds_the_north: Callable[[int, Floats], bool]
) -> Any:
    """Return the shapes of unwrapped rings, moved or cut to lie within half a turn of a meridian.

    A ring that does not close goes round a pole. `holds_the_north` says which, given the ring's
    number and its corners.
    """
    import shapely

    if len(rings.corners) == 0:
        return gathered(rings.parts(), rings.shape, rings.size)
    longitudes, firsts = rings.corners[:, 0], rings.firsts
    west, east = rings.each(np.minimum, longitudes), rings.each(np.maximum, longitudes)
    turns = np.round(((west + east) / 2 - middle) / 360)
    rings = rings._replace(corners=rings.corners - np.outer(turns[rings.ring], [360, 0]))
    is_open = np.abs(longitudes[firsts] - longitudes[np.roll(firsts, -1) - 1]) > 180
    is_beyond = (np.abs(rings.corners - [middle, 0]) > [180, 90]).any(axis=1)
    is_cut = np.bincount(rings.part, is_open | rings.each(np.logical_or, is_beyond)) > 0

    parts, outlines = np.empty(len(is_cut), object), np.append(firsts, len(longitudes))
    parts[~is_cut] = rings.only(~is_cut).parts()
    for part in np.flatnonzero(is_cut):
        filled = []
        for ring in np.flatnonzero(rings.part == part):
            corners = rings.corners[outlines[ring] : outlines[ring + 1]]
            pole = (90 if holds_the_north(int(ring), corners) else -90) if is_open[ring] else None
            filled.append(_wrapped(corners, pole, middle))
        parts[part] = shapely.difference(filled[0], shapely.union_all(filled[1:]))
    return gathered(parts, rings.shape, rings.size)


def _wrapped(corners: Floats, pole: float | None, middle: float) -> Any:
    """Return the ground inside one ring, with what is beyond half a turn brought round."""
    import shapely

    shifts = [-360.0, 0.0, 360.0]
    if pole is not None:
        # Several laps leave no trace, near the meridian, of where the ring happens to start.
        lap = np.array([360 * np.sign(corners[-1, 0] - corners[0, 0]), 0])
        laps = np.vstack([corners[:-1] + k * lap for k in range(-2, 3)])
        corners, shifts = np.vstack([laps, [laps[-1, 0], pole], [laps[0, 0], pole]]), [0.0]
    copies = repaired([shapely.Polygon(corners + np.array([shift, 0])) for shift in shifts])
    globe = shapely.box(middle - 180, -90, middle + 180, 90)
    return shapely.union_all(polygons_in(shapely.intersection(copies, globe))[0])
