"""The response as the default family reads it: its limits, and the scales on which to fit it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from triogram._formula.scales import names_a_logarithm
from triogram._gam.censoring import Censoring, anchors
from triogram._gam.data import TrainingData
from triogram._gam.engine.observations import MANY
from triogram._gam.families.quantile.warp import Scale, plain_scale, warped_scale
from triogram._support.arrays import Floats

_SKEWED = 0.5
"""A response is clearly skewed beyond this skewness, which is that of a lognormal variable whose
standard deviation is a sixth of its mean."""
_STRAIGHT = 0.995
"""A warp is not tried if its scores have this correlation with the response. It would gain nothing
on the field data, and the trial doubles the work."""


@dataclass(frozen=True, eq=False)
class Response:
    """The response at the observations.

    A response at a floor, such as a catch of zero, is read in the same way as a non-detect: it says
    only that a latent value is under the floor. So the chance of a zero, the quantiles and the mean
    all come from one distribution. A ceiling is the same case.
    """

    data: TrainingData

    @cached_property
    def _values(self) -> Floats:
        return self.data.program.response[self.data.observations.rows]

    @cached_property
    def _sides(self) -> Floats:
        """The sides that `censored()` gives."""
        sides = self.data.observations.sides
        return np.zeros(len(self._values)) if sides is None else sides

    @cached_property
    def _tied_ends(self) -> tuple[float, float]:
        """The least and the greatest value if many rows are tied there, or else infinities.

        A response of two values has both. An end that some row is censored beyond is not a limit.
        """
        values, ends = self._values, []
        is_binary = len(np.unique(values)) == 2 < len(values)
        for end, side in (values.min(), -1), (values.max(), 1):
            is_there = values == end
            share = np.average(is_there, weights=self.data.observations.counts)
            are_many = is_binary or (is_there.sum() > 2 and share >= MANY)
            ends.append(
                float(end) if are_many and not self._sides[is_there].any() else side * np.inf
            )
        return ends[0], ends[1]

    @cached_property
    def censoring(self) -> Censoring | None:
        """The rows that `censored()` marks, together with those at a floor or a ceiling."""
        (floor, ceiling), (program, _, observations) = self._tied_ends, self.data
        at_an_end = 1.0 * (self._values == ceiling) - (self._values == floor)
        sides = np.where(self._sides, self._sides, at_an_end)
        return Censoring(sides, anchors(program, observations.rows, sides)) if sides.any() else None

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The floor and the ceiling that no quantile passes. Either may be infinite.

        A response that is never negative has a floor of zero if it is skewed. Non-detects make any
        response look skewed, so then it must also not be a logarithm.
        """
        (floor, ceiling), values = self._tied_ends, self._values
        if (self._sides < 0).any() and names_a_logarithm(self.data.program.frame.response_name):
            return floor, ceiling
        if floor == -np.inf and 0 <= values.min() < values.max():
            weights = self.data.observations.counts
            deviations = (values - np.average(values, weights=weights)) / np.ptp(values)
            second, third = (np.average(deviations**power, weights=weights) for power in (2, 3))
            if third > _SKEWED * second**1.5:
                floor = 0.0
        return floor, ceiling

    @cached_property
    def _less_offset(self) -> Floats:
        return self._values - self.data.program.offset[self.data.observations.rows]

    @cached_property
    def _warped(self) -> Scale:
        floor = -np.inf if self.data.program.offset.any() else self.limits[0]
        return warped_scale(self._less_offset, self.data.observations.counts, self.censoring, floor)

    @cached_property
    def normality(self) -> float:
        """The correlation of the response with its normal scores; zero if it is constant."""
        if not self._warped.is_warped:
            return 0.0
        standard, weights = (
            plain_scale(self._less_offset, True).scores,
            self.data.observations.counts,
        )
        covariance = np.cov(standard, self._warped.scores, aweights=weights)
        return float(covariance[0, 1] / np.sqrt(covariance.diagonal().prod()))

    def scales(self, warp: bool | str) -> list[Scale]:
        """Return the scales to try, with the response's own first. `warp` may be "auto"."""
        can_shift = self.data.program.layout.can_shift
        plain = plain_scale(self._less_offset, can_shift)
        if can_shift and self.censoring and self.censoring.sides.all():
            # Two values have no scale. Their scores meet, which makes the fit a probit regression.
            return [self._warped._replace(is_warped=warp is True)]
        if warp is False or not can_shift:
            return [plain]
        if warp is True or not self._warped.is_warped:
            return [self._warped]
        return [plain] if self.normality > _STRAIGHT else [plain, self._warped]
