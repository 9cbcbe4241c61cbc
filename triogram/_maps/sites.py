"""What was measured at the sites of a map, and at which of its times."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from triogram._formula import ModelFrame
from triogram._maps.stack import Stack
from triogram._support.arrays import Floats, Ints

_ROWS_OF_AN_OCCASION = 3
"""With this many rows at a typical time, the times are occasions such as surveys."""


class Measurements(NamedTuple):
    """The response in each row of a fit, on the scale of its map."""

    name: str
    values: Any  # numbers, or the names of classes
    sides: Floats | None = None  # -1 or 1 where the truth is only known to be below or above


def times_of_rows(frame: ModelFrame, stack: Stack) -> Ints:
    """Return the position in a stack of each row's time, or -1 if it has none there.

    A survey that is not mapped is on no map. But if each row has a time of its own, as a sale has,
    it goes with the nearest that is mapped.
    """
    own = frame.rows.columns[next(a for a in frame.rows.columns if frame.label(a) == stack.name)]
    clock = frame.clocks.get(stack.name)
    is_a_time = clock is not None and stack.values.dtype.kind in "mMO"
    mapped = clock.days(pd.Series(stack.values)) if clock and is_a_time else stack.values
    times = own.to_numpy(float)
    gaps, nearest = KDTree(np.asarray(mapped, float)[:, None]).query(times[:, None])
    if own.value_counts().median() < _ROWS_OF_AN_OCCASION:
        return np.asarray(nearest)
    return np.where(gaps <= 4 * np.spacing(np.abs(times)), nearest, -1)
