"""The levels of a factor: finding rows among them, and folding many into a few test columns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from triogram._support.arrays import Floats, Ints


def level_codes(levels: pd.Index[Any], values: pd.Categorical) -> Ints:
    """Return the position of each value among the levels; -1 if it is not one of them."""
    return np.append(levels.get_indexer(values.categories), -1)[values.codes]


def folded_indicators(codes: Ints, count: int, most: int) -> Floats:
    """Return a column for each of `count` levels that marks its rows; or `most` columns.

    Levels that share a column get random signs, so that their effects do not cancel on average.
    """
    signs = np.ones(count) if count <= most else np.random.default_rng(0).choice([-1, 1], count)
    columns = np.zeros((len(codes), min(count, most)))
    columns[np.arange(len(codes)), codes % most] = signs[codes]
    return columns
