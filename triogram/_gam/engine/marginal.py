"""Choosing the weights of the penalties by marginal likelihood.

Each round fits the coefficients, lets the loss estimate its own parameters from that fit, and takes
a step of Newton's method in the logarithms of the weights. Every weight moves at once, so more
smooths need few more rounds.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.information import expansion, with_secants
from triogram._gam.engine.newton import FINAL_GAIN, MOST_ROUNDS, ROUNDING, PosteriorMode
from triogram._losses.smooth import FitResiduals, SmoothLoss
from triogram._support.arrays import Floats
from triogram._support.progress import count_a_round

_LONGEST_STEP = 2.5
"""The longest step in log λ. After a longer one, the coefficients would start too far from their
new minimum."""
_DAMPING = 0.6
"""A weight's information is raised by this times its score over its longest step, as in the method
of Levenberg and Marquardt. In part `search_constants` of the benchmarks, 1 takes a tenth more
rounds. A lower value saves a few, but leaps further while the expansion is least sure."""
_REGROWTH = 1.5
"""A weight's longest step is halved when it turns back, and otherwise grows by this factor, which
is less, so that a cycle dies out."""
_CHANCE, _EDF_PER_UNIT = 20, 20
"""A search stops when its step promises to gain less than its `gain` times the first number,
which is far less than chance would give. A large fit needs its weights no closer than a few per
cent, so that number grows by one for every so many degrees of freedom."""
_LEAST_SPARE = 0.1
"""Once the residuals have under half of the degrees of freedom, that growth is faster, by at most
the inverse of this."""
_AHEAD = 3
"""The last step of the loss's own parameters is taken too, and leaves them about this many times
nearer to their estimates."""


class Search(NamedTuple):
    """The settings of a search for the weights: when to stop, and how far to favour isotropy."""

    tolerance: float = 0.01  # on the loss's own parameters, and on each round's fit
    gain: float = 0.01  # on the weights
    isotropy: float = 0.0  # the degrees of freedom of a prior that makes a surface's tensions equal


SEARCH = Search(isotropy=2.0)
"""The prior of equal tensions, worth two degrees of freedom, keeps a small sample from showing a
direction by chance."""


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


class WarmStart(NamedTuple):
    """What a search has found, from which that of the same terms on similar rows can start."""

    lams: list[Floats]  # as `Prior.portable` gives them
    loss: SmoothLoss
    noise: float
    is_warped: bool = False  # the response was

    @staticmethod
    def of(design: PredictorDesign, fit: PenalizedFit, is_warped: bool = False) -> WarmStart:
        """Keep the estimated weights, which the user's `smoothing` has not multiplied."""
        lams = design.prior.portable(fit.estimate.lams)
        return WarmStart(lams, fit.mode.loss, fit.mode.observed.noise, is_warped)


def neutral_start(
    design: PredictorDesign, y: Floats, loss: SmoothLoss, coefficients: Floats
) -> SmoothingEstimate:
    """Return weights that give a fairly smooth fit, for a loss near some coefficients."""
    curvature = loss.derivatives(y - design.rows.fitted(coefficients)).curvature
    return SmoothingEstimate(design.prior.neutral_lams * curvature.mean(), loss, coefficients)


def estimate_smoothing(
    design: PredictorDesign, y: Floats, start: SmoothingEstimate, search: Search | None
) -> SmoothingEstimate:
    """Alternate between the coefficients and the weights. With no `search`, keep the start."""
    if search is None:
        return start
    (lams, loss, coefficients, *_), neutral = start, design.prior.neutral_lams
    longest, last = np.full(len(lams), _LONGEST_STEP), np.zeros(len(lams))
    earlier: list[tuple[Floats, Floats]] = []
    for rounds in range(1, MOST_ROUNDS + 1):
        # These fits only guide the next weights, so they can be rough.
        mode, edf = _mode_and_edf(design, y, loss, lams, coefficients, search.tolerance)
        count_a_round()
        retuned = loss.retuned(mode.observed)
        rise = _rise_in_precision(loss, retuned, mode.observed)
        here = expansion(mode, edf, design.prior, search.isotropy, rise)
        score, information = with_secants(here, earlier)
        step = np.linalg.solve(information + np.diag(_DAMPING * np.abs(score) / longest), score)
        to_neutral = np.log(neutral / mode.observed.noise / lams)
        limits = to_neutral + np.log(ROUNDING), to_neutral - np.log(ROUNDING)
        step = step.clip(-longest, longest).clip(*limits)

        # A fit that passes through nearly every row hardly depends on the noise, whose estimate may
        # creep toward zero for many rounds.
        spare = max(1 - mode.edf / len(y), 0)
        allowance = _CHANCE + mode.edf / _EDF_PER_UNIT / min(max(2 * spare, _LEAST_SPARE), 1)
        of_lams = abs(step @ score) / allowance
        of_loss = retuned.distance(loss) * np.sqrt(spare) / _AHEAD
        lams, loss, coefficients = lams * (rise or 1) * np.exp(step), retuned, mode.coefficients
        if of_lams < search.gain and of_loss < search.tolerance:
            return SmoothingEstimate(lams, loss, coefficients, rounds)
        longest = np.minimum(longest * np.where(step * last < 0, 1 / 2, _REGROWTH), _LONGEST_STEP)
        earlier.append((score, last := step))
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

    both = rows.side_by_side(of_posterior, of_prior)
    (mode, posterior_traces), prior_traces = both
    return mode, np.maximum(prior_traces - posterior_traces, 0)


def _rise_in_precision(loss: SmoothLoss, retuned: SmoothLoss, fit: FitResiduals) -> float | None:
    """Return how many times as precise the rows have become; None if the dispersion is fixed."""
    if retuned.dispersion == loss.dispersion:
        return None
    before, after = (one.noise(one.derivatives(fit.residuals).curvature) for one in (loss, retuned))
    return before / after
