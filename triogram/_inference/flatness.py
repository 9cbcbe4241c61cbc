"""A score test that a smooth is more than a plane, a line or a constant.

The model is fitted with the smooth held flat. Under that hypothesis the signs of the residuals are
independent coin tosses whatever the errors are, so the test needs neither a density nor a λ for the
smooth. The statistic adds up the squared correlations of those signs with a set of waves, which the
term supplies as its `probes`. For most smooths these are oscillating functions of the coordinates,
and the longest waves count most.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc

from triogram._design import Estimate, Program
from triogram._inference.clusters import membership
from triogram._inference.robust import bread_of, scores_of
from triogram._solvers import Solver
from triogram._support.arrays import Floats

_FLAT = 1e30
"""A λ that holds an absolute penalty at zero. The solver climbs only as far as it needs to."""
_STIFF = 1e6
"""A squared penalty never reaches zero, but is negligible at this multiple of the top of its range
of λ."""
_SOLVED, NOTHING_LEFT = 1e-6, 1e-4
"""The first is the tolerance of the solve that projects the null model out of the waves. If what
remains of them is smaller than the second, there is nothing to test."""


def score_test(
    program: Program, solver: Solver, fit: Estimate, j: int
) -> tuple[float, float, float]:
    """Return a statistic, its χ² degrees of freedom and the p-value, for smooth j."""
    problem, loss, n = program.problem, fit.loss, program.problem.n
    waves = program.terms[j].space.probes(program.frame.inputs[j])
    if waves is None or program.blocks[j].fixed is not None:
        return np.nan, np.nan, np.nan
    lams = fit.lams.tolist()
    for k in program.penalties_of(j):
        penalty = program.penalties[k]
        stiff = _STIFF * penalty.lam_range[1] / program.lam_factors(loss)[k]
        lams[k] = _FLAT if penalty.norm.has_kink else stiff
    scaled = program.solver_lams(loss, lams)
    solution = solver.solve(loss, scaled, final=False)
    null = Estimate.of(program, loss, lams, solution, solver.dimension(loss, scaled, solution))
    bread = bread_of(program, solver, null, scores_of(program, null).curvature)

    # Keep only what the null model could not have fitted.
    data = problem.X[:n]
    weights = bread.data_weights[:, None]
    waves -= data @ bread.solve(data.T @ (weights * waves), _SOLVED)
    scores = solution.duals[:n]
    spread, excess = loss.null_scores(scores, problem.weights, n - null.dimension)
    if n - null.dimension < 1 or np.abs(waves).max() < NOTHING_LEFT:
        return 0.0, 0.0, 1.0
    value = float(np.sum((scores @ waves) ** 2))
    if fit.clusters is None:
        return quadratic_form(value, spread[:, None] * waves, excess)
    # Only the sign of each cluster's total is taken to be random: a fair sign has an excess of -2.
    return quadratic_form(value, membership(fit.clusters) @ (scores[:, None] * waves), -2.0)


def quadratic_form(value: float, root: Floats, excess: float) -> tuple[float, float, float]:
    """Return a χ² statistic, its degrees of freedom and its p-value, for `value` = |root'e|².

    The entries of the random vector e have the excess kurtosis `excess`, and its length is fixed.
    The χ² distribution is shifted and scaled to match the moments of the quadratic form.
    """
    eigenvalues = np.linalg.eigvalsh(root.T @ root)
    mean, second, third = (np.sum(eigenvalues**power) for power in (1, 2, 3))
    n = len(root)
    variance = 2 * (second - mean**2 / n) + excess * n * np.var(np.sum(root**2, axis=1))
    if not variance > 0:
        return 0.0, 0.0, 1.0
    df = second**3 / third**2
    statistic = max(df + (value - mean) * np.sqrt(2 * df / variance), 0)
    return float(statistic), float(df), float(chdtrc(df, statistic))
