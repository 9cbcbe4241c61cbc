"""The methods that can minimise a cost, and the order in which to try them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from triogram._errors import InputError
from triogram._solvers.certificate import certify, certify_convex
from triogram._solvers.frisch_newton import STIFFNESS, frisch_newton
from triogram._solvers.least_squares import LeastSquares
from triogram._solvers.linear import MOST_COLUMNS, SIMPLEX, simplex, suits_simplex
from triogram._solvers.normal import NormalEquations
from triogram._solvers.problem import Cost, Point, Problem, Solution

AUTO = "auto"
FRISCH_NEWTON = "frisch-newton"
CLARABEL = "clarabel"
CHOLESKY = "cholesky"
_LARGEST_FOR_CLARABEL = 1000
"""Up to this many coefficients Clarabel takes a moment, and gives the most digits."""
_OTHER_STIFFNESSES = (1e-2, 1e2, 1e-4)
"""Factors by which to change the cap on the weights, if Frisch–Newton fails. Rounding that defeats
it at one cap seldom does so at all of them."""

Attempts = Iterator[Callable[[], Solution]]


@dataclass(frozen=True)
class Job:
    """One solve, by the solver that `name` asks for. It is `final` if the user will see it."""

    problem: Problem
    lams: Sequence[float]
    system: Callable[[], NormalEquations]
    name: str = AUTO
    tolerance: float = 0
    final: bool = False


def quantile_attempts(job: Job, cost: Cost, q: float) -> Attempts:
    """Yield the attempts for a check loss: the chosen solver first, and then its fallbacks."""
    problem, name = job.problem, job.name
    if name == FRISCH_NEWTON and not problem.is_linear:
        raise InputError(
            "This model is a cone program, as any with tri(order=0) is, and solver='frisch-newton' "
            "solves linear programs only. Use solver='auto' or 'clarabel'."
        )
    if name == SIMPLEX:
        if not suits_simplex(problem):
            raise InputError(
                f"solver='simplex' is for linear terms alone, with at most {MOST_COLUMNS} columns "
                "and no constraints. Use solver='auto'."
            )
        yield partial(simplex, problem, q)
        name = FRISCH_NEWTON
    if not problem.is_kinked:
        yield from conic_attempts(job, cost)
        return
    is_small = job.final and problem.X.shape[1] <= _LARGEST_FOR_CLARABEL
    is_ours_first = name == FRISCH_NEWTON or (name == AUTO and not is_small)
    if is_ours_first and problem.is_linear:
        yield partial(_interior_point, job, q, STIFFNESS)

    theirs = CLARABEL if name in (AUTO, FRISCH_NEWTON) else name
    if theirs == CLARABEL:
        yield partial(_quantile_dual, job, q, theirs, careful=False)
    yield partial(_quantile_dual, job, q, theirs, careful=True)
    yield partial(_quantile_primal, job, cost, q, theirs)

    if theirs == CLARABEL and problem.is_linear:
        for factor in _OTHER_STIFFNESSES if is_ours_first else (1, *_OTHER_STIFFNESSES):
            yield partial(_interior_point, job, q, factor * STIFFNESS)


def squares_attempts(job: Job, cost: Cost) -> Attempts:
    """Yield one linear solve if every row is squared or an equality, and then a conic solver."""
    problem = job.problem
    has_kinks = any(penalty.size and penalty.norm.has_kink for penalty in problem.penalties)
    if job.name == AUTO and not has_kinks and not problem.inequalities:
        yield partial(_direct, job, cost)
    yield from conic_attempts(job, cost)


def conic_attempts(job: Job, cost: Cost) -> Attempts:
    """Yield a conic solver, which serves any convex cost: first quickly, and then carefully."""
    if job.name in (FRISCH_NEWTON, SIMPLEX):
        raise InputError(f"solver={job.name!r} is for quantiles. Use solver='auto'.")
    for careful in False, True:
        yield partial(_primal, job, cost, CLARABEL if job.name == AUTO else job.name, careful)


def _interior_point(job: Job, q: float, stiffness: float) -> Solution:
    problem, bounds = job.problem, job.problem.bounds(q, job.lams)
    point = frisch_newton(
        job.system(), problem.y, bounds, problem.norms, problem.n, job.tolerance, stiffness
    )
    return certify(problem, q, job.lams, point, FRISCH_NEWTON)


def _quantile_dual(job: Job, q: float, name: str, careful: bool) -> Solution:
    from triogram._solvers import conic

    point = conic.solve_dual(job.problem, q, job.lams, name, careful)
    return certify(job.problem, q, job.lams, point, name)


def _quantile_primal(job: Job, cost: Cost, q: float, name: str) -> Solution:
    from triogram._solvers import conic

    point = conic.solve_primal(job.problem, cost, job.lams, name, careful=True)
    return certify(job.problem, q, job.lams, point, name)


def _primal(job: Job, cost: Cost, name: str, careful: bool) -> Solution:
    from triogram._solvers import conic

    point = conic.solve_primal(job.problem, cost, job.lams, name, careful)
    return certify_convex(job.problem, cost, job.lams, point, name)


def _direct(job: Job, cost: Cost) -> Solution:
    problem = job.problem
    weights = np.full(len(problem.y), np.inf)
    weights[: problem.soft] = problem.per_row(problem.weights, job.lams)
    coefficients, weighted, steps = LeastSquares(problem, job.system(), weights).fit()
    point = Point(coefficients, 2 * weighted, steps)
    return certify_convex(problem, cost, job.lams, point, CHOLESKY)
