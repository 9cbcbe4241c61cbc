"""The default covariances, which allow the errors to differ from one observation to the next.

Near its optimum a fit with an absolute penalty keeps its flat edges flat, and is free in
every other direction. So it behaves as an unpenalized fit in a space of `p_lambda`
dimensions, and the usual sandwich applies there.
"""

from __future__ import annotations

import numpy as np

from triogram._design import Estimate, Program
from triogram._inference.covariance import Sandwich
from triogram._inference.sparsity import local_density
from triogram._solvers import LeastSquares, NormalEquations, SquaredLoss
from triogram._support.arrays import Floats

_FEWEST_RESIDUALS = 3
_MOST_FEATURES = 30
_SLACK = 1e-6
"""The stiffness of a folded edge, relative to the data: enough to settle loose vertices."""


def robust_covariance(program: Program, fit: Estimate, system: NormalEquations) -> Sandwich:
    """Return the sandwich of a quantile or a mean. With no residuals to go on it is NaN."""
    problem, n = program.problem, program.problem.n
    weights, spare = problem.weights, n - fit.dimension
    if fit.q is None:
        lams = program.solver_lams(fit.loss, list(fit.lams))
        rows = SquaredLoss(fit.absolute).row_weights(problem, lams, fit.tight)
        spread = weights * fit.resid
        if fit.cov_type == "nonrobust":
            spread = np.sqrt(weights * np.mean(weights * fit.resid**2))
        spread = np.abs(spread) * (np.sqrt(n / spare) if spare > 0.5 else np.nan)
    else:
        rows = np.where(fit.tight, np.inf, 0.0)
        rows[:n], spread = weights, np.full(n, np.nan)
        if spare >= _FEWEST_RESIDUALS:
            density, count = local_density(fit.resid, ~fit.tight[:n], _features(program, fit), fit.q)
            rows[:n] = weights * density / density.mean()
            # The density is itself an estimate: widen the intervals as Student's t would.
            widening = 1 + WIDEN / count
            spread = weights * np.sqrt(fit.q * (1 - fit.q) * (spare / n) ** POWER) * widening / density.mean()
    soft = slice(n, problem.soft)
    rows[soft] = np.where(rows[soft] > 0, rows[soft], _SLACK / problem.norms[soft] ** 2)
    return Sandwich(program, LeastSquares(problem, system, rows), spread)


def _features(program: Program, fit: Estimate) -> Floats:
    """Return what the spread of the errors may depend on: the fit, the sites, the covariates."""
    covariates = program.layout.covariates
    counts = np.bincount(covariates.indices, minlength=covariates.shape[1])
    fullest = np.argsort(-counts, kind="stable")[:_MOST_FEATURES]
    return np.column_stack([fit.heights(program), *program.frame.sites, covariates[:, fullest].toarray()])
WIDEN=2.4
POWER=1.0
