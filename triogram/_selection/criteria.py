"""Information criteria, from a fit's loss and dimension."""

from __future__ import annotations

import math
from dataclasses import dataclass

from triogram._losses import Loss


@dataclass(frozen=True)
class Criteria:
    """The criteria of a fit to `n` observations."""

    loss: Loss
    n: int
    fidelity: float
    dimension: float
    of_weights: float = 0.0  # what the weights add to the log-likelihood

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self.loss.log_likelihood(self.fidelity, self.n) + self.of_weights

    @property
    def sic(self) -> float:
        """Schwarz's criterion, on the scale that the loss gives it."""
        return self.loss.sic(self.fidelity, self.n, self.dimension)

    @property
    def aic(self) -> float:
        """-2 llf + 2 × dimension."""
        return -2 * self.llf + 2 * self.dimension

    @property
    def bic(self) -> float:
        """-2 llf + log(n) × dimension."""
        return -2 * self.llf + math.log(self.n) * self.dimension
