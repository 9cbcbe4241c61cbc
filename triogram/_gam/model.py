"""The fitted model: a family, and its linear predictors by name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from triogram._design import Columns, Program
from triogram._formula.scales import Rescaling
from triogram._gam.data import Outcome, TrainingData
from triogram._gam.distributions import Predictive
from triogram._gam.draws import Conditional, PredictorDraws
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.marginal import WarmStart
from triogram._gam.engine.observations import Observations
from triogram._gam.engine.predictor import Predictor
from triogram._gam.estimand import Estimand
from triogram._support.arrays import Floats, Ints, State
from triogram._support.records import restored, state_of
from triogram._terms import Style
from triogram._terms.unseen import UnseenEffects


class FittedFamily(ABC):
    """What turns a model's predictors into the distribution of a new observation.

    A subclass is a dataclass whose fields are the family's own parameters. They are saved under
    its `kind`.
    """

    kinds: ClassVar[dict[str, type[FittedFamily]]] = {}
    kind: ClassVar[str]
    drawn: ClassVar[tuple[str, ...]]
    """The predictors whose errors new rows share. The last also takes the error of a total."""
    caution_on_means: ClassVar[str | None] = None
    """Why the means should not be trusted, if the model is from an older file."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "kind" in vars(cls):
            FittedFamily.kinds[cls.kind] = cls

    @property
    def is_warped(self) -> bool:
        """Whether the terms add up on a scale that was estimated."""
        return False

    @property
    def estimates(self) -> dict[str, float]:
        """The parameters that users see as `family_params`."""
        return {}

    def locations(self, model: FittedModel[Any]) -> list[Floats]:
        """Return the coefficients of each predictor that moves the response, as no spread does."""
        return [model.predictors[name].coefficients for name in self.drawn]

    def rows_of(self, model: FittedModel[Any], name: str) -> Ints:
        """Return the rows of the frame that are a predictor's observations."""
        return model.observations.rows

    @abstractmethod
    def designs(self, data: TrainingData) -> dict[str, PredictorDesign]:
        """Return the design of each predictor, as it was fitted. No design is saved."""

    @abstractmethod
    def predictive(
        self, model: FittedModel[Any], columns: Columns, weights: Floats | float
    ) -> Predictive:
        """Return the distribution of new observations, whose `weights` may set their noise."""

    @abstractmethod
    def conditional(
        self,
        model: FittedModel[Any],
        columns: Columns,
        draws: dict[str, PredictorDraws],
        undo: Rescaling | None,
    ) -> Conditional:
        """Return that distribution given draws of the predictors' errors, on one scale."""

    @abstractmethod
    def left_out_predictive(self, model: FittedModel[Any]) -> Predictive:
        """Return the distribution of each row of the frame, from the fit without it."""

    def left_out_ranks(self, model: FittedModel[Any]) -> tuple[Floats, Floats] | None:
        """Return the probabilities of less than, and of at most, each row, by that distribution.

        A censored row may have any rank beyond its limit.
        """
        y, _, sides = model.outcome
        low, high = model.left_out_predictive.ranks(y)
        if sides is None:
            return low, high
        return np.where(sides < 0, 0, low), np.where(sides > 0, 1, high)

    @abstractmethod
    def left_out_errors(self, model: FittedModel[Any], undo: Rescaling | None) -> Floats:
        """Return each row's response less its mean from the fit without it, on one scale."""

    @abstractmethod
    def estimand(self, model: FittedModel[Any], q: float | None, shift: float) -> Estimand:
        """Return the quantile q with `shift` added, or the mean if the family fits that."""


Fitted = TypeVar("Fitted", bound=FittedFamily, covariant=True)


