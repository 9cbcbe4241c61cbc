"""The departures from flatness that the test of a smooth looks for."""

from __future__ import annotations

import numpy as np

from triogram._support.arrays import Floats

_HIGHEST_WAVE = {1: 12, 2: 7, 3: 4}
"""By dimension. A wave counts as one over its squared frequency, so shorter ones add little."""


def waves(sites: Floats) -> Floats:
    """Return cosines of the ranks of the coordinates, each divided by its frequency."""
    from scipy.stats import rankdata

    n, dimension = sites.shape
    angles = np.pi * (rankdata(sites, axis=0) - 0.5) / n
    frequencies = np.indices([_HIGHEST_WAVE[dimension] + 1] * dimension).reshape(dimension, -1)
    size = np.linalg.norm(frequencies, axis=0)
    kept = (size > 0) & (size <= _HIGHEST_WAVE[dimension])
    columns = np.ones((n, kept.sum())) / size[kept]
    for angle, frequency in zip(angles.T, frequencies[:, kept], strict=True):
        columns *= np.cos(angle[:, None] * frequency) * np.where(frequency > 0, np.sqrt(2), 1)
    return columns
