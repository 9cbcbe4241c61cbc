"""What a likelihood must give, as a function of its one linear predictor η."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

from triogram._gam.data import Outcome, TrainingData
from triogram._gam.distributions import Predictive
from triogram._losses.links import Link
from triogram._support.arrays import Floats, Ints


class LinearPrediction(NamedTuple):
    """What a fit knows of η at some rows, and of the noise around it."""

    eta: Floats  # the link of the expected value
    variance: Floats  # of the estimate of η
    unseen: Floats  # the variance of effects that the fit did not see, such as a new group's
    dispersion: Floats | float  # of each row
    df: float  # of the estimate of the dispersion


class Parameter(NamedTuple):
    """A likelihood's own parameter, with its limits. Its logarithm is what is estimated."""

    name: str
    start: float
    low: float
    high: float


DISPERSION = Parameter("dispersion", 1.0, 1e-100, 1e100)
"""A row of weight w has this over w. It has the units of the response, so the data give its start.
"""


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """The distribution of a response given η, at some `values` of its own parameters."""

    link: ClassVar[Link]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    """Those that are estimated by marginal likelihood, with the weights of the penalties."""
    has_dispersion: ClassVar[bool] = False
    """Whether the deviance is divided by a dispersion that must be estimated."""
    no_maximum: ClassVar[str] = "the likelihood has no finite maximum"
    """What to tell the user if η runs off to infinity."""

    values: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for parameter in self.parameters:
            self.values.setdefault(parameter.name, parameter.start)

    def at(self, **values: float) -> Self:
        """Return the likelihood with other values of some of its parameters."""
        return replace(self, values=self.values | values)

    @property
    def dispersion(self) -> float:
        """The dispersion of a row of weight one."""
        return self.values.get(DISPERSION.name, 1.0)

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
    def distribution(self, prediction: LinearPrediction) -> Predictive:
        """Return the distribution of a new observation at each row."""

    def completed(self, outcome: Outcome, eta: Floats) -> Floats:
        """Return the responses, with the expected value of any that was not measured exactly."""
        return outcome.y


class Submodel(NamedTuple):
    """One linear predictor of a family, with its likelihood and the data that it is fitted to."""

    likelihood: Likelihood
    data: TrainingData
    rows: Ints | slice = slice(None)  # of the frame, that are in its likelihood
    has_offset: bool = True
