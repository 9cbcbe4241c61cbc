"""Losses with two derivatives everywhere, which Newton's method can minimise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, ndtr

from triogram._losses.error_density import normal_density
from triogram._support.arrays import TINY, Floats
from triogram._support.weighted import weighted_quantile

SMALLEST_NOISE = 1e-6
"""As a share of the response's spread. A fit to exact data stops here, with digits to spare."""
_NORMAL_MAD = 1.4826
"""The standard deviation of normal errors, in median absolute deviations."""
_BULK = 0.95
"""Residuals are cut off at this quantile of their size before their mean is taken."""
_LEAST_CURVATURE = 1e-3
"""Of the mean. Without it a region where every residual is large would have no Newton step."""
_FASTEST_CHANGE = 1.0
"""The most that the logarithm of a dispersion moves in one round, since the weights must follow."""
_WILD, _WARY_DOUBT = 2.5, 8.0
"""A wary loss doubts a row beyond this many standard deviations, and leans on the leave-one-out
errors as if they were eight more rows. `benchmarks.gam_constants` shows what other values do."""
_LEAST_DOUBT = 0.01
"""A hundredth of a row changes no noisy fit, and keeps the noise of an exact one above zero."""
_LARGEST_SIZE = 6.0
"""In mean sizes. Laplace errors pass it once in 400 times, so little efficiency is lost."""
_BRACKET = 10
"""In standard deviations: nearly always wide enough to hold the minimum of a loss."""


class Leftovers(NamedTuple):
    """What a fit leaves, for a loss to learn its own parameters from."""

    residuals: Floats
    left_out: Floats  # each row's residual from the fit without it
    widening: Floats  # the standard deviation of that, over the noise's
    dimension: float


class Expansion(NamedTuple):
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

    def expand(self, residuals: Floats) -> Expansion:
        """Return the weighted total and its derivatives."""
        value, slope, curvature = self.pointwise(residuals)
        each = self.weights / self.dispersion
        return Expansion(float(each @ value), each * slope, each * curvature)

    def skew(self, residuals: Floats) -> Floats | None:
        """Return the weighted third derivative, if a marginal likelihood should allow for it."""
        return None

    def retuned(self, left: Leftovers) -> Self:
        """Return the loss with its own parameters moved toward what a fit has left."""
        return self

    def _toward(self, dispersion: float) -> float:
        change = np.log(max(dispersion, TINY) / self.dispersion)
        return float(self.dispersion * np.exp(np.clip(change, -_FASTEST_CHANGE, _FASTEST_CHANGE)))


@dataclass(frozen=True, eq=False)
class BlurredCheckLoss(SmoothLoss):
    """The check loss of r plus normal noise, whose standard deviation is `blur` × `spread`.

    `spread` follows that of the errors. A larger blur is more efficient when they are normal,
    and a smaller one stays nearer to the quantile when they are skewed.
    """

    q: float
    blur: float
    spread: float

    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return r(Φ - 1 + τ) + sϕ, its slope Φ - 1 + τ, and ϕ/s, where Φ and ϕ are at r/s."""
        width = self.blur * self.spread
        slope = ndtr(residuals / width) - 1 + self.q
        with np.errstate(over="ignore"):
            density = normal_density(residuals / width)
        curvature = density / width
        floor = _LEAST_CURVATURE * max(curvature.mean(), _LEAST_CURVATURE / width)
        return residuals * slope + width * density, slope, curvature + floor

    def retuned(self, left: Leftovers) -> Self:
        """Move the spread halfway to that of the errors, and the dispersion to the sandwich's.

        With that dispersion the inverse Hessian is the covariance of the coefficients.
        """
        spread = np.sqrt(self.spread * robust_spread(left.left_out, self.weights))
        return replace(self, spread=float(spread), dispersion=self._sandwich(left, _LEAST_DOUBT))

    def _sandwich(self, left: Leftovers, doubt: float) -> float:
        """Return the next dispersion, counting `doubt` more rows like the leave-one-out errors."""
        _, slope, curvature = self.pointwise(left.residuals)
        of_fit = np.sum((self.weights * slope) ** 2)
        of_errors = np.mean((self.weights * self.pointwise(left.left_out)[1]) ** 2)
        spare = max(len(slope) - left.dimension, 0)
        variance = (of_fit + doubt * of_errors) / (spare + doubt)
        return self._toward(max(variance / np.mean(self.weights * curvature), SMALLEST_NOISE))


@dataclass(frozen=True, eq=False)
class WaryLoss(BlurredCheckLoss):
    """A blurred check loss that stops listening to rows which their neighbours contradict.

    A wild value pulls on the check loss however far off it is, and in a small sample the weights
    can drift until the fit passes through it. Here its weight falls from that in `given`.
    """

    given: Floats

    def retuned(self, left: Leftovers) -> Self:
        """Also move each weight halfway, in logarithms, to what its row's error deserves."""
        errors = left.left_out / left.widening
        sizes = np.abs(errors - weighted_quantile(errors, self.given, 0.5))
        limit = _WILD * robust_spread(errors, self.given)
        deserved = self.given * (limit / np.maximum(sizes, limit)) ** 2
        return replace(
            super().retuned(left),
            weights=np.sqrt(self.weights * deserved),
            dispersion=self._sandwich(left, _WARY_DOUBT),
        )


