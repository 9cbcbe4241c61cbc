"""What every fit of `gam` has: an account of itself, leave-one-out predictions and a law."""

from __future__ import annotations

import zlib
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from triogram._design import Basis, Columns
from triogram._formula import Predictors
from triogram._formula.scales import Rescaling
from triogram._gam.distributions import Predictive, Tabulated
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.newton import ROUNDING
from triogram._gam.engine.observations import Observations
from triogram._gam.engine.predictor import Predictor
from triogram._gam.screening import Outliers
from triogram._gam.simulation import SCORES, Draws, Sampler, Shared
from triogram._gam.totals import CommonError
from triogram._losses.smooth import SMALLEST_NOISE
from triogram._results.fit import Fit, Status
from triogram._results.smooth import FittedTerm, bases
from triogram._support.arrays import TINY, Floats


@dataclass(frozen=True, eq=False)
class GamFit(Fit):
    """A quantile or a mean that `gam` has fitted."""

    response: Floats
    screened: list[str]  # a sentence on each kind of value that was treated as missing
    outliers: Outliers | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def family(self) -> str:
        """The name of the family."""

    @property
    @abstractmethod
    def account(self) -> Diagnostics:
        """The penalties, the size of the fit, and whether it converged."""

    @property
    @abstractmethod
    def observations(self) -> Observations:
        """The rows that were fitted, with copies merged."""

    @property
    @abstractmethod
    def coefficients(self) -> Floats:
        """The layout's full vector, in the user's units."""

    @property
    def is_warped(self) -> bool:
        """Whether the terms add up on a warped scale."""
        return False

    @property
    def family_params(self) -> dict[str, float]:
        """What was estimated besides the mean."""
        return {}

    @abstractmethod
    def predictive(self, columns: Columns) -> Predictive:
        """Return the distribution of a new observation at each of some rows."""

    def weighted_predictive(self, columns: Columns, weights: Floats | float) -> Predictive:
        """Return that distribution for rows of some weights, which by default say nothing of it."""
        return self.predictive(columns)

    @property
    @abstractmethod
    def predictor(self) -> Predictor:
        """The linear predictor whose error new rows share."""

    @abstractmethod
    def draws(self, columns: Columns, shared: Shared, undo: Rescaling | None) -> Draws:
        """Return the distribution of some rows, given draws of what they share."""

    def sampler(self, size: int, seed: int, undo: Rescaling | None) -> Sampler:
        """Return joint draws. The response joins the seed, so that other fits' are independent."""
        random = np.random.default_rng([seed, zlib.crc32(np.sort(self.response).tobytes())])
        parts = self.program, self.predictor, self._common_error(undo)
        return Sampler(*parts, size, random)

    def _common_error(self, undo: Rescaling | None) -> CommonError:
        """Return what the posterior lacks of the error of a total, on one scale."""
        key = None if undo is None else undo.name
        if key not in self._common_errors:
            kept, columns = self.observations.rows, self.program.own_columns()
            columns = self.program.over_ground(columns)
            rows = self.program.rows_at(columns)
            variances = self.predictor.covariance.variances(rows) + TINY
            either_way = Shared(np.array([[-1.0], [1.0]]), variances, 0.0, 0.0)
            low, high = self.draws(columns, either_way, undo).means()
            slopes = (high - low) / (2 * np.sqrt(variances))
            self._common_errors[key] = CommonError.of(
                self.predictor,
                self.observations,
                rows[kept],
                slopes[kept],
                self.left_out_errors(undo)[kept],
            )
        return self._common_errors[key]

    @cached_property
    def _common_errors(self) -> dict[str | None, CommonError]:
        return {}

    def predictives(self, undo: Rescaling | None, of: str) -> Callable[[Columns], Predictive]:
        """Return a function that gives the distribution of an "observation" or of its "mean"."""
        if of == "observation":
            return lambda columns: self.predictive(columns).undone(undo)
        sampler = self.sampler(0, 0, undo)

        def of_mean(columns: Columns) -> Predictive:
            shared = sampler.at(columns, with_sites=False).at(SCORES)
            table = self.draws(columns, shared, undo).means()
            return Tabulated(SCORES, table, self.predictive(columns).undone(undo).mean())

        return of_mean

    @property
    def caution_on_means(self) -> str | None:
        """Why the means and totals should not be trusted, if the fit is from an older file."""
        return None

    @abstractmethod
    def left_out_errors(self, undo: Rescaling | None) -> Floats:
        """Return each row's response, less its mean from the fit without it, on one scale."""

    @property
    @abstractmethod
    def left_out_residuals(self) -> Floats:
        """Each row's response, less its prediction from the fit without it."""

    @property
    @abstractmethod
    def left_out_losses(self) -> Floats:
        """The loss of each of those predictions."""

    @abstractmethod
    def left_out_summary(self) -> tuple[Floats, Floats] | None:
        """Return each row's likeliest value and its mean, from the fit without it, if known."""

    @abstractmethod
    def left_out_ranks(self) -> tuple[Floats, Floats] | None:
        """Return the probabilities of less than, and of at most, each row, if they are known."""

    def quantile_residuals(self) -> Floats | None:
        """Return the normal score of each row's rank, drawn evenly among any ranks that it ties."""
        if (ranks := self.left_out_ranks()) is None:
            return None
        drawn = ranks[0] + np.random.default_rng(0).random(self.n) * (ranks[1] - ranks[0])
        return np.asarray(ndtri(drawn.clip(ROUNDING, 1 - ROUNDING)))

    @property
    def left_out_loss(self) -> float:
        """The weighted mean loss of the leave-one-out predictions."""
        return float(np.average(self.left_out_losses, weights=self.frame.weights))

    @property
    def status(self) -> Status:
        """How the fit was found."""
        account = self.account
        found = "newton", account.iterations, account.gap, not account.failure, "bayesian"
        return Status(*found, seams=account.seams)

    @property
    def dimension(self) -> float:
        """The trace of the centre's smoother."""
        return self.account.dimension

    @property
    def lams(self) -> pd.Series[float]:
        """The weight of each penalty of the centre, by name."""
        return self._named_lams(self.account.lams)

    @property
    def penalty(self) -> float:
        """The roughness of the centre's smooths, without their weights."""
        return float(self.account.penalties.sum())

    @property
    def objective(self) -> float:
        """The value that the centre minimised."""
        return self.account.objective

    @cached_property
    def _unpacked(self) -> tuple[Floats, list[Floats]]:
        return self.program.layout.unpack(self.coefficients)

    @cached_property
    def params(self) -> pd.Series[float]:
        """The linear coefficients; NaN where aliased."""
        return self._named_params(self._unpacked[0])

    @cached_property
    def terms(self) -> list[FittedTerm]:
        """Every term but the linear ones, the smooths first."""
        plain = enumerate(self._fitted_terms(self._unpacked[1]))
        return [replace(term, evaluate=partial(self.evaluate, j)) for j, term in plain]

    def evaluate(self, j: int, k: int, basis: Basis) -> Floats:
        """Return piece k of term j, at rows of that piece's basis."""
        piece = self.program.terms[j].space.pieces()[k]
        return basis.heights(piece.functions, self._unpacked[1][j][piece.columns])

    @cached_property
    def fitted(self) -> Floats:
        """The fit at the observations."""
        return self.heights(self.observations.own_columns(self.program))

    @property
    def observed(self) -> Floats:
        """The responses, which in the default family are imputed where they are censored."""
        return self.response

    @property
    def resid(self) -> Floats:
        """The response minus the fit."""
        return self.response - self.fitted

    def require_sound(self, fitted: Floats) -> None:
        """Raise unless a fit that was loaded gives the fitted values that were saved."""
        tolerance = SMALLEST_NOISE * (np.abs(fitted).max() + self.program.scale)
        if not np.abs(self.fitted - fitted).max() <= tolerance:
            raise ValueError("its coefficients do not give its fitted values")

    def columns_at(self, rows: Predictors, extrapolate: str) -> Columns:
        """Return the model's columns on some rows, and at the nearest points of the domain."""
        columns = super().columns_at(rows, extrapolate)
        if extrapolate != "linear":
            return columns
        inside = bases(self.program.terms, columns.inputs, "nearest")[0]
        pairs = zip(columns.terms, inside, strict=True)
        return columns._replace(terms=[Basis(basis.rows, own) for basis, own in pairs])

    def linear_predictor(self, columns: Columns) -> Floats:
        """Return the sum of the terms on some rows; NaN outside the domain."""
        params, values = self._unpacked
        each = zip(self.program.terms, columns.terms, values, strict=True)
        total = sum(
            (basis.heights(term.space, own) for term, basis, own in each), columns.linear @ params
        )
        return np.where(columns.outside, np.nan, total)
