"""The result of a penalized fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._results import effects
from triogram._results.calibration import calibrated, reported_share
from triogram._results.coefficients import Coefficients, LinearTerms, Prediction
from triogram._results.comparison import compare
from triogram._results.plots import Gallery
from triogram._results.regression import FittedRegression
from triogram._results.regression_report import RegressionReport
from triogram._results.result import SmoothResults
from triogram._results.scales import rescaled, rescaled_prediction
from triogram._results.smooth import Smooths
from triogram._results.specification import Record
from triogram._results.summary import Summary
from triogram._support.arrays import State


class Results(SmoothResults[FittedRegression], Coefficients):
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
        The dimension. For a quantile it is the number of interpolated points, unless responses
        are tied or the optimum is not unique. For a mean it is the trace of the smoother.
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

    def __init__(self, record: Record[FittedRegression]) -> None:
        super().__init__(record)
        fit, estimate = record.fit, record.fit.estimate
        self.smooths = Smooths(fit.smooths)
        self.params = fit.params.copy()
        self.resid = pd.Series(estimate.resid, fit.frame.index, copy=True)
        self.fittedvalues = pd.Series(fit.fitted, fit.frame.index, copy=True)
        self.nobs, self.df_resid = fit.n, fit.df_resid
        self.q = estimate.loss.quantile
        self.p_lambda = fit.dimension
        self.fidelity, self.penalty, self.objective = fit.fidelity, fit.penalty, fit.objective
        self.sic, self.llf = fit.criteria.sic, fit.criteria.llf
        self.aic, self.bic = fit.criteria.aic, fit.criteria.bic
        self.solver, self.iterations = estimate.solver, estimate.iterations
        self.converged, self.gap = fit.is_converged, estimate.gap
        self.cov_type = estimate.cov_type
        self.path, self.seams = estimate.path, estimate.seams

    def __repr__(self) -> str:
        what = self._fit.estimate.loss.label
        return f"<Results of {self.model.formula!r}: {what}, p_lambda={self.p_lambda:.6g}>"

    @property
    def lam(self) -> float | pd.Series[float] | None:
        """λ: a float with one smooth, a Series with several, None with none."""
        lams = self._fit.lams
        if len(lams) > 1:
            return lams
        return float(lams.iloc[0]) if len(lams) else None

    @property
    def interpolated(self) -> pd.Index[Any]:
        """The index labels of the rows that are fitted exactly."""
        return self._fit.frame.index[self._fit.is_interpolated]

    @property
    def share_below(self) -> float | None:
        """The share of new observations to expect below this quantile, by leave-one-out.

        It is None for a mean, and NaN for a fit in tiles. After `calibrate` it is the share by
        cross-validation. Rows that are tied with the fit count on the side that is nearer to `q`.
        """
        return reported_share(self._fit)

    def calibrate(
        self,
        *,
        folds: int = 10,
        groups: Any = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Results:
        """Shift the quantile so that, by cross-validation, a share `q` of new data lies below it.

        A flexible fit in a tail lies too near the centre. This costs one fit for each fold.

        Parameters
        ----------
        folds, groups, seed
            How many folds, a column or array of groups that stay together, and the seed that
            deals them.
        n_jobs, progress
            As for `QuantReg.fit`.

        Returns
        -------
        Results
            The same fit at another level. This result is not changed.

        Examples
        --------
        >>> import triogram as tg
        >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.make_ridge(300)).fit(q=0.9, lam=0.1)
        >>> res.share_below < 0.85, round(res.calibrate().share_below, 2)
        (True, 0.9)
        """
        (fit,) = calibrated([self._fit], folds, groups, seed, n_jobs, progress)
        return type(self)(replace(self._record, fit=fit))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the report of the fit, with intervals of level 1 - `alpha`."""
        return RegressionReport(self._fit).summary(alpha)

    def predict(
        self, new: Any = None, extrapolate: str = "nan", *, scale: str = "response"
    ) -> pd.Series[float]:
        """Return the fit at new rows, indexed as they are; NaN where a value is missing.

        Parameters
        ----------
        new
            A frame or a dict of arrays. By default, the rows of the fit.
        extrapolate
            Outside the domain of a smooth: `"nan"` gives NaN and one warning, `"nearest"` the
            value at the nearest point of the domain, `"linear"` follows the slope from there,
            and `"raise"` is an error.
        scale
            `"original"` undoes a response that is written as `log`, `log10`, `log2`, `log1p` or
            `sqrt` of a column. That is exact for a quantile, and is refused for a mean.
        """
        fit = self._fit
        if new is None:
            return rescaled(self.fittedvalues.copy(), fit, scale)
        rows = fit.frame.replay(new)
        return rescaled(rows.spread(fit.heights(fit.columns_at(rows, extrapolate))), fit, scale)

    def get_prediction(
        self, new: Any = None, extrapolate: str = "nan", *, scale: str = "response"
    ) -> Prediction:
        """Return predictions with their standard errors; see `predict`."""
        fit = self._fit
        rows = fit.frame.own() if new is None else fit.frame.replay(new)
        columns = fit.columns_at(rows, extrapolate)
        df = np.inf if self.cov_type == "rqss" else fit.df_inference  # R's intervals are normal
        found = Prediction(rows.spread(fit.heights(columns)), rows.spread(fit.errors(columns)), df)
        return rescaled_prediction(found, fit, scale)

    def conf_band(
        self,
        term: int | str | None = None,
        bands: str = "pointwise",
        alpha: float = 0.05,
        size: int = 200,
        *,
        by: Any = None,
    ) -> pd.DataFrame:
        """Return a curve as `plot` draws it, at `size` points: `fit`, `se`, `lower`, `upper`.

        A `"pointwise"` band covers at each point, and a `"uniform"` one at all points at once.
        For a curve at each level of a factor, `by` names one level. Without it the bands of
        all the levels are stacked, and the index has the level first.
        """
        gallery = self._gallery()
        views = gallery.views_of(term, 1)
        if by is None and len(views) > 1:
            each = {view.properties["by"]: view.band(bands, alpha, size) for view in views}
            return pd.concat(each, names=["by"])
        return gallery.view(term, 1, by).band(bands, alpha, size)

    def test_smooths(self) -> pd.DataFrame:
        """Test whether each smooth is more than a plane or a line, or at order 0 a constant.

        Returns a χ² `statistic`, its `df` and the `pvalue`, for one more fit per smooth.
        """
        names = [smooth.name for smooth in self.smooths]
        rows = [self._fit.test_smooth(j) for j in range(len(names))]
        return pd.DataFrame(rows, names, ["statistic", "df", "pvalue"], dtype=float)

    def anova(self, *others: Results, joint: bool = True, se: str | None = None) -> pd.DataFrame:
        """Test this fit and others against each other; see `triogram.anova`."""
        if not all(isinstance(other, Results) for other in others):
            raise InputError("This method takes single fits. For a collection, use tg.anova.")
        return compare([self._record_of(one).fit for one in (self, *others)], joint, se)

    @property
    def _linear(self) -> LinearTerms:
        return self._fit.linear

    def _gallery(self) -> Gallery:
        return effects.gallery(self._fit)

    def _state(self) -> State:
        return {"fits": [self._fit.estimate.state()]}
