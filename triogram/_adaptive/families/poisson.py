"""Log-linear regression for counts."""

import numpy as np
from scipy.special import gammaln

from triogram._adaptive.families.base import Pointwise
from triogram._design.responses import read_counts
from triogram._losses.links import LOG
from triogram._mesh import Mesh
from triogram._support.arrays import Floats


class PoissonRegression(Pointwise):
    """Counts with mean `exposure` × exp η."""

    quantity = "mean"

    def _read(self) -> None:
        counts = read_counts(self.frame, self.code, self.rows)
        self.response = counts[:, None]
        self.exposure = np.ones((len(counts), 1))
        self._constant = gammaln(counts + 1)

    def average(self) -> Floats:
        """Return the counts that one common rate expects."""
        return self.exposure * self._rate()

    def _rate(self) -> Floats:
        return (self.weights @ self.response) / (self.weights @ self.exposure)

    def level(self, mesh: Mesh) -> Floats:
        """Return the logarithm of the common rate."""
        return np.log(self._rate())

    def terms(self, eta: Floats) -> Floats:
        """Return yη - exposure × exp η - log y!."""
        return (self.response * eta - self.exposure * self.mean(eta))[:, 0] - self._constant

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return y - μ and μ."""
        expected = self.exposure * self.mean(eta)
        return self.response - expected, expected[:, :, None]

    def mean(self, eta: Floats) -> Floats:
        """Return the rate."""
        return LOG.mean(eta)
