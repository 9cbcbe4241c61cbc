"""The default family once it is fitted: warp(z - offset) = centre + spread × error."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from triogram._design import Columns
from triogram._formula.scales import Rescaling
from triogram._gam.data import TrainingData
from triogram._gam.distributions import CUT, Warped
from triogram._gam.draws import Copula, PredictorDraws
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.newton import ROUNDING
from triogram._gam.families.quantile.gaps import Gaps
from triogram._gam.families.quantile.spread import Regressors, RobustScaler
from triogram._gam.families.quantile.terms import Contribution, Decomposition
from triogram._gam.families.quantile.variance import CentreVariance
from triogram._gam.model import FittedFamily, FittedModel
from triogram._gam.piecewise import PiecewiseLinear, central_spread
from triogram._support.arrays import Floats, Mask, fixed_random


class LeftOutRows(NamedTuple):
    """The model at each observation, had that observation been left out."""

    centre: Floats
    spread: Floats
    level: Floats  # the scaled height of the smooths


@dataclass(frozen=True, eq=False)
class LocationScale(FittedFamily):
    """All that the model holds besides its predictors, which are named "centre" and "spread".

    The spread at a new row is the standard deviation of the `noise` and of the centre's error,
    times a factor whose logarithm is the second predictor.
    """

    drawn = ("centre",)

    variance: CentreVariance
    noise: float  # it includes the variance of any nugget
    within_sites: Floats  # the standard deviation of a new visit to each site, before the factor
    level: RobustScaler
    gaps: Gaps
    errors: PiecewiseLinear  # their quantile, at the log odds of τ
    unwarp: PiecewiseLinear
    has_warp: bool
    limits: tuple[float, float]
    left_out: LeftOutRows

    @property
    def is_warped(self) -> bool:
        """Whether the terms add up on a warped scale."""
        return self.has_warp

    def designs(self, data: TrainingData) -> dict[str, PredictorDesign]:
        """Return the designs of the centre and the spread."""
        program, _, observations = data
        spread = Regressors(program, observations).design(self.left_out.level)
        return {"centre": PredictorDesign.of(program, observations), "spread": spread}

    def decomposition(self, model: FittedModel[Any]) -> Decomposition:
        """Return the model term by term."""
        return Decomposition(model, self.variance, self.level)

    def warped(self, centre: Floats, spread: Floats, offset: Floats) -> Warped:
        """Return the distribution at rows that have this centre, spread and offset."""
        return Warped(centre, spread, offset, self.errors, self.unwarp, self.limits)

    def distribution(self, terms: Decomposition, total: Contribution) -> Warped:
        """Return the distribution of new observations at which the terms have this total."""
        smooth, linear, offset, log_factor, variance, unseen = map(np.atleast_1d, total)
        log_factor = log_factor + terms.spread[terms.regressors.level] * self.level(smooth)
        variance = np.maximum(self.noise + variance, ROUNDING * self.noise)
        of_unseen = np.sqrt(unseen) / central_spread(self.errors)
        spread = np.hypot(self.gaps.spread(variance, log_factor), of_unseen)
        return self.warped(smooth + linear, spread, offset)

    def is_revisit(self, columns: Columns) -> Mask:
        """Mark the rows at a site whose effect is known. The nugget is the last term."""
        if not len(self.within_sites):
            return np.zeros(len(columns.outside), bool)
        return np.asarray(np.diff(columns.terms[-1].rows.indptr) > 0)

    def total_at(self, terms: Decomposition, columns: Columns) -> Contribution:
        """Return the total of the terms at some rows, with what is known of any revisited sites."""
        total, is_revisit = Contribution.total(terms.at(columns)), self.is_revisit(columns)
        if not is_revisit.any():
            return total
        visits = columns.terms[-1].rows
        effects = terms.centre[terms.model.program.layout.columns[-1]]
        variance = np.where(is_revisit, visits @ self.within_sites**2 - self.noise, total.variance)
        return total._replace(linear=total.linear + visits @ effects, variance=variance)

    def predictive(
        self, model: FittedModel[Any], columns: Columns, weights: Floats | float
    ) -> Warped:
        """Return the distribution of new observations. A weight says nothing of their noise."""
        terms = self.decomposition(model)
        return self.distribution(terms, self.total_at(terms, columns))

    def conditional(
        self,
        model: FittedModel[Any],
        columns: Columns,
        draws: dict[str, PredictorDraws],
        undo: Rescaling | None,
    ) -> Copula:
        """Join the rows by a copula. A site's effect is not noise if it is known or is drawn."""
        is_shared = self.is_revisit(columns) | draws["centre"].has_nugget
        noise = self.noise - is_shared * model.nugget("centre")
        return Copula.of(model.predictive(columns).undone(undo), draws["centre"], noise)

    def left_out_predictive(self, model: FittedModel[Any]) -> Warped:
        """Return the distribution of each row of the frame, from the fit without it."""
        centre, spread, _ = (part[model.observations.of_row] for part in self.left_out)
        return self.warped(centre, spread, model.program.offset)

    def left_out_as_measured(self, model: FittedModel[Any]) -> Warped:
        """Return those distributions, cut off at the limits of any censoring as the responses are.

        The limit that a measured row would have had is unknown, and is taken to be the furthest.
        """
        (y, _, sides), (floor, ceiling) = model.outcome, self.limits
        if sides is None:
            return self.left_out_predictive(model)
        low = np.where(sides < 0, y, y.min() if (sides < 0).any() else floor)
        high = np.where(sides > 0, y, y.max() if (sides > 0).any() else ceiling)
        return replace(self.left_out_predictive(model), limits=(low, high))

    def imputed(self, model: FittedModel[Any]) -> Floats:
        """Return the responses, with a draw from beyond its limit for each that is `censored()`.

        Each quantile then has its due share of the residuals below it. The seed is fixed.
        """
        y, _, sides = model.outcome
        if sides is None or (ranks := self.left_out_ranks(model)) is None:
            return y
        levels = fixed_random().uniform(*ranks)
        drawn = model.left_out_predictive.quantile(levels.clip(CUT, 1 - CUT))
        return np.where(sides * (drawn - y) > 0, drawn, y)

    def left_out_errors(self, model: FittedModel[Any], undo: Rescaling | None) -> Floats:
        """Return each row's response less its mean from the fit without it, on one scale."""
        y = self.imputed(model)
        return (undo.function(y) if undo else y) - model.left_out_predictive.undone(undo).mean()
