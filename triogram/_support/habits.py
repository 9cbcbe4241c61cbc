"""Errors that give our spelling of an argument that R or statsmodels takes."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from triogram._errors import TriogramError, suggestion

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")

_INTERVALS = (
    "For standard errors and confidence intervals, use res.get_prediction(new).summary_frame()."
)
_CLUSTERS = (
    "Give the clusters when you fit: tg.rq(..., se='cluster', groups='g'), or "
    "fit(cov_type='cluster', groups='g'). With se='boot', groups= reweights whole clusters. In "
    "gam, add re(g) to the formula."
)
_BOOTSTRAP = "Ask for the bootstrap when you fit: tg.rq(..., se='boot', n_boot=500)."
_SPELLINGS = {
    "se": "Choose the standard errors when you fit: tg.rq(..., se='nid'), or fit(cov_type=...).",
    "se_fit": _INTERVALS,
    "interval": _INTERVALS,
    "level": "Give alpha=, which is one minus the level, to summary, conf_int or summary_frame.",
    "alpha": "Give alpha= to summary, conf_int or get_prediction(new).summary_frame.",
    "cluster": _CLUSTERS,
    "cov_kwds": _CLUSTERS,
    "R": _BOOTSTRAP,
    "bsmethod": _BOOTSTRAP,
    "covariance": "For the covariance matrix, use res.cov_params().",
    "hs": "The bandwidth is always that of Hall and Sheather.",
    "iid": "Give iid= and interp= when you fit: tg.rq(..., se='rank', iid=False).",
    "interp": "Give iid= and interp= when you fit: tg.rq(..., se='rank', interp=False).",
    "newdata": "Pass the new rows first, or as new=.",
    "exog": "Pass the new rows first, or as new=.",
    "type": f"The scale is the response's, unless scale='original' undoes a log. {_INTERVALS}",
    "na_action": "Rows with a missing value are dropped, unless the model has missing='raise'.",
    "contrasts": "Give contrasts in the formula, as in C(g, Sum) or relevel(g, 'b').",
    "lambda": "Python reserves that word, so write lam=.",
}


class UnknownArgumentError(TriogramError, TypeError):
    """A function has no argument of some name."""


def with_our_spelling(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Make a function explain a keyword that it does not take."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @wraps(function)
    def checked(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Value:
        if unknown := [name for name in options if name not in known]:
            # Any of them may have a spelling, and the first that has one is explained.
            name = min(unknown, key=lambda name: name.replace(".", "_") not in _SPELLINGS)
            ours = _SPELLINGS.get(name.replace(".", "_"))
            hint = f" {ours}" if ours else suggestion(name, known)
            raise UnknownArgumentError(
                f"{function.__name__}() got an unexpected keyword argument {name!r}.{hint}"
            )
        return function(*arguments, **options)

    return checked
