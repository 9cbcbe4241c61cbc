"""Amounts with many zeros: the sum of a Poisson number of gamma variables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaln, logsumexp, ndtri

from triogram._design.responses import read_counts
from triogram._formula import ModelFrame
from triogram._gam.data import Outcome
from triogram._gam.distributions import CUT, SCORES, Predictive
from triogram._gam.engine.newton import ROUNDING
from triogram._gam.families.mean.family import LikelihoodFamily
from triogram._gam.families.mean.likelihood import DISPERSION, LinearPrediction, Parameter
from triogram._gam.families.poisson import NO_EVENTS, mean_and_excess
from triogram._losses.links import LOG
from triogram._support.arrays import Floats


def _terms(middle: Floats, deviation: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield the numbers of summands that matter, from one up, and how many each stands for.

    The terms of the series are bell-shaped, so if they are many, every few give the sum.
    """
    reach = -ndtri(ROUNDING)
    first = np.maximum(np.floor(middle - reach * deviation), 1)
    span = middle + reach * (deviation + 1) - first
    stride = np.ceil(span / len(SCORES))
    for k in range(int(np.max(span / stride, initial=0)) + 1):
        yield first + k * stride, stride


@dataclass(frozen=True, eq=False)
class Compound(Predictive):
    """A Poisson number of summands with mean `count`, each gamma with this `shape` and `scale`."""

    count: Floats
    shape: float
    scale: Floats

    @classmethod
    def of(cls, mean: Floats, dispersion: Floats | float, power: float) -> Compound:
        """Return the distribution whose variance is dispersion × mean ** power."""
        count = mean ** (2 - power) / (dispersion * (2 - power))
        return cls(count, (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1))

    def mean(self) -> Floats:
        """Return each row's mean."""
        return self.count * self.shape * self.scale

    def std(self) -> Floats:
        """Return each row's standard deviation."""
        return np.sqrt(self.count * self.shape * (self.shape + 1)) * self.scale

    def _standard_cdf(self, values: Floats, count: Floats) -> Floats:
        """Return the distribution function at values of at least zero, if the scale is one."""
        below, total = np.zeros((2, *np.broadcast_shapes(values.shape, count.shape)))
        for k, stride in _terms(count, np.sqrt(count)):
            mass = stride * np.exp(k * np.log(count) - count - gammaln(k + 1))
            below += mass * gammainc(k * self.shape, values)
            total += mass
        return np.asarray(np.exp(-count) - np.expm1(-count) * below / total)

    def cdf(self, values: Floats) -> Floats:
        """Return the probability that each row is at most its value."""
        at_most = self._standard_cdf(np.maximum(values, 0) / self.scale, self.count)
        return np.where(values < 0, 0, at_most)

    def quantile(self, q: Floats | float) -> Floats:
        """Solve for each quantile that is not zero, below the bound of Cantelli's inequality."""
        from scipy.optimize.elementwise import find_root

        highest = (self.mean() + self.std() / np.sqrt(1 - q)) / self.scale
        levels, count, highest = np.broadcast_arrays(q, self.count, highest)
        is_positive, quantiles = levels > np.exp(-count), np.zeros(count.shape)
        # Near zero the distribution function is a power, which is straight in this variable.
        root = 1 / min(self.shape, 1)
        solution = find_root(
            lambda u, count, level: self._standard_cdf(u**root, count) - level,
            (0.0, highest[is_positive] ** (1 / root)),
            args=(count[is_positive], levels[is_positive]),
            tolerances={"fatol": ROUNDING, "xrtol": ROUNDING},
        )
        quantiles[is_positive] = solution.x**root
        return np.asarray(quantiles * self.scale)

    def sample(self, random: np.random.Generator) -> Floats:
        """Draw the number of summands, and then their sum."""
        return random.gamma(self.shape * random.poisson(self.count), self.scale)

    def crps(self, observed: Floats, is_rough: bool = False) -> Floats:
        """Integrate (F(t) - 1{observed ≤ t})² each side of the observation, by Gauss's rule.

        That needs far fewer series than an integral of the quantiles would.
        """
        first, last = self.quantile(CUT**2), self.quantile(1 - CUT**2)
        middle = observed.clip(first, last)
        (nodes, masses) = np.polynomial.legendre.leggauss(len(SCORES))
        total = np.abs(observed - middle)
        for start, end, step in (first, middle, 0), (middle, last, 1):
            # Squaring gathers the nodes at the start, where the distribution changes quickest.
            for node, mass in zip((nodes + 1) / 2, masses, strict=True):
                height = self.cdf(start + (end - start) * node**2) - step
                total += mass * node * (end - start) * height**2
        return np.asarray(total)


class Tweedie(LikelihoodFamily):
    """Amounts whose variance is φμᵖ, for a power p between one and two, with a log link."""

    name, alias, link, no_maximum = "tweedie", "tw", LOG, NO_EVENTS
    is_continuous, has_dispersion = True, True
    parameters = DISPERSION, Parameter("power", 1.5, 1.01, 1.99)

    def read(self, frame: ModelFrame) -> Outcome:
        """Return numbers of at least zero."""
        rows = np.arange(len(frame.index))
        return Outcome(read_counts(frame, frame.parsed.response, rows, "amounts"), frame.weights)

    def can_tell_rows_apart(self, outcome: Outcome) -> bool:
        """Tell whether there are zeros, whose share sets the noise."""
        return not outcome.y.all()

    def _powers(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, float, float]:
        """Return yμᵃ and μᵇ, with a = 1 - p and b = 2 - p."""
        a, b = 1 - self.values["power"], 2 - self.values["power"]
        return outcome.y * LOG.mean(a * eta), LOG.mean(b * eta), a, b

    def deviance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return 2(yᵇ/ab - yμᵃ/a + μᵇ/b)."""
        falling, rising, a, b = self._powers(outcome, eta)
        return 2 * (outcome.y**b / (a * b) - falling / a + rising / b)

    def derivatives(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the derivatives of μᵇ/b - yμᵃ/a."""
        falling, rising, a, b = self._powers(outcome, eta)
        return rising - falling, b * rising - a * falling, b**2 * rising - a**2 * falling

    def variance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return μᵖ."""
        return LOG.mean(self.values["power"] * eta)

    def log_likelihoods(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the log-likelihood at μ = y, less the scaled deviance.

        The first is a sum over the number of summands, whose terms peak near its mean at μ = y.
        """
        dispersion, is_positive = self.dispersion / outcome.weights, outcome.y > 0
        y, at_best = outcome.y[is_positive], np.zeros(len(eta))
        saturated = Compound.of(y, dispersion[is_positive], self.values["power"])
        count, shape, ratio = saturated.count, saturated.shape, y / saturated.scale
        terms = [
            np.log(stride)
            + (k * np.log(count) - count - gammaln(k + 1))
            + (k * shape * np.log(ratio) - ratio - gammaln(k * shape))
            for k, stride in _terms(count, np.sqrt(count / (1 + shape)))
        ]
        at_best[is_positive] = logsumexp(terms, axis=0) - np.log(y)
        return at_best - self.deviance(outcome, eta) / (2 * dispersion)

    def distribution(self, prediction: LinearPrediction) -> Predictive:
        """Return the distribution of this power that also has the uncertain mean's variance."""
        (mean, excess), power = mean_and_excess(prediction), self.values["power"]
        dispersion = prediction.dispersion * (1 + excess) ** (power * (power - 1) / 2)
        return Compound.of(mean, dispersion + excess * mean ** (2 - power), power)
