"""Piecewise linear maps that never fall: a warp's inverse, and the quantiles of errors."""

from __future__ import annotations

from dataclasses import dataclass
from math import isqrt
from typing import Self

import numpy as np
from scipy.special import logit, ndtr, ndtri

from triogram._gam.engine.observations import MANY
from triogram._losses.smooth import SMALLEST_NOISE
from triogram._support.arrays import Floats, Ints
from triogram._support.weighted import ranked

NODES = 301
"""A distribution is tabulated, and integrated, at this many places that are evenly spaced in
normal scores. That resolves it to a fortieth of a standard deviation."""


@dataclass(frozen=True, eq=False)
class PiecewiseLinear:
    """A function that is straight between its knots, and has the `slopes` below and above them.

    `x` rises, and `y` rises or stays level.
    """

    x: Floats
    y: Floats
    slopes: Floats

    @classmethod
    def of_sample(cls, values: Floats, weights: Floats, rows: int | None = None) -> Self:
        """Return the quantile of some values as a function of the log odds of τ.

        Straight ends are then exponential tails. Each has the mean excess of the outermost √n
        values, where n is the number of `rows` that they stand for.
        """
        ordered, places = ranked(values, weights)
        count, shares = isqrt(rows or len(values)), weights[np.argsort(values)]
        excesses = ordered[count] - ordered[:count], ordered[-count:] - ordered[-count - 1]
        slopes = np.average(excesses, axis=1, weights=[shares[:count], shares[-count:]])
        kept = spaced_ranks(places)
        return cls(logit(places[kept]), ordered[kept], slopes)

    def __call__(self, x: Floats | float) -> Floats:
        """Return the function at x."""
        below, above = np.minimum(x - self.x[0], 0), np.maximum(x - self.x[-1], 0)
        return np.interp(x, self.x, self.y) + self.slopes[0] * below + self.slopes[1] * above

    def inverse(self, y: Floats) -> Floats:
        """Return the last x at which the function is at most y."""
        after = np.searchsorted(self.y, y, side="right")
        start = np.maximum(after - 1, 0)
        with np.errstate(all="ignore"):  # a level end is infinitely long
            inner = np.diff(self.y) / np.diff(self.x)
            slopes = np.concatenate([self.slopes[:1], inner, self.slopes[1:]])[after]
            steps = (y - self.y[start]) / slopes
        return np.asarray(self.x[start] + np.where((slopes == 0) & (after > 0), np.inf, steps))


def central_spread(errors: PiecewiseLinear) -> float:
    """Return the standard deviation of normal errors whose 90% band is as wide as these have."""
    width = errors(logit(1 - MANY)) - errors(logit(MANY))
    return max(float(width / (2 * ndtri(1 - MANY))), SMALLEST_NOISE)


def spaced_ranks(places: Floats) -> Ints:
    """Return the positions of some rising probabilities, from the first to the last."""
    wanted = ndtr(np.linspace(ndtri(places[0]), ndtri(places[-1]), NODES))
    return np.union1d(np.searchsorted(places[:-1], wanted[1:-1]), [0, len(places) - 1])
