"""Wald tests of linear hypotheses, with the results that statsmodels gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import qr
from scipy.special import stdtr

from triogram._errors import InferenceWarning, InputError, warn
from triogram._inference.bands import pointwise
from triogram._inference.constraints import Constraints
from triogram._inference.wald import UntestableError, f_pvalue, f_statistic
from triogram._support.arrays import Floats
from triogram._support.checks import probability

_REDUNDANT = 1e-10
"""A constraint of length one follows from others if it adds less than this to them."""


@dataclass(frozen=True, eq=False, repr=False)
class ContrastResults:
    """The result of `t_test`, `wald_test` or `f_test`, with the names that statsmodels uses.

    You do not construct this class.

    Attributes
    ----------
    distribution : {"t", "norm", "F", "chi2"}
        The distribution from which the p-value comes.
    statistic : float or ndarray
        The F or χ² statistic of a joint test, or the t statistic of each constraint.
    pvalue : float or ndarray
        The p-value. That of a t test is two-sided, and is an array if there are several.
    df_denom : float
        The denominator's degrees of freedom. As in statsmodels, for χ² it equals `df_num`.
    df_num : int or None
        The number of independent constraints in a joint test.
    effect : ndarray or None
        In a t test, each combination of the coefficients.
    sd : ndarray or None
        In a t test, the standard error of each combination.

    Examples
    --------
    >>> import triogram as tg
    >>> res = tg.rq("z ~ x + y", data=tg.datasets.make_ridge(200))
    >>> res.f_test("x = 0, y = 0").df_num
    2
    """

    distribution: str
    statistic: Any
    pvalue: Any
    df_denom: float
    df_num: int | None = None
    effect: Floats | None = None
    sd: Floats | None = None

    @property
    def tvalue(self) -> Any:
        """The `statistic` of a t test."""
        return self.statistic

    @property
    def fvalue(self) -> Any:
        """The `statistic` of an F test."""
        return self.statistic

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return a confidence interval for each `effect` of a t test.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        ndarray
            A row for each constraint, with its lower and upper end.
        """
        if self.effect is None or self.sd is None:
            raise InputError("A joint test has no intervals and no table. For those, use t_test.")
        reach = pointwise(probability("alpha", alpha), self.df_denom) * self.sd
        return np.column_stack([self.effect - reach, self.effect + reach])

    def summary_frame(self, xname: list[str] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of a t test.

        Parameters
        ----------
        xname : list of str, optional
            A name for each constraint. By default they are `c0`, `c1` and so on.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each constraint, with its estimate, standard error, test and interval.
        """
        (low, high), letter = self.conf_int(alpha).T, "t" if self.distribution == "t" else "z"
        columns = {"coef": self.effect, "std err": self.sd, letter: self.statistic}
        columns |= {f"P>|{letter}|": self.pvalue, "Conf. Int. Low": low, "Conf. Int. Upp.": high}
        return pd.DataFrame(columns, xname or [f"c{k}" for k in range(len(low))])

    def summary(
        self, xname: list[str] | None = None, alpha: float = 0.05, title: str | None = None
    ) -> str:
        """Return the test as text.

        Parameters
        ----------
        xname : list of str, optional
            A name for each constraint of a t test.
        alpha : float, default 0.05
            One minus the confidence level of its intervals.
        title : str, optional
            A line to put above its table.

        Returns
        -------
        str
            The table of a t test, or one line for a joint test.
        """
        if self.effect is not None:
            table = self.summary_frame(xname, alpha).to_string(float_format="{:.4g}".format)
            return f"{title}\n{table}" if title else table
        of_denominator = f", df_denom={self.df_denom:g}" * (self.distribution == "F")
        return (
            f"<Wald test: {self.distribution}={np.squeeze(self.statistic):.6g}, "
            f"p={self.pvalue:.4g}, df_num={self.df_num}{of_denominator}>"
        )

    def __repr__(self) -> str:
        return self.summary()


@dataclass(frozen=True, eq=False, repr=False)
class WaldTestResults:
    """The result of `wald_test_terms`, with the names that statsmodels uses.

    You do not construct this class.

    Attributes
    ----------
    table : DataFrame
        A row for each term, with the columns `statistic`, `pvalue`, `df_constraint` and, for F
        tests, `df_denom`. For several quantiles, those are under a level of the columns named `q`.
    distribution : {"F", "chi2"}
        The distribution from which the p-values come.

    Examples
    --------
    >>> import triogram as tg
    >>> res = tg.rq("z ~ x + cut(y, 4)", data=tg.datasets.make_ridge(200))
    >>> res.wald_test_terms().table["df_constraint"].to_dict()
    {'Intercept': 1, 'x': 1, 'cut(y, 4)': 3}
    """

    table: pd.DataFrame
    distribution: str

    @property
    def statistic(self) -> Floats:
        """The statistic of each term."""
        return self._column("statistic")

    @property
    def pvalues(self) -> Floats:
        """The p-value of each term."""
        return self._column("pvalue")

    @property
    def df_constraints(self) -> Floats:
        """The number of coefficients that are tested in each term."""
        return self._column("df_constraint")

    def _column(self, name: str) -> Floats:
        table = self.table
        return np.asarray(table[name] if table.columns.nlevels == 1 else table.xs(name, 1, -1))

    def summary_frame(self) -> pd.DataFrame:
        """Return `table` with headings for print.

        Returns
        -------
        DataFrame
            The same numbers, under headings such as `F` and `P>F`.
        """
        headings = {"statistic": self.distribution, "pvalue": f"P>{self.distribution}"}
        return self.table.rename(
            columns=headings | {"df_constraint": "df constraint", "df_denom": "df denom"}
        )

    def __repr__(self) -> str:
        return self.summary_frame().to_string()


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Coefficients to test. Their covariance is NaN wherever it is not known."""

    params: Floats
    names: list[str]
    covariance: Floats

    def each(self, constraints: Constraints, df: float) -> ContrastResults:
        """Test each constraint by itself, by Student's t or, if `df` is infinite, the normal."""
        effect, covariance = self._combined(constraints.rows)
        errors = np.sqrt(covariance.diagonal().clip(0))
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = (effect - constraints.values) / errors
        pvalue = 2 * stdtr(df, -np.abs(statistic))
        distribution = "t" if np.isfinite(df) else "norm"
        return ContrastResults(
            distribution, statistic, pvalue.squeeze()[()], df, None, effect, errors
        )

    def jointly(
        self,
        constraints: Constraints,
        df: float | None,
        inverse: Floats | None = None,
        count: int | None = None,
    ) -> ContrastResults:
        """Test all the constraints, by F on `df` degrees of freedom, or with None by χ².

        The `inverse` of their covariance and their `count` replace those that would be found.
        """
        rows, values = self._independent(constraints) if inverse is None else constraints
        effect, covariance = self._combined(rows)
        misses, count = effect - values, count or len(rows)
        if inverse is not None:
            chi_square = float(misses @ inverse @ misses)
        else:
            chi_square = len(rows) * f_statistic(misses, covariance)
        pvalue = f_pvalue(chi_square / count, count, np.inf if df is None else df)
        if df is None:
            return ContrastResults("chi2", chi_square, pvalue, count, count)
        return ContrastResults("F", chi_square / count, pvalue, df, count)

    def by_term(self, terms: list[tuple[str, Constraints]], df: float | None) -> WaldTestResults:
        """Test each set of constraints jointly. One that is empty or untestable gets NaN."""
        rows, untestable = [], []
        for name, constraints in terms:
            count = len(constraints.rows)
            try:
                test = self.jointly(constraints, df) if count else None
            except UntestableError:
                test = None
                untestable.append(name)
            rows.append(
                (test.statistic, test.pvalue, test.df_num) if test else (np.nan, np.nan, count)
            )
        if untestable:
            warn(
                f"The test of {', '.join(untestable)} is NaN, because the covariance of its "
                "coefficients is unknown or singular. There are too few residuals, clusters or "
                "bootstrap replicates, or too many tied responses.",
                InferenceWarning,
            )
        table = pd.DataFrame(
            rows, [name for name, _ in terms], ["statistic", "pvalue", "df_constraint"]
        )
        if df is None:
            return WaldTestResults(table, "chi2")
        return WaldTestResults(table.assign(df_denom=float(df)), "F")

    def of_coefficients(self, names: list[str]) -> Constraints:
        """Return the constraints that these coefficients are zero, less any that are aliased."""
        rows = np.eye(len(self.names))[np.isin(self.names, names) & ~np.isnan(self.params)]
        return Constraints(rows, np.zeros(len(rows)))

    def _combined(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return the combinations and their covariance, which is NaN if it needs one that is."""
        if (is_aliased := np.isnan(self.params) & rows.any(axis=0)).any():
            raise InputError(
                f"{self.names[is_aliased.argmax()]} is aliased, so it has no estimate to test. "
                "Leave it out of the hypothesis."
            )
        is_used = 1.0 * (rows != 0)
        is_unknown = is_used @ np.isnan(self.covariance) @ is_used.T > 0
        covariance = rows @ np.nan_to_num(self.covariance) @ rows.T
        return rows @ np.nan_to_num(self.params), np.where(is_unknown, np.nan, covariance)

    def _independent(self, constraints: Constraints) -> Constraints:
        """Leave out any constraint that follows from the others."""
        rows, values = constraints
        scaled = rows / np.maximum(np.abs(rows).max(axis=0), np.finfo(float).tiny)
        lengths = np.linalg.norm(scaled, axis=1)
        scaled, heights = scaled / lengths[:, None], values / lengths
        triangle, order = qr(scaled.T, mode="r", pivoting=True)
        kept = np.sort(order[: np.sum(np.abs(triangle.diagonal()) > _REDUNDANT)])
        point = np.linalg.lstsq(scaled[kept], heights[kept])[0]
        if not np.allclose(scaled @ point, heights, atol=_REDUNDANT * np.abs(heights).max()):
            raise InputError("The constraints of the hypothesis contradict each other.")
        return Constraints(rows[kept], values[kept])


def term_names(index: pd.Index[Any], labels: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Return the coefficients of each term. With several predictors, each has its own terms."""
    prefixes = [""] if index.nlevels == 1 else [f"{one}:" for one in index.unique(0)]
    known = set(flat_names(index))
    terms = {
        prefix + term: [prefix + label for label in own if prefix + label in known]
        for prefix in prefixes
        for term, own in labels.items()
    }
    return {term: own for term, own in terms.items() if own}


def flat_names(index: pd.Index[Any]) -> list[str]:
    """Return the names by which a hypothesis knows the coefficients, such as `presence:depth`."""
    return [":".join(map(str, name)) if index.nlevels > 1 else str(name) for name in index]
