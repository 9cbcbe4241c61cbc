"""The centre of a response: a robust fit of a smoothed median, or of Tobin's model if censored."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from triogram._design import Program
from triogram._gam.censoring import Censoring, turnbull
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.flatness import Hypothesis, null_design, score_test
from triogram._gam.engine.marginal import (
    SEARCH,
    SmoothingEstimate,
    estimate_smoothing,
    fit_at,
    neutral_start,
)
from triogram._gam.engine.newton import ROUNDING, PosteriorMode
from triogram._gam.engine.observations import Observations
from triogram._losses.censored import CensoredLoss
from triogram._losses.robust import (
    BANDWIDTH,
    CENTRE_BANDWIDTH,
    OUTLIER_LIMIT,
    CentreLoss,
    RobustLoss,
    SmoothedCheckLoss,
    robustness_weights,
)
from triogram._losses.smooth import SmoothLoss, robust_spread
from triogram._support.arrays import Floats
from triogram._support.weighted import weighted_quantile


def cold_start(
    design: PredictorDesign, y: Floats, counts: Floats, censoring: Censoring | None = None
) -> SmoothingEstimate:
    """Return a start for the search, from a smooth fit by least squares.

    In the search no row counts for more than one. A heavy row is no less noisy than another, but
    the marginal likelihood would take it to be, and pass through it.
    """
    weights = np.minimum(counts, 1)
    winsorized, middle, spread = _winsorized(y, weights, censoring)
    coefficients = design.rows.least_squares(winsorized, weights, design.prior.neutral_lams)
    if not censoring:
        residuals = y - design.rows.fitted(coefficients)
        spread = robust_spread(residuals, weights)
        # At their full weight, outliers would send the first step toward a fit that follows them.
        robustness = robustness_weights(np.abs(residuals) / spread, weights)
        width = CENTRE_BANDWIDTH * spread
        median = CentreLoss(weights, 0.5, width, robustness=robustness, dispersion=spread / 2)
        return neutral_start(design, y, median, coefficients)
    robustness = robustness_weights(np.abs(y - middle) / spread, weights)
    loss = CensoredLoss.starting(weights, robustness, *censoring, spread**2)
    # With few measured rows the likelihood hardly sets the noise, and would let it grow without
    # end. So it is bounded by the whole variance, which is the slope of a normal quantile plot.
    values, probabilities = turnbull(y, counts, censoring.sides)
    slope = np.ptp(values) / max(np.ptp(ndtri(probabilities)), ROUNDING)
    return neutral_start(design, y, replace(loss, most_dispersion=float(slope) ** 2), coefficients)


def warm_start(
    design: PredictorDesign, y: Floats, censoring: Censoring | None, lams: Floats, loss: SmoothLoss
) -> SmoothingEstimate:
    """Return a start at the weights and the loss that an earlier fit suggests."""
    curvature = loss.derivatives(np.zeros(len(y))).curvature
    winsorized = _winsorized(y, loss.weights, censoring)[0]
    return SmoothingEstimate(lams, loss, design.rows.least_squares(winsorized, curvature, lams))


def carried_loss(
    earlier: SmoothLoss, stretch: float, counts: Floats, censoring: Censoring | None
) -> RobustLoss:
    """Return a loss for other rows, whose errors are `stretch` times those of an earlier fit.

    The rows of a pilot may be censored where the whole sample's are not, or the reverse. The two
    losses then tell as much as each other, for normal errors.
    """
    weights, ones = np.minimum(counts, 1), np.ones(len(counts))
    mean_curvature = 1 / np.sqrt(2 * np.pi * (1 + 1 / CENTRE_BANDWIDTH**2))  # times the width
    if isinstance(earlier, CentreLoss):
        width, dispersion = stretch * earlier.width, stretch * earlier.dispersion
    else:
        width = stretch * CENTRE_BANDWIDTH * np.sqrt(earlier.dispersion)
        dispersion = stretch**2 * earlier.dispersion * mean_curvature / width
    if censoring:
        return CensoredLoss.starting(weights, ones, *censoring, dispersion * width / mean_curvature)
    return CentreLoss(weights, 0.5, width, robustness=ones, dispersion=dispersion)


def _winsorized(
    y: Floats, weights: Floats, censoring: Censoring | None
) -> tuple[Floats, float, float]:
    """Return the values with their outliers drawn in, and their robust middle and spread.

    The censored rows that share a limit count as one.
    """
    values, middle, spread = y, float(y.mean()), 1.0
    if censoring:
        limits, is_measured = np.unique(y[censoring.sides != 0]), censoring.sides == 0
        values = np.append(y[is_measured], limits)
        weights = np.append(weights[is_measured], np.full(len(limits), weights.mean()))
    if not (censoring and censoring.sides.all()):
        middle, spread = weighted_quantile(values, weights, 0.5), robust_spread(values, weights)
    reach = OUTLIER_LIMIT * spread
    return y.clip(middle - reach, middle + reach), middle, spread


def posterior_curvature(mode: PosteriorMode, deviations: Floats) -> Floats:
    """Return the curvatures for the posterior, given the standard deviation of each row's noise.

    The fit has one dispersion for all rows, so it overrates a row that is noisier than most. That
    row's curvature is divided by the ratio of its own dispersion to the common one.
    """
    assert isinstance(mode.loss, RobustLoss)
    excess = np.maximum(mode.loss.relative_dispersions(deviations), 1)
    return np.asarray(mode.curvature[: mode.rows.n] / excess)


def score_test_of_quantile(
    program: Program, q: float, observations: Observations, hypothesis: Hypothesis
) -> tuple[float, float, float]:
    """Test a hypothesis on a smooth of a quantile, in the response's own units.

    The other smooths keep the weights that the centre gives them.
    """
    design, counts = null_design(program, observations, hypothesis), observations.counts
    y = program.problem.y[observations.rows]
    estimate = estimate_smoothing(design, y, cold_start(design, y, counts), SEARCH)
    residuals = y - design.rows.fitted(estimate.coefficients)
    loss = SmoothedCheckLoss(counts, q, BANDWIDTH * robust_spread(residuals, counts))
    null = fit_at(design, y, estimate._replace(loss=loss.around(residuals)[0])).mode
    return score_test(program, observations, hypothesis, null, counts)
