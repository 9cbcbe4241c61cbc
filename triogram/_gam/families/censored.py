"""Normal errors, where some rows are known only to be below or above a limit."""

import numpy as np
from scipy.special import log_ndtr

from triogram._formula import ModelFrame
from triogram._gam.data import Outcome
from triogram._gam.distributions import Predictive, Student
from triogram._gam.families.base import (
    DISPERSION,
    Likelihood,
    LinearPrediction,
    censored_outcome,
    remarks_on_censoring,
)
from triogram._losses.censored import inverse_mills
from triogram._losses.links import IDENTITY, SOFTENING
from triogram._support.arrays import Floats


class Censored(Likelihood):
    """Tobin's model. It is the Gaussian family's form for a response that is `censored()`.

    With m = side × (η - y)/σ, a censored row has the likelihood Φ(m). It is also tied to its limit,
    very weakly, so that the curvature of its loss never vanishes.
    """

    link, has_dispersion, parameters = IDENTITY, True, (DISPERSION,)
    is_continuous = has_stations = True
    quantity = "median"  # which it also is on the original scale

    def __init__(self) -> None:
        super().__init__()
        self.name = "gaussian"  # type: ignore[misc]

    def read(self, frame: ModelFrame) -> Outcome:
        """Return the values or limits, and the side of each."""
        return censored_outcome(frame)

    def remarks(self, frame: ModelFrame) -> list[str]:
        """Count the censored rows."""
        return remarks_on_censoring(frame)

    def _parts(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each row's side, its σ, its m, and the ratio ϕ(m)/Φ(m)."""
        assert outcome.sides is not None
        deviations = np.sqrt(self.values["dispersion"] / outcome.weights)
        margins = outcome.sides * (eta - outcome.y) / deviations
        return outcome.sides, deviations, margins, inverse_mills(margins)[0]

    def deviance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the squared error, or -2σ² log Φ(m)."""
        (sides, deviations, margins, _), squares = self._parts(outcome, eta), (outcome.y - eta) ** 2
        return np.where(sides, SOFTENING * squares - 2 * deviations**2 * log_ndtr(margins), squares)

    def derivatives(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return those of the squared error, or of -σ² log Φ(m)."""
        (sides, deviations, margins, ratio), errors = self._parts(outcome, eta), eta - outcome.y
        curvature = (ratio * (margins + ratio)).clip(0, 1)
        third = sides * (ratio - curvature * (margins + 2 * ratio)) / deviations
        slope = SOFTENING * errors - sides * deviations * ratio
        return np.where(sides, slope, errors), np.where(sides, SOFTENING + curvature, 1), third

    def variance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return ones."""
        return np.ones(len(eta))

    def log_likelihoods(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the log of the density, or of the probability of being beyond the limit."""
        sides, deviations, margins, _ = self._parts(outcome, eta)
        exact = -((outcome.y - eta) ** 2 / deviations**2 + np.log(2 * np.pi * deviations**2)) / 2
        return np.where(sides, log_ndtr(margins), exact)

    def completed(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the mean of a normal variable that is beyond the limit, for a censored row."""
        sides, deviations, _, ratio = self._parts(outcome, eta)
        return np.where(sides, eta + sides * deviations * ratio, outcome.y)

    def predictive(self, prediction: LinearPrediction) -> Predictive:
        """Return that of a new observation which is not censored."""
        return Student.of(
            prediction.eta,
            prediction.dispersion + prediction.variance + prediction.unseen,
            prediction.df,
        )

    def ranks(self, outcome: Outcome, prediction: LinearPrediction) -> tuple[Floats, Floats]:
        """Let a censored row take any rank beyond its limit."""
        assert outcome.sides is not None
        low, high = super().ranks(outcome, prediction)
        return np.where(outcome.sides < 0, 0, low), np.where(outcome.sides > 0, 1, high)
