"""A quantile from a file of version 2, which is a sum of terms in the response's own units.

It predicts as it did. Its standard errors were too small, so they now come from a fit by the
present method, which is made when they are first needed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import NoReturn, Self

import numpy as np
from scipy.sparse import csr_array

from triogram._design import Columns, Program
from triogram._errors import InputError
from triogram._formula import Predictors
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.observations import Observations
from triogram._gam.families.quantile.location_scale import LocationScale
from triogram._plotting.view import View
from triogram._results import effects
from triogram._results.coefficients import LinearTerms, Prediction
from triogram._results.fit import Calibration
from triogram._results.gam.quantile import AnyQuantileFit, QuantileFit
from triogram._support.arrays import Floats, State

_ONLY_QUANTILES = (
    "This model was saved in format version 2, which holds its quantiles but not the whole "
    "distribution. Fit it again, with res.model.fit()."
)


@dataclass(frozen=True, eq=False)
class Present:
    """The same model as the present method has it. The quantiles of a file share one."""

    program: Program
    observations: Observations
    smoothing: float
    refit: Callable[[], LocationScale]


@dataclass(frozen=True, eq=False)
class OldQuantileFit(AnyQuantileFit):
    """The coefficients and the leave-one-out predictions are those before any calibration."""

    optimum: Floats
    left_out: Floats
    old_account: Diagnostics
    present: Present

    @property
    def settings(self) -> tuple[Program, bool, float]:
        """The program, the `warp` and the `smoothing` with which to fit the model again."""
        return self.present.program, False, self.present.smoothing

    @property
    def account(self) -> Diagnostics:
        """The penalties, the size of the fit, and whether it converged."""
        return self.old_account

    @property
    def observations(self) -> Observations:
        """The rows, with copies merged."""
        return self.present.observations

    @property
    def coefficients(self) -> Floats:
        """The layout's full vector, in the user's units."""
        is_the_constant = np.arange(len(self.optimum)) == self.program.layout.constant
        return self.optimum + self.calibration.shift * is_the_constant

    @cached_property
    def _refitted(self) -> QuantileFit:
        model = self.present.refit()
        return QuantileFit(
            model.program, self.response, self.screened, self.loss, Calibration(), model
        )

    @cached_property
    def linear(self) -> LinearTerms:
        """The saved coefficients, with the covariance of the refit."""
        return LinearTerms(self.params, self._refitted.linear.covariance, self.df_inference)

    def heights(self, columns: Columns) -> Floats:
        """Return the quantile on some rows; NaN outside the domain."""
        return self.linear_predictor(columns)

    def prediction(self, rows: Predictors, columns: Columns) -> Prediction:
        """Return the saved quantile, with the standard errors of the refit."""
        errors = self._refitted.prediction(rows, self._refitted.columns_at(rows, "nearest")).se
        return Prediction(rows.spread(self.heights(columns)), errors, self.df_inference)

    def predictive(self, columns: Columns) -> NoReturn:
        """Refuse, since the file holds only some quantiles."""
        raise InputError(_ONLY_QUANTILES)

    @property
    def predictor(self) -> NoReturn:
        """Refuse likewise."""
        raise InputError(_ONLY_QUANTILES)

    def draws(self, columns: Columns, shared: object, undo: object) -> NoReturn:
        """Refuse likewise."""
        raise InputError(_ONLY_QUANTILES)

    def left_out_errors(self, undo: object) -> NoReturn:
        """Refuse likewise."""
        raise InputError(_ONLY_QUANTILES)

    @property
    def left_out_residuals(self) -> Floats:
        """Each row's response, less its prediction from the fit without it."""
        return self.response - self.left_out - self.calibration.shift

    def left_out_summary(self) -> None:
        """Return None, since only this quantile is known."""

    def left_out_ranks(self) -> None:
        """Return None, since only this quantile is known."""

    def views(self, j: int) -> list[View]:
        """Return each piece of smooth j, with the other terms at their averages."""
        views = []
        for piece in self.program.terms[j].space.pieces():
            level = effects.mean_of_others(self, j, piece, self.fitted)
            bands = _RefittedBands(lambda piece=piece: self._refitted.bands(j, piece))  # type: ignore[misc]
            views.append(replace(effects.view_of(self, j, piece, level), uncertainty=bands))
        return views

    @classmethod
    def state_of(cls, fits: Sequence[Self]) -> State:
        """Return the quantiles as plain data."""
        each = [
            {"q": fit.q, **fit.calibration._asdict()}
            | {"optimum": fit.optimum, "left_out": fit.left_out, "account": asdict(fit.account)}
            for fit in fits
        ]
        return {"fits": each, "smoothing": fits[0].present.smoothing, "fitted": fits[0].fitted}


@dataclass(frozen=True)
class _RefittedBands:
    """The uncertainty of the refit, which a picture with no bands does not wait for."""

    bands: Callable[[], effects.Bands]

    def errors(self, basis: csr_array) -> Floats:
        return self.bands().errors(basis)

    def band(self, basis: csr_array, bands: str, alpha: float) -> tuple[Floats, Floats, Floats]:
        return self.bands().band(basis, bands, alpha)
