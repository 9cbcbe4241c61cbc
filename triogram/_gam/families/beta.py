"""Shares that have no number of trials."""

import numpy as np
from scipy.special import betaln, expit, logit, polygamma

from triogram._design.responses import read_shares
from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._gam.data import Outcome
from triogram._gam.distributions import Predictive, ScipyPredictive
from triogram._gam.families.base import Wording
from triogram._gam.families.binomial import beta_shapes
from triogram._gam.families.mean.family import LikelihoodFamily
from triogram._gam.families.mean.likelihood import LinearPrediction, Parameter
from triogram._losses.links import LARGEST_LOG, LOGIT
from triogram._losses.smooth import LEAST_CURVATURE
from triogram._support.arrays import Floats

PRECISION = Parameter("precision", 10.0, 1e-3, 1e7)


def shapes_at(eta: Floats, precision: float) -> tuple[Floats, Floats]:
    """Return the two shapes of the beta distribution that has this precision and log odds."""
    eta = eta.clip(-LARGEST_LOG / 3, LARGEST_LOG / 3)  # a polygamma function divides by the cube
    return precision * expit(eta), precision * expit(-eta)


def through_logit(
    of_shape: list[Floats], eta: Floats, precision: float, usual: Floats
) -> tuple[Floats, Floats, Floats]:
    """Take three derivatives in the first shape to derivatives in η, by Faà di Bruno's formula.

    The second is kept above a small share of its `usual` size, since the loss of an outlier is
    concave, and Newton's method needs every row to be convex.
    """
    (a, b), (first, second, third) = shapes_at(eta, precision), of_shape
    speed, bend = a * b / precision, (b - a) / precision
    curvature = speed * (speed * second + bend * first)
    jerk = 1 - 6 * speed / precision
    skew = speed * (speed**2 * third + 3 * speed * bend * second + jerk * first)
    is_convex = curvature > LEAST_CURVATURE * usual
    return speed * first, np.where(is_convex, curvature, LEAST_CURVATURE * usual), skew * is_convex


class Beta(LikelihoodFamily):
    """Shares between 0 and 1, whose variance is μ(1 - μ)/(1 + precision), with a logit link."""

    name, alias, link, parameters, is_continuous = "beta", "betar", LOGIT, (PRECISION,), True

    def read(self, frame: ModelFrame) -> Outcome:
        """Return the shares. Zeros and ones have no density, so they move halfway to the next."""
        shares = read_shares(frame, frame.parsed.response, np.arange(len(frame.index)))
        inner = shares[(shares > 0) & (shares < 1)]
        if len(inner) == 0:
            raise InputError(f'{frame.response_name} has only two classes. Use family="binomial".')
        return Outcome(shares.clip(inner.min() / 2, (1 + inner.max()) / 2), frame.weights)

    def wording(self, frame: ModelFrame, name: str) -> Wording:
        """Say that the response is a share."""
        return super().wording(frame, name)._replace(is_a_share=True)

    def cautions(self, frame: ModelFrame) -> list[str]:
        """Say what became of any zeros and ones."""
        shares, given = self.read(frame).y, frame.response
        return [
            f"{frame.response_name} is exactly {end} in {(given == end).sum():,} rows, which a "
            f"beta variable never is, so they become {shares[given == end][0]:.6g}. If they are "
            "many, use the default family, which fits the chance of a floor."
            for end in (0, 1)
            if (given == end).any()
        ]

    def _log_density(self, y: Floats, eta: Floats) -> Floats:
        a, b = shapes_at(eta, self.values["precision"])
        return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - betaln(a, b)

    def deviance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return twice the log-density at μ = y, less that at η."""
        saturated = self._log_density(outcome.y, logit(outcome.y))
        return 2 * (saturated - self._log_density(outcome.y, eta))

    def derivatives(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the derivatives of log B(a, b) - a logit y, where a + b is the precision."""
        precision = self.values["precision"]
        a, b = shapes_at(eta, precision)
        first, second, third = (polygamma(k, a) - (-1) ** k * polygamma(k, b) for k in range(3))
        expected = second * (a * b / precision) ** 2
        return through_logit([first - logit(outcome.y), second, third], eta, precision, expected)

    def variance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return μ(1 - μ)/(1 + precision)."""
        return LOGIT.slope(eta) / (1 + self.values["precision"])

    def log_likelihoods(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the log-density, times the weight."""
        return outcome.weights * self._log_density(outcome.y, eta)

    def distribution(self, prediction: LinearPrediction) -> Predictive:
        """Return the beta distribution that also has the variance of the uncertain mean."""
        from scipy.stats import beta

        return ScipyPredictive(beta(*beta_shapes(prediction, 1 / (1 + self.values["precision"]))))
