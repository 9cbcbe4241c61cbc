"""The scores of the check loss, which are the signs of the residuals, for covariances and tests."""

from __future__ import annotations

import numpy as np

from triogram._losses.base import Residuals, Scores
from triogram._losses.error_density import local_density
from triogram._support.arrays import Floats

_FEWEST_RESIDUALS = 3
"""A density needs the spacing of at least this many residuals."""
_OVERFITTING = 4
"""Overfitting moves a quantile by about this × (τ - ½) (p/n)^1.5 in probability, by simulation."""


def sign_scores(residuals: Residuals, q: float) -> Scores:
    """Return the density of each error at zero, and the spread and bias of its sign."""
    n, is_free = len(residuals.values), ~residuals.is_tight
    if is_free.sum() < _FEWEST_RESIDUALS:
        return Scores(np.ones(n), np.full(n, np.nan))
    density = local_density(residuals.values, is_free, residuals.features(), q)
    free_scores = q - (residuals.values[is_free] < 0)
    tight_share = 1 - is_free.mean()
    variance = free_scores @ free_scores / n + tight_share * _tight_square(free_scores, n, q)
    # Projecting out p dimensions overstates what a shrunken fit costs the other terms.
    spread = np.sqrt(variance * (1 - tight_share))
    # Where the density varies, one move in probability is many in distance, which tilts slopes.
    move = _OVERFITTING * (q - 0.5) * tight_share**1.5
    return Scores(density, np.full(n, spread), move * (1 - density / density.mean()))


def _tight_square(free_scores: Floats, n: int, q: float) -> float:
    """Return the mean square of the scores of the interpolated points.

    They lie between τ - 1 and τ, and their mean balances the other scores. A third of the
    greatest variance that such a mean allows is that of uniform scores, at the median.
    """
    lowest, highest = q - 1, q
    mean = np.clip(-free_scores.sum() / max(n - len(free_scores), 1), lowest, highest)
    return float(mean**2 + (highest - mean) * (mean - lowest) / 3)


def null_signs(duals: Floats, weights: Floats, spare: float, q: float) -> tuple[Floats, float]:
    """Return the size and excess kurtosis of a coin that falls below the fit with chance τ."""
    variance = np.sum((duals / weights) ** 2) / max(spare, 1)
    return weights * np.sqrt(variance), 1 / (q * (1 - q)) - 6
