"""Pictures of an adaptive fit: its surfaces, its meshes, its Rao surface and its path."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from triogram._adaptive.families import DensityLikelihood, Multinomial
from triogram._mesh import Mesh, delaunay
from triogram._mesh.refine import Candidates
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._terms import Surface

if TYPE_CHECKING:
    from triogram._adaptive.results import AdaptiveResults
    from triogram._plotting.view import View


def view(results: AdaptiveResults, at: int) -> View:
    """Return a smooth on the scale of `predict`, with the other terms at their averages."""
    from triogram._plotting.view import View

    own, smooth = results._likelihood, results.smooths[at]
    j, k = divmod(at, len(own.predictors))
    values, response, transform = smooth.values, own.name, None
    if not isinstance(own, DensityLikelihood):
        slopes = results.params.to_numpy().reshape(len(own.predictors), -1)[k]
        level = slopes[0] + slopes[1:][~np.isnan(slopes[1:])] @ results._covariates.means
        values = values + level / len(results._members)
    if isinstance(own, Multinomial):
        response = f"log-odds of {own.predictors[k]} against {own.classes[0]}"
    elif not own.has_dispersion:
        response, transform = own.quantity, own.mean
    space, folds = smooth._space, None
    if isinstance(space, Surface):
        folds = space.mesh.jumps() @ smooth.values
        folds[np.abs(folds) < 1e-7 * np.ptp(smooth.values)] = 0
    axes = tuple(map(own.frame.label, own.frame.smooths[j].coordinates))
    title = f"{smooth.name}: {space.describe()}"
    sites = own.sites[j][: own.n]
    return View(title, axes, response, space, values, sites, folds=folds, transform=transform)


def _meshes(results: AdaptiveResults, stage: str) -> list[Mesh]:
    first = results._members[0]
    stages = {"start": results.model._starts, "largest": first.largest, "final": first.meshes}
    return stages[checks.one_of("stage", stage, stages)]


def _on_mesh(results: AdaptiveResults, at: int, stage: str) -> View:
    j = at // len(results._likelihood.predictors)
    surface = Surface.on(results.model._projections[j], _meshes(results, stage)[j])
    blank = np.zeros(len(surface.vertices))
    title = f"{stage} mesh: {surface.describe()}"
    return replace(view(results, at), title=title, space=surface, values=blank, transform=None)


def _draw_stage(stage: str, results: AdaptiveResults, at: int, ax: Any) -> Any:
    from triogram._plotting import surfaces

    return surfaces.plain_mesh(_on_mesh(results, at, stage), ax)


def _draw_stages(results: AdaptiveResults, at: int, ax: Any) -> Any:
    from triogram._plotting import style

    axes = style.panels(ax, 3, (4.2, 4.0))
    for stage, panel in zip(("start", "largest", "final"), axes, strict=True):
        _draw_stage(stage, results, at, panel)
    return axes


def rao_surface(results: AdaptiveResults, j: int, stage: str, size: int) -> tuple[Floats, Floats]:
    """Return candidates in the plane of term j, and the statistic for adding each to a mesh."""
    meshes = _meshes(results, stage)
    new = Candidates.lattice(meshes[j], size)
    points = new.total(new.interpolate(meshes[j].vertices)) / new.total(
        np.ones((*new.owner.shape, 1))
    )
    return points, results.model._samples[results._position].fit(meshes).rao(j, new)


def _draw_rao(
    results: AdaptiveResults, at: int, ax: Any, stage: str = "start", candidates: int = 20
) -> Any:
    from triogram._plotting import surfaces

    shown = _on_mesh(results, at, stage)
    j = at // len(results._likelihood.predictors)
    points, statistics = rao_surface(results, j, stage, checks.count("candidates", candidates, 2))
    mesh, kept, _ = delaunay(points)
    inverse = results.model._projections[j].inverse
    outside = shown.sheet.basis(inverse(mesh.corners.mean(axis=1)), "nan")[1]
    heights = np.column_stack([inverse(mesh.vertices), np.nan_to_num(statistics[kept])])
    ax = surfaces.heat_map(shown, (heights, mesh.triangles[~outside]), "Rao statistic", ax)
    return surfaces.plain_mesh(shown, ax, points=False)


def _draw_path(results: AdaptiveResults, at: int, ax: Any) -> Any:
    from triogram._plotting import curves

    name = "GCV" if results._likelihood.has_dispersion else "-2 log-likelihood + penalty"
    return curves.stepwise_path(results._members[0].path, name, ax)


DRAWINGS: dict[str, Callable[..., Any]] = {
    **{stage: partial(_draw_stage, stage) for stage in ("start", "largest", "final")},
    "meshes": _draw_stages,
    "rao": _draw_rao,
    "path": _draw_path,
}
