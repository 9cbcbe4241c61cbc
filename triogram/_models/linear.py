"""The function `rq`, which has the arguments, defaults and results of R's."""

from __future__ import annotations

from typing import Any

import numpy as np

from triogram._design import Program
from triogram._errors import InputError, TooLargeError, warn_of_no_effect
from triogram._formula import ModelFrame, caller_scope
from triogram._inference.ranks import MOST_ROWS
from triogram._models.quantile import QuantileRegression
from triogram._models.rqss import read_lasso
from triogram._results import QuantileProcess, QuantileResults, Results
from triogram._results.regression import FittedRegression
from triogram._solvers.linear import MOST_COLUMNS
from triogram._solvers.parametric import quantile_process
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._support.blas import one_blas_thread
from triogram._support.habits import UnknownArgumentError
from triogram._terms import Component, Lasso, Restrictions

_METHODS = ("br", "fn", "fnb", "fnc", "pfn", "pfnb", "qfnb", "ppro", "sfn", "lasso")
_ERRORS = ("nid", "iid", "ker", "rank", "boot", "bootstrap", "robust", "cluster")
_OF_ERRORS = {"groups", "iid", "interp", "n_boot"}
_LEFT_OUT = {
    ("method", "conquer"): "the smoothed loss of conquer. Leave method out, for the exact fit",
    ("method", "scad"): "the SCAD penalty. The nearest is method='lasso'",
    ("se", "BLB"): "the bag of little bootstraps. Use se='boot', or 'nid' for many rows",
    ("se", "conquer"): "the bootstrap of conquer. Use se='boot'",
    ("se", "extreme"): "subsampling for extreme quantiles. The nearest is se='boot'",
}
_INFEASIBLE = 2
"""The status by which `linprog` says that nothing satisfies the constraints."""


class _FittedAsRq(FittedRegression):
    """A fit that reports its loss and its dimension as R's `rq` does.

    R leaves the weights out of the likelihood. It also counts a coefficient in the dimension even
    if a constraint holds it at its bound.
    """

    @property
    def dimension(self) -> float:
        problem = self.program.problem
        return self.estimate.dimension if problem.penalties else int(problem.X.shape[1])

    @property
    def fidelity(self) -> float:
        return float(self.estimate.loss.of(self.estimate.resid).sum())


class _Rq(QuantileRegression, kind="rq"):
    fitted = _FittedAsRq


