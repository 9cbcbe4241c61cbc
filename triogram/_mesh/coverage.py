"""The ground that lies near the sites, and the part of a surface that is on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from triogram._mesh.clip import clip, without_unused
from triogram._mesh.mesh import NEXT, PREVIOUS
from triogram._mesh.subdivide import bisected
from triogram._support.arrays import Floats, Ints

Metric = Callable[[Floats], Floats]
"""Takes points to a space in which the distance between them is the straight one."""

_NEIGHBOURS = 8
"""Among sites that are strewn at random, a gap as wide as the way to the 8th is rare: e⁻⁸."""
_CELLS = 120
"""Sites within 1/120 of the map count as one. Or else a survey line would reach only as far as
the step between its soundings, and a town would be pocked with holes too small to read."""
_SIDES_PER_RADIUS = 4
"""A chord of a quarter of the radius strays from its circle by under 1% of the radius."""
_FINEST = 1e-3
"""Of the map's extent: about a pixel. No side is cut shorter, however small the reach."""
_EARTH_KM = 6371.0


def on_the_globe(points: Floats) -> Floats:
    """Place longitudes and latitudes in space, in km. Over a map, a chord is as long as its arc."""
    longitude, latitude = np.radians(points).T
    ring = np.cos(latitude)
    unit = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return _EARTH_KM * unit


def one_per_cell(points: Floats, side: float) -> Ints:
    """Return the first of the points in each cell of a grid."""
    cells = ((points - points.min(axis=0)) / side).astype(np.int64)
    keys = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
    return np.sort(np.unique(keys, return_index=True)[1])


@dataclass(frozen=True, eq=False)
class Coverage:
    """A union of discs."""

    metric: Metric
    centres: Floats
    radii: Floats

    @classmethod
    def within(cls, reach: float, sites: Floats, metric: Metric) -> Self:
        """Return the ground within one distance of a site."""
        centres = np.unique(metric(sites), axis=0)
        return cls(metric, centres, np.full(len(centres), reach))

    @classmethod
    def by_spacing(cls, sites: Floats, metric: Metric) -> Self:
        """Let each site reach as far as the sites around it are from their own neighbours.

        Its own neighbours would not do: a stray site is far from them, and tells least of all.
        """
        centres = metric(sites)
        centres = centres[one_per_cell(centres, np.ptp(centres, axis=0).max() / _CELLS)]
        if len(centres) < 3:
            return cls.within(float(np.ptp(metric(sites), axis=0).max()) or 1, sites, metric)
        count = min(_NEIGHBOURS + 1, len(centres))  # the nearest is the site itself
        distances, neighbours = KDTree(centres).query(centres, count)
        # In a lone hamlet the 8th neighbour is in the next town. Nearer ones set a bound, by the
        # fastest that distance grows with rank among even sites: in proportion, along a line.
        spacing = (distances[:, 2:] * (count - 1) / np.arange(2, count)).min(axis=1)
        return cls(metric, centres, np.median(spacing[neighbours], axis=1))

    def margins(self, points: Floats) -> tuple[Floats, Floats]:
        """Return how far inside its best disc each point is, and the radius of that disc."""
        places = self.metric(points)
        best = self._lifted.query(np.column_stack([places, np.zeros(len(places))]))[1]
        radii = self.radii[best]
        return radii - np.linalg.norm(places - self.centres[best], axis=1), radii

    @cached_property
    def _lifted(self) -> KDTree:
        """The centres, raised by √(R² - r²): the nearest then has the greatest r² - d²."""
        lift = np.sqrt(self.radii.max() ** 2 - self.radii**2)
        return KDTree(np.column_stack([self.centres, lift]))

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
