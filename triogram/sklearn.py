"""Scikit-learn estimators for `quantreg` and `gam`.

They work in pipelines, cross-validation and grid searches. Importing this module needs the extra
`sklearn`.
"""

from __future__ import annotations

import pickle
import re
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, Self

import numpy as np
import pandas as pd

from triogram._errors import AliasWarning, InputError, SelectionWarning
from triogram._formula import ModelFrame, caller_scope
from triogram._formula.scan import sides_of
from triogram._models.additive import QUANTILE
from triogram._models.gam import Gam
from triogram._models.quantile import QuantileRegression
from triogram._support.arrays import Floats
from triogram._support.checks import probability
from triogram._support.extras import require
from triogram._support.filters import filtered_warnings
from triogram._terms.points import require_spread

_base = require("sklearn.base", "sklearn", "triogram.sklearn")
_validation = require("sklearn.utils.validation", "sklearn", "triogram.sklearn")

__all__ = ["GAMRegressor", "TriogramRegressor"]

_GO_BETWEENS = ("sklearn", "joblib", "threading", "multiprocessing", "concurrent", "runpy")
"""The packages that call an estimator on the user's behalf, in a pipeline or in a worker."""


class _FormulaRegressor(_base.RegressorMixin, _base.BaseEstimator):  # type: ignore[misc,name-defined]
    """What the estimators share: from arrays to a formula and a table, and back."""

    formula: str | None
    q: float
    extrapolate: str
    _variables: Mapping[str, Any] = {}  # the user's variables that the formula names

    def __sklearn_clone__(self) -> Self:
        """Hand the formula's variables on, since a clone may be fitted in another process."""
        clone = super().__sklearn_clone__()
        vars(clone)["_variables"] = {**self._variables, **_variables_in(self.formula)}
        return clone

    def __getstate__(self) -> dict[str, Any]:
        columns = list(getattr(self, "feature_names_in_", ()))  # these win over the variables
        kept = {
            name: value
            for name, value in self._variables.items()
            if name not in columns and _can_pickle(value)
        }
        return super().__getstate__() | {"_variables": kept}

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the quantile of `y` given the columns of `X`.

        Parameters
        ----------
        X : DataFrame or array_like of shape (n_samples, n_features)
            The predictors, with no missing values in the columns that are used. A DataFrame may
            hold text and categorical columns if `formula` is given.
        y : array_like of shape (n_samples,)
            The response. If it is a masked array, the masked rows are left out.
        sample_weight : array_like of shape (n_samples,), optional
            A weight of at least zero for each row. Rows whose weight is zero or masked are left
            out.

        Returns
        -------
        self
            The estimator, with `results_` and `lam_` set.
        """
        masks = [np.ravel(given.mask) for given in (y, sample_weight) if np.ma.is_masked(given)]
        y, sample_weight = _filled(y, 0), _filled(sample_weight, 0)
        y = _validation.validate_data(self, y=y, y_numeric=True)
        table = self._table(X, reset=True)
        _validation.check_consistent_length(table, y)
        weights = None if sample_weight is None else np.asarray(sample_weight)
        if masks:
            _validation.check_consistent_length(table, weights, *masks)
            weights = np.where(np.any(masks, axis=0), 0, 1 if weights is None else weights)
        response = "y"
        while response in table:
            response += "_"
        if self.formula is None:
            is_valid = weights is not None and weights.shape == y.shape and weights.any()
            terms = self._default_terms(table.loc[np.asarray(weights) != 0] if is_valid else table)
        else:
            terms = _terms(self.formula)
        data = table.assign(**{response: np.asarray(y, dtype=float)})
        # These warnings are about the terms, so they are of no use to a user who gave no formula.
        quietly = filtered_warnings("ignore", AliasWarning, SelectionWarning)
        with quietly if self.formula is None else nullcontext():
            scope = {**self._variables, **caller_scope(_GO_BETWEENS)}
            frame = ModelFrame(f"{response} ~ {terms}", data, scope, weights, missing="raise")
            self.results_ = self._fit_frame(frame)
        self.lam_ = self.results_.lam
        return self

    def predict(self, X: Any) -> Floats:
        """Predict the fitted quantile at each row of `X`.

        Parameters
        ----------
        X : DataFrame or array_like of shape (n_samples, n_features)
            The predictors, with the same columns as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions. Rows outside the domain of a smooth are treated as `extrapolate` says.
        """
        _validation.check_is_fitted(self)
        return self.results_.predict(self._table(X, reset=False), self.extrapolate).to_numpy(
            copy=True
        )

    def _fit_frame(self, frame: ModelFrame) -> Any:
        raise NotImplementedError

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        """Name the columns. A frame may hold factors, if a formula says what to do with them."""
        keep = self.formula is not None and hasattr(X, "columns")
        X = _validation.validate_data(self, _filled(X, np.nan), reset=reset, skip_check_array=keep)
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(self.n_features_in_)])
        table = pd.DataFrame(X) if isinstance(X, pd.DataFrame | np.ndarray) else X.to_pandas()
        return table.set_axis(list(names), axis=1)

    def _default_terms(self, table: pd.DataFrame) -> str:
        """Make the first two columns a surface; if they span none, the first a curve."""
        names = [f"`{name}`" for name in table.columns[:2]]
        sites = table.iloc[:, :2].to_numpy(dtype=float)
        try:
            require_spread(sites if len(names) == 2 else np.tile(sites, 2))
        except InputError:
            return f"tv({names[0]}) + ." if np.ptp(sites[:, 0]) else "."
        return f"tri({names[0]}, {names[1]}) + ."


class TriogramRegressor(_FormulaRegressor):
    """Penalized quantile regression, as a scikit-learn estimator.

    It fits the model of `triogram.quantreg` at one quantile, and can be used in pipelines and model
    selection. Its `score` is R², as for any regressor. To judge a quantile, score it with
    `sklearn.metrics.mean_pinball_loss` instead.

    Parameters
    ----------
    formula : str, optional
        The terms, such as `"tri(x, y) + zone"`. The response is always the `y` of `fit`, so a name
        before a `~` is ignored. The columns of a DataFrame go by their names, and those of an array
        are `x0`, `x1` and so on. Any other name is looked up in the code that fits the estimator,
        and then in the code that made it.

        By default the first two columns make a surface and the rest are linear. If there is only
        one column, or the first two lie on a line, the first makes a curve.
    q : float, default 0.5
        The quantile, strictly between 0 and 1.
    lam : float, list, str or Discrepancy, optional
        The weight λ of the roughness penalty, a list with one for each smooth, or a rule that
        chooses it, as in `triogram.QuantReg.fit`. By default it is chosen from the data.
    extrapolate : {"nearest", "linear", "nan", "raise"}, default "nearest"
        What to predict outside the domain of a smooth: the value at the nearest point of the
        domain, that value continued along the local slope, NaN, or an error.

    Attributes
    ----------
    results_ : Results
        The fit, with its summary and plots.
    lam_ : float or Series
        The λ that was used. With several smooths it is a Series.
    n_features_in_ : int
        The number of columns of `X` in the fit.
    feature_names_in_ : ndarray of str
        The names of those columns, if they had names.

    See Also
    --------
    GAMRegressor : Smoother surfaces, with no λ to choose.
    triogram.quantreg : The same model, with a formula and a table.

    Examples
    --------
    >>> import triogram as tg
    >>> from triogram.sklearn import TriogramRegressor
    >>> data = tg.datasets.make_ridge(200)
    >>> fitted = TriogramRegressor(lam=0.3).fit(data[["x", "y"]], data["z"])
    >>> round(fitted.score(data[["x", "y"]], data["truth"]), 2)
    0.97
    """

    def __init__(
        self,
        formula: str | None = None,
        q: float = 0.5,
        lam: Any = None,
        extrapolate: str = "nearest",
    ) -> None:
        self.formula, self.q, self.lam, self.extrapolate = formula, q, lam, extrapolate
        self._variables = _variables_in(formula)

    def _fit_frame(self, frame: ModelFrame) -> Any:
        lam = None if self.formula is None and not frame.smooths else self.lam
        return QuantileRegression.of(frame).model().fit(probability("q", self.q), lam)


class GAMRegressor(_FormulaRegressor):
    """A quantile or a mean fitted by `gam`, as a scikit-learn estimator.

    It fits the model of `triogram.gam`. The amount of smoothing is estimated in each fit, so there
    is no λ to search over.

    Parameters
    ----------
    formula : str, optional
        The terms, such as `"tri(x, y) + zone"`, as for `TriogramRegressor`. By default the first
        two columns make a surface and the rest are linear, as many of them as the rows can
        determine.
    q : float, default 0.5
        The quantile, strictly between 0 and 1. A family that fits a mean ignores it.
    extrapolate : {"nearest", "linear", "nan", "raise"}, default "nearest"
        What to predict outside the domain of a smooth, as for `TriogramRegressor`.
    family : str, default "quantile"
        Any family of `triogram.gam` for numbers, such as `"gaussian"` or `"tweedie"`.

    Attributes
    ----------
    results_ : GAMResults
        The fit, with its summary and plots.
    lam_ : float or Series
        The estimated weights of the penalties, which are the `lam` of `results_`.
    n_features_in_ : int
        The number of columns of `X` in the fit.
    feature_names_in_ : ndarray of str
        The names of those columns, if they had names.

    See Also
    --------
    TriogramRegressor : The exact penalized fit, which keeps sharp ridges.
    triogram.gam : The same model, with a formula and a table.

    Examples
    --------
    >>> import triogram as tg
    >>> from triogram.sklearn import GAMRegressor
    >>> data = tg.datasets.make_ridge(200)
    >>> fitted = GAMRegressor().fit(data[["x", "y"]], data["z"])
    >>> round(fitted.score(data[["x", "y"]], data["truth"]), 2)
    0.99
    """

    def __init__(
        self,
        formula: str | None = None,
        q: float = 0.5,
        extrapolate: str = "nearest",
        family: str = QUANTILE,
    ) -> None:
        self.formula, self.q, self.extrapolate, self.family = formula, q, extrapolate, family
        self._variables = _variables_in(formula)

    def _default_terms(self, table: pd.DataFrame) -> str:
        """Leave out the last columns, if the rows are too few to estimate them and the noise."""
        spare = 3  # rows: one for the intercept, one for the noise, and one to leave out
        surplus = table.columns[max(len(table.drop_duplicates()) - spare, 2) :]
        return super()._default_terms(table) + "".join(f" - `{name}`" for name in surplus)

    def _fit_frame(self, frame: ModelFrame) -> Any:
        if len(frame.index) == 1:  # scikit-learn expects these words
            raise InputError("gam cannot estimate the noise from one sample. Give it more rows.")
        if self.family == "multinomial":
            raise InputError("A regressor cannot predict classes. Use triogram.gam itself.")
        q = probability("q", self.q) if self.family == QUANTILE else None
        return Gam.of(frame, self.family).model().fit(q)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family not in (QUANTILE, "gaussian")
        return tags


def _variables_in(formula: object) -> dict[str, Any]:
    """Return the user's variables that a formula mentions."""
    if not isinstance(formula, str):
        return {}
    scope = caller_scope(_GO_BETWEENS)
    return {name: scope[name] for name in re.findall(r"\w+", formula) if name in scope}


def _can_pickle(value: object) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
    return True


def _filled(values: Any, fill: float) -> Any:
    """Replace what lies under a mask, which scikit-learn's checks would take for data."""
    return values.astype(float).filled(fill) if np.ma.is_masked(values) else values


def _terms(formula: str) -> str:
    *before, terms = sides_of(formula)
    response = "~".join(before)
    if "(" in response:
        raise InputError(
            f"The estimator's response is y, so {response.strip()} cannot be applied. "
            "Transform y yourself, or use TransformedTargetRegressor."
        )
    return terms.strip()
