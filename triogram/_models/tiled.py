"""Fitting one large surface in tiles, with λ and the linear terms settled on a coarse mesh."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import vstack

from triogram._design import Estimate, Program
from triogram._errors import InputError, SeamWarning, warn, warn_of_no_effect
from triogram._inference import covariance_of
from triogram._losses import CheckLoss
from triogram._models.fitter import Fitter
from triogram._solvers import Problem, Solution, Solver
from triogram._support import checks
from triogram._terms import Surface
from triogram._terms.globe import Globe
from triogram._terms.lined import LinedSurface
from triogram._terms.recipe import Recipe
from triogram._terms.surface import RING
from triogram._tiling.execute import Workers
from triogram._tiling.seams import LARGE_SEAM, seam_table
from triogram._tiling.surface import Tiles

_MOST_COARSE_VERTICES = 10_000
"""The most vertices in the coarse mesh. A search for λ on this many takes seconds, and estimates
the linear terms well enough."""
_OVERLAP, _MOST_WIDENING = 20, 4
"""The default overlap in typical spacings, and the largest factor by which a large λ widens it. At
20 spacings the joined objective is within 0.03% of the optimum, for λ up to ½."""
_ROUNDING = 1e-4
"""Tiles of a standardised response may differ by this much on the solver's tolerance alone."""
_FROM_PILOT = "cov_type", "rule", "reason", "path", "pilot_covariance", "clusters"


class Tiling(NamedTuple):
    """How a user has asked for a fit to be cut, and where its tiles are to run."""

    shape: tuple[int, int]
    overlap: int | None
    workers: Workers


def read_tiling(
    tiles: Any, overlap: int | None, client: Any, n_jobs: int | None, progress: bool | None
) -> Tiling | None:
    """Check the options of `fit` that concern tiles. Return None if there are to be none."""
    if tiles is not None:
        workers, shape = Workers(client, n_jobs, progress), checks.pair("tiles", tiles)
        return Tiling(
            shape, None if overlap is None else checks.count("overlap", overlap, 1), workers
        )
    if client is not None:
        raise InputError(
            "client is for a fit in tiles. Give tiles= too, such as tiles=(2, 2), or leave "
            "client out."
        )
    if overlap is not None:
        warn_of_no_effect("overlap", "the fit is not in tiles")
    return None


