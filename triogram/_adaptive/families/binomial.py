"""Logistic regression."""

import numpy as np

from triogram._adaptive.families.base import Pointwise
from triogram._design.responses import read_shares
from triogram._losses.links import LOGIT
from triogram._mesh import Mesh
from triogram._support.arrays import Floats


class LogisticRegression(Pointwise):
    """Zeros and ones; two labels, of which the second counts; or shares weighted by trials."""

    quantity = "probability"

    def _read(self) -> None:
        advice = ": use family='multinomial'"
        self.response = read_shares(self.frame, self.code, self.rows, advice)[:, None]

    def level(self, mesh: Mesh) -> Floats:
        """Return the overall log-odds."""
        return LOGIT.of(self.average())

    def terms(self, eta: Floats) -> Floats:
        """Return yη - log(1 + exp η)."""
        return (self.response * eta - np.logaddexp(0, eta))[:, 0]

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return y - p and p(1 - p)."""
        return self.response - LOGIT.mean(eta), LOGIT.slope(eta)[:, :, None]

    def mean(self, eta: Floats) -> Floats:
        """Return the probability."""
        return LOGIT.mean(eta)
