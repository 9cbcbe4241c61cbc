"""The results of `gam`: those of `quantreg`, with leave-one-out residuals and penalty weights."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from triogram._maps.filling import where_answerable
from triogram._results.coefficients import Prediction
from triogram._results.gam.covariates import covariate_plots
from triogram._results.gam.diagnostics import residual_plots
from triogram._results.gam.fit import GamFit
from triogram._results.gam.questions import Questions
from triogram._results.gam.report import GamReport
from triogram._results.plots import Gallery
from triogram._results.quantiles import QuantileResults
from triogram._results.regression_report import QuantilesReport
from triogram._results.results import Results
from triogram._results.summary import Summary
from triogram._support.habits import with_our_spelling
from triogram._support.lazy import Lazy


class GAMResults(Questions, Results):
    """A quantile or a mean that `gam` has fitted.

    You do not construct this class. It is returned by `GAM.fit`. It has all the methods and
    attributes of `Results`, and adds `distribution`, `is_warped`, `loo_resid`, `loo_loss`,
    `penalties` and `plot("residuals")`.

    A quantile is read from one model of the whole distribution, which has a centre and a spread.
    `lam`, `penalty` and `objective` describe the centre. A mean has only a centre.

    Attributes
    ----------
    model : GAM
        The model that was fitted.
    params : Series
        The coefficients of the linear terms, by name, or NaN where a column is a combination of
        other terms. For a quantile each is the average effect of its column on that quantile, in
        the units of the response. For a family with a link they are on its scale: the log odds or
        the log mean. The delta-gamma family has two sets, under "presence" and "amount".
    smooths : sequence of Smooth
        The fitted smooths, by position or name, on the same scale as `params`. For a quantile each
        is that quantile along the smooth, with the other terms at their averages, and centred.
    fittedvalues : Series
        The fitted quantile, mean or probability at each row that was used, and at any row whose
        response was set aside as an outlier.
    resid : Series
        The response minus `fittedvalues`.
    nobs : int
        The number of rows that were used.
    df_resid : float
        The residual degrees of freedom, `nobs - p_lambda`.
    q : float or None
        The quantile τ that was fitted, or None for a mean.
    p_lambda : float
        The effective degrees of freedom of the centre, which is the trace of its smoother matrix.
    fidelity : float
        The total weighted loss: the check loss for a quantile, the sum of squared residuals for the
        Gaussian family, and the deviance for the others.
    penalty : float
        The sum of the squared penalties, before they are multiplied by their weights.
    objective : float
        The value that the centre minimised, in the solver's standardized units.
    llf : float
        The log-likelihood. For a quantile it is defined as in `Results`.
    aic : float
        Akaike's criterion, −2 `llf` + 2 `p_lambda`.
    bic : float
        The Bayesian information criterion, −2 `llf` + log(`nobs`) `p_lambda`.
    sic : float
        Schwarz's criterion as in `Results`, or `bic / (2 * nobs)` for a family with a link.
    cov_type : str
        Always `"bayesian"`. Standard errors come from the posterior covariance, with the penalties
        read as a prior.
    solver : str
        Always `"newton"`.
    iterations : int
        The number of times that the weights of the penalties were updated, for centre and spread.
    gap : float
        The improvement that one more Newton step would promise, divided by the number of
        observations.
    converged : bool
        Whether the weights of the penalties settled and each fit reached its minimum.
    path : None
        Always None, because `gam` makes no search over a list of λ values.
    seams : None
        Always None, because `gam` does not fit in tiles.

    Examples
    --------
    The lower leave-one-out loss shows that a surface predicts these data better than a plane:

    >>> import triogram as tg
    >>> data = tg.datasets.make_ridge(100)
    >>> plane = tg.gam("z ~ x + y", data).fit()
    >>> res = tg.gam("z ~ tri(x, y)", data).fit()
    >>> round(plane.loo_loss, 1), round(res.loo_loss, 1)
    (1.1, 0.5)
    >>> axes = res.plot("residuals")
    """

    _fit: GamFit

    fittedvalues: Lazy[pd.Series[float]] = Lazy(lambda self: self._with_outliers[0])
    resid: Lazy[pd.Series[float]] = Lazy(lambda self: self._with_outliers[1])

    @cached_property
    def _with_outliers(self) -> tuple[pd.Series[float], pd.Series[float]]:
        """The fitted values and the residuals, at the rows that were set aside too."""
        fit, outliers = self._fit, self._fit.screening.outliers
        if outliers is None:
            return self._labelled(fit.fitted), self._labelled(fit.resid)
        table, heights = outliers.table(fit.frame), np.full(len(outliers.responses), np.nan)
        predicted, is_known = where_answerable(
            lambda rows: self.predict(rows, "nearest"), table, Counter()
        )
        heights[is_known] = predicted
        errors = outliers.responses - heights
        return outliers.joined(fit.fitted, heights), outliers.joined(fit.resid, errors)

    @property
    def family(self) -> str:
        """The family that was fitted, such as "quantile" or "negative_binomial"."""
        return self._fit.family.name

    @property
    def is_warped(self) -> bool:
        """Whether the default family was fitted on a transformed scale.

        Every number that you see is in the units of the response all the same.
        """
        return self._fit.model.family.is_warped

    @property
    def _fits(self) -> list[GamFit]:
        return [self._fit]

    @property
    def penalties(self) -> pd.DataFrame:
        """A table of the penalties, with the weight that was estimated for each.

        Bending penalizes changes in the slope of a surface, and tension penalizes the slope itself.
        A pull draws the surface toward the intercept. The column `weight` is the penalty's λ, and
        `edf` is the effective degrees of freedom that it leaves to the fit. For tension,
        `direction` is the direction along which the fitted surface varies least, in degrees
        anticlockwise from the x axis. `ratio` says how many times further it keeps its height along
        that direction than across it.

        A quantile has further rows for the smooths of its spread, marked "(spread)". If many sites
        are visited more than once, the row "revisited sites" is for their own effects.
        """
        return self._fit.diagnostics.table.copy()

    @property
    def loo_resid(self) -> pd.Series[float]:
        """The leave-one-out residuals: each response minus its prediction without that row.

        They need no refit. They are exact for the Gaussian family at the estimated weights of the
        penalties, and a one-step approximation for the others. If many sites are visited more than
        once, the default and Gaussian families leave out the row's whole site.
        """
        return pd.Series(self._fit.estimand.left_out_residuals, self._fit.frame.index, copy=True)

    @property
    def loo_loss(self) -> float:
        """The weighted mean loss of the leave-one-out predictions.

        Of two formulas for the same response and rows, the one with the lower value predicts
        better. The loss is the check loss for a quantile, the squared error for the Gaussian
        family, and the deviance for the binomial and Poisson. For the other families, and for a
        censored response, it is minus the log-likelihood.
        """
        return self._fit.left_out_loss

    @with_our_spelling
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a report of the fit, with its coefficients and penalties.

        "Leave-one-out error" is the mean absolute error of the median, or of the mean, at rows that
        are left out in turn. "Variance explained" compares the squared error of their means with
        the variance of the response. A family with a link has "Deviance explained" instead, which
        compares their deviance with that of a constant and any offset.

        The table of smooth terms has each one's whole degrees of freedom, with its straight part,
        and its `importance`.

        Notes under the tables give the size of each smooth, and any reason to doubt the fit. For
        the binomial and Poisson families, "Dispersion" is how many times as much the data vary as
        the family allows, so it should be near 1.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level, so 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            A report that prints as text and shows as HTML in Jupyter.
        """
        return GamReport(self._fit).summary(alpha)

    @with_our_spelling
    def get_prediction(
        self, new: Any = None, extrapolate: str = "nan", *, scale: str = "response"
    ) -> Prediction:
        """Return predictions together with their standard errors.

        The errors come from the posterior covariance, so they allow for the bias that smoothing
        causes. They are those of the fitted quantile or mean, not of a new observation. For a
        family with a link, each interval is found on the scale of the link and then
        transformed, so it stays within the range of the mean. A warped quantile's is found
        likewise.

        Parameters
        ----------
        new : DataFrame or dict of arrays, optional
            The rows at which to predict. By default, the rows that were fitted.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do at points outside the domain of a smooth, as in `Results.predict`.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`, as in `Results.predict`.

        Returns
        -------
        Prediction
            Its `summary_frame` method gives a table with confidence intervals.

        Examples
        --------
        >>> import triogram as tg
        >>> sales = tg.datasets.load_lucas().iloc[::100]
        >>> sales = sales.assign(is_old=sales["year_built"] < 1950)
        >>> res = tg.gam("is_old ~ log(parcel_size)", sales, family="binomial").fit()
        >>> res.get_prediction({"parcel_size": [4000, 20_000]}).summary_frame().round(2)
            fit    se  lower  upper
        0  0.72  0.04   0.63   0.79
        1  0.14  0.04   0.08   0.23
        """
        return super().get_prediction(new, extrapolate, scale=scale)

    def _gallery(self) -> Gallery:
        more = {"residuals": residual_plots([self._fit])}
        more |= covariate_plots(self._fit, {self._fit.label: self._fit})
        return Gallery(self._fit.smooths, self._fit.views, more)


