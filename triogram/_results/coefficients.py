"""The labelled statistics of linear coefficients, and of predictions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr

from triogram._errors import InferenceWarning, warn
from triogram._inference.bands import pointwise
from triogram._support.arrays import Floats
from triogram._support.checks import probability
from triogram._support.habits import with_our_spelling


@dataclass(frozen=True, eq=False)
class LinearTerms:
    """The linear coefficients, their covariance, and the degrees of freedom of their t tests."""

    params: pd.Series[float]
    covariance: Floats
    df: float
    caveat: str | None = None  # why their tests and intervals cannot be trusted

    @property
    def errors(self) -> pd.Series[float]:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.params.index)

    @property
    def pvalues(self) -> pd.Series[float]:
        """The two-sided p-values."""
        return pd.Series(2 * stdtr(self.df, -(self.params / self.errors).abs()), self.params.index)

    def limits(self, alpha: float) -> pd.DataFrame:
        """Return the ends of confidence intervals, in columns 0 and 1."""
        reach = pointwise(probability("alpha", alpha), self.df) * self.errors
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    def table(self, alpha: float) -> pd.DataFrame:
        """Return the table for a summary."""
        limits = self.limits(alpha)
        return pd.DataFrame(
            {
                "coef": self.params,
                "std err": self.errors,
                "t": self.params / self.errors,
                "P>|t|": self.pvalues,
                f"[{alpha / 2:g}": limits[0],
                f"{1 - alpha / 2:g}]": limits[1],
            }
        )


@dataclass(frozen=True, eq=False)
class RankIntervals:
    """The linear coefficients, with the intervals that invert a rank test."""

    params: pd.Series[float]
    bounds: Callable[[float], Floats]  # from α to each end's inner, interpolated and outer value
    interp: bool
    caveat: str | None = None

    def limits(self, alpha: float) -> pd.DataFrame:
        """Return the ends of confidence intervals, in columns 0 and 1."""
        ends = self.bounds(probability("alpha", alpha))[:, :, 1 if self.interp else 2]
        return pd.DataFrame(ends, self.params.index, copy=True)

    def table(self, alpha: float) -> pd.DataFrame:
        """Return the table for a summary."""
        limits = self.limits(alpha)
        inner = self.bounds(alpha)[:, :, 0]
        steps = {} if self.interp else {"inner lower": inner[:, 0], "inner upper": inner[:, 1]}
        low, high = {f"[{alpha / 2:g}": limits[0]}, {f"{1 - alpha / 2:g}]": limits[1]}
        return pd.DataFrame({"coef": self.params, **low, **steps, **high})


class Coefficients(ABC):
    """The tests and intervals of a result's linear coefficients."""

    @property
    @abstractmethod
    def _linear(self) -> LinearTerms: ...

    @property
    def _intervals(self) -> LinearTerms | RankIntervals:
        return self._linear

    def cov_params(self) -> pd.DataFrame:
        """Return the estimated covariance matrix of the linear coefficients.

        Returns
        -------
        DataFrame
            A square table whose rows and columns are labelled as `params` is. The row and column of
            an aliased coefficient are NaN.
        """
        labels = self._linear.params.index
        return pd.DataFrame(self._linear.covariance, labels, labels, copy=True)

    @property
    def bse(self) -> pd.Series[float]:
        """The standard errors of the linear coefficients, as a Series labelled like `params`."""
        return self._linear.errors

    @property
    def tvalues(self) -> pd.Series[float]:
        """The t statistics: each linear coefficient divided by its standard error."""
        return self._linear.params / self._linear.errors

    @property
    def pvalues(self) -> pd.Series[float]:
        """The two-sided p-value for the hypothesis that each linear coefficient is zero.

        It comes from Student's t on `df_resid` degrees of freedom, or with clustered standard
        errors on one fewer than the number of clusters. Families with no dispersion to estimate,
        such as the binomial, use the normal distribution. An `InferenceWarning` is given if so many
        responses are tied, or so few lie beyond a quantile, that its p-values cannot be trusted.
        """
        warn_of(self._linear.caveat)
        return self._linear.pvalues

    @with_our_spelling
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the linear coefficients.

        They use the same distribution as `pvalues`, unless the fit has `cov_type="rank"`. They then
        invert a rank test, and an end that the data do not bound is infinite.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level, so 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each coefficient, with the lower end in column 0 and the upper end in column
            1, as in statsmodels.

        Warns
        -----
        InferenceWarning
            If so many responses are tied, or so few lie beyond a quantile, that its intervals
            cannot be trusted.

        Examples
        --------
        >>> import triogram as tg
        >>> sales = tg.datasets.load_lucas().iloc[::100]
        >>> res = tg.quantreg("log(price) ~ tri(x, y) + log(living_area)", sales).fit(lam=0.5)
        >>> res.conf_int(alpha=0.1).round(1)
                            0    1
        Intercept         3.7  6.0
        log(living_area)  0.7  1.0
        """
        warn_of(self._intervals.caveat)
        return self._intervals.limits(alpha)


def warn_of(caveat: str | None) -> None:
    """Give the caution that goes with a test or an interval, if there is one."""
    if caveat:
        warn(caveat, InferenceWarning)


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predictions with their standard errors.

    You do not construct this class. It is returned by `Results.get_prediction`. For several
    quantiles, its Series become DataFrames with a column for each.

    Attributes
    ----------
    predicted_mean : Series
        The fitted quantile or mean at each row, as `predict` gives it. The name is that of
        statsmodels.
    se : Series
        The standard error of each prediction.
    df : float
        The degrees of freedom of the t distribution that the intervals use. It is infinite if they
        use the normal distribution, as they do under `cov_type="rqss"`.

    Examples
    --------
    >>> import triogram as tg
    >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar()).fit(lam=0.1)
    >>> prediction = res.get_prediction({"x": [20], "y": [-20]})
    >>> round(prediction.predicted_mean.item(), 1), round(prediction.se.item(), 1)
    (19.5, 1.0)
    """

    predicted_mean: pd.Series[float]
    se: pd.Series[float]
    df: float = np.inf

    @with_our_spelling
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions with their standard errors and confidence intervals.

        Each interval is for the fitted quantile or mean, not for a new observation.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level, so 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each prediction, with the columns `fit`, `se`, `lower` and `upper`.
        """
        fit, se = self.predicted_mean.to_numpy(), self.se.to_numpy()
        reach = pointwise(probability("alpha", alpha), self.df) * se
        columns = {"fit": fit, "se": se, "lower": fit - reach, "upper": fit + reach}
        return pd.DataFrame(columns, self.se.index)
