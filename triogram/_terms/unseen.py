"""Random effects at new rows on which the fitted rows have no bearing.

The effect of a new level of `re()` is one. It has no coefficient, so it is a draw from the prior,
and it adds to the variance of a prediction.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from triogram._support.arrays import Floats, Ints


class UnseenEffects(ABC):
    """A normal effect of mean zero at each of some rows."""

    @abstractmethod
    def variances(self) -> Floats:
        """Return the variance at each row."""

    @abstractmethod
    def draws(self, random: np.random.Generator, size: int) -> Floats:
        """Return joint draws, as an array of draws × rows."""


@dataclass(frozen=True, eq=False)
class NewLevels(UnseenEffects):
    """Independent effects of groups, which the rows of a group share."""

    groups: Ints
    variance: Floats  # of each row; zero if the fit has seen its group
    own: Floats | None = None  # the variance of a further effect, which no rows share

    def variances(self) -> Floats:
        """Return the variance at each row."""
        return self.variance if self.own is None else self.variance + self.own

    def draws(self, random: np.random.Generator, size: int) -> Floats:
        """Return joint draws, as an array of draws × rows."""
        of_groups = random.normal(size=(size, self.groups.max(initial=0) + 1))
        draws = of_groups[:, self.groups] * np.sqrt(self.variance)
        return np.asarray(draws if self.own is None else random.normal(draws, np.sqrt(self.own)))


def variogram(excess: Floats) -> Floats:
    """Return the mean square change in an effect of variance one, beyond the range of its column.

    `excess` is in standard deviations of the column. This Gaussian variogram starts as the square
    of a straight effect's change does, and rises to that between two independent values.
    """
    return np.asarray(-2 * np.expm1(-(excess**2) / 2))