def rq(
    formula: str,
    tau: Any = 0.5,
    data: Any = None,
    weights: Any = None,
    subset: Any = None,
    method: str = "br",
    R: Any = None,
    r: Any = None,
    se: str = "nid",
    *,
    lam: Any = None,
    missing: str = "drop",
    **options: Any,
) -> Results | QuantileResults | QuantileProcess:
    """Fit a linear quantile regression, as `rq` does in R's package quantreg.

    The arguments, the defaults and the numbers follow R. Unlike `quantreg`, this function fits at
    once and returns the result.

    Parameters
    ----------
    formula : str
        The formula as it is typed in R, such as `"foodexp ~ income"`. It can have no smooth; for
        those, use `rqss` or `quantreg`.
    tau : float or list of float, default 0.5
        The quantile, strictly between 0 and 1, or a list of different quantiles. As in R, a number
        below 0 or above 1 asks for the whole process, of up to 20,000 rows and 50 coefficients.
    data : DataFrame or dict, optional
        The table, as for `quantreg`. As in R it is the third argument, so pass it by name.
    weights : str or array_like, optional
        A weight for each row, or the name of a column of weights. They count in the fit but, as in
        R, not in the result's `fidelity` or `aic`.
    subset : str or array_like, optional
        The rows to use: a condition such as `"year > 1995"`, a boolean mask or index labels.
    method : str, default "br"
        R's `"br"`, `"fn"`, `"fnb"`, `"fnc"`, `"pfn"`, `"pfnb"`, `"qfnb"`, `"ppro"` and `"sfn"` are
        algorithms for the same problem. All are accepted, and the solver is chosen to suit the
        problem; `"fnc"` needs `R` and `r`. If the optimum is not unique, the fit may be another
        than R's. `"lasso"` shrinks the coefficients, and needs `lam`.
    R : array_like, optional
        The matrix of the constraints `R @ params >= r`. It has a row for each constraint and a
        column for each coefficient, with the intercept first.
    r : array_like, optional
        The lower bound of each constraint. Write an upper bound b ≤ c as −b ≥ −c.
    se : str, default "nid"
        How the standard errors are found. R takes this argument in `summary`.

        - `"nid"`: a sandwich, with the density of each error taken from fits at two neighbouring
          quantiles.
        - `"iid"`: one density for all the errors.
        - `"ker"`: a sandwich, with the densities taken from a kernel.
        - `"rank"`: intervals that invert a rank test, for up to 20,000 rows and 50 coefficients.
          They are R's default for up to 1,000 rows, where `conf_int(alpha=0.1)` gives R's bounds.
          The standard errors and p-values are those of `"nid"`.
        - `"boot"` or `"bootstrap"`: refits with random weights, where R resamples the rows.
        - `"robust"` or `"cluster"`: as in `QuantReg.fit`.

    lam : float or list of float, optional
        R's `lambda`, for `method="lasso"`, which adds `(λ/2)|β|` to the loss for each coefficient
        β. One number applies to all but the intercept. A list has a number for each coefficient,
        with the intercept first.
    missing : {"drop", "raise"}, default "drop"
        Whether a row with a missing value is left out, or is an error.
    **options
        Other arguments of `QuantReg.fit`, such as `iid`, `interp`, `n_boot`, `seed` and `groups`.

    Returns
    -------
    Results, QuantileResults or QuantileProcess
        The fit; or for a list of quantiles a collection of fits; or for `tau=-1` the whole process.
        As in R, predictions are not sorted where they cross, unless a list has `noncrossing=True`.

    Raises
    ------
    InputError
        If the formula has a smooth, if the constraints cannot all hold, or if a feature of R's is
        asked for that is not offered, such as the methods `"conquer"` and `"scad"`. The message
        names the nearest alternative.

    See Also
    --------
    rqss : R's quantile regression with smooth terms.
    anova : Tests of nested models, and of equal slopes at several quantiles.

    References
    ----------
    Portnoy, S. and Koenker, R. (1997). The Gaussian hare and the Laplacian tortoise: computability
    of squared-error versus absolute-error estimators. Statistical Science, 12, 279–300.

    Examples
    --------
    >>> import triogram as tg
    >>> data = tg.datasets.make_ridge(200)
    >>> tg.rq("z ~ x + y", tau=[0.25, 0.75], data=data).params.round(1)
    q          0.25  0.75
    Intercept   2.7   9.9
    x          -1.3  -4.5
    y          -0.6  -2.9

    Require the coefficient of x to be at least five.

    >>> rising = tg.rq("z ~ x + y", data=data, R=[[0, 1, 0]], r=[5])
    >>> round(float(rising.params["x"]), 4)
    5.0
    """
    if hasattr(tau, "columns") or isinstance(tau, dict):
        raise InputError("As in R, the second argument of rq is tau. Pass the table as data=.")
    if r is None and checks.is_number(R) and se in ("boot", "bootstrap"):
        raise UnknownArgumentError(
            f"R= is the matrix of constraints. For the number of bootstrap draws, write n_boot={R}."
        )
    if options.pop("ci", False):
        se = "rank"
    method = _offered("method", method, _METHODS)
    se = _offered("se", options.pop("cov_type", se), _ERRORS)
    lam = options.pop("lambda", lam)
    if (method == "lasso") != (lam is not None):
        raise InputError("method='lasso' and its lam= go together: give both, or neither.")

    frame = ModelFrame(formula, data, caller_scope(), weights, subset, missing)
    if frame.smooths:
        raise InputError(
            f"rq fits linear terms only. For {frame.smooths[0].name}, use rqss or quantreg."
        )
    more = [Component("lasso", Lasso(read_lasso(lam, frame.labels)))] if method == "lasso" else []
    if R is not None or r is not None or method == "fnc":
        more.append(Component("constraints", _restrictions(R, r, frame.labels)))
    specification = _Rq.of(frame, more)
    solver = specification.in_style(specification.style)[1].at_vertices()
    defaults: dict[str, Any] = {"solver": solver.name, "noncrossing": False}
    cov_type = "bootstrap" if se == "boot" else se
    if not (checks.is_number(tau) and (tau < 0 or tau > 1)):
        return specification.model().fit(tau=tau, cov_type=cov_type, **defaults | options)
    _require_a_process(specification.program)
    if "q" in options:
        raise InputError("tau=-1 asks for every quantile, so leave q= out, or list some as tau=.")
    if se != "nid":
        warn_of_no_effect("se", "the whole process has no standard errors")
        options = {name: options[name] for name in options.keys() - _OF_ERRORS}
    median = specification.model().fit(**defaults | options)
    assert isinstance(median, Results)
    return QuantileProcess(median, *_process(specification.program))


