"""Points that stand for polygons, with weights that give the mean over each.

The points are a Fibonacci lattice in the polygon's own rectangle. So they depend on no grid, and on
no other zone. Their weights are then tilted to balance at the centroid, which makes the mean of any
plane exact.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from triogram._io.crs import converted, reprojected
from triogram._io.polygons import read_zones
from triogram._maps.ground import Ground
from triogram._support.arrays import TINY, Floats, Ints

_FEWEST, _MOST = 13, 4181
"""The limits on the points in a zone. Fibonacci's numbers give the most even lattices."""
_GOLDEN = (np.sqrt(5) - 1) / 2
_MOST_TRIED = 200_000
"""The most points tried in a polygon's rectangle, of which a thin curve may fill little."""
_LONGEST_EDGE = 0.5
"""Edges are cut to this length in degrees, since they bend in a plane of equal area."""
_EQUAL_AREA = "+proj=cea +ellps=WGS84 +units=km +over"
_DEGREES = "+proj=longlat +ellps=WGS84 +over"


class Nodes(NamedTuple):
    """Points in the model's coordinates, in the order of their zones, with the area of each."""

    points: Floats
    zones: Ints
    areas: Floats

    def averaging(self, is_kept: Any, count: int) -> tuple[csr_array, Floats]:
        """Return the matrix that averages the kept points over each zone, and their area."""
        zones, areas = self.zones[is_kept], self.areas[is_kept]
        covered = np.bincount(zones, areas, count)
        entries = areas / np.maximum(covered[zones], TINY), (zones, np.arange(len(zones)))
        return csr_array(entries, (count, len(zones))), covered


@dataclass(frozen=True, eq=False)
class Zones:
    """The user's frame of zones, and their shapes in a plane in which areas are true."""

    frame: Any
    shapes: Any
    is_in_degrees: bool

    @classmethod
    def of(cls, given: Any, ground: Ground) -> Self:
        """Read the zones, and put them where the model is."""
        frame = read_zones(given, "zones")
        import shapely

        placed = reprojected(frame, ground.crs) if ground.crs and frame.crs else frame
        shapes = shapely.force_2d(np.asarray(placed.geometry.array))
        if ground.is_in_degrees:
            shapes = shapely.segmentize(shapely.transform(shapes, ground.unwrap), _LONGEST_EDGE)
            shapes = shapely.transform(shapes, lambda at: converted(at, _DEGREES, _EQUAL_AREA))
        return cls(frame, shapely.make_valid(shapes), ground.is_in_degrees)

    @property
    def areas(self) -> Floats:
        """The area of each zone: in km² for degrees, and NaN if it has no geometry."""
        import shapely

        return np.asarray(shapely.area(self.shapes))

    @property
    def middle(self) -> Floats:
        """A point among the zones, in the model's coordinates."""
        import shapely

        middle = shapely.total_bounds(self.shapes).reshape(2, 2).mean(axis=0, keepdims=True)
        return (converted(middle, _EQUAL_AREA, _DEGREES) if self.is_in_degrees else middle)[0]

    def flattened(self, points: Floats) -> Floats:
        """Take points from the model's coordinates to the plane of the shapes."""
        return converted(points, _DEGREES, _EQUAL_AREA) if self.is_in_degrees else points

    def counts(self, area_each: float) -> Ints:
        """Return how many points each zone needs, if one can stand for this much area."""
        wanted = np.nan_to_num(self.areas) / area_each
        return np.clip(np.ceil(wanted), _FEWEST, _MOST).astype(np.intp)

    def nodes(self, which: slice, counts: Ints) -> Nodes:
        """Return about `counts` points in each of a run of zones, which are numbered from zero."""
        import shapely

        pieces, zones = shapely.get_parts(self.shapes[which], return_index=True)
        parts, within = shapely.get_parts(pieces, return_index=True)
        areas = shapely.area(parts)
        parts, zones, areas = parts[areas > 0], zones[within][areas > 0], areas[areas > 0]
        wanted = counts[which][zones] * areas / np.bincount(zones, areas)[zones]
        points, owners = _lattices(parts, areas, wanted)
        centroids = shapely.get_coordinates(shapely.centroid(parts))
        shares = _balanced(points - centroids[owners], owners, len(parts))
        points = converted(points, _EQUAL_AREA, _DEGREES) if self.is_in_degrees else points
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
