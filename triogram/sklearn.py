"""Scikit-learn estimators for `quantreg` and `gam`."""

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
from triogram._models.gam import QUANTILE, Additive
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
    _variables: Mapping[str, Any] = {}  # the user's, which the formula mentions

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
        """Fit the quantile. Rows with a masked response or weight are left out."""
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
        terms = (
            self._default_terms(table, weights) if self.formula is None else _terms(self.formula)
        )
        data = table.assign(**{response: np.asarray(y, dtype=float)})
        # A user who chose no terms cannot act on these.
        quietly = filtered_warnings("ignore", AliasWarning, SelectionWarning)
        with quietly if self.formula is None else nullcontext():
            scope = {**self._variables, **caller_scope(_GO_BETWEENS)}
            frame = ModelFrame(f"{response} ~ {terms}", data, scope, weights, missing="raise")
            self.results_ = self._fit_frame(frame, probability("q", self.q))
        self.lam_ = self.results_.lam
        return self

    def predict(self, X: Any) -> Floats:
        """Return the fitted quantile at each row."""
        _validation.check_is_fitted(self)
        return self.results_.predict(self._table(X, reset=False), self.extrapolate).to_numpy(
            copy=True
        )

    def _fit_frame(self, frame: ModelFrame, q: float) -> Any:
        raise NotImplementedError

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        """Name the columns. A frame may hold factors, if a formula says what to do with them."""
        keep = self.formula is not None and hasattr(X, "columns")
        X = _validation.validate_data(self, _filled(X, np.nan), reset=reset, skip_check_array=keep)
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(self.n_features_in_)])
        table = pd.DataFrame(X) if isinstance(X, pd.DataFrame | np.ndarray) else X.to_pandas()
        return table.set_axis(list(names), axis=1)

    @staticmethod
    def _default_terms(table: pd.DataFrame, weights: Any) -> str:
        """Make the first two columns a surface; if they span none, the first a curve."""
        names = [f"`{name}`" for name in table.columns[:2]]
        sites = table.iloc[:, :2].to_numpy(dtype=float)
        if np.shape(weights) == (len(sites),) and np.any(weights):
            sites = sites[weights != 0]
        try:
            require_spread(sites if len(names) == 2 else np.tile(sites, 2))
        except InputError:
            return f"tv({names[0]}) + ." if np.ptp(sites[:, 0]) else "."
        return f"tri({names[0]}, {names[1]}) + ."


class TriogramRegressor(_FormulaRegressor):
    """Penalized quantile regression, for pipelines and model selection.

    Parameters
    ----------
    formula
        The terms, such as `"tri(x, y) + zone"`; a name before a `~` is ignored. Columns go by
        a frame's names, or else `x0`, `x1`, …. By default the first two columns make a surface
        and the rest are linear; a single column makes a curve. Other names come from the code
        that fits the estimator, or else from the code that made it.
    q
        The quantile.
    lam
        A number, a list or a rule, as in `QuantReg.fit`.
    extrapolate
        How to predict outside the hull of the training sites: `"nearest"` or `"linear"`.

    Attributes
    ----------
    results_
        The fit, with its summary and plots.
    lam_
        The λ that was used.

    Examples
    --------
    >>> import triogram as tg
    >>> data = tg.datasets.make_ridge(300)
    >>> fitted = TriogramRegressor(lam=0.3).fit(data[["x", "y"]], data["z"])
    >>> fitted.score(data[["x", "y"]], data["truth"]) > 0.95
    True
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

    def _fit_frame(self, frame: ModelFrame, q: float) -> Any:
        lam = None if self.formula is None and not frame.smooths else self.lam
        return QuantileRegression.of(frame).model().fit(q, lam)


class GAMRegressor(_FormulaRegressor):
    """A quantile by `gam`, for pipelines and model selection. It has no λ to search over.

    Parameters
    ----------
    formula, q, extrapolate
        As for `TriogramRegressor`.

    Attributes
    ----------
    results_
        The fit, with its summary and plots.
    lam_
        The weights that were chosen for the centre's penalties.

    Examples
    --------
    >>> import triogram as tg
    >>> data = tg.datasets.make_ridge(300)
    >>> fitted = GAMRegressor().fit(data[["x", "y"]], data["z"])
    >>> fitted.score(data[["x", "y"]], data["truth"]) > 0.9
    True
    """

    def __init__(
        self, formula: str | None = None, q: float = 0.5, extrapolate: str = "nearest"
    ) -> None:
        self.formula, self.q, self.extrapolate = formula, q, extrapolate
        self._variables = _variables_in(formula)

    def _fit_frame(self, frame: ModelFrame, q: float) -> Any:
        if len(frame.index) == 1:  # scikit-learn expects these words
            raise InputError("gam cannot learn the noise from one sample.")
        return Additive.of(frame, QUANTILE).model().fit(q)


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
    response, _, terms = formula.rpartition("~")
    if "(" in response:
        raise InputError(
            f"The estimator's response is y, so {response.strip()} cannot be applied. "
            "Transform y yourself, or use TransformedTargetRegressor."
        )
    return terms.strip()
