"""One quantile of the distribution that `gam` has fitted."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array

from triogram._design import Basis, Columns, Program
from triogram._formula import Predictors
from triogram._formula.scales import Rescaling
from triogram._gam.data import FitOptions, Outcome, TrainingData
from triogram._gam.distributions import Warped
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.observations import Observations
from triogram._gam.engine.predictor import Predictor
from triogram._gam.families.quantile.centre import score_test_of_quantile
from triogram._gam.families.quantile.effects import Effects
from triogram._gam.families.quantile.estimand import Quantile
from triogram._gam.families.quantile.location_scale import LocationScale
from triogram._gam.families.quantile.score_errors import ScoreErrors
from triogram._gam.families.quantile.selection import fit_location_scale
from triogram._gam.simulation import Copula, Shared
from triogram._inference.bands import pointwise
from triogram._losses import CheckLoss
from triogram._plotting.view import View
from triogram._results import effects
from triogram._results.coefficients import LinearTerms, Prediction
from triogram._results.fit import Calibration, Shiftable
from triogram._results.gam.fit import GamFit
from triogram._selection import Criteria
from triogram._selection.shares import share_below
from triogram._support.arrays import Floats, Ints, Mask, State
from triogram._support.blas import one_blas_thread
from triogram._support.checks import probability
from triogram._support.parallel import Pool
from triogram._terms import Piece


@dataclass(frozen=True, eq=False)
class AnyQuantileFit(GamFit, Shiftable):
    """What a quantile is, whether it was fitted now or is from a file of version 2."""

    loss: CheckLoss
    adjustment: Calibration

    family = "quantile"

    @property
    @abstractmethod
    def settings(self) -> tuple[Program, bool, float]:
        """The program, the `warp` and the `smoothing` with which to fit the model again."""

    @property
    def q(self) -> float:
        """The quantile."""
        return self.loss.q

    @property
    def label(self) -> str:
        """The quantile, for the title of a picture."""
        return self.loss.label

    @property
    def target(self) -> str:
        """The kind of loss."""
        return self.loss.kind

    @property
    def calibration(self) -> Calibration:
        """What `calibrate` has done to the fit."""
        return self.adjustment

    def calibrated(self, calibration: Calibration) -> Self:
        """Return the quantile with this shift, in place of any earlier one."""
        return replace(self, adjustment=calibration)

    @cached_property
    def fidelity(self) -> float:
        """The weighted check loss."""
        return float(self.frame.weights @ self.loss.of(self.resid))

    @property
    def criteria(self) -> Criteria:
        """The likelihood and the information criteria."""
        return Criteria(self.loss, self.n, self.fidelity, self.dimension)

    @property
    def left_out_losses(self) -> Floats:
        """The check loss of each leave-one-out prediction."""
        return self.loss.of(self.left_out_residuals)

    @cached_property
    def share_below(self) -> float:
        """The share of the leave-one-out residuals that are negative, before any calibration."""
        residuals = self.calibrated(Calibration()).left_out_residuals
        return share_below(residuals, self.frame.weights, self.q)

    def test_smooth(self, j: int) -> tuple[float, float, float]:
        """Return the statistic, degrees of freedom and p-value of the test of smooth j."""
        with one_blas_thread():
            return score_test_of_quantile(
                self.observations.with_nugget(self.settings[0]), self.q, self.observations, j
            )

    @classmethod
    def refits(cls, fits: Sequence[Self]) -> int:
        """Return one, since one fit gives every quantile."""
        return 1

    @classmethod
    def held_out_residuals(cls, fits: Sequence[Self], folds: Ints, pool: Pool) -> list[Floats]:
        """Return each row's residuals from a refit without its fold, penalty weights included."""
        first, masks = fits[0], [folds == fold for fold in np.unique(folds)]
        program, warp, smoothing = first.settings
        refit = partial(_held_out, program.for_workers(), first.observations, warp, smoothing)
        residuals = np.empty((len(fits), len(folds)))
        for mask, predictive in zip(masks, pool.map(refit, masks), strict=True):
            residuals[:, mask] = [first.response[mask] - predictive.quantile(fit.q) for fit in fits]
        return list(residuals)


def _held_out(
    program: Program, observations: Observations, warp: bool, smoothing: float, is_out: Mask
) -> Warped:
    with one_blas_thread():
        data = TrainingData(
            program, Outcome(program.response, program.frame.weights), observations.among(~is_out)
        )
        model = fit_location_scale(data, FitOptions(warp, smoothing))
        return model.predictive_at(model.observations.own_columns(model.program).on(is_out))


