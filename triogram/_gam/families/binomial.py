"""The probability of one of two classes."""

import numpy as np
from scipy.special import expit, gammaln, xlogy

from triogram._design.responses import read_shares
from triogram._formula import ModelFrame
from triogram._gam.families.base import Belief, MeanFamily
from triogram._gam.laws import Counted, Law, normal_nodes
from triogram._losses.links import LOGIT
from triogram._support.arrays import Floats


class Binomial(MeanFamily):
    """Zeros and ones, two labels, or shares whose weights are the numbers of trials."""

    name, link, quantity, is_continuous = "binomial", LOGIT, "probability", False
    no_maximum = (
        "the classes are separated, so the likelihood has no finite maximum. Some term predicts "
        "the class perfectly, and its coefficients mean little. Leave it out, or merge its rare "
        "levels"
    )

    def read(self, frame: ModelFrame) -> Floats:
        """Return shares from 0 to 1."""
        return read_shares(frame, frame.parsed.response, np.arange(len(frame.index)))

    def is_like_a_new_row(self, response: Floats) -> bool:
        """Tell whether the responses are classes. A share of several trials varies less."""
        return bool(np.isin(response, (0, 1)).all())

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        """Return twice the log-likelihood at p = y, less that at η."""
        return 2 * (xlogy(y, y) + xlogy(1 - y, 1 - y) - _kernel(y, eta))

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return p - y, p(1 - p), and p(1 - p)(1 - 2p)."""
        p, variance = expit(eta), self.variance(eta)
        return p - y, variance, variance * (1 - 2 * p)

    def variance(self, eta: Floats) -> Floats:
        """Return p(1 - p)."""
        return LOGIT.slope(eta)

    def log_likelihood(self, y: Floats, eta: Floats, weights: Floats) -> float:
        """Return it with the number of ways to order each row's trials."""
        ways = gammaln(weights + 1) - gammaln(weights * y + 1) - gammaln(weights * (1 - y) + 1)
        return float(weights @ _kernel(y, eta) + ways.sum())

    def law(self, belief: Belief) -> Law:
        """Return one trial.

        Given the data, a probability is close to a beta variable whose mean is the fitted one. So
        the error of the fit leaves the chance of one trial as it is. An unseen effect does not.
        """
        from scipy.stats import bernoulli

        p, is_new = expit(belief.eta), belief.unseen > 0
        eta, deviation = belief.eta[is_new], np.sqrt(belief.unseen[is_new])
        p[is_new] = sum(mass * expit(eta + score * deviation) for score, mass in normal_nodes())
        return Counted(bernoulli(np.minimum(p, 1)))

    def ranks(self, y: Floats, belief: Belief, weights: Floats) -> tuple[Floats, Floats]:
        """Rank the successes among the trials, by the beta-binomial distribution."""
        from scipy.stats import betabinom

        if self.is_like_a_new_row(y):
            return self.law(belief).ranks(y)
        trials = np.maximum(np.round(weights), 1)
        # These two shapes give the fitted mean, and the variance of the log odds.
        a, b = (1 / (belief.variance * expit(side * belief.eta)) for side in (-1, 1))
        return Counted(betabinom(trials, a, b)).ranks(np.round(y * trials))

    def can_show_dispersion(self, y: Floats, weights: Floats) -> bool:
        """Tell whether any row has several trials. One trial has only one possible variance."""
        return not (np.isin(y, (0, 1)).all() and (weights == 1).all())


def _kernel(y: Floats, eta: Floats) -> Floats:
    return y * eta - np.logaddexp(0, eta)
