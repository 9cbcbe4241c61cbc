"""What the public results need of a fitted formula, whichever estimator fitted it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from triogram._design import Basis, Columns, Program
from triogram._formula import ModelFrame, Predictors
from triogram._losses import CheckLoss
from triogram._plotting.view import View
from triogram._results.coefficients import LinearTerms, Prediction, RankIntervals
from triogram._results.smooth import FittedTerm, bases
from triogram._selection import Criteria
from triogram._support.arrays import Floats, Ints, Mask, State
from triogram._support.parallel import Pool


class Status(NamedTuple):
    """How a fit was found."""

    solver: str
    iterations: int
    gap: float
    is_converged: bool
    cov_type: str
    rule: str | None = None  # that chose λ
    path: pd.DataFrame | None = None
    seams: pd.DataFrame | None = None


class Calibration(NamedTuple):
    """What `calibrate` has added to a quantile, and the share of held-out rows then below it."""

    shift: float = 0.0
    share: float | None = None


@dataclass(frozen=True, eq=False)
class Fit(ABC):
    """One quantile or mean, fitted to the terms of a program."""

    program: Program

    @property
    def frame(self) -> ModelFrame:
        """The rows that were fitted."""
        return self.program.frame

    @property
    def n(self) -> int:
        """The number of rows that were fitted."""
        return len(self.frame.index)

    @property
    @abstractmethod
    def q(self) -> float | None:
        """The quantile, or None for a mean."""

    @property
    @abstractmethod
    def label(self) -> str:
        """What was fitted, for the title of a picture."""

    @property
    def quantity(self) -> str:
        """What is fitted, if it is not a quantile."""
        return self.label

    @property
    def others(self) -> str:
        """What a picture of one smooth does with the other terms."""
        return "other terms at their averages"

    @property
    @abstractmethod
    def target(self) -> str:
        """The kind of loss or likelihood. Fits of different kinds cannot be compared."""

    @property
    @abstractmethod
    def status(self) -> Status:
        """How the fit was found."""

    @property
    @abstractmethod
    def calibration(self) -> Calibration:
        """What `calibrate` has done to the fit."""

    @property
    @abstractmethod
    def dimension(self) -> float:
        """The effective dimension, which users see as `p_lambda`."""

    @property
    def df_resid(self) -> float:
        """The number of rows minus the effective dimension."""
        return self.n - self.dimension

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of Student's t."""
        return self.df_resid

    @property
    @abstractmethod
    def lams(self) -> pd.Series[float]:
        """The λ of each penalty of the smooths, by name."""

    @property
    @abstractmethod
    def terms(self) -> list[FittedTerm]:
        """Every term but the linear ones, the smooths first."""

    @property
    def smooths(self) -> list[FittedTerm]:
        """The smooth terms, without the offsets and other terms that follow them."""
        return self.terms[: len(self.frame.smooths)]

    @property
    @abstractmethod
    def params(self) -> pd.Series[float]:
        """The linear coefficients; NaN where aliased."""

    @property
    @abstractmethod
    def linear(self) -> LinearTerms:
        """The linear coefficients with their covariance."""

    @property
    def intervals(self) -> LinearTerms | RankIntervals:
        """What gives the confidence intervals of the linear coefficients."""
        return self.linear

    @property
    @abstractmethod
    def fitted(self) -> Floats:
        """The fit at the observations."""

    @property
    @abstractmethod
    def resid(self) -> Floats:
        """The response minus the fit."""

    @property
    def is_interpolated(self) -> Mask:
        """Which rows the fit is held to exactly."""
        return np.zeros(self.n, bool)

    @property
    @abstractmethod
    def share_below(self) -> float | None:
        """The share of new observations to expect below the fit, before any calibration."""

    @property
    @abstractmethod
    def fidelity(self) -> float:
        """The loss that is reported."""

    @property
    def observed(self) -> Floats:
        """The responses that the residuals are of."""
        return self.frame.response

    @property
    def prsquared(self) -> float | None:
        """The share of a constant's weighted check loss that a quantile removes."""
        if self.q is None:
            return None
        loss, weights = CheckLoss(self.q), self.frame.weights
        values = self.observed - self.program.offset
        order = np.argsort(values)
        best = values[order[np.searchsorted(np.cumsum(weights[order]), self.q * weights.sum())]]
        of_constant = weights @ loss.of(values - best)
        return float(1 - weights @ loss.of(self.resid) / of_constant) if of_constant else np.nan

    @property
    @abstractmethod
    def penalty(self) -> float:
        """The roughness of the smooths, without λ."""

    @property
    @abstractmethod
    def objective(self) -> float:
        """The value that was minimised."""

    @property
    @abstractmethod
    def criteria(self) -> Criteria:
        """The likelihood and the information criteria."""

    def columns_at(self, rows: Predictors, extrapolate: str) -> Columns:
        """Return the model's columns on some rows."""
        inputs = self.program.inputs_at(rows)
        matrices, outside = bases(self.program.terms, inputs, extrapolate)
        outside = np.broadcast_to(outside, rows.linear.shape[0])
        return Columns(rows.linear, list(map(Basis.within, matrices)), outside, inputs)

    @abstractmethod
    def heights(self, columns: Columns) -> Floats:
        """Return the fit on the rows that `columns` describes; NaN outside the domain."""

    @classmethod
    def heights_of(cls, fits: Sequence[Self], columns: Columns) -> list[Floats]:
        """Return the `heights` of several quantiles of one model."""
        return [fit.heights(columns) for fit in fits]

    @abstractmethod
    def prediction(self, rows: Predictors, columns: Columns) -> Prediction:
        """Return the heights with their standard errors."""

    @abstractmethod
    def views(self, j: int) -> list[View]:
        """Return each piece of smooth j, with the other terms at their averages."""

    @abstractmethod
    def test_smooth(self, j: int, null: str) -> tuple[float, float, float]:
        """Return the statistic, degrees of freedom and p-value of the test of smooth j."""

    @classmethod
    @abstractmethod
    def state_of(cls, fits: Sequence[Self]) -> State:
        """Return one fit, or several quantiles of one model, as plain data."""

    def _named_lams(self, lams: Floats) -> pd.Series[float]:
        return pd.Series(lams, [name for name, _ in self.program.tunable], dtype=float, copy=True)

    def _named_params(self, params: Floats) -> pd.Series[float]:
        layout = self.program.layout
        values = np.where(layout.is_aliased, np.nan, params)
        return pd.Series(values, self.frame.labels)[layout.is_shown]

    def _without_aliases(self, covariance: Floats) -> Floats:
        unknown = self.params.isna().to_numpy()
        return np.where(unknown | unknown[:, None], np.nan, covariance)

    def _fitted_terms(self, values: Sequence[Floats]) -> list[FittedTerm]:
        program, terms = self.program, []
        lams = program.all_lams(list(self.lams))
        for j, (term, own) in enumerate(zip(program.terms, values, strict=True)):
            its = lams[program.penalties_of(j)]
            lam = float(its[0]) if len(its) == 1 else np.nan
            terms.append(FittedTerm(term.name, term.space, own, lam))
        return terms


AnyFit = TypeVar("AnyFit", bound=Fit)


class Shiftable(Fit):
    """A fit that can be made again without some of its rows, and shifted by what that shows."""

    @classmethod
    @abstractmethod
    def held_out_residuals(cls, fits: Sequence[Self], folds: Ints, pool: Pool) -> list[Floats]:
        """Return each quantile's residuals, every row's from a fit without its fold."""

    @classmethod
    def refits(cls, fits: Sequence[Self]) -> int:
        """Return how many fits `held_out_residuals` makes for each fold."""
        return len(fits)

    @abstractmethod
    def calibrated(self, calibration: Calibration) -> Self:
        """Return the quantile with this shift, in place of any earlier one."""