def _require_a_process(program: Program) -> None:
    problem, instead = program.problem, "List some quantiles, such as tau=np.arange(1, 100) / 100."
    if len(problem.y) > problem.n:
        raise InputError(f"The whole process is for fits with no constraint or lasso. {instead}")
    if problem.n > MOST_ROWS or problem.X.shape[1] > MOST_COLUMNS:
        raise TooLargeError(
            f"The whole process is for up to {MOST_ROWS:,} rows and {MOST_COLUMNS} coefficients, "
            f"and this model has {problem.n:,} and {problem.X.shape[1]:,}. {instead}"
        )


def _process(program: Program) -> tuple[Floats, Floats]:
    """Return the breakpoints, and a column of coefficients in the user's units for each."""
    problem, layout = program.problem, program.layout
    with one_blas_thread():
        X = problem.weights[:, None] * problem.X.toarray()
        taus, fits = quantile_process(X, problem.weights * problem.y)
    full = program.scale * (program.transform @ fits[[*range(len(fits)), -1]].T)
    params = layout.param_rows @ (full + program.base[:, None])
    return np.append(taus, 1), np.where(layout.is_aliased[:, None], np.nan, params)


def _offered(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if isinstance(value, str) and (name, value) in _LEFT_OUT:
        raise InputError(f"{name}={value!r}: rq does not offer {_LEFT_OUT[name, value]}.")
    return str(checks.one_of(name, value, choices))


def _restrictions(R: Any, r: Any, labels: list[str]) -> Restrictions:
    if R is None or r is None:
        raise InputError(
            "The constraints Rβ ≥ r need both R= and r=. For a fit without constraints, leave out "
            "both, and do not use method='fnc'."
        )
    rows, bounds = np.atleast_2d(_numbers("R", R)), _numbers("r", r).ravel()
    if rows.shape[1:] != (len(labels),):
        raise InputError(
            f"R has shape {rows.shape}, but needs a column for each of the {len(labels)} "
            f"coefficients: {', '.join(labels)}."
        )
    if len(bounds) != len(rows):
        raise InputError(
            f"r has {len(bounds)} values, but R has {len(rows)} rows. Give one lower bound for "
            "each row of R."
        )
    if not _can_hold(rows, bounds):
        listed = ", ".join(map(str, _conflict(rows, bounds)))
        raise InputError(
            f"No coefficients satisfy the constraints Rβ ≥ r: rows {listed} of R, counted from "
            "zero, cannot all hold. Loosen or drop one. An upper bound b ≤ c is written -b ≥ -c."
        )
    return Restrictions(rows, bounds)


def _numbers(name: str, given: Any) -> Floats:
    try:
        values = np.array(given.toarray() if hasattr(given, "toarray") else given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite. Leave out a constraint that has no bound.")
    return values


def _can_hold(rows: Floats, bounds: Floats) -> bool:
    from scipy.optimize import linprog

    # HiGHS has an absolute tolerance, so the units of the rows and of the bounds must go.
    lengths = np.linalg.norm(rows, axis=1)
    lengths[lengths == 0] = 1
    heights = bounds / lengths
    heights /= np.abs(heights).max(initial=0) or 1
    costs = np.zeros(rows.shape[1])
    found = linprog(costs, -rows / lengths[:, None], -heights, bounds=(None, None))
    return bool(found.status != _INFEASIBLE)


def _conflict(rows: Floats, bounds: Floats) -> list[int]:
    """Return a minimal set of constraints that cannot all hold, as row numbers.

    If any one of them were dropped, the rest of the set could hold.
    """
    needed = list(range(len(rows)))
    for row in range(len(rows)):
        others = [other for other in needed if other != row]
        if others and not _can_hold(rows[others], bounds[others]):
            needed = others
    return needed
