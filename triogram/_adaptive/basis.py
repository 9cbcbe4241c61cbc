"""The columns of an adaptive model: each mesh's tent functions, then the linear covariates.

The tent of a vertex is the triogram that is one at that vertex and zero at all the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from triogram._mesh import Locator, Mesh
from triogram._mesh.mesh import sparse_rows
from triogram._support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Located:
    """Points, and where they are in a mesh."""

    mesh: Mesh
    points: Floats
    triangle: Ints
    weights: Floats

    @classmethod
    def of(cls, mesh: Mesh, points: Floats) -> Located:
        """Locate points that the mesh covers."""
        return cls(mesh, points, *Locator(mesh).locate(points))

    def moved_to(self, mesh: Mesh) -> Located:
        """Follow a local change of the mesh: only points in changed triangles are looked up."""
        old, new = (one.corners.reshape(-1, 6) for one in (self.mesh, mesh))
        is_same = (old[:, None] == new).all(axis=2)
        triangle = is_same.argmax(axis=1)[self.triangle]
        weights = self.weights.copy()
        changed = np.flatnonzero(~is_same.any(axis=1)[self.triangle])
        fresh = np.flatnonzero(~is_same.any(axis=0))
        if len(changed):
            moved = self.points[changed]
            tried = np.array([mesh.barycentric(np.full(len(moved), t), moved) for t in fresh])
            depth = np.minimum(np.minimum(tried[..., 0], tried[..., 1]), tried[..., 2])
            best = depth.argmax(axis=0)
            triangle[changed], weights[changed] = fresh[best], tried[best, np.arange(len(changed))]
        return Located(mesh, self.points, triangle, weights)

    @property
    def tents(self) -> csr_array:
        """Each vertex's tent function at each point."""
        return sparse_rows(
            self.mesh.triangles.take(self.triangle, axis=0), self.weights, len(self.mesh.vertices)
        )


@dataclass(frozen=True, eq=False)
class MeshBasis:
    """The model's columns, at the points where the likelihood is evaluated."""

    located: tuple[Located, ...]
    linear: Floats

    @property
    def meshes(self) -> list[Mesh]:
        """The mesh of each term."""
        return [one.mesh for one in self.located]

    @cached_property
    def matrix(self) -> csr_array:
        """The design matrix, with a row for each point."""
        return hstack([*(one.tents for one in self.located), csr_array(self.linear)], format="csr")

    def columns(self, j: int) -> slice:
        """Return the columns of term j."""
        return term_columns(self.meshes)[j]

    def with_mesh(self, j: int, mesh: Mesh) -> MeshBasis:
        """Return the basis after a local change to the mesh of term j."""
        located = list(self.located)
        located[j] = located[j].moved_to(mesh)
        return replace(self, located=tuple(located))


def term_columns(meshes: Sequence[Mesh]) -> list[slice]:
    """Return the columns of each mesh, and last those of the covariates."""
    ends = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)]).tolist()
    return list(map(slice, ends, [*ends[1:], None]))
