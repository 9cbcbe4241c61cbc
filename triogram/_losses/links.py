"""The links between a mean μ and its linear predictor η."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, logit, ndtri_exp

from triogram._support.arrays import Floats

SOFTENING = 1e-5
"""The responses are moved this share of the way to their average, so that the likelihood always has
a finite maximum. It is too little to change any statistic. If the classes are separated, it stops
the linear predictor near log(1e-5), which is -11.5."""
LARGEST_LOG = 500
"""exp overflows at 709. This leaves room to add up and weight the rates of a wild trial step."""


class Link:
    """The identity link, η = μ, whose methods the other links override."""

    bounds = -np.inf, np.inf
    """The means that η approaches, and never reaches."""

    def of(self, mean: Floats) -> Floats:
        """Return η."""
        return np.asarray(mean)

    def mean(self, eta: Floats) -> Floats:
        """Return μ."""
        return np.asarray(eta)

    def slope(self, eta: Floats) -> Floats:
        """Return dμ/dη."""
        return np.ones_like(eta)

    def exposures(self, offset: Floats) -> Floats:
        """Return numbers in proportion to which an offset multiplies the means, or else ones."""
        return np.ones(len(offset))

    def expected(self, eta: Floats, shift: Floats, variance: Floats) -> Floats:
        """Return the link of E μ, if η has this mode, a mean `shift` from it, and this variance."""
        return eta + shift

    def scattered(self, eta: Floats, variance: Floats, draws: Floats) -> Floats:
        """Take standard normal draws to values of η with about this variance, and keep E μ."""
        return eta + np.sqrt(variance) * draws


class _Log(Link):
    """η = log μ."""

    bounds = 0.0, np.inf

    def of(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, LARGEST_LOG))

    slope = mean

    def exposures(self, offset: Floats) -> Floats:
        return np.asarray(np.exp(offset - offset.max()))

    def expected(self, eta: Floats, shift: Floats, variance: Floats) -> Floats:
        """Multiply μ by exp(shift + variance/2), or by its first two terms if that is over one.

        The whole factor would run away where all the data are zero, and the posterior has no such
        tail.
        """
        return eta + _tempered(shift + variance / 2)

    def scattered(self, eta: Floats, variance: Floats, draws: Floats) -> Floats:
        """Return the logarithms of lognormal means whose relative variance is `variance`."""
        of_log = np.log1p(variance)
        return super().scattered(eta - of_log / 2, of_log, draws)


class _Logit(Link):
    """η = log(μ / (1 - μ))."""

    bounds = 0.0, 1.0

    def of(self, mean: Floats) -> Floats:
        return logit(mean)

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def slope(self, eta: Floats) -> Floats:
        return expit(eta) * expit(-eta)

    def expected(self, eta: Floats, shift: Floats, variance: Floats) -> Floats:
        """Raise the odds of the rarer class as the log link does a mean, but never beyond even."""
        p, toward_even = expit(eta), np.where(eta > 0, -1, 1)
        gain = (shift + (1 - 2 * p) * variance / 2) / (1 + p * (1 - p) * variance)
        return eta + toward_even * _tempered(toward_even * gain)

    def scattered(self, eta: Floats, variance: Floats, draws: Floats) -> Floats:
        """Scatter the probit, whose average is known exactly."""
        probit = -np.sign(eta) * ndtri_exp(log_expit(-np.abs(eta)))
        slope = np.sqrt(2 * np.pi) * np.exp(log_expit(eta) + log_expit(-eta) + probit**2 / 2)
        of_probit = variance * slope**2
        moved = super().scattered(probit * np.sqrt(1 + of_probit), of_probit, draws)
        return np.asarray(log_ndtr(moved) - log_ndtr(-moved))


def _tempered(gain: Floats) -> Floats:
    return np.where(gain > 0, np.log1p(np.abs(gain)), gain)


IDENTITY, LOG, LOGIT = Link(), _Log(), _Logit()
