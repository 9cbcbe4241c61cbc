"""The scale on which quantiles are fitted.

A warp takes the response to normal scores of its distribution function. Its inverse is straight
above the data, so a quantile cannot run away as it can under a logarithm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from triogram._gam.censoring import Censoring, turnbull
from triogram._gam.distributions import SCORES
from triogram._gam.engine.newton import ROUNDING
from triogram._gam.engine.observations import MANY
from triogram._gam.piecewise import PiecewiseLinear, spaced_ranks
from triogram._losses.robust import BANDWIDTH
from triogram._losses.smooth import robust_spread
from triogram._solvers import typical_size
from triogram._support.arrays import Floats
from triogram._support.weighted import ranked


class Scale(NamedTuple):
    """A response on the scale of a fit, and the way back."""

    scores: Floats
    unwarp: PiecewiseLinear
    unit: float  # a typical length of one score, in the units of the response
    is_warped: bool


def plain_scale(values: Floats, can_shift: bool) -> Scale:
    """Return the values standardised, but not warped."""
    middle = float(np.median(values)) * can_shift
    unit = typical_size(values - middle)
    line = PiecewiseLinear(np.zeros(1), np.array([middle]), np.full(2, unit))
    return Scale((values - middle) / unit, line, unit, False)


def warped_scale(
    values: Floats, weights: Floats, censoring: Censoring | None, floor: float
) -> Scale:
    """Return the normal scores of the values. Values that are all equal stay as they are."""
    plain = plain_scale(values, can_shift=True)
    if np.ptp(values) == 0:
        return plain
    if censoring:
        knots, probabilities = turnbull(values, weights, censoring.sides)
    else:
        knots, probabilities = _smoothed(values, weights)
    scores = _normal_scores(probabilities)
    return Scale(np.interp(values, knots, scores), _unwarp(scores, knots, floor), plain.unit, True)


def _smoothed(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return some of the values, and a kernel estimate of the distribution function at each.

    The skew is taken out first, since a kernel would leave some of it in the scores. Terms that
    multiply would then not add up, and the errors' long tail would make the means too high.
    """
    ordered, places = ranked(values, weights)
    knots = np.unique(ordered[spaced_ranks(places)])
    nearest = np.searchsorted(knots[:-1] + np.diff(knots) / 2, values)
    masses = np.bincount(nearest, weights, len(knots)) / weights.sum()
    even = _unskewed((knots - np.median(values)) / typical_size(values - np.median(values)), masses)
    low, high = even[np.searchsorted(np.cumsum(masses), [MANY / 2, 1 - MANY / 2])]
    # The spread of the middle 95% sees a hot spot, whose peak a narrower kernel would flatten.
    width = BANDWIDTH * ((high - low) / (2 * ndtri(1 - MANY / 2)) or robust_spread(even, masses))
    return knots, ndtr((even[:, None] - even) / width) @ masses


def _unwarp(scores: Floats, knots: Floats, floor: float) -> PiecewiseLinear:
    """Return the way back, which beyond the data keeps the slope that it has over its last score.

    Toward a floor below the data, it starts with that slope and decays exponentially.
    """
    inner = np.interp(scores[[0, -1]] + [1, -1], scores, knots)
    slopes = np.abs(knots[[0, -1]] - inner) / min(np.ptp(scores), 1)
    if not -np.inf < floor < knots[0]:
        return PiecewiseLinear(scores, knots, slopes)
    rate = np.log((inner[0] - floor) / (knots[0] - floor))
    distances = SCORES[-1] - SCORES[:-1]
    tail = floor + (knots[0] - floor) * np.exp(-rate * distances)
    scores, knots = np.append(scores[0] - distances, scores), np.append(tail, knots)
    return PiecewiseLinear(scores, knots, slopes * [0, 1])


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