@dataclass(frozen=True, eq=False)
class QuantileFit(AnyQuantileFit):
    """A quantile of a fitted distribution. All of a model's quantiles share the `model`."""

    model: LocationScale

    @cached_property
    def _quantile(self) -> Quantile:
        return Quantile(self.model, self.q, self.calibration.shift)

    @cached_property
    def _effects(self) -> Effects:
        return Effects(self._quantile)

    @property
    def settings(self) -> tuple[Program, bool, float]:
        """The program, the `warp` and the `smoothing` with which to fit the model again."""
        program = self.program
        terms = [term for term in program.terms if term.reads is None]
        program = Program(program.frame, terms, program.style, program.response)
        return program, self.model.is_warped, self.model.centre.smoothing

    @property
    def account(self) -> Diagnostics:
        """The penalties, the size of the fit, and whether it converged."""
        return self.model.account

    @property
    def observations(self) -> Observations:
        """The rows that were fitted, with copies merged."""
        return self.model.observations

    @property
    def is_warped(self) -> bool:
        """Whether the terms add up on a warped scale."""
        return self.model.is_warped

    @property
    def coefficients(self) -> Floats:
        """The average effects on this quantile, as the layout's full vector."""
        return self._effects.coefficients

    @cached_property
    def linear(self) -> LinearTerms:
        """The linear coefficients with their covariance."""
        layout = self.program.layout
        matrix = self._effects.covariance(layout.param_rows[layout.is_shown])
        return LinearTerms(self.params, self._without_aliases(matrix), self.df_inference)

    def predictive(self, columns: Columns) -> Warped:
        """Return the distribution of a new observation at each of some rows."""
        return self.model.predictive_at(columns)

    @property
    def predictor(self) -> Predictor:
        """The centre."""
        return self.model.centre

    def draws(self, columns: Columns, shared: Shared, undo: Rescaling | None) -> Copula:
        """Return the distribution of some rows, given draws of what they share."""
        model, noise = self.model, np.full(len(columns.outside), self.model.noise)
        if (k := model.centre.design.prior.nugget) is not None:  # known, shared or else noise
            is_known = np.diff(columns.terms[-1].rows.indptr) > 0
            noise -= model.centre.prior_variance(k) * (is_known | shared.with_sites)
        return Copula.of(self.predictive(columns).undone(undo), shared, noise)

    @property
    def caution_on_means(self) -> str | None:
        """Why the means and totals should not be trusted, if the fit is from an older file."""
        return self.model.caution_on_means

    def left_out_errors(self, undo: Rescaling | None) -> Floats:
        """Return each row's response, less its mean from the fit without it, on one scale."""
        if undo is None:
            return self.response - self.model.left_out_mean
        return undo.function(self.response) - self.model.left_out_predictive.undone(undo).mean()

    def _read(self, predictive: Warped) -> Floats:
        return self._quantile.shifted(predictive).quantile(self.q)

    @cached_property
    def fitted(self) -> Floats:
        """The quantile at the observations."""
        return self._read(self.model.own_predictive)

    def heights(self, columns: Columns) -> Floats:
        """Return the quantile on some rows; NaN outside the domain."""
        return self.heights_of([self], columns)[0]

    @classmethod
    def heights_of(cls, fits: Sequence[Self], columns: Columns) -> list[Floats]:
        """Return several quantiles of one distribution."""
        predictive = fits[0].predictive(columns)
        return [np.where(columns.outside, np.nan, fit._read(predictive)) for fit in fits]  # noqa: SLF001

    def prediction(self, rows: Predictors, columns: Columns) -> Prediction:
        """Return the quantiles with their standard errors."""
        errors = ScoreErrors.at(self._quantile, columns)
        deviations = np.where(columns.outside, np.nan, np.sqrt(errors.variances()))
        fit = np.where(columns.outside, np.nan, errors.predictive.quantile(self.q))
        se = deviations * self._quantile.steepness(errors.predictive, deviations)
        parts = rows.spread(fit), rows.spread(se), self.df_inference
        return _WarpedPrediction(
            *parts, rows=rows, predictive=errors.predictive, q=self.q, deviations=deviations
        )

    @property
    def left_out_residuals(self) -> Floats:
        """Each row's response, less the quantile from its leave-one-out centre and spread."""
        return self.response - self._read(self.model.left_out_predictive)

    def left_out_summary(self) -> tuple[Floats, Floats]:
        """Return each row's median and its mean, from the fit without it."""
        return self.model.left_out_predictive.quantile(0.5), self.model.left_out_mean

    def left_out_ranks(self) -> tuple[Floats, Floats]:
        """Return the probabilities of less than, and of at most, each row."""
        return self.model.left_out_ranks

    def _profile(self, j: int, piece: Piece, basis: Basis) -> Floats:
        return self._quantile.profile(
            j, piece, Basis(*(_widened(self, j, piece, b) for b in basis))
        )

    def _at_nodes(self, j: int, piece: Piece) -> tuple[Floats, float]:
        """Return a piece's profile at its nodes, and how far that is above its centred values."""
        values = self._unpacked[1][j][piece.columns]
        if (space := self.program.terms[j].space).is_changing:
            at_rows = Basis.within(self.program.blocks[j].basis)
            return values, float(self._profile(j, space.pieces()[0], at_rows).mean())
        profile = self._profile(j, piece, Basis.within(eye_array(len(values), format="csr")))
        return profile, float(np.median(profile - values))

    def evaluate(self, j: int, k: int, basis: Basis) -> Floats:
        """Return piece k of term j, at rows of that piece's basis."""
        piece = self.program.terms[j].space.pieces()[k]
        return self._profile(j, piece, basis) - self._at_nodes(j, piece)[1]

    def views(self, j: int) -> list[View]:
        """Return the quantile along each piece of smooth j."""
        return [self._view(j, piece) for piece in self.program.terms[j].space.pictured()]

    def _view(self, j: int, piece: Piece) -> View:
        values, level = self._at_nodes(j, piece)
        return replace(
            effects.view_of(self, j, piece, level),
            values=values,
            profile=lambda rows: self._profile(j, piece, Basis.within(rows)),
            uncertainty=self.bands(j, piece),
            usual_bands="pointwise",
        )

    def bands(self, j: int, piece: Piece) -> effects.Bands:
        """Return the uncertainty of a piece of smooth j."""
        return _WarpedBands(self, j, piece, self._quantile)

    @classmethod
    def state_of(cls, fits: Sequence[Self]) -> State:
        """Return the distribution once, and what each quantile adds to it."""
        each = [{"q": fit.q, **fit.calibration._asdict()} for fit in fits]
        return {"distribution": fits[0].model.state(), "fits": each, "fitted": fits[0].fitted}


