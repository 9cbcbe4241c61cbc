"""The squared loss, which a mean minimises."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from triogram._losses.base import ResidualLoss
from triogram._solvers import Job
from triogram._solvers.methods import Attempts, squares_attempts
from triogram._support.arrays import Floats


@dataclass(frozen=True)
class SquaredLoss(ResidualLoss):
    """ℓ(r) = r²."""

    kind = "squared"
    title = "Mean"
    degree = 2

    def of(self, residuals: Floats) -> Floats:
        """Return r²."""
        return residuals**2

    def derivatives(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Return 2r and 2."""
        return 2 * residuals, np.full(len(residuals), 2.0)

    def conjugate(self, slopes: Floats) -> Floats:
        """Return a²/4."""
        return slopes**2 / 4

    def expression(self, residuals: Any, weights: Floats) -> Any:
        """Return Σwr² in cvxpy."""
        import cvxpy as cp

        return cp.sum_squares(cp.multiply(np.sqrt(weights), residuals))

    def weights_in_likelihood(self, weights: Floats) -> float:
        """Return ½ Σ log w, since a row of weight w has the variance σ²/w."""
        return float(np.log(weights).sum() / 2)

    def attempts(self, job: Job) -> Attempts:
        """Yield one linear solve where that is enough, and else a conic solver."""
        return squares_attempts(job, self)
