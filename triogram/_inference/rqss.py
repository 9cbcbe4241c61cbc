"""The covariance and the F statistics of R's `summary.rqss`."""

from __future__ import annotations

import numpy as np
from scipy.special import fdtrc, ndtri

from triogram._design import Estimate, Program
from triogram._inference.covariance import Sandwich
from triogram._inference.error_density import hall_sheather, normal_density
from triogram._solvers import LeastSquares, NormalEquations
from triogram._support.arrays import Floats

_NEGLIGIBLE = 1e-5
_MOST_STEPS = 200


def rqss_covariance(program: Program, fit: Estimate, system: NormalEquations) -> Sandwich:
    """Return τ(1-τ) D⁻¹X'X D⁻¹, in which the rows of λH count as observations of density one."""
    assert fit.q is not None
    problem, root = program.problem, np.sqrt(fit.q * (1 - fit.q))
    plain = _weights(program, fit, 1.0)
    bread = LeastSquares(problem, system, _weights(program, fit, _density(fit.resid, fit.q)))
    stiffness = np.sqrt(plain[problem.n : problem.soft])
    echo = root / np.where(stiffness > 0, stiffness, np.inf)
    return Sandwich(program, bread, root * program.frame.weights, echo, tolerance=1e-7)


def f_test(
    program: Program, fit: Estimate, system: NormalEquations, j: int
) -> tuple[int, float, float]:
    """Return R's EDF, F and p-value for smooth j.

    R counts the rows of λHβ above 1e-5. We lower that bar when the response is in small units.
    """
    block = program.blocks[j]
    rows = fit.lams[j] * block.unit * (block.on_values(block.roughness) @ fit.values[j])
    is_folded = ~fit.tight[program.problem.penalty_rows[j]]
    edf = int(np.sum(is_folded & (np.abs(rows) > _NEGLIGIBLE * min(100 * program.scale, 1))))
    if edf == 0:
        return 0, np.nan, np.nan
    statistic = _wald_statistic(program, fit, system, j) / edf
    return edf, statistic, float(fdtrc(edf, program.problem.n - fit.dimension, statistic))


def _wald_statistic(program: Program, fit: Estimate, system: NormalEquations, j: int) -> float:
    """Return b'V⁻¹b for the coefficients b of smooth j, without forming their block V.

    That is the least value of θ'Pθ over the other coefficients, where P = D(X'X)⁻¹D is the
    inverse of the whole covariance. Conjugate gradients find it, with the covariance of
    the others as preconditioner; for one smooth they end after a step per linear column.
    """
    assert fit.q is not None
    problem = program.problem
    block = program.blocks[j]
    columns = program.layout.smooths[j]
    plain = _weights(program, fit, 1.0)
    dense = _weights(program, fit, _density(fit.resid, fit.q))
    meat = LeastSquares(problem, NormalEquations(problem.X, problem.n), plain)
    bread = LeastSquares(problem, system, dense)
    own = program.transform[columns]
    others = np.ones(own.shape[1], bool)
    others[own.indices] = False

    def times(weights: Floats, vector: Floats) -> Floats:
        return system.transposed(np.nan_to_num(weights, posinf=0) * system.times(vector))

    def precision(vector: Floats) -> Floats:
        return times(dense, meat.solve(times(dense, vector), 1e-6))

    def precondition(vector: Floats) -> Floats:
        return bread.solve(times(plain, bread.solve(vector * others, 1e-3)), 1e-3) * others

    values = fit.values[j] - fit.values[j][program.layout.pins[j][0]]
    theta = own.T @ (values if block.lift is None else block.lift @ values)
    gradient = precision(theta)
    direction, previous = np.zeros(len(theta)), np.inf
    for _ in range(min(int(others.sum()) + 1, _MOST_STEPS)):
        guess = precondition(gradient)
        if (size := float(gradient @ guess)) <= 1e-9 * abs(theta @ gradient):
            break
        direction, previous = direction * (size / previous) - guess, size
        change = precision(direction)
        step = -(gradient @ direction) / (direction @ change)
        theta, gradient = theta + step * direction, gradient + step * change
    return float(theta @ gradient / (fit.q * (1 - fit.q)))


def _density(resid: Floats, q: float) -> Floats:
    """Return Powell's kernel estimate of the density at each observation."""
    half = hall_sheather(len(resid), q)
    while not half <= q <= 1 - half:
        half /= 2
    low, high = np.quantile(resid, [0.25, 0.75])
    spread = max(_NEGLIGIBLE, min(resid.std(ddof=len(resid) > 1), (high - low) / 1.34))
    width = (ndtri(q + half) - ndtri(q - half)) * spread
    return np.asarray(normal_density(resid / width) / width)


def _weights(program: Program, fit: Estimate, density: Floats | float) -> Floats:
    problem = program.problem
    stiffness = (program.all_lams(list(fit.lams)) * program.units) ** 2
    weights = np.full(len(problem.y), np.inf)
    weights[: problem.soft] = problem.per_row(density * program.frame.weights**2, list(stiffness))
    weights[problem.soft : problem.soft + problem.inequalities] = 0
    return weights
