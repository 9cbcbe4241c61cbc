"""The quantiles in a file of version 2, each a sum of terms in the response's own units.

They predict as they did. Their standard errors were too small, so those now come from a fit by the
present method, which is made when they are first needed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy.sparse import csr_array

from triogram._design import Columns
from triogram._errors import InputError
from triogram._gam.data import FitOptions, TrainingData
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.estimand import DeltaMethod, Estimand, PartialEffect
from triogram._gam.families.quantile.estimand import CheckLossEstimand
from triogram._gam.families.quantile.selection import fit_location_scale
from triogram._gam.model import FittedFamily, FittedModel
from triogram._support.arrays import Floats
from triogram._support.blas import one_blas_thread
from triogram._terms import Piece, Style


class SavedQuantile(NamedTuple):
    """The coefficients and the leave-one-out predictions are those before any calibration."""

    q: float
    coefficients: Floats
    left_out: Floats
    diagnostics: Diagnostics


@dataclass(frozen=True, eq=False)
class SeparateQuantiles(FittedFamily):
    """Some quantiles, with no distribution around them."""

    kind = "separate quantiles"

    quantiles: list[SavedQuantile]

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError(
            "This model was saved in format version 2, which holds its quantiles but not the whole "
            "distribution. Fit it again, with res.model.fit()."
        )

    drawn = property(_refuse)  # type: ignore[assignment]
    predictive = conditional = left_out_predictive = left_out_errors = _refuse

    def designs(self, data: TrainingData) -> dict[str, PredictorDesign]:
        """Return none, since the file's covariances are not used."""
        return {}

    def locations(self, model: FittedModel[Any]) -> list[Floats]:
        """Return the coefficients of each quantile."""
        return [
            _SumOfTerms(model, saved.q, 0.0).coefficients["quantile"] for saved in self.quantiles
        ]

    def left_out_ranks(self, model: FittedModel[Any]) -> None:
        """Return None, since only some quantiles are known."""

    def estimand(self, model: FittedModel[Any], q: float | None, shift: float) -> Estimand:
        """Return one of the saved quantiles."""
        assert q is not None
        return _SumOfTerms(model, q, shift)

    def refitted(self, model: FittedModel[Any]) -> FittedModel[Any]:
        """Return the model as the present method has it. It is fitted once."""
        if "_refitted" not in vars(self):
            data = model.data.without_nugget().in_style(Style.PULLED)
            options = FitOptions(warp=False, smoothing=model.smoothing)
            with one_blas_thread():
                vars(self)["_refitted"] = fit_location_scale(data, options)
        refitted: FittedModel[Any] = vars(self)["_refitted"]
        return refitted


class _SumOfTerms(CheckLossEstimand):
    model: FittedModel[SeparateQuantiles]

    @cached_property
    def _saved(self) -> SavedQuantile:
        return next(saved for saved in self.model.family.quantiles if saved.q == self.q)

    @cached_property
    def _refitted(self) -> Estimand:
        model = self.model.family.refitted(self.model)
        estimand: Estimand = model.family.estimand(model, self.q, 0.0)
        return estimand

    @property
    def diagnostics(self) -> Diagnostics:
        return self._saved.diagnostics

    @cached_property
    def coefficients(self) -> dict[str, Floats]:
        """The saved coefficients, with zeros for any nugget."""
        layout, saved = self.model.program.layout, self._saved.coefficients
        nugget = layout.width - len(saved)
        full = np.insert(saved, layout.constant - nugget, np.zeros(nugget))
        full[layout.constant] += self.shift
        return {"quantile": full}

    def covariance(self, name: str, rows: csr_array) -> Floats:
        return self._refitted.covariance(name, rows)

    def at(self, columns: Columns) -> Floats:
        return self.model.program.heights(columns, self.coefficients["quantile"])

    def errors(self, columns: Columns) -> DeltaMethod:
        """Return the errors of the refit, around the saved quantile."""
        errors, heights = self._refitted.errors(columns), self.at(columns)
        move = heights - errors.reported(errors.working)
        return replace(errors, reported=lambda scores: errors.reported(scores) + move)

    def partial_effect(self, j: int, piece: Piece) -> PartialEffect:
        """Return the saved term. A picture with no bands does not wait for the refit."""
        program, values = self.model.program, self.values[j]
        others = (self.fitted - program.blocks[j].basis @ values)[piece.rows(program.inputs[j])]
        level = float(others.mean()) * (piece.quantity is None)
        return PartialEffect(
            level,
            lambda basis: basis.heights(piece.functions, values[piece.columns]) + level,
            lambda basis: self._refitted.partial_effect(j, piece).errors(basis),
            is_linear=True,
        )

    @cached_property
    def fitted(self) -> Floats:
        return self.at(self.model.own_columns)

    @property
    def observed(self) -> Floats:
        return self.model.outcome.y

    @property
    def left_out(self) -> Floats:
        return self._saved.left_out + self.shift

    left_out_means = left_out

    def skill(self) -> None:
        return None
