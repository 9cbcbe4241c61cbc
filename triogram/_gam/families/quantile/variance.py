"""The variance of the centre at a new row, as a sum over the terms.

The exact variance would need the factorization at every prediction. It would also be too small at
a site, where a mesh knows nothing of what the surface does nearby. So each node of each term gets a
standard deviation, scaled so that among the observations the terms add up to about the variances of
the leave-one-out predictions.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from triogram._design import Program
from triogram._gam.engine.design import LeftOut, PredictorDesign
from triogram._gam.engine.newton import PosteriorMode
from triogram._support.arrays import TINY, Floats, Ints, chunks, runs


@dataclass(frozen=True, eq=False)
class CentreVariance:
    """A standard deviation at each node, and the covariance of the linear terms by themselves."""

    at_nodes: list[Floats]
    means: Floats  # of the linear columns
    covariance: Floats
    of_mean: float  # the variance at those means
    unscaled: list[float]  # the mean variance of each term's nodes, before they are scaled

    @classmethod
    def of(
        cls,
        program: Program,
        design: PredictorDesign,
        found: PosteriorMode,
        left: LeftOut,
        kept: Ints,
    ) -> Self:
        """Find it for a centre that was fitted to the `kept` rows."""
        covariates, curvature = program.layout.covariates[kept], found.curvature[: len(kept)]
        bases = [abs(block.basis[kept]) for block in program.blocks if not block.is_nugget]
        at_nodes = [_at_nodes(program, design, found, j, kept) for j in range(len(bases))]
        unscaled = [float(np.mean(deviations**2)) for deviations in at_nodes]
        plain = cls(at_nodes, *_linear(covariates, curvature), unscaled)
        total = plain.of_linear(covariates)
        total += sum(plain.of_term(j, basis) for j, basis in enumerate(bases))
        # Terms that can stand in for each other are less uncertain together than apart.
        together = min(float(np.median(left.variances / total)), 1)
        scaled = []
        for basis, deviations in zip(bases, plain.at_nodes, strict=True):
            shares = diags_array(1 / np.maximum(basis.sum(axis=1), TINY)) @ basis
            seen = np.minimum(shares.sum(axis=0), 1)
            # Nodes between the sites carry the variance that is there. So the more of them a term
            # has, the nearer a site's node can come to its own variance, which is 1 - h of this.
            wanted = left.variances * (1 - (1 - seen.mean()) * found.leverages[: len(kept)])
            ratios = (wanted @ shares + TINY) / (total @ shares + TINY)
            scaled.append(deviations * np.sqrt(ratios**seen * together ** (1 - seen)))
        return replace(plain, at_nodes=scaled)

    def of_term(self, j: int, basis: csr_array) -> Floats:
        """Return the share of term j in the variance at each row of its basis."""
        return np.asarray((basis @ self.at_nodes[j]) ** 2)

    def of_linear(self, covariates: csr_array) -> Floats:
        """Return the share of the linear terms, the constant included."""
        variances = np.full(covariates.shape[0], self.of_mean)
        for part in chunks(len(variances), (1 << 21) // max(len(self.means), 1)):
            centred = covariates[part].toarray() - self.means
            variances[part] += np.einsum("ij,ij->i", centred @ self.covariance, centred)
        return variances


def _at_nodes(
    program: Program, design: PredictorDesign, found: PosteriorMode, j: int, kept: Ints
) -> Floats:
    """Return the standard deviation of each value of term j, less the term's mean."""
    block, own = program.blocks[j], design.transform[program.layout.columns[j]]
    shares = block.basis[kept].mean(axis=0)  # so that the copies of a row count once
    variances = found.centred_variances(own, shares @ own * block.is_a_height)
    if block.is_pulled:
        # A node of a coarse mesh stands for the mean of much ground, which varies less than a point
        # does. So it is given at least the prior variance that the nodes have at the observations.
        each = design.prior.variances(j, found.lams)
        expected, pieces = np.concatenate(each), program.terms[j].space.pieces()
        for nodes in runs(map(len, each)) if block.parts else [one.columns for one in pieces]:
            usual = np.average(expected[nodes], weights=shares[nodes] + TINY)
            variances[nodes] *= np.maximum(usual / expected[nodes], 1)
    return np.sqrt(np.maximum(variances, 0))


def _linear(covariates: csr_array, curvature: Floats) -> tuple[Floats, Floats, float]:
    total = curvature.sum()
    means = curvature @ covariates / total
    gram = (covariates.T @ diags_array(curvature) @ covariates).toarray()
    gram -= total * np.outer(means, means)
    sizes = np.sqrt(np.maximum(gram.diagonal(), TINY))
    units = np.outer(sizes, sizes)
    return means, np.linalg.pinv(gram / units, 1e-10, hermitian=True) / units, float(1 / total)
