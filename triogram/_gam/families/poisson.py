"""The mean of a count."""

import numpy as np
from scipy.special import gammaln, xlogy

from triogram._design.responses import read_counts
from triogram._formula import ModelFrame
from triogram._gam.families.base import Belief, MeanFamily
from triogram._gam.laws import Counted, Law
from triogram._losses.links import LOG
from triogram._losses.smooth import SMALLEST_NOISE
from triogram._support.arrays import Floats


class Poisson(MeanFamily):
    """Counts whose variance is their mean."""

    name, link, is_continuous = "poisson", LOG, False
    no_maximum = (
        "some terms have no events, so the likelihood has no finite maximum. The coefficient of a "
        "level whose counts are all zero means little. Merge it with another level, or put the "
        "factor in re()"
    )

    def read(self, frame: ModelFrame) -> Floats:
        """Return counts."""
        return read_counts(frame, frame.parsed.response, np.arange(len(frame.index)))

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        """Return 2(y log(y/μ) - y + μ)."""
        return 2 * (xlogy(y, y) - y * eta - y + LOG.mean(eta))

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return μ - y, μ and μ."""
        mean = LOG.mean(eta)
        return mean - y, mean, mean

    def variance(self, eta: Floats) -> Floats:
        """Return μ."""
        return LOG.mean(eta)

    def log_likelihood(self, y: Floats, eta: Floats, weights: Floats) -> float:
        """Return Σw(yη - μ - log y!)."""
        return float(weights @ (y * eta - LOG.mean(eta) - gammaln(y + 1)))

    def law(self, belief: Belief) -> Law:
        """Return the negative binomial, which is Poisson's with a rate that is a gamma variable.

        Given the data, the rate has the fitted mean, and a relative variance that is the variance
        of η. An unseen effect multiplies it by a lognormal variable, whose two moments are matched.
        """
        from scipy.stats import nbinom

        mean = LOG.mean(belief.eta + belief.unseen / 2)
        relative = np.maximum((1 + belief.variance) * LOG.mean(belief.unseen) - 1, SMALLEST_NOISE)
        chance = np.minimum(1 / (1 + mean * relative), np.nextafter(1, 0))
        return Counted(nbinom(1 / relative, chance))
