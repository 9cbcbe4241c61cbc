"""Several classes: a binomial model of each against the rest, with the probabilities rescaled.

That needs no new algebra, and predicts as well as a joint fit does (Rifkin and Klautau 2004). Each
class has its own smoothing, so a rare class gets a flat map and a common one a detailed map.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy.special import log_expit, softmax

from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._formula.table import whole_as_integers
from triogram._gam.data import FitOptions, Outcome, TrainingData
from triogram._gam.engine.marginal import SEARCH
from triogram._gam.families.base import Wording
from triogram._gam.families.binomial import Binomial
from triogram._gam.families.mean.estimand import Mean, MeanFamily
from triogram._gam.families.mean.likelihood import Submodel
from triogram._gam.families.mean.reml import fit_predictor
from triogram._gam.model import FittedModel
from triogram._losses.links import LOGIT
from triogram._support.arrays import TINY, Floats

_MOST_CLASSES = 100
"""Each class takes a fit. A response with more is a label or an amount."""

_FEWEST_ROWS, _FLAT = 3, 1e6
"""A class with fewer rows cannot show how smooth it is, and the search for that may never settle.
Its smooths are held flat, by this multiple of the weights from which a search would start."""


@dataclass(frozen=True, eq=False)
class Multinomial(MeanFamily):
    """Labels or whole numbers. The outcome is each row's position among the `classes`."""

    name, link, quantity = "multinomial", LOGIT, "probability"

    classes: Any = field(default_factory=lambda: pd.Index([]))  # as an Index

    @property
    def drawn(self) -> tuple[str, ...]:  # type: ignore[override]
        """The predictors, which have the names of their classes."""
        return tuple(map(str, self.classes))

    def for_response(self, frame: ModelFrame) -> Multinomial:
        """Return the family with the classes that the rows have."""
        return replace(self, classes=_labels(frame).categories)

    def read(self, frame: ModelFrame) -> Outcome:
        """Return the position of each row's class."""
        labels, name = _labels(frame), frame.response_name
        if (count := len(labels.categories)) < 2:
            raise InputError(f"{name} has only one class, so there is nothing to fit.")
        if count > min(_MOST_CLASSES, len(labels) / 2 + 1):
            raise InputError(
                f"{name} has {count:,} different values in {len(labels):,} rows, which are too "
                "many to be classes. Merge the rare ones. For amounts, leave family out."
            )
        if any(call.kind == "offset" for call in frame.parsed.calls):
            raise InputError("An offset would raise every class alike. Leave it out.")
        return Outcome(labels.codes.astype(float), frame.weights)

    def pilot_responses(self, outcome: Outcome, offset: Floats) -> list[Floats]:
        """Return whether each row is of each class."""
        return [1.0 * (outcome.y == code) for code in np.unique(outcome.y)]

    def is_like_a_new_row(self, outcome: Outcome) -> bool:
        """Return False, since classes have no quantiles."""
        return False

    def wording(self, frame: ModelFrame, name: str) -> Wording:
        """Name the classes."""
        return Wording(name, name, f"class of {name}", labels=self.classes)

    def remarks(self, frame: ModelFrame) -> list[str]:
        """Say what the coefficients are."""
        return [
            "Each class has a fit of its own, whose coefficients are on the log odds of that class "
            "against all the others. The probabilities are then scaled to add up to one."
        ]

    def submodels(self, data: TrainingData) -> dict[str, Submodel]:
        """Return each class against the rest."""
        y, weights, _ = data.outcome
        return {
            name: Submodel(Binomial(), data._replace(outcome=Outcome(1.0 * (y == code), weights)))
            for code, name in enumerate(self.drawn)
        }

    def fit(self, data: TrainingData, options: FitOptions) -> FittedModel[Multinomial]:
        """Fit the classes one by one."""
        predictors, diagnostics = {}, []
        for name, submodel in self.submodels(data).items():
            # This search draws the tensions together, since a class seldom shows their ratios.
            is_rare = submodel.data.outcome.y.sum() < _FEWEST_ROWS
            smoothing, search = (_FLAT, None) if is_rare else (options.smoothing, SEARCH)
            earlier = options.starts.get(name)
            _, predictors[name], of_class = fit_predictor(submodel, smoothing, earlier, search)
            failure = of_class.failure and f"for {name} against the rest, {of_class.failure}"
            diagnostics.append(replace(of_class, failure=failure).labelled(name))
        pooled = reduce(operator.add, diagnostics)
        return FittedModel(self, data, predictors, pooled, options.smoothing)

    def against_the_rest(self, model: FittedModel[Any]) -> dict[str, FittedModel[Binomial]]:
        """Return the binomial model of each class, whose posterior gives that class's errors."""
        parts, lams = {}, np.split(model.diagnostics.lams, len(self.classes))
        for k, (name, submodel) in enumerate(self.submodels(model.data).items()):
            predictors, facts = (
                {"mean": model.predictors[name]},
                replace(model.diagnostics, lams=lams[k]),
            )
            parts[name] = FittedModel(Binomial(), submodel.data, predictors, facts, model.smoothing)
        return parts

    def estimand(self, model: FittedModel[Any], q: float | None = None, shift: float = 0.0) -> Mean:
        """Return the probabilities."""
        return Probabilities(model)

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError("Classes have no quantiles. Their probabilities come from predict().")

    predictive = conditional = left_out_predictive = _refuse


class Probabilities(Mean):
    """The probability of each class, as an array of rows × classes."""

    def _mean_of(self, etas: list[Floats]) -> Floats:
        return np.asarray(softmax(log_expit(np.column_stack(etas)), axis=1))

    def _by_row(self, etas: list[Floats], is_deviance: bool) -> Floats:
        codes, weights, _ = self.model.outcome
        of_observed = self._mean_of(etas)[np.arange(len(codes)), codes.astype(np.intp)]
        return np.asarray((-2 if is_deviance else 1) * weights * np.log(of_observed + TINY))

    def skill(self) -> None:
        """Return None, since `facts` has the scores of classes."""

    def facts(self) -> dict[str, float]:
        """Return the number of classes, and how well they are predicted by leave-one-out."""
        (codes, weights, _), left_out = self.model.outcome, self.left_out
        return {
            "classes": left_out.shape[1],
            "leave-one-out accuracy": np.average(left_out.argmax(axis=1) == codes, weights=weights),
            "leave-one-out Brier score": np.average(brier_scores(left_out, codes), weights=weights),
        }


def brier_scores(probabilities: Floats, codes: Floats) -> Floats:
    """Return each row's sum of squared errors over the classes, which runs from 0 to 2."""
    is_observed = codes[:, None] == np.arange(probabilities.shape[1])
    return np.asarray(np.sum((probabilities - is_observed) ** 2, axis=1))


def _labels(frame: ModelFrame) -> pd.Categorical:
    column = whole_as_integers(frame.column(frame.parsed.response))
    return pd.Categorical(column).remove_unused_categories()
