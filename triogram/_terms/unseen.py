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

    def variances(self) -> Floats:
        """Return the variance at each row."""
        return self.variance

    def draws(self, random: np.random.Generator, size: int) -> Floats:
        """Return joint draws, as an array of draws × rows."""
        of_groups = random.normal(size=(size, self.groups.max(initial=0) + 1))
        return np.asarray(of_groups[:, self.groups] * np.sqrt(self.variance))
