"""Triograms on the whole sphere, for sites in longitude and latitude."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import Delaunay, KDTree

from triogram._errors import InputError
from triogram._mesh.mesh import sparse_rows
from triogram._mesh.sphere import SphereMesh, distinct_on_sphere, unit_vectors
from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms.inputs import Inputs
from triogram._terms.probes import waves
from triogram._terms.surface import Surface

_CELLS = 120
"""Along the longer side of a picture. On the whole globe they are 3° wide, which follows the edges
of the mesh as they bend toward a pole."""
_MARGIN = 0.03
"""Of a picture of a region, as a share of its longer side."""
_TOWARD_A_POLE = 45
"""Sites that circle the globe are mapped as far as a pole if they pass this latitude."""


def window_of(sites: Floats, middle: float) -> Floats:
    """Return the west, south, east and north of the map of some sites, which are unwrapped."""
    low, high = sites.min(axis=0), sites.max(axis=0)
    margin = _MARGIN * max(high - low)
    window = np.append(low - margin, high + margin)
    if high[0] - low[0] > 180:
        window[[0, 2]] = middle - 180, middle + 180
        ends = np.array([low[1], high[1]])
        window[1::2] = np.where(ends * [-1, 1] > _TOWARD_A_POLE, [-90, 90], window[1::2])
    window[1::2] = window[1::2].clip(-90, 90)
    return window


@dataclass(frozen=True, eq=False)
class Globe(Surface):
    """A closed surface. Every point is in its domain, and only a constant has no roughness."""

    kind = "globe"

    window: Floats = field(kw_only=True)  # the west, south, east and north of its pictures

    @cached_property
    def mesh(self) -> SphereMesh:
        """The mesh, on the unit sphere."""
        return SphereMesh(unit_vectors(self.vertices), self.triangles)

    @property
    def places(self) -> Floats:
        """Longitude and latitude. A cut through them also severs the edges that cross the seam."""
        return self.vertices

    def _null(self, order: int) -> Floats:
        return np.ones((self.size, 1))

    def basis(self, points: Floats, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return the barycentric coordinates of the points."""
        if (is_bad := np.abs(points[:, 1]) > 90).any():
            raise InputError(
                f"A latitude is {points[is_bad, 1][0]:g}, which is beyond a pole. Check that "
                "longitude comes first."
            )
        triangle, weights = self.mesh.locate(unit_vectors(points))
        basis = sparse_rows(self.triangles[triangle], weights, self.size)
        basis.eliminate_zeros()
        return basis, np.zeros(len(points), bool)

    def site_codes(self, inputs: Inputs) -> Ints:
        """Return a number for each row's site, however its longitude is written."""
        sites = unit_vectors(inputs.sites)
        return np.asarray(KDTree(distinct_on_sphere(sites, True)).query(sites)[1])

    def probes(self, inputs: Inputs) -> Floats:
        """Return waves along the three axes of space, which have no seam."""
        return waves(unit_vectors(inputs.sites))

    @property
    def is_closed(self) -> bool:
        """Whether its pictures go all the way round."""
        return bool(self.window[2] - self.window[0] >= 360)

    @cached_property
    def _canvas(self) -> tuple[Floats, Ints]:
        """A flat mesh of the window: a lattice, and the vertices that are inside."""
        low, high = self.window.reshape(2, 2)
        counts = np.ceil(_CELLS * (high - low) / max(high - low)).astype(int) + 1
        lattice = np.stack(np.meshgrid(*map(np.linspace, low, high, counts)), axis=-1)
        is_inside = ((low < self.vertices) & (self.vertices < high)).all(axis=1)
        flat = Delaunay(np.vstack([lattice.reshape(-1, 2), self.vertices[is_inside]]))
        return flat.points, flat.simplices.astype(np.intp)

    def picture(self, values: Floats) -> tuple[Floats, Ints]:
        """Return the surface over its window, in longitude and latitude."""
        points, triangles = self._canvas
        return np.column_stack([points, self.basis(points, "nan")[0] @ values]), triangles

    @property
    def aspect(self) -> float:
        """The length of a degree of latitude in degrees of longitude, as it is drawn."""
        return 1.0 if self.is_closed else super().aspect

    def describe(self) -> str:
        """Count the vertices and triangles."""
        return f"{super().describe()} on the sphere"
