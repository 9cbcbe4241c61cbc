"""Losses with two derivatives everywhere, which Newton's method can minimise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, ndtr, ndtri

from triogram._losses.error_density import normal_density
from triogram._support.arrays import TINY, Floats, Ints
from triogram._support.weighted import weighted_quantile

SMALLEST_NOISE = 1e-6
"""The floor on the noise, as a share of the response's spread. It stops a fit to exact data well
before rounding error matters."""
OUTLIER_LIMIT = 3.5
"""A value is wild beyond this many robust standard deviations, where normal errors fall once in
2,000 times. A lower limit flattens real peaks, and a higher one lets long tails bend the fit."""
BANDWIDTH = 0.5
"""Of a kernel that smooths a distribution but keeps its shape, in robust standard deviations. A
narrower kernel follows chance bumps, and a wider one moves the quantiles of skewed values."""
_SMALL_SAMPLE = 100
"""A few wild rows can sway the weights of the penalties only in a sample of about this size. In a
larger one they are more often real peaks, so the limit grows, as the fourth root of the rows."""
_LEAST_CURVATURE = 1e-3
"""Every row's curvature is raised by this share of the mean curvature. Otherwise a region where
every residual is large would have no Newton step."""
PRIOR_ROWS = 24.0
"""In the estimate of the noise, the leave-one-out errors count as this many more rows. In a
small sample the residuals alone would let the noise fall until the fit passed through outliers."""


class Residuals(NamedTuple):
    """The residuals and leverages of a fit, from which a loss estimates its own parameters."""

    residuals: Floats
    left_out: Floats  # each row's residual from the fit without it
    variances: Floats  # of that fit, at the row
    noise: float  # the variance of a row about the truth
    leverages: Floats
    drift: Floats  # how log det M answers to a pull on each row


class Derivatives(NamedTuple):
    """A loss at some residuals: its total, and its two derivatives in each of them."""

    total: float
    slope: Floats
    curvature: Floats


@dataclass(frozen=True, eq=False)
class SmoothLoss(ABC):
    """Σwℓ(r)/φ, where the dispersion φ puts it on the scale of a log-likelihood."""

    weights: Floats
    dispersion: float = field(default=1.0, kw_only=True)

    @abstractmethod
    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return ℓ, ℓ′ and ℓ″ at each residual."""

    def expand(self, residuals: Floats) -> Derivatives:
        """Return the weighted total and its derivatives."""
        value, slope, curvature = self.pointwise(residuals)
        each = self.weights / self.dispersion
        return Derivatives(float(each @ value), each * slope, each * curvature)

    def on(self, rows: Ints) -> Self:
        """Return the loss of some of the rows."""
        return replace(self, weights=self.weights[rows])

    def noise(self, curvature: Floats) -> float:
        """Return the variance of normal errors that tell as much as rows of this curvature."""
        return float(1 / curvature.mean())

    def skew(self, residuals: Floats) -> Floats | None:
        """Return the weighted third derivative, if a marginal likelihood should allow for it."""
        return None

    def retuned(self, left: Residuals) -> Self:
        """Return the loss with its own parameters moved toward their estimates from a fit."""
        return self

    def distance(self, other: Self) -> float:
        """Return how far this loss's own parameters are from those of an earlier one."""
        return float(abs(np.log(self.dispersion / other.dispersion)))

    def toward(self, dispersion: float) -> float:
        """Return the next dispersion. It moves by at most a factor e, so that λ can keep up."""
        return float(np.clip(dispersion, *self.dispersion * np.exp([-1, 1])))

    def around(self, values: Floats) -> tuple[Self, float]:
        """Fit a constant to `values`. Return the loss with that fit's dispersion, and the constant.

        That is the dispersion at which the inverse Hessian is the sandwich variance of the
        constant.
        """
        from scipy.optimize import brentq

        def balance(level: float) -> float:
            return float(self.weights @ self.pointwise(values - level)[1])

        # Bracket by a robust spread, since one outlier would make the full range needlessly wide.
        reach = robust_spread(values, self.weights)
        low, high = np.median(values) + np.array([-reach, reach])
        while balance(low) < 0 or balance(high) > 0:
            low, high = 2 * low - high, 2 * high - low
        level = float(brentq(balance, low, high, xtol=SMALLEST_NOISE * reach))
        _, slope, curvature = self.pointwise(values - level)
        sandwich = (self.weights @ slope**2) / (self.weights @ curvature)
        return replace(self, dispersion=max(sandwich, SMALLEST_NOISE)), level


@dataclass(frozen=True, eq=False)
class BlurredCheckLoss(SmoothLoss):
    """The mean check loss of r plus normal noise, whose standard deviation is `width`.

    A wider blur is more efficient when the errors are normal, and a narrower one stays nearer to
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
        floor = _LEAST_CURVATURE * max(curvature.mean(), _LEAST_CURVATURE / width)
        return residuals * slope + width * density, slope, curvature + floor


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustLoss(SmoothLoss):
    """A loss that gives a row less weight if its leave-one-out error marks it as an outlier.

    An outlier pulls even on the check loss however far off it is, and in a small sample the weights
    of the penalties can drift until the fit passes through it. So each row's loss is multiplied by
    a robustness weight, `robustness`.
    """

    robustness: Floats
    pace: float = 1.0  # the share of the way to its target that the dispersion moves
    trend: float = 0.0  # the last change in the logarithm of the dispersion

    @abstractmethod
    def refreshed(self, left: Residuals, pace: float = 2.0) -> Self:
        """Return the loss with what it holds for each row brought up to date with a fit."""

    @abstractmethod
    def relative_dispersions(self, deviations: Floats) -> Floats:
        """Return each row's dispersion over the common one, if its noise has this deviation."""

    def paced(self, dispersion: float) -> Self:
        """Move the dispersion toward a target, in logarithms.

        The targets depend on each other through medians, which can make them cycle. So the pace is
        halved whenever the dispersion turns back.
        """
        trend = float(np.log(self.toward(dispersion) / self.dispersion))
        pace = self.pace / 2 if trend * self.trend < 0 else self.pace
        moved = self.dispersion * np.exp(pace * trend)
        return replace(self, dispersion=moved, pace=pace, trend=trend)

    def distance(self, other: Self) -> float:
        """Return the change in the dispersion, or the mean change in the robustness weights."""
        return max(
            super().distance(other), float(np.mean(np.abs(self.robustness - other.robustness)))
        )


