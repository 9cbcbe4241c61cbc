"""Pictures of an adaptive fit: its surfaces, its meshes, its Rao surface and its path."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from triogram._adaptive.addition import MOST_CANDIDATES
from triogram._adaptive.families import DensityLikelihood, Multinomial
from triogram._adaptive.fitted import FittedAdaptive
from triogram._mesh import Mesh, delaunay
from triogram._mesh.refine import Candidates
from triogram._plotting.view import Panel, View
from triogram._results.plots import Gallery, PlotKind
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._terms import Sheet, Surface

_STAGES = ("start", "largest", "final")
_FLAT = 1e-7
"""A jump in slope under this share of the surface's range is rounding."""


def gallery(fit: FittedAdaptive, name: str | None = None) -> Gallery:
    """Return the plots of a fit. Among pooled fits, its titles begin with its `name`."""

    def titled(shown: View) -> View:
        detail = shown.title.rpartition(": ")[2]
        return shown if name is None else replace(shown, title=f"{name}: {detail}")

    def stages(wanted: tuple[str, ...], at: int) -> list[Panel]:
        from triogram._plotting.surfaces import plain_mesh

        views = [titled(_on_mesh(fit, at, stage)) for stage in wanted]
        return [Panel(partial(plain_mesh, shown), (4.2, 4.0)) for shown in views]

    own = {
        **{stage: PlotKind(partial(stages, (stage,)), 2) for stage in _STAGES},
        "meshes": PlotKind(partial(stages, _STAGES), 2, is_first_only=True),
        "rao": PlotKind(lambda at: [Panel(partial(_draw_rao, fit, at, titled))], 2),
        "path": PlotKind(lambda _: [Panel(partial(_draw_path, fit, name))]),
    }
    return Gallery(fit.smooths, lambda at: [titled(view(fit, at))], own)


def view(fit: FittedAdaptive, at: int) -> View:
    """Return a smooth on the scale of `predict`, with the other terms at their averages."""
    own, smooth = fit.likelihood, fit.smooths[at]
    j, k = divmod(at, len(own.predictors))
    space, values, response, transform = smooth.space, smooth.values, own.name, None
    assert isinstance(space, Sheet)
    if not isinstance(own, DensityLikelihood):
        params = fit.linear.params.to_numpy().reshape(len(own.predictors), -1)[k]
        intercept, slopes = params[0], params[1:]
        level = intercept + slopes[~np.isnan(slopes)] @ fit.covariates.means
        values = values + level / len(fit.members)
    if isinstance(own, Multinomial):
        response = f"log-odds of {own.predictors[k]} against {own.classes[0]}"
    elif not own.has_dispersion:
        response, transform = own.quantity, own.mean
    return View(
        f"{smooth.name}: {space.describe()}",
        tuple(map(own.frame.label, own.frame.smooths[j].coordinates)),
        response,
        space,
        values,
        own.sites[j][: own.n],
        folds=space.folds(smooth.values, None, _FLAT * np.ptp(smooth.values)),
        transform=transform,
        clocks=own.frame.dates_of(j),
        crs=own.frame.crs[j],
        is_guess_between_sites=not isinstance(own, DensityLikelihood),
    )


def _meshes(fit: FittedAdaptive, stage: str) -> list[Mesh]:
    first = fit.members[0]
    stages = {"start": fit.setup.starts, "largest": first.largest, "final": first.meshes}
    return stages[checks.one_of("stage", stage, stages)]


def _on_mesh(fit: FittedAdaptive, at: int, stage: str) -> View:
    j = at // len(fit.likelihood.predictors)
    surface = Surface.on(fit.setup.projections[j], _meshes(fit, stage)[j])
    blank = np.zeros(len(surface.vertices))
    title = f"{stage} mesh: {surface.describe()}"
    return replace(view(fit, at), title=title, space=surface, values=blank, transform=None)


def rao_surface(fit: FittedAdaptive, j: int, stage: str, size: int) -> tuple[Floats, Floats]:
    """Return candidates in the plane of term j, and the statistic for adding each to a mesh."""
    meshes = _meshes(fit, stage)
    new = Candidates.lattice(meshes[j], size)
    # A candidate on an edge is listed under both of its triangles.
    listings = new.total(np.ones((*new.owner.shape, 1)))
    points = new.total(new.interpolate(meshes[j].vertices)) / listings
    return points, fit.sample.fit(meshes).rao(j, new)


def _draw_rao(
    fit: FittedAdaptive,
    at: int,
    titled: Callable[[View], View],
    ax: Any,
    stage: str = "start",
    candidates: int = 20,
) -> Any:
    from triogram._plotting import surfaces

    shown = titled(_on_mesh(fit, at, stage))
    j = at // len(fit.likelihood.predictors)
    size = checks.count("candidates", candidates, least=2, most=MOST_CANDIDATES)
    points, statistics = rao_surface(fit, j, stage, size)
    mesh, kept, _ = delaunay(points)
    inverse = fit.setup.projections[j].inverse
    outside = shown.sheet.basis(inverse(mesh.corners.mean(axis=1)), "nan")[1]
    heights = np.column_stack([inverse(mesh.vertices), np.nan_to_num(statistics[kept])])
    ax = surfaces.heat_map(shown, (heights, mesh.triangles[~outside]), "Rao statistic", ax)
    return surfaces.plain_mesh(shown, ax, points=False)


def _draw_path(fit: FittedAdaptive, name: str | None, ax: Any) -> Any:
    from triogram._plotting import curves

    score = "GCV" if fit.likelihood.has_dispersion else "-2 log-likelihood + penalty"
    return curves.stepwise_path(fit.members[0].path, score, name, ax)
