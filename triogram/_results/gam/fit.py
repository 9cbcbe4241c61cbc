"""The fit that results read: one estimand of a fitted `gam`, with its labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import ndtri

from triogram._design import Basis, Columns
from triogram._formula import Predictors
from triogram._formula.censoring import uncensored_name
from triogram._formula.scales import Rescaling
from triogram._gam.data import FitOptions, TrainingData
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.flatness import Hypothesis
from triogram._gam.engine.newton import ROUNDING
from triogram._gam.estimand import Estimand
from triogram._gam.families import Family
from triogram._gam.families.base import Wording
from triogram._gam.importance import Importance, importances
from triogram._gam.model import FittedModel
from triogram._gam.novelty import Novelty
from triogram._gam.screening import Screening
from triogram._gam.simulation import CommonError, Sampler
from triogram._losses.smooth import SMALLEST_NOISE
from triogram._maps.sites import Measurements
from triogram._plotting.view import View
from triogram._results.coefficients import LinearTerms, Prediction
from triogram._results.fit import Calibration, Shiftable, Status
from triogram._results.gam.intervals import TransformedPrediction, view_of
from triogram._results.smooth import FittedTerm, bases
from triogram._selection.shares import share_below
from triogram._support.arrays import Floats, Ints, Mask, State, fixed_random
from triogram._support.blas import one_blas_thread
from triogram._support.parallel import Pool
from triogram._terms import Style


@dataclass(frozen=True, eq=False)
class GamFit(Shiftable):
    """The quantile `tau` of a model, or its mean. All of a model's quantiles share the `model`."""

    family: Family
    model: FittedModel[Any]
    screening: Screening
    tau: float | None
    adjustment: Calibration
    _common_errors: dict[str | None, CommonError] = field(default_factory=dict)  # by their scale

    @cached_property
    def estimand(self) -> Estimand:
        """The quantile or the mean, as a function of the model."""
        estimand: Estimand = self.model.family.estimand(self.model, self.tau, self.adjustment.shift)
        return estimand

    q = property(attrgetter("tau"))
    calibration = property(attrgetter("adjustment"))
    label = property(attrgetter("estimand.label"))
    quantity = property(attrgetter("estimand.quantity"))
    target = property(attrgetter("estimand.target"))
    fitted = property(attrgetter("estimand.fitted"))
    observed = property(attrgetter("estimand.observed"))
    fidelity = property(attrgetter("estimand.fidelity"))
    criteria = property(attrgetter("estimand.criteria"))
    dimension = property(attrgetter("diagnostics.dimension"))
    objective = property(attrgetter("diagnostics.objective"))

    @property
    def diagnostics(self) -> Diagnostics:
        """The penalties, the size of the fit, and whether it converged."""
        return self.estimand.diagnostics

    @property
    def status(self) -> Status:
        """How the fit was found."""
        facts = self.diagnostics
        convergence = facts.iterations, facts.gap, not facts.failure
        return Status("newton", *convergence, "bayesian", seams=facts.seams)

    @property
    def df_inference(self) -> float:
        """The residual degrees of freedom; infinite if the dispersion is known."""
        return self.df_resid if self.estimand.has_dispersion else np.inf

    @property
    def penalty(self) -> float:
        """The roughness of the smooths, without their weights."""
        return float(self.diagnostics.penalties.sum())

    @property
    def lams(self) -> pd.Series[float]:
        """The weight of each penalty by name, with its predictor's if several are reported."""
        names, lams = [name for name, _ in self.program.tunable], self.diagnostics.lams
        if len(lams) > len(names):
            names = [f"{name} ({of})" for of in self.model.predictors for name in names]
        return pd.Series(lams, names, dtype=float, copy=True)

    @cached_property
    def params(self) -> pd.Series[float]:
        """The linear coefficients, under their predictors' names if there are several."""
        layout, vectors = self.program.layout, self.estimand.coefficients
        named = {k: self._named_params(layout.param_rows @ full) for k, full in vectors.items()}
        return pd.concat(named) if len(named) > 1 else next(iter(named.values()))

    @cached_property
    def linear(self) -> LinearTerms:
        """The linear coefficients with their covariance."""
        rows = self.program.layout.param_rows[self.program.layout.is_shown]
        blocks = (self.estimand.covariance(name, rows) for name in self.estimand.coefficients)
        covariance = self._without_aliases(block_diag(*blocks))
        return LinearTerms(self.params, covariance, self.df_inference)

    @cached_property
    def terms(self) -> list[FittedTerm]:
        """Every term but the linear ones, the smooths first."""
        terms = self._fitted_terms(self.estimand.values)
        if len(self.lams) > len(self.program.tunable):  # each has a weight in every predictor
            terms = [replace(term, lam=np.nan) for term in terms]
        return [replace(term, evaluate=partial(self._evaluate, j)) for j, term in enumerate(terms)]

    def _evaluate(self, j: int, k: int, basis: Basis) -> Floats:
        effect = self.estimand.partial_effect(j, self.program.terms[j].space.pieces()[k])
        return effect.heights(basis) - effect.level

    @property
    def resid(self) -> Floats:
        """The response minus the fit."""
        return self.estimand.observed - self.estimand.fitted

    @property
    def left_out_loss(self) -> float:
        """The weighted mean loss of the leave-one-out predictions."""
        return float(np.average(self.estimand.left_out_losses, weights=self.frame.weights))

    def quantile_residuals(self) -> Floats | None:
        """Return the normal score of each row's rank, drawn evenly among any ranks that it ties."""
        if (ranks := self.model.family.left_out_ranks(self.model)) is None:
            return None
        drawn = ranks[0] + fixed_random().random(self.n) * (ranks[1] - ranks[0])
        return np.asarray(ndtri(drawn.clip(ROUNDING, 1 - ROUNDING)))

    @cached_property
    def share_below(self) -> float | None:
        """The share of a quantile's leave-one-out residuals that are negative, with no shift."""
        if self.q is None:
            return None
        residuals = self.calibrated(Calibration()).estimand.left_out_residuals
        return share_below(residuals, self.frame.weights, self.q)

    def columns_at(self, rows: Predictors, extrapolate: str) -> Columns:
        """Return the model's columns on some rows, and at the nearest points of the domain."""
        columns = super().columns_at(rows, extrapolate)
        if extrapolate != "linear":
            return columns
        nearest = bases(self.program.terms, columns.inputs, "nearest")[0]
        pairs = zip(columns.terms, nearest, strict=True)
        return columns._replace(terms=[Basis(basis.rows, inside) for basis, inside in pairs])

    def heights(self, columns: Columns) -> Floats:
        """Return the fit on some rows; NaN outside the domain."""
        return self.heights_of([self], columns)[0]

    @classmethod
    def heights_of(cls, fits: Sequence[Self], columns: Columns) -> list[Floats]:
        """Return the `heights` of several quantiles of one model."""
        estimates = fits[0].estimand.at_once([fit.estimand for fit in fits], columns)
        return [np.where(columns.outside, np.nan, heights) for heights in estimates]

    def prediction(self, rows: Predictors, columns: Columns) -> Prediction:
        """Return the heights with their standard errors."""
        errors, heights = self.estimand.errors(columns), self.heights(columns)
        return TransformedPrediction.of(rows, heights, errors, self.df_inference)

    def views(self, j: int) -> list[View]:
        """Return each piece of smooth j, with the other terms at their averages."""
        pieces = self.program.terms[j].space.pictured()
        return [view_of(self, self.estimand, j, piece) for piece in pieces]

    def test_smooth(self, j: int, null: str) -> tuple[float, float, float]:
        """Return the statistic, degrees of freedom and p-value of the test of smooth j."""
        with one_blas_thread():
            return self.estimand.test_smooth(Hypothesis(j, null))

    @cached_property
    def importances(self) -> list[Importance]:
        """The importance of each term and each covariate, the greatest first."""
        return importances(self.model)

    @cached_property
    def novelty(self) -> Novelty:
        """The distance of new rows from the fitted ones."""
        return Novelty(self.program, self.importances)

    def wording(self, undo: Rescaling | None) -> Wording:
        """Return the words for the response on a scale. It is not called by how it was censored."""
        name = undo.name if undo else self.frame.response_name
        return self.family.wording(self.frame, uncensored_name(name))

    def measurements(self, undo: Rescaling | None) -> Measurements:
        """Return what was measured in each row, on a scale."""
        (y, _, sides), wording = self.model.outcome, self.wording(undo)
        if wording.labels is not None:
            labels = np.asarray(wording.labels, object)[y.astype(np.intp)]
            return Measurements(wording.measured, labels)
        return Measurements(wording.measured, undo.function(y) if undo else y, sides)

    def sampler(self, size: int, seed: int, undo: Rescaling | None) -> Sampler:
        """Return joint draws of new observations, on one scale."""
        if (scale := undo.name if undo else None) not in self._common_errors:
            self._common_errors[scale] = CommonError.of(self.model, undo)
        return Sampler(self.model, undo, self._common_errors[scale], size, seed)

    def calibrated(self, calibration: Calibration) -> Self:
        """Return the quantile with this shift, in place of any earlier one."""
        return replace(self, adjustment=calibration)

    @classmethod
    def refits(cls, fits: Sequence[Self]) -> int:
        """Return one, since one fit gives every quantile."""
        return 1

    @classmethod
    def held_out_residuals(cls, fits: Sequence[Self], folds: Ints, pool: Pool) -> list[Floats]:
        """Return each row's residuals from a refit without its fold, penalty weights included."""
        first, masks = fits[0], [folds == fold for fold in np.unique(folds)]
        data = first.model.data.without_nugget().in_style(Style.PULLED)
        data = data._replace(program=data.program.for_workers())
        options = FitOptions(first.model.family.is_warped, first.model.smoothing)
        refit = partial(_held_out, first.family, data, options, [fit.q for fit in fits])
        residuals = np.empty((len(fits), len(folds)))
        for mask, quantiles in zip(masks, pool.map(refit, masks), strict=True):
            residuals[:, mask] = first.observed[mask] - quantiles
        return list(residuals)

    @classmethod
    def state_of(cls, fits: Sequence[Self]) -> State:
        """Return the model once, and what each quantile adds to it."""
        estimands = [{"q": fit.q, **fit.calibration._asdict()} for fit in fits]
        return {"fitted model": fits[0].model.state(), "fits": estimands, "fitted": fits[0].fitted}

    def require_sound(self, fitted: Floats) -> None:
        """Raise unless a fit that was loaded gives the fitted values that were saved."""
        tolerance = SMALLEST_NOISE * (np.abs(fitted).max() + self.program.scale)
        if not np.abs(self.fitted - fitted).max() <= tolerance:
            raise ValueError("its coefficients do not give its fitted values")


def _held_out(
    family: Family, data: TrainingData, options: FitOptions, qs: list[Any], is_out: Mask
) -> Floats:
    """Return some quantiles at some rows, from a fit without those rows."""
    with one_blas_thread():
        model = family.fit(data._replace(observations=data.observations.among(~is_out)), options)
        predictive = model.predictive(model.own_columns.on(is_out))
        return np.array([predictive.quantile(q) for q in qs])