def robustness_weights(sizes: Floats, weights: Floats) -> Floats:
    """Return weights that fall with the square of a standardised error beyond a limit."""
    limit = OUTLIER_LIMIT * max(weights.sum() / _SMALL_SAMPLE, 1) ** (1 / 4)
    return np.asarray((limit / np.maximum(sizes, limit)) ** 2)


@dataclass(frozen=True, eq=False)
class CentreLoss(BlurredCheckLoss, RobustLoss):
    """A robust blurred median. `blur` is its width in standard deviations of the errors."""

    blur: float

    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the blurred loss and its derivatives, times the robustness weight."""
        value, slope, curvature = super().pointwise(residuals)
        return self.robustness * value, self.robustness * slope, self.robustness * curvature

    def on(self, rows: Ints) -> Self:
        """Return the loss of some of the rows."""
        return replace(self, weights=self.weights[rows], robustness=self.robustness[rows])

    def relative_dispersions(self, deviations: Floats) -> Floats:
        """Use the closed form that the dispersion, E ℓ′² / E ℓ″, has for normal errors."""
        blurred = np.hypot(deviations, self.width)
        of_slope, of_curvature = np.arcsin((deviations / blurred) ** 2), 1 / blurred
        common = (self.weights @ of_slope) / (self.weights @ of_curvature)
        return np.asarray(of_slope / of_curvature / common)

    def refreshed(self, left: Residuals, pace: float = 2.0) -> Self:
        """Move the robustness weights half of `pace` of the way to their targets, in logarithms."""
        errors = left.left_out / np.sqrt(1 + left.variances / left.noise)
        sizes = np.abs(errors - weighted_quantile(errors, self.weights, 0.5))
        robustness = robustness_weights(sizes / robust_spread(errors, self.weights), self.weights)
        return replace(
            self, robustness=self.robustness * (robustness / self.robustness) ** (pace / 2)
        )

    def retuned(self, left: Residuals) -> Self:
        """Move the dispersion, the width and the robustness weights toward their targets."""
        width = self.blur * robust_spread(left.left_out, self.weights)
        paced = self.paced(self._sandwich(left))
        moved = self.width * (width / self.width) ** (paced.pace / 2)
        return replace(paced.refreshed(left, paced.pace), width=moved)

    def distance(self, other: Self) -> float:
        """Return the change in the dispersion, the robustness weights or the width."""
        return max(super().distance(other), float(abs(np.log(self.width / other.width))))

    def _sandwich(self, left: Residuals) -> float:
        """Return the dispersion at which the inverse Hessian equals the sandwich covariance."""
        weights, (_, slope, curvature) = self.weights, self.pointwise(left.residuals)
        of_errors = np.average(self.pointwise(left.left_out)[1] ** 2, weights=weights)
        spare = weights @ (1 - left.leverages)
        variance = (weights @ slope**2 + PRIOR_ROWS * of_errors) / (spare + PRIOR_ROWS)
        return float(max(variance / np.average(curvature, weights=weights), SMALLEST_NOISE))


@dataclass(frozen=True, eq=False)
class SizeLoss(SmoothLoss):
    """The loss for fitting the logarithm of a scale, where r is log(|error| / scale).

    For small errors its slope is exp(r) - 1, as in the likelihood of Laplace's distribution. It
    levels off at `OUTLIER_LIMIT`, so that one wild error cannot widen a whole region.
    """

    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return (k + 1) log(k + exp r) - r and its derivatives."""
        k = OUTLIER_LIMIT
        share = expit(residuals - np.log(k))
        value = (k + 1) * np.logaddexp(np.log(k), residuals) - residuals
        return value, (k + 1) * share - 1, (k + 1) * share * (1 - share) + _LEAST_CURVATURE

    def residual_of(self, slopes: Floats) -> Floats:
        """Return the residuals at which the loss has these slopes."""
        return np.asarray(
            np.log(OUTLIER_LIMIT * (1 + slopes) / np.maximum(OUTLIER_LIMIT - slopes, TINY))
        )


def robust_spread(values: Floats, weights: Floats) -> float:
    """Return a standard deviation that resists wild values, and is not zero if most are tied."""
    sizes = np.abs(values - weighted_quantile(values, weights, 0.5))
    middle, bulk = weighted_quantile(sizes, weights, np.array([0.5, 0.95]))
    # Half the mean size is a floor for tied data. It is below the estimate from the median absolute
    # deviation unless the tails are heavier than Cauchy's.
    mean_size = np.average(np.minimum(sizes, bulk or np.inf), weights=weights)
    return float(max(middle / ndtri(0.75), mean_size / 2, SMALLEST_NOISE))
