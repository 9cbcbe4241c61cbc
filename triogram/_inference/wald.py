"""The covariance of coefficients across quantiles, and the Wald statistic."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtrc, fdtrc

from triogram._design import Estimate, Program
from triogram._errors import InputError
from triogram._inference.covariance import Covariance, Replicates, Sandwich
from triogram._solvers import LOOSE, Solver
from triogram._support.arrays import Floats

_SINGULAR = 1e-10
"""A correlation matrix with an eigenvalue below this is singular but for rounding."""


class UntestableError(InputError):
    """The covariance of some estimates is unknown or singular."""


def score_correlations(fits: Sequence[tuple[Program, Solver, Estimate]]) -> Floats:
    """Return the correlations of one observation's scores at the quantiles of these fits.

    In a linear fit the scores are signs, whose correlations are those of a Brownian bridge. A
    smooth passes through many rows, whose scores lie between τ - 1 and τ and are more alike from
    one quantile to the next. So for a model with a smooth the correlations are computed from the
    solver's multipliers, which costs one solve for each quantile.
    """
    if not fits[0][0].frame.smooths:
        qs = np.array([fit.loss.quantile for _, _, fit in fits])
        deviations = np.sqrt(qs * (1 - qs))
        bridge = np.minimum.outer(qs, qs) - np.outer(qs, qs)
        return np.asarray(bridge / np.outer(deviations, deviations))

    def scores(program: Program, solver: Solver, fit: Estimate) -> Floats:
        lams = program.solver_lams(fit.loss, list(fit.lams))
        duals = solver.solve(fit.loss, lams, LOOSE, final=False).duals
        return duals[: program.problem.n] / program.problem.weights

    return np.asarray(np.corrcoef([scores(*fit) for fit in fits]))


def across_quantiles(
    covariances: Sequence[Covariance], correlations: Callable[[], Floats], rows: csr_array
) -> Floats:
    """Return the joint covariance of some combinations at several quantiles, quantile by quantile.

    Each row of a covariance's root is one source of error, and is the same source at every
    quantile: a replicate, a cluster, or an observation. The rows of replicates and clusters hold
    observed values, so their products give the covariance directly. The row of an observation holds
    only the standard deviation of its score, so those products are multiplied by `correlations`.
    """
    first = covariances[0]
    if not isinstance(first, Sandwich | Replicates):
        raise InputError(
            "These fits have no covariance between quantiles, so their slopes cannot be compared. "
            "Fit the model with quantreg, or test nested models at one quantile."
        )
    n = first.program.problem.n if isinstance(first, Sandwich) and first.clusters is None else 0
    roots = [covariance.root(rows) for covariance in covariances]
    if len({len(root) for root in roots}) > 1:  # some have a bias or a random effect, and some not
        depth = max(map(len, roots))
        roots = [np.pad(root, ((0, depth - len(root)), (0, 0))) for root in roots]
    of_rows, shared = np.split(np.hstack(roots), [n])
    covariance = shared.T @ shared
    if n:
        covariance += np.kron(correlations(), np.ones((rows.shape[0],) * 2)) * (of_rows.T @ of_rows)
    return np.asarray(covariance)


def f_pvalue(statistic: float, df: int, df_resid: float) -> float:
    """Return the p-value of an F statistic. With infinite `df_resid` it is that of χ²."""
    return float(
        chdtrc(df, df * statistic) if np.isinf(df_resid) else fdtrc(df, df_resid, statistic)
    )


def f_statistic(values: Floats, covariance: Floats) -> float:
    """Return Wald's χ² for the hypothesis that all the values are zero, divided by their number."""
    errors = np.sqrt(np.diag(covariance).clip(0))
    if not (errors > 0).all():
        raise UntestableError(
            "The standard errors that the test needs are NaN or zero: the fit leaves too few "
            "residuals, or too many are tied. Try the bootstrap, or a smaller model."
        )
    variances, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    if variances[0] < _SINGULAR:
        raise UntestableError(
            f"The covariance of the {len(values)} quantities under test is singular. Test fewer "
            "at once, as anova does with joint=False, or use more bootstrap replicates or more "
            "clusters."
        )
    return float(np.mean((axes.T @ (values / errors)) ** 2 / variances))
