"""Tests by regression rank scores, and the intervals that invert them.

The scores b come from a fit without the tested columns. If Z is what those columns add to the
others, Z'b is nearly normal with the covariance A²Z'Z, where A² is the variance of one score. No
density of the errors is needed. A weighted fit is taken as the plain fit of the rows times their
weights. See Gutenbrunner, Jurečková, Koenker and Portnoy (1993), and Koenker (1994).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from triogram._design import Estimate, Program
from triogram._errors import InputError
from triogram._inference.sparsity import DENSITIES
from triogram._losses.error_density import normal_density
from triogram._solvers import Solver
from triogram._solvers.linear import MOST_COLUMNS
from triogram._solvers.parametric import RankScores, Stretch
from triogram._support.arrays import Floats
from triogram._support.blas import one_blas_thread

MOST_ROWS = 20_000
"""The work grows faster than the rows. At this size the intervals take a second for 10 columns,
and about a minute for 50."""
_SAME = 1e-9
"""Two standardised coefficients that are nearer than this are one value, on tied data."""
_LEAST_DENSITY = 1e-8
"""Where the fits at two neighbouring quantiles cross, a row keeps this density, so that every
coefficient stays determined."""
_OVER_ALL_QUANTILES: dict[str, tuple[Callable[[Floats], Floats], float]] = {
    "wilcoxon": (lambda t: t * (t - 1) / 2, 1 / 12),
    "normal": (lambda t: -normal_density(ndtri(t)), 1.0),
}
"""The integral of each score function, which is t - ½ or Φ⁻¹(t), and its variance."""
SCORES = ("tau", *_OVER_ALL_QUANTILES, "sign")


def require_ranks(program: Program) -> None:
    """Raise unless the model is linear, free and small enough for rank scores."""
    problem = program.problem
    if program.frame.smooths or len(problem.y) > problem.n:
        raise InputError(
            "Rank tests and intervals are for models with no smooth, constraint or lasso. Use the "
            "'robust' or 'bootstrap' standard errors."
        )
    if problem.n > MOST_ROWS or problem.X.shape[1] > MOST_COLUMNS:
        raise InputError(
            f"Rank tests and intervals are for up to {MOST_ROWS:,} rows and {MOST_COLUMNS} "
            f"coefficients, and this model has {problem.n:,} and {problem.X.shape[1]:,}. Use the "
            '"nid" standard errors.'
        )


@dataclass(frozen=True, eq=False)
class Ranks:
    """The rank scores of a linear quantile fit.

    Unless the errors are `iid`, Z is found by least squares with each row weighted by its density,
    as Koenker and Machado (1999) propose.
    """

    program: Program
    solver: Solver
    fit: Estimate
    iid: bool

    @property
    def _q(self) -> float:
        assert self.fit.loss.quantile is not None
        return self.fit.loss.quantile

    @cached_property
    def _X(self) -> Floats:
        problem = self.program.problem
        return np.asarray(problem.weights[:, None] * problem.X.toarray())

    def _scores_at(self, q: float) -> RankScores:
        return RankScores(self._X, self.program.problem.weights * self.program.problem.y, q)

    @cached_property
    def _densities(self) -> Floats:
        if self.iid:
            return np.ones(len(self._X))
        found = DENSITIES["nid"](self.program, self.solver, self.fit, self._q)
        return np.maximum(found, _LEAST_DENSITY)

    def bounds(self, alpha: float) -> Floats:
        """Return three values for the lower and the upper end of each coefficient's interval.

        The statistic moves in steps. So an end is given as the last step before it passes its
        critical value, an interpolated value, and the step at which it passes.
        """
        program, X, q = self.program, self._X, self._q
        shown = program.layout.param_rows[program.layout.is_shown]
        rows, units = (shown @ program.transform).toarray(), np.zeros(shown.shape[0])
        found, critical = (
            np.full((len(rows), 2, 3), np.nan),
            stdtrit(len(X) - X.shape[1], 1 - alpha / 2),
        )
        with one_blas_thread():
            scores, inverse = self._scores_at(q), np.linalg.inv(X.T * self._densities @ X)
            for j in np.flatnonzero(rows.any(axis=1)):
                units[j] = np.linalg.norm(rows[j])
                row = rows[j] / units[j]
                added = X @ (inverse @ row) / (row @ inverse @ row)
                deviation = np.sqrt(q * (1 - q) * added @ added)
                for end, sign in enumerate((-1, 1)):
                    path = scores.follow(-sign * deviation * row)
                    found[j, end] = sign * _crossing(path, sign * row, critical)
        return np.asarray(
            (program.scale * units)[:, None, None] * found + (shown @ program.base)[:, None, None]
        )

    def statistic(self, larger: Floats, df: int, score: str) -> float:
        """Return the χ² statistic, over `df`, for the columns that a larger model adds."""
        X, larger = self._X, self.program.problem.weights[:, None] * larger
        with one_blas_thread():
            scores, variance = self._scores(score)
            # Densities are of one quantile, so they have no part in the other scores.
            roots = np.sqrt(self._densities)[:, None] if score == "tau" else 1
            added = larger - X @ np.linalg.lstsq(roots * X, roots * larger)[0]
            directions = np.linalg.svd(added, full_matrices=False)[0][:, :df]
        return float(np.sum((scores @ directions) ** 2) / variance / df)

    def _scores(self, score: str) -> tuple[Floats, float]:
        """Return each row's score -∫φ(t) da(t), and the variance of one."""
        q = self._q if score == "tau" else 0.5
        start = self._scores_at(q)
        if score not in _OVER_ALL_QUANTILES:
            return start.scores - (1 - q), q * (1 - q)
        (integral, variance), scores = _OVER_ALL_QUANTILES[score], np.zeros(len(self._X))
        for sign in -1, 1:
            for stretch in start.follow(-sign * self._X.sum(axis=0)):
                ends = q + sign * np.minimum([stretch.start, stretch.stop], q)
                scores[stretch.basis] -= stretch.rates * np.diff(integral(ends))
        return scores, variance


def _crossing(path: Iterable[Stretch], row: Floats, critical: float) -> Floats:
    """Return the three values of an upper end. Along the path, t is the test's statistic."""
    inner = outer = -np.inf
    entered = left = 0.0  # the statistic just before and just after `outer`
    for stretch in path:
        value = float(row @ stretch.coefficients)
        if value > outer + _SAME:
            if left > critical:
                break
            inner, outer, entered = outer if np.isfinite(outer) else value, value, stretch.start
        left = stretch.stop
    if left <= critical:
        return np.full(3, np.inf)
    share = (critical - entered) / (left - entered)
    return np.array([inner, inner + share * (outer - inner), outer])
