"""The upper tail of the errors, fitted so that the means add up to the observed total.

The mean of a skewed response turns on the furthest errors, of which a sample has few, and whose
effect a warp magnifies. The observed total is further evidence on them. So the errors beyond their
95% quantile are stretched by one factor, which brings the leave-one-out means toward that total. No
lower quantile moves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logit

from triogram._gam.engine.marginal import SEARCH
from triogram._gam.engine.newton import MOST_ROUNDS
from triogram._gam.engine.observations import MANY
from triogram._gam.families.quantile.location_scale import LocationScale
from triogram._gam.model import FittedModel
from triogram._gam.piecewise import PiecewiseLinear
from triogram._support.arrays import TINY, Floats


def with_fitted_tail(model: FittedModel[LocationScale]) -> FittedModel[LocationScale]:
    """Return the model with the likeliest stretch, by the method of Gauss and Newton.

    The logarithm of the stretch has a standard normal prior, and the total has the variance of the
    sum of the leave-one-out errors. So a tail that hardly bears on the total stays as it was.
    """
    family, observations = model.family, model.observations
    predictive = family.left_out_as_measured(model)
    # The warp is interpolated several times as quickly at scores that are nearly in order.
    order = np.argsort(predictive.centre[observations.rows])
    rows, counts = observations.rows[order], observations.counts[order]
    predictive, response = predictive.on(rows), model.program.response[rows]

    def misses(log_stretch: float) -> Floats:
        means = replace(predictive, errors=_stretched(family.errors, np.exp(log_stretch))).mean()
        return counts * (response - means)

    fitted = _stretched(family.errors, np.exp(likeliest_log_stretch(misses)))
    return replace(model, family=replace(family, errors=fitted))


def likeliest_log_stretch(misses: Callable[[float], Floats]) -> float:
    """Return the posterior mode, given each row's error as a function of the log stretch."""
    log_stretch, tolerance = 0.0, SEARCH.tolerance
    below, above = -np.inf, np.inf
    for _ in range(MOST_ROUNDS):
        errors, last = misses(log_stretch), log_stretch
        slope = (errors - misses(log_stretch + tolerance)).sum() / tolerance
        wanted = errors.sum() + slope * log_stretch
        log_stretch = slope * wanted / (slope**2 + errors @ errors + TINY)
        # Under a ceiling the total levels off, and the steps would cycle. So the mode is bracketed,
        # and a step that would pass the middle of its bracket stops there.
        below, above = (last, above) if log_stretch > last else (below, last)
        log_stretch = min(log_stretch, (below + above) / 2, key=lambda there: abs(there - last))
        # The total is nearly linear in the stretch, so the error is about the square of the step.
        if (log_stretch - last) ** 2 < tolerance:
            break
    return float(log_stretch)


def _stretched(errors: PiecewiseLinear, stretch: float) -> PiecewiseLinear:
    start = logit(1 - MANY)
    x = np.union1d(errors.x, [start])
    y = errors(x)
    y += (stretch - 1) * np.maximum(y - errors(start), 0)
    return PiecewiseLinear(x, y, errors.slopes * [1, stretch])
