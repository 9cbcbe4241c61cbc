"""Positive amounts."""

import numpy as np
from scipy.special import gammaln

from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._gam.data import Outcome
from triogram._gam.distributions import Predictive, ScipyPredictive
from triogram._gam.families.mean.family import LikelihoodFamily
from triogram._gam.families.mean.likelihood import DISPERSION, LinearPrediction
from triogram._gam.families.poisson import mean_and_excess
from triogram._losses.links import LOG
from triogram._support.arrays import Floats


class Gamma(LikelihoodFamily):
    """Amounts whose variance is φμ², with a log link."""

    name, alias, link = "gamma", "Gamma", LOG
    is_continuous, has_dispersion, parameters = True, True, (DISPERSION,)

    def read(self, frame: ModelFrame) -> Outcome:
        """Return positive numbers."""
        if (is_bad := frame.response <= 0).any():
            raise InputError(
                f"The gamma family needs positive amounts, but {frame.response_name} is not "
                f'positive in {frame.rows.where(is_bad)}. For amounts with zeros, use "tweedie".'
            )
        return Outcome(frame.response, frame.weights)

    def deviance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return 2(y/μ - 1 - log(y/μ))."""
        log_ratio = np.log(outcome.y) - eta
        return 2 * (LOG.mean(log_ratio) - 1 - log_ratio)

    def derivatives(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return 1 - y/μ, y/μ and -y/μ."""
        ratio = LOG.mean(np.log(outcome.y) - eta)
        return 1 - ratio, ratio, -ratio

    def variance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return μ²."""
        return LOG.mean(2 * eta)

    def log_likelihoods(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the log-density, whose shape is w/φ."""
        shape = outcome.weights / self.dispersion
        at_best = shape * (np.log(shape) - 1) - gammaln(shape) - np.log(outcome.y)
        return at_best - shape * self.deviance(outcome, eta) / 2

    def distribution(self, prediction: LinearPrediction) -> Predictive:
        """Return the gamma distribution that also has the variance of the uncertain mean."""
        from scipy.stats import gamma

        mean, excess = mean_and_excess(prediction)
        relative = (1 + excess) * (1 + prediction.dispersion) - 1
        return ScipyPredictive(gamma(1 / relative, scale=mean * relative))
