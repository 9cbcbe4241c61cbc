"""Information criteria, from a fit's loss and dimension."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from triogram._solvers import CheckLoss, Loss


@dataclass(frozen=True)
class Criteria:
    """The criteria of a fit to `n` observations. With no `loss`, the fidelity is -llf."""

    loss: Loss | None
    n: int
    fidelity: float
    dimension: float

    @property
    def _log_loss(self) -> float:
        return float(np.log(self.fidelity / self.n)) if self.fidelity > 0 else -np.inf

    @property
    def llf(self) -> float:
        """The log-likelihood: asymmetric Laplace for a quantile, normal for a mean."""
        if self.loss is None:
            return -self.fidelity
        if isinstance(self.loss, CheckLoss):
            return self.n * (float(np.log(self.loss.q * (1 - self.loss.q))) - 1 - self._log_loss)
        return -self.n / 2 * (float(np.log(2 * np.pi)) + 1 + self._log_loss)

    @property
    def sic(self) -> float:
        """Schwarz's criterion, on the scale of the logarithm of the loss."""
        if self.loss is None:
            return self.penalized(float(np.log(self.n))) / (2 * self.n)
        share = 0.5 if isinstance(self.loss, CheckLoss) else 1
        return self._log_loss + share * self.dimension * float(np.log(self.n)) / self.n

    def penalized(self, k: float) -> float:
        """Return -2 llf + k × dimension."""
        return -2 * self.llf + k * self.dimension
