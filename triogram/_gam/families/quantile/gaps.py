"""The spread of new observations, near the data and in the gaps between them.

Near the data the spread is the centre's own standard deviation times a local factor. In a gap that
factor would be borrowed from the rim, from errors over short distances. So it rises, as the centre
grows less sure than it was of nearly any observation, by the larger of two amounts.

- Quiet neighbours say little about the ground beyond them. So the factor rises toward nearly the
  highest that any observation has.
- Far from all data the surfaces tell nothing, and the centre's variance reaches its sill. There the
  spread must be that of the observations about a fit without the surfaces.

There is also a limit, at which the 90% band is twice as wide as the range of the whole response. It
binds when a few large errors among many tiny ones have given the errors very long tails.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from triogram._gam.engine.newton import ROUNDING
from triogram._gam.engine.observations import MANY
from triogram._support.arrays import Floats

_WIDEST = 2.0
"""The high factor is at most this many times the median one. Beyond that it belongs to a patch of
outliers, such as the headland of a field, which a gap is unlikely to hide."""


@dataclass(frozen=True)
class Gaps:
    """How the spread rises from the data into a gap. All its factors are logarithms."""

    usual_variance: float  # of the centre and the noise; nearly every observation has less
    sill: float  # that variance far from all data
    lowest: float  # the range of the observations' factors
    highest: float
    high: float  # the factor toward which a low one rises
    at_sill: float  # the factor far from all data
    limit: float  # on the spread itself

    @classmethod
    def of(
        cls, variances: Floats, log_factors: Floats, sill: float, at_sill: float, limit: float
    ) -> Self:
        """Take the variance and the log factor of each row, and the spread wanted at the sill."""
        usual = np.quantile(variances, 1 - MANY / 2)
        lowest, median, high, highest = np.quantile(log_factors, [0, 1 / 2, 1 - MANY / 2, 1])
        high = min(high, median + np.log(_WIDEST))
        return cls(usual, sill, lowest, highest, high, np.log(at_sill / np.sqrt(sill)), limit)

    def spread(self, variances: Floats, log_factors: Floats) -> Floats:
        """Return the spread at new rows. No local factor is beyond those of the observations."""
        local = np.clip(log_factors, self.lowest, self.highest)
        growth = np.maximum(variances / self.usual_variance, 1)
        rise = (1 - 1 / growth) * np.maximum(self.high - local, 0)
        if self.sill > self.usual_variance:
            # Real errors outgrow the centre's variance soonest near the rim, hence the root.
            depth = np.log(growth) / max(np.log(self.sill / self.usual_variance), ROUNDING)
            rise = np.maximum(rise, np.sqrt(np.minimum(depth, 1)) * (self.at_sill - local))
        return np.minimum(np.sqrt(variances) * np.exp(local + rise), self.limit)
