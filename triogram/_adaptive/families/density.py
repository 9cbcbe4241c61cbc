"""Log-density estimation.

The log-likelihood is Σg(xᵢ) - n(∫exp g - 1). Constants are in the model, so at the maximum
the integral is one, and this is the usual log-likelihood without its logarithm.
"""

from __future__ import annotations

import copy
from typing import Self

import numpy as np

from triogram._adaptive.basis import MeshBasis
from triogram._adaptive.families.base import (
    CHUNK,
    Expansion,
    Extension,
    SearchLikelihood,
)
from triogram._losses.links import LARGEST_LOG, SOFTENING
from triogram._mesh import Mesh
from triogram._mesh.exponential import masses, second_moments
from triogram._mesh.mesh import NEXT, PREVIOUS, sparse_rows
from triogram._mesh.refine import Candidates
from triogram._results.log_triograms import require_one_surface
from triogram._support.arrays import Floats, chunks


class DensityLikelihood(SearchLikelihood):
    """The sites are the data, and every integral is exact."""

    quantity = "density"
    uniform = 0.0  # the weight that `softened` has spread over the domain

    def _read(self) -> None:
        require_one_surface(self.frame)
        self.name, self._total = "density", self.weights.sum()

    def softened(self) -> Self:
        """Spread a little of the data's weight evenly over the domain."""
        other = copy.copy(self)
        other.uniform = SOFTENING * self._total
        other.weights = (1 - SOFTENING) * self.weights
        return other

    def level(self, mesh: Mesh) -> Floats:
        """Return the logarithm of the uniform density."""
        return -np.log([mesh.areas.sum()])

    def value(self, basis: MeshBasis, coefficients: Floats) -> float:
        """Return the log-likelihood."""
        mesh, g = basis.meshes[0], coefficients[:, 0]
        integral = masses(np.minimum(g, LARGEST_LOG)[mesh.triangles], mesh.areas).sum()
        return float(self._observed(basis) @ g - self._total * (integral - 1))

    def expand(self, basis: MeshBasis, coefficients: Floats) -> Expansion:
        """Return the observed less the expected tents, and their second moments."""
        mesh = basis.meshes[0]
        information = np.zeros((len(coefficients),) * 2)
        moments = self._total * second_moments(coefficients[mesh.triangles, 0], mesh.areas)
        np.add.at(information, (mesh.triangles[:, :, None], mesh.triangles[:, None]), moments)
        gradient = self._observed(basis) - information.sum(axis=1)
        return Expansion(self.value(basis, coefficients), gradient[:, None], information)

    def extend(self, basis: MeshBasis, coefficients: Floats, j: int, new: Candidates) -> Extension:
        """Integrate over the parts that each candidate would make."""
        mesh = new.mesh
        located = basis.located[0]
        count, slots = new.owner.shape
        corners = coefficients[mesh.triangles, 0][:, None]
        middle = new.interpolate(coefficients)
        parts = np.broadcast_arrays(middle, corners[..., NEXT], corners[..., PREVIOUS])
        values = np.stack(parts, axis=-1)
        areas = new.weights * mesh.areas[:, None, None]
        moments = self._total * second_moments(values.reshape(-1, 3), areas.ravel())[:, 0]
        itself, with_next, with_previous = moments.T.reshape(3, count, slots, 3)
        own = itself.sum(axis=2, keepdims=True)
        # On a part, an old tent is its own corner's coordinate plus a share of the new tent.
        local = own * new.weights + with_next[..., PREVIOUS] + with_previous[..., NEXT]
        cross = np.zeros((count, slots, len(coefficients)))
        np.put_along_axis(cross, np.broadcast_to(mesh.triangles[:, None], local.shape), local, 2)

        observed = np.repeat(self.uniform * mesh.areas / (3 * mesh.areas.sum()), slots)
        for part in chunks(self.n, CHUNK):
            triangle = located.triangle[part]
            heights = new.ratios(triangle, located.weights[part]).min(axis=0)
            columns = triangle[:, None] * slots + np.arange(slots)
            observed += self.weights[part] @ sparse_rows(columns, heights, len(observed))
        score = observed.reshape(count, slots, 1) - local.sum(axis=2, keepdims=True)
        return Extension(score, own[..., None], cross[:, :, None])

    def mean(self, eta: Floats) -> Floats:
        """Return the density."""
        return np.exp(eta)

    def _observed(self, basis: MeshBasis) -> Floats:
        mesh = basis.meshes[0]
        volumes = np.bincount(mesh.triangles.ravel(), np.repeat(mesh.areas, 3))
        return self.weights @ basis.matrix + self.uniform * volumes / volumes.sum()
