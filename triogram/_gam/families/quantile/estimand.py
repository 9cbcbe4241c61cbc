"""One quantile of the default family, with its coefficients, residuals and criteria."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from triogram._design import Basis, Columns
from triogram._gam.distributions import Predictive, Warped
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.flatness import Hypothesis
from triogram._gam.estimand import DeltaMethod, Estimand, PartialEffect, Skill, skill_of
from triogram._gam.families.quantile.centre import score_test_of_quantile
from triogram._gam.families.quantile.curves import QuantileFunction
from triogram._gam.families.quantile.effects import MarginalEffects
from triogram._gam.families.quantile.location_scale import LocationScale
from triogram._gam.model import FittedModel
from triogram._losses import CheckLoss
from triogram._selection import Criteria
from triogram._support.arrays import Floats
from triogram._terms import Piece, Style


class FittedQuantiles(LocationScale):
    """A location-scale model, from which any quantile is read when it is asked for."""

    kind = "location and scale"

    def estimand(self, model: FittedModel[Any], q: float | None, shift: float) -> Quantile:
        """Return the quantile q, with `shift` added."""
        assert q is not None
        return Quantile(model, q, shift)


class CheckLossEstimand(Estimand):
    """What every quantile has, since it is scored by the check loss."""

    q: float

    def __init__(self, model: FittedModel[Any], q: float, shift: float) -> None:
        self.model, self.q, self.shift, self._loss = model, q, shift, CheckLoss(q)
        self.label = self.quantity = self._loss.label
        self.target = self._loss.kind

    @cached_property
    def values(self) -> list[Floats]:
        """The values of each term, centred as users see them."""
        (full,) = self.coefficients.values()
        return self.model.program.layout.unpack(full)[1]

    @cached_property
    def fidelity(self) -> float:
        """The weighted check loss."""
        return float(self.model.outcome.weights @ self._loss.of(self.observed - self.fitted))

    @property
    def criteria(self) -> Criteria:
        """The likelihood and the information criteria."""
        return Criteria(self._loss, len(self.fitted), self.fidelity, self.diagnostics.dimension)

    @property
    def left_out_losses(self) -> Floats:
        """The check loss of each leave-one-out prediction."""
        return self._loss.of(self.left_out_residuals)

    def test_smooth(self, hypothesis: Hypothesis) -> tuple[float, float, float]:
        """Return the statistic, degrees of freedom and p-value of a score test."""
        program, _, observations = self.model.data.in_style(Style.PULLED)
        return score_test_of_quantile(program, self.q, observations, hypothesis)


class Quantile(CheckLossEstimand):
    """A quantile of the model's predictive distribution."""

    model: FittedModel[LocationScale]

    @cached_property
    def _function(self) -> QuantileFunction:
        return QuantileFunction(self.model, self.q, self.shift)

    @cached_property
    def _effects(self) -> MarginalEffects:
        return MarginalEffects(self._function)

    @property
    def diagnostics(self) -> Diagnostics:
        """The facts of the fit. Its size and its weights are those of the centre."""
        return self.model.diagnostics

    @property
    def coefficients(self) -> dict[str, Floats]:
        """The average effects on this quantile."""
        return {"quantile": self._effects.coefficients}

    def covariance(self, name: str, rows: csr_array) -> Floats:
        """Return the covariance of a few combinations of those effects."""
        return self._effects.covariance(rows)

    def of(self, predictive: Predictive) -> Floats:
        """Return this quantile of one of the model's distributions."""
        assert isinstance(predictive, Warped)
        return self._function.shifted(predictive).quantile(self.q)

    def at(self, columns: Columns) -> Floats:
        """Return the quantile at some rows."""
        return self.of(self.model.predictive(columns))

    def at_once(self, estimands: list[Any], columns: Columns) -> list[Floats]:
        """Return several quantiles of one distribution."""
        predictive = self.model.predictive(columns)
        return [quantile.of(predictive) for quantile in estimands]

    def errors(self, columns: Columns) -> DeltaMethod:
        """Return its uncertainty on the warped scale, so that intervals keep to any floor."""
        return self._function.errors_at(columns)

    def partial_effect(self, j: int, piece: Piece) -> PartialEffect:
        """Return the quantile along a piece of term j."""
        program, function = self.model.program, self._function
        block, space = program.blocks[j], program.terms[j].space

        def widened(rows: csr_array) -> csr_array:
            parts = rows.data, rows.indices + (piece.columns.start or 0), rows.indptr
            return csr_array(parts, shape=(rows.shape[0], block.size))

        def heights(basis: Basis) -> Floats:
            return function.along(j, piece, Basis(*map(widened, basis)))

        def errors(rows: csr_array) -> DeltaMethod:
            return function.errors_along(j, piece, widened(rows))

        level, values = 0.0, self.values[j][piece.columns]
        if space.is_changing:
            level = function.along(j, space.pieces()[0], Basis.within(block.basis)).mean()
        elif space.is_local:
            level = np.median(heights(Basis.within(eye_array(len(values), format="csr"))) - values)
        return PartialEffect(float(level), heights, errors, is_linear=False)

    @cached_property
    def fitted(self) -> Floats:
        """The quantile at each row."""
        return self.of(self.model.own_predictive)

    @cached_property
    def observed(self) -> Floats:
        """The responses, with a draw from beyond its limit for any that is censored."""
        return self.model.family.imputed(self.model)

    @property
    def left_out(self) -> Floats:
        """Each row's quantile, from its leave-one-out centre and spread."""
        return self.of(self.model.left_out_predictive)

    @property
    def left_out_means(self) -> Floats:
        """Each row's mean from the fit without it. Many rows may share a median of zero."""
        return self.model.left_out_predictive.mean()

    def skill(self) -> Skill:
        """Return the error of the leave-one-out medians, and the variance that means explain."""
        medians = self.model.left_out_predictive.quantile(0.5)
        return skill_of(self.observed, self.model.outcome.weights, medians, self.left_out_means)
