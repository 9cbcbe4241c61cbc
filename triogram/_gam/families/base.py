"""What a family must say of itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from triogram._formula import ModelFrame
from triogram._gam.laws import Law
from triogram._losses.links import Link
from triogram._support.arrays import Floats
from triogram._terms import Style

FAMILIES: dict[str, Family] = {}


class Family(ABC):
    """A kind of response. A subclass that has a `name` can be asked for by it."""

    name: ClassVar[str]
    style: ClassVar[Style] = Style.TENSION
    is_continuous: ClassVar[bool] = True
    """Whether equal rows are copies, and a revisited site has an effect of its own. Equal counts or
    classes at one site are common, and an effect on the link's scale would change their mean."""

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            FAMILIES[cls.name] = cls()

    def read(self, frame: ModelFrame) -> Floats:
        """Return the response as numbers, or raise if it does not suit the family."""
        return frame.response

    def is_like_a_new_row(self, response: Floats) -> bool:
        """Tell whether these responses can be scored by the distribution of a new observation."""
        return True


class Belief(NamedTuple):
    """What a fit knows of the linear predictor at some rows, and of the noise around it."""

    eta: Floats
    variance: Floats  # of the estimate of η
    unseen: Floats  # the variance of effects that the fit did not see, such as a new group's
    dispersion: Floats | float  # of each row
    df: float  # of the estimate of the dispersion


class MeanFamily(Family):
    """A likelihood, whose mean is linked to one linear predictor η."""

    link: ClassVar[Link]
    quantity: ClassVar[str] = "mean"
    has_dispersion: ClassVar[bool] = False
    """Whether the deviance is divided by a dispersion that must be estimated."""
    no_maximum: ClassVar[str] = "the likelihood has no finite maximum"
    """What to tell the user if η runs off to infinity."""

    @abstractmethod
    def deviance(self, y: Floats, eta: Floats) -> Floats:
        """Return each row's deviance."""

    @abstractmethod
    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the first three derivatives of half the deviance in η. The second is positive."""

    @abstractmethod
    def variance(self, eta: Floats) -> Floats:
        """Return the variance of a response whose dispersion is one."""

    @abstractmethod
    def log_likelihood(self, y: Floats, eta: Floats, weights: Floats) -> float:
        """Return the whole log-likelihood, at the best value of any dispersion."""

    @abstractmethod
    def law(self, belief: Belief) -> Law:
        """Return the distribution of a new observation at each row."""

    def ranks(self, y: Floats, belief: Belief, weights: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of less than, and of at most, each row that was fitted."""
        return self.law(belief._replace(dispersion=belief.dispersion / weights)).ranks(y)

    def can_show_dispersion(self, y: Floats, weights: Floats) -> bool:
        """Tell whether these responses could vary more than the family allows."""
        return not self.has_dispersion and bool(np.ptp(y))
