"""The variance of the centre at a new row, as a sum over the terms.

The exact variance would need the factorization at every prediction, and a fit in tiles has none.
So each term keeps a square root R of its covariance, and adds ‖bR‖² at a row b of its basis.

For any basis, R may be the root of the whole posterior covariance. But a local basis, such as a
mesh's, is too large for that, and its exact variance is too small at a site, where the mesh knows
nothing of what the surface does nearby. So its R is a single column, with a standard deviation for
each node, which the basis interpolates. Those are scaled so that, among the observations, the terms
add up to about the variances of the leave-one-out predictions.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from triogram._design import Program
from triogram._gam.engine.design import LeftOut, PredictorDesign
from triogram._gam.engine.newton import ROUNDING, PosteriorMode
from triogram._support.arrays import TINY, Floats, Ints, row_chunks, runs


@dataclass(frozen=True, eq=False)
class CentreVariance:
    """The root of each term's covariance, and the covariance of the linear terms by themselves.

    A local term's root is a vector. Any other's is a matrix, whose last row centres the basis.
    """

    roots: list[Floats]
    means: Floats  # of the linear columns
    covariance: Floats
    of_mean: float  # the variance at those means
    unscaled: list[float]  # the mean variance of each term's values, before they are scaled

    @staticmethod
    def of(
        program: Program,
        design: PredictorDesign,
        mode: PosteriorMode,
        left_out: LeftOut,
        kept: Ints,
    ) -> CentreVariance:
        """Find the variance of a centre that was fitted to the `kept` rows."""
        covariates, curvature = program.layout.covariates[kept], mode.curvature[: len(kept)]
        bases = [block.basis[kept] for block in program.blocks if not block.is_nugget]
        roots = []
        for j, basis in enumerate(bases):
            root_of = _at_nodes if program.terms[j].space.is_local else _whole
            roots.append(root_of(program, design, mode, j, basis))
        unscaled = [float(np.sum(root**2) / len(root)) for root in roots]
        plain = CentreVariance(roots, *_of_linear(covariates, curvature), unscaled)
        total = sum(map(plain.of_term, range(len(bases)), bases), plain.of_linear(covariates))
        # Terms that can stand in for each other are less uncertain together than apart.
        together, scaled = min(float(np.median(left_out.variances / total)), 1), []
        for basis, root in zip(bases, roots, strict=True):
            if root.ndim == 2:
                scaled.append(root * np.sqrt(together))
                continue
            shares = diags_array(1 / np.maximum(abs(basis).sum(axis=1), TINY)) @ abs(basis)
            seen = np.minimum(shares.sum(axis=0), 1)
            # Nodes between the sites carry the variance that is there. So the more of them a term
            # has, the nearer a site's node can come to its own variance, which is 1 - h of this.
            # They do not, though, as far as they have themselves been scaled to the sites.
            between = (1 - seen.mean()) * together
            wanted = left_out.variances * (1 - between * mode.observed.leverages)
            ratios = (wanted @ shares + TINY) / (total @ shares + TINY)
            scaled.append(root * np.sqrt(ratios**seen * together ** (1 - seen)))
        return replace(plain, roots=scaled)

    def of_term(self, j: int, basis: csr_array) -> Floats:
        """Return the share of term j in the variance at each row of its basis."""
        if (root := self.roots[j]).ndim == 1:
            return np.asarray((basis @ root) ** 2)
        variances = np.empty(basis.shape[0])
        for part in row_chunks(len(variances), len(root)):
            variances[part] = np.sum((basis[part].toarray() @ root[:-1] + root[-1]) ** 2, axis=1)
        return variances

    def of_linear(self, covariates: csr_array) -> Floats:
        """Return the share of the linear terms, the constant included."""
        variances = np.full(covariates.shape[0], self.of_mean)
        for part in row_chunks(len(variances), len(self.means)):
            centred = covariates[part].toarray() - self.means
            variances[part] += np.einsum("ij,ij->i", centred @ self.covariance, centred)
        return variances


def _whole(
    program: Program, design: PredictorDesign, mode: PosteriorMode, j: int, basis: csr_array
) -> Floats:
    """Return a root of the posterior covariance of term j, and under it the row that centres it."""
    picks, curvature = design.transform[program.layout.columns[j]], mode.curvature[: basis.shape[0]]
    solved = (picks @ mode.hessian.solve(picks[at].T.toarray()) for at in row_chunks(*picks.shape))
    variances, axes = np.linalg.eigh(np.hstack(list(solved)))
    root = axes * np.sqrt(np.maximum(variances, 0))
    return np.vstack([root, -curvature @ basis / curvature.sum() @ root])


def _at_nodes(
    program: Program, design: PredictorDesign, mode: PosteriorMode, j: int, basis: csr_array
) -> Floats:
    """Return the standard deviation of each value of term j, less the term's mean."""
    block, picks = program.blocks[j], design.transform[program.layout.columns[j]]
    shares = basis.mean(axis=0)  # of the observations, so that the copies of a row count once
    variances = mode.centred_variances(picks, shares @ picks * block.is_a_height)
    if block.is_pulled:
        # A node of a coarse mesh stands for the mean of much ground, which varies less than a point
        # does. So it is given at least the prior variance that the nodes have at the observations.
        by_part, pieces = design.prior.variances(j, mode.lams), program.terms[j].space.pieces()
        prior = np.concatenate(by_part)
        for nodes in runs(map(len, by_part)) if block.parts else [p.columns for p in pieces]:
            usual = np.average(prior[nodes], weights=shares[nodes] + TINY)
            variances[nodes] *= np.maximum(usual / prior[nodes], 1)
    return np.sqrt(np.maximum(variances, 0))


def _of_linear(covariates: csr_array, curvature: Floats) -> tuple[Floats, Floats, float]:
    """Return the means, the covariance and the variance of the mean in a weighted regression."""
    total = curvature.sum()
    means = curvature @ covariates / total
    gram = (covariates.T @ diags_array(curvature) @ covariates).toarray()
    gram -= total * np.outer(means, means)
    sizes = np.sqrt(np.maximum(gram.diagonal(), TINY))
    units = np.outer(sizes, sizes)
    return means, np.linalg.pinv(gram / units, ROUNDING, hermitian=True) / units, float(1 / total)
