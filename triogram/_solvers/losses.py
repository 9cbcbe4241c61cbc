"""The two losses, and the ways to minimise each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from triogram._errors import InputError
from triogram._solvers.certificate import certify, certify_squares
from triogram._solvers.frisch_newton import STIFFNESS, frisch_newton
from triogram._solvers.least_squares import LeastSquares
from triogram._solvers.normal import NormalEquations
from triogram._solvers.problem import Point, Problem, Solution, check_loss
from triogram._support.arrays import Floats, Mask

FRISCH_NEWTON = "frisch-newton"
CLARABEL = "clarabel"
CHOLESKY = "cholesky"
_LARGEST_FOR_CLARABEL = 2000

Attempts = Iterator[Callable[[], Solution]]


class Loss(ABC):
    """A loss function, and the ways to minimise it."""

    absolute: bool

    @abstractmethod
    def of(self, residuals: Floats) -> Floats:
        """Return the loss of each residual."""

    @abstractmethod
    def attempts(self, job: Job) -> Attempts:
        """Yield the ways to solve a job, in order of preference."""

    @abstractmethod
    def dimension(self, job: Job, solution: Solution) -> float:
        """Return the effective number of parameters of a fit."""


@dataclass(frozen=True)
class Job:
    """One solve. It is `final` if it will be shown to the user."""

    problem: Problem
    lams: Sequence[float]
    system: Callable[[], NormalEquations]
    name: str = "auto"
    tolerance: float = 0
    final: bool = False


@dataclass(frozen=True)
class CheckLoss(Loss):
    """The loss that a quantile minimises."""

    q: float
    absolute = True

    def of(self, residuals: Floats) -> Floats:
        """Return ρτ of each residual."""
        return check_loss(residuals, self.q)

    def attempts(self, job: Job) -> Attempts:
        """Yield the chosen solver, with the other of our two behind it."""
        problem, name = job.problem, job.name
        if name == FRISCH_NEWTON and not problem.is_linear:
            raise InputError(
                "tri(order=0) is a cone program, and solver='frisch-newton' solves linear "
                "programs only. Use solver='auto' or 'clarabel'."
            )
        is_small = job.final and problem.X.shape[1] <= _LARGEST_FOR_CLARABEL
        ours_first = name == FRISCH_NEWTON or (name == "auto" and not is_small)
        if ours_first and problem.is_linear:
            yield partial(self._interior_point, job)
        theirs = CLARABEL if name in ("auto", FRISCH_NEWTON) else name
        for form, careful in ("dual", False), ("dual", True), ("primal", True):
            if theirs == CLARABEL or careful:
                yield partial(self._conic, job, form, theirs, careful)
        if theirs == CLARABEL and problem.is_linear:
            for stiffness in (1, 1e-2, 1e2, 1e-4)[ours_first:]:
                yield partial(self._interior_point, job, stiffness * STIFFNESS)

    def dimension(self, job: Job, solution: Solution) -> float:
        """Return the number of interpolated observations."""
        return int(solution.tight[: job.problem.n].sum())

    def _interior_point(self, job: Job, stiffness: float = STIFFNESS) -> Solution:
        problem, bounds = job.problem, job.problem.bounds(self.q, job.lams)
        point = frisch_newton(
            job.system(), problem.y, bounds, problem.norms, problem.n, job.tolerance, stiffness
        )
        return certify(problem, self.q, job.lams, point, FRISCH_NEWTON)

    def _conic(self, job: Job, form: str, name: str, careful: bool) -> Solution:
        from triogram._solvers import conic

        solve = conic.solve_dual if form == "dual" else conic.solve_primal
        point = solve(job.problem, self.q, job.lams, name, careful)
        return certify(job.problem, self.q, job.lams, point, name)


@dataclass(frozen=True)
class SquaredLoss(Loss):
    """The loss that a mean minimises, with an `absolute` penalty or a squared one."""

    absolute: bool = False

    def of(self, residuals: Floats) -> Floats:
        """Return the square of each residual."""
        return residuals**2

    def attempts(self, job: Job) -> Attempts:
        """Yield a direct solve if the problem is linear, and else a conic solver."""
        if job.name == FRISCH_NEWTON:
            raise InputError("solver='frisch-newton' is for quantiles. Use solver='auto'.")
        is_rough = self.absolute and job.problem.soft > job.problem.n
        if job.name == "auto" and not is_rough and not job.problem.inequalities:
            yield partial(self._direct, job)
        for careful in False, True:
            yield partial(self._conic, job, CLARABEL if job.name == "auto" else job.name, careful)

    def row_weights(self, problem: Problem, lams: Sequence[float], tight: Mask) -> Floats:
        """Return the weights of the least squares problem that the fit locally equals."""
        weights = np.where(tight, np.inf, 0.0)
        squared = slice(problem.n if self.absolute else problem.soft)
        weights[squared] = problem.per_row(problem.weights, lams)[squared]
        return weights

    def dimension(self, job: Job, solution: Solution) -> float:
        """Return the trace of the smoother."""
        weights = self.row_weights(job.problem, job.lams, solution.tight)
        return LeastSquares(job.problem, job.system(), weights).trace()

    def _direct(self, job: Job) -> Solution:
        problem = job.problem
        weights = np.full(len(problem.y), np.inf)
        weights[: problem.soft] = problem.per_row(problem.weights, job.lams)
        coefficients, weighted, steps = LeastSquares(problem, job.system(), weights).fit()
        point = Point(coefficients, 2 * weighted, steps)
        return certify_squares(problem, job.lams, self.absolute, point, CHOLESKY)

    def _conic(self, job: Job, name: str, careful: bool) -> Solution:
        from triogram._solvers import conic

        point = conic.solve_squares(job.problem, job.lams, self.absolute, name, careful)
        return certify_squares(job.problem, job.lams, self.absolute, point, name)
