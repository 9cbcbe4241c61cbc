"""The default covariances, which allow the errors to differ from one observation to the next.

Near its optimum a fit with an absolute penalty keeps its flat edges flat, and is free in
every other direction. So it behaves as an unpenalized fit in a space of `p_lambda`
dimensions, and the usual sandwich applies there.
"""

from __future__ import annotations

import numpy as np

from triogram._design import Estimate, Program
from triogram._inference.covariance import Sandwich
from triogram._inference.error_density import local_density
from triogram._solvers import LeastSquares, NormalEquations, SquaredLoss
from triogram._support.arrays import Floats

_FEWEST_RESIDUALS = 3
_MOST_FEATURES = 30
_SLACK = 1e-6
"""The stiffness of a folded edge, relative to the data: enough to settle loose vertices."""


def robust_covariance(program: Program, fit: Estimate, system: NormalEquations) -> Sandwich:
    """Return the sandwich of a quantile or a mean. With no residuals to go on it is NaN."""
    problem = program.problem
    weights, spread, pull = _mean(program, fit) if fit.q is None else _quantile(program, fit, fit.q)
    soft = slice(problem.n, problem.soft)
    weights[soft] = np.where(weights[soft] > 0, weights[soft], _SLACK / problem.norms[soft] ** 2)
    return Sandwich(program, LeastSquares(problem, system, weights), spread, pull=pull)


def _mean(program: Program, fit: Estimate) -> tuple[Floats, Floats, None]:
    problem, spare = program.problem, program.problem.n - fit.dimension
    lams = program.solver_lams(fit.loss, list(fit.lams))
    spread = problem.weights * np.abs(fit.resid)
    if fit.cov_type == "nonrobust":
        spread = np.sqrt(problem.weights * np.mean(problem.weights * fit.resid**2))
    spread *= np.sqrt(problem.n / spare) if spare > 0.5 else np.nan
    return SquaredLoss(fit.absolute).row_weights(problem, lams, fit.tight), spread, None


def _quantile(program: Program, fit: Estimate, q: float) -> tuple[Floats, Floats, Floats | None]:
    """Return the weights of the rows, and the spread and the bias of each observation's score."""
    n, observed = program.problem.n, program.problem.weights
    weights, is_free = np.where(fit.tight, np.inf, 0.0), ~fit.tight[:n]
    if is_free.sum() < _FEWEST_RESIDUALS:
        weights[:n] = observed
        return weights, np.full(n, np.nan), None
    density = local_density(fit.resid, is_free, _features(program, fit), q)
    weights[:n] = observed * density / density.mean()

    # The scores of interpolated points lie between τ - 1 and τ, and balance the others.
    scores, share = q - (fit.resid[is_free] < 0), 1 - is_free.mean()
    middle = np.clip(-scores.sum() / max(n - len(scores), 1), q - 1, q)
    variance = scores @ scores / n + share * (middle**2 + (q - middle) * (middle + 1 - q) / 3)
    # Projecting out p dimensions overstates what a shrunken fit costs the other terms.
    spread = observed * np.sqrt(variance * (1 - share)) / density.mean()
    # Overfitting moves a quantile in probability, by an amount that simulations put near
    # 4 (τ - ½) (p/n)^1.5. Where the density varies so does the distance, which tilts the slopes.
    unevenness = (1 - density / density.mean()) / density.mean()
    return weights, spread, observed * 4 * (q - 0.5) * share**1.5 * unevenness


def _features(program: Program, fit: Estimate) -> Floats:
    """Return what the spread of the errors may depend on: the fit, the sites, the covariates."""
    covariates = program.layout.covariates
    counts = np.bincount(covariates.indices, minlength=covariates.shape[1])
    fullest = np.argsort(-counts, kind="stable")[:_MOST_FEATURES]
    return np.column_stack(
        [fit.heights(program), *program.frame.sites, covariates[:, fullest].toarray()]
    )
