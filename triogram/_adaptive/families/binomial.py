"""Logistic regression."""

from triogram._adaptive.families.base import Pointwise
from triogram._design.responses import read_shares
from triogram._losses.likelihoods import BINOMIAL
from triogram._mesh import Mesh
from triogram._support.arrays import Floats


class Binomial(Pointwise):
    """Zeros and ones; two labels, of which the second counts; or shares weighted by trials."""

    quantity = "probability"

    def _read(self) -> None:
        advice = ": use family='multinomial'"
        self.response = read_shares(self.frame, self.code, self.rows, advice)[:, None]

    def level(self, mesh: Mesh) -> Floats:
        """Return the overall log-odds."""
        return BINOMIAL.link(self.average())

    def terms(self, eta: Floats) -> Floats:
        """Return yη - log(1 + exp η)."""
        return BINOMIAL.log_likelihood(self.response, eta)[:, 0]

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return y - p and p(1 - p)."""
        return self.response - BINOMIAL.mean(eta), BINOMIAL.variance(eta)[:, :, None]

    def mean(self, eta: Floats) -> Floats:
        """Return the probability."""
        return BINOMIAL.mean(eta)
