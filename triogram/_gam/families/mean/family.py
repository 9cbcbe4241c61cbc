"""The family of one likelihood, and the linear predictions from which its distributions come."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from triogram._design import Columns
from triogram._formula.scales import Rescaling
from triogram._gam.data import FitOptions, Outcome, TrainingData
from triogram._gam.distributions import Predictive
from triogram._gam.draws import Conditional, GivenPredictors, PredictorDraws
from triogram._gam.families.base import FAMILIES
from triogram._gam.families.mean.deviance import DevianceLoss
from triogram._gam.families.mean.estimand import Mean, MeanFamily
from triogram._gam.families.mean.likelihood import Likelihood, LinearPrediction, Submodel
from triogram._gam.families.mean.reml import design_of, fit_likelihood, fit_predictor
from triogram._gam.model import FittedModel
from triogram._support.arrays import TINY, Floats

_VERTICES = 8
"""A coarse mesh has this many vertices for each square root of the rows that carry the total. On
the field data, half as many fit mackerel eggs worse, and twice as many the catches of cod."""
_ROWS_PER_VERTEX = 3
"""A coarse mesh has at least this many rows for each vertex, so that none has a vertex to itself.
"""
_OVERDISPERSED = 1.5
"""Beyond this dispersion, standard errors are too small by a fifth or more."""


def coarse_vertices(y: Floats, predictors: int = 1) -> int:
    """Return the size of a mesh that serves some predictors of these responses.

    Marginal likelihood would pass a long tail of the noise to a fine surface, as spikes. The noise
    that is left is then too small for a new site, and the mean there is too low, because the spikes
    are averaged on the scale of the link. The fewer the rows that carry the total, the worse that
    is.
    """
    n, relative = len(y), y / max(y.max(), TINY)
    carriers = relative.sum() ** 2 / max(relative @ relative, 1)
    size = np.clip(predictors * _VERTICES * np.sqrt(carriers), np.sqrt(n), n / _ROWS_PER_VERTEX)
    return max(round(float(size)), _VERTICES)


@dataclass(frozen=True, eq=False)
class LikelihoodFamily(Likelihood, MeanFamily):
    """A family with one linear predictor, which is linked to its mean.

    `overdispersion` is how many times as much the data vary as the family allows.
    """

    drawn = ("mean",)
    wider: ClassVar[str | None] = None
    """The family to use if the data vary more than this one allows."""

    overdispersion: float = 1.0

    @property
    def estimates(self) -> dict[str, float]:
        """The values of the likelihood's own parameters."""
        return dict(self.values)

    def vertices(self, y: Floats) -> int | None:
        """Keep the mesh coarse, if the family has both a link and a noise to estimate."""
        return coarse_vertices(y) if self.has_link and self.parameters else None

    def submodels(self, data: TrainingData) -> dict[str, Submodel]:
        """Return the one predictor's."""
        return {"mean": Submodel(self, data)}

    def fit(self, data: TrainingData, options: FitOptions) -> FittedModel[Self]:
        """Fit the mean, and see whether the data vary more than the family allows."""
        data = data.with_nugget()
        submodel, earlier = Submodel(self, data), options.starts.get("mean")
        likelihood, predictor, diagnostics = fit_predictor(submodel, options.smoothing, earlier)
        fitted = replace(self, values=likelihood.values, overdispersion=self._overdispersion(data))
        return FittedModel(fitted, data, {"mean": predictor}, diagnostics, options.smoothing)

    def can_show_dispersion(self, outcome: Outcome) -> bool:
        """Tell whether these responses could vary more than the family allows."""
        return self.wider is not None and bool(np.ptp(outcome.y))

    def _overdispersion(self, data: TrainingData) -> float:
        """Return the mean ratio of the variances of the wider family, once it is fitted, to these.

        No statistic of this fit's own residuals would do, since a surface with a vertex at each
        site takes the excess for signal. An effect for each row allows for any excess.
        """
        pairs = zip(data.program.terms, data.program.inputs, strict=True)
        groups = (term.space.effect_codes(inputs) for term, inputs in pairs)
        has_row_effects = any(g is not None and len(np.unique(g)) == len(g) for g in groups)
        if has_row_effects or not self.can_show_dispersion(data.outcome):
            return 1.0
        wider = FAMILIES[str(self.wider)]()
        assert isinstance(wider, LikelihoodFamily)
        submodel = Submodel(wider, data)
        mode = fit_likelihood(submodel, design_of(submodel)).mode
        assert isinstance(mode.loss, DevianceLoss)
        at = mode.loss.actual, -mode.observed.residuals
        return float(np.mean(mode.loss.likelihood.variance(*at) / self.variance(*at)))

    def facts(self, mean: Mean) -> dict[str, float]:
        """Return the parameters; or if there are none, how much more the data vary than they may.

        That is Pearson's χ² for each residual degree of freedom, unless the surface hides some.
        """
        if self.values:
            return self.estimates
        outcome, df_resid = mean.model.outcome, len(mean.fitted) - mean.diagnostics.dimension
        squares = (outcome.y - mean.fitted) ** 2 / self.variance(outcome, *mean.etas)
        pearson = float(outcome.weights @ squares / max(df_resid, 1))
        return {
            "dispersion": max(pearson, self.overdispersion) if self.overdispersion > 1 else pearson
        }

    def cautions_of(self, mean: Mean) -> list[str]:
        """Warn if the data vary clearly more than the family allows."""
        by_chance = 1 + 3 * np.sqrt(2 / len(mean.model.outcome.y))  # three deviations of χ²/n
        if self.overdispersion <= max(_OVERDISPERSED, by_chance):
            return []
        return [
            f"The data vary {self.facts(mean)['dispersion']:.1f} times as much as the {self.name} "
            "family allows, so the fit is too rough and its standard errors are too small. Use "
            f'family="{self.wider}".'
        ]

    def prediction(
        self, model: FittedModel[Any], columns: Columns, name: str = "mean"
    ) -> LinearPrediction:
        """Return what a model knows at some rows of a predictor that has this likelihood."""
        predictor, eta = model.predictors[name], model.eta(name, columns)
        variances = model.variances(name, columns)
        if predictor.shift is not None:
            inside = model.program.layout.rows(columns.linear, [b.inside for b in columns.terms])
            eta = self.link.expected(eta, inside @ predictor.shift, variances) + predictor.balance
        of_terms = (effects.variances() for effects in model.unseen(name, columns).values())
        unseen = sum(of_terms, np.zeros(len(eta)))
        return LinearPrediction(eta, variances, unseen, self.dispersion, _df(model))

    def left_out_prediction(self, model: FittedModel[Any], name: str = "mean") -> LinearPrediction:
        """Return what the fit without each row of the frame knows of that row."""
        predictor, columns = model.predictors[name], model.own_columns
        eta = model.eta(name, columns) - np.asarray(predictor.influence)
        if (variances := predictor.left_out_variances) is None:
            variances = model.variances(name, columns)
            leverages = predictor.curvature * variances / predictor.design.unit**2
            variances /= np.maximum(1 - leverages, np.finfo(float).eps)
        unseen = np.full(len(eta), model.nugget(name))
        dispersions = self.dispersion / model.outcome.weights
        return LinearPrediction(eta, variances, unseen, dispersions, _df(model))

    def given(self, prediction: LinearPrediction, draws: PredictorDraws) -> LinearPrediction:
        """Return a prediction at each draw of its errors, which are then no longer uncertain."""
        eta = self.link.scattered(prediction.eta, draws.variance, draws.scores) + draws.effects
        unseen = np.broadcast_to(np.maximum(prediction.unseen - draws.of_effects, 0), eta.shape)
        return prediction._replace(eta=eta, variance=np.zeros(eta.shape), unseen=unseen)

    def predictive(
        self, model: FittedModel[Any], columns: Columns, weights: Floats | float
    ) -> Predictive:
        """Return the distribution of new observations, whose weights divide any dispersion."""
        prediction = self.prediction(model, columns)
        return self.distribution(prediction._replace(dispersion=self.dispersion / weights))

    def conditional(
        self,
        model: FittedModel[Any],
        columns: Columns,
        draws: dict[str, PredictorDraws],
        undo: Rescaling | None,
    ) -> Conditional:
        """Return the family's own distribution at each draw of η."""
        given = self.given(self.prediction(model, columns), draws["mean"])
        return GivenPredictors(self.distribution(given).undone(undo))

    def left_out_predictive(self, model: FittedModel[Any]) -> Predictive:
        """Return the distribution of each row of the frame, from the fit without it."""
        return self.distribution(self.left_out_prediction(model))


def _df(model: FittedModel[Any]) -> float:
    return max(len(model.observations.rows) - model.diagnostics.dimension, 1)
