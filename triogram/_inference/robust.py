"""The default covariances, which allow the errors to differ from one observation to the next.

Near its optimum a fit with an absolute penalty keeps its flat edges flat, and is free in
every other direction. So it behaves as an unpenalized fit in a space of `p_lambda`
dimensions, and the usual sandwich applies there.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from triogram._design import Estimate, Program
from triogram._inference.covariance import Sandwich
from triogram._losses import Residuals
from triogram._solvers import LeastSquares, NormalEquations
from triogram._support.arrays import Floats

_MOST_FEATURES = 30
"""The model of the errors' scale is dense in its features, so it takes only the fullest columns."""
_SLACK = 1e-6
"""The stiffness of a folded edge, relative to the data: enough to settle loose vertices."""


def robust_covariance(program: Program, fit: Estimate, system: NormalEquations) -> Sandwich:
    """Return the sandwich of the fit's own scores. With no residuals to go on it is NaN."""
    problem, loss, observed = program.problem, fit.loss, program.problem.weights
    residuals = Residuals(
        fit.resid / program.scale,
        observed,
        fit.tight[: problem.n],
        fit.dimension,
        partial(_features, program, fit),
    )
    scores = loss.scores(residuals)
    spread = observed * scores.spread
    if fit.cov_type == "nonrobust":
        spread = np.sqrt(observed * np.mean(observed * scores.spread**2))

    # Dividing the objective by its mean curvature gives the rows weights of order one.
    typical = scores.curvature.mean()
    lams = np.multiply(program.solver_lams(loss, list(fit.lams)), loss.penalty_share)
    weights = problem.curvatures(observed * scores.curvature, list(lams), fit.tight) / typical
    soft = slice(problem.n, problem.soft)
    weights[soft] = np.where(weights[soft] > 0, weights[soft], _SLACK / problem.norms[soft] ** 2)

    in_users_units = program.scale / typical
    pull = None if scores.bias is None else in_users_units * observed * scores.bias
    bread = LeastSquares(problem, system, weights)
    return Sandwich(program, bread, in_users_units * spread, pull=pull)


def _features(program: Program, fit: Estimate) -> Floats:
    """Return what the spread of the errors may depend on: the fit, the sites, the covariates."""
    covariates = program.layout.covariates
    counts = np.bincount(covariates.indices, minlength=covariates.shape[1])
    fullest = np.argsort(-counts, kind="stable")[:_MOST_FEATURES]
    return np.column_stack(
        [
            fit.heights(program) - program.offset,
            *program.frame.sites,
            covariates[:, fullest].toarray(),
        ]
    )
