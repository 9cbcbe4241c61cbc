"""The steps of a penalized fit: choose λ, solve, check, and resample if asked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from triogram._design import Estimate, Program
from triogram._errors import ConvergenceWarning, warn
from triogram._inference.bootstrap import bootstrap
from triogram._models.smoothing import Smoothing
from triogram._selection import Experiment, Rule, Search
from triogram._solvers import CERTIFIED, LOOSE, TIGHT, CheckLoss, Loss, Solution, Solver
from triogram._support.arrays import Ints
from triogram._support.parallel import Pool
from triogram._terms.tri import require_room

_USUAL_TRIALS = 12
_LARGE = 2000


@dataclass(frozen=True)
class Fitting:
    """One call of `fit`, with its arguments checked."""

    program: Program
    solver: Solver
    smoothing: Smoothing
    cov_type: str = "robust"
    folds: Ints | None = None
    n_boot: int = 200
    seed: int = 0
    n_jobs: int | None = None
    progress: bool | None = None

    def run(self, losses: Sequence[Loss]) -> list[Estimate]:
        """Fit each loss."""
        require_room(sum(block.size for block in self.program.blocks))
        searches = [self._search(loss) for loss in losses]
        chosen = [list(search.best.lams) if search else self._given() for search in searches]
        jobs = [
            (loss, self.program.solver_lams(loss, lams))
            for loss, lams in zip(losses, chosen, strict=True)
        ]
        with self._pool("Fitting", len(jobs), len(jobs) > 1) as pool:
            solutions = pool.map(partial(_solve, self.solver), jobs)
        return list(map(self._finish, losses, chosen, solutions, searches))

    @property
    def _is_large(self) -> bool:
        return bool(self.program.problem.X.shape[1] > _LARGE)

    def _given(self) -> list[float]:
        lams = [lam for lam in self.smoothing.given if lam is not None]
        self.program.require_determined(lams)
        return lams

    def _pool(self, label: str, total: int, is_shown: bool = True) -> Pool:
        return Pool(label, total, self.n_jobs, self.progress if is_shown else False)

    def _experiment(self, loss: Loss) -> Experiment:
        program = self.program
        tolerance = LOOSE if self._is_large and not self.smoothing.grid else TIGHT
        factors, lasso = program.lam_factors(loss), list(program.all_lams([]))
        return Experiment(
            self.solver,
            loss,
            factors,
            lasso,
            program.scale,
            program.frame.weights,
            tolerance,
            self.folds,
        )

    def _search(self, loss: Loss) -> Search | None:
        program = self.program
        given = self.smoothing.given
        grid = self.smoothing.grid
        if None not in given:
            return None
        least = iter(np.min(grid, axis=0) if grid else np.ones(len(given)))
        program.require_determined([next(least) if lam is None else lam for lam in given])
        ranges = np.array([block.lam_range for block in program.blocks])
        if isinstance(loss, CheckLoss):
            ranges = ranges * np.sqrt(4 * loss.q * (1 - loss.q))
        ranges = (ranges if loss.absolute else ranges**2) / program.lam_factors(loss)[
            : len(given), None
        ]
        rule = Rule(self.smoothing.rule, program.frame.weights)
        with self._pool("Choosing λ", len(grid or ()) or _USUAL_TRIALS * given.count(None)) as pool:
            search = Search(self._experiment(loss), rule, given, ranges.tolist(), pool)
            search.run(grid, self._is_large)
        search.report([call.name for call in program.frame.smooths])
        return search

    def _finish(
        self, loss: Loss, lams: list[float], solved: tuple[Solution, float], search: Search | None
    ) -> Estimate:
        solution, dimension = solved
        if solution.gap > CERTIFIED:
            warn(
                f"The fit is not certified as optimal: {solution.solver} stopped at a relative "
                f"duality gap of {solution.gap:.1e}.",
                ConvergenceWarning,
            )
        fit = replace(
            Estimate.of(self.program, loss, lams, solution, dimension), cov_type=self.cov_type
        )
        if search:
            trial = search.trials[tuple(lams)]
            fidelity = float(self.program.frame.weights @ loss.of(fit.resid))
            final = replace(trial.criteria, fidelity=fidelity, dimension=dimension)
            search.trials[trial.lams] = replace(trial, criteria=final, residuals=fit.resid)
            fit = replace(fit, rule=search.rule.name, path=search.path())
        if self.cov_type == "bootstrap":
            pool = partial(self._pool, "Bootstrap")
            draws = bootstrap(self.program, self.solver, loss, lams, self.n_boot, self.seed, pool)
            fit = replace(fit, draws=draws)
        return fit


def _solve(solver: Solver, job: tuple[Loss, list[float]]) -> tuple[Solution, float]:
    solution = solver.solve(*job)
    return solution, solver.dimension(*job, solution)
