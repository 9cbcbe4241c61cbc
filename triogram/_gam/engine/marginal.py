"""Choosing the weights of the penalties by marginal likelihood (Wood and Fasiolo 2017).

With S = Σ λₖPₖ′Pₖ and the Hessian M, Laplace's approximation to the marginal likelihood is
greatest where, for every penalty,

    λₖ‖Pₖθ‖²  =  tr(S⁻¹λₖPₖ′Pₖ) - tr(M⁻¹λₖPₖ′Pₖ).

The left side is the value of the penalty. The right side is the effective degrees of freedom that
it leaves to the fit. Fellner and Schall's step multiplies λₖ by the right over the left. Every
weight moves at once, so more smooths need no more rounds.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.newton import FINAL_GAIN, MOST_ROUNDS, ROUNDING, PosteriorMode
from triogram._gam.engine.prior import Prior
from triogram._losses.smooth import SmoothLoss
from triogram._support.arrays import Floats
from triogram._support.threads import meanwhile

_FEWEST_WARM_ROUNDS = 3
"""Two changes of the loss take the logarithm of a robustness weight three quarters of the way."""
_LONGEST_STEP = 1.5
"""The longest step in log λ. After a longer one, Newton's method would start too far from the new
minimum."""


class Search(NamedTuple):
    """The settings of a search for the weights: when to stop, and how far to favour isotropy."""

    tolerance: float  # on a step in log λ, weighted by the share of the fit that it affects
    isotropy: float = 0.0  # the degrees of freedom of a prior that makes a surface's tensions equal
    is_warm: bool = False  # it starts from weights that have settled on much the same data


SEARCH = Search(tolerance=0.01, isotropy=2.0)
"""A looser tolerance stops before the pull and the tensions, which decide the fit in a gap, have
settled. The prior of equal tensions, worth two degrees of freedom, keeps a small sample from
showing a direction by chance."""
WARM_SEARCH = SEARCH._replace(tolerance=0.03, is_warm=True)
"""From a good start, the pull and the tensions have settled already."""


class SmoothingEstimate(NamedTuple):
    """The weights of the penalties, with the loss and the coefficients that go with them."""

    lams: Floats
    loss: SmoothLoss
    coefficients: Floats
    rounds: int = 0
    is_settled: bool = True

    def reweighted(self, weights: Floats) -> SmoothingEstimate:
        """Return the estimate with other weights for the observations."""
        return self._replace(loss=replace(self.loss, weights=weights))


class PenalizedFit(NamedTuple):
    """A finished fit, at the estimated weights times the user's `smoothing`."""

    estimate: SmoothingEstimate
    mode: PosteriorMode
    edf: Floats  # the effective degrees of freedom that each penalty leaves


def neutral_start(
    design: PredictorDesign, y: Floats, loss: SmoothLoss, coefficients: Floats
) -> SmoothingEstimate:
    """Return weights that give a fairly smooth fit, for a loss near some coefficients."""
    curvature = loss.derivatives(y - design.rows.fitted(coefficients)).curvature
    return SmoothingEstimate(design.prior.neutral_lams() * curvature.mean(), loss, coefficients)


