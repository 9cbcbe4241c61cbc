"""Losses with two derivatives everywhere, which Newton's method can minimise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from triogram._support.arrays import Floats, Ints
from triogram._support.weighted import weighted_quantile

SMALLEST_NOISE = 1e-6
"""The floor on the noise, as a share of the response's spread. It stops a fit to exact data well
before rounding error matters."""
LEAST_CURVATURE = 1e-3
"""No row's curvature is below this share of the usual one. Otherwise a region where every residual
is large would have no Newton step."""
PRIOR_ROWS = 24.0
"""In the estimate of the noise, the leave-one-out errors count as this many more rows. In a
small sample the residuals alone would let the noise fall until the fit passed through outliers."""


class FitResiduals(NamedTuple):
    """The residuals and leverages of a fit, from which a loss estimates its own parameters."""

    residuals: Floats
    left_out: Floats  # each row's residual from the fit without it
    variances: Floats  # of that fit, at the row
    noise: float  # the variance of a row about the truth
    leverages: Floats
    log_det_slopes: Floats  # the derivative of the Hessian's log-determinant in a force on each row


class Derivatives(NamedTuple):
    """A loss at some residuals: its total, and its two derivatives in each of them."""

    total: float
    slope: Floats
    curvature: Floats


@dataclass(frozen=True, eq=False)
class SmoothLoss(ABC):
    """The loss Σwℓ(r)/φ, where the dispersion φ puts it on the scale of a log-likelihood.

    If ℓ only approximates a likelihood near a fit, `mismatch` is how far it was from doing so when
    it was last refreshed, in standard deviations.
    """

    weights: Floats
    dispersion: float = field(default=1.0, kw_only=True)
    mismatch: float = field(default=0.0, kw_only=True)

    @abstractmethod
    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return ℓ, ℓ′ and ℓ″ at each residual."""

    def derivatives(self, residuals: Floats) -> Derivatives:
        """Return the weighted total and its derivatives."""
        value, slope, curvature = self.pointwise(residuals)
        precisions = self.weights / self.dispersion
        return Derivatives(float(precisions @ value), precisions * slope, precisions * curvature)

    def third_derivatives(self, residuals: Floats) -> Floats | None:
        """Return the weighted ℓ‴, if a marginal likelihood should allow for it."""
        return None

    def on(self, rows: Ints) -> Self:
        """Return the loss of some of the rows."""
        return replace(self, weights=self.weights[rows])

    def noise(self, curvature: Floats) -> float:
        """Return the variance of normal errors that tell as much as rows of this curvature."""
        return float(1 / curvature.mean())

    def refreshed(self, fit: FitResiduals, share: float = 1.0) -> Self:
        """Return the loss with what it holds for each row brought up to date with a fit.

        Any robustness weights move a `share` of the way to their targets, in logarithms.
        """
        return self

    def retuned(self, fit: FitResiduals) -> Self:
        """Return the loss with its own parameters moved toward their estimates from a fit."""
        return self

    def distance(self, earlier: Self) -> float:
        """Return how far this loss's own parameters are from those of an earlier one."""
        return max(float(abs(np.log(self.dispersion / earlier.dispersion))), self.mismatch)

    def around(self, values: Floats) -> tuple[Self, float]:
        """Fit a constant to `values`. Return the loss with that fit's dispersion, and the constant.

        At that dispersion, the inverse Hessian is the sandwich variance of the constant.
        """
        from scipy.optimize import brentq

        def score(level: float) -> float:
            return float(self.weights @ self.pointwise(values - level)[1])

        # Bracket by a robust spread, since one outlier would make the full range needlessly wide.
        reach = robust_spread(values, self.weights)
        low, high = np.median(values) + np.array([-reach, reach])
        while score(low) < 0 or score(high) > 0:
            low, high = 2 * low - high, 2 * high - low
        level = float(brentq(score, low, high, xtol=SMALLEST_NOISE * reach))
        _, slope, curvature = self.pointwise(values - level)
        sandwich = (self.weights @ slope**2) / (self.weights @ curvature)
        return replace(self, dispersion=max(sandwich, SMALLEST_NOISE)), level


def robust_spread(values: Floats, weights: Floats) -> float:
    """Return a standard deviation that resists outliers, and is not zero if most values tie."""
    sizes = np.abs(values - weighted_quantile(values, weights, 0.5))
    median, outer = weighted_quantile(sizes, weights, np.array([0.5, 0.95]))
    # Half the mean size is a floor for tied data. It is below the estimate from the median absolute
    # deviation unless the tails are heavier than Cauchy's.
    mean_size = np.average(np.minimum(sizes, outer or np.inf), weights=weights)
    return float(max(median / ndtri(0.75), mean_size / 2, SMALLEST_NOISE))
