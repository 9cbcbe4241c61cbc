"""Choosing the weights of the penalties by marginal likelihood.

With S = Σ λₖPₖ′Pₖ and the Hessian M, Laplace's approximation to the marginal likelihood is
greatest where, for every penalty,

    λₖ‖Pₖθ‖²  =  tr(S⁻¹λₖPₖ′Pₖ) - tr(M⁻¹λₖPₖ′Pₖ).

The left side is the roughness that the fit pays for. The right side is the number of dimensions
that the data have freed from that penalty. Fellner and Schall's step multiplies λₖ by the right
over the left. Every weight moves at once, so more smooths need no more rounds.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from triogram._gam.engine.newton import ROUNDING, ModelRows, PosteriorMode, minimise
from triogram._gam.engine.prior import Prior
from triogram._losses.smooth import SmoothLoss
from triogram._support.arrays import Floats
from triogram._support.threads import meanwhile

MOST_ROUNDS = 200
"""Of the search for the weights, and of Newton's method. About ten are usual in each."""
_ROUNDS_OF_TRUST = 3
"""Two changes of the loss take the logarithm of a row's trust three quarters of the way."""
_LONGEST_STEP = 1.5
"""The longest step in log λ. After a longer one, Newton's method would start too far from the new
minimum."""
_PACE = 2.0
"""Fellner and Schall's step is too short when a penalty has little effect, so it is lengthened by
this factor while it keeps its direction. When it reverses it is shortened by the same factor,
which ends any oscillation."""
_MOST_SIDE_BY_SIDE = 400_000
"""With more coefficients, the prior and the Hessian are factored in turn. That halves the memory,
and each is then large enough to keep the cores busy alone."""
FINAL_GAIN = 1e-7
"""The final fit stops when a step promises to lower the objective by less than this for each row.
Newton's method converges quadratically, so the error after that step is far smaller."""


class Search(NamedTuple):
    """The settings of a search for the weights: when to stop, and how far to favour isotropy."""

    tolerance: float  # on a step in log λ, weighted by the share of the fit that it affects
    isotropy: float = 0.0  # the degrees of freedom of a prior that makes a surface's tensions equal
    is_polishing: bool = False  # it starts from weights that have settled on much the same data


SEARCH = Search(tolerance=0.01, isotropy=2.0)
"""A looser tolerance stops before the pull and the tensions, which decide the fit in a gap, have
settled. The prior of equal tensions, worth two degrees of freedom, keeps a small sample from
showing a direction by chance."""
POLISHING = Search(tolerance=0.03, isotropy=2.0, is_polishing=True)
"""From a good start, the pull and the tensions have settled already."""


class SmoothingEstimate(NamedTuple):
    """The weights that marginal likelihood chose, with the loss and coefficients that go along."""

    lams: Floats
    loss: SmoothLoss
    coefficients: Floats
    rounds: int
    is_settled: bool


class PenalizedFit(NamedTuple):
    """One finished fit, at the chosen weights times the user's `smoothing`."""

    chosen: SmoothingEstimate
    minimum: PosteriorMode
    edf: Floats  # the dimensions that the data have freed from each penalty

    @property
    def is_converged(self) -> bool:
        """Whether the weights settled, and Newton's method reached the minimum."""
        return self.chosen.is_settled and self.minimum.gain <= FINAL_GAIN * self.minimum.rows.n


