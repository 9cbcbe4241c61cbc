"""Log-linear regression for counts."""

import numpy as np
from scipy.special import gammaln

from triogram._adaptive.families.base import LARGEST_LOG, Pointwise
from triogram._errors import InputError
from triogram._mesh import Mesh
from triogram._support.arrays import Floats


class Poisson(Pointwise):
    """Counts with mean `exposure` × exp η."""

    quantity = "mean"

    def _read(self) -> None:
        counts = self.frame.numbers(self.code)[self.rows]
        if (counts < 0).any():
            where = self.frame.rows.where(self.rows[counts < 0])
            raise InputError(f"{self.name} holds counts, but is negative in {where}.")
        if not counts.any():
            raise InputError(f"{self.name} is zero in every row, so there is nothing to fit.")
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
        return np.exp(np.minimum(eta, LARGEST_LOG))
