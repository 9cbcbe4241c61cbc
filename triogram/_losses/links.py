"""The links between a mean and its linear predictor η."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from triogram._support.arrays import Floats

SOFTENING = 1e-5
"""The responses are moved this share of the way to their average, so that the likelihood always has
a finite maximum. It is too little to change any statistic. If the classes are separated, it stops
the linear predictor near log(1e-5), which is -11.5."""
LARGEST_LOG = 500
"""exp overflows at 709. This leaves room to add up and weight the rates of a wild trial step."""


@dataclass(frozen=True)
class Link:
    """η as a function `of` the mean, the `mean` as a function of η, and the `slope` of that."""

    of: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


def _exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, LARGEST_LOG))


IDENTITY = Link(np.asarray, np.asarray, np.ones_like)
LOG = Link(np.log, _exp, _exp)
LOGIT = Link(logit, expit, lambda eta: expit(eta) * expit(-eta))
