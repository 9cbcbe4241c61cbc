"""A log-density with a total variation penalty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from triogram._errors import ConvergenceWarning, InputError, SolverError, warn
from triogram._formula import ModelFrame, caller_scope
from triogram._formula.stored import frame_state, restore_frame
from triogram._mesh import Mesh
from triogram._mesh.exponential import masses, second_moments
from triogram._mesh.mesh import NEXT, PREVIOUS, sparse_rows
from triogram._models.smoothing import Smoothing
from triogram._results import DensityResults
from triogram._results.density import log_jacobian, require_one_surface
from triogram._results.log_density import DensityEstimate
from triogram._selection import Criteria, Rule, Search, assign_folds
from triogram._selection.trial import Trial
from triogram._solvers import CERTIFIED, LOOSE
from triogram._solvers.density_solver import DensitySolver
from triogram._support import checks
from triogram._support.arrays import Floats, Ints, State
from triogram._support.parallel import Pool, one_blas_thread
from triogram._terms import Block, Surface

_LADDER = 30


@dataclass(frozen=True, eq=False)
class _Problem:
    """Minimises -Σwg(xᵢ) + (Σw) ∫exp g + λΣ|Hβ|, at whose minimum the integral is one."""

    mesh: Mesh
    block: Block
    shift: float  # from a log-density on the mesh to one in the user's coordinates

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @cached_property
    def _solvers(self) -> dict[bool, DensitySolver]:
        return {}

    def _solver(self, is_penalized: bool) -> DensitySolver:
        if is_penalized not in self._solvers:
            size, sides = len(self.mesh.vertices), self.mesh.sides
            curvature = vstack([sparse_rows(sides, np.ones(sides.shape), size), eye_array(size)])
            penalty = self.block.roughness if is_penalized else csr_array((0, size))
            self._solvers[is_penalized] = DensitySolver(
                penalty, self.block.shape, csr_array(curvature)
            )
        return self._solvers[is_penalized]

    def solve(self, weights: Floats, lam: float, tolerance: float) -> DensityEstimate:
        """Climb to λ only until the fit is flat, as `Solver.solve` does."""
        mesh = self.mesh
        total = weights.sum()
        soft = self.block.roughness.shape[0]
        areas = mesh.areas / mesh.areas.sum()
        unit = total / np.count_nonzero(weights)
        observed = weights @ self.block.basis / unit
        corners = mesh.triangles.ravel()

        def derivatives(g: Floats) -> tuple[Floats, Floats]:
            moments = total / unit * second_moments(g[mesh.triangles], areas)
            # βᵢβⱼ is half of (βᵢ + βⱼ)² - βᵢ² - βⱼ²: a row for each side, and one for each vertex.
            expected = moments.sum(axis=2)
            own = moments.diagonal(axis1=1, axis2=2)
            on_vertices = np.bincount(corners, (2 * own - expected).ravel())
            gradient = np.bincount(corners, expected.ravel()) - observed
            return gradient, np.append(moments[:, NEXT, PREVIOUS], on_vertices)

        used = min(lam / unit, self.block.lam_range[1])
        start = np.zeros(len(mesh.vertices))
        while True:
            with one_blas_thread(), np.errstate(all="ignore"):
                found = self._solver(lam > 0).solve(
                    derivatives, used or 1, start, total / unit, tolerance
                )
            is_flat = found.tight[:soft] if lam else np.zeros(soft, bool)
            if is_flat.all() or used == lam / unit:
                break
            used = min(used * _LADDER, lam / unit)
        g = found.coefficients
        values = g - np.log(masses(g[mesh.triangles], mesh.areas).sum()) + self.shift
        return DensityEstimate(lam, values, is_flat, found.dimension, found.gap)

    def trial(self, weights: Floats, folds: Ints | None, lams: tuple[float, ...]) -> Trial:
        """Fit to all the data, and without each fold."""
        fit = self.solve(weights, lams[0], LOOSE)
        basis = self.block.basis
        held_out = None
        gaps, logs = [fit.gap], basis @ fit.values
        if folds is not None:
            held_out = np.empty(len(folds))
            for k in np.unique(folds):
                fold = self.solve(weights * (folds != k), lams[0], LOOSE)
                held_out[folds == k] = -(basis[folds == k] @ fold.values)
                gaps.append(fold.gap)
        criteria = Criteria(None, len(weights), float(-weights @ logs), fit.dimension)
        return Trial(lams, logs, criteria, np.array([fit.is_flat.all()]), max(gaps), held_out)


class Density:
    """The model that `density` returns."""

    _kind = "density"

    def __init__(self, frame: ModelFrame, surface: Surface, lam: float | None) -> None:
        self._frame = frame
        self._surface = surface
        self._lam = lam
        self.formula = frame.formula
        self._block = surface.block(frame.sites[0])

    def fit(
        self,
        lam: Any = None,
        *,
        grid: Any = None,
        folds: int = 5,
        groups: Any = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> DensityResults:
        """Minimise -Σg(xᵢ) + n log ∫exp g + λ Σ|Hβ|.

        `lam` is a number or a rule: `"cv"` (the default), `"sic"` or `"aic"`. The other
        arguments are those of `QuantReg.fit`.
        """
        frame = self._frame
        weights = self._frame.weights
        names = [self._frame.smooths[0].name]
        smoothing = Smoothing.read("cv" if lam is None else lam, grid, names, [[self._lam, None]])
        problem = _Problem(self._surface.mesh, self._block, log_jacobian(self._surface.projection))
        (chosen,), search = smoothing.given, None
        if (
            0 in (chosen, *np.ravel(smoothing.grid or []))
            and not (self._block.basis.sum(axis=0) > 0).all()
        ):
            raise InputError(
                "With lam=0 the density falls to zero at vertices without data. Use a positive lam."
            )
        if chosen is None:
            if smoothing.rule not in ("cv", "sic", "aic"):
                raise InputError(
                    f"lam for a density is a number, 'cv', 'sic' or 'aic', not {lam!r}."
                )
            blocks = None if groups is None else frame.per_row("groups", groups)
            assigned = (
                assign_folds(len(weights), folds, blocks, seed) if smoothing.rule == "cv" else None
            )
            ranges = [(0.05 * weights.mean(), weights.mean() * max(len(weights) / 30, 2))]
            with Pool("Choosing λ", 10, n_jobs, progress) as pool:
                search = Search(
                    partial(problem.trial, weights, assigned),
                    Rule(smoothing.rule, weights),
                    [None],
                    ranges,
                    pool,
                )
                search.run(smoothing.grid, is_costly=True)
            search.report(names)
            chosen = search.best.lams[0]

        fit = problem.solve(weights, chosen, 1e-8)
        if not fit.gap <= 1e3 * CERTIFIED:
            raise SolverError(
                f"No optimal density was found: the relative gap is {fit.gap:.1e}. Try collar=True."
            )
        if fit.gap > CERTIFIED:
            warn(
                f"The density is not certified as optimal: its relative gap is {fit.gap:.1e}.",
                ConvergenceWarning,
            )
        return DensityResults(
            self, replace(fit, rule=search.rule.name, path=search.path()) if search else fit
        )

    def _state(self) -> State:
        return {
            "frame": frame_state(self._frame),
            "surface": self._surface.state(),
            "lam": self._lam,
        }

    @classmethod
    def _restore_results(cls, state: State, functions: Mapping[str, Any]) -> DensityResults:
        own = state["model"]
        model = cls(
            restore_frame(own["frame"], functions), Surface.from_state(own["surface"]), own["lam"]
        )
        return DensityResults(model, DensityEstimate(**state["fit"]))


def density(
    formula: str,
    data: Any = None,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    *,
    constraint: str | None = None,
) -> Density:
    """Set up a penalized density on the hull of the sites, or on their `domain=`.

    The formula is `"~ tri(x, y)"`, with any options but `boundary` and `order`.
    `constraint="concave"`, here or in the term, makes the density log-concave. The other
    arguments are those of `quantreg`.

    Examples
    --------
    >>> import triogram as tg
    >>> res = tg.density("~ tri(x, y)", tg.datasets.make_cone(500)).fit(lam=10)
    >>> round(res.predict({"x": [0], "y": [0]}).item(), 1)
    0.3
    """
    frame = ModelFrame(formula, data, caller_scope(), weights, subset, missing)
    require_one_surface(frame)
    term = frame.term(frame.smooths[0])
    if term.recipe.boundary is not None or term.recipe.order == 0:
        raise InputError("A density cannot take boundary= or order=0.")
    shape = (
        checks.one_of("constraint", constraint, (None, "concave", "convex"))
        or term.recipe.constraint
    )
    surface = frame.space(0, replace(term, build=replace(term.recipe, constraint=shape).build))
    assert isinstance(surface, Surface)
    return Density(frame, surface, term.lam)
