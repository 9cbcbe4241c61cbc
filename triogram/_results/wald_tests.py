"""The methods with which a result tests linear hypotheses, as one of statsmodels does."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._inference.constraints import Constraints, read_constraints
from triogram._results.coefficients import Coefficients, warn_of
from triogram._results.contrasts import (
    ContrastResults,
    Contrasts,
    WaldTestResults,
    flat_names,
    term_names,
)
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._terms import Lasso, Restrictions


class WaldTests(Coefficients):
    """Tests of combinations of the linear coefficients, by the fit's own covariance."""

    nobs: int
    p_lambda: float

    @abstractmethod
    def _mapped_terms(self) -> tuple[ModelFrame, Any]: ...

    def _require_testable(self, constraints: Constraints, is_joint: bool) -> None:
        """Raise if the fit lacks a covariance that these constraints need."""

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each of some linear hypotheses Rβ = r by itself.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Equations in the names of `params`, such as `"x1 = x2, x3 = 2"`; or a matrix R with a
            column for each coefficient, for which r is zero; or a pair `(R, r)`. If `params` has
            two levels, a name joins them, as in `presence:depth`.
        cov_p : array_like, optional
            A covariance of the coefficients, to use in place of `cov_params()`.
        use_t : bool, optional
            Whether to use Student's t, and not the normal distribution. By default, the one that
            `pvalues` uses.

        Returns
        -------
        ContrastResults
            Each combination's estimate, standard error, t statistic and p-value.

        Examples
        --------
        >>> import triogram as tg
        >>> res = tg.rq("z ~ x + y", data=tg.datasets.make_ridge(200))
        >>> list(res.t_test("x = y").summary_frame())
        ['coef', 'std err', 't', 'P>|t|', 'Conf. Int. Low', 'Conf. Int. Upp.']
        """
        contrasts = self._contrasts(cov_p)
        constraints = read_constraints(r_matrix, contrasts.names)
        if cov_p is None:
            self._require_testable(constraints, is_joint=False)
        df = self._df("use_t", use_t)
        return contrasts.each(constraints, np.inf if df is None else df)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test that some linear hypotheses Rβ = r all hold.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, as in `t_test`. One that follows from the others is not counted.
        cov_p : array_like, optional
            A covariance of the coefficients, to use in place of `cov_params()`.
        invcov : array_like, optional
            The inverse of the covariance of Rβ, to use in place of the one that would be found.
        use_f : bool, optional
            Whether to use the F distribution, and not χ². By default F is used if `pvalues` uses
            Student's t.
        df_constraints : int, optional
            The number of constraints, to use in place of the number of independent ones.
        scalar : bool, default True
            Whether the statistic is a number, and not an array of one row and column.

        Returns
        -------
        ContrastResults
            The statistic, its degrees of freedom and its p-value.

        Examples
        --------
        >>> import triogram as tg
        >>> res = tg.rq("z ~ x + y", data=tg.datasets.make_ridge(200))
        >>> res.wald_test("x = y = 0", use_f=False).distribution
        'chi2'
        """
        contrasts = self._contrasts(cov_p)
        constraints = read_constraints(r_matrix, contrasts.names)
        if invcov is not None:
            invcov = _square("invcov", invcov, len(constraints.rows))
        elif cov_p is None:
            self._require_testable(constraints, is_joint=True)
        if df_constraints is not None:
            df_constraints = checks.count("df_constraints", df_constraints, 1)
        test = contrasts.jointly(constraints, self._df("use_f", use_f), invcov, df_constraints)
        return test if scalar else replace(test, statistic=np.array([[test.statistic]]))

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
        """Test that some linear hypotheses all hold, by the F distribution.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, as in `t_test`.
        cov_p : array_like, optional
            As in `wald_test`.
        invcov : array_like, optional
            As in `wald_test`.

        Returns
        -------
        ContrastResults
            The result of `wald_test` with `use_f=True`.
        """
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test that each linear term has no effect, with all of a factor's levels together.

        Each test keeps all the other terms in the model. So beside an interaction, a main effect is
        tested at the other variable's zero or first level. Smooths have `test_smooths`.

        Parameters
        ----------
        skip_single : bool, default False
            Whether to leave out the terms that have one coefficient.
        extra_constraints : list of (str, hypothesis), optional
            Further rows, each with a name and a hypothesis as in `wald_test`.
        combine_terms : list of str, optional
            Further rows, each of which tests together all the terms whose names contain that text.
        scalar : bool, default True
            It is accepted as in statsmodels. The table always holds numbers.

        Returns
        -------
        WaldTestResults
            Its `table` has a row for each term. Aliased coefficients are not counted. A term
            whose covariance is unknown or singular gets NaN, with a warning.

        Examples
        --------
        >>> import triogram as tg
        >>> sales = tg.datasets.load_lucas().iloc[::50]
        >>> res = tg.rq("log(price) ~ log(living_area) + C(year_sold)", data=sales)
        >>> int(res.wald_test_terms().table.loc["C(year_sold)", "df_constraint"])
        5
        """
        contrasts, frame = self._contrasts(None), self._mapped_terms()[0]
        labels = {term: frame.labels[at] for term, at in frame.linear_terms.items()}
        terms = term_names(self._linear.params.index, {"Intercept": ["Intercept"]} | labels)
        chosen = [(term, own) for term, own in terms.items() if len(own) > 1 or not skip_single]
        for text in [combine_terms] if isinstance(combine_terms, str) else combine_terms or []:
            if not (own := [name for term in terms if text in term for name in terms[term]]):
                raise InputError(f"No term has {text!r} in its name. They are: {', '.join(terms)}.")
            chosen.append((text, own))
        tests = [(term, contrasts.of_coefficients(own)) for term, own in chosen]
        for name, given in extra_constraints or []:
            tests.append((name, read_constraints(given, contrasts.names)))
        for _, constraints in tests:
            self._require_testable(constraints, is_joint=True)
        return contrasts.by_term(tests, self._df("use_f", None))

    def _contrasts(self, cov_p: Any) -> Contrasts:
        linear = self._linear
        if cov_p is None:
            warn_of(linear.caveat)
        if shrinks_or_constrains(self._mapped_terms()[1]):
            warn_of(
                "A Wald test is not valid for coefficients that are constrained, or shrunk by the "
                "lasso. To test them, fit the model again without the constraints or the lasso."
            )
        size = len(linear.params)
        covariance = linear.covariance if cov_p is None else _square("cov_p", cov_p, size)
        return Contrasts(linear.params.to_numpy(), flat_names(linear.params.index), covariance)

    def _df(self, name: str, is_finite: bool | None) -> float | None:
        """Return the degrees of freedom of t or F, or None for the normal distribution or χ²."""
        own = self._linear.df
        if not (np.isfinite(own) if is_finite is None else checks.flag(name, is_finite)):
            return None
        return own if np.isfinite(own) else self.nobs - self.p_lambda


def shrinks_or_constrains(spaces: Iterable[object]) -> bool:
    """Tell whether some terms include the lasso, or constraints on the linear coefficients."""
    return any(isinstance(space, Lasso | Restrictions) for space in spaces)


def _square(name: str, given: Any, size: int) -> Floats:
    matrix = np.atleast_2d(np.asarray(given, dtype=float))
    if matrix.shape != (size, size):
        raise InputError(f"{name} must have the shape {(size, size)}, not {matrix.shape}.")
    return matrix
