"""Sums of triograms on different meshes of one domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack

from triogram._mesh.subdivide import subdivided
from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms.base import Sheet
from triogram._terms.surface import Surface


@dataclass(frozen=True, eq=False)
class Overlay(Sheet):
    """The values are those of each part in turn."""

    parts: tuple[Surface, ...]

    @property
    def vertices(self) -> Floats:
        """The vertices of each part in turn."""
        return np.vstack([part.vertices for part in self.parts])

    @property
    def triangles(self) -> Ints:
        """The triangles of each part in turn."""
        starts = np.cumsum([0, *(len(part.vertices) for part in self.parts[:-1])])
        return np.vstack([part.triangles + k for part, k in zip(self.parts, starts, strict=True)])

    @property
    def aspect(self) -> float:
        """The length of a unit of y in units of x."""
        return self.parts[0].aspect

    @property
    def is_lonlat(self) -> bool:
        """Whether x and y are longitude and latitude, in degrees."""
        return self.parts[0].is_lonlat

    def unwrap(self, points: Floats) -> Floats:
        """Keep longitudes on one side of the date line."""
        return self.parts[0].unwrap(points)

    def basis(self, points: Floats, extrapolate: str) -> tuple[csr_array, Mask]:
        """Put the parts' bases side by side."""
        found = [part.basis(points, extrapolate) for part in self.parts]
        return hstack([basis for basis, _ in found], format="csr"), found[0][1]

    def picture(self, values: Floats) -> tuple[Floats, Ints]:
        """Evaluate the sum on a fine subdivision of the first mesh."""
        points, triangles = subdivided(self.parts[0].vertices, self.parts[0].triangles)
        return np.column_stack([points, self.basis(points, "nearest")[0] @ values]), triangles

    def describe(self) -> str:
        """Count the meshes."""
        return (
            f"{len(self.parts)} meshes of {len(self.vertices) / len(self.parts):.0f} vertices on "
            "average"
        )