class GAMQuantileResults(Questions, QuantileResults):
    """Several quantiles that `gam` has fitted.

    You do not construct this class. It is returned by `GAM.fit` for a list of quantiles. It is a
    read-only mapping from each quantile to its `GAMResults`. It has all the methods and attributes
    of `QuantileResults`, and adds `distribution`, `is_warped`, `loo_resid`, `loo_loss`, `penalties`
    and `plot("residuals")`. The quantiles are those of one distribution, so they cannot cross
    unless `calibrate` has shifted them.

    Attributes
    ----------
    model : GAM
        The model that was fitted.
    q : list of float
        The quantiles, in increasing order.
    nobs : int
        The number of rows that were used.
    noncrossing : bool
        Whether the quantiles are sorted where they cross.

    Examples
    --------
    >>> import triogram as tg
    >>> res = tg.gam("z ~ tri(x, y)", tg.datasets.make_ridge(100)).fit(q=[0.1, 0.9])
    >>> res.predict({"x": [0.5], "y": [0.5]}).round()
    q  0.1  0.9
    0  4.0  8.0
    >>> res.loo_loss.round(1).to_dict()
    {0.1: 0.2, 0.9: 0.2}
    """

    @property
    def is_warped(self) -> bool:
        """Whether the model was fitted on a transformed scale, as in `GAMResults.is_warped`."""
        return self._fits[0].model.family.is_warped

    @property
    def loo_resid(self) -> pd.DataFrame:
        """The leave-one-out residuals, as a DataFrame with a column for each quantile.

        Each is the response minus its prediction from the fit without that row.
        """
        return self._table(
            [fit.estimand.left_out_residuals for fit in self._fits], self._frame.index
        )

    @property
    def loo_loss(self) -> pd.Series[float]:
        """The weighted mean check loss of `loo_resid`, as a Series indexed by quantile.

        Of two formulas for the same response and rows, the one with the lower loss predicts better.
        """
        return pd.Series([fit.left_out_loss for fit in self._fits], pd.Index(self.q, name="q"))

    @property
    def penalties(self) -> pd.DataFrame:
        """The table `GAMResults.penalties` of every quantile, with `q` first in the index."""
        tables = [fit.diagnostics.table for fit in self._fits]
        return pd.concat(tables, keys=self.q, names=["q", None])

    @with_our_spelling
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a report of the fits, side by side.

        Its tables give the coefficients, their standard errors and the measures of fit, each with a
        column for each quantile.

        Parameters
        ----------
        alpha : float, default 0.05
            As in `QuantileResults.summary`. This report has no intervals, so it has no effect.

        Returns
        -------
        Summary
            A report that prints as text and shows as HTML in Jupyter.
        """
        return QuantilesReport(self._fits, GamReport).summary()

    @property
    def _fits(self) -> list[GamFit]:
        return cast(list[GamFit], self._fit)

    def _gallery(self) -> Gallery:
        plain = super()._gallery()
        more = {name: kind for name, kind in plain.more.items() if name != "path"}
        more |= covariate_plots(self._fits[0], {fit.label: fit for fit in self._fits})
        return replace(plain, more=more | {"residuals": residual_plots(self._fits)})
