"""Joint draws of new observations.

New rows are dependent because they share the error of the fit, and any effect that the fit did not
see. Given a draw of what they share, the rows are independent, so their noise can either be drawn
or be averaged out. Arrays here have a row for each draw, and a column for each new row.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from math import factorial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import herme2poly, hermevander
from scipy.sparse import diags_array
from scipy.special import ndtr, ndtri

from triogram._design import Columns, Program
from triogram._gam.laws import CUT, Law
from triogram._gam.observations import Observations
from triogram._gam.predictor import Predictor
from triogram._gam.stations import at_stations
from triogram._support.arrays import TINY, Floats, Ints

_DEGREE = 8
"""Of the Hermite series of a row's quantile function. For a lognormal variable whose logarithm has
a standard deviation of 1.5, the terms beyond it hold 0.1% of the variance."""
_TO_POWERS = np.column_stack(
    [
        np.pad(herme2poly(unit[: k + 1]), (0, _DEGREE - k))
        for k, unit in enumerate(np.eye(_DEGREE + 1))
    ]
)
"""From the coefficients of Hermite polynomials to those of powers."""


class Shared(NamedTuple):
    """Draws of what some rows share, on the scale of the linear predictor."""

    error: Floats  # of the fit, divided by its standard deviation
    variance: Floats  # of that error
    effects: Floats | float  # that the fit did not see
    of_effects: Floats | float  # their variance
    are_visits: bool  # whether those include the effects of sites


class Sampler:
    """Draws of a predictor's coefficients, which can be read at any rows."""

    def __init__(
        self,
        program: Program,
        observations: Observations,
        predictor: Predictor,
        size: int,
        seed: int,
    ) -> None:
        self._program, self._observations, self._predictor = program, observations, predictor
        self.random = np.random.default_rng(seed)
        self._coefficients = predictor.covariance.draws(self.random, size)

    def at(self, columns: Columns, are_visits: bool) -> Shared:
        """Return the draws at some rows.

        If they `are_visits`, rows at one new site share that site's effect. Otherwise each row
        stands for all the ground around it, over which such effects average out.
        """
        rows = self._program.layout.rows(columns.linear, [basis.rows for basis in columns.terms])
        variance = self._predictor.covariance.variances(rows) + TINY
        error = (diags_array(variance**-0.5) @ rows @ self._coefficients).T
        effects: Floats | float = 0.0
        of_effects: Floats | float = 0.0
        for groups, own in self._unseen(columns, are_visits):
            each = self.random.normal(size=(len(error), groups.max() + 1))
            effects, of_effects = effects + each[:, groups] * np.sqrt(own), of_effects + own
        for j, inputs in enumerate(columns.inputs):
            if later := self._predictor.surprise(self._program, j, inputs):
                effects = effects + later.draws(self.random, len(error))
                of_effects = of_effects + later.variances()
        return Shared(error, variance, effects, of_effects, are_visits)

    def _unseen(self, columns: Columns, are_visits: bool) -> Iterator[tuple[Ints, Floats]]:
        """Yield the group of each row, and the variance of its effect, for each kind of effect."""
        program, observations, predictor = self._program, self._observations, self._predictor
        for j, (basis, inputs) in enumerate(zip(columns.terms, columns.inputs, strict=True)):
            if (variance := predictor.unseen_variance(program, j, basis.inside)).any():
                levels = next(one for one in inputs.values() if isinstance(one, pd.Categorical))
                yield levels.codes.astype(np.intp), variance
        if are_visits and observations.sites is not None:
            places = columns.inputs[observations.map_term].sites
            is_new = ~at_stations(program, observations, columns)[0]
            sites = np.unique(places, axis=0, return_inverse=True)[1].ravel()
            yield sites, is_new * predictor.prior_variance(-1)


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

    law: Law

    def sample(self, random: np.random.Generator) -> Floats:
        """Return new observations, with their own noise."""
        return self.law.sample(random)

    def means(self) -> Floats:
        """Return the mean of each row."""
        return self.law.mean()

    def exceedances(self, limit: float) -> Floats:
        """Return the probability that each row is above a limit."""
        return 1 - self.law.cdf(np.array(limit))


@dataclass(frozen=True, eq=False)
class Copula(Draws):
    """Rows that keep their own distributions, and whose normal scores are correlated.

    A row's score is ρ × `common` + √(1 - ρ²) × noise, where ρ² is the `share` of its variance.
    """

    law: Law
    common: Floats
    share: Floats

    @classmethod
    def of(cls, law: Law, shared: Shared, noise: Floats | float) -> Copula:
        """Join the rows of a law. `noise` is the variance of what they do not share."""
        variance, common = shared.variance + shared.of_effects, shared.error
        if np.any(shared.of_effects):
            common = (common * np.sqrt(shared.variance) + shared.effects) / np.sqrt(variance)
        return cls(law, common, variance / (variance + np.maximum(noise, 0)))

    def sample(self, random: np.random.Generator) -> Floats:
        """Return new observations, with their own noise."""
        noise = random.normal(size=self.common.shape)
        scores = np.sqrt(self.share) * self.common + np.sqrt(1 - self.share) * noise
        return self.law.quantile(np.clip(ndtr(scores), CUT, 1 - CUT))

    def means(self) -> Floats:
        """Expand each row's value in Hermite polynomials of its score.

        Averaging over the noise multiplies the term of degree k by ρᵏ (Mehler's formula).
        """
        scores, masses, values = map(np.array, zip(*self.law.steps(), strict=True))
        mean, degrees = masses @ values, np.arange(_DEGREE + 1)
        projections = hermevander(scores, _DEGREE) * masses[:, None] / list(map(factorial, degrees))
        terms = projections.T @ (values - mean) * np.sqrt(self.share) ** degrees[:, None]
        terms[0] = mean
        common = np.clip(self.common, scores[0], scores[-1])
        # Horner's rule, in place: NumPy's own would spend most of its time making new arrays.
        means = np.zeros_like(common)
        for coefficient in (_TO_POWERS @ terms)[::-1]:
            means *= common
            means += coefficient
        return means

    def exceedances(self, limit: float) -> Floats:
        """Return the probability that each row is above a limit."""
        threshold = ndtri(self.law.cdf(np.full(len(self.share), limit)))
        margin = np.sqrt(self.share) * self.common - threshold
        return np.asarray(ndtr(margin / np.sqrt(np.maximum(1 - self.share, TINY))))
