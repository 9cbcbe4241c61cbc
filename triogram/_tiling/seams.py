"""How far tiles disagree where they meet."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from triogram._support.arrays import Floats

LARGE_SEAM = 0.5
"""Tiles get a warning if they differ by more than this share of a typical error."""
_STATISTICS: dict[str, Callable[[Floats], float]] = {
    "min": np.min,
    "median": np.median,
    "mean": np.mean,
    "max": np.max,
}


def seam_table(differences: Mapping[str, Floats]) -> pd.DataFrame:
    """Return a row for each quantity, which describes its absolute differences; 0 if none."""
    rows = [
        [float(f(values)) if len(values) else 0.0 for f in _STATISTICS.values()]
        for values in differences.values()
    ]
    return pd.DataFrame(rows, list(differences), list(_STATISTICS))
