"""The steps of a penalized fit: choose λ, solve, check, and resample if asked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from triogram._design import Estimate, Program
from triogram._errors import ConvergenceWarning, warn
from triogram._inference.bootstrap import bootstrap
from triogram._losses import ResidualLoss
from triogram._selection import Experiment, Smoothing, Trials, choose
from triogram._solvers import CERTIFIED, TIGHT, Solution, Solver
from triogram._support.arrays import Ints
from triogram._support.parallel import Pool
from triogram._support.threads import thread_limit
from triogram._terms.recipe import require_room

_LARGE = 2000
"""With more coefficients than this, the trial fits of a search for λ are stopped early."""
_MANY_ROWS = 2000
"""With this many rows the score of a rule is smooth enough for a search in few fits."""
_ROUGH = 1e-5
"""The duality gap at which those trial fits stop. It saves a fifth of the solver's steps, and
miscounts only a few of 10,000 interpolated points."""


@dataclass(frozen=True)
class Fitter:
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
    clusters: Ints | None = None

    def run(self, losses: Sequence[ResidualLoss]) -> list[Estimate]:
        """Return an estimate for each loss, such as the check loss of each quantile."""
        require_room(sum(block.size for block in self.program.blocks))
        self.program.require_determined(self.smoothing.least)
        with thread_limit(self.n_jobs):
            return self._run(losses)

    def _run(self, losses: Sequence[ResidualLoss]) -> list[Estimate]:
        if self._is_large and self.n_jobs not in (None, 1):
            self.solver.system()  # workers start at once, so any compiling must come first
        searches = [self._search(loss) for loss in losses]
        chosen = [list(search.best.lams) if search else self.smoothing.least for search in searches]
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

    def _pool(self, label: str, total: int, is_shown: bool = True) -> Pool:
        return Pool(label, total, self.n_jobs, self.progress if is_shown else False)

    def _experiment(self, loss: ResidualLoss) -> Experiment:
        program = self.program
        tolerance = _ROUGH if self._is_large and not self.smoothing.grid else TIGHT
        factors, others = program.lam_factors(loss), list(program.all_lams([]))
        return Experiment(
            self.solver,
            loss,
            factors,
            others,
            program.scale,
            program.frame.weights,
            tolerance,
            self.folds,
        )

    def _search(self, loss: ResidualLoss) -> Trials | None:
        if None not in self.smoothing.given:
            return None
        ranges = [penalty.lam_range for penalty in self.program.penalties if penalty.lam is None]
        is_costly, has_many_rows = self._is_large, self.program.problem.n > _MANY_ROWS
        experiment = self._experiment(loss)
        return choose(
            experiment, self.smoothing, ranges, self._pool, is_costly, is_costly and has_many_rows
        )

    def _finish(
        self,
        loss: ResidualLoss,
        lams: list[float],
        solved: tuple[Solution, float],
        search: Trials | None,
    ) -> Estimate:
        solution, dimension = solved
        if solution.gap > CERTIFIED:
            warn(
                f"The fit is not certified as optimal: {solution.solver} stopped at a relative "
                f"duality gap of {solution.gap:.1e}, so the objective may be above its minimum by "
                "that share. Try another solver=, or collar=True in tri().",
                ConvergenceWarning,
            )
        fit = Estimate.of(self.program, loss, lams, solution, dimension)
        fit = replace(fit, cov_type=self.cov_type, clusters=self.clusters)
        if search:
            search.revise(fit.resid, dimension)
            fit = replace(
                fit, rule=search.rule.name, reason=self.smoothing.reason, path=search.path()
            )
        if self.cov_type == "bootstrap":
            pool = partial(self._pool, "Bootstrap")
            draws = bootstrap(self.program, self.solver, fit, self.n_boot, self.seed, pool)
            fit = replace(fit, draws=draws)
        return fit


def _solve(solver: Solver, job: tuple[ResidualLoss, list[float]]) -> tuple[Solution, float]:
    solution = solver.solve(*job)
    return solution, solver.dimension(*job, solution)
