"""Points that stand for polygons, with weights that give the mean over each.

The points are a Fibonacci lattice in the polygon's own rectangle. So they depend on no grid, and on
no other zone. Their weights are then tilted to balance at the centroid, which makes the mean of any
plane exact.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from triogram._errors import InputError
from triogram._io.crs import crs_name, defined, degrees_of, equal_area, reachable
from triogram._io.polygons import read_zones
from triogram._maps.ground import Ground
from triogram._mesh.mesh import cross
from triogram._support.arrays import TINY, Floats, Ints, Mask
from triogram._support.polygons import polygons_in, repaired

_GOLDEN = (np.sqrt(5) - 1) / 2
_MOST_TRIED = 1 << 21
"""The most points tried in a polygon's rectangle, of which a thin curve may fill little."""
_STEP = 1e-3
"""A change of plane is differentiated over this share of a zone's width."""
_LONGEST_EDGE = 0.5
"""Edges are cut to this length in degrees, since they bend in a plane of equal area."""
_MOST_DISTORTION = 0.01
"""A zone is measured in the model's plane if its area there is within this share of the ground's.
That holds in a national grid, whose areas are those that users know."""


class Nodes(NamedTuple):
    """Points in the model's coordinates, in the order of their zones, with the area of each."""

    points: Floats
    zones: Ints
    areas: Floats

    def averaging(self, count: int) -> tuple[csr_array, Floats]:
        """Return the matrix that averages the points over each zone, and their area."""
        zones, areas = self.zones, self.areas
        covered = np.bincount(zones, areas, count)
        entries = areas / np.maximum(covered[zones], TINY), (zones, np.arange(len(zones)))
        return csr_array(entries, (count, len(zones))), covered

    def merged(self, cells: Floats) -> Nodes:
        """Return one node, at their centroid, for those of a zone that are in the same cell."""
        # A pixel may span the far meridian, so the east is kept apart from the west.
        x = np.nan_to_num(self.points[:, 0])
        is_east = (
            x > (np.bincount(self.zones, x) / np.maximum(np.bincount(self.zones), 1))[self.zones]
        )
        keys = np.vstack([cells.T, is_east, self.zones])
        order = np.lexsort(keys)
        starts = np.flatnonzero(np.diff(keys[:, order], prepend=np.nan).any(axis=0))
        areas = np.add.reduceat(self.areas[order], starts)
        moments = np.add.reduceat((self.points * self.areas[:, None])[order], starts)
        return Nodes(moments / areas[:, None], self.zones[order][starts], areas)

    def thinned(self, sizes: Floats, counts: Ints) -> Nodes:
        """Return about `counts` nodes in each zone that has more, by a stratified sample.

        Half of a node's chance follows its area, and half follows its area times its size. So the
        few nodes that carry a total are kept. Areas are divided by the chances.
        """
        zones = self.zones
        shares = [
            part / np.maximum(np.bincount(zones, part), TINY)[zones]
            for part in (self.areas, self.areas * sizes)
        ]
        chances = np.minimum(counts[zones] * (shares[0] + shares[1]) / 2, 1)
        chances[(np.bincount(zones, minlength=len(counts)) <= counts)[zones]] = 1
        ends, doubtful = np.cumsum(chances * (chances < 1)), chances < 1
        # The steps are uneven, so that they cannot keep in time with the rows of a raster.
        steps = np.arange(np.ceil(ends[-1]))
        drawn = np.searchsorted(ends, steps + (steps * _GOLDEN + 0.5) % 1)
        times = np.bincount(drawn, minlength=len(ends) + 1)[:-1] + ~doubtful
        kept = times > 0
        return Nodes(self.points[kept], zones[kept], (times * self.areas / chances)[kept])


