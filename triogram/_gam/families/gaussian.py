"""Normal errors, of a response that is measured or is `censored()`."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr

from triogram._design import Columns
from triogram._formula import ModelFrame
from triogram._formula.scales import Rescaling
from triogram._gam.data import Outcome
from triogram._gam.distributions import Predictive, Student
from triogram._gam.draws import Copula, PredictorDraws
from triogram._gam.families.base import Family
from triogram._gam.families.mean.family import LikelihoodFamily
from triogram._gam.families.mean.likelihood import DISPERSION, LinearPrediction
from triogram._gam.model import FittedModel
from triogram._losses.censored import inverse_mills
from triogram._losses.links import IDENTITY, SOFTENING
from triogram._support.arrays import Floats


class Gaussian(LikelihoodFamily):
    """Any number. A row of weight w has the variance σ²/w, and σ² has a closed form."""

    name, link, has_link = "gaussian", IDENTITY, False
    has_dispersion = is_continuous = takes_censored = True

    def for_response(self, frame: ModelFrame) -> Family:
        """Return Tobin's model, if the response is `censored()`."""
        return Tobit() if frame.parsed.is_censored else self

    def can_tell_rows_apart(self, outcome: Outcome) -> bool:
        """Tell whether the weights differ. The noise follows them, and an effect does not."""
        return outcome.sides is None and bool(np.ptp(outcome.weights))

    def deviance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the squared error."""
        return (outcome.y - eta) ** 2

    def derivatives(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return η - y, 1 and 0."""
        return eta - outcome.y, np.ones(len(eta)), np.zeros(len(eta))

    def variance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return ones."""
        return np.ones(len(eta))

    def log_likelihoods(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the normal log-densities, at the σ² that is best for these errors."""
        squares = outcome.weights * self.deviance(outcome, eta)
        with np.errstate(divide="ignore", invalid="ignore"):
            of_scale = np.log(2 * np.pi * squares.mean() / outcome.weights)
            return np.asarray(-(of_scale + squares / squares.mean()) / 2)

    def distribution(self, prediction: LinearPrediction) -> Predictive:
        """Return Student's t, as in the prediction intervals of least squares."""
        eta, variance, unseen, dispersion, df = prediction
        return Student(eta, np.sqrt(dispersion + variance + unseen), df)

    def conditional(
        self,
        model: FittedModel[Any],
        columns: Columns,
        draws: dict[str, PredictorDraws],
        undo: Rescaling | None,
    ) -> Copula:
        """Join the rows by a copula, so that each keeps its Student's t."""
        prediction, shared = self.prediction(model, columns), draws["mean"]
        noise = prediction.dispersion + np.maximum(prediction.unseen - shared.of_effects, 0)
        return Copula.of(self.distribution(prediction).undone(undo), shared, noise)


class Tobit(Gaussian):
    """Tobin's model, in which some rows are known only to be below or above a limit.

    With m = side × (η - y)/σ, a censored row has the likelihood Φ(m). It is also tied to its limit,
    very weakly, so that the curvature of its loss never vanishes.
    """

    kind, parameters = "tobit", (DISPERSION,)
    quantity = "median"  # which it also is on the original scale

    def _margins(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's side, its σ and its m."""
        assert outcome.sides is not None
        deviations = np.sqrt(self.dispersion / outcome.weights)
        return outcome.sides, deviations, outcome.sides * (eta - outcome.y) / deviations

    def deviance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the squared error, or for a censored row -2σ² log Φ(m)."""
        (sides, deviations, margins), squares = self._margins(outcome, eta), (outcome.y - eta) ** 2
        return np.where(sides, SOFTENING * squares - 2 * deviations**2 * log_ndtr(margins), squares)

    def derivatives(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the derivatives of half of that."""
        (sides, deviations, margins), errors = self._margins(outcome, eta), eta - outcome.y
        ratio, curvature = inverse_mills(margins)
        third = sides * (ratio - curvature * (margins + 2 * ratio)) / deviations
        slope = SOFTENING * errors - sides * deviations * ratio
        return np.where(sides, slope, errors), np.where(sides, SOFTENING + curvature, 1), third

    def log_likelihoods(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the log of the density, or of the probability of being beyond the limit."""
        sides, deviations, margins = self._margins(outcome, eta)
        exact = -((outcome.y - eta) ** 2 / deviations**2 + np.log(2 * np.pi * deviations**2)) / 2
        return np.where(sides, log_ndtr(margins), exact)

    def completed(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the responses, with a censored row's mean given that it is beyond its limit."""
        sides, deviations, margins = self._margins(outcome, eta)
        return np.where(sides, eta + sides * deviations * inverse_mills(margins)[0], outcome.y)
