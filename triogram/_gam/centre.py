"""The centre of a response: one fit of a blurred median, on the scale that predicts better."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from triogram._gam.marginal import Chosen, Tuning, choose_lams
from triogram._gam.newton import Minimum
from triogram._gam.predictor import Form
from triogram._losses.smooth import WILD, CentreLoss, robust_spread
from triogram._support.arrays import Floats
from triogram._support.weighted import weighted_quantile

TUNING = Tuning(tolerance=0.01, isotropy=2.0)
"""A looser tolerance stops before the pull and the tensions, which decide the fit in a gap, have
settled. The prior of equal tensions, worth two degrees of freedom, keeps a small sample from
showing a direction by chance."""
POLISHING = Tuning(tolerance=0.03, isotropy=2.0, is_polishing=True)
"""From a good start, the pull and the tensions have settled already."""
BLUR = 1.5
"""The width over which the absolute loss is smoothed, in standard deviations of the errors. For
normal errors the fit is then 99% as efficient as least squares."""


class Guess(NamedTuple):
    """Weights to start from, with the width and the dispersion of the centre's loss."""

    of_centre: Floats
    width: float
    dispersion: float
    of_factor: Floats

    def loss(self, weights: Floats) -> CentreLoss:
        """Return the centre's loss, with every row trusted."""
        trust = np.ones(len(weights))
        return CentreLoss(weights, 0.5, self.width, BLUR, trust, dispersion=self.dispersion)


def centre_lams(form: Form, y: Floats, counts: Floats, guess: Guess | None = None) -> Chosen:
    """Choose the weights of the centre's penalties, from a smooth fit by least squares."""
    rows, prior, weights = form.rows, form.prior, np.minimum(counts, 1)
    middle, reach = weighted_quantile(y, weights, 0.5), WILD * robust_spread(y, weights)
    tamed = y.clip(middle - reach, middle + reach)
    if guess is not None:
        loss, lams = guess.loss(weights), guess.of_centre
        start = rows.least_squares(tamed, loss.expand(np.zeros(rows.n)).curvature, lams)
        return counted(choose_lams(rows, prior, y, loss, start, POLISHING, lams), counts)
    start = rows.least_squares(tamed, weights, prior.start())
    spread = robust_spread(y - rows.system.times(start)[: rows.n], weights)
    loss = CentreLoss(weights, 0.5, BLUR * spread, BLUR, np.ones(rows.n), dispersion=spread / 2)
    return counted(choose_lams(rows, prior, y, loss, start, TUNING), counts)


def counted(chosen: Chosen, counts: Floats) -> Chosen:
    """Give the rows their full weights, once those of the penalties are chosen.

    In the choice no row counts for more than one. A heavy row is no less noisy than another, but
    the marginal likelihood would take it to be, and pass through it.
    """
    return chosen._replace(loss=replace(chosen.loss, weights=counts))


def informative(found: Minimum, deviations: Floats) -> Floats:
    """Return the curvatures for the posterior, given the standard deviation of each row's noise.

    The fit has one dispersion for all rows, so it overrates a row that is noisier than most. That
    row's curvature is divided by the ratio of its own dispersion to the common one. For normal
    errors the dispersion, E ℓ′² / E ℓ″, has a closed form.
    """
    loss, curvature = found.loss, found.curvature[: found.rows.n]
    assert isinstance(loss, CentreLoss)
    blurred = np.hypot(deviations, loss.width)
    of_slope, of_curvature = np.arcsin((deviations / blurred) ** 2), 1 / blurred
    common = (loss.weights @ of_slope) / (loss.weights @ of_curvature)
    return np.asarray(curvature / np.maximum(of_slope / of_curvature / common, 1))
