"""The scores of the check loss, which are the signs of the residuals, for covariances and tests."""

from __future__ import annotations

import numpy as np

from triogram._losses.base import Residuals, Scores
from triogram._losses.error_density import error_density
from triogram._support.arrays import Floats

_FEWEST_RESIDUALS = 3
"""A density needs the spacing of at least this many residuals."""
_OVERFITTING = 4
"""We allow for overfitting to move a quantile by this × (τ - ½) (p/n)^1.5 in probability. That is
an empirical rule: the benchmark `constants` gives the coverage without it, and with twice it."""
_REMOTE = 3
"""A row whose covariate is this many standard deviations out is judged half by its own residual."""


def sign_scores(residuals: Residuals, q: float) -> Scores:
    """Return the density of each error at zero, and the spread and bias of its sign."""
    n, is_free = len(residuals.values), ~residuals.is_tight
    if is_free.sum() < _FEWEST_RESIDUALS:
        return Scores(np.ones(n), np.full(n, np.nan), observed=np.full(n, np.nan))
    signs, variance = _signs(residuals, q)
    tight_share = 1 - is_free.mean()
    # Projecting out p dimensions overstates what a shrunken fit costs the other terms.
    spread = np.sqrt(variance * (1 - tight_share))
    pooled, own = error_density(residuals, q)
    # Where the density varies, one move in probability is many in distance, which tilts slopes.
    move = _OVERFITTING * (q - 0.5) * tight_share**1.5
    bias = move * (1 - pooled / pooled.mean())

    # A few remote rows can settle a slope, and they are where a wrong model misses by most. Such a
    # row may be far from the fit, and on the same side of it, in every sample.
    trust = residuals.remoteness**4 / (residuals.remoteness**4 + _REMOTE**4)
    density = pooled + trust * (own - pooled)
    excess = np.maximum(signs**2 / (q * (1 - q)) - 1, 0) * is_free
    observed = signs * spread / np.sqrt(np.mean(signs**2))
    return Scores(density, spread * np.sqrt(1 + trust * excess), bias, observed)


def _signs(residuals: Residuals, q: float) -> tuple[Floats, float]:
    """Return the score of each row, as far as its residual tells, and the scores' mean square.

    Those of the interpolated points lie between τ - 1 and τ, and their mean balances the others.
    A third of the greatest variance that it allows is that of uniform scores, at the median.
    """
    is_tight, signs = residuals.is_tight, q - (residuals.values < 0)
    lowest, highest = q - 1, q
    mean = np.clip(-signs[~is_tight].sum() / max(is_tight.sum(), 1), lowest, highest)
    signs[is_tight] = mean
    unseen = is_tight.mean() * (highest - mean) * (mean - lowest) / 3
    return signs, float(np.mean(signs**2) + unseen)


def null_signs(duals: Floats, weights: Floats, spare: float, q: float) -> tuple[Floats, float]:
    """Return the size and excess kurtosis of a coin that falls below the fit with chance τ."""
    variance = np.sum((duals / weights) ** 2) / max(spare, 1)
    return weights * np.sqrt(variance), 1 / (q * (1 - q)) - 6
