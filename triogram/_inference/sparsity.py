"""The density of the errors at the fitted quantile, for each observation."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtri

from triogram._support.arrays import Floats

_POWELL_PRIOR = 100


def normal_density(x: Any) -> Any:
    """Return φ(x)."""
    return np.exp(-np.square(x) / 2) / np.sqrt(2 * np.pi)


def hall_sheather(n: int, q: float) -> float:
    """Return the Hall–Sheather bandwidth, on the scale of probability, for 95% intervals."""
    x = ndtri(q)
    shape = 1.5 * normal_density(x) ** 2 / (2 * x**2 + 1)
    return float((ndtri(0.975) ** 2 * shape / n) ** (1 / 3))


def local_density(resid: Floats, is_free: Any, features: Floats, q: float) -> tuple[Floats, float]:
    """Return each observation's density, and the number of residuals that it rests on.

    Interpolated points say nothing of the density, so only the `is_free` residuals count.
    A log-linear model in the `features` gives each observation a scale. The spacing of the
    scaled residuals around zero gives their common density. In large samples Powell's
    kernel takes over, which assumes nothing about how the density varies.
    """
    n, scale = len(resid), _scale(resid, is_free, features)
    scaled = np.sort((resid / scale)[is_free])
    below, reach = int(np.searchsorted(scaled, 0)), max(round(n * hall_sheather(n, q)), 2)
    nearest = min(below, len(scaled) - below)
    reach = min(reach, max(round(SIDE * nearest), 2))
    first, last = max(below - reach, 0), min(below + reach, len(scaled)) - 1
    low, high = min(scaled[first], 0), max(scaled[last], 0)
    inside = last - first + 1
    density = max(inside - 1, 1) / (n * (high - low)) / scale

    kernel = normal_density(resid / scale / ((high - low) / 2)) * is_free
    trust = inside / (inside + _POWELL_PRIOR + 10 * (n - len(scaled)))
    return density * (1 - trust + trust * kernel / kernel.mean()), inside


def _scale(resid: Floats, is_free: Any, features: Floats) -> Floats:
    """Regress the log size of the residuals on the features, and shrink away the noise."""
    centred = features - features[is_free].mean(axis=0)
    centred /= np.abs(centred).max(axis=0) + 1e-300
    left, singular, right = np.linalg.svd(centred[is_free], full_matrices=False)
    kept = singular > 1e-6 * singular.max(initial=0)
    basis, sizes, log_scale = left[:, kept], np.abs(resid[is_free]), np.zeros(len(resid))
    if not 0 < kept.sum() < len(sizes) / 5:
        return np.ones(len(resid))
    for _ in range(3):
        scaled = sizes / np.exp(log_scale[is_free])
        # An offset keeps small residuals from dominating the logarithm; `slope` undoes its bias.
        offset = np.median(scaled) / 2
        slope, logs = np.mean(scaled / (scaled + offset)), np.log(scaled + offset)
        working = log_scale[is_free] + (logs - logs.mean()) / slope
        effects = basis.T @ working
        noise = kept.sum() * np.var(working - basis @ effects)
        effects *= max(1 - noise / (effects @ effects + 1e-300), 0)
        log_scale = centred @ (right[kept].T @ (effects / singular[kept]))
        log_scale = np.clip(log_scale, *np.quantile(log_scale[is_free], [0.005, 0.995]))
    return np.exp(log_scale)
SIDE=0.8
