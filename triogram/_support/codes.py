"""Numbers, such as -9999, that stand for a missing value in a table or a raster."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from triogram._support.arrays import Floats

_CODE = re.compile(
    r"-?(9{2,}(\.9+)?|9\.9{2,}|9{2,}[0-8]|([78])\3{2,}|3276[78]|65535|214748364[78])"
)
"""Runs of nines and their kin, and the limits of the integers in which rasters are stored."""


def missing_codes(values: Floats, fitted: Sequence[float] = ()) -> list[float]:
    """Return the codes at the ends of some values, if they stand apart from the rest.

    For new values, `fitted` is the range of those in the fit, which counts among the rest.
    """
    known = values[np.isfinite(values)]
    if len(known) == 0 or not (_is_a_code(known.min()) or _is_a_code(known.max())):
        return []
    distinct = np.unique(np.append(known, fitted))
    low, high = 0, len(distinct)
    while low < high and distinct[low] not in fitted and _is_a_code(distinct[low]):
        low += 1
    while low < high and distinct[high - 1] not in fitted and _is_a_code(distinct[high - 1]):
        high -= 1
    rest, codes = distinct[low:high], np.append(distinct[:low], distinct[high:])
    if len(rest) < 2:
        return []
    gaps = np.maximum(rest[0] - codes, codes - rest[-1])
    is_negative_among_amounts = (codes < 0) & (rest[0] >= 0)
    return codes[is_negative_among_amounts | (gaps > np.ptp(rest))].tolist()


def _is_a_code(value: float) -> bool:
    """Tell whether a value is spelled like a code, or is a fill value such as 1e30 or -3.4e38."""
    return abs(value) >= 1e30 or bool(_CODE.fullmatch(f"{value:.10g}"))
