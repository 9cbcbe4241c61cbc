"""Pictures of an adaptive fit: its surfaces, its meshes, its Rao surface and its path."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import Delaunay, KDTree

from triogram._adaptive.addition import MOST_CANDIDATES
from triogram._adaptive.families import DensityLikelihood, Multinomial
from triogram._adaptive.families.base import SearchLikelihood
from triogram._adaptive.fitted import FittedAdaptive
from triogram._mesh import Mesh
from triogram._mesh.refine import Candidates
from triogram._plotting.titles import capitalised, of_response
from triogram._plotting.view import Panel, View
from triogram._results import effects
from triogram._results.plots import Gallery, PlotKind
from triogram._support import checks
from triogram._support.arrays import Floats, Ints
from triogram._terms import Sheet, Surface

_EQUILATERAL = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
_STAGES = ("start", "largest", "final")
_FLAT = 1e-7
"""A jump in slope under this share of the surface's range is rounding."""


def gallery(fit: FittedAdaptive, name: str | None = None) -> Gallery:
    """Return the plots of a fit. Among pooled fits, its titles begin with its `name`."""

    def titled(shown: View) -> View:
        return shown if name is None else replace(shown, title=f"{name}: {shown.title}")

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


def title(own: SearchLikelihood) -> str:
    """Say what a model predicts."""
    is_a_density = isinstance(own, DensityLikelihood)
    return "Density" if is_a_density else of_response(None, own.name, own.quantity)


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
    held = effects.holds_others(own.frame, j) and "other terms at their averages"
    others = f"\n({held})" if held else ""
    return View(
        (capitalised(response) if isinstance(own, Multinomial) else title(own)) + others,
        own.frame.axes_of(j),
        response,
        space,
        values,
        own.sites[j][: own.n],
        folds=space.folds(smooth.values, None, _FLAT * np.ptp(smooth.values)),
        transform=transform,
        others=held or "",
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


def rao_surface(fit: FittedAdaptive, j: int, stage: str, size: int) -> tuple[Floats, Ints]:
    """Return the statistic for adding a vertex to term j, as points (x, y, it) and triangles.

    A vertex on an edge splits two triangles, so the statistic jumps there. Each triangle
    therefore has a lattice to itself, whose rim repeats the nearest candidate inside.
    """
    meshes = _meshes(fit, stage)
    new = Candidates.lattice(meshes[j], size)
    statistics = np.nan_to_num(fit.sample.fit(meshes).rao(j, new))[new.owner]
    own = new.weights[0]
    inside = np.flatnonzero(own.min(axis=1) > 0)
    nodes = np.vstack([own, np.eye(3)])
    nearest = inside[KDTree(own[inside]).query(nodes)[1]]
    pattern = Delaunay(np.round(nodes * (size + 1)) @ _EQUILATERAL).simplices
    pattern = pattern[np.abs(np.linalg.det(nodes[pattern])) > 0.5 / (size + 1) ** 2]  # not flat
    places = fit.setup.projections[j].inverse((nodes @ meshes[j].corners).reshape(-1, 2))
    triangles = pattern + len(nodes) * np.arange(len(statistics))[:, None, None]
    return np.column_stack([places, statistics[:, nearest].ravel()]), triangles.reshape(-1, 3)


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
    field = rao_surface(fit, j, stage, size)
    ax = surfaces.heat_map(shown, field, "Rao statistic", ax)
    return surfaces.plain_mesh(shown, ax, points=False)


def _draw_path(fit: FittedAdaptive, name: str | None, ax: Any) -> Any:
    from triogram._plotting import curves

    score = "GCV" if fit.likelihood.has_dispersion else "-2 log-likelihood + penalty"
    return curves.stepwise_path(fit.members[0].path, score, name, ax)
