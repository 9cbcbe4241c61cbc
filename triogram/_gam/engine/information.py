"""The score and the average information of the marginal likelihood, in the log weights.

With S = Σ λₖPₖ′Pₖ and the Hessian M, Laplace's approximation to the marginal likelihood is
greatest where, for every penalty,

    λₖ‖Pₖθ‖²  =  tr(S⁻¹λₖPₖ′Pₖ) - tr(M⁻¹λₖPₖ′Pₖ).

The left side is the value of the penalty. The right side is the effective degrees of freedom that
it leaves to the fit (Wood and Fasiolo 2017). The second derivatives would need whole inverses. But
with uₖ = λₖPₖ′Pₖθ, they are about uₖ′(S⁻¹ - M⁻¹)uₗ, which needs one solve with each matrix for each
penalty (Gilmour, Thompson and Cullis 1995). Everything here is for twice the log-likelihood.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from triogram._gam.engine.newton import PosteriorMode
from triogram._gam.engine.prior import Prior
from triogram._losses.robust import RobustLoss
from triogram._losses.smooth import PRIOR_ROWS
from triogram._support.arrays import Floats, Ints

_IDLE = 0.01
"""A penalty that leaves fewer degrees of freedom than this has no more to do. This much is added
to both sides of its equation, and to its information, so that its weight comes to rest."""
_OF_ONE_DRAW = 0.2
"""The information of a penalty with about one degree of freedom rests on a single draw, and may be
near zero by chance. This share of its value, up to one, is added to keep its steps from leaping."""
_SHORT, _LEAST_CURVATURE = 0.1, 0.1
"""Over a step that promises less than the first number, the likelihood is nearly a parabola. Such a
step may lower the curvature along it to the second share."""
_OF_A_ROBUST_LOSS = 0.3
"""Some information is given up when the noise is estimated too. The dispersion of a robust loss
answers less to the fit than that of a likelihood, so it keeps this share of that, times the
residuals' share of the rows. Without it, the steps overshoot on the field data."""


class Expansion(NamedTuple):
    """The score and the information, whose ratio is Newton's step."""

    score: Floats
    information: Floats


def expansion(
    mode: PosteriorMode, edf: Floats, prior: Prior, isotropy: float, rise: float | None
) -> Expansion:
    """Expand the marginal likelihood around a fit, whose penalties leave these `edf`.

    If the noise is being estimated, its precision is about to `rise` by some factor. The weights
    rise with it, which leaves the fit as it is, and the expansion is for the profile likelihood.
    """
    rows, slopes, scale = mode.rows, mode.slope[mode.rows.n :], rise or 1.0
    values = scale * rows.by_penalty(slopes * mode.residuals[rows.n :])
    # log det M also changes with λ because the fit moves, and with it the curvatures.
    targets = np.maximum(edf - rows.by_penalty(slopes * mode.log_det_slopes[rows.n :]), 0)

    def of_hessian() -> Floats:
        gradients = rows.penalty_gradients(slopes)
        return gradients.T @ mode.hessian.solve(gradients)

    of_both = rows.side_by_side(of_hessian, partial(prior.information, mode.lams, slopes))
    information = scale * (of_both[1] - of_both[0])

    # Near the maximum this is targets - values. Far from it, both are nearly powers of λ, so the
    # logarithm of their ratio gives a better step.
    score = (values + _IDLE) * np.log((targets + _IDLE) / (values + _IDLE))
    for at in prior.tensions if isotropy else ():
        score[at], of_prior = _toward_isotropy(at, mode.lams, values, targets, isotropy)
        information[np.ix_(at, at)] += of_prior
    if rise:
        # The noise is expanded too, which holds less the further the values exceed their targets.
        df_resid = rows.n - mode.edf + PRIOR_ROWS
        total = values.sum() + df_resid
        shares = values / total * min((targets.sum() + df_resid) / total, 1)
        score -= shares * score.sum()
        kept = _OF_A_ROBUST_LOSS * df_resid / total * isinstance(mode.loss, RobustLoss)
        information -= (1 - kept) * np.outer(shares, values)
    sizes, axes = np.linalg.eigh(information)
    floor = _IDLE + _OF_ONE_DRAW * np.minimum(values, 1)
    return Expansion(score, axes * np.abs(sizes) @ axes.T + np.diag(floor))


def with_secants(here: Expansion, earlier: Sequence[tuple[Floats, Floats]]) -> Expansion:
    """Correct the information by how the score has changed, given the earlier scores and steps.

    Along a level ridge the average information is far too large. So each short step makes the
    update of Broyden, Fletcher, Goldfarb and Shanno, with Powell's damping to keep it positive.
    """
    information, scores = here.information, [*(score for score, _ in earlier), here.score]
    for (score, step), after in zip(earlier, scores[1:], strict=True):
        if not 0 < step @ score < _SHORT:
            continue
        expected, seen = information @ step, score - after
        curvature = step @ expected
        if (shortfall := 1 - step @ seen / curvature) > 1 - _LEAST_CURVATURE:
            seen = expected + (seen - expected) * (1 - _LEAST_CURVATURE) / shortfall
        information = information - np.outer(expected, expected) / curvature
        information += np.outer(seen, seen) / (step @ seen)
    return Expansion(here.score, information)


def _toward_isotropy(
    at: Ints, lams: Floats, values: Floats, targets: Floats, isotropy: float
) -> Expansion:
    """Return the score of a surface's tensions, and what their prior adds to the information.

    They move together, and then apart, as if each had been seen to equal their mean in `isotropy`
    more dimensions. That is a gamma prior around the mean.
    """
    relative, values, targets = lams[at] / lams[at].mean(), values[at], targets[at]
    ratio = (targets.sum() + _IDLE) / (values.sum() + _IDLE)
    together = (values + _IDLE / len(at)) * np.log(ratio)
    apart = (targets + isotropy * (1 - relative)) / ratio - values
    # The prior holds a weak tension above its own maximum, where the likelihood curves more.
    curvatures = isotropy / ratio * np.maximum(relative, 1)
    to_relative = np.eye(len(at)) - relative / len(at)
    return Expansion(together + apart - apart.mean(), to_relative.T * curvatures @ to_relative)
