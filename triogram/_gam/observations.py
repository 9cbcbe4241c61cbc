"""The rows that a fit learns from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from triogram._design import Program
from triogram._selection.sample import Sample
from triogram._support.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Observations:
    """One row of each observation, with the weight of all its copies.

    A copy of a row, such as a join leaves, would pass for proof that there is no noise.
    """

    rows: Ints
    weights: Floats
    of_row: Ints  # the observation that each row of the frame is

    @classmethod
    def of(cls, program: Program) -> Self:
        """Merge the copies among a program's rows."""
        sample = Sample.of(program)
        if not sample.has_copies:
            return cls.plain(sample.weights)
        return cls(sample.first_rows, sample.totals(sample.weights), sample.observations)

    @classmethod
    def plain(cls, weights: Floats) -> Self:
        """Take every row as an observation."""
        return cls(np.arange(len(weights)), weights, np.arange(len(weights)))

    @property
    def relative_weights(self) -> Floats:
        """The weights, with a mean of one."""
        return self.weights / self.weights.mean()

    def among(self, is_kept: Mask) -> Observations:
        """Return the observations whose rows are kept. Other rows count as the first of them."""
        chosen = is_kept[self.rows]
        numbers = np.where(chosen, np.cumsum(chosen) - 1, 0)
        return Observations(self.rows[chosen], self.weights[chosen], numbers[self.of_row])
