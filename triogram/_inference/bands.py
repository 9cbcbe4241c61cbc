"""Critical values for confidence intervals and bands."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from triogram._support.arrays import Floats


def pointwise(alpha: float, df: float) -> float:
    """Return the two-sided critical value of Student's t."""
    if np.isinf(df):
        return float(ndtri(1 - alpha / 2))
    return float(stdtrit(df, 1 - alpha / 2)) if df > 0 else np.nan


def uniform(alpha: float, df: float, covariance: Floats) -> float:
    """Return the critical value that covers a whole curve, by Hotelling's tube formula.

    The standardised estimates along the curve trace a path on a sphere, where the angle
    between neighbours has their correlation as its cosine. The chance that the band fails
    grows with the length of that path.
    """
    from scipy.optimize import brentq

    errors = np.sqrt(np.diag(covariance))
    if not (df > 0 and (errors > 0).all()):
        return np.nan
    length = np.arccos(np.clip(np.diag(covariance, 1) / (errors[1:] * errors[:-1]), -1, 1)).sum()

    def excess(c: float) -> float:
        crossings = np.exp(-c * c / 2) if np.isinf(df) else (1 + c * c / df) ** (-df / 2)
        return float(length / np.pi * crossings + 2 * stdtr(df, -c) - alpha)

    return float(brentq(excess, 0, 1e12))
