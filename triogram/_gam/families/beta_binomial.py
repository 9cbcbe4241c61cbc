"""Successes that vary more than the binomial's."""

import numpy as np
from scipy.special import betaln, logit, polygamma

from triogram._design.responses import read_pair
from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._gam.data import Outcome
from triogram._gam.families.beta import PRECISION, shapes_at, through_logit
from triogram._gam.families.binomial import BinomialCounts, log_ways
from triogram._losses.links import LOGIT
from triogram._support.arrays import Floats


class BetaBinomial(BinomialCounts):
    """Trials whose probability is, in each row, a beta variable with the fitted mean."""

    name, parameters = "beta_binomial", (PRECISION,)

    def prepared(self, frame: ModelFrame) -> ModelFrame:
        """Take the trials from the response or from the weights, of which some must be over one."""
        if read_pair(frame) is not None and (frame.weights != 1).any():
            raise InputError("cbind() gives the numbers of trials, so leave weights out.")
        frame = super().prepared(frame)
        if not (frame.weights > 1).any():
            raise InputError(
                "The beta-binomial family needs rows of several trials. Give cbind(successes, "
                'failures), or shares with their trials as weights=. Otherwise use "binomial" for '
                'classes, or "beta" for shares.'
            )
        return frame

    @property
    def correlation(self) -> float:
        """The correlation of two trials of a row, given η."""
        return 1 / (1 + self.values["precision"])

    def _kernel(self, outcome: Outcome, eta: Floats) -> Floats:
        (a, b), (y, trials, _) = shapes_at(eta, self.values["precision"]), outcome
        return betaln(a + trials * y, b + trials * (1 - y)) - betaln(a, b)

    def deviance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return twice the log-likelihood at p = y, less that at η, for each trial."""
        saturated = self._kernel(outcome, logit(outcome.y))
        return 2 * (saturated - self._kernel(outcome, eta)) / outcome.weights

    def derivatives(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Differentiate log B(a, b) - log B(a + successes, b + failures), for each trial."""
        (y, trials, _), precision = outcome, self.values["precision"]
        a, b = shapes_at(eta, precision)

        def derivative(k: int) -> Floats:
            of_a = polygamma(k, a) - polygamma(k, a + trials * y)
            of_b = polygamma(k, b) - polygamma(k, b + trials * (1 - y))
            return np.asarray(of_a - (-1) ** k * of_b) / trials

        usual = LOGIT.slope(eta) / (1 + (trials - 1) * self.correlation)
        return through_logit(list(map(derivative, range(3))), eta, precision, usual)

    def variance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return p(1 - p)(1 + (n - 1)ρ)."""
        return LOGIT.slope(eta) * (1 + (outcome.weights - 1) * self.correlation)

    def log_likelihoods(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the log-probability of each row's number of successes."""
        return self._kernel(outcome, eta) + log_ways(outcome)
