"""The scale on which quantiles are fitted, and the limits that they keep to.

A warp takes the response to normal scores of its smoothed distribution function. Its inverse is
straight beyond the data, so a quantile cannot run away as it can under a logarithm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from triogram._gam.newton import ROUNDING
from triogram._gam.observations import MANY
from triogram._gam.ramp import Ramp, spaced_ranks
from triogram._losses.smooth import BANDWIDTH, robust_spread
from triogram._solvers import typical_size
from triogram._support.arrays import Floats
from triogram._support.weighted import ranked

_SKEWED = 0.5
"""A response is clearly skewed beyond this skewness, which is that of a lognormal variable whose
standard deviation is a sixth of its mean."""


class Scale(NamedTuple):
    """A response on the scale of a fit, and the way back."""

    scores: Floats
    unwarp: Ramp
    unit: float  # a typical length of one score, in the units of the response
    is_warped: bool


def own_scale(values: Floats, can_shift: bool) -> Scale:
    """Return the values standardised, but not warped."""
    middle = float(np.median(values)) * can_shift
    unit = typical_size(values - middle)
    line = Ramp(np.zeros(1), np.array([middle]), np.full(2, unit))
    return Scale((values - middle) / unit, line, unit, False)


def warped_scale(values: Floats, weights: Floats, must_add_up: bool) -> Scale:
    """Return the normal scores of the values. Values that are all equal stay as they are.

    The kernel leaves a skewed response a little skewed, which keeps the peaks of a lone smooth
    sharp. But terms that multiply would not add up on that scale, and their effects would come out
    too small. So if several terms `must_add_up`, the skew is taken out first.
    """
    own = own_scale(values, can_shift=True)
    if np.ptp(values) == 0:
        return own
    ordered, places = ranked(values, weights)
    knots = np.unique(ordered[spaced_ranks(places)])
    nearest = np.searchsorted(knots[:-1] + np.diff(knots) / 2, values)
    masses = np.bincount(nearest, weights, len(knots)) / weights.sum()

    # The ties at a floor or a ceiling stay one jump. Everything else is spread by the kernel.
    is_a_jump = np.isin(knots, _tied_ends(values, weights))
    even = (knots - np.median(values)) / own.unit
    even = _unskewed(even, masses) if must_add_up else even
    distances = even[:, None] - even
    below = (1 + np.sign(distances)) / 2
    if not is_a_jump.all():
        width = BANDWIDTH * robust_spread(even[~is_a_jump], masses[~is_a_jump])
        below[:, ~is_a_jump] = ndtr(distances[:, ~is_a_jump] / width)
    probabilities = below @ masses
    scores = _normal_scores(probabilities)

    # Beyond the data, the way back keeps the slope that it has over its outermost score.
    inner = np.interp(scores[[0, -1]] + [1, -1], scores, knots)
    slopes = np.abs(knots[[0, -1]] - inner) * ~is_a_jump[[0, -1]]
    # It is level across a jump, up to the jump's inner edge.
    probabilities[[0, -1]] += is_a_jump[[0, -1]] * masses[[0, -1]] * [0.5, -0.5]
    unwarp = Ramp(_normal_scores(probabilities), knots, slopes)
    return Scale(np.interp(values, knots, scores), unwarp, own.unit, True)


def _unskewed(knots: Floats, masses: Floats) -> Floats:
    """Return the shifted logarithm that puts the median midway between two outer quantiles.

    The logarithm's pole stays a little way beyond the data.
    """
    low, middle, high = knots[np.searchsorted(np.cumsum(masses), [MANY, 1 / 2, 1 - MANY])]
    if not low < middle < high:
        return knots
    bend = 1 / (middle - low) - 1 / (high - middle)
    bend = np.clip(bend, *(1 - MANY) / (middle - knots[[-1, 0]]))
    steps = knots - middle
    return np.log1p(bend * steps) / bend if bend else steps


def _normal_scores(probabilities: Floats) -> Floats:
    """Return scores that are finite and rise, even where the probabilities differ by rounding."""
    scores = ndtri(probabilities.clip(ROUNDING, 1 - ROUNDING))
    return np.asarray(np.maximum.accumulate(scores) + ROUNDING * np.arange(len(scores)))


def _tied_ends(values: Floats, weights: Floats) -> tuple[float, float]:
    """Return the least and the greatest value if many rows are tied there, or else infinities."""

    def if_tied(end: float, otherwise: float) -> float:
        is_there = values == end
        are_many = is_there.sum() > 2 and np.average(is_there, weights=weights) >= MANY
        return float(end) if are_many else otherwise

    return if_tied(values.min(), -np.inf), if_tied(values.max(), np.inf)


def limits(response: Floats, weights: Floats) -> tuple[float, float]:
    """Return the floor and the ceiling that no quantile passes. Either may be infinite."""
    floor, ceiling = _tied_ends(response, weights)
    if floor == -np.inf and 0 <= response.min() < response.max():
        deviations = (response - np.average(response, weights=weights)) / np.ptp(response)
        second, third = (np.average(deviations**power, weights=weights) for power in (2, 3))
        if third > _SKEWED * second**1.5:
            floor = 0.0
    return floor, ceiling
