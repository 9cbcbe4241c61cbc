"""The tables of a single fit, side by side for several quantiles."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from triogram._results.coefficients import Prediction
from triogram._results.contrasts import ContrastResults, WaldTestResults
from triogram._results.results import Results
from triogram._support.arrays import Ints
from triogram._support.habits import with_our_spelling


def _one_number(name: str) -> Any:
    def series(self: TablesByQuantile) -> pd.Series[float]:
        values = [getattr(one, name) for one in self.values()]
        return pd.Series(values, pd.Index(list(self), name="q"), float, name)

    return property(series, doc=f"The `{name}` of each fit, as a Series indexed by quantile.")


class TablesByQuantile(Mapping[float, Results]):
    """A column, or a first level of the columns, for each quantile."""

    df_resid, p_lambda = _one_number("df_resid"), _one_number("p_lambda")
    fidelity, objective = _one_number("fidelity"), _one_number("objective")
    llf, aic, bic, sic = map(_one_number, ("llf", "aic", "bic", "sic"))

    @property
    def cov_type(self) -> str:
        """The kind of covariance, which is the same at every quantile."""
        return next(iter(self.values())).cov_type

    @property
    @abstractmethod
    def fittedvalues(self) -> pd.DataFrame:
        """The fits at the rows that were used."""

    def _side_by_side(self, table: Callable[[Results], Any]) -> pd.DataFrame:
        return pd.concat({q: table(one) for q, one in self.items()}, axis=1, names=["q"])

    @property
    def tvalues(self) -> pd.DataFrame:
        """The t statistics of `params`, with a column for each quantile."""
        return self._side_by_side(lambda one: one.tvalues)

    @property
    def pvalues(self) -> pd.DataFrame:
        """The p-values of `params`, with a column for each quantile; see `Results.pvalues`."""
        return self._side_by_side(lambda one: one.pvalues)

    @property
    def resid(self) -> pd.DataFrame:
        """The response minus `fittedvalues`, with a column for each quantile."""
        sorting = self._side_by_side(lambda one: one.fittedvalues).to_numpy() - self.fittedvalues
        return sorting + self._side_by_side(lambda one: one.resid).to_numpy()

    @property
    def boot_params(self) -> pd.DataFrame | None:
        """The bootstrap's draws under each quantile, or None if there was no bootstrap.

        A row has the same random weights at every quantile, so differences between them are valid.
        """
        has_draws = next(iter(self.values())).boot_params is not None
        return self._side_by_side(lambda one: one.boot_params) if has_draws else None

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the linear coefficients at each quantile.

        Returns
        -------
        DataFrame
            The matrices side by side, so that `cov_params()[0.5]` is the median's.
        """
        return self._side_by_side(lambda one: one.cov_params())

    @with_our_spelling
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the linear coefficients at each quantile.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Under each quantile, the lower end in column 0 and the upper end in column 1.
        """
        return self._side_by_side(lambda one: one.conf_int(alpha))

    def conf_band(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Return a fitted curve and its band at each quantile. The curves are not sorted.

        Parameters
        ----------
        *arguments
            As in `Results.conf_band`.
        **options
            As in `Results.conf_band`.

        Returns
        -------
        DataFrame
            Under each quantile, the columns `fit`, `se`, `lower` and `upper`.
        """
        return self._side_by_side(lambda one: one.conf_band(*arguments, **options))

    def test_smooths(self, null: str = "flat") -> pd.DataFrame:
        """Test each smooth against its simplest form, at each quantile.

        Parameters
        ----------
        null : {"flat", "zero"}, default "flat"
            As in `Results.test_smooths`.

        Returns
        -------
        DataFrame
            Under each quantile, the columns `statistic`, `df` and `pvalue`.
        """
        return self._side_by_side(lambda one: one.test_smooths(null))

    def wald_test_terms(self, *arguments: Any, **options: Any) -> WaldTestResults:
        """Test each linear term at each quantile.

        Parameters
        ----------
        *arguments
            As in `Results.wald_test_terms`.
        **options
            As in `Results.wald_test_terms`.

        Returns
        -------
        WaldTestResults
            Its `table` has the columns of one fit under each quantile.
        """
        tests = {q: one.wald_test_terms(*arguments, **options) for q, one in self.items()}
        table = pd.concat({q: test.table for q, test in tests.items()}, axis=1, names=["q"])
        return WaldTestResults(table, tests[min(tests)].distribution)

    def t_test(self, r_matrix: Any, **options: Any) -> dict[float, ContrastResults]:
        """Test linear hypotheses one by one, at each quantile. To compare quantiles, use `anova`.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, as in `Results.t_test`.
        **options
            As in `Results.t_test`.

        Returns
        -------
        dict
            The test of each quantile.
        """
        return {q: one.t_test(r_matrix, **options) for q, one in self.items()}

    def wald_test(self, r_matrix: Any, **options: Any) -> dict[float, ContrastResults]:
        """Test linear hypotheses jointly, at each quantile.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, as in `Results.t_test`.
        **options
            As in `Results.wald_test`.

        Returns
        -------
        dict
            The test of each quantile.
        """
        return {q: one.wald_test(r_matrix, **options) for q, one in self.items()}

    def f_test(self, r_matrix: Any, **options: Any) -> dict[float, ContrastResults]:
        """Test linear hypotheses jointly by the F distribution, at each quantile.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, as in `Results.t_test`.
        **options
            As in `Results.f_test`.

        Returns
        -------
        dict
            The test of each quantile.
        """
        return {q: one.f_test(r_matrix, **options) for q, one in self.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class Predictions(Prediction):
    """The predictions of several quantiles. `order` has, for each row, the fit in each column."""

    each: Mapping[float, Prediction]
    order: Ints

    @classmethod
    def of(cls, each: Mapping[float, Prediction], is_sorted: bool) -> Prediction:
        """Join the predictions. Where they are sorted, each keeps its own standard error."""
        heights = np.column_stack([one.predicted_mean for one in each.values()])
        order = np.argsort(heights * is_sorted, axis=1, kind="stable")
        fits = _in_order([one.predicted_mean for one in each.values()], list(each), order)
        errors = _in_order([one.se for one in each.values()], list(each), order)
        return cls(fits, errors, min(one.df for one in each.values()), each=each, order=order)

    @with_our_spelling
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns `fit`, `se`, `lower` and `upper` under each quantile."""
        frames, qs = [one.summary_frame(alpha) for one in self.each.values()], list(self.each)
        tables = {
            name: _in_order([one[name] for one in frames], qs, self.order) for name in frames[0]
        }
        return pd.concat(tables, axis=1).swaplevel(axis=1)[qs]


def _in_order(columns: Sequence[pd.Series[float]], qs: list[float], order: Ints) -> Any:
    values = np.take_along_axis(np.column_stack(columns), order, axis=1)
    return pd.DataFrame(values, columns[0].index, pd.Index(qs, name="q"))
