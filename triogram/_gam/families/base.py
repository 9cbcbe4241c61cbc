"""What a family must say before it is fitted: how it reads a response, and how it fits it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from triogram._design import Program
from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._formula.censoring import read_censored
from triogram._gam.data import FitOptions, Outcome, TrainingData
from triogram._gam.engine.observations import Observations
from triogram._gam.model import FittedModel
from triogram._support.arrays import Floats

FAMILIES: dict[str, type[Family]] = {}
ALIASES: dict[str, str] = {}
"""The names that mgcv has for some of the families."""


class Wording(NamedTuple):
    """What a map and a report call a family's response."""

    measured: str  # what a row of the data holds
    response: str  # a new observation
    mean: str  # its expected value, as in "mean of zinc"
    is_a_median: bool = False  # what `predict` gives by default
    is_a_share: bool = False  # so a limit is usually one on the mean
    has_trials: bool = False  # a new observation is one trial, which is zero or one
    labels: Any = None  # what the outcomes 0, 1, ... stand for, if they are classes


class Family(ABC):
    """A kind of response. A subclass that has a `name` can be asked for by it."""

    name: ClassVar[str]
    alias: ClassVar[str | None] = None
    fits_quantiles: ClassVar[bool] = False
    has_link: ClassVar[bool] = True
    """Without a link, the terms are in the response's units, and a nugget leaves the mean alone."""
    is_continuous: ClassVar[bool] = False
    """Whether equal rows are copies. Equal counts or classes at one site are common."""
    takes_censored: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):
            FAMILIES[cls.name] = cls
            ALIASES.update({cls.alias: cls.name} if cls.alias else {})

    @abstractmethod
    def fit(self, data: TrainingData, options: FitOptions) -> FittedModel[Any]:
        """Fit the family's predictors and its own parameters."""

    def prepared(self, frame: ModelFrame) -> ModelFrame:
        """Return the frame with any weights that its response implies. This is done only once."""
        return frame

    def for_response(self, frame: ModelFrame) -> Family:
        """Return the form of the family that suits a response."""
        return self

    def read(self, frame: ModelFrame) -> Outcome:
        """Return the response as numbers, or raise if it does not suit the family."""
        if not (self.takes_censored and frame.parsed.is_censored):
            return Outcome(frame.response, frame.weights)
        values, sides = read_censored(frame)
        if len(np.unique(values[sides == 0])) < 2:
            raise InputError(
                f"{frame.response_name} needs at least two different values that are not censored."
            )
        return Outcome(values, frame.weights, sides)

    def observations(self, program: Program, outcome: Outcome) -> Observations:
        """Return the rows to learn from."""
        if not self.has_link:
            return Observations.of(program, outcome.sides)
        if self.is_continuous:
            return Observations.merged(program, outcome.y)
        return Observations.plain(program.frame.weights)

    def vertices(self, y: Floats) -> int | None:
        """Return the usual size of a mesh for these responses, or None for a vertex per site."""
        return None

    def pilot_responses(self, outcome: Outcome, offset: Floats) -> list[Floats]:
        """Return numbers that rise with the predictors, from which relevance can be judged."""
        return [outcome.y - offset]

    def is_like_a_new_row(self, outcome: Outcome) -> bool:
        """Tell whether these responses can be scored by the distribution of a new observation."""
        return outcome.sides is None

    def can_tell_rows_apart(self, outcome: Outcome) -> bool:
        """Tell whether a random effect for each row could be told from the family's own noise."""
        return False

    def wording(self, frame: ModelFrame, name: str) -> Wording:
        """Return the words for a response that has this name on the scale of a map."""
        return Wording(name, name, f"mean of {name}", is_a_median=self.fits_quantiles)

    def remarks(self, frame: ModelFrame) -> list[str]:
        """Return what a summary should say of how the response was read."""
        if not frame.parsed.is_censored:
            return []
        sides = read_censored(frame)[1]
        return [
            f"{(sides < 0).sum():,} rows are known only to be below their values, and "
            f"{(sides > 0).sum():,} above. Their residuals are of values that the fit imputes."
        ]

    def cautions(self, frame: ModelFrame) -> list[str]:
        """Return any warnings that the response is not what the family is for."""
        return []