def choose_lams(
    rows: ModelRows,
    prior: Prior,
    y: Floats,
    loss: SmoothLoss,
    start: Floats,
    tuning: Search,
    lams: Floats | None = None,
) -> SmoothingEstimate:
    """Alternate between the coefficients and the weights, from `start` and any `lams`."""
    neutral, coefficients = prior.start(), start
    if lams is None:
        lams = neutral * loss.expand(y - rows.system.times(start)[: rows.n]).curvature.mean()
    pace, last = np.ones(len(lams)), np.zeros(len(lams))
    rough = tuning.tolerance * rows.n  # these fits only guide the next weights
    for done in range(MOST_ROUNDS):
        found, edf = _fitted(rows, prior, y, loss, lams, coefficients, rough)
        coefficients = found.coefficients
        to_middle = np.log(neutral / found.noise / lams)
        limits = to_middle + np.log(ROUNDING), to_middle - np.log(ROUNDING)
        step = np.clip(_step(found, edf, prior, tuning), *limits)
        retuned = loss.retuned(found.leftovers)

        effect = np.abs(step) * np.sqrt(edf / max(found.dimension, 1))
        of_loss = retuned.distance(loss)
        if tuning.is_polishing:
            of_loss = _worth_polishing(found, of_loss, done)
        if max(effect.max(initial=0), of_loss) < tuning.tolerance:
            return SmoothingEstimate(lams, loss, coefficients, done + 1, is_settled=True)
        # A step that is already at its longest gathers no more pace.
        is_short = np.abs(pace * step) < _LONGEST_STEP
        pace = np.where(step * last > 0, pace * _PACE**is_short, np.minimum(pace, 1))
        pace[step * last < 0] /= _PACE
        move = np.clip(np.clip(pace * step, -_LONGEST_STEP, _LONGEST_STEP), *limits)
        lams, last, loss = lams * np.exp(move), step, retuned
        del found  # it holds several numbers for each row of the penalties
    return SmoothingEstimate(lams, loss, coefficients, MOST_ROUNDS, is_settled=False)


def _worth_polishing(found: PosteriorMode, change: float, done: int) -> float:
    """Weigh a change in the loss by the share of the fit that it affects.

    A fit that passes through nearly every row hardly depends on the noise, whose estimate may creep
    toward zero for many rounds. But the trust in a wild row needs a few rounds to fall.
    """
    if change and done + 1 < _ROUNDS_OF_TRUST:
        return np.inf
    return change * float(np.sqrt(max(1 - found.dimension / found.rows.n, 0)))


def fit_at(
    rows: ModelRows, prior: Prior, y: Floats, chosen: SmoothingEstimate, smoothing: float
) -> PenalizedFit:
    """Minimise to full accuracy, with every weight multiplied by `smoothing`."""
    lams, tolerance = smoothing * chosen.lams, FINAL_GAIN * rows.n
    return PenalizedFit(
        chosen, *_fitted(rows, prior, y, chosen.loss, lams, chosen.coefficients, tolerance)
    )


def _fitted(
    rows: ModelRows,
    prior: Prior,
    y: Floats,
    loss: SmoothLoss,
    lams: Floats,
    start: Floats,
    gain: float,
) -> tuple[PosteriorMode, Floats]:
    """Return the minimum, and the effective degrees of freedom that each penalty leaves to it."""

    def posterior() -> tuple[PosteriorMode, Floats]:
        found = minimise(rows, y, loss, lams, start, gain, MOST_ROUNDS)
        return found, rows.by_penalty(found.leverages[rows.n :])

    if rows.system.is_compiled and rows.width < _MOST_SIDE_BY_SIDE:
        both = meanwhile(posterior, partial(prior.shares, lams))
        (found, held), shares = both
    else:
        shares, (found, held) = prior.shares(lams), posterior()
    return found, np.maximum(shares - held, 0)


def _step(found: PosteriorMode, edf: Floats, prior: Prior, tuning: Search) -> Floats:
    """Return Fellner and Schall's step in each log λ.

    The tolerance is added to both sides of its ratio. A penalty that leaves fewer degrees of
    freedom than that has already flattened its term, so its weight stops growing.
    """
    rows, n, idle, isotropy = found.rows, found.rows.n, tuning.tolerance, tuning.isotropy
    paid = rows.by_penalty((found.slope * found.residuals)[n:])
    # log det M also changes with λ because the fit moves, and with it the curvatures.
    allowed = np.maximum(edf - rows.by_penalty((found.slope * found.drift)[n:]), 0)
    step = np.log((allowed + idle) / (paid + idle))
    for own in prior.direction_sets if isotropy else ():
        # Move the tensions together. Then move them apart, as if each had been seen to equal
        # their mean in `isotropy` more dimensions: that is a gamma prior around the mean.
        common = np.log((allowed[own].sum() + idle) / (paid[own].sum() + idle))
        relative = found.lams[own] / found.lams[own].mean()
        apart = (allowed[own] + isotropy) / (paid[own] * np.exp(common) + isotropy * relative)
        step[own] = common + np.log(apart)
    return step
