"""The fits of format version 3 to a response with a floor.

They took the ties at the floor for measurements, and gave the chance of being there by a logistic
regression of its own, the hurdle.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtr

from triogram._gam.distributions import Warped, coarse_nodes
from triogram._gam.engine.newton import ROUNDING
from triogram._gam.families.quantile.estimand import FittedQuantiles
from triogram._support.arrays import TINY, Floats


@dataclass(frozen=True, eq=False)
class Hurdle:
    """A logistic regression on some `signs` of a row."""

    low: Floats  # each sign is kept within the range that was seen
    high: Floats
    coefficients: Floats  # of the signs, and last of a constant

    def chance(self, signs: Floats) -> Floats:
        """Return the probability that each row is at the floor."""
        odds = signs.clip(self.low, self.high) @ self.coefficients[:-1] + self.coefficients[-1]
        return np.asarray(expit(odds).clip(ROUNDING, 1 - ROUNDING))


@dataclass(frozen=True, eq=False)
class Floored(Warped):
    """A warped distribution with a `hurdle` that gives the chance of being exactly at the floor.

    The probabilities that the errors give are stretched so that the floor has that chance. A little
    way above the floor, they are left as they were.
    """

    hurdle: Hurdle

    def at_floor(self) -> tuple[Floats, Floats]:
        """Return the score of the floor, and the signs by which a row may be told to be there."""
        edge = self.unwarp.inverse(np.zeros(1) + self.limits[0] - self.offset)
        edge = edge.clip(-1 / ROUNDING, 1 / ROUNDING)  # an offset may put it beyond the warp
        height, spread = np.broadcast_arrays(self.centre - edge, self.spread)
        signs = np.arcsinh(height / spread), np.arcsinh(height), np.log(spread)
        return edge, np.column_stack(signs)

    @cached_property
    def _knots(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The floor's score, its chance by the errors and by the hurdle, and where those rejoin."""
        edge, signs = self.at_floor()
        by_errors = expit(self.errors.inverse((edge - self.centre) / self.spread))
        by_errors, truly = by_errors.clip(ROUNDING, 1 - ROUNDING), self.hurdle.chance(signs)
        most = np.maximum(by_errors, truly)
        rejoined = most + (1 - most) * (np.abs(by_errors - truly) + ROUNDING) / 2
        return edge, by_errors, truly, rejoined

    def score(self, q: Floats | float) -> Floats:
        """Return the quantile on the warped scale."""
        edge, by_errors, truly, rejoined = self._knots
        scores = super().score(_stretched(q, truly, by_errors, rejoined))
        return np.where(q > truly, np.maximum(scores, edge), np.minimum(scores, edge))

    def quantile(self, q: Floats | float) -> Floats:
        """Return each row's quantile q, which is exactly the floor as often as it should be."""
        return np.where(q > self._knots[2], super().quantile(q), self.limits[0])

    def steps(self) -> Iterator[tuple[float, Floats]]:
        """Yield the staircase of the quantiles themselves."""
        return ((mass, self.quantile(ndtr(score))) for score, mass in coarse_nodes())

    def cdf(self, values: Floats) -> Floats:
        """Return the probability that each row is at most its value."""
        _, by_errors, truly, rejoined = self._knots
        above = _stretched(np.maximum(super().cdf(values), by_errors), by_errors, truly, rejoined)
        return np.where(values < self.limits[0], 0, above)


def _stretched(p: Floats | float, old: Floats, new: Floats, fixed: Floats) -> Floats:
    """Return the broken line that takes `old` to `new`, and moves neither zero nor p ≥ `fixed`."""
    between = new + (p - old) * (fixed - new) / np.maximum(fixed - old, TINY)
    return np.select([p <= old, p < fixed], [p * new / old, between], p)


@dataclass(frozen=True, eq=False)
class QuantilesWithHurdle(FittedQuantiles):
    """A fitted distribution whose every row has the hurdle."""

    hurdle: Hurdle

    kind = "location and scale, with a hurdle"
    caution_on_means = (
        "This model was saved in format version 3, whose means and totals of a response with a "
        "floor can be far from the truth. Refit it, with res.model.fit()."
    )

    def warped(self, centre: Floats, spread: Floats, offset: Floats) -> Floored:
        """Return the distribution at rows that have this centre, spread and offset."""
        return Floored(centre, spread, offset, self.errors, self.unwarp, self.limits, self.hurdle)
