"""The mean of a count."""

import numpy as np
from scipy.special import gammaln, xlogy

from triogram._design.responses import are_fractions, read_counts
from triogram._formula import ModelFrame
from triogram._gam.data import Outcome
from triogram._gam.distributions import Discrete, Predictive
from triogram._gam.engine.observations import MANY
from triogram._gam.families.mean.family import LikelihoodFamily
from triogram._gam.families.mean.likelihood import LinearPrediction
from triogram._losses.links import LOG
from triogram._losses.smooth import SMALLEST_NOISE
from triogram._support.arrays import Floats

NO_EVENTS = (
    "some terms have no events, so the likelihood has no finite maximum. The coefficient of a "
    "level whose responses are all zero means little. Merge it with another level, or put the "
    "factor in re()"
)


def mean_and_excess(prediction: LinearPrediction) -> tuple[Floats, Floats]:
    """Return the expected value of exp η, and its variance over its square.

    Given the data, it has the predicted mean, and a relative variance that is the variance of η. An
    unseen effect multiplies it by a lognormal variable.
    """
    excess = (1 + prediction.variance) * LOG.mean(prediction.unseen) - 1
    return LOG.mean(prediction.eta + prediction.unseen / 2), excess


def mixed_counts(mean: Floats, excess: Floats) -> Discrete:
    """Return the negative binomial: Poisson's, with a gamma rate of that relative variance."""
    from scipy.stats import nbinom

    excess = np.maximum(excess, SMALLEST_NOISE)
    return Discrete(nbinom(1 / excess, np.minimum(1 / (1 + mean * excess), np.nextafter(1, 0))))


class Counts(LikelihoodFamily):
    """What the families of counts share."""

    link, no_maximum = LOG, NO_EVENTS

    def read(self, frame: ModelFrame) -> Outcome:
        """Return counts."""
        counts = read_counts(frame, frame.parsed.response, np.arange(len(frame.index)))
        return Outcome(counts, frame.weights)

    def can_tell_rows_apart(self, outcome: Outcome) -> bool:
        """Return true, since the mean of a count sets its noise."""
        return True

    def cautions(self, frame: ModelFrame) -> list[str]:
        """Warn of rates that have lost their exposures, and of sightings that have none."""
        (y, weights, _), name = self.read(frame), frame.response_name
        if are_fractions(y) and are_fractions(y * weights):
            return [
                f"{name} is not whole numbers, so it says too little of how many events there "
                "were, and the map may be far too smooth. Fit the counts with "
                'offset(log(exposure)), or use family="tweedie" or "gamma" for amounts.'
            ]
        if not y.all() and weights[y > 0].mean() < MANY * weights[y == 0].mean():
            return [
                f"The rows where {name} is positive have almost no weight, as in a down-weighted "
                "regression of sightings. A mesh with a vertex at each of them follows the points, "
                "and its total is then wrong. Use tg.density, or count the sightings in cells."
            ]
        return []


class Poisson(Counts):
    """Counts whose variance is their mean."""

    name, wider = "poisson", "negative_binomial"

    def deviance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return 2(y log(y/μ) - y + μ)."""
        y = outcome.y
        return 2 * (xlogy(y, y) - y * eta - y + LOG.mean(eta))

    def derivatives(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return μ - y, μ and μ."""
        mean = LOG.mean(eta)
        return mean - outcome.y, mean, mean

    def variance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return μ."""
        return LOG.mean(eta)

    def log_likelihoods(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return w(yη - μ - log y!)."""
        return outcome.weights * (outcome.y * eta - LOG.mean(eta) - gammaln(outcome.y + 1))

    def distribution(self, prediction: LinearPrediction) -> Predictive:
        """Return Poisson's distribution, with a rate that is uncertain."""
        return mixed_counts(*mean_and_excess(prediction))
