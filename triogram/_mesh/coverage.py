"""The region that lies near the sites, and the part of a surface that is over that region."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from triogram._errors import InputError
from triogram._mesh.clip import clip, without_unused
from triogram._mesh.mesh import NEXT, PREVIOUS
from triogram._mesh.sphere import unit_vectors
from triogram._mesh.subdivide import bisected
from triogram._support import checks
from triogram._support.arrays import Floats, Ints

Metric = Callable[[Floats], Floats]
"""A function that maps points to a space in which their distance is Euclidean."""

_NEIGHBOURS = 8
"""The spacing at a site is the distance to its 8th nearest neighbour. Among sites scattered at
random, a disc of that radius is empty with probability about e⁻⁸."""
_CELLS = 120
"""The sites are thinned to one in each cell of a grid with this many cells across the map.
Otherwise a survey line would cover only a strip as wide as the step between its soundings, and a
town would be full of holes too small to read."""
_SIDES_PER_RADIUS = 4
"""Sides near the edge of a disc are cut down to its radius over this. A chord of a quarter of the
radius strays from its circle by under 1% of the radius."""
_FINEST = 1e-3
"""No side shorter than this share of the map's extent, about a pixel, is cut, however small the
discs are."""
_PIXELS = 200
"""Across the map, in the picture of the discs that gives the default region a smooth edge."""
_LEAST_RADIUS, _CLOSING, _BLUR = 0.025, 0.06, 0.025
"""As shares of the map's extent: the least radius of a disc, that of the gaps which are filled, and
the blur of the edge. Smaller specks, holes and scallops distract, and tell a reader nothing."""
_EARTH_KM = 6371.0


def on_the_globe(points: Floats) -> Floats:
    """Convert longitudes and latitudes to points in three dimensions, in km.

    Over the extent of a map, the straight distance between them is nearly that along the ground.
    """
    return _EARTH_KM * unit_vectors(points)


def one_per_cell(points: Floats, side: float) -> Ints:
    """Return the first of the points in each cell of a grid."""
    cells = ((points - points.min(axis=0)) / side).astype(np.int64)
    keys = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
    return np.sort(np.unique(keys, return_index=True)[1])


def coverage_of(
    reach: float | str, sites: Floats, aspect: float, is_lonlat: bool, unwrap: Metric
) -> Coverage | None:
    """Return the ground that a user's `reach` shows, or None for all of it."""
    if isinstance(reach, str) and reach == "auto":
        return Footprint.of(sites, lambda points: unwrap(points) * [1, aspect])
    if not (checks.is_number(reach) and reach > 0):
        raise InputError(f'reach must be a positive distance, np.inf or "auto", not {reach!r}.')
    metric: Metric = on_the_globe if is_lonlat else np.asarray
    return None if reach == np.inf else Discs.within(float(reach), sites, metric)


@dataclass(frozen=True, eq=False)
class Coverage(ABC):
    """The covered region, in the space of `metric`."""

    metric: Metric

    @abstractmethod
    def margins(self, points: Floats) -> tuple[Floats, Floats]:
        """Return how far each point is inside the region, and the radius of the edge near it."""

    def cut(self, points: Floats, triangles: Ints) -> tuple[Floats, Ints]:
        """Keep the part of a surface that is covered, as points (x, y, height) and triangles."""
        places = self.metric(points[:, :2])
        finest = _FINEST * np.ptp(places, axis=0).max()
        margins, radii = self.margins(points[:, :2])
        whole = points, triangles
        while True:
            starts, ends = triangles[:, NEXT], triangles[:, PREVIOUS]
            lengths = np.linalg.norm(places[starts] - places[ends], axis=2)
            longest = lengths.max(axis=1, keepdims=True)
            may_cross = np.abs(margins[triangles]).max(axis=1, keepdims=True) < longest
            may_cross |= np.ptp(np.sign(margins[triangles]), axis=1, keepdims=True) > 0
            enough = np.maximum(radii[triangles].min(axis=1) / _SIDES_PER_RADIUS, finest)
            is_marked = may_cross & (lengths == longest) & (longest > enough[:, None])
            if not is_marked.any():
                break
            points, triangles = bisected(points, triangles, is_marked, lengths)
            new = points[len(places) :, :2]
            places = np.vstack([places, self.metric(new)])
            margins, radii = np.hstack([[margins, radii], self.margins(new)])
        if (margins >= 0).all():
            return whole
        return without_unused(*clip(points, triangles, margins))


