"""What a family must say of itself."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np

from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._formula.censoring import read_censored
from triogram._gam.data import Outcome
from triogram._gam.distributions import Predictive
from triogram._losses.links import IDENTITY, Link
from triogram._support.arrays import TINY, Floats

FAMILIES: dict[str, Family] = {}
ALIASES: dict[str, str] = {}
"""The names that mgcv has for some of them."""
_VERTICES = 8
"""A coarse mesh has this many vertices for each square root of the rows that carry the total. On
the field data, half as many fit mackerel eggs worse, and twice as many the catches of cod."""
_ROWS_PER_VERTEX = 3
"""The fewest in a coarse mesh, so that no row has a vertex to itself."""


def censored_outcome(frame: ModelFrame) -> Outcome:
    """Return the values or limits of a `censored()` response, and the side of each."""
    values, sides = read_censored(frame)
    if len(np.unique(values[sides == 0])) < 2:
        raise InputError(
            f"{frame.response_name} needs at least two different values that are not censored."
        )
    return Outcome(values, frame.weights, sides)


def remarks_on_censoring(frame: ModelFrame) -> list[str]:
    """Count the censored rows."""
    sides = read_censored(frame)[1]
    return [
        f"{(sides < 0).sum():,} rows are known only to be below their values, and "
        f"{(sides > 0).sum():,} above. Their residuals are of values that the fit imputes."
    ]


class Family(ABC):
    """A kind of response. A subclass that has a `name` can be asked for by it."""

    name: ClassVar[str]
    alias: ClassVar[str | None] = None
    is_continuous: ClassVar[bool] = True
    """Whether equal rows are copies. Equal counts or classes at one site are common."""
    has_stations: ClassVar[bool] = True
    """Whether a revisited site gets an effect of its own. Through a link, that changes the mean."""

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            FAMILIES[cls.name] = cls()
            ALIASES.update({cls.alias: cls.name} if cls.alias else {})

    def vertices(self, y: Floats) -> int | None:
        """Return the usual size of a mesh for these responses, or None for a vertex per site."""
        return None

    def prepared(self, frame: ModelFrame) -> ModelFrame:
        """Return the frame with any weights that its response implies. This is done only once."""
        return frame

    def for_response(self, frame: ModelFrame) -> Family:
        """Return the form of the family that suits a response."""
        return self

    def read(self, frame: ModelFrame) -> Outcome:
        """Return the response as numbers, or raise if it does not suit the family."""
        return Outcome(frame.response, frame.weights)

    def is_like_a_new_row(self, outcome: Outcome) -> bool:
        """Tell whether these responses can be scored by the distribution of a new observation."""
        return outcome.sides is None

    def can_tell_rows_apart(self, outcome: Outcome) -> bool:
        """Tell whether a random effect for each row could be told from the family's own noise."""
        return False

    def remarks(self, frame: ModelFrame) -> list[str]:
        """Return what a summary should say of how the response was read."""
        return []

    def cautions(self, frame: ModelFrame) -> list[str]:
        """Return any warnings that the response is not what the family is for."""
        return []


class LinearPrediction(NamedTuple):
    """What a fit knows of the linear predictor at some rows, and of the noise around it."""

    eta: Floats  # the link of the expected value
    variance: Floats  # of the estimate of η
    unseen: Floats  # the variance of effects that the fit did not see, such as a new group's
    dispersion: Floats | float  # of each row
    df: float  # of the estimate of the dispersion


class Parameter(NamedTuple):
    """A family's own parameter, with its limits. It is estimated as the logarithm of its value."""

    name: str
    start: float
    low: float
    high: float


DISPERSION = Parameter("dispersion", 1.0, 1e-100, 1e100)
"""A row of weight w has this over w. It has the units of the response, so the data give its start.
"""


class Likelihood(Family):
    """A likelihood, whose mean is linked to one linear predictor η."""

    link: ClassVar[Link]
    is_continuous = has_stations = False
    quantity: ClassVar[str] = "mean"
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    """Those that are estimated by marginal likelihood, with the weights of the penalties."""
    has_dispersion: ClassVar[bool] = False
    """Whether the deviance is divided by a dispersion that must be estimated."""
    wider: ClassVar[str | None] = None
    """The family to use if the data vary more than this one allows."""
    no_maximum: ClassVar[str] = "the likelihood has no finite maximum"
    """What to tell the user if η runs off to infinity."""

    def __init__(self) -> None:
        self.values = {one.name: one.start for one in self.parameters}

    def vertices(self, y: Floats) -> int | None:
        """Keep the mesh coarse, if the family has both a link and a noise to estimate.

        Marginal likelihood would pass a long tail of the noise to a fine surface, as spikes. The
        noise that is left is then too small for a new site, and the mean there is too low, because
        the spikes are averaged on the scale of the link. The fewer the rows that carry the total,
        the worse that is.
        """
        if self.link is IDENTITY or not self.parameters:
            return None
        n, relative = len(y), y / max(y.max(), TINY)
        carriers = relative.sum() ** 2 / max(relative @ relative, 1)
        size = np.clip(_VERTICES * np.sqrt(carriers), np.sqrt(n), n / _ROWS_PER_VERTEX)
        return max(round(size), _VERTICES)

    def at(self, **values: float) -> Self:
        """Return the family with other values of some of its parameters."""
        other = copy.copy(self)
        other.values = self.values | values
        return other

    @abstractmethod
    def deviance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return each row's deviance, for each unit of its weight."""

    @abstractmethod
    def derivatives(self, outcome: Outcome, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the first three derivatives of half of that in η. The second is positive."""

    @abstractmethod
    def variance(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return each row's variance times its weight, if any dispersion is one."""

    @abstractmethod
    def log_likelihoods(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return each row's whole log-likelihood, with its weight."""

    @abstractmethod
    def predictive(self, prediction: LinearPrediction) -> Predictive:
        """Return the distribution of a new observation at each row."""

    def ranks(self, outcome: Outcome, prediction: LinearPrediction) -> tuple[Floats, Floats]:
        """Return the probabilities of less than, and of at most, each row that was fitted."""
        own = prediction._replace(dispersion=prediction.dispersion / outcome.weights)
        return self.predictive(own).ranks(outcome.y)

    def completed(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the responses, with the expected value of any that was not measured exactly."""
        return outcome.y

    def can_show_dispersion(self, outcome: Outcome) -> bool:
        """Tell whether these responses could vary more than the family allows."""
        return self.wider is not None and bool(np.ptp(outcome.y))
