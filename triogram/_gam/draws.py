"""The distribution of new rows, given joint draws of what they share.

New rows are dependent because they share the error of the fit, and any effect that the fit did not
see. Given a draw of those, the rows are independent, so their noise can either be drawn or be
averaged out. Arrays here have a row for each draw, and a column for each new row.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from triogram._gam.distributions import CUT, SCORES, Predictive, Tabulated, coarse_nodes
from triogram._support.arrays import TINY, Floats, chunks

_ROWS_IN_CACHE = 400
"""The tables of this many rows stay in the processor's cache through a quadrature."""


class PredictorDraws(NamedTuple):
    """Joint draws of the error of one linear predictor at some rows."""

    scores: Floats  # the error of the fit, divided by its standard deviation
    variance: Floats  # of that error
    effects: Floats | float = 0.0  # that the fit did not see
    of_effects: Floats | float = 0.0  # their variance
    has_nugget: bool = False  # whether those effects include the ones of new sites

    def at(self, scores: Floats) -> PredictorDraws:
        """Return, in place of draws, the values at which their sum has these normal scores."""
        standard = scores / np.sqrt(self.variance + self.of_effects)
        error, effects = standard * np.sqrt(self.variance), standard * self.of_effects
        return self._replace(scores=error, effects=effects)


class Conditional(ABC):
    """The distribution of some rows, given each draw of what they share."""

    @abstractmethod
    def sample(self, random: np.random.Generator) -> Floats:
        """Return new observations, with their own noise."""

    @abstractmethod
    def means(self) -> Floats:
        """Return the mean of each row."""

    @abstractmethod
    def exceedances(self, limit: float) -> Floats:
        """Return the probability that each row is above a limit."""


@dataclass(frozen=True, eq=False)
class GivenPredictors(Conditional):
    """A family's own distribution, at each draw of its linear predictors."""

    predictive: Predictive

    def sample(self, random: np.random.Generator) -> Floats:
        """Return new observations, with their own noise."""
        return self.predictive.sample(random)

    def means(self) -> Floats:
        """Return the mean of each row."""
        return self.predictive.mean()

    def exceedances(self, limit: float) -> Floats:
        """Return the probability that each row is above a limit."""
        return 1 - self.predictive.cdf(np.array(limit))


@dataclass(frozen=True, eq=False)
class Copula(Conditional):
    """A Gaussian copula: the rows keep their own distributions, and their scores are correlated.

    A row's normal score is ρ × `common` + √(1 - ρ²) × noise, where ρ² is its `share`.
    """

    predictive: Predictive
    common: Floats
    share: Floats

    @staticmethod
    def of(predictive: Predictive, draws: PredictorDraws, noise: Floats | float) -> Copula:
        """Join the rows of a distribution. `noise` is the variance of what they do not share."""
        variance, common = draws.variance + draws.of_effects, draws.scores
        if np.any(draws.of_effects):
            common = (common * np.sqrt(draws.variance) + draws.effects) / np.sqrt(variance)
        return Copula(predictive, common, variance / (variance + np.maximum(noise, 0)))

    def sample(self, random: np.random.Generator) -> Floats:
        """Return new observations, with their own noise."""
        noise = random.normal(size=self.common.shape)
        scores = np.sqrt(self.share) * self.common + np.sqrt(1 - self.share) * noise
        return self.predictive.quantile(np.clip(ndtr(scores), CUT, 1 - CUT))

    def means(self) -> Floats:
        """Average each row over its own noise at some common scores, and interpolate the draws."""
        quantiles = np.array([self.predictive.quantile(q) for q in ndtr(SCORES)])
        means, table = self.predictive.mean(), np.zeros_like(quantiles)
        for rows in chunks(len(means), _ROWS_IN_CACHE):
            margins, share = (
                Tabulated(SCORES, quantiles[:, rows].copy(), means[rows]),
                self.share[rows],
            )
            common, rest = SCORES[:, None] * np.sqrt(share), np.sqrt(1 - share)
            for score, mass in coarse_nodes():
                table[:, rows] += mass * margins.at(common + rest * score)
        return Tabulated(SCORES, table, means).at(self.common)

    def exceedances(self, limit: float) -> Floats:
        """Return the probability that each row is above a limit."""
        threshold = ndtri(self.predictive.cdf(np.full(len(self.share), limit)))
        margin = np.sqrt(self.share) * self.common - threshold
        return np.asarray(ndtr(margin / np.sqrt(np.maximum(1 - self.share, TINY))))
