"""The polygons that a map is clipped to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from triogram._io.crs import degrees_of, is_in_degrees, reachable
from triogram._io.polygons import read_polygons
from triogram._maps.ground import Ground
from triogram._support.arrays import Floats, Mask
from triogram._support.polygons import repaired


@dataclass(frozen=True, eq=False)
class Clip:
    """One shape: in the model's coordinates if they can show it all, and otherwise in degrees."""

    shape: Any
    crs: str | None
    ground: Ground

    @classmethod
    def of(cls, given: Any, ground: Ground) -> Self:
        """Read the polygons, and put them where the model is."""
        polygons, crs = read_polygons(given, "clip"), ground.crs
        import shapely

        shapes, is_whole = ground.placed(*polygons)
        if not is_whole.all() and degrees_of(crs):
            shapes, crs = ground.placed(*polygons, in_degrees=True).shapes, degrees_of(crs)
        shape = shapely.union_all(repaired(shapes))
        shapely.prepare(shape)
        return cls(shape, crs, ground)

    @property
    def bounds(self) -> Floats | None:
        """The west, south, east and north in the model's coordinates, if it has them."""
        is_shown = self.crs == self.ground.crs and not self.shape.is_empty
        return np.array(self.shape.bounds) if is_shown else None

    def holds(self, points: Floats) -> Mask:
        """Mark the points, in the model's coordinates, that are inside."""
        import shapely

        x, y = reachable(points, self.ground.crs, self.crs).T
        if self.crs and is_in_degrees(self.crs):
            x = x - 360 * np.floor((x - self.shape.bounds[0]) / 360)
        return np.asarray(shapely.intersects_xy(self.shape, x, y))
