"""What is estimated: one quantile or the mean, read from a fitted model.

The model gives a whole distribution. An `Estimand` gives the one number of it that `predict`
returns, with everything that a summary or a plot says of that number.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from triogram._design import Basis, Columns
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.flatness import Hypothesis
from triogram._inference.posterior import Posterior
from triogram._losses.links import IDENTITY, Link
from triogram._selection import Criteria
from triogram._support.arrays import Floats
from triogram._terms import Piece


class Gradient(NamedTuple):
    """The gradient of some estimates in one predictor's coefficients: slopes × (rows + shift)."""

    posterior: Posterior
    rows: csr_array
    shift: Floats | None = None  # is dense, so it is kept apart from the rows
    slopes: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class DeltaMethod:
    """Some estimates on a `working` scale, where their errors are nearly normal.

    The errors come from independent predictors, and from one more source that all rows share, which
    has the standard deviations `common`. The function `reported` takes the working scale to the
    user's, and `steepness` gives its slope over some distance each side of the estimates.
    """

    working: Floats
    gradients: Sequence[Gradient]
    reported: Callable[[Floats], Floats] = np.asarray
    steepness: Callable[[Floats], Floats] = np.ones_like
    common: Floats | float = 0.0
    of_gaps: Floats | float = 0.0  # a further variance, in pieces of the map that have no site

    def variances(self) -> Floats:
        """Return the variance of each estimate, on the working scale."""
        parts = (g.slopes**2 * g.posterior.variances(g.rows, g.shift) for g in self.gradients)
        return np.asarray(sum(parts, self.common**2 + self.of_gaps))

    def covariance(self) -> Floats:
        """Return the covariance matrix of a few estimates, on the working scale."""
        parts = (
            np.outer(g.slopes, g.slopes) * g.posterior.between(g.rows, g.shift)
            for g in self.gradients
        )
        of_gaps = np.eye(len(self.working)) * self.of_gaps
        return sum(parts, np.outer(self.common, self.common) + of_gaps)


class PartialEffect(NamedTuple):
    """An estimand along one piece of a term, with the other terms at their averages.

    The functions take rows of the piece's basis. `heights` less `level` is the term itself.
    """

    level: float
    heights: Callable[[Basis], Floats]
    errors: Callable[[csr_array], DeltaMethod]
    is_linear: bool  # whether the heights are the basis times the term's values, plus the level


class Skill(NamedTuple):
    """How well the leave-one-out predictions match the responses."""

    error: float  # the mean absolute one
    explained: float  # as a share
    measure: str  # of which that is a share


class Estimand(ABC):
    """A quantile or the mean of a fitted model. Its arrays of rows are those of the frame."""

    q: float | None
    label: str
    """What it is, for the title of a picture."""
    quantity: str
    """What it is called, if it is not a quantile."""
    target: str
    """The kind of loss or likelihood. Fits of different kinds cannot be compared."""
    link: Link = IDENTITY
    """The scale of its coefficients and partial effects."""
    has_plain_residuals: bool = True
    """Whether a plot of its residuals is level if the model is right. Those of counts fan out."""
    has_dispersion: bool = True
    """Whether the noise was estimated, so that tests use Student's t."""

    @property
    @abstractmethod
    def diagnostics(self) -> Diagnostics:
        """The penalties, the size of the fit, and whether it converged."""

    @property
    @abstractmethod
    def coefficients(self) -> dict[str, Floats]:
        """The layout's full vector in the user's units, for each predictor that is reported."""

    @abstractmethod
    def covariance(self, name: str, rows: csr_array) -> Floats:
        """Return the covariance of a few combinations of one of those vectors."""

    @property
    @abstractmethod
    def values(self) -> list[Floats]:
        """The values of each term, centred as users see them."""

    @abstractmethod
    def at(self, columns: Columns) -> Floats:
        """Return the estimates at some rows."""

    def at_once(self, estimands: list[Any], columns: Columns) -> list[Floats]:
        """Return the estimates at some rows, for each of several estimands of this model."""
        return [estimand.at(columns) for estimand in estimands]

    @abstractmethod
    def errors(self, columns: Columns) -> DeltaMethod:
        """Return the uncertainty of the estimates at some rows."""

    @abstractmethod
    def partial_effect(self, j: int, piece: Piece) -> PartialEffect:
        """Return the estimand along a piece of term j."""

    @abstractmethod
    def test_smooth(self, hypothesis: Hypothesis) -> tuple[float, float, float]:
        """Return the statistic, degrees of freedom and p-value of a score test."""

    @property
    @abstractmethod
    def fitted(self) -> Floats:
        """The estimate at each row."""

    @property
    @abstractmethod
    def observed(self) -> Floats:
        """The responses, with an imputed value for any that is censored."""

    @property
    @abstractmethod
    def criteria(self) -> Criteria:
        """The likelihood and the information criteria."""

    @property
    @abstractmethod
    def fidelity(self) -> float:
        """The total weighted loss."""

    @property
    @abstractmethod
    def left_out(self) -> Floats:
        """Each row's estimate from the fit without it."""

    @property
    def left_out_residuals(self) -> Floats:
        """Each row's response, less that estimate."""
        return self.observed - self.left_out

    @property
    @abstractmethod
    def left_out_losses(self) -> Floats:
        """The loss of each of those estimates."""

    @property
    @abstractmethod
    def left_out_means(self) -> Floats:
        """Each row's mean from the fit without it, by which a plot groups the rows."""

    @abstractmethod
    def skill(self) -> Skill | None:
        """Return how well the whole model predicts, unless that cannot be told."""

    def facts(self) -> dict[str, float]:
        """Return what a summary shows of the family's own parameters."""
        return {}

    def cautions(self) -> list[str]:
        """Return any warnings that the fit shows the family to be too simple for the data."""
        return []


def skill_of(observed: Floats, weights: Floats, likeliest: Floats, means: Floats) -> Skill:
    """Return the error of the likeliest values, and the variance that the means explain."""
    guesses = means, np.average(observed, weights=weights)
    unexplained, total = (np.average((observed - guess) ** 2, weights=weights) for guess in guesses)
    explained = 1 - unexplained / total if np.ptp(observed) else 0.0
    error = np.average(np.abs(observed - likeliest), weights=weights)
    return Skill(float(error), max(float(explained), 0.0), "variance")
