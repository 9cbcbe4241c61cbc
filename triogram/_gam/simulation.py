"""Joint draws of new observations.

New rows are dependent because they share the error of the fit, and any effect that the fit did not
see. Given a draw of what they share, the rows are independent, so their noise can either be drawn
or be averaged out. Arrays here have a row for each draw, and a column for each new row.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

from triogram._design import Columns, Program
from triogram._gam.distributions import CUT, Predictive, Tabulated, coarse_nodes, normal_nodes
from triogram._gam.engine.predictor import Predictor
from triogram._gam.totals import CommonError
from triogram._support.arrays import TINY, Floats
from triogram._terms import Inputs
from triogram._terms.unseen import UnseenEffects

_NOISE_NODES = 21
"""The values over which a row's own noise is averaged. They are 0.4 standard deviations apart."""
SCORES = np.array([score for score, _ in coarse_nodes()])
"""The normal scores at which a row's mean is tabulated."""


class Shared(NamedTuple):
    """Draws of what some rows share, on the scale of the linear predictor."""

    error: Floats  # of the fit, divided by its standard deviation
    variance: Floats  # of that error
    effects: Floats | float  # that the fit did not see
    of_effects: Floats | float  # their variance
    common: float = 0.0  # the part of `variance` that is not in the posterior
    with_sites: bool = False  # whether the effects include those of new sites

    def at(self, scores: Floats) -> Shared:
        """Return, in place of draws, the values at which their sum has some normal scores."""
        total = np.sqrt(self.variance + self.of_effects)
        error, effects = (
            scores[:, None] * part / total for part in (np.sqrt(self.variance), self.of_effects)
        )
        return self._replace(error=error, effects=effects)


class Sampler:
    """Draws of a predictor's coefficients and of the `common` error, to be read at any rows.

    If a surface changes, each of its knots has a common error of its own, since the total at one
    time rests on the rows of that time.
    """

    def __init__(
        self,
        program: Program,
        predictor: Predictor,
        common: CommonError,
        size: int,
        random: np.random.Generator,
    ) -> None:
        self._program, self._predictor = program, predictor
        self.random, self.common = random, common
        self._coefficients = predictor.covariance.draws(random, size)
        times = self._time_weights(program.inputs)
        knots = 1 if times is None else times.shape[1]
        self._of_knot = common.variance * knots
        self._common = np.sqrt(self._of_knot) * random.normal(size=(knots, size))

    def at(self, columns: Columns, with_sites: bool) -> Shared:
        """Return the draws at some rows. `with_sites`, rows at one new site share its effect."""
        rows = self._program.rows_at(columns)
        variance = self._predictor.covariance.variances(rows) + self._of_knot + TINY
        error = (rows @ self._coefficients + self._common_at(columns)).T / np.sqrt(variance)
        effects: Floats | float = 0.0
        of_effects: Floats | float = 0.0
        for unseen in self._unseen(columns, with_sites):
            effects = effects + unseen.draws(self.random, len(error))
            of_effects = of_effects + unseen.variances()
        return Shared(error, variance, effects, of_effects, self._of_knot, with_sites)

    def _time_weights(self, inputs: Sequence[Inputs]) -> csr_array | None:
        pairs = zip(self._program.terms, inputs, strict=True)
        weights = (term.space.time_weights(of_term) for term, of_term in pairs)
        return next((matrix for matrix in weights if matrix is not None), None)

    def _common_at(self, columns: Columns) -> Floats:
        if (times := self._time_weights(columns.inputs)) is None:
            return self._common
        return np.asarray(times @ self._common / np.sqrt(times.power(2).sum(axis=1))[:, None])

    def _unseen(self, columns: Columns, with_sites: bool) -> Iterator[UnseenEffects]:
        for j, block in enumerate(self._program.blocks):
            unseen = self._predictor.unseen(self._program, j, columns)
            if unseen and (with_sites or not block.is_nugget):
                yield unseen


class Draws(ABC):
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
class Conditional(Draws):
    """A family's own distribution, at each draw of its linear predictor."""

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
class Copula(Draws):
    """Rows that keep their own distributions, and whose normal scores are correlated.

    A row's score is ρ × `common` + √(1 - ρ²) × noise, where ρ² is the `share` of its variance.
    """

    predictive: Predictive
    common: Floats
    share: Floats

    @classmethod
    def of(cls, predictive: Predictive, shared: Shared, noise: Floats | float) -> Copula:
        """Join the rows of a law. `noise` is the variance of what they do not share."""
        variance, common = shared.variance + shared.of_effects, shared.error
        if np.any(shared.of_effects):
            common = (common * np.sqrt(shared.variance) + shared.effects) / np.sqrt(variance)
        return cls(predictive, common, variance / (variance + np.maximum(noise, 0)))

    def sample(self, random: np.random.Generator) -> Floats:
        """Return new observations, with their own noise."""
        noise = random.normal(size=self.common.shape)
        scores = np.sqrt(self.share) * self.common + np.sqrt(1 - self.share) * noise
        return self.predictive.quantile(np.clip(ndtr(scores), CUT, 1 - CUT))

    def means(self) -> Floats:
        """Average each row over its own noise at some common scores, and interpolate the draws."""
        values = np.array([self.predictive.quantile(q) for q in ndtr(SCORES)])
        own = Tabulated(SCORES, values, self.predictive.mean())
        common, rest = SCORES[:, None] * np.sqrt(self.share), np.sqrt(1 - self.share)
        nodes = normal_nodes(_NOISE_NODES)
        table = sum((mass * own.at(common + rest * score) for score, mass in nodes), 0 * values)
        return Tabulated(SCORES, table, own.means).at(self.common)

    def exceedances(self, limit: float) -> Floats:
        """Return the probability that each row is above a limit."""
        threshold = ndtri(self.predictive.cdf(np.full(len(self.share), limit)))
        margin = np.sqrt(self.share) * self.common - threshold
        return np.asarray(ndtr(margin / np.sqrt(np.maximum(1 - self.share, TINY))))
