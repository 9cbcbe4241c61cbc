"""Quantiles of weighted values."""

from typing import Any

import numpy as np

from triogram._support.arrays import Floats


def weighted_quantile(values: Floats, weights: Floats, q: float | Floats) -> Any:
    """Return the q quantile of weighted values, or one quantile for each of several q.

    With equal weights the kth smallest of n values is the quantile k/(n + 1), so that a new value
    falls below the result with probability q.
    """
    if np.ptp(weights) == 0:
        return np.quantile(values, q, method="weibull")
    ordered, places = ranked(values, weights)
    return np.interp(q, places, ordered)


def ranked(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the values in order, and which quantile each of them is."""
    order = np.argsort(values)
    ordered = weights[order]
    # Each value stands at the middle of its weight, with half a mean weight spare at each end.
    spare = ordered.mean()
    return values[order], (np.cumsum(ordered) - ordered / 2 + spare / 2) / (ordered.sum() + spare)
