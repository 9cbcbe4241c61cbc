"""A penalized regression that has been fitted, and all the numbers that follow from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from triogram._design import Columns, Estimate
from triogram._errors import InputError
from triogram._formula import Predictors
from triogram._inference import Covariance, covariance_of
from triogram._inference.caveats import errors_caveat, ties_caveat
from triogram._inference.ranks import Ranks
from triogram._plotting.view import View
from triogram._results import effects
from triogram._results.coefficients import LinearTerms, Prediction, RankIntervals
from triogram._results.fit import Calibration, Shiftable, Status
from triogram._results.smooth import FittedTerm
from triogram._selection import Criteria, shares
from triogram._solvers import CERTIFIED, Solver
from triogram._support.arrays import Floats, Ints, Mask, State
from triogram._support.parallel import Pool
from triogram._terms import Piece
from triogram._terms.recipe import require_room


@dataclass(frozen=True, eq=False)
class FittedRegression(Shiftable):
    """An estimate together with the program that it solves."""

    solver: Solver
    estimate: Estimate

    @property
    def q(self) -> float | None:
        """The quantile, or None for a mean."""
        return self.estimate.loss.quantile

    @property
    def label(self) -> str:
        """What was fitted, for the title of a picture."""
        return self.estimate.loss.label

    @property
    def target(self) -> str:
        """The kind of loss."""
        return self.estimate.loss.kind

    @property
    def status(self) -> Status:
        """How the fit was found. It has converged if it is certified as the optimum."""
        fit, is_certified = self.estimate, bool(self.estimate.gap <= CERTIFIED)
        found = fit.solver, fit.iterations, fit.gap, is_certified, fit.cov_type
        return Status(*found, fit.rule, fit.path, fit.seams)

    @property
    def calibration(self) -> Calibration:
        """What `calibrate` has done to the fit."""
        return Calibration(self.estimate.shift, self.estimate.calibrated_share)

    @property
    def dimension(self) -> float:
        """The effective dimension, which users see as `p_lambda`."""
        return self.estimate.dimension

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of Student's t: `df_resid`, or one fewer than the clusters."""
        clusters = self.estimate.clusters
        return self.df_resid if clusters is None else int(clusters.max())

    @property
    def resid(self) -> Floats:
        """The response minus the fit, which is exactly zero where that is interpolated."""
        return self.estimate.resid

    @property
    def is_interpolated(self) -> Mask:
        """Which rows are fitted exactly."""
        return self.estimate.tight[: self.n] & (self.estimate.shift == 0)

    @cached_property
    def optimum(self) -> Estimate:
        """The estimate as it was before any calibration."""
        return self.estimate.shifted_to(self.program, 0)

    @cached_property
    def share_below(self) -> float | None:
        """The share of new observations to expect below the optimum; None for a mean."""
        fit, q = self.estimate, self.estimate.loss.quantile
        if q is None or fit.seams is not None:  # tiles give no dual solution of the whole
            return None if q is None else np.nan
        pulls_down = fit.pulls_down
        if pulls_down is None:  # a file of version 1 does not hold them
            lams = self.program.solver_lams(fit.loss, list(fit.lams))
            pulls_down = self.solver.solve(fit.loss, lams, final=False).duals[: self.n] < 0
        return shares.share_by_multipliers(self.program, fit, pulls_down, q)

    @classmethod
    def held_out_residuals(cls, fits: Sequence[Self], folds: Ints, pool: Pool) -> list[Floats]:
        """Return each row's residuals from the optima of the rows in the other folds."""
        require_room(sum(block.size for block in fits[0].program.blocks))
        return [
            shares.held_out_residuals(fit.program, fit.solver, fit.estimate, folds, pool)
            for fit in fits
        ]

    def calibrated(self, calibration: Calibration) -> Self:
        """Return the quantile with this shift, in place of any earlier one."""
        estimate = self.estimate.shifted_to(self.program, calibration.shift)
        return replace(self, estimate=replace(estimate, calibrated_share=calibration.share))

    @classmethod
    def state_of(cls, fits: Sequence[Self]) -> State:
        """Return each estimate as plain data."""
        return {"fits": [fit.estimate.state() for fit in fits]}

    @property
    def lams(self) -> pd.Series[float]:
        """The λ of each penalty of the smooths, by name."""
        return self._named_lams(self.estimate.lams)

    @cached_property
    def terms(self) -> list[FittedTerm]:
        """Every term but the linear ones, the smooths first."""
        return self._fitted_terms(self.estimate.values)

    @cached_property
    def params(self) -> pd.Series[float]:
        """The linear coefficients; NaN where aliased."""
        return self._named_params(self.estimate.params)

    @cached_property
    def fitted(self) -> Floats:
        """The fit at the observations, which is the response itself where that is interpolated."""
        heights = self.estimate.heights(self.program)
        return np.where(self.estimate.resid == 0, self.frame.response, heights)

    @cached_property
    def weighted_loss(self) -> float:
        """The loss in the objective."""
        return float(self.frame.weights @ self.estimate.loss.of(self.estimate.resid))

    @property
    def fidelity(self) -> float:
        """The loss that is reported."""
        return self.weighted_loss

    @property
    def penalty(self) -> float:
        """The roughness of the smooths, without λ."""
        return float(self.estimate.penalties[: len(self.estimate.lams)].sum())

    @property
    def objective(self) -> float:
        """The value that was minimised."""
        estimate = self.estimate
        penalties = self.program.all_lams(list(estimate.lams)) @ estimate.penalties
        return float(self.weighted_loss + estimate.loss.penalty_share * penalties)

    @property
    def criteria(self) -> Criteria:
        """The likelihood and the information criteria."""
        loss = self.estimate.loss
        of_weights = loss.weights_in_likelihood(self.frame.weights)
        return Criteria(loss, self.n, self.fidelity, self.dimension, of_weights)

    @cached_property
    def covariance(self) -> Covariance:
        """The covariance of all the coefficients."""
        require_room(sum(block.size for block in self.program.blocks))
        return covariance_of(self.program, self.solver, self.optimum)

    @cached_property
    def linear(self) -> LinearTerms:
        """The linear coefficients with their covariance."""
        layout, matrix = self.program.layout, self.estimate.pilot_covariance
        if matrix is None:
            matrix = self.covariance.between(layout.param_rows[layout.is_shown])
            matrix = self._without_aliases(matrix)
        return LinearTerms(
            self.params, matrix, self.df_inference, errors_caveat(self.program, self.estimate)
        )

    @property
    def draws(self) -> pd.DataFrame | None:
        """The linear coefficients of each bootstrap replicate, moved by any calibration."""
        if (draws := self.estimate.draws) is None:
            return None
        layout = self.program.layout
        values = draws @ layout.param_rows.T + (self.estimate.params - self.optimum.params)
        values = np.where(layout.is_aliased, np.nan, values)
        return pd.DataFrame(values[:, layout.is_shown], columns=self.params.index)

    @cached_property
    def intervals(self) -> LinearTerms | RankIntervals:
        """What gives the confidence intervals of the linear coefficients."""
        program, fit = self.program, self.estimate
        if fit.cov_type != "rank":
            return self.linear
        return RankIntervals(self.params, self._rank_bounds, fit.interp, ties_caveat(program, fit))

    @cached_property
    def _bounds_by_level(self) -> dict[float, Floats]:
        return {}

    def _rank_bounds(self, alpha: float) -> Floats:
        if alpha not in (known := self._bounds_by_level):
            moves = self.estimate.params - self.optimum.params  # by any calibration
            ranks = Ranks(self.program, self.solver, self.optimum, self.estimate.iid)
            known[alpha] = ranks.bounds(alpha) + moves[self.program.layout.is_shown, None, None]
        return known[alpha]

    def heights(self, columns: Columns) -> Floats:
        """Return the fit on the rows that `columns` describes; NaN outside the domain."""
        heights = columns.linear @ self.estimate.params
        for basis, values in zip(columns.terms, self.estimate.values, strict=True):
            heights += basis.rows @ values
        return np.where(columns.outside, np.nan, heights)

    def prediction(self, rows: Predictors, columns: Columns) -> Prediction:
        """Return the heights with their standard errors."""
        design = self.program.layout.rows(columns.linear, [basis.rows for basis in columns.terms])
        errors = np.where(columns.outside, np.nan, np.sqrt(self.covariance.variances(design)))
        df = np.inf if self.estimate.cov_type == "rqss" else self.df_inference  # as in R
        return Prediction(rows.spread(self.heights(columns)), rows.spread(errors), df)

    def level(self, j: int, piece: Piece) -> float:
        """Return what a picture adds to a piece of smooth j: the other terms' mean on its rows."""
        return effects.mean_of_others(self, j, piece, self.fitted)

    def level_row(self, j: int, piece: Piece) -> Floats:
        """Return `level` as a row on all the coefficients."""
        return effects.row_of_others(self, j, piece)

    def views(self, j: int) -> list[View]:
        """Return each piece of smooth j, with the other terms at their averages."""
        pieces, views = self.program.terms[j].space.pieces(), []
        for piece, is_flat in zip(pieces, self._flat_rows(j, len(pieces)), strict=True):
            view = effects.view_of(self, j, piece, self.level(j, piece), is_flat)
            bands = effects.LinearBands(self, j, piece, lambda: self.covariance, self.level_row)
            exact = self.is_interpolated[piece.rows(self.frame.inputs[j])]
            has_kink = self.estimate.loss.has_kink
            views.append(replace(view, interpolated=exact if has_kink else None, uncertainty=bands))
        return views

    def _flat_rows(self, j: int, pieces: int) -> list[Mask | None]:
        """Mark, for each piece of smooth j, the rows of its penalty that are exactly zero.

        Only an absolute penalty makes rows exactly zero. For any other, each piece gets None.
        """
        program, own = self.program, self.program.penalties_of(j)
        if len(own) != 1 or not program.penalties[own[0]].norm.has_kink:
            return [None] * pieces
        return list(np.split(self.estimate.tight[program.problem.penalty_rows[own[0]]], pieces))

    def test_smooth(self, j: int, null: str) -> tuple[float, float, float]:
        """Return the statistic, degrees of freedom and p-value of the test of smooth j."""
        from triogram._inference.flatness import score_test

        if null != "flat":
            raise InputError(f"null={null!r} is for gam. Other models test only that it is flat.")
        return score_test(self.program, self.solver, self.optimum, j)