@dataclass(frozen=True, eq=False)
class Footprint(Coverage):
    """The discs that follow the spacing of the sites, with their gaps closed and a smooth edge."""

    corner: Floats
    pixel: float
    depths: Floats  # how far each pixel is inside

    @classmethod
    def of(cls, sites: Floats, metric: Metric) -> Self:
        """Draw the discs on pixels. Then grow them, shrink them back, and blur their edge."""
        from scipy.ndimage import distance_transform_edt, gaussian_filter

        flat = metric(sites)
        extent, own = np.ptp(flat, axis=0).max() or 1, Discs.by_spacing(flat, np.asarray)
        discs = Discs(np.asarray, own.centres, own.radii.clip(_LEAST_RADIUS * extent, extent))
        pixel, border = extent / _PIXELS, discs.radii.max() + 2 * _CLOSING * extent
        corner = flat.min(axis=0) - border
        shape = np.ceil((np.ptp(flat, axis=0) + 2 * border) / pixel).astype(int)
        centres = corner + pixel * np.indices(shape).reshape(2, -1).T
        is_covered = (discs.margins(centres)[0] >= 0).reshape(shape)

        closing, blur = _CLOSING * _PIXELS, _BLUR * _PIXELS
        is_closed = distance_transform_edt(distance_transform_edt(~is_covered) <= closing) > closing
        depths = distance_transform_edt(is_closed) - distance_transform_edt(~is_closed)
        # A blur wears away the smallest disc by about its own width, which is given back.
        return cls(metric, corner, pixel, pixel * (gaussian_filter(depths, blur) + blur / 2))

    def margins(self, points: Floats) -> tuple[Floats, Floats]:
        """Return how far each point is inside the region, and the least radius of its edge."""
        from scipy.ndimage import map_coordinates

        positions = (self.metric(points) - self.corner).T / self.pixel
        margins = map_coordinates(self.depths, positions, order=1, mode="nearest")
        return margins, np.full(len(points), _BLUR * _PIXELS * self.pixel)


@dataclass(frozen=True, eq=False)
class Discs(Coverage):
    """A union of discs."""

    centres: Floats
    radii: Floats

    @classmethod
    def within(cls, reach: float, sites: Floats, metric: Metric) -> Self:
        """Return the region within the distance `reach` of any site."""
        centres = np.unique(metric(sites), axis=0)
        return cls(metric, centres, np.full(len(centres), reach))

    @classmethod
    def by_spacing(cls, sites: Floats, metric: Metric) -> Self:
        """Give each site a disc whose radius is the median spacing of the sites around it.

        The site's own spacing would not do, because it would give the largest disc to an isolated
        site, which says the least about the surface.
        """
        centres = metric(sites)
        centres = centres[one_per_cell(centres, np.ptp(centres, axis=0).max() / _CELLS)]
        if len(centres) < 3:
            return cls.within(float(np.ptp(metric(sites), axis=0).max()) or 1, sites, metric)
        count = min(_NEIGHBOURS + 1, len(centres))  # the nearest is the site itself
        distances, neighbours = KDTree(centres).query(centres, count)
        # In a small isolated cluster the 8th neighbour is in another cluster, so the nearer
        # neighbours bound the spacing. The bound lets distance grow in proportion to rank, as it
        # does along a line, which is the fastest growth among evenly spaced sites.
        spacing = (distances[:, 2:] * (count - 1) / np.arange(2, count)).min(axis=1)
        return cls(metric, centres, np.median(spacing[neighbours], axis=1))

    def margins(self, points: Floats) -> tuple[Floats, Floats]:
        """Return how far each point is inside its best disc, and the radius of that disc.

        The best disc has the greatest r² - d², where r is its radius and d is the distance from its
        centre to the point. The margin r - d is negative for a point outside every disc.
        """
        places = self.metric(points)
        best = self._lifted.query(np.column_stack([places, np.zeros(len(places))]))[1]
        radii = self.radii[best]
        return radii - np.linalg.norm(places - self.centres[best], axis=1), radii

    @cached_property
    def _lifted(self) -> KDTree:
        """A tree of the centres, in which the nearest to a point is that of its best disc.

        Each centre gets the extra coordinate √(R² - r²), where R is the largest radius.
        """
        lift = np.sqrt(self.radii.max() ** 2 - self.radii**2)
        return KDTree(np.column_stack([self.centres, lift]))