@dataclass(frozen=True, eq=False)
class SettledLoss(SmoothLoss):
    """Another loss, whose parameters are known and are not to follow the fit."""

    loss: SmoothLoss

    @classmethod
    def around(cls, loss: SmoothLoss, values: Floats) -> tuple[Self, float]:
        """Return the loss with the dispersion that a constant leaves, and that constant.

        In a tail few rows have any curvature. If the dispersion followed the fit, fitting those
        rows would lower it, and that would free the fit to follow more of them.
        """
        from scipy.optimize import brentq

        def balance(level: float) -> float:
            return float(loss.weights @ loss.pointwise(values - level)[1])

        # A wild value would make the bracket, and so the search, needlessly long.
        reach = _BRACKET * robust_spread(values, loss.weights)
        low, high = np.median(values) + np.array([-reach, reach])
        while balance(low) < 0 or balance(high) > 0:
            low, high = 2 * low - high, 2 * high - low
        level = float(brentq(balance, low, high, xtol=SMALLEST_NOISE * reach))
        _, slope, curvature = loss.pointwise(values - level)
        sandwich = np.sum((loss.weights * slope) ** 2) / (loss.weights @ curvature)
        return cls(loss.weights, loss, dispersion=max(sandwich, SMALLEST_NOISE)), level

    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return those of the other loss."""
        return self.loss.pointwise(residuals)


@dataclass(frozen=True, eq=False)
class SizeLoss(SmoothLoss):
    """The loss for the logarithm of a scale, where r is the log of an error's size over it.

    For small errors its slope is exp(r) - 1, as in the likelihood of Laplace's distribution. It
    levels off at `_LARGEST_SIZE`, so that one wild error cannot widen a whole region.
    """

    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return (k + 1) log(k + exp r) - r and its derivatives."""
        k = _LARGEST_SIZE
        share = expit(residuals - np.log(k))
        value = (k + 1) * np.logaddexp(np.log(k), residuals) - residuals
        return value, (k + 1) * share - 1, (k + 1) * share * (1 - share) + _LEAST_CURVATURE


def robust_spread(values: Floats, weights: Floats) -> float:
    """Return a standard deviation that resists wild values, and is not zero if most are tied."""
    sizes = np.abs(values - weighted_quantile(values, weights, 0.5))
    middle, bulk = weighted_quantile(sizes, weights, np.array([0.5, _BULK]))
    # Half the mean size is below the usual estimate for any errors up to Cauchy's.
    mean_size = np.average(np.minimum(sizes, bulk or np.inf), weights=weights)
    return float(max(_NORMAL_MAD * middle, mean_size / 2, SMALLEST_NOISE))
