"""Amounts with many zeros, as two models: whether there is any, and if so how much.

This is the delta or hurdle model of fisheries surveys. Unlike Tweedie's, it lets a term act
differently on the chance of a catch and on its size.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from triogram._design import Columns
from triogram._design.responses import read_counts
from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._formula.scales import Rescaling
from triogram._gam.censoring import anchors
from triogram._gam.data import FitOptions, Outcome, TrainingData, require_rows
from triogram._gam.distributions import Predictive
from triogram._gam.draws import GivenPredictors, PredictorDraws
from triogram._gam.engine.newton import ROUNDING
from triogram._gam.engine.observations import Observations
from triogram._gam.families.binomial import Binomial, mean_share
from triogram._gam.families.gamma import Gamma
from triogram._gam.families.mean.estimand import MeanFamily
from triogram._gam.families.mean.family import coarse_vertices
from triogram._gam.families.mean.likelihood import LinearPrediction, Submodel
from triogram._gam.families.mean.reml import fit_predictor
from triogram._gam.model import FittedModel
from triogram._losses.links import LOG
from triogram._support.arrays import TINY, Floats


@dataclass(frozen=True, eq=False)
class ZeroAdjusted(Predictive):
    """A `positive` variable with the probability `presence`, and otherwise zero."""

    presence: Floats
    positive: Predictive

    def quantile(self, q: Floats | float) -> Floats:
        """Return each row's quantile q."""
        beyond = np.minimum((1 - q) / np.maximum(self.presence, TINY), 1)
        return self.positive.quantile(1 - beyond)

    def cdf(self, values: Floats) -> Floats:
        """Return the probability that each row is at most its value."""
        return np.where(values < 0, 0, 1 - self.presence * (1 - self.positive.cdf(values)))

    def mean(self) -> Floats:
        """Return each row's mean."""
        return self.presence * self.positive.mean()

    def std(self) -> Floats:
        """Return each row's standard deviation."""
        p, mean, std = self.presence, self.positive.mean(), self.positive.std()
        return np.sqrt(p * (std**2 + (1 - p) * mean**2))

    def sample(self, random: np.random.Generator) -> Floats:
        """Draw each row once, independently."""
        return self.positive.sample(random) * (random.random(self.presence.shape) < self.presence)


