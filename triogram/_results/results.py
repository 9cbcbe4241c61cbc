"""The result of a penalized fit."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from triogram._design import Estimate, Program
from triogram._formula import Predictors
from triogram._inference import Covariance, covariance_of
from triogram._results import effects, report
from triogram._results.base import Drawing, SmoothResults
from triogram._results.coefficients import Coefficients, Prediction
from triogram._results.smooth import Smooth, Smooths, bases
from triogram._results.summary import Summary
from triogram._selection import Criteria
from triogram._solvers import CERTIFIED, Solver
from triogram._support.arrays import Floats, Mask, State
from triogram._terms.tri import require_room

if TYPE_CHECKING:
    from triogram._plotting.view import View


class Results(SmoothResults, Coefficients):
    """A fitted quantile or mean.

    Attributes
    ----------
    params
        The linear coefficients, labelled; NaN where aliased.
    smooths
        The fitted smooths, in formula order.
    fittedvalues, resid, nobs
        Indexed as the rows that were used, and their number.
    q
        The quantile; None for a mean.
    p_lambda
        The dimension: the number of interpolated points, or for a mean the trace of the
        smoother.
    fidelity, penalty, objective
        The loss; the roughness of the smooths, without λ; the value that was minimised.
    sic, llf, aic, bic
        The paper's Schwarz criterion, and the likelihood and criteria as R scales them.
    solver, converged, gap, iterations
        What solved the problem, and whether its relative duality gap is within 1e-6.
    path
        The λ values that a search tried, or None.
    seams
        How far the tiles of a tiled fit disagree, or None.

    Examples
    --------
    >>> import triogram as tg
    >>> ore = tg.datasets.load_cobar()
    >>> res = tg.quantreg("z ~ tri(x, y, dummies=388)", ore).fit(q=0.5, lam=0.001)
    >>> res.p_lambda, res.converged
    (38, True)
    """

    def __init__(self, model: Any, solver: Solver, fit: Estimate) -> None:
        self.model, self._solver, self._fit = model, solver, fit
        self._program: Program = model._in_style(fit.style)[0]
        program, frame = self._program, self._program.frame
        layout = program.layout
        parts = zip(
            frame.smooths,
            fit.lams.tolist(),
            fit.values,
            [t.space for t in program.terms],
            strict=False,
        )
        self.smooths = Smooths(
            [Smooth(call.name, lam, own, space) for call, lam, own, space in parts]
        )
        self.params = pd.Series(np.where(layout.is_aliased, np.nan, fit.params), frame.labels)
        self.params = self.params[layout.is_shown]
        self.resid = pd.Series(fit.resid, frame.index, copy=True)
        self.fittedvalues = pd.Series(
            np.where(fit.resid == 0, frame.response, fit.heights(program)), frame.index
        )
        self.nobs = len(frame.index)
        self.q = fit.loss.quantile
        self.p_lambda = fit.dimension
        self.df_resid = self.nobs - self.p_lambda
        self.solver = fit.solver
        self.gap = fit.gap
        self.iterations = fit.iterations
        self.converged = bool(fit.gap <= CERTIFIED)
        self.cov_type = fit.cov_type
        self.path = fit.path
        self.seams = fit.seams

        losses = fit.loss.of(fit.resid)
        cost = program.all_lams(list(fit.lams)) @ fit.penalties * fit.loss.penalty_share
        self.objective = float(frame.weights @ losses + cost)
        self.fidelity = float(losses.sum() if model._like_r else frame.weights @ losses)
        self.penalty = float(fit.penalties[: len(self.smooths)].sum())
        criteria = Criteria(fit.loss, self.nobs, self.fidelity, self.p_lambda)
        self.sic, self.llf = criteria.sic, criteria.llf
        self.aic = criteria.aic
        self.bic = criteria.bic

    def __repr__(self) -> str:
        what = self._fit.loss.label
        return f"<Results of {self.model.formula!r}: {what}, p_lambda={self.p_lambda:.6g}>"

    @property
    def lam(self) -> Any:
        """λ: a float with one smooth, a Series with several, None with none."""
        lams = pd.Series({smooth.name: smooth.lam for smooth in self.smooths}, dtype=float)
        return lams if len(lams) > 1 else float(lams.iloc[0]) if len(lams) else None

    @property
    def interpolated(self) -> pd.Index[Any]:
        """The index labels of the rows that are fitted exactly."""
        return self.resid.index[self._fit.tight[: self.nobs]]

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the report of the fit, with intervals of level 1 - `alpha`."""
        return report.summarise(self, alpha)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the linear coefficients."""
        return pd.DataFrame(self._cov_params, self.params.index, self.params.index, copy=True)

    def predict(self, new: Any = None, extrapolate: str = "nan") -> pd.Series[float]:
        """Return the fit at new rows, indexed as they are; NaN where a value is missing.

        Parameters
        ----------
        new
            A frame or a dict of arrays. By default, the rows of the fit.
        extrapolate
            Outside the domain of a smooth: `"nan"` gives NaN and one warning, `"nearest"` the
            value at the nearest point of the domain, `"linear"` follows the slope from there,
            and `"raise"` is an error.
        """
        if new is None:
            return self.fittedvalues.copy()
        rows = self._program.frame.replay(new)
        return spread(rows, self._heights(rows, *bases(self.smooths, rows.sites, extrapolate)))

    def get_prediction(self, new: Any = None, extrapolate: str = "nan") -> Prediction:
        """Return predictions with their standard errors; see `predict`."""
        frame = self._program.frame
        rows = frame.own() if new is None else frame.replay(new)
        smooths, outside = bases(self.smooths, rows.sites, extrapolate)
        errors = np.sqrt(
            self._covariance.variances(
                self._program.layout.rows(
                    rows.linear,
                    [
                        *smooths,
                        *[csr_array((len(rows.positions), 0))]
                        * (len(self._program.terms) - len(smooths)),
                    ],
                )
            )
        )
        fit = self._heights(rows, smooths, outside)
        return Prediction(spread(rows, fit), spread(rows, np.where(outside, np.nan, errors)))

    def conf_band(
        self, term: Any = None, bands: str = "pointwise", alpha: float = 0.05, size: int = 200
    ) -> pd.DataFrame:
        """Return a curve as `plot` draws it, at `size` points: `fit`, `se`, `lower`, `upper`.

        A `"pointwise"` band covers at each point, and a `"uniform"` one at all points at once.
        """
        return effects.band(self, self._terms(term, 1)[0], bands, alpha, size)

    def test_smooths(self) -> pd.DataFrame:
        """Test whether each smooth is more than a plane or a line, or at order 0 a constant.

        Returns a χ² `statistic`, its `df` and the `pvalue`, for one more fit per smooth.
        """
        from triogram._inference.flatness import score_test

        rows = [
            score_test(self._program, self._solver, self._fit, j) for j in range(len(self.smooths))
        ]
        names = [smooth.name for smooth in self.smooths]
        return pd.DataFrame(rows, names, ["statistic", "df", "pvalue"], dtype=float)

    @cached_property
    def _covariance(self) -> Covariance:
        require_room(sum(block.size for block in self._program.blocks))
        return covariance_of(self._program, self._solver, self._fit)

    @cached_property
    def _cov_params(self) -> Floats:
        layout = self._program.layout
        if self._fit.pilot_covariance is not None:
            return self._fit.pilot_covariance
        matrix = self._covariance.between(layout.param_rows[layout.is_shown])
        unknown = self.params.isna().to_numpy()
        return np.where(unknown | unknown[:, None], np.nan, matrix)

    def _heights(self, rows: Predictors, smooths: list[csr_array], outside: Mask) -> Floats:
        heights = rows.linear @ self._fit.params
        for basis, values in zip(smooths, self._fit.values, strict=False):
            heights += basis @ values
        return np.where(outside, np.nan, heights)

    def _view(self, j: int) -> View:
        return effects.view(self, j)

    def _own_drawings(self) -> dict[str, Drawing]:
        own: dict[str, Drawing] = {
            "curve": effects.draw_curve,
            "se": effects.draw_errors,
            "path": effects.draw_path,
        }
        return {kind: partial(draw, self) for kind, draw in own.items()}

    def _state(self) -> State:
        return {"fits": [self._fit.state()]}


def spread(rows: Predictors, values: Floats) -> pd.Series[float]:
    """Label values of the complete rows, with NaN for the others."""
    whole = np.full(len(rows.index), np.nan)
    whole[rows.positions] = values
    return pd.Series(whole, rows.index)
