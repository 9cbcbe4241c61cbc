"""The centre of a response: a robust fit of a blurred median, or of Tobin's model if censored."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from triogram._gam.censoring import Censoring, turnbull
from triogram._gam.engine.marginal import (
    MOST_ROUNDS,
    POLISHING,
    SEARCH,
    PenalizedFit,
    SmoothingEstimate,
    choose_lams,
    fit_at,
)
from triogram._gam.engine.newton import ROUNDING, PosteriorMode
from triogram._gam.engine.predictor import PredictorDesign
from triogram._losses.censored import CensoredLoss
from triogram._losses.smooth import (
    OUTLIER_LIMIT,
    CentreLoss,
    RobustLoss,
    SmoothLoss,
    robust_spread,
    robustness_weights,
)
from triogram._support.arrays import Floats
from triogram._support.weighted import weighted_quantile

BLUR = 1.5
"""The width over which the absolute loss is smoothed, in standard deviations of the errors. For
normal errors the fit is then 99% as efficient as least squares."""

_CURVATURE = 1 / np.sqrt(2 * np.pi * (1 + 1 / BLUR**2))
"""The mean curvature of that loss for normal errors, times its width."""


class Guess(NamedTuple):
    """Weights to start from, with the width and the dispersion of the centre's loss."""

    of_centre: Floats
    width: float
    dispersion: float
    of_factor: Floats

    def loss(self, weights: Floats, censoring: Censoring | None) -> RobustLoss:
        """Return the centre's loss, with every row trusted."""
        robustness = np.ones(len(weights))
        if censoring:
            variance = self.dispersion * self.width / _CURVATURE
            return CensoredLoss.starting(weights, robustness, *censoring, variance)
        return CentreLoss(
            weights, 0.5, self.width, BLUR, robustness=robustness, dispersion=self.dispersion
        )


def width_and_dispersion(loss: SmoothLoss) -> tuple[float, float]:
    """Return those of the blurred median that is, or tells as much as, a centre's loss."""
    if isinstance(loss, CentreLoss):
        return loss.width, loss.dispersion
    width = BLUR * np.sqrt(loss.dispersion)
    return width, loss.dispersion * _CURVATURE / width


def centre_lams(
    design: PredictorDesign,
    y: Floats,
    counts: Floats,
    censoring: Censoring | None = None,
    guess: Guess | None = None,
) -> SmoothingEstimate:
    """Choose the weights of the centre's penalties, from a smooth fit by least squares."""
    rows, prior, weights = design.rows, design.prior, np.minimum(counts, 1)
    middle, spread = _middle_and_spread(y, weights, censoring)
    tamed = y.clip(middle - OUTLIER_LIMIT * spread, middle + OUTLIER_LIMIT * spread)
    if guess is not None:
        loss, lams = guess.loss(weights, censoring), guess.of_centre
        start = rows.least_squares(tamed, loss.expand(np.zeros(rows.n)).curvature, lams)
        return counted(choose_lams(rows, prior, y, loss, start, POLISHING, lams), counts)
    start = rows.least_squares(tamed, weights, prior.start())
    if censoring:
        robustness = robustness_weights(np.abs(y - middle) / spread, weights)
        loss = CensoredLoss.starting(weights, robustness, *censoring, spread**2)
        loss = replace(loss, most_dispersion=_whole_variance(y, counts, censoring))
    else:
        spread = robust_spread(y - rows.system.times(start)[: rows.n], weights)
        robustness = np.ones(rows.n)
        loss = CentreLoss(
            weights, 0.5, BLUR * spread, BLUR, robustness=robustness, dispersion=spread / 2
        )
    return counted(choose_lams(rows, prior, y, loss, start, SEARCH), counts)


def _middle_and_spread(
    y: Floats, weights: Floats, censoring: Censoring | None
) -> tuple[float, float]:
    """Return robust estimates, in which the rows that share a limit count as one."""
    if censoring and censoring.sides.all():
        return float(y.mean()), 1.0
    if censoring:
        limits, is_measured = np.unique(y[censoring.sides != 0]), censoring.sides == 0
        y = np.append(y[is_measured], limits)
        weights = np.append(weights[is_measured], np.full(len(limits), weights.mean()))
    return weighted_quantile(y, weights, 0.5), robust_spread(y, weights)


def _whole_variance(y: Floats, counts: Floats, censoring: Censoring) -> float:
    """Return a bound on the noise: the variance that the response would have with no censoring.

    It is read from the slope of a normal quantile plot, so it is one for normal scores. With few
    measured rows the likelihood hardly sets the noise, and would let it grow without end.
    """
    values, probabilities = turnbull(y, counts, censoring.sides)
    return float(np.ptp(values) / max(np.ptp(ndtri(probabilities)), ROUNDING)) ** 2


def centre_fit(
    design: PredictorDesign, y: Floats, chosen: SmoothingEstimate, smoothing: float
) -> PenalizedFit:
    """Fit the centre at the chosen weights.

    The factors of censored rows are found again, since the rows now have their full weights and the
    penalties have the user's `smoothing`.
    """
    for _ in range(MOST_ROUNDS):
        stage = fit_at(design.rows, design.prior, y, chosen, smoothing)
        if not isinstance(chosen.loss, CensoredLoss):
            return stage
        refreshed = chosen.loss.refreshed(stage.minimum.leftovers, pace=0)
        if refreshed.mismatch < SEARCH.tolerance:
            return stage
        chosen = chosen._replace(loss=refreshed)
    return stage._replace(chosen=chosen._replace(is_settled=False))


def counted(chosen: SmoothingEstimate, counts: Floats) -> SmoothingEstimate:
    """Give the rows their full weights, once those of the penalties are chosen.

    In the choice no row counts for more than one. A heavy row is no less noisy than another, but
    the marginal likelihood would take it to be, and pass through it.
    """
    return chosen._replace(loss=replace(chosen.loss, weights=counts))


def informative(found: PosteriorMode, deviations: Floats) -> Floats:
    """Return the curvatures for the posterior, given the standard deviation of each row's noise.

    The fit has one dispersion for all rows, so it overrates a row that is noisier than most. That
    row's curvature is divided by the ratio of its own dispersion to the common one.
    """
    assert isinstance(found.loss, RobustLoss)
    excess = np.maximum(found.loss.relative_dispersions(deviations), 1)
    return np.asarray(found.curvature[: found.rows.n] / excess)
