"""Tobin's likelihood of censored rows, approximated by expectation propagation.

Where most rows are censored, the posterior of a surface is far from symmetric. Its mode lies just
beyond the limit and its mean much further, so Laplace's approximation gives poor variances and poor
leave-one-out predictions. Expectation propagation (Minka 2001) replaces the likelihood of each
censored row by the normal factor that gives the fit there the same mean and variance as the true
likelihood would. The problem is then one of weighted least squares, whose weights are found in the
same rounds as those of the penalties. Rasmussen and Williams (2006, section 3.6) give the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import erfcx

from triogram._losses.robust import OUTLIER_LIMIT, RobustLoss
from triogram._losses.smooth import LEAST_CURVATURE, PRIOR_ROWS, SMALLEST_NOISE, FitResiduals
from triogram._support.arrays import Floats, Ints


def inverse_mills(margins: Floats) -> tuple[Floats, Floats]:
    """Return the slope of log Φ, which is ϕ/Φ, and minus its second derivative."""
    ratio = np.sqrt(2 / np.pi) / erfcx(-margins / np.sqrt(2))
    return ratio, (ratio * (margins + ratio)).clip(0, 1)


@dataclass(frozen=True, eq=False)
class CensoredLoss(RobustLoss):
    """Normal errors whose variance is the dispersion, with a normal factor for each censored row.

    A censored row's residual r is from its limit, and `sides` is -1 or 1 if its true value is below
    or above that. Its factor has the slope `precisions` × r + `pulls`. It also counts as a share
    `anchors` of a measurement at its limit, which is zero unless a coefficient needs it.
    """

    sides: Floats
    anchors: Floats
    precisions: Floats
    pulls: Floats
    most_dispersion: float = np.inf

    @classmethod
    def starting(
        cls, weights: Floats, robustness: Floats, sides: Floats, anchors: Floats, variance: float
    ) -> Self:
        """Return the loss whose factors are right for a fit that lies at the limits."""
        ratio, curvature = inverse_mills(np.zeros(len(sides)))
        factors = curvature / variance, sides * ratio / np.sqrt(variance)
        return cls(weights, sides, anchors, *factors, robustness=robustness, dispersion=variance)

    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a parabola and its derivatives, times the robustness weight."""
        curvature = np.where(self.sides, self.dispersion * self.precisions + self.anchors, 1)
        pull = self.dispersion * self.pulls
        value = residuals * (curvature * residuals / 2 + pull)
        slope = curvature * residuals + pull
        return self.robustness * value, self.robustness * slope, self.robustness * curvature

    def on(self, rows: Ints) -> Self:
        """Return the loss of some of the rows."""
        names = "weights", "robustness", "sides", "anchors", "precisions", "pulls"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def noise(self, curvature: Floats) -> float:
        """Return the variance of a measured row, which the censored rows' curvatures overstate."""
        return float(self.dispersion / self.weights.mean())

    def relative_dispersions(self, deviations: Floats) -> Floats:
        """Return each row's variance over the mean variance."""
        return np.asarray(deviations**2 / np.average(deviations**2, weights=self.weights))

    def _cavity(self, fit: FitResiduals) -> tuple[Floats, Floats]:
        """Return the residual and the variance of the fit without each row.

        A row that counts for several loses only one of them.
        """
        kept = 1 - 1 / np.maximum(self.weights, 1)
        shrinkage = (1 - fit.leverages) / (1 - (1 - kept) * fit.leverages + SMALLEST_NOISE**2)
        shrinkage = np.where(kept > 0, shrinkage, 1)
        errors = fit.residuals + (1 - kept) * shrinkage * (fit.left_out - fit.residuals)
        return errors, shrinkage * fit.variances

    def _scores(self, errors: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Return the slope and the curvature of each row's log predictive probability.

        Both are in standard deviations, so for a measured row they are its error and one.
        """
        standard = errors / np.sqrt(self.dispersion + variances)
        ratio, curvature = inverse_mills(-self.sides * standard)
        slope = np.where(self.sides, self.sides * ratio, standard)
        return slope, np.where(self.sides, curvature, 1)

    def refreshed(self, fit: FitResiduals, share: float = 1.0) -> Self:
        """Move the factors and the robustness weights toward those that a fit implies.

        The factors go halfway, since all move at once and neighbours would overshoot together.
        """
        errors, variances = self._cavity(fit)
        total = self.dispersion + variances
        score, information = self._scores(errors, variances)
        slope = score / np.sqrt(total)
        # The true likelihood would leave this residual, and so must the factor.
        residuals = errors - slope * variances
        precisions = information / (total - information * variances)
        precisions = np.maximum(precisions, LEAST_CURVATURE / self.dispersion)
        pulls = np.abs(self.sides) * (slope - precisions * residuals)

        held = self.precisions * residuals + self.pulls
        misses = np.abs(self.sides) * (held - slope) / (1 + self.precisions * variances)
        # Where few rows are measured, all of them have large errors. So an outlier must also be
        # twice as far off as most of them, or they would be discounted one by one.
        sizes, is_measured = np.abs(score), self.sides == 0
        usual = np.median(sizes[is_measured]) if is_measured.any() else 0.0
        return replace(
            self,
            precisions=(self.precisions + precisions) / 2,
            pulls=(self.pulls + pulls) / 2,
            robustness=self.robustness_toward(sizes / max(2 * usual / OUTLIER_LIMIT, 1), share),
            mismatch=float(np.sqrt(np.average(misses**2 * total, weights=self.weights))),
        )

    def retuned(self, fit: FitResiduals) -> Self:
        """Refresh the rows, and move the variance of the noise toward its estimate."""
        # With no measured row nothing sets the scale, so it stays as it is.
        variance = self.dispersion if self.sides.all() else self._variance(fit)
        return replace(self.refreshed(fit, share=1 / 2), dispersion=variance)

    def _variance(self, fit: FitResiduals) -> float:
        """Return the sum of squares for each residual degree of freedom, with `PRIOR_ROWS`.

        A censored row adds its squared score to the first, and its information to the second, which
        makes the fixed point the maximum of the marginal likelihood. Only the measured rows set the
        scale, so the prior rows may not outnumber them.
        """
        total, weights = self.dispersion + fit.variances, self.weights * self.robustness
        score, information = self._scores(fit.left_out, fit.variances)
        squares, spare = self.robustness * score**2, self.dispersion / total
        of_errors = weights @ (squares * total) / (weights @ information)
        of_residuals = self.dispersion * weights @ (squares * spare)
        degrees = weights @ (information * spare)
        prior_rows = min(PRIOR_ROWS, weights @ (self.sides == 0))
        variance = (of_residuals + prior_rows * of_errors) / (degrees + prior_rows)
        return float(max(min(variance, self.most_dispersion), SMALLEST_NOISE**2))
