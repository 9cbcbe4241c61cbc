"""The problems as cvxpy states them, for Clarabel or any other solver that cvxpy knows."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from triogram._errors import SolverError
from triogram._solvers.interruptible import InterruptibleClarabel
from triogram._solvers.problem import Penalty, Point, Problem

_CLARABEL = {
    "direct_solve_method": "qdldl",
    "tol_gap_abs": 1e-11,
    "tol_gap_rel": 1e-11,
    "tol_feas": 1e-11,
    "max_iter": 300,
    "accept_unknown": True,
}
_CAREFUL = {
    "static_regularization_constant": 1e-12,
    "iterative_refinement_reltol": 1e-15,
    "iterative_refinement_abstol": 1e-15,
    "iterative_refinement_max_iter": 30,
    "iterative_refinement_stop_ratio": 1.5,
    "tol_feas": 1e-13,
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": _CLARABEL,
    "SCS": {"eps_abs": 1e-10, "eps_rel": 1e-10},
    "OSQP": {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 100_000},
}


def installed() -> list[str]:
    """Return the names of cvxpy's solvers, in lower case."""
    return [name.lower() for name in cp.installed_solvers()]


def solve_dual(
    problem: Problem, q: float, lams: Sequence[float], solver: str, careful: bool
) -> Point:
    """Maximise y'a within the bounds, subject to X'a = 0. Its multiplier is β."""
    bounds, a = problem.bounds(q, lams), cp.Variable(len(problem.y))
    balance = problem.X.T @ a == 0
    constraints = [
        balance,
        a[: len(bounds.lower)] >= bounds.lower,
        a[: problem.soft] <= bounds.upper,
    ]
    for penalty, rows, lam in zip(problem.penalties, problem.penalty_rows, lams, strict=True):
        if penalty.paired:
            constraints.append(_sizes(penalty, a[rows]) <= lam / 2)
    iterations = _run(cp.Problem(cp.Maximize(problem.y @ a), constraints), solver, careful)
    return Point(np.ravel(balance.dual_value), np.ravel(a.value), iterations)


def solve_primal(
    problem: Problem, q: float, lams: Sequence[float], solver: str, careful: bool
) -> Point:
    """Minimise the check loss and the penalties directly."""
    r = cp.Variable(len(problem.y))
    return _minimise(problem, r, quantile_cost(problem, q, lams, r), solver, careful)


def solve_squares(
    problem: Problem, lams: Sequence[float], absolute: bool, solver: str, careful: bool
) -> Point:
    """Minimise the squared loss and the penalties."""
    r = cp.Variable(len(problem.y))
    return _minimise(problem, r, squared_cost(problem, lams, absolute, r), solver, careful)


def statement(
    problem: Problem, q: float | None, lams: Sequence[float], absolute: bool = True
) -> cp.Problem:
    """Return the problem for a user to read or extend: least squares if `q` is None."""
    r = problem.y - problem.X @ cp.Variable(problem.X.shape[1], name="beta")
    if q is None:
        cost = squared_cost(problem, lams, absolute, r)
    else:
        cost = quantile_cost(problem, q, lams, r)
    return cp.Problem(cp.Minimize(cost), _requirements(problem, r))


def quantile_cost(problem: Problem, q: float, lams: Sequence[float], r: Any) -> Any:
    """Return Σwρτ(r) + Σ(λ/2)|r|."""
    data = r[: problem.n]
    loss = problem.weights @ cp.maximum(q * data, (q - 1) * data)
    return loss + _roughness(problem, lams, True, r) / 2


def squared_cost(problem: Problem, lams: Sequence[float], absolute: bool, r: Any) -> Any:
    """Return Σwr², plus Σλ|r| if `absolute` and Σλr² if not."""
    loss = cp.sum_squares(cp.multiply(np.sqrt(problem.weights), r[: problem.n]))
    return loss + _roughness(problem, lams, absolute, r)


def _roughness(problem: Problem, lams: Sequence[float], absolute: bool, r: Any) -> Any:
    return sum(
        lam * (cp.sum(_sizes(penalty, r[rows])) if absolute else cp.sum_squares(r[rows]))
        for penalty, rows, lam in zip(problem.penalties, problem.penalty_rows, lams, strict=True)
        if penalty.size
    )


def _sizes(penalty: Penalty, values: Any) -> Any:
    if penalty.paired:
        return cp.norm(cp.vstack([values[::2], values[1::2]]), axis=0)
    return cp.abs(values)


def _requirements(problem: Problem, r: Any) -> list[Any]:
    split = problem.soft + problem.inequalities
    limits = [r[problem.soft : split] <= 0] if problem.inequalities else []
    return limits + ([r[split:] == 0] if split < len(problem.y) else [])


def _minimise(problem: Problem, r: Any, cost: Any, solver: str, careful: bool) -> Point:
    beta = cp.Variable(problem.X.shape[1])
    definition = problem.y - problem.X @ beta - r == 0
    program = cp.Problem(cp.Minimize(cost), [definition, *_requirements(problem, r)])
    iterations = _run(program, solver, careful)
    return Point(np.ravel(beta.value), np.ravel(definition.dual_value), iterations)


def _run(program: cp.Problem, solver: str, careful: bool) -> int:
    """Solve, and leave the verdict to the certificate."""
    options = _OPTIONS.get(solver.upper(), {})
    if careful and options is _CLARABEL:
        options = options | _CAREFUL
    chosen = InterruptibleClarabel() if solver == "clarabel" else solver.upper()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program.solve(solver=chosen, **options)
    except cp.SolverError as error:
        raise SolverError(f"{solver} failed: {str(error).partition('. ')[0]}.") from error
    if program.variables()[0].value is None:
        raise SolverError(
            f"{solver} found no solution ({program.status}): the constraints may contradict "
            "the boundary values."
        )
    return int(program.solver_stats.num_iters or 0)
