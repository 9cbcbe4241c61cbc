"""The labelled statistics of linear coefficients, and of predictions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from triogram._inference.bands import pointwise
from triogram._support.checks import probability


class Coefficients(ABC):
    """Tests and intervals, from `params` and their covariance."""

    params: pd.Series[float]
    df_resid: float

    @property
    def _t_df(self) -> float:
        return self.df_resid

    @abstractmethod
    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the linear coefficients."""

    @property
    def bse(self) -> pd.Series[float]:
        """The standard errors of the linear coefficients."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self.params.index)

    @property
    def tvalues(self) -> pd.Series[float]:
        """Each coefficient over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series[float]:
        """Two-sided p-values, from Student's t on `df_resid` degrees of freedom."""
        return pd.Series(2 * stdtr(self._t_df, -self.tvalues.abs()), self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals: the lower ends in column 0, the upper in column 1."""
        reach = pointwise(probability("alpha", alpha), self._t_df) * self.bse
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    def _coefficient_table(self, alpha: float) -> pd.DataFrame:
        limits = self.conf_int(alpha)
        return pd.DataFrame(
            {
                "coef": self.params,
                "std err": self.bse,
                "t": self.tvalues,
                "P>|t|": self.pvalues,
                f"[{alpha / 2:g}": limits[0],
                f"{1 - alpha / 2:g}]": limits[1],
            }
        )


@dataclass(frozen=True, eq=False)
class Prediction:
    """Fitted values at new points, with their standard errors."""

    predicted_mean: pd.Series[float]
    se: pd.Series[float]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return `fit`, `se`, and the `lower` and `upper` ends of a confidence interval.

        The interval is for the fitted quantile or mean, not for a new observation.
        """
        fit, se = self.predicted_mean.to_numpy(), self.se.to_numpy()
        reach = ndtri(1 - probability("alpha", alpha) / 2) * se
        columns = {"fit": fit, "se": se, "lower": fit - reach, "upper": fit + reach}
        return pd.DataFrame(columns, self.se.index)
