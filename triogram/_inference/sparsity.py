"""The standard errors of R's `summary.rq`, for a quantile fit with no smooth.

Each is the sandwich τ(1 - τ) H⁻¹JH⁻¹, where J = X'X and H = X'FX. They differ in how they
estimate F, the density of each error at the quantile. A weighted fit is taken as the plain fit
of the rows times their weights. See Koenker (2005), Quantile Regression, section 3.4.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from triogram._design import Estimate, Program
from triogram._errors import ConvergenceWarning, InferenceWarning, InputError, warn
from triogram._inference.covariance import Sandwich
from triogram._losses import CheckLoss
from triogram._losses.error_density import hall_sheather, normal_density
from triogram._solvers import CERTIFIED, LeastSquares, Solver
from triogram._solvers.simplex import optimal_vertex
from triogram._support.arrays import Floats

_APART = 1e-8
"""Two standardised fits that are nearer than this at a row pass through the same point."""
_IQR_OF_NORMAL = 1.34
"""The interquartile range of a standard normal distribution, rounded as in Silverman's rule."""
_FULL_RANK = 0.01
"""The leverages add up to the rank, which is taken as full if they come this near to it."""


def require_no_smooth(program: Program, cov_type: str) -> None:
    """Raise if one of these standard errors is asked of a model with a smooth."""
    if cov_type in DENSITIES and program.frame.smooths:
        raise InputError(
            f"The {cov_type!r} standard errors are for models with no smooth, and this one has "
            f"{program.frame.smooths[0].name}. Use 'robust' or 'bootstrap'."
        )


def kind_of_errors(fit: Estimate) -> str:
    """Return the kind of a fit's standard errors. Rank intervals have none of their own."""
    return "nid" if fit.cov_type == "rank" else fit.cov_type


def sparsity_covariance(program: Program, solver: Solver, fit: Estimate) -> Sandwich:
    """Return the sandwich of the fit's `cov_type`. It is NaN, with a warning, if H is singular."""
    problem, q, kind = program.problem, fit.loss.quantile, kind_of_errors(fit)
    assert q is not None

    def bread_of(on_data: Floats) -> LeastSquares:
        on_other_rows = np.zeros(len(problem.y) - problem.n)
        return LeastSquares(problem, solver.system(), np.append(on_data, on_other_rows))

    curvature = problem.weights**2 * DENSITIES[kind](program, solver, fit, q)
    if (typical := curvature.mean()) > 0:
        bread = bread_of(curvature / typical)
        if abs(bread.trace() - problem.X.shape[1]) < _FULL_RANK:
            spread = math.sqrt(q * (1 - q)) * problem.weights
            return Sandwich(program, bread, spread * program.scale / typical)
    warn(
        f"At τ = {q:g} the {kind!r} standard errors are NaN, because there are too few "
        "rows, or too many tied ones, to estimate the density of the errors. Try the bootstrap, "
        "with cov_type='bootstrap' or in rq with se='boot'. In a tail, use 'rank' intervals.",
        InferenceWarning,
    )
    return Sandwich(program, bread_of(problem.weights), np.full(problem.n, np.nan))


def _from_neighbours(program: Program, solver: Solver, fit: Estimate, q: float) -> Floats:
    """Return Hendricks and Koenker's density: 2h over the rise of the fit from τ - h to τ + h.

    Where those two fits meet or cross, the density is taken as zero.
    """
    problem, h = program.problem, _bandwidth(program.problem.n, q)
    lams, exact = program.solver_lams(fit.loss, []), solver.at_vertices()
    low, high = (exact.solve(CheckLoss(level), lams) for level in (q - h, q + h))
    if max(low.gap, high.gap) > CERTIFIED:
        warn(
            "The 'nid' standard errors come from fits at two neighbouring quantiles, and those "
            "are not certified as optimal. Compare them with the 'ker' standard errors, which "
            "need no further fit.",
            ConvergenceWarning,
        )
    rise = (low.residuals - high.residuals)[: problem.n]
    is_apart = (rise > _APART) & ~(low.tight & high.tight)[: problem.n]
    return np.divide(2 * h, problem.weights * rise, out=np.zeros(problem.n), where=is_apart)


def _from_kernel(program: Program, solver: Solver, fit: Estimate, q: float) -> Floats:
    """Return Powell's estimate: a normal kernel at each residual."""
    residuals, h = _weighted_residuals(program, fit), _bandwidth(program.problem.n, q)
    lower, upper = np.quantile(residuals, [0.25, 0.75])
    if upper == lower:
        return np.zeros(len(residuals))
    spread = min(residuals.std(ddof=1), (upper - lower) / _IQR_OF_NORMAL)
    width = (ndtri(q + h) - ndtri(q - h)) * spread
    return np.asarray(normal_density(residuals / width) / width)


def _from_spacings(program: Program, solver: Solver, fit: Estimate, q: float) -> Floats:
    """Return one density for all rows, from the spacing of the residuals nearest to zero.

    The density is the reciprocal of the slope of a median regression of those residuals on their
    ranks over n - p. Residuals that are exactly zero are left out.
    """
    residuals = _weighted_residuals(program, fit)
    n, p = len(residuals), program.problem.X.shape[1]
    count = max(p + 1, math.ceil(n * hall_sheather(n, q))) + 1
    zeros = np.count_nonzero(residuals == 0)
    if zeros + count > n:
        return np.zeros(n)
    ranks = np.arange(zeros, zeros + count)
    smallest = np.sort(residuals[np.argsort(np.abs(residuals), kind="stable")[ranks]])
    line = np.column_stack([np.ones(count), (ranks + 1) / (n - p)])
    sparsity = optimal_vertex(line, smallest, np.ones(count), 0.5).coefficients[1]
    return np.full(n, 1 / sparsity if sparsity > _APART else 0.0)


def _weighted_residuals(program: Program, fit: Estimate) -> Floats:
    return program.problem.weights * fit.resid / program.scale


def _bandwidth(n: int, q: float) -> float:
    """Return the Hall–Sheather bandwidth h, halved until τ - h and τ + h lie between 0 and 1."""
    h = hall_sheather(n, q)
    while h >= min(q, 1 - q):
        h /= 2
    return h


DENSITIES: dict[str, Callable[[Program, Solver, Estimate, float], Floats]] = {
    "nid": _from_neighbours,
    "iid": _from_spacings,
    "ker": _from_kernel,
}
"""The density of each weighted, standardised error, by R's name for the method."""
