"""The probability of one of two classes."""

import ast
from typing import Any

import numpy as np
from scipy.special import expit, gammaln, xlogy

from triogram._design.responses import are_fractions, read_pair, read_shares
from triogram._formula import ModelFrame
from triogram._formula.table import is_categorical
from triogram._gam.data import Outcome
from triogram._gam.distributions import Discrete, Predictive, normal_nodes
from triogram._gam.families.base import Wording
from triogram._gam.families.mean.estimand import Mean
from triogram._gam.families.mean.family import LikelihoodFamily
from triogram._gam.families.mean.likelihood import LinearPrediction
from triogram._gam.model import FittedModel
from triogram._losses.links import LOGIT
from triogram._support.arrays import Floats


def mean_share(prediction: LinearPrediction) -> Floats:
    """Return the expected value of the probability.

    Given the data, it is close to a beta variable whose mean is the predicted one, which already
    allows for the error of the fit. An unseen effect moves that mean.
    """
    p, is_new = expit(prediction.eta), prediction.unseen > 0
    eta, deviation = prediction.eta[is_new], np.sqrt(prediction.unseen[is_new])
    p[is_new] = sum(mass * expit(eta + score * deviation) for score, mass in normal_nodes())
    return np.minimum(p, 1)


def log_ways(outcome: Outcome) -> Floats:
    """Return the log of the number of ways to order each row's trials."""
    y, trials, _ = outcome
    return gammaln(trials + 1) - gammaln(trials * y + 1) - gammaln(trials * (1 - y) + 1)


class BinomialCounts(LikelihoodFamily):
    """What the families of successes share. A row's weight is its number of trials."""

    link, quantity = LOGIT, "probability"
    no_maximum = (
        "the classes are separated, so the likelihood has no finite maximum. Some term predicts "
        "the class perfectly, and its coefficients mean little. Leave it out, or merge its rare "
        "levels"
    )

    def prepared(self, frame: ModelFrame) -> ModelFrame:
        """Take the trials from `cbind(successes, failures)`. A row with none is left out."""
        if (pair := read_pair(frame)) is None:
            return frame
        trials = pair.sum(axis=1)
        return frame.weighted(frame.weights * trials).without(trials == 0)

    def read(self, frame: ModelFrame) -> Outcome:
        """Return shares from 0 to 1."""
        rows = np.arange(len(frame.index))
        shares = read_shares(frame, frame.parsed.response, rows, pair=read_pair(frame))
        return Outcome(shares, frame.weights)

    def is_like_a_new_row(self, outcome: Outcome) -> bool:
        """Tell whether the responses are classes. A share of several trials varies less."""
        return bool(np.isin(outcome.y, (0, 1)).all())

    def can_tell_rows_apart(self, outcome: Outcome) -> bool:
        """Tell whether some rows have both successes and failures."""
        return not self.is_like_a_new_row(outcome)

    def wording(self, frame: ModelFrame, name: str) -> Wording:
        """Name the event."""
        words = Wording(name, name, f"mean of {name}", is_a_share=True, has_trials=True)
        if read_pair(frame) is not None:
            first = frame.label(ast.unparse(_first_argument(frame.parsed.response)))
            share, trial = f"share of {first}", f"one trial (1 counts as {first})"
            return words._replace(measured=share, response=trial, mean=f"expected {share}")
        if (labels := _labels(frame)) is not None:
            trial, event = f"{name} (1 is {labels[1]})", f"probability that {name} is {labels[1]}"
            return words._replace(response=trial, mean=event, labels=labels)
        if not self.is_like_a_new_row(self.read(frame)):
            return words._replace(response=f"one trial of {name}")
        is_a_column = frame.parsed.response in frame.rows.columns
        return words._replace(mean=f"probability that {name}{' is 1' * is_a_column}")

    def remarks(self, frame: ModelFrame) -> list[str]:
        """Name the event, if the response is labels."""
        if read_pair(frame) is not None or (labels := _labels(frame)) is None:
            return []
        other, event = labels
        name = frame.response_name
        return [
            f"The probability is that {name} is {event!r}, and not {other!r}. For the other, write "
            f"{name} == {other!r} as the response."
        ]

    def cautions(self, frame: ModelFrame) -> list[str]:
        """Warn of shares that have lost their trials."""
        y, trials, _ = self.read(frame)
        if not (are_fractions(y) and are_fractions(y * trials)):
            return []
        return [
            f"{frame.response_name} holds shares, but the weights are not their numbers of trials, "
            "so the map may be far too smooth. Give the trials as weights=, or if there are none, "
            'use family="beta".'
        ]

    def distribution(self, prediction: LinearPrediction) -> Predictive:
        """Return Bernoulli's distribution, since a new row has one trial."""
        from scipy.stats import bernoulli

        return Discrete(bernoulli(mean_share(prediction)))

    @property
    def correlation(self) -> float:
        """The correlation of two trials of a row, given η."""
        return 0.0

    def left_out_ranks(self, model: FittedModel[Any]) -> tuple[Floats, Floats] | None:
        """Rank the successes among the trials, by the beta-binomial distribution."""
        from scipy.stats import betabinom

        if self.is_like_a_new_row(outcome := model.outcome):
            return super().left_out_ranks(model)
        trials = np.maximum(np.round(outcome.weights), 1)
        shapes = beta_shapes(self.left_out_prediction(model), self.correlation)
        return Discrete(betabinom(trials, *shapes)).ranks(np.round(outcome.y * trials))


