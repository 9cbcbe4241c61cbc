"""Counts that vary more than Poisson's."""

import numpy as np
from scipy.special import betaln, expit, xlogy

from triogram._gam.data import Outcome
from triogram._gam.distributions import Predictive
from triogram._gam.families.mean.likelihood import LinearPrediction, Parameter
from triogram._gam.families.poisson import Counts, mean_and_excess, mixed_counts
from triogram._losses.links import LOG
from triogram._support.arrays import Floats


class NegativeBinomial(Counts):
    """Counts whose variance is μ + μ²/θ."""

    name, alias = "negative_binomial", "nb"
    parameters = (Parameter("theta", 1.0, 1e-4, 1e6),)

    def deviance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return 2(y log(y/μ) - (y + θ) log((y + θ)/(μ + θ)))."""
        y, theta = outcome.y, self.values["theta"]
        log_ratio = np.log1p(y / theta) - np.logaddexp(0, eta - np.log(theta))
        return 2 * (xlogy(y, y) - y * eta - (y + theta) * log_ratio)

    def derivatives(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the derivatives of a logistic loss, in the share p = μ/(μ + θ)."""
        y, theta = outcome.y, self.values["theta"]
        p, rest = expit(eta - np.log(theta)), expit(np.log(theta) - eta)
        curvature = (y + theta) * p * rest
        return theta * p - y * rest, curvature, curvature * (rest - p)

    def variance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return μ + μ²/θ."""
        mean = LOG.mean(eta)
        return mean + mean**2 / self.values["theta"]

    def log_likelihoods(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return w log(C(y + θ - 1, y) pʸ(1 - p)^θ)."""
        y, theta = outcome.y, self.values["theta"]
        ways, odds = -betaln(theta, y + 1) - np.log(y + theta), eta - np.log(theta)
        return outcome.weights * (ways + y * odds - (y + theta) * np.logaddexp(0, odds))

    def distribution(self, prediction: LinearPrediction) -> Predictive:
        """Return the negative binomial that also has the variance of the uncertain mean."""
        mean, excess = mean_and_excess(prediction)
        return mixed_counts(mean, (1 + excess) * (1 + 1 / self.values["theta"]) - 1)
