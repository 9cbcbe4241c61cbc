"""The mean of a response with normal errors."""

import numpy as np

from triogram._formula import ModelFrame
from triogram._gam.data import Outcome
from triogram._gam.distributions import Predictive, Student
from triogram._gam.families.base import Family, Likelihood, LinearPrediction
from triogram._gam.families.censored import Censored
from triogram._losses.links import IDENTITY
from triogram._support.arrays import Floats


class Gaussian(Likelihood):
    """Any number. A row of weight w has the variance σ²/w, and σ² has a closed form."""

    name, link, has_dispersion = "gaussian", IDENTITY, True
    is_continuous = has_stations = True

    def for_response(self, frame: ModelFrame) -> Family:
        """Return the censored form, if the response is `censored()`."""
        return Censored() if frame.parsed.is_censored else self

    def can_tell_rows_apart(self, outcome: Outcome) -> bool:
        """Tell whether the weights differ. The noise follows them, and an effect does not."""
        return bool(np.ptp(outcome.weights))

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
        """Return those of least squares, at the σ² that is best for them."""
        squares = outcome.weights * self.deviance(outcome, eta)
        with np.errstate(divide="ignore", invalid="ignore"):
            return (
                -(np.log(2 * np.pi * squares.mean() / outcome.weights) + squares / squares.mean())
                / 2
            )

    def predictive(self, prediction: LinearPrediction) -> Predictive:
        """Return Student's t, as in the prediction intervals of least squares."""
        return Student.of(
            prediction.eta,
            prediction.dispersion + prediction.variance + prediction.unseen,
            prediction.df,
        )