def _labels(frame: ModelFrame) -> Any:
    """Return the two classes of a response of one column, unless it holds numbers."""
    column = frame.column(frame.parsed.response)
    return column.cat.categories if is_categorical(column) else None


def _first_argument(code: str) -> ast.expr:
    """Return the successes of a response such as cbind(successes, failures), or else the whole."""
    tree = ast.parse(code, mode="eval").body
    return tree.args[0] if isinstance(tree, ast.Call) and tree.args else tree


def beta_shapes(prediction: LinearPrediction, correlation: float) -> tuple[Floats, Floats]:
    """Return the beta distribution of a probability that is uncertain, and varies by itself too.

    A beta variable of mean p has the variance ρp(1 - p), and `correlation` is its own ρ.
    """
    p = mean_share(prediction).clip(np.finfo(float).tiny, np.nextafter(1, 0))
    of_fit = (prediction.variance + prediction.unseen) * p * (1 - p)
    precision = 1 / (correlation + (1 - correlation) * of_fit / (1 + of_fit)) - 1
    return precision * p, precision * (1 - p)


class Binomial(BinomialCounts):
    """Zeros and ones, two labels, or shares of independent trials."""

    name, wider = "binomial", "beta_binomial"

    def deviance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return twice the log-likelihood at p = y, less that at η."""
        y = outcome.y
        return 2 * (xlogy(y, y) + xlogy(1 - y, 1 - y) - _kernel(y, eta))

    def derivatives(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return p - y, p(1 - p), and p(1 - p)(1 - 2p)."""
        p, variance = expit(eta), LOGIT.slope(eta)
        return p - outcome.y, variance, variance * (1 - 2 * p)

    def variance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return p(1 - p)."""
        return LOGIT.slope(eta)

    def log_likelihoods(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the log-probability of each row's number of successes."""
        return outcome.weights * _kernel(outcome.y, eta) + log_ways(outcome)

    def can_show_dispersion(self, outcome: Outcome) -> bool:
        """Tell whether any row has several trials. One trial has only one possible variance."""
        return bool((outcome.weights > 1).any())

    def cautions_of(self, mean: Mean) -> list[str]:
        """Warn of overdispersion, which for plain classes can only come from the weights."""
        advice = " The weights were read as trials. If they are not, divide them by their mean."
        are_classes = self.is_like_a_new_row(mean.model.outcome)
        return [caution + advice * are_classes for caution in super().cautions_of(mean)]


def _kernel(y: Floats, eta: Floats) -> Floats:
    return y * eta - np.logaddexp(0, eta)
