"""The labelled statistics of linear coefficients, and of predictions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr

from triogram._errors import InferenceWarning, warn
from triogram._inference.bands import pointwise
from triogram._support.arrays import Floats
from triogram._support.checks import probability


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


class Coefficients(ABC):
    """The tests and intervals of a result's linear coefficients."""

    @property
    @abstractmethod
    def _linear(self) -> LinearTerms: ...

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the linear coefficients."""
        labels = self._linear.params.index
        return pd.DataFrame(self._linear.covariance, labels, labels, copy=True)

    @property
    def bse(self) -> pd.Series[float]:
        """The standard errors of the linear coefficients."""
        return self._linear.errors

    @property
    def tvalues(self) -> pd.Series[float]:
        """Each coefficient over its standard error."""
        return self._linear.params / self._linear.errors

    @property
    def pvalues(self) -> pd.Series[float]:
        """Two-sided p-values, from Student's t.

        Its degrees of freedom are `df_resid`, or one fewer than the number of clusters.
        """
        return self._with_warning().pvalues

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals: the lower ends in column 0, the upper in column 1."""
        return self._with_warning().limits(alpha)

    def _with_warning(self) -> LinearTerms:
        if self._linear.caveat:
            warn(self._linear.caveat, InferenceWarning)
        return self._linear


@dataclass(frozen=True, eq=False)
class Prediction:
    """Fitted values at new points, with their standard errors and the `df` of Student's t."""

    predicted_mean: pd.Series[float]
    se: pd.Series[float]
    df: float = np.inf

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return `fit`, `se`, and the `lower` and `upper` ends of a confidence interval.

        The interval is for the fitted quantile or mean, not for a new observation.
        """
        fit, se = self.predicted_mean.to_numpy(), self.se.to_numpy()
        reach = pointwise(probability("alpha", alpha), self.df) * se
        columns = {"fit": fit, "se": se, "lower": fit - reach, "upper": fit + reach}
        return pd.DataFrame(columns, self.se.index)
