"""Least squares."""

import numpy as np

from triogram._adaptive.families.base import Pointwise
from triogram._mesh import Mesh
from triogram._support.arrays import Floats


class NormalRegression(Pointwise):
    """The log-likelihood is -RSS/2, so a Rao statistic is the drop in RSS."""

    quantity = "mean"
    has_dispersion = True

    def _read(self) -> None:
        self.response = self.frame.numbers(self.code)[self.rows, None]
        # The normal equations keep about nine digits of the spread, and the data fourteen of their
        # size. Residuals below that are a perfect fit.
        noise = 1e-9 * self.response.std() + 1e-14 * np.abs(self.response).max()
        self.rounding = float(self.weights.sum() * noise**2)

    def softened(self) -> "NormalRegression":
        """Least squares always has a finite solution."""
        return self

    def level(self, mesh: Mesh) -> Floats:
        """Return the mean."""
        return self.average()

    def terms(self, eta: Floats) -> Floats:
        """Return -r²/2."""
        return -((self.response - eta)[:, 0] ** 2) / 2

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the residuals, and ones."""
        return self.response - eta, np.ones((len(eta), 1, 1))

    def mean(self, eta: Floats) -> Floats:
        """Return the predictor as it is."""
        return eta
