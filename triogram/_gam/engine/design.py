"""A linear predictor before it is fitted, and the errors of a fit at rows that it leaves out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from triogram._design import Program
from triogram._gam.engine.newton import ROUNDING, ModelRows, PosteriorMode
from triogram._gam.engine.observations import Observations
from triogram._gam.engine.prior import Prior
from triogram._losses.smooth import SMALLEST_NOISE
from triogram._support.arrays import Floats, Ints, Mask

_FOLDS = 5
"""The sites of a changing surface are left out in this many folds. Each fit lacks a fifth of them,
which adds little to the errors. The sites are numbered across the map, so a fold's are far apart.
"""


class LeftOut(NamedTuple):
    """What a fit would have made of each observation without it, or without its whole site."""

    errors: Floats
    variances: Floats  # of the fit at the observation
    noise: float  # the variance that no fit could remove: the row's own, and its site's


@dataclass(frozen=True, eq=False)
class PredictorDesign:
    """The rows of a linear predictor, and the prior that its penalties are.

    `transform` takes the solver's coefficients to those that are reported and saved, and `unit` is
    one of the solver's units. If the prior has a nugget, `sites` has each observation's.
    """

    rows: ModelRows
    prior: Prior
    transform: csr_array
    unit: float = 1.0
    sites: Ints | None = None

    @staticmethod
    def of(program: Program, observations: Observations, unit: float = 1.0) -> PredictorDesign:
        """Return the design of a program's terms. It reports the layout's full vector."""
        problem, X = program.problem, program.problem.X
        kept = np.append(observations.rows, np.arange(problem.n, problem.soft))
        if not np.array_equal(kept, np.arange(X.shape[0])):  # a large matrix is not copied idly
            X = X[kept]
        sizes = [penalty.size for penalty in problem.penalties]
        rows = ModelRows(X, len(observations.rows), sizes, problem.places)
        prior = Prior(program.blocks, rows)
        return PredictorDesign(rows, prior, unit * program.transform, unit, observations.sites)

    def release(self) -> None:
        """Give back the memory of the factorizations."""
        self.rows.release()
        self.prior.release()

    def left_out(self, mode: PosteriorMode) -> LeftOut:
        """Return the errors of prediction at new places, by one Newton step from a fit.

        To leave out a site is to leave out the row of the prior that holds its effect near zero.
        The site then has a level of its own, and tells nothing about any other. But if the surface
        changes, its rows still tell of each other's times, so they must really be left out.
        """
        by_row, sites, k = mode.observed, self.sites, self.prior.nugget
        if sites is None or k is None:
            return LeftOut(by_row.left_out, by_row.variances, by_row.noise)
        n, precision, of_prior = self.rows.n, mode.lams[k], self.rows.of_penalty(k)
        spare = np.maximum(1 - mode.leverages[of_prior], ROUNDING)
        curvature = np.bincount(sites, mode.curvature[:n])
        # A site cannot be left out if a linear term has a level for it alone.
        is_needed = (spare * (1 + precision / curvature) < np.sqrt(ROUNDING))[sites]
        if self.prior.has_a_product:
            errors, variances = _by_folds(mode, sites % _FOLDS, is_needed)
            variances -= 1 / precision
        else:
            variances = np.maximum((1 / spare - 1) / precision - 1 / curvature, 0)[sites]
            # The site's own slope is used, and not its effect. The two agree only at the exact
            # mode, and a site of little curvature would magnify their difference a thousandfold.
            slopes = np.bincount(sites, mode.slope[:n])[sites]
            errors = by_row.residuals + slopes * (variances + 1 / precision)
        return LeftOut(
            np.where(is_needed, by_row.left_out, errors),
            np.where(is_needed, 0, np.maximum(variances, 0)),
            by_row.noise + (0 if is_needed.all() else 1 / precision),
        )


def _by_folds(mode: PosteriorMode, folds: Ints, is_needed: Mask) -> tuple[Floats, Floats]:
    """Return each row's error and the variance of the fit, one Newton step without its fold."""
    system, n = mode.rows.system, mode.rows.n
    errors, variances = mode.residuals[:n].copy(), np.zeros(n)
    for fold in np.unique(folds):
        out = np.flatnonzero((folds == fold) & ~is_needed)
        curvature, pulls = mode.curvature.copy(), np.zeros(len(mode.slope))
        # A trace of the curvature keeps a level that only this fold has from being undetermined.
        curvature[out], pulls[out] = SMALLEST_NOISE * curvature[out], mode.slope[out]
        system.factor(curvature)
        errors[out] += system.times(system.solve(system.transposed(pulls)))[out]
        variances[out] = system.row_variances()[out]
    return errors, variances
