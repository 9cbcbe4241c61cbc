"""A likelihood as a loss, which also estimates the likelihood's own parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np

from triogram._gam.data import Outcome
from triogram._gam.families.mean.likelihood import DISPERSION, Likelihood
from triogram._losses.smooth import SMALLEST_NOISE, FitResiduals, SmoothLoss
from triogram._support.arrays import TINY, Floats

_NUDGE = 1e-3
"""The step in the logarithm of a parameter, for its derivatives. A smaller one would drown in the
rounding of the log-gamma function of a large shape."""


@dataclass(frozen=True, eq=False)
class DevianceLoss(SmoothLoss):
    """Half the deviance of the `softened` responses, in a problem whose residuals are -η.

    The likelihood's own parameters are fitted to the `actual` responses.
    """

    likelihood: Likelihood
    actual: Outcome
    softened: Outcome
    anchors: Floats | float = 0.0  # the weights of measurements at the limits of censored rows
    prior_rows: float = (
        0.0  # that the leave-one-out errors count for, in the likelihood's parameters
    )
    change: float = 0.0  # the size of the last step in those parameters
    trend: Floats | float = 0.0  # that step, before it was shortened
    pace: float = 1.0  # the share of it that was taken

    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return half the deviance, and its two derivatives in the residual."""
        slope, curvature, _ = self.likelihood.derivatives(self.softened, -residuals)
        deviance = self.likelihood.deviance(self.softened, -residuals)
        errors = self.softened.y + residuals
        anchored = self.anchors * errors
        return (deviance + anchored * errors) / 2, anchored - slope, curvature + self.anchors

    def third_derivatives(self, residuals: Floats) -> Floats | None:
        """Return how each row's curvature changes with η, if it does."""
        third = self.likelihood.derivatives(self.softened, -residuals)[2]
        return self.weights * third / self.dispersion if third.any() else None

    def at(self, **values: float) -> Self:
        """Return the loss at other values of the likelihood's parameters."""
        likelihood = self.likelihood.at(**values)
        return replace(self, likelihood=likelihood, dispersion=likelihood.dispersion)

    def distance(self, earlier: Self) -> float:
        """Return how far the parameters have moved."""
        return self.change if self.likelihood.parameters else super().distance(earlier)

    def retuned(self, fit: FitResiduals) -> Self:
        """Move the likelihood's parameters toward the maximum of the marginal likelihood."""
        if self.likelihood.parameters:
            return self._newton_step(fit)
        if not self.likelihood.has_dispersion:
            return self
        # For normal errors that is the deviance for each residual degree of freedom.
        deviance = self.weights * self.likelihood.deviance(self.actual, -fit.residuals)
        left_out = self.weights * self.likelihood.deviance(self.actual, -fit.left_out)
        df_resid = np.sum(1 - fit.leverages) + self.prior_rows + SMALLEST_NOISE
        estimate = (deviance.sum() + self.prior_rows * left_out.mean()) / df_resid
        return replace(self, dispersion=max(float(estimate), SMALLEST_NOISE**2))

    def _newton_step(self, fit: FitResiduals) -> Self:
        """Take a step of Newton's method in the logarithms of the parameters.

        Laplace's approximation is the likelihood at the fit, less ½ log det M. A parameter changes
        M through each row's curvature, and through each row's slope, which moves the fit. To first
        order that is the leverages times the logarithms of the curvatures, plus `log_det_slopes`
        times the slopes, so the gradient is exact. For a normal variance, the best value is then
        the sum of squares for each residual degree of freedom. The mean leave-one-out
        log-likelihood is added `prior_rows` times.
        """
        names, _, low, high = zip(*self.likelihood.parameters, strict=True)
        eta = -fit.residuals

        def loss_at(logs: Floats) -> DevianceLoss:
            return self.at(**dict(zip(names, np.exp(logs).tolist(), strict=True)))

        def criterion(logs: Floats) -> float:
            loss = loss_at(logs)
            _, slope, curvature = loss.derivatives(fit.residuals)
            log_det = fit.leverages @ np.log(curvature + TINY) + fit.log_det_slopes @ slope
            total = loss.likelihood.log_likelihoods(self.actual, eta).sum()
            if self.prior_rows:
                left_out = loss.likelihood.log_likelihoods(self.actual, -fit.left_out)
                total += self.prior_rows * left_out.mean()
            return float(log_det / 2 - total)

        # With this dispersion, the noise would be as large as the response. On exact data the
        # estimate would fall until rounding ruled, so it is kept to a small share of that.
        whole = np.mean(self.softened.y**2 / self.likelihood.variance(self.actual, eta))
        least = np.where(np.equal(names, DISPERSION.name), SMALLEST_NOISE * whole, 0)
        lowest, highest = np.log(np.maximum(low, least)), np.log(high)
        here = np.clip(np.log([self.likelihood.values[name] for name in names]), lowest, highest)
        gradient, hessian = _finite_differences(criterion, here)
        is_free = np.where(gradient > 0, here > lowest + _NUDGE, here < highest - _NUDGE)
        sizes, axes = np.linalg.eigh(hessian[np.ix_(is_free, is_free)])
        step = np.zeros(len(here))
        step[is_free] = -axes @ (gradient[is_free] @ axes / (np.abs(sizes) + TINY))
        step /= max(np.abs(step).max(), 1)

        # A step that turns back has overshot, since the fit answers to it more than to first order.
        trend, is_reversed = step, np.sum(step * self.trend) < 0
        pace = self.pace / 2 if is_reversed else min(self.pace * np.sqrt(2), 1)
        step = pace * step
        while criterion(there := np.clip(here + step, lowest, highest)) > criterion(here):
            if np.abs(step := step / 2).max() < _NUDGE:
                break
        # A step counts by what it gains, since a parameter that tends to infinity gains ever less.
        change = np.sqrt(2 * abs(gradient @ (there - here)) / len(eta))
        moved = self.at(**loss_at(there).likelihood.values)
        return replace(moved, change=float(change), trend=trend, pace=pace)


def _finite_differences(function: Callable[[Floats], float], at: Floats) -> tuple[Floats, Floats]:
    """Return the gradient and the Hessian of a function of a few numbers."""
    nudges, middle = _NUDGE * np.eye(len(at)), function(at)
    up, down = (np.array([function(at + side * nudge) for nudge in nudges]) for side in (1, -1))
    hessian = np.diag(up - 2 * middle + down)
    for j, k in combinations(range(len(at)), 2):
        across = function(at + nudges[j] + nudges[k])
        hessian[j, k] = hessian[k, j] = across - up[j] - up[k] + middle
    return (up - down) / (2 * _NUDGE), hessian / _NUDGE**2
