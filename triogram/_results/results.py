"""The result of a penalized fit."""

from __future__ import annotations

from dataclasses import replace
from operator import attrgetter
from typing import Any

import pandas as pd

from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._gam.engine.flatness import NULLS
from triogram._maps.layers import LayerSet, Request
from triogram._results import effects
from triogram._results.base import SmoothResults
from triogram._results.calibration import calibrated, reported_share
from triogram._results.coefficients import LinearTerms, Prediction, RankIntervals
from triogram._results.fit import Fit
from triogram._results.hypotheses import compare
from triogram._results.mapping import Mappable, fitted_layers
from triogram._results.plots import Gallery
from triogram._results.regression import FittedRegression
from triogram._results.regression_report import RegressionReport
from triogram._results.scales import rescaled, rescaled_band, rescaled_prediction
from triogram._results.smooth import Smooths, piece_position
from triogram._results.specification import Record
from triogram._results.summary import Summary
from triogram._results.wald_tests import WaldTests
from triogram._support.arrays import Floats, State
from triogram._support.checks import one_of
from triogram._support.habits import with_our_spelling
from triogram._support.lazy import Lazy
from triogram._terms import Functions


class Results(SmoothResults[Fit], WaldTests, Mappable):
    """A fitted quantile or mean, with its smooths, tests, predictions and plots.

    You do not construct this class. It is returned by `QuantReg.fit`, `OLS.fit`, `rq` and `rqss`. A
    smooth is a term of the formula that is not linear, such as the surface `tri(x, y)`, the curve
    `tv(x)` or the random effect `re(g)`. The weight λ of its penalty sets how smooth it is.

    Attributes
    ----------
    model : QuantReg or OLS
        The model that was fitted.
    params : Series
        The coefficients of the linear terms, by name. A coefficient is NaN if it is aliased, which
        means that its column is a combination of other terms.
    smooths : sequence of Smooth
        The fitted smooths in the order of the formula. Take one by position, as `res.smooths[0]`,
        or by name, as `res.smooths["tri(x, y)"]`.
    fittedvalues : Series
        The fit at each row that was used, with the index of the data.
    resid : Series
        The response minus `fittedvalues`.
    nobs : int
        The number n of rows that were used.
    df_resid : float
        The residual degrees of freedom, `nobs - p_lambda`.
    q : float or None
        The quantile τ that was fitted, or None for a mean.
    p_lambda : float
        The effective dimension of the fit. For a quantile it is usually the number of observations
        that the fit passes through exactly. It differs from that number when responses are tied or
        the optimum is not unique, except that `rqss` always reports the count, as R does. For a
        mean it is the trace of the smoother matrix.
    fidelity : float
        The total loss of the residuals r, with weights w. For a quantile it is Σ w ρτ(r), where the
        check loss ρτ(r) is τr for positive r and (τ − 1)r for negative r. For a mean it is Σ w r².
        As in R, `rqss` leaves the weights out of this sum.
    prsquared : float or None
        Koenker and Machado's R¹: one minus the weighted check loss of the fit, over that of the
        best constant beside any offset. It is measured on the rows that were fitted, so it
        flatters a flexible fit. It is None for a mean.
    penalty : float
        The roughness of the smooths, before it is multiplied by λ. For a surface it adds up the
        changes in slope across the edges of the mesh: their absolute values for a quantile, and by
        default their squares for a mean.
    objective : float
        The value that was minimised. With one smooth it is `fidelity` + λ `penalty` / 2 for a
        quantile, and `fidelity` + λ `penalty` for a mean.
    sic : float
        Schwarz's criterion as Koenker and Mizera scale it. For a quantile it is log(`fidelity` /
        n) + `p_lambda` log(n) / (2n). For a mean the second term is twice as large.
    llf : float
        The log-likelihood. For a quantile it is that of asymmetric Laplace errors, n (log(τ(1 − τ))
        − 1 − log(`fidelity` / n)), as in R. For a mean it is that of normal errors with variances
        σ²/w.
    aic : float
        Akaike's criterion, −2 `llf` + 2 `p_lambda`.
    bic : float
        The Bayesian information criterion, −2 `llf` + log(n) `p_lambda`.
    cov_type : str
        The method by which the standard errors are estimated; see `QuantReg.fit`.
    solver : str
        The name of the solver that found the fit.
    iterations : int
        The number of iterations that the solver took.
    gap : float
        The relative duality gap: a bound on how far `objective` can be above the true minimum, as a
        share of its size.
    converged : bool
        Whether `gap` is at most 1e-6, which certifies the fit as optimal. It is False for a fit in
        tiles.
    path : DataFrame or None
        The search for λ, or None if λ was given. It has a row for each λ that was tried, with the
        columns `lam`, `p_lambda`, `fidelity`, `sic`, `aic`, the value of the rule that chose λ, and
        `score`. The score is the rule's value, or infinity for a fit that the rule could not judge.
        With several smooths, `lam` holds tuples.
    seams : DataFrame or None
        For a fit in tiles, the `min`, `median`, `mean` and `max` of the differences in height
        between neighbouring tiles where they meet. Otherwise None.

    See Also
    --------
    QuantileResults : The fits at several quantiles.
    GAMResults : The results of `gam`.

    References
    ----------
    Koenker, R. and Mizera, I. (2004). Penalized triograms: total variation regularization for
    bivariate smoothing. Journal of the Royal Statistical Society, Series B, 66, 145–163.

    Examples
    --------
    >>> import triogram as tg
    >>> sales = tg.datasets.load_lucas().iloc[::100]
    >>> model = tg.quantreg("log(price) ~ tri(x, y) + log(living_area)", sales)
    >>> res = model.fit(q=0.5, lam=0.5)
    >>> res.params.round(2).to_dict()
    {'Intercept': 4.84, 'log(living_area)': 0.86}
    >>> res.nobs, res.p_lambda, res.converged
    (254, 15, True)
    """

    # These are worked out when they are read, so that a hundred quantiles of one fit cost nothing.
    smooths = Lazy(lambda self: Smooths(self._fit.smooths))  # type: ignore[assignment]
    params: Lazy[pd.Series[float]] = Lazy(lambda self: self._fit.params.copy())
    resid: Lazy[pd.Series[float]] = Lazy(lambda self: self._labelled(self._fit.resid))
    fittedvalues: Lazy[pd.Series[float]] = Lazy(lambda self: self._labelled(self._fit.fitted))
    fidelity: Lazy[float] = Lazy(attrgetter("_fit.fidelity"))
    prsquared: Lazy[float | None] = Lazy(attrgetter("_fit.prsquared"))
    sic: Lazy[float] = Lazy(attrgetter("_fit.criteria.sic"))
    llf: Lazy[float] = Lazy(attrgetter("_fit.criteria.llf"))
    aic: Lazy[float] = Lazy(attrgetter("_fit.criteria.aic"))
    bic: Lazy[float] = Lazy(attrgetter("_fit.criteria.bic"))

    def __init__(self, record: Record[Fit]) -> None:
        super().__init__(record)
        fit, status = record.fit, record.fit.status
        self.nobs, self.df_resid, self.q, self.p_lambda = fit.n, fit.df_resid, fit.q, fit.dimension
        self.penalty, self.objective = fit.penalty, fit.objective
        self.solver, self.iterations = status.solver, status.iterations
        self.converged, self.gap = status.is_converged, status.gap
        self.cov_type = status.cov_type
        self.path, self.seams = status.path, status.seams

    def __repr__(self) -> str:
        what = self._fit.label
        return f"<Results of {self.model.formula!r}: {what}, p_lambda={self.p_lambda:.6g}>"

    def _labelled(self, values: Floats) -> pd.Series[float]:
        return pd.Series(values, self._fit.frame.index, copy=True)

    @property
    def lam(self) -> float | pd.Series[float] | None:
        """The weight λ of each smooth's penalty, as it was given or chosen.

        A larger λ gives a smoother fit. This is a float if the model has one penalty, a Series by
        name if it has several, and None if it has no smooth. Each surface in `gam` has several.
        """
        lams = self._fit.lams
        if len(lams) > 1:
            return lams
        return float(lams.iloc[0]) if len(lams) else None

    @property
    def interpolated(self) -> pd.Index[Any]:
        """The index labels of the rows that the fit passes through exactly.

        A quantile from `quantreg` usually has `p_lambda` such rows. The index is empty for the
        results of `gam`, and for a fit that `calibrate` has shifted.
        """
        return self._fit.frame.index[self._fit.is_interpolated]

    @property
    def boot_params(self) -> pd.DataFrame | None:
        """The bootstrap's draws of `params`, with a row for each; None if there was no bootstrap.

        A fit has them if it was made with `cov_type="bootstrap"`, or by `rq` with `se="boot"`.
        Their covariance is `cov_params()`.
        """
        return self._fit.draws if isinstance(self._fit, FittedRegression) else None

    @property
    def share_below(self) -> float | None:
        """The share of new observations that are expected to fall below this quantile.

        It should be near `q`, but a flexible fit to an outer quantile tends to lie too near the
        median. The share is estimated by leave-one-out, with no further fit, and after `calibrate`
        by cross-validation. Rows that are tied with the fit are counted on whichever side brings
        the share nearer to `q`. It is None for a mean, and NaN for a fit in tiles.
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
        """Shift the fitted quantile so that a share `q` of new observations falls below it.

        A flexible fit to an outer quantile tends to lie too near the median, which `share_below`
        reveals. This method refits the model without each fold of the rows in turn, and adds the
        `q` quantile of the held-out residuals to the whole fit. That corrects the share over the
        data as a whole, but not at each place.

        Parameters
        ----------
        folds : int, default 10
            The number of folds of the cross-validation. Each costs one fit.
        groups : str or array_like, optional
            The name of a column, or a label for each row. Rows with the same label stay in one
            fold. Give it if new rows will come from new groups, such as other streets.
        seed : int, default 0
            The seed with which rows are assigned to folds.
        n_jobs : int, optional
            The number of cores to use. By default all are used, once the work is long enough to
            gain from them.
        progress : bool, optional
            Whether to show a progress bar. By default one is shown for slow work, in a terminal or
            in Jupyter.

        Returns
        -------
        Results
            A shifted copy of this result, which is itself unchanged. The standard errors and
            `converged` are those of the unshifted fit.

        Raises
        ------
        InputError
            If the fit is of a mean, or if the model cannot be shifted because it has `boundary=` or
            no constant term.

        See Also
        --------
        QuantileResults.calibrate : Also makes prediction intervals from held-out rows.

        Examples
        --------
        >>> import triogram as tg
        >>> data = tg.datasets.make_ridge(200)
        >>> res = tg.quantreg("z ~ tri(x, y)", data).fit(q=0.9, lam=0.1)
        >>> round(res.share_below, 1), round(res.calibrate(folds=5).share_below, 1)
        (0.8, 0.9)
        """
        (fit,) = calibrated([self._fit], folds, groups, seed, n_jobs, progress)
        return type(self)(replace(self._record, fit=fit))

    @with_our_spelling
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a report of the fit, with its coefficients and smooths.

        The head of the report gives the attributes that `Results` describes. The table of smooths
        gives the size of each, its λ (`lam`), its roughness (`penalty`), and for an absolute
        penalty the number of edges or knots at which it bends (`folds`). Terms written as `qss`
        have R's `edf` and F test in place of `folds`. Notes under the tables give any reason to
        doubt the fit.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level, so 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            A report that prints as text and shows as HTML in Jupyter.

        Examples
        --------
        >>> import triogram as tg
        >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar()).fit(lam=0.1)
        >>> report = res.summary()
        >>> report.tables[0].loc["No. Observations", "value"]
        38
        >>> list(report.tables[1])
        ['coef', 'std err', 't', 'P>|t|', '[0.025', '0.975]']
        """
        assert isinstance(self._fit, FittedRegression)
        return RegressionReport(self._fit).summary(alpha)

    @with_our_spelling
    def predict(
        self, new: Any = None, extrapolate: str = "nan", *, scale: str = "response"
    ) -> pd.Series[float]:
        """Return the fitted quantile or mean at new rows.

        Parameters
        ----------
        new : DataFrame or dict of arrays, optional
            The rows at which to predict, with the columns that the right-hand side of the formula
            uses. By default, the rows that were fitted. Points in a GeoDataFrame are converted to
            the model's `crs`.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do at points outside the domain of a smooth, which is the region that its mesh
            or its knots cover. `"nan"` gives NaN and one warning. `"nearest"` gives the value at
            the nearest point of the domain. `"linear"` continues from that point along the slope
            there. `"raise"` raises an `InputError`.
        scale : {"response", "original"}, default "response"
            `"response"` predicts the left-hand side of the formula as it is written. `"original"`
            undoes a response that is the `log`, `log10`, `log2`, `log1p` or `sqrt` of one column.
            That is exact for a quantile. It is refused for a mean, because the mean of log(price)
            is not the log of the mean price.

        Returns
        -------
        Series
            The predictions, with the index of `new`. A row with a missing value gets NaN.

        Warns
        -----
        ExtrapolationWarning
            If `extrapolate` is `"nan"` and some points are outside the domain.

        See Also
        --------
        Results.get_prediction : The same predictions, with standard errors.

        Examples
        --------
        >>> import triogram as tg
        >>> sales = tg.datasets.load_lucas().iloc[::100]
        >>> res = tg.quantreg("log(price) ~ tri(x, y) + log(living_area)", sales).fit(lam=0.5)
        >>> new = {"x": [505_000, 510_000], "y": [222_000, 222_000], "living_area": [1500, 1500]}
        >>> res.predict(new).round(1).tolist()
        [11.4, 10.2]
        >>> res.predict(new, scale="original").round(-3).tolist()
        [86000.0, 27000.0]
        """
        fit = self._fit
        if new is None:
            return rescaled(self.fittedvalues.copy(), fit, scale)
        rows = fit.frame.replay(new)
        return rescaled(rows.spread(fit.heights(fit.columns_at(rows, extrapolate))), fit, scale)

    @with_our_spelling
    def get_prediction(
        self, new: Any = None, extrapolate: str = "nan", *, scale: str = "response"
    ) -> Prediction:
        """Return predictions together with their standard errors.

        The errors and intervals are those of the fitted quantile or mean, not of a new observation.
        They take λ as given and ignore the bias that smoothing causes, so they may miss a sharp
        peak.

        Parameters
        ----------
        new : DataFrame or dict of arrays, optional
            The rows at which to predict. By default, the rows that were fitted.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do at points outside the domain of a smooth, as in `Results.predict`.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`, as in `Results.predict`. The ends
            of each interval are transformed, and the standard errors follow by the delta method.

        Returns
        -------
        Prediction
            Its `summary_frame` method gives a table with confidence intervals.

        See Also
        --------
        QuantileResults.calibrate : Intervals for new observations.

        Examples
        --------
        >>> import triogram as tg
        >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar()).fit(lam=0.1)
        >>> res.get_prediction({"x": [20, 40], "y": [-20, -20]}).summary_frame().round(1)
            fit   se  lower  upper
        0  19.5  1.0   17.4   21.7
        1  17.8  0.7   16.4   19.2
        """
        fit = self._fit
        rows = fit.frame.own() if new is None else fit.frame.replay(new)
        found = fit.prediction(rows, fit.columns_at(rows, extrapolate))
        return rescaled_prediction(found, fit, scale)

    def conf_band(
        self,
        term: int | str | None = None,
        bands: str = "pointwise",
        alpha: float = 0.05,
        size: int = 200,
        *,
        by: Any = None,
        scale: str = "response",
    ) -> pd.DataFrame:
        """Return a fitted curve and its confidence band, as a table.

        These are the numbers that `plot("curve")` draws: the curve, with the other terms held at
        their averages.

        Parameters
        ----------
        term : int or str, optional
            The position or name of the smooth. By default, the first curve in the formula.
        bands : {"pointwise", "uniform"}, default "pointwise"
            A pointwise band covers the curve at each point separately. A uniform band is wider, and
            covers it at all points at once, by Hotelling's tube formula.
        alpha : float, default 0.05
            One minus the confidence level, so 0.05 gives 95% intervals.
        size : int, default 200
            The number of evenly spaced points at which to evaluate the curve.
        by : optional
            For a term with a curve at each level of a factor, the one level to return. By default
            the bands of all levels are stacked, with the level first in the index.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`, as in `Results.get_prediction`.

        Returns
        -------
        DataFrame
            The columns are `fit`, its standard error `se`, and the `lower` and `upper` edges of the
            band. The index is the curve's variable. For a `gam` with a link, `se` is on the
            scale of the link, and the other columns are on that of the mean.

        Examples
        --------
        >>> import triogram as tg
        >>> sales = tg.datasets.load_lucas().iloc[::100]
        >>> res = tg.quantreg("log(price) ~ tv(year_built)", sales).fit(lam=30)
        >>> res.conf_band(size=3).round(1).reset_index()
           year_built   fit   se  lower  upper
        0      1867.0   8.6  0.3    8.1    9.1
        1      1932.0  11.0  0.1   10.9   11.1
        2      1997.0  11.9  0.1   11.6   12.2
        """
        gallery = self._gallery()
        j = gallery.positions(term, 1)[0]
        views = gallery.views(j)
        views[0].require_scale(scale)
        if by is None and len(views) > 1:
            each = {view.properties["by"]: view.band(bands, alpha, size) for view in views}
            band = pd.concat(each, names=["by"])
        else:
            band = views[piece_position(gallery.smooths[j], by)].band(bands, alpha, size)
        return rescaled_band(band, self._fit, scale)

    def test_smooths(self, null: str = "flat") -> pd.DataFrame:
        """Test each smooth against its simplest form.

        The null hypothesis is that a surface is a plane, that a curve is a straight line, or for a
        term of order 0 that it is constant. This is a score test: the model is refitted with the
        smooth held to that form, and the residuals are searched for a pattern in its coordinates.
        So it costs one fit for each smooth, and does not depend on that smooth's λ.

        Parameters
        ----------
        null : {"flat", "zero"}, default "flat"
            For `gam`, `"zero"` tests that the smooth has no effect at all. A curve that is a steep
            straight line is flat, but it is not zero.

        Returns
        -------
        DataFrame
            A row for each smooth, with a χ² `statistic`, its degrees of freedom `df`, and the
            `pvalue`. A term with `boundary=` has no such hypothesis, and gets NaN.

        See Also
        --------
        anova : Tests of the linear terms.

        Examples
        --------
        >>> import triogram as tg
        >>> data = tg.datasets.make_ridge(200)
        >>> res = tg.quantreg("z ~ tri(x, y)", data).fit(lam=0.3)
        >>> res.test_smooths()["pvalue"].round(3).to_dict()
        {'tri(x, y)': 0.0}
        """
        names = [smooth.name for smooth in self.smooths]
        null = one_of("null", null, NULLS)
        rows = [self._fit.test_smooth(j, null) for j in range(len(names))]
        return pd.DataFrame(rows, names, ["statistic", "df", "pvalue"], dtype=float)

    @with_our_spelling
    def anova(
        self,
        *others: Results,
        joint: bool = True,
        se: str | None = None,
        test: str = "Wald",
        score: str = "tau",
        iid: bool = True,
    ) -> pd.DataFrame:
        """Compare this fit with others by Wald tests or rank tests.

        `res.anova(other)` is the same as `triogram.anova(res, other)`, which describes the tests.

        Parameters
        ----------
        *others : Results
            Fits to the same rows: nested models, or the same model at other quantiles.
        joint : bool, default True
            Whether to test the coefficients together, or each by itself.
        se : {"nid", "iid", "ker", "robust"}, optional
            The covariance to use. By default, that of the fits.
        test : {"Wald", "rank"}, default "Wald"
            The kind of test.
        score : {"tau", "wilcoxon", "normal", "sign"}, default "tau"
            The scores of a rank test.
        iid : bool, default True
            Whether a rank test takes the errors of all rows to have one density.

        Returns
        -------
        DataFrame
            A row for each test, with the columns `df`, `df_resid`, `statistic` and `pvalue`.
        """
        if not all(isinstance(other, Results) for other in others):
            raise InputError(
                "The anova method takes single fits. To test a collection of quantiles, pass it "
                "to tg.anova."
            )
        fits = [self._record_of(one).fit for one in (self, *others)]
        return compare(fits, joint, se, test, score, iid)

    @property
    def _linear(self) -> LinearTerms:
        return self._fit.linear

    @property
    def _intervals(self) -> LinearTerms | RankIntervals:
        return self._fit.intervals

    def _mapped_terms(self) -> tuple[ModelFrame, list[Functions]]:
        return self._fit.frame, [term.space for term in self._fit.program.terms]

    def _layer_set(self, request: Request) -> LayerSet:
        return fitted_layers(self, [self._fit], request)

    def _gallery(self) -> Gallery:
        return effects.gallery(self._fit)

    def _state(self) -> State:
        return self._fit.state_of([self._fit])
