"""The smooth losses that resist outliers: for a quantile, for a centre, and for a scale."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import expit, ndtr

from triogram._losses.error_density import normal_density
from triogram._losses.smooth import (
    LEAST_CURVATURE,
    PRIOR_ROWS,
    SMALLEST_NOISE,
    FitResiduals,
    SmoothLoss,
    robust_spread,
)
from triogram._support.arrays import TINY, Floats, Ints
from triogram._support.weighted import weighted_quantile

OUTLIER_LIMIT = 3.5
"""A value is an outlier beyond this many robust standard deviations, where normal errors fall once
in 2,000 times. A lower limit flattens real peaks, and a higher one lets long tails bend the fit."""
BANDWIDTH = 0.5
"""A kernel this wide, in robust standard deviations, smooths a distribution but keeps its shape. A
narrower kernel follows chance bumps, and a wider one moves the quantiles of skewed values."""
CENTRE_BANDWIDTH = 1.5
"""The width over which a centre's absolute loss is smoothed, in standard deviations of the errors.
For normal errors the fit is then 99% as efficient as least squares."""
_SMALL_SAMPLE = 100
"""A few outliers can sway the weights of the penalties only in a sample of about this size. In a
larger one they are more often real peaks, so the limit grows, as the fourth root of the rows."""


@dataclass(frozen=True, eq=False)
class SmoothedCheckLoss(SmoothLoss):
    """The check loss convolved with a normal kernel, whose standard deviation is `width`.

    A wider kernel is more efficient when the errors are normal, and a narrower one stays nearer to
    the quantile when they are skewed.
    """

    q: float
    width: float

    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return r(Φ - 1 + τ) + sϕ, its slope Φ - 1 + τ, and ϕ/s, where Φ and ϕ are at r/s."""
        width = self.width
        slope = ndtr(residuals / width) - 1 + self.q
        with np.errstate(over="ignore"):
            density = normal_density(residuals / width)
        curvature = density / width
        floor = LEAST_CURVATURE * max(curvature.mean(), LEAST_CURVATURE / width)
        return residuals * slope + width * density, slope, curvature + floor


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustLoss(SmoothLoss):
    """A loss that gives a row less weight if its leave-one-out error marks it as an outlier.

    An outlier pulls even on the check loss however far off it is, and in a small sample the weights
    of the penalties can wander until the fit passes through it. So each row's loss is multiplied by
    a robustness weight, as in Cleveland's lowess.
    """

    robustness: Floats

    @abstractmethod
    def relative_dispersions(self, deviations: Floats) -> Floats:
        """Return each row's dispersion over the common one, if its noise has this deviation."""

    def robustness_toward(self, sizes: Floats, share: float) -> Floats:
        """Return the robustness weights, moved toward those of some standardised errors."""
        targets = robustness_weights(sizes, self.weights)
        return np.asarray(self.robustness * (targets / self.robustness) ** share)

    def distance(self, earlier: Self) -> float:
        """Return the change in the dispersion, or the mean change in the robustness weights."""
        of_rows = np.mean(np.abs(self.robustness - earlier.robustness))
        return max(super().distance(earlier), float(of_rows))


def robustness_weights(sizes: Floats, weights: Floats) -> Floats:
    """Return weights that fall with the square of a standardised error, beyond a limit."""
    limit = OUTLIER_LIMIT * max(weights.sum() / _SMALL_SAMPLE, 1) ** (1 / 4)
    return np.asarray((limit / np.maximum(sizes, limit)) ** 2)


@dataclass(frozen=True, eq=False)
class CentreLoss(SmoothedCheckLoss, RobustLoss):
    """A smoothed median with robustness weights, whose width follows the spread of the errors."""

    pace: float = field(default=1.0, kw_only=True)  # the share of the way to its target
    trend: float = field(default=0.0, kw_only=True)  # the last step in the logarithm of the width

    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the smoothed loss and its derivatives, times the robustness weight."""
        value, slope, curvature = super().pointwise(residuals)
        return self.robustness * value, self.robustness * slope, self.robustness * curvature

    def on(self, rows: Ints) -> Self:
        """Return the loss of some of the rows."""
        return replace(self, weights=self.weights[rows], robustness=self.robustness[rows])

    def relative_dispersions(self, deviations: Floats) -> Floats:
        """Use the closed form that the dispersion, E ℓ′² / E ℓ″, has for normal errors."""
        smoothed = np.hypot(deviations, self.width)
        of_slope, of_curvature = np.arcsin((deviations / smoothed) ** 2), 1 / smoothed
        common = (self.weights @ of_slope) / (self.weights @ of_curvature)
        return np.asarray(of_slope / of_curvature / common)

    def refreshed(self, fit: FitResiduals, share: float = 1.0) -> Self:
        """Move the robustness weights toward those of the studentized leave-one-out errors."""
        errors = fit.left_out / np.sqrt(1 + fit.variances / fit.noise)
        sizes = np.abs(errors - weighted_quantile(errors, self.weights, 0.5))
        standard = sizes / robust_spread(errors, self.weights)
        return replace(self, robustness=self.robustness_toward(standard, share))

    def retuned(self, fit: FitResiduals) -> Self:
        """Move the dispersion, the width and the robustness weights toward their targets.

        At its target the dispersion makes the inverse Hessian equal the sandwich covariance.
        """
        weights, target = self.weights, CENTRE_BANDWIDTH * robust_spread(fit.left_out, self.weights)
        trend = float(np.log(target / self.width))
        # The targets depend on each other through medians, which can make them cycle. So the pace
        # is halved whenever the width turns back and the step is not much shorter.
        pace = self.pace / 2 if trend * self.trend < -(self.trend**2) / 2 else self.pace
        width = self.width * np.exp(pace * trend)
        moved = replace(self.refreshed(fit, pace), width=width, pace=pace, trend=trend)

        _, slope, curvature = moved.pointwise(fit.residuals)
        of_errors = np.average(moved.pointwise(fit.left_out)[1] ** 2, weights=weights)
        df_resid = weights @ (1 - fit.leverages)
        variance = (weights @ slope**2 + PRIOR_ROWS * of_errors) / (df_resid + PRIOR_ROWS)
        dispersion = max(variance / np.average(curvature, weights=weights), SMALLEST_NOISE)
        return replace(moved, dispersion=dispersion)

    def distance(self, earlier: Self) -> float:
        """Return the change in the dispersion, the robustness weights or the width."""
        return max(super().distance(earlier), float(abs(np.log(self.width / earlier.width))))


@dataclass(frozen=True, eq=False)
class LogScaleLoss(SmoothLoss):
    """The loss for fitting the logarithm of a scale, where r is log(|error| / scale).

    For small errors its slope is exp(r) - 1, as in the likelihood of Laplace's distribution. It
    levels off at k = `OUTLIER_LIMIT`, so that one outlier cannot widen a whole region.
    """

    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return (k + 1) log(k + exp r) - r and its derivatives."""
        k = OUTLIER_LIMIT
        share = expit(residuals - np.log(k))
        value = (k + 1) * np.logaddexp(np.log(k), residuals) - residuals
        return value, (k + 1) * share - 1, (k + 1) * share * (1 - share) + LEAST_CURVATURE

    def residual_of(self, slopes: Floats) -> Floats:
        """Return the residuals at which the loss has these slopes."""
        k = OUTLIER_LIMIT
        return np.asarray(np.log(k * (1 + slopes) / np.maximum(k - slopes, TINY)))