@dataclass(frozen=True, eq=False)
class FittedModel(Generic[Fitted]):
    """A fitted `gam`. The weights of its predictors are the estimated ones times `smoothing`.

    The methods that take a predictor's name are for those whose terms are the formula's.
    """

    family: Fitted
    data: TrainingData
    predictors: dict[str, Predictor]
    diagnostics: Diagnostics
    smoothing: float

    @property
    def program(self) -> Program:
        """The terms, on the rows of the frame."""
        return self.data.program

    @property
    def outcome(self) -> Outcome:
        """The responses of those rows."""
        return self.data.outcome

    @property
    def observations(self) -> Observations:
        """The rows that were fitted, with copies merged."""
        return self.data.observations

    @property
    def starts(self) -> dict[str, WarmStart]:
        """What each predictor's search has found. A model that was loaded has none."""
        return {name: own.start for name, own in self.predictors.items() if own.start}

    @cached_property
    def own_columns(self) -> Columns:
        """The columns with which the rows of the frame are predicted."""
        return self.observations.own_columns(self.program)

    def eta(self, name: str, columns: Columns) -> Floats:
        """Return a linear predictor at some rows."""
        return self.program.heights(columns, self.predictors[name].coefficients)

    def variances(self, name: str, columns: Columns) -> Floats:
        """Return the posterior variance of a linear predictor at some rows."""
        return self.predictors[name].covariance.variances(self.program.rows_at(columns))

    def unseen(self, name: str, columns: Columns) -> dict[int, UnseenEffects]:
        """Return the effects at some rows that are new draws from the prior, by their term."""
        program, predictor, unseen = self.program, self.predictors[name], {}
        for j, (term, block) in enumerate(zip(program.terms, program.blocks, strict=True)):
            lams = predictor.lams[program.penalties_of(j)] / self.smoothing
            rows = columns.inputs[j], columns.terms[j].inside
            values = predictor.coefficients[program.layout.columns[j]]
            if effects := term.space.unseen(*rows, block, values, lams, predictor.design.unit):
                unseen[j] = effects
        return unseen

    def variance_of_gaps(self, name: str, columns: Columns) -> Floats | float:
        """Return the variance that a predictor gains in pieces of the map that have no site."""
        program, coefficients = self.program, self.predictors[name].coefficients
        each = zip(
            program.terms, columns.inputs, program.blocks, program.layout.columns, strict=True
        )
        return sum(
            term.space.variance_of_gaps(inputs, block, coefficients[at])
            for term, inputs, block, at in each
        )

    def nugget(self, name: str) -> float:
        """Return the variance of a predictor's effects of sites, which is zero if it has none."""
        predictor = self.predictors[name]
        if (k := predictor.design.prior.nugget) is None:
            return 0.0
        return float(predictor.design.unit**2 * self.smoothing / predictor.lams[k])

    def predictive(self, columns: Columns, weights: Floats | float = 1.0) -> Predictive:
        """Return the distribution of a new observation at each of some rows."""
        return self.family.predictive(self, columns, weights)

    @cached_property
    def own_predictive(self) -> Predictive:
        """The distribution of a new observation at each row of the frame."""
        return self.predictive(self.own_columns)

    @cached_property
    def left_out_predictive(self) -> Predictive:
        """The distribution of each row of the frame, from the fit without it."""
        return self.family.left_out_predictive(self)

    def state(self) -> State:
        """Return the model as plain data, less its terms and its responses."""
        return {
            "kind": self.family.kind,
            "family": state_of(self.family),
            "style": self.program.style.value,
            "observations": state_of(self.observations),
            "predictors": {
                name: state_of(p, "design", "start") for name, p in self.predictors.items()
            },
            "diagnostics": state_of(self.diagnostics),
            "smoothing": self.smoothing,
        }

    @staticmethod
    def restore(data: TrainingData, state: State) -> FittedModel[FittedFamily]:
        """Undo `state`, given the formula's terms and the saved observations."""
        data = data.in_style(Style(state["style"])).with_nugget()
        family = restored(FittedFamily.kinds[state["kind"]], state["family"])
        predictors = {
            name: restored(Predictor, state["predictors"][name], design=design)
            for name, design in family.designs(data).items()
        }
        diagnostics = restored(Diagnostics, state["diagnostics"])
        return FittedModel(family, data, predictors, diagnostics, state["smoothing"])
