"""The links between a mean and its linear predictor η."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, logit, ndtri_exp

from triogram._support.arrays import Floats

SOFTENING = 1e-5
"""The responses are moved this share of the way to their average, so that the likelihood always has
a finite maximum. It is too little to change any statistic. If the classes are separated, it stops
the linear predictor near log(1e-5), which is -11.5."""
LARGEST_LOG = 500
"""exp overflows at 709. This leaves room to add up and weight the rates of a wild trial step."""


@dataclass(frozen=True)
class Link:
    """η as a function `of` the mean, the `mean` as a function of η, and the `slope` of that.

    `scattered` takes an estimate of η, its variance, and standard normal draws. It gives values of
    η that vary by about that much, and whose means average to the estimate's.

    `expected` takes the mode of η, the distance from there to its posterior mean, and its variance.
    It gives the link of the posterior mean of the mean.
    """

    of: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    scattered: Callable[[Floats, Floats, Floats], Floats]
    expected: Callable[[Floats, Floats, Floats], Floats]


def _exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, LARGEST_LOG))


def _scattered(eta: Floats, variance: Floats, draws: Floats) -> Floats:
    return eta + np.sqrt(variance) * draws


def _scattered_log(eta: Floats, variance: Floats, draws: Floats) -> Floats:
    """Return the logarithms of lognormal means whose relative variance is `variance`."""
    of_log = np.log1p(variance)
    return _scattered(eta - of_log / 2, of_log, draws)


def _scattered_logit(eta: Floats, variance: Floats, draws: Floats) -> Floats:
    """Scatter the probit, whose average is known exactly."""
    probit = -np.sign(eta) * ndtri_exp(log_expit(-np.abs(eta)))
    slope = np.sqrt(2 * np.pi) * np.exp(log_expit(eta) + log_expit(-eta) + probit**2 / 2)
    of_probit = variance * slope**2
    moved = _scattered(probit * np.sqrt(1 + of_probit), of_probit, draws)
    return np.asarray(log_ndtr(moved) - log_ndtr(-moved))


def _expected(eta: Floats, shift: Floats, variance: Floats) -> Floats:
    return eta + shift


def _expected_log(eta: Floats, shift: Floats, variance: Floats) -> Floats:
    """Multiply the mean by exp(shift + variance/2), or by its first two terms if that is over one.

    The whole factor would run away where all the data are zero, and the posterior has no such tail.
    """
    return eta + _tempered(shift + variance / 2)


def _tempered(gain: Floats) -> Floats:
    return np.where(gain > 0, np.log1p(np.abs(gain)), gain)


def _expected_logit(eta: Floats, shift: Floats, variance: Floats) -> Floats:
    """Do the same to the odds of the rarer class. No variance takes them beyond even."""
    p, toward_even = expit(eta), np.where(eta > 0, -1, 1)
    gain = (shift + (1 - 2 * p) * variance / 2) / (1 + p * (1 - p) * variance)
    return eta + toward_even * _tempered(toward_even * gain)


IDENTITY = Link(np.asarray, np.asarray, np.ones_like, _scattered, _expected)
LOG = Link(np.log, _exp, _exp, _scattered_log, _expected_log)
LOGIT = Link(logit, expit, lambda eta: expit(eta) * expit(-eta), _scattered_logit, _expected_logit)
