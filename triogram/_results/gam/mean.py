"""A mean that `gam` has fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from triogram._design import Basis, Columns
from triogram._formula import Predictors
from triogram._formula.scales import Rescaling
from triogram._gam.data import Outcome
from triogram._gam.distributions import Predictive
from triogram._gam.engine.confounding import with_levels_in_linear_terms
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.observations import Observations
from triogram._gam.engine.predictor import Predictor
from triogram._gam.families.base import LinearPrediction
from triogram._gam.families.likelihood import Mean, score_test_of_mean
from triogram._gam.simulation import Conditional, Copula, Draws, Shared
from triogram._losses import SquaredLoss
from triogram._losses.links import IDENTITY, Link
from triogram._plotting.view import View
from triogram._results import effects
from triogram._results.coefficients import LinearTerms, Prediction
from triogram._results.fit import Calibration
from triogram._results.gam.fit import GamFit
from triogram._selection import Criteria
from triogram._support.arrays import Floats, State
from triogram._support.blas import one_blas_thread
from triogram._terms import Piece


@dataclass(frozen=True)
class _LikelihoodCriteria(Criteria):
    """Criteria for a model with a link. The `fidelity` is minus its log-likelihood."""

    @property
    def llf(self) -> float:
        return -self.fidelity

    @property
    def sic(self) -> float:
        return self.bic / (2 * self.n)


@dataclass(frozen=True, eq=False, kw_only=True)
class _LinkedPrediction(Prediction):
    """Predicted means of a model with a link.

    `on_link` holds the same predictions on the scale of the link. The intervals are found there and
    then transformed, and the standard errors follow by the delta method.
    """

    on_link: Prediction
    link: Link

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        table = self.on_link.summary_frame(alpha).apply(self.link.mean)
        return table.assign(fit=self.predicted_mean.to_numpy(), se=self.se.to_numpy())


@dataclass(frozen=True, eq=False)
class MeanFit(GamFit):
    """The fit of a mean. Its coefficients are on the scale of the link."""

    model: Mean
    outcome: Outcome

    q, label, share_below, calibration = None, "mean", None, Calibration()

    @property
    def family(self) -> str:
        """The name of the family."""
        return self.model.family.name

    @property
    def quantity(self) -> str:
        """What the mean is called."""
        return self.model.family.quantity

    @property
    def target(self) -> str:
        """The likelihood. That of normal errors is the squared loss."""
        is_squared = self.family == "gaussian" and self.outcome.sides is None
        return SquaredLoss.kind if is_squared else self.family

    @property
    def account(self) -> Diagnostics:
        """The penalties, the size of the fit, and whether it converged."""
        return self.model.account

    @property
    def observations(self) -> Observations:
        """The rows that were fitted, with copies merged."""
        return self.model.observations

    @property
    def coefficients(self) -> Floats:
        """The layout's full vector, in the user's units."""
        return self.model.predictor.coefficients

    @property
    def df_inference(self) -> float:
        """The residual degrees of freedom; infinite if the dispersion is known."""
        return self.df_resid if self.model.family.has_dispersion else np.inf

    @cached_property
    def _eta(self) -> Floats:
        return self.linear_predictor(self.observations.own_columns(self.program))

    @cached_property
    def fidelity(self) -> float:
        """The deviance."""
        return float(self.frame.weights @ self.model.family.deviance(self.outcome, self._eta))

    @property
    def dispersion(self) -> float:
        """The estimated dispersion; or if the family fixes it, how much more the data vary.

        That is Pearson's χ² over `df_resid`, unless the surface was found to hide some of it.
        """
        if self.model.family.has_dispersion:
            return self.model.dispersion
        squares = self.resid**2 / self.model.family.variance(self.outcome, self._eta)
        pearson = float(self.frame.weights @ squares / max(self.df_resid, 1))
        return max(pearson, self.model.excess) if self.model.excess > 1 else pearson

    @property
    def family_params(self) -> dict[str, float]:
        """What was estimated besides the mean."""
        family = self.model.family
        return ({"dispersion": self.dispersion} if family.has_dispersion else {}) | family.values

    @property
    def resid(self) -> Floats:
        """The response minus the fit."""
        return self.model.family.completed(self.outcome, self._eta) - self.fitted

    @property
    def criteria(self) -> Criteria:
        """The likelihood and the information criteria."""
        family, loss = self.model.family, SquaredLoss()
        llf = float(family.log_likelihoods(self.outcome, self._eta).sum())
        if family.link is not IDENTITY or family.parameters:
            return _LikelihoodCriteria(loss, self.n, -llf, self.dimension + len(family.parameters))
        of_weights = llf - loss.log_likelihood(self.fidelity, self.n) if self.fidelity else 0.0
        return Criteria(loss, self.n, self.fidelity, self.dimension, of_weights)

    @cached_property
    def linear(self) -> LinearTerms:
        """The linear coefficients with their covariance."""
        layout = self.program.layout
        rows = with_levels_in_linear_terms(self.program, layout.param_rows[layout.is_shown])
        matrix = self.model.covariance_of(rows)
        return LinearTerms(self.params, self._without_aliases(matrix), self.df_inference)

    def heights(self, columns: Columns) -> Floats:
        """Return the mean on some rows; NaN outside the domain."""
        return self.model.family.link.mean(self.linear_predictor(columns))

    def prediction(self, rows: Predictors, columns: Columns) -> Prediction:
        """Return the means with their standard errors."""
        link, eta = self.model.family.link, self.linear_predictor(columns)
        errors = np.sqrt(self.model.variances(columns)[0])
        on_link = Prediction(rows.spread(eta), rows.spread(errors), self.df_inference)
        if link is IDENTITY:
            return on_link
        means, errors = rows.spread(link.mean(eta)), errors * link.slope(eta)
        return _LinkedPrediction(means, rows.spread(errors), on_link.df, on_link=on_link, link=link)

    def predictive(self, columns: Columns) -> Predictive:
        """Return the distribution of a new observation at each of some rows."""
        return self.weighted_predictive(columns, 1.0)

    def weighted_predictive(self, columns: Columns, weights: Floats | float) -> Predictive:
        """Return that distribution for rows whose weights divide any dispersion."""
        prediction = self._linear_prediction(columns)
        return self.model.family.predictive(
            prediction._replace(dispersion=prediction.dispersion / weights)
        )

    def _linear_prediction(self, columns: Columns) -> LinearPrediction:
        model, eta = self.model, self.linear_predictor(columns)
        variances, unseen = model.variances(columns)
        expected = model.expected(columns, eta, variances)
        return LinearPrediction(expected, variances, unseen, model.dispersion, self._df_noise)

    @property
    def predictor(self) -> Predictor:
        """The predictor of η."""
        return self.model.predictor

    def draws(self, columns: Columns, shared: Shared, undo: Rescaling | None) -> Draws:
        """Return the distribution of some rows, given draws of what they share."""
        family, prediction = self.model.family, self._linear_prediction(columns)
        unshared = np.maximum(prediction.unseen - shared.of_effects, 0)
        if family.link is IDENTITY:
            noise = prediction.dispersion + unshared
            return Copula.of(family.predictive(prediction).undone(undo), shared, noise)
        variance = prediction.variance + shared.common
        eta = family.link.scattered(prediction.eta, variance, shared.error) + shared.effects
        zeros = np.zeros(eta.shape)
        given = prediction._replace(eta=eta, variance=zeros, unseen=unshared + zeros)
        return Conditional(family.predictive(given).undone(undo))

    @property
    def _df_noise(self) -> float:
        return max(len(self.observations.rows) - self.dimension, 1)

    @cached_property
    def _left_out(self) -> Floats:
        return self._eta - self.model.own_pull

    @property
    def left_out_means(self) -> Floats:
        """Each row's prediction from the fit without it."""
        return self.model.family.link.mean(self._left_out)

    @property
    def left_out_residuals(self) -> Floats:
        """Each row's response, less its prediction from the fit without it."""
        return self.model.family.completed(self.outcome, self._left_out) - self.left_out_means

    @property
    def left_out_losses(self) -> Floats:
        """The deviance of each of those predictions; or minus the log-likelihood.

        Deviances cannot be compared between fits whose families have different parameters.
        """
        family, outcome = self.model.family, self.outcome
        if family.parameters:
            return -family.log_likelihoods(outcome, self._left_out) / outcome.weights
        return family.deviance(outcome, self._left_out)

    @property
    def deviance_explained(self) -> float:
        """One less the leave-one-out deviance over that of the best constant, with any offset."""
        from scipy.optimize import minimize_scalar

        family, outcome, offset = self.model.family, self.outcome, self.program.offset

        def deviance(eta: Floats) -> float:
            return float(outcome.weights @ family.deviance(outcome, eta))

        start = np.median(self._eta - offset)
        null = minimize_scalar(lambda level: deviance(offset + level), (start, start + 1)).fun
        return 1 - deviance(self._left_out) / null if null > 0 and np.ptp(outcome.y) else 0.0

    def left_out_summary(self) -> tuple[Floats, Floats] | None:
        """Return each row's mean from the fit without it, twice; unless errors are not known."""
        return (self.left_out_means,) * 2 if self.outcome.sides is None else None

    def left_out_errors(self, undo: Rescaling | None) -> Floats:
        """Return each row's response, less its mean from the fit without it, on one scale."""
        if undo is None:
            return self.left_out_residuals
        completed = self.model.family.completed(self.outcome, self._left_out)
        prediction = self._left_out_prediction
        own = prediction._replace(dispersion=prediction.dispersion / self.outcome.weights)
        return undo.function(completed) - self.model.family.predictive(own).undone(undo).mean()

    def left_out_ranks(self) -> tuple[Floats, Floats]:
        """Return the probabilities of less than, and of at most, each row."""
        return self.model.family.ranks(self.outcome, self._left_out_prediction)

    @property
    def _left_out_prediction(self) -> LinearPrediction:
        model, variances = self.model, self.model.left_out_variances
        if variances is None:
            variances = model.variances(self.observations.own_columns(self.program))[0]
            leverages = model.predictor.curvature * variances / model.predictor.design.unit**2
            variances /= np.maximum(1 - leverages, np.finfo(float).eps)
        unseen = np.full(self.n, model.site_variance)
        return LinearPrediction(self._left_out, variances, unseen, model.dispersion, self._df_noise)

    def views(self, j: int) -> list[View]:
        """Return each piece of smooth j on the scale of `predict`."""
        return [self._view(j, piece) for piece in self.program.terms[j].space.pictured()]

    def _view(self, j: int, piece: Piece) -> View:
        family, row = self.model.family, partial(effects.row_of_others, self)
        view = effects.view_of(self, j, piece, effects.mean_of_others(self, j, piece, self._eta))
        bands = effects.LinearBands(self, j, piece, lambda: self.model.predictor.covariance, row)
        values = view.values
        view = replace(view, uncertainty=bands, usual_bands="pointwise")
        if piece.functions.is_curved:
            view = replace(
                view, profile=lambda rows: Basis.within(rows).heights(piece.functions, values)
            )
        if family.link is IDENTITY or not view.is_a_height:
            return view
        name = f"{family.quantity} of {self.frame.response_name}"
        return replace(view, response=name, partial=None, transform=family.link.mean)

    def test_smooth(self, j: int) -> tuple[float, float, float]:
        """Return the statistic, degrees of freedom and p-value of the test of smooth j."""
        with one_blas_thread():
            family = self.model.family
            return score_test_of_mean(self.program, family, self.outcome, self.observations, j)

    @classmethod
    def state_of(cls, fits: Sequence[Self]) -> State:
        """Return the one fit as plain data."""
        (fit,) = fits
        return {"mean": fit.model.state(), "fitted": fit.fitted}
