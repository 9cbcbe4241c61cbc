"""What is averaged over zones: the mean of an amount and its chances, or the shares of classes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from triogram._design import Columns
from triogram._formula.scales import Rescaling
from triogram._gam.distributions import CUT
from triogram._gam.simulation import Sampler
from triogram._results.gam.fit import GamFit
from triogram._support.arrays import Floats

MEAN = "mean"
"""The name of the one integrand that is not a share."""

DRAWS = 400
"""The ends of a 90% interval are then within a tenth of a standard deviation, typically."""


class Integrands(Protocol):
    """Some functions of the ground, with joint draws of each."""

    @property
    def names(self) -> list[str]:
        """What they are called. Any `MEAN` is first."""

    def at(self, columns: Columns) -> list[Floats]:
        """Return the least and the greatest that a new observation can be, and then each."""

    def draws(self, columns: Columns) -> Iterator[Floats]:
        """Yield draws × rows of each."""

    def reaches(self, tails: Floats) -> Floats:
        """Return how many more standard errors the bounds of the mean must reach."""


class Limit(NamedTuple):
    """A limit, and whether being "above" or "below" it is what counts."""

    side: str
    value: float

    def chance(self, exceedance: Callable[[float], Floats]) -> Floats:
        """Return the chance of being strictly beyond it, given that of being above any value."""
        if self.side == "above":
            return exceedance(self.value)
        return 1 - exceedance(np.nextafter(self.value, -np.inf))


@dataclass(frozen=True, eq=False)
class Amounts:
    """The mean of a new observation, and its chance of being beyond each of some named limits.

    Unless it `is_noisy`, the chances are those of the expected value.
    """

    fit: GamFit
    undo: Rescaling | None
    limits: dict[str, Limit]
    sampler: Sampler
    is_noisy: bool

    @property
    def names(self) -> list[str]:
        """What they are called."""
        return [MEAN, *self.limits]

    def at(self, columns: Columns) -> list[Floats]:
        """Return the extreme quantiles, the mean and the chances."""
        predictive, count = (
            self.fit.model.predictive(columns).undone(self.undo),
            len(columns.outside),
        )
        subject = predictive if self.is_noisy or not self.limits else self.sampler.of_means(columns)
        chances = [
            limit.chance(lambda value: 1 - subject.cdf(np.full(count, value)))
            for limit in self.limits.values()
        ]
        return [*(predictive.quantile(q) for q in (CUT, 1 - CUT)), predictive.mean(), *chances]

    def draws(self, columns: Columns) -> Iterator[Floats]:
        """Yield draws × rows of each."""
        draws = self.sampler.at(columns)
        yield (means := draws.means())
        for limit in self.limits.values():
            yield limit.chance(draws.exceedances if self.is_noisy else lambda x: 1.0 * (means > x))

    def reaches(self, tails: Floats) -> Floats:
        """Return what the skewness of a total adds to its bounds."""
        return self.sampler.common.reaches(tails)


@dataclass(frozen=True, eq=False)
class ClassShares:
    """The probability of each class. `samplers` are of each class against the rest.

    Those fits share their data, so their errors are far from independent. Each class's draws
    therefore come from its own fit alone.
    """

    fit: GamFit
    samplers: dict[str, Sampler]

    @property
    def names(self) -> list[str]:
        """What they are called."""
        return [f"share_{name}" for name in self.samplers]

    def at(self, columns: Columns) -> list[Floats]:
        """Return zeros, ones, and each class's probability."""
        ones = np.ones(len(columns.outside))
        return [0 * ones, ones, *self.fit.estimand.at(columns).T]

    def draws(self, columns: Columns) -> Iterator[Floats]:
        """Yield draws × rows of each."""
        return (sampler.at(columns).means() for sampler in self.samplers.values())

    def reaches(self, tails: Floats) -> Floats:
        """Return zeros, since there is no mean."""
        return np.zeros(len(tails))
