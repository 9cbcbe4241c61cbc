"""Putting a covariate on a common scale: normal scores for a number, and dummies for a factor.

Every column is centred, so a value that is missing counts as typical by being zero.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms.levels import level_codes

_KNOTS = 100
"""The scores are interpolated between this many quantiles, which also stand for the sample."""

_BANDWIDTH = 0.5
"""In robust standard deviations. The scores then draw in a long tail, and are nearly straight in
the bulk of the values, so that a straight effect stays straight."""

_STEP = np.sqrt(2)
"""The height of a dummy, which is the typical distance between two standard normal scores."""

_MOST_LEVELS = 100
"""Dummies are dense, so only this many of the commonest levels have one."""


@dataclass(frozen=True, eq=False)
class NormalScores:
    """The standardised normal scores of a smoothed distribution function; level beyond its ends."""

    knots: Floats
    scores: Floats
    deviation: float  # of the values themselves

    width = 1

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Learn the scores of some values. Two distinct values are a dummy."""
        known = values[~np.isnan(values)]
        if len(distinct := np.unique(known)) < 2:
            return cls(np.zeros(1), np.zeros(1), np.inf)
        if len(distinct) == 2:
            share = np.mean(known == distinct[1])
            return cls(distinct, _STEP * (np.arange(2) - share), float(np.ptp(distinct) / _STEP))
        # The mean from both ends is the same whichever way the unit points.
        ordered = np.sort(known)
        ranks = (2 * np.arange(_KNOTS) + 1) * len(known) // (2 * _KNOTS)
        sample = (ordered[ranks] + ordered[::-1][ranks][::-1]) / 2
        knots = np.union1d(sample, distinct[[0, -1]])
        # The quartiles of a column that is mostly zero are equal, but its distinct values' are not.
        spread = _quartile_spread(sample) or _quartile_spread(distinct)
        shares = ndtr((knots[:, None] - sample) / (_BANDWIDTH * spread)).mean(axis=1)
        scores = ndtri(shares.clip(1 / (4 * _KNOTS), 1 - 1 / (4 * _KNOTS)))
        scored = np.interp(known, knots, scores)
        return cls(knots, (scores - scored.mean()) / scored.std(), float(known.std()))

    def __call__(self, values: Floats) -> Floats:
        """Return the scores, as a matrix of one column."""
        return np.nan_to_num(np.interp(values, self.knots, self.scores))[:, None]

    def is_unknown(self, values: Floats) -> Mask:
        """Mark the values that are missing."""
        return np.isnan(values)

    def excess(self, values: Floats) -> Floats:
        """Return how many standard deviations each value is below or above the fitted range."""
        return np.nan_to_num(values - np.clip(values, *self.knots[[0, -1]])) / self.deviation


@dataclass(frozen=True, eq=False)
class Dummies:
    """A centred dummy for each common level. The rare levels together are the baseline."""

    levels: pd.Index[Any]  # the common ones first
    shares: Floats  # of the rows, at each common level

    @classmethod
    def of(cls, values: pd.Categorical) -> Self:
        """Count the levels. One row says nothing of its level, so that level is rare."""
        counts = np.bincount(values.codes[values.codes >= 0], minlength=len(values.categories))
        order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        too_few = np.append(counts[order], 1)[_MOST_LEVELS:].max(initial=1)
        common = counts[order][counts[order] > too_few]
        return cls(values.categories[order], common / max(counts.sum(), 1))

    @property
    def width(self) -> int:
        """The number of dummies."""
        return len(self.shares)

    def codes(self, values: pd.Categorical) -> Ints:
        """Return the position of each value's level, or -1 if it is missing or was not seen."""
        return level_codes(self.levels, values)

    def __call__(self, values: pd.Categorical) -> Floats:
        """Return the dummies."""
        codes = self.codes(values)[:, None]
        return np.asarray(_STEP * (codes >= 0) * ((codes == np.arange(self.width)) - self.shares))

    def is_unknown(self, values: pd.Categorical) -> Mask:
        """Mark the values that are missing, or were not seen."""
        return np.asarray(self.codes(values) < 0)

    def excess(self, values: pd.Categorical) -> Floats:
        """Return zeros, since levels have no range."""
        return np.zeros(len(values))


Encoding = NormalScores | Dummies


def encoding_of(values: Floats | pd.Categorical) -> Encoding:
    """Return what suits a column."""
    return Dummies.of(values) if isinstance(values, pd.Categorical) else NormalScores.of(values)


def _quartile_spread(values: Floats) -> float:
    """Return the standard deviation of normal values that have these quartiles."""
    return float(np.ptp(np.quantile(values, [0.25, 0.75])) / (2 * ndtri(0.75)))