@dataclass(frozen=True, eq=False)
class Zones:
    """The user's frame of zones, and their shapes in a plane in which areas are true.

    That is the model's own plane, or else one of equal area, for the zones that are `on_the_globe`.
    """

    frame: Any
    shapes: Any
    on_the_globe: Mask
    crs: str | None  # the model's

    @classmethod
    def of(cls, given: Any, ground: Ground) -> Self:
        """Read the zones, and put them where the model is."""
        frame, crs = read_zones(given, "zones"), ground.crs
        import shapely

        polygons = np.asarray(frame.geometry.array), defined(frame.crs)
        shapes, is_whole = ground.placed(*polygons)
        shapes, on_the_globe = repaired(shapes), np.zeros(len(frame), bool)
        if crs and degrees_of(crs):
            curved, can_be = shapes, is_whole
            if not ground.is_in_degrees:
                curved, can_be = ground.placed(*polygons, in_degrees=True)
                curved = repaired(curved)
            curved = shapely.segmentize(curved, _LONGEST_EDGE)
            flat = repaired(shapely.transform(curved, lambda at: equal_area(at, crs)))
            is_true = np.isclose(shapely.area(shapes), shapely.area(flat), _MOST_DISTORTION, 0)
            on_the_globe = can_be & (ground.is_in_degrees | ~is_whole | ~is_true)
            shapes = np.where(on_the_globe, flat, shapes)
        if (is_lost := ~is_whole & ~on_the_globe).any():
            raise InputError(
                f"The zone {frame.index[is_lost.argmax()]} cannot be converted to "
                f"{crs_name(str(crs))}. Check the CRS of the zones."
            )
        shapes[shapely.is_missing(polygons[0])] = None
        return cls(frame, shapes, on_the_globe, crs)

    @property
    def areas(self) -> Floats:
        """The area of each zone: in km² for degrees, and NaN if it has no geometry."""
        import shapely

        return np.asarray(shapely.area(self.shapes))

    def areas_in(self, plane: Callable[[Floats], Floats]) -> Floats:
        """Return roughly each zone's area after a map from the model's coordinates, or zero."""
        import shapely

        inside, areas = shapely.point_on_surface(self.shapes), np.nan_to_num(self.areas)
        has_area = np.flatnonzero(areas > 0)
        middles, steps = shapely.get_coordinates(inside[has_area]), _STEP * np.sqrt(areas[has_area])
        middle, east, north = (
            plane(self._unflattened(middles + np.outer(steps, way), has_area))
            for way in ([0, 0], [1, 0], [0, 1])
        )
        areas[has_area] = np.abs(cross(east - middle, north - middle)) / _STEP**2
        return np.nan_to_num(areas)

    def _unflattened(self, points: Floats, zones: Ints) -> Floats:
        """Take points of some zones to the model's coordinates, or to NaN if those cannot be."""
        if self.crs and (is_moved := self.on_the_globe[zones]).any():
            degrees = equal_area(points[is_moved], self.crs, inverse=True)
            points[is_moved] = reachable(degrees, degrees_of(self.crs), self.crs)
        return points

    def nodes(self, which: slice, counts: Ints) -> Nodes:
        """Return about `counts` points in each of a run of zones, which are numbered from zero."""
        import shapely

        parts, zones = polygons_in(self.shapes[which])
        areas = shapely.area(parts)
        parts, zones, areas = parts[areas > 0], zones[areas > 0], areas[areas > 0]
        wanted = counts[which][zones] * areas / np.bincount(zones, areas)[zones]
        points, owners = _lattices(parts, areas, wanted)
        centroids = shapely.get_coordinates(shapely.centroid(parts))
        shares = _balanced(points - centroids[owners], owners, len(parts))
        points = self._unflattened(points, zones[owners] + which.start)
        return Nodes(points, zones[owners], shares * areas[owners])


def _lattices(parts: Any, areas: Floats, wanted: Floats) -> tuple[Floats, Ints]:
    """Return points in each polygon, and the polygon of each. Every polygon gets at least one."""
    import shapely

    shapely.prepare(parts)
    rings = shapely.get_exterior_ring(shapely.oriented_envelope(parts))
    a, b, d = (shapely.get_coordinates(shapely.get_point(rings, k)) for k in (0, 1, 3))
    sides = np.stack([b - a, d - a], axis=1)
    is_swapped = np.hypot(*sides[:, 0].T) < np.hypot(*sides[:, 1].T)
    sides[is_swapped] = sides[is_swapped, ::-1]
    tried = np.ceil(wanted * np.abs(np.linalg.det(sides)) / areas - 1e-6)
    tried = tried.clip(1, _MOST_TRIED).astype(np.intp)

    owners = np.repeat(np.arange(len(parts)), tried)
    steps = np.arange(len(owners)) - np.repeat(np.cumsum(tried) - tried, tried)
    along, across = (steps + 0.5) / tried[owners], (steps * _GOLDEN + 0.5) % 1
    points = a[owners] + along[:, None] * sides[owners, 0] + across[:, None] * sides[owners, 1]
    is_inside = shapely.contains_xy(parts[owners], *points.T)
    missed = np.setdiff1d(np.arange(len(parts)), owners[is_inside])
    points = np.vstack(
        [points[is_inside], shapely.get_coordinates(shapely.point_on_surface(parts[missed]))]
    )
    owners = np.append(owners[is_inside], missed)
    order = np.argsort(owners, kind="stable")
    return points[order], owners[order]


def _balanced(offsets: Floats, owners: Ints, count: int) -> Floats:
    """Return weights that add up to one in each polygon, and whose mean offset is zero.

    They are the nearest such weights to equal ones. A polygon keeps equal ones if any would not be
    positive, as when it has too few points.
    """
    sizes = np.bincount(owners, minlength=count)
    means = csr_array((1 / sizes[owners], (owners, np.arange(len(owners)))), (count, len(owners)))
    middles = means @ offsets
    centred = offsets - middles[owners]
    covariances = means @ (centred[:, :, None] * centred[:, None]).reshape(-1, 4)
    tilts = np.linalg.pinv(covariances.reshape(-1, 2, 2), hermitian=True) @ middles[:, :, None]
    weights = 1 - np.sum(centred * tilts[owners, :, 0], axis=1)
    is_sound = np.bincount(owners, weights <= 0, count) == 0
    return np.where(is_sound[owners], weights, 1) / sizes[owners]


def batches(counts: Ints, points_each: int) -> list[slice]:
    """Split the zones into runs that have about this many points."""
    labels = (np.cumsum(counts) - counts) // points_each
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    return list(map(slice, starts, [*starts[1:], len(counts)]))