def estimate_smoothing(
    design: PredictorDesign, y: Floats, start: SmoothingEstimate, search: Search | None
) -> SmoothingEstimate:
    """Alternate between the coefficients and the weights. With no `search`, keep the start."""
    if search is None:
        return start
    (lams, loss, coefficients, *_), neutral = start, design.prior.neutral_lams()
    pace, last = np.ones(len(lams)), np.zeros(len(lams))
    for rounds in range(1, MOST_ROUNDS + 1):
        # These fits only guide the next weights, so they can be rough.
        mode, edf = _mode_and_edf(design, y, loss, lams, coefficients, search.tolerance)
        coefficients = mode.coefficients
        to_neutral = np.log(neutral / mode.observed.noise / lams)
        limits = to_neutral + np.log(ROUNDING), to_neutral - np.log(ROUNDING)
        step = np.clip(_fellner_schall_step(mode, edf, design.prior, search), *limits)
        retuned = loss.retuned(mode.observed)

        of_lams = np.max(np.abs(step) * np.sqrt(edf / max(mode.edf, 1)), initial=0)
        of_loss = retuned.distance(loss)
        if search.is_warm and of_loss:
            # A fit that passes through nearly every row hardly depends on the noise, whose estimate
            # may creep toward zero for many rounds. But an outlier needs a few to lose its weight.
            residual_share = np.sqrt(max(1 - mode.edf / len(y), 0))
            of_loss = np.inf if rounds < _FEWEST_WARM_ROUNDS else of_loss * residual_share
        if max(of_lams, of_loss) < search.tolerance:
            return SmoothingEstimate(lams, loss, coefficients, rounds)

        # The step is too short when a penalty has little effect, so it doubles while it keeps its
        # direction and is not yet at its longest. It halves when it turns, which ends any cycle.
        is_short = np.abs(pace * step) < _LONGEST_STEP
        pace = np.where(step * last > 0, pace * 2.0**is_short, np.minimum(pace, 1))
        pace[step * last < 0] /= 2
        move = np.clip(np.clip(pace * step, -_LONGEST_STEP, _LONGEST_STEP), *limits)
        lams, last, loss = lams * np.exp(move), step, retuned
        del mode  # it holds several numbers for each row of the penalties
    return SmoothingEstimate(lams, loss, coefficients, MOST_ROUNDS, is_settled=False)


def fit_at(
    design: PredictorDesign, y: Floats, estimate: SmoothingEstimate, smoothing: float = 1.0
) -> PenalizedFit:
    """Minimise to full accuracy, with every weight multiplied by `smoothing`.

    A loss that approximates a likelihood near the fit is brought up to date until the two agree.
    """
    lams, loss, coefficients = smoothing * estimate.lams, estimate.loss, estimate.coefficients
    for _ in range(MOST_ROUNDS):
        mode, edf = _mode_and_edf(design, y, loss, lams, coefficients, FINAL_GAIN)
        loss, coefficients = mode.loss.refreshed(mode.observed, share=0), mode.coefficients
        if loss.mismatch < SEARCH.tolerance:
            return PenalizedFit(estimate._replace(loss=mode.loss), mode, edf)
    return PenalizedFit(estimate._replace(is_settled=False), mode, edf)


def _mode_and_edf(
    design: PredictorDesign, y: Floats, loss: SmoothLoss, lams: Floats, start: Floats, gain: float
) -> tuple[PosteriorMode, Floats]:
    """Return the minimum, and the effective degrees of freedom that each penalty leaves to it."""
    rows, of_prior = design.rows, partial(design.prior.traces, lams)

    def of_posterior() -> tuple[PosteriorMode, Floats]:
        mode = rows.minimise(y, loss, lams, start, gain)
        return mode, rows.by_penalty(mode.leverages[rows.n :])

    if rows.can_share_the_cores:
        both = meanwhile(of_posterior, of_prior)
        (mode, posterior_traces), prior_traces = both
    else:
        prior_traces, (mode, posterior_traces) = of_prior(), of_posterior()
    return mode, np.maximum(prior_traces - posterior_traces, 0)


def _fellner_schall_step(mode: PosteriorMode, edf: Floats, prior: Prior, search: Search) -> Floats:
    """Return the step in each log λ.

    The tolerance is added to both sides of its ratio. A penalty that leaves fewer degrees of
    freedom than that has already flattened its term, so its weight stops growing.
    """
    rows, n, idle, isotropy = mode.rows, mode.rows.n, search.tolerance, search.isotropy
    values = rows.by_penalty((mode.slope * mode.residuals)[n:])
    # log det M also changes with λ because the fit moves, and with it the curvatures.
    targets = np.maximum(edf - rows.by_penalty((mode.slope * mode.log_det_slopes)[n:]), 0)
    step = np.log((targets + idle) / (values + idle))
    for at in prior.tensions if isotropy else ():
        # Move the tensions together. Then move them apart, as if each had been seen to equal
        # their mean in `isotropy` more dimensions: that is a gamma prior around the mean.
        common = np.log((targets[at].sum() + idle) / (values[at].sum() + idle))
        relative = mode.lams[at] / mode.lams[at].mean()
        apart = (targets[at] + isotropy) / (values[at] * np.exp(common) + isotropy * relative)
        step[at] = common + np.log(apart)
    return step
