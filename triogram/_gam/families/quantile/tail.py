"""The upper tail of the errors, fitted so that the means add up to the observed total.

The mean of a skewed response turns on the furthest errors, of which a sample has few, and whose
effect a warp magnifies. The observed total is further evidence on them. So the errors beyond their
95% quantile are stretched by one factor, which brings the leave-one-out means toward that total. No
lower quantile moves.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import logit

from triogram._gam.engine.observations import MANY
from triogram._gam.families.quantile.location_scale import LocationScale
from triogram._gam.model import Model
from triogram._gam.piecewise import PiecewiseLinear
from triogram._support.arrays import TINY, Floats

_NUDGE = 0.05
"""Of the logarithm of the stretch, for a derivative."""
_STEPS = 2
"""The total is nearly linear in the stretch, so a third step would change it by little."""


def with_fitted_tail(model: Model[LocationScale]) -> Model[LocationScale]:
    """Return the model with the likeliest stretch, by the method of Gauss and Newton.

    The logarithm of the stretch has a standard normal prior, and the total has the variance of the
    sum of the leave-one-out errors. So a tail that hardly bears on the total stays as it was.
    """
    family, observations = model.family, model.observations
    predictive = family.left_out_as_measured(model)
    response, counts = model.program.response[observations.rows], observations.counts

    def misses(log_stretch: float) -> Floats:
        means = replace(predictive, errors=_stretched(family.errors, np.exp(log_stretch))).mean()
        return counts * (response - means[observations.rows])

    log_stretch = 0.0
    for _ in range(_STEPS):
        errors = misses(log_stretch)
        slope = (errors - misses(log_stretch + _NUDGE)).sum() / _NUDGE
        wanted = errors.sum() + slope * log_stretch
        log_stretch = slope * wanted / (slope**2 + errors @ errors + TINY)
    return replace(
        model, family=replace(family, errors=_stretched(family.errors, np.exp(log_stretch)))
    )


def _stretched(errors: PiecewiseLinear, stretch: float) -> PiecewiseLinear:
    start = logit(1 - MANY)
    x = np.union1d(errors.x, [start])
    y = errors(x)
    y += (stretch - 1) * np.maximum(y - errors(start), 0)
    return PiecewiseLinear(x, y, errors.slopes * [1, stretch])