def fit_in_tiles(
    fitter: Fitter,
    losses: Sequence[CheckLoss],
    shape: tuple[int, int],
    overlap: int | None,
    workers: Workers,
) -> list[Estimate]:
    """Return an estimate for each quantile. None is certified as the global optimum."""
    program, surface = fitter.program, _require_tileable(fitter)
    cut = partial(Tiles, surface.mesh, surface.projection.forward(program.frame.sites[0]), shape)
    join = partial(_join, fitter, cut, overlap, workers)
    if None not in fitter.smoothing.given and not program.layout.estimated.any():
        return [join(loss, None) for loss in losses]

    size = int(np.clip(len(surface.vertices) // 2, 4, _MOST_COARSE_VERTICES))
    recipe = Recipe(
        collar=True, vertices=size, coords=surface.projection.coords, order=surface.order
    )
    coarse = Program(
        program.frame,
        [replace(program.terms[0], space=recipe.build(program.frame.sites[0]))],
        program.style,
    )
    solver = Solver(coarse.problem, fitter.solver.name)
    layout = program.layout
    fits = []
    for loss, pilot in zip(
        losses, replace(fitter, program=coarse, solver=solver).run(losses), strict=True
    ):
        covariance = covariance_of(coarse, solver, pilot).between(coarse.layout.param_rows)
        covariance[layout.is_aliased] = covariance[:, layout.is_aliased] = np.nan
        fits.append(join(loss, replace(pilot, pilot_covariance=covariance)))
    return fits


def _require_tileable(fitter: Fitter) -> Surface:
    spaces = [term.space for term in fitter.program.terms]
    if len(spaces) != 1 or not isinstance(surface := spaces[0], Surface):
        raise InputError(
            "tiles= needs a model whose one smooth is a tri() without by=. Linear terms may stand "
            "beside it, but not the lasso or an offset()."
        )
    if isinstance(surface, Globe):
        raise InputError('tiles= cuts a plane, and not coords="sphere". Use vertices= in tri().')
    if isinstance(surface, LinedSurface):
        raise InputError(
            "quantreg's tiles= cannot take breaks= or creases=. Use vertices= in tri()."
        )
    if surface.constraint or surface.fixed is not None:
        raise InputError(
            "A shape constraint or boundary= applies to the whole surface at once, so the fit "
            "cannot be tiled. Leave out tiles=, and use vertices= in tri() if the mesh is too "
            "large."
        )
    if not (surface.roles == RING).any():
        raise InputError(
            "tiles= needs tri(..., collar=True). Without a collar, long thin triangles on the "
            "edge of the mesh join distant tiles, which then cannot be solved separately."
        )
    if fitter.cov_type == "bootstrap" or fitter.smoothing.given == [0]:
        raise InputError(
            "tiles= can take neither cov_type='bootstrap' nor lam=0. Use a positive lam and "
            "another cov_type, or leave out tiles=."
        )
    return surface


def _join(
    fitter: Fitter,
    cut: Callable[[int], Tiles],
    overlap: int | None,
    workers: Workers,
    loss: CheckLoss,
    pilot: Estimate | None,
) -> Estimate:
    """Solve the tiles at one quantile, and join them.

    `pilot` is the fit on the coarse mesh, if one was needed. Its λ and linear coefficients are
    kept.
    """
    program, layout = fitter.program, fitter.program.layout
    (block,) = program.blocks
    (roughness,) = block.penalties
    whole = program.problem
    full = program.base.copy()
    lams = list(pilot.lams) if pilot else [lam or 0.0 for lam in fitter.smoothing.given]
    if pilot:
        full[layout.constant + 1 :] = pilot.params[~layout.is_intercept]
    rest = program.frame.response - layout.covariates @ full[layout.constant + 1 :]
    full[layout.constant] = np.median(rest)
    y = np.pad((rest - full[layout.constant]) / program.scale, (0, roughness.rows.shape[0]))
    problem = Problem(
        vstack([block.basis, roughness.rows], format="csr"), y, whole.weights, whole.penalties
    )
    (lam,) = program.solver_lams(loss, lams)
    # A larger λ lets the data move the surface further away, so it needs more overlap.
    tiles = cut(overlap or round(_OVERLAP * np.clip(np.sqrt(2 * lam), 1, _MOST_WIDENING)))
    joined = tiles.solve(problem, loss.q, lam, fitter.solver.name, workers)

    full[layout.columns[0]] = program.scale * joined.values
    residuals = y - problem.X @ joined.values
    solution = Solution(
        joined.values,
        residuals,
        np.empty(0),
        joined.tight,
        np.nan,
        joined.solver,
        joined.iterations,
    )
    fit = Estimate.of(program, loss, lams, solution, int(joined.tight[: whole.n].sum()), full)
    seams = seam_table({"height": program.scale * joined.differences})
    allowed = max(LARGE_SEAM * np.abs(residuals[: whole.n]).mean(), _ROUNDING)
    if joined.differences.max(initial=0) > allowed:
        warn(
            f"Tiles differ by up to {seams['max'].max():.3g} in height where they meet, so the "
            "joined surface may be far from the optimum. Use a larger overlap= or fewer tiles.",
            SeamWarning,
        )
    if pilot is None:
        return replace(fit, seams=seams, pilot_covariance=np.full((len(fit.params),) * 2, np.nan))
    kept = {name: getattr(pilot, name) for name in _FROM_PILOT}
    return replace(fit, seams=seams, **kept)