def _widened(fit: GamFit, j: int, piece: Piece, rows: csr_array) -> csr_array:
    """Take rows on the values of a piece to rows on those of its whole term."""
    indices = rows.indices + (piece.columns.start or 0)
    shape = rows.shape[0], fit.program.blocks[j].size
    return csr_array((rows.data, indices, rows.indptr), shape=shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class _WarpedPrediction(Prediction):
    """Quantiles whose intervals are found on the warped scale, so that they keep to any floor."""

    rows: Predictors
    predictive: Warped
    q: float
    deviations: Floats  # the standard errors of the scores

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        reach = pointwise(probability("alpha", alpha), self.df) * self.deviations
        scores = self.predictive.score(self.q)
        lower, upper = (
            self.rows.spread(self.predictive.response(scores + s * reach)) for s in (-1, 1)
        )
        return super().summary_frame(alpha).assign(lower=lower.to_numpy(), upper=upper.to_numpy())


@dataclass(frozen=True)
class _WarpedBands(effects.Bands):
    """Bands that are found on the warped scale, and then taken to the response's."""

    quantile: Quantile

    def _errors(self, basis: csr_array) -> ScoreErrors:
        assert isinstance(self.fit, GamFit)
        rows = _widened(self.fit, self.j, self.piece, basis)
        return ScoreErrors.along(self.quantile, self.j, self.piece, rows)

    def variances(self, basis: csr_array) -> Floats:
        return self._errors(basis).variances()

    def between(self, basis: csr_array) -> Floats:
        return self._errors(basis).between()

    def errors(self, basis: csr_array) -> Floats:
        deviations = super().errors(basis)
        return deviations * self.quantile.steepness(self._errors(basis).predictive, deviations)

    def band(self, basis: csr_array, bands: str, alpha: float) -> tuple[Floats, Floats, Floats]:
        deviations, reach, _ = super().band(basis, bands, alpha)
        predictive = self._errors(basis).predictive
        scores = predictive.score(self.quantile.q)
        lower, fit, upper = (predictive.response(scores + side * reach) for side in (-1, 0, 1))
        return (
            deviations * self.quantile.steepness(predictive, deviations),
            fit - lower,
            upper - fit,
        )
