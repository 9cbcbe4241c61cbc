"""The density of the errors at the fitted quantile, for each observation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import logit, ndtri

from triogram._support.arrays import Floats, Mask

_MOST_OF_A_SIDE = 0.25
_CAUTION = 1.25


def normal_density(x: Any) -> Any:
    """Return φ(x)."""
    return np.exp(-np.square(x) / 2) / np.sqrt(2 * np.pi)


def hall_sheather(n: int, q: float) -> float:
    """Return the Hall–Sheather bandwidth, on the scale of probability, for 95% intervals."""
    x = ndtri(q)
    shape = 1.5 * normal_density(x) ** 2 / (2 * x**2 + 1)
    return float((ndtri(0.975) ** 2 * shape / n) ** (1 / 3))


def local_density(resid: Floats, is_free: Mask, features: Floats, q: float) -> Floats:
    """Return each observation's density.

    A log-linear model in the `features` gives each observation a scale, and the scaled
    residuals give a common density. In large samples Powell's kernel takes over, which
    assumes nothing about how the density varies.
    """
    n, scale = len(resid), _scale(resid, is_free, features)
    common, width, count = _at_zero(np.sort((resid / scale)[is_free]), n, q)
    kernel = normal_density(np.clip(resid / scale / (width / 2), -30, 30)) * is_free
    # Interpolated points distort the kernel, so it needs more residuals for each of them.
    gap = int(np.sum(~is_free))
    trust = count / (count + min(100 * gap, 1000) + 50 * gap)
    # The estimate is noisy: lower it, which widens intervals much as Student's t does.
    return common / scale * (1 - trust + trust * kernel / kernel.mean()) / (1 + _CAUTION / count)


def _at_zero(free: Floats, n: int, q: float) -> tuple[float, float, int]:
    """Return the density at zero, and the width and number of the residuals that gave it.

    The fit pulls the errors nearest to it onto zero, and closes the gap that they leave.
    So the `free` residuals on either side are spaced as the errors beside that gap are. A
    logistic shape carries their spacing over to the gap, which matters in a tail.
    """
    below, gap = int(np.searchsorted(free, 0)), n - len(free)
    reach = max(round(n * hall_sheather(n, q)), 2)
    down, up = (
        min(reach, math.ceil(_MOST_OF_A_SIDE * side)) for side in (below, len(free) - below)
    )
    width = (free[below + up - 1] if up else 0) - (free[below - down] if down else 0)
    ranks = np.array([below + 1 - down, below + 1, below + gap, below + gap + up], dtype=float)
    scores = logit(ranks.clip(0.5, n + 0.5) / (n + 1))
    spread = width / (scores[1] - scores[0] + scores[3] - scores[2])
    half = max(gap, 1) / 2
    edges = logit(np.clip(below + gap / 2 + 0.5 + np.array([-half, half]), 0.5, n + 0.5) / (n + 1))
    return 2 * half / (n * spread * np.ptp(edges)), width, down + up


def _scale(resid: Floats, is_free: Mask, features: Floats) -> Floats:
    """Regress the log size of the residuals on the features, and shrink away the noise."""
    centred = features - features[is_free].mean(axis=0)
    centred /= np.abs(centred).max(axis=0) + 1e-300
    left, singular, right = np.linalg.svd(centred[is_free], full_matrices=False)
    kept = singular > 1e-6 * singular.max(initial=0)
    basis = left[:, kept]
    sizes = np.abs(resid[is_free])
    log_scale = np.zeros(len(resid))
    if not 0 < kept.sum() < len(sizes) / 5:
        return np.ones(len(resid))
    for _ in range(3):
        scaled = sizes / np.exp(log_scale[is_free])
        # An offset keeps small residuals from dominating the logarithm; `slope` undoes its bias.
        offset = np.median(scaled) / 2
        slope = np.mean(scaled / (scaled + offset))
        logs = np.log(scaled + offset)
        working = log_scale[is_free] + (logs - logs.mean()) / slope
        effects = basis.T @ working
        noise = kept.sum() * np.var(working - basis @ effects)
        effects *= max(1 - noise / (effects @ effects + 1e-300), 0)
        log_scale = centred @ (right[kept].T @ (effects / singular[kept]))
        log_scale = np.clip(log_scale, *np.quantile(log_scale[is_free], [0.005, 0.995]))
    return np.exp(log_scale)