@dataclass(frozen=True, eq=False)
class DeltaGamma(MeanFamily):
    """A binomial predictor for being above zero, and a gamma one for the amount if so.

    An offset is in the amount alone, so that an exposure multiplies the mean. Only the ratios of
    the weights matter.
    """

    name, link, is_continuous = "delta_gamma", LOG, True
    drawn = "presence", "amount"

    presence: Binomial = field(default_factory=Binomial)
    amount: Gamma = field(default_factory=Gamma)

    @property
    def estimates(self) -> dict[str, float]:
        """The dispersion of the positive amounts."""
        return self.amount.estimates

    def read(self, frame: ModelFrame) -> Outcome:
        """Return numbers of at least zero, of which some are zero and some are not."""
        y = read_counts(frame, frame.parsed.response, np.arange(len(frame.index)), "amounts")
        if y.all():
            raise InputError(f'{frame.response_name} is never zero. Use family="gamma".')
        if len(np.unique(y)) == 2:
            raise InputError(
                f"{frame.response_name} has only one value above zero, so there are no amounts to "
                'fit. Use family="binomial" for whether it is above zero.'
            )
        return Outcome(y, frame.weights)

    def vertices(self, y: Floats) -> int | None:
        """Keep the mesh coarse, but twice as fine as Tweedie's, since presence is seen everywhere.

        On three surveys of fish, that predicts presence better. A still finer one makes the totals
        at new sites too low.
        """
        return coarse_vertices(y, predictors=2)

    def remarks(self, frame: ModelFrame) -> list[str]:
        """Say what the two sets of coefficients are."""
        return [
            f"The coefficients of presence are on the log odds that {frame.response_name} is above "
            "zero. Those of the amount are on the logarithm of its mean where it is. Any offset is "
            "in the amount alone."
        ]

    def submodels(self, data: TrainingData) -> dict[str, Submodel]:
        """Return the presence in every row, and the amount in the rows that have some."""
        program, (y, weights, _), observations = data
        is_present, is_caught = y > 0, y[observations.rows] > 0
        # Equal zeros cannot be told from copies. So each row is a trial, and the amounts show how
        # many times a row is copied.
        trials = weights / weights.mean() * is_caught.sum() / is_present.sum()
        presence = Outcome(1.0 * is_present, trials), Observations.plain(trials)

        # A level that is always zero tells nothing of its amount. Its rows then count together as
        # one observation of the usual amount, so that the coefficient is defined.
        shares = anchors(program, observations.rows, 1.0 * ~is_caught)
        counted = is_caught * observations.weights + shares * observations.weights[is_caught].mean()
        is_kept = (is_caught | (shares > ROUNDING))[observations.of_row]
        exposures = LOG.exposures(program.offset)
        usual = exposures * (weights @ y) / (weights @ (exposures * is_present))
        amounts = Outcome(np.where(is_present, y, usual), weights)
        amount = TrainingData(
            program, amounts, replace(observations, weights=counted).among(is_kept)
        )
        return {
            "presence": Submodel(self.presence, TrainingData(program, *presence), has_offset=False),
            "amount": Submodel(self.amount, amount, np.flatnonzero(is_present)),
        }

    def combined(self, etas: list[Floats]) -> tuple[Floats, list[Floats]]:
        """Return the logarithm of the product, and its slope in each predictor."""
        odds, amount = etas
        return log_expit(odds) + amount, [expit(-odds), np.ones_like(amount)]

    def fit(self, data: TrainingData, options: FitOptions) -> FittedModel[DeltaGamma]:
        """Fit the two predictors apart, since they share no parameter."""
        (program, (y, weights, _), observations), submodels = data, self.submodels(data)
        require_rows(program, int(np.sum(y[observations.rows] > 0)), "amounts above zero")
        (_, presence, of_presence), (gamma, amount, of_amount) = (
            fit_predictor(submodels[name], options.smoothing, options.starts.get(name))
            for name in ("presence", "amount")
        )
        amount = replace(amount, influence=(y > 0) * np.asarray(amount.influence))
        family = replace(self, amount=self.amount.at(**gamma.values))
        predictors = {"presence": presence, "amount": amount}
        diagnostics = of_presence.labelled("presence") + of_amount.labelled("amount")
        model = FittedModel(family, data, predictors, diagnostics, options.smoothing)
        if program.layout.can_shift:
            # Smoothing hides how far large amounts go with presence, so the total is balanced too.
            shortfall = np.log(weights @ y / (weights @ model.own_predictive.mean()))
            amount = replace(amount, balance=amount.balance + float(shortfall))
        return replace(model, predictors=predictors | {"amount": amount})

    def _joined(self, presence: LinearPrediction, amount: LinearPrediction) -> ZeroAdjusted:
        return ZeroAdjusted(mean_share(presence), self.amount.distribution(amount))

    def _predictions(self, model: FittedModel[Any], columns: Columns) -> list[LinearPrediction]:
        presence = self.presence.prediction(model, columns, "presence")
        return [presence, self.amount.prediction(model, columns, "amount")]

    def predictive(
        self, model: FittedModel[Any], columns: Columns, weights: Floats | float
    ) -> Predictive:
        """Return the distribution of new observations, whose weights divide the dispersion."""
        presence, amount = self._predictions(model, columns)
        return self._joined(presence, amount._replace(dispersion=amount.dispersion / weights))

    def conditional(
        self,
        model: FittedModel[Any],
        columns: Columns,
        draws: dict[str, PredictorDraws],
        undo: Rescaling | None,
    ) -> GivenPredictors:
        """Return the distribution at each draw of the two predictors."""
        presence, amount = self._predictions(model, columns)
        presence = self.presence.given(presence, draws["presence"])
        amount = self.amount.given(amount, draws["amount"])
        return GivenPredictors(self._joined(presence, amount).undone(undo))

    def left_out_predictive(self, model: FittedModel[Any]) -> Predictive:
        """Return the distribution of each row of the frame, from the fit without it."""
        presence = self.presence.left_out_prediction(model, "presence")
        return self._joined(presence, self.amount.left_out_prediction(model, "amount"))
