"""Weighted least squares on a problem's rows, where a weight may be zero or infinite."""

from __future__ import annotations

import numpy as np

from triogram._solvers.normal import NormalEquations
from triogram._solvers.problem import Problem
from triogram._support.arrays import Floats

_STIFFEST = 1e10
_MOST_STEPS = 30
_LOG_STEP = 0.01


class LeastSquares:
    """The matrix D = X'WX, in which rows of infinite weight are constraints.

    We factor with the weights capped, which keeps the data from being rounded away, and
    recover the exact answer by iterative refinement.
    """

    def __init__(self, problem: Problem, system: NormalEquations, weights: Floats) -> None:
        self._problem, self._system = problem, system
        self.data_weights = weights[: problem.n]
        cap = _STIFFEST * self.data_weights.mean() / problem.norms**2
        with np.errstate(divide="ignore", over="ignore"):
            self._capped = 1 / (1 / weights + 1 / cap)
        self._carried = self._capped / cap

    def fit(self) -> tuple[Floats, Floats, int]:
        """Return the coefficients that fit y, the weighted residuals, and the steps taken."""
        rhs = np.zeros((self._problem.X.shape[1], 1))
        coefficients, weighted, steps = self._refine(self._problem.y[:, None], rhs, 1e-12)
        return coefficients[:, 0], weighted[:, 0], steps

    def solve(self, rhs: Floats, tolerance: float = 1e-7) -> Floats:
        """Return D⁻¹ times a vector, or each column of a matrix."""
        return self.solve_weighted(rhs, tolerance)[0]

    def solve_weighted(self, rhs: Floats, tolerance: float = 1e-7) -> tuple[Floats, Floats]:
        """Return β = D⁻¹ rhs, and WXβ, which is finite on the constraints too."""
        solution, weighted, _ = self._refine(0.0, rhs.reshape(len(rhs), -1), tolerance)
        return solution.reshape(rhs.shape), -weighted.reshape(-1, *rhs.shape[1:])

    def trace(self) -> float:
        """Return the trace of the hat matrix of the observations.

        It is the derivative of log det D in the logarithm of their weights, so two
        factorizations give it, to about five digits, and no inverse is needed.
        """
        logs = []
        for step in -_LOG_STEP, _LOG_STEP:
            weights = self._capped.copy()
            weights[: self._problem.n] *= np.exp(step)
            self._system.factor(weights)
            logs.append(self._system.log_determinant())
        return (logs[1] - logs[0]) / (2 * _LOG_STEP)

    def _refine(
        self, y: Floats | float, rhs: Floats, tolerance: float
    ) -> tuple[Floats, Floats, int]:
        system = self._system
        capped = self._capped[:, None]
        carried = self._carried[:, None]
        if system.weights is not self._capped:
            system.factor(self._capped)
        solution, weighted = np.zeros(rhs.shape), capped * y
        residuals, previous = y, np.inf
        for steps in range(1, _MOST_STEPS + 1):  # noqa: B007
            change = system.solve(rhs + system.transposed(weighted) if np.ndim(residuals) else rhs)
            solution += change
            moved = system.times(change)
            residuals, weighted = residuals - moved, weighted - capped * moved
            size = np.max(np.abs(change).max(axis=0) / (np.abs(solution).max(axis=0) + 1e-300))
            if size <= tolerance or size >= previous:
                break
            previous, weighted = size, capped * residuals + carried * weighted
        return solution, weighted, steps
