"""Contour maps, perspective views and meshes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import LightSource, Normalize
from matplotlib.tri import Triangulation

from triogram._errors import InputError
from triogram._mesh import Mesh
from triogram._plotting import style
from triogram._plotting.frames import Frame
from triogram._plotting.markers import mark_points, mark_sites
from triogram._plotting.view import View
from triogram._support.arrays import Floats, Ints
from triogram._terms.globe import Globe
from triogram._terms.surface import Surface

_EDGE = "#6b6b6b"
_CLEAR_LINES = 4000
"""Contour lines with more corners than this are drawn fainter, or they would hide the colours."""


def contour(
    view: View,
    bands: style.ColourScale,
    ax: Any = None,
    cmap: Any = style.COLOURS,
    points: bool = True,
    colorbar: bool = True,
    legend: bool = True,
) -> Any:
    """Draw filled contours, with the sites, dummies and points that are fitted exactly."""
    frame = Frame.of(view)
    ax = style.axes(ax, frame.figure_size(is_alone=True))
    filled = fill(ax, *view.picture, bands, cmap)
    if colorbar:
        style.add_colorbar(filled, bands, ax, view.response)
    if points:
        mark_points(view, ax)
    outline(ax, *view.covered)
    frame.apply(ax, view.title)
    if legend:
        style.legend_below(ax)
    return ax


def fill(ax: Any, points: Floats, triangles: Ints, bands: style.ColourScale, cmap: Any) -> Any:
    """Fill between the levels, each band one step of colour from the next."""
    heights, (levels, extend, _) = points[:, 2], bands
    grid = Triangulation(points[:, 0], points[:, 1], triangles)
    colours, norm = bands.colouring(cmap)
    filled = ax.tricontourf(grid, heights, levels, cmap=colours, norm=norm, extend=extend)
    if ((levels > heights.min()) & (levels < heights.max())).any():
        looks = {"colors": style.INK, "linewidths": 0.3, "linestyles": "solid"}
        lines = ax.tricontour(grid, heights, levels, **looks)
        corners = sum(len(path.vertices) for path in lines.get_paths())
        lines.set_alpha(float(np.clip(_CLEAR_LINES / (corners + 1), 0.1, 0.4)))
    return filled


def outline(ax: Any, points: Floats, triangles: Ints) -> None:
    """Draw the edge of a surface."""
    mesh = Mesh(points[:, :2], triangles)
    sides = mesh.vertices[mesh.sides[mesh.boundary]]
    ax.add_collection(LineCollection(list(sides), colors=_EDGE, linewidths=0.5))


def _frame_mesh(view: View, ax: Any) -> None:
    outline(ax, *view.whole)
    Frame.of(view).apply(ax, view.title, ground="white")


def perspective(
    view: View, limits: tuple[float, float], ax: Any, cmap: Any, elev: float, azim: float
) -> Any:
    """Draw the surface in three dimensions, lit from the side. `limits` are of its heights."""
    ax = style.axes(ax, projection="3d")
    if not hasattr(ax, "plot_trisurf"):
        raise InputError(
            "kind='surface' needs axes made with projection='3d', as by "
            "figure.add_subplot(projection='3d'). Or leave ax out."
        )
    points, triangles = view.picture
    spans = np.ptp(points, axis=0)
    box = np.array([1, np.clip(spans[1] / spans[0] * Frame.of(view).aspect, 0.3, 3), 0.6])
    box[2] *= box[:2].max()
    a, b, c = (points / np.where(spans > 0, spans, 1) * box)[triangles.T]
    normals = np.cross(b - a, c - a)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    light = 0.6 + 0.4 * np.clip(normals @ LightSource(250, 55).direction, 0, 1)
    colours = colormaps.get_cmap(cmap)(Normalize(*limits)(points[triangles, 2].mean(axis=1)))
    colours[:, :3] *= light[:, None]
    drawn = ax.plot_trisurf(*points.T, triangles=triangles, shade=False, linewidth=0.2)
    drawn.set(facecolor=colours, edgecolor=colours * [0.85, 0.85, 0.85, 1])
    if limits[0] < limits[1]:
        ax.set_zlim(limits)
    ax.set_box_aspect(box, zoom=0.92)
    ax.view_init(elev, azim)
    ax.locator_params(nbins=4)
    style.date_axes(ax, view.clocks)
    ax.set_zlabel(style.literal(view.response))
    style.label(ax, view.axes[0], view.axes[1], view.title)
    return ax


def folded_mesh(view: View, ax: Any = None, legend: bool = True) -> Any:
    """Draw every edge, and colour those along which the surface folds."""
    if not isinstance(view.sheet, Surface):
        raise InputError(
            "kind='mesh' needs a triogram on a single mesh, which an l1spline(), a surface "
            "with over= or an average of adaptive fits is not. Use kind='contour'."
        )
    ax, surface = style.axes(ax), view.sheet
    edges = surface.vertices[surface.mesh.quads[:, :2]]
    width = float(np.clip(25 / np.sqrt(len(edges) + 1), 0.15, 0.8))
    folds = np.zeros(len(edges)) if view.folds is None else view.folds
    if isinstance(surface, Globe):
        # An edge that crosses the seam is drawn from each of its ends, the short way round.
        turns = np.round(np.diff(edges[..., :1], axis=1) / 360) * [360, 0]
        edges = np.vstack([edges - turns * [[0], [1]], edges + turns * [[1], [0]]])
        folds = np.tile(folds, 2)
        ax.add_collection(LineCollection(list(edges), colors=style.FAINT, linewidths=width))
    else:
        ax.triplot(*surface.vertices.T, surface.triangles, color=style.FAINT, linewidth=width)
    for sign, colour, name in (-1, style.ACCENT, "ridge"), (1, style.LINE, "valley"):
        if (chosen := sign * folds > 0).any():
            strength = np.sqrt(np.abs(folds[chosen]) / np.abs(folds).max())
            widths = width + (1.2 + 2 * width) * strength
            ax.add_collection(LineCollection(list(edges[chosen]), colors=colour, linewidths=widths))
            ax.plot([], [], color=colour, label=name)
    _frame_mesh(view, ax)
    if legend:
        style.legend_below(ax)
    return ax


def plain_mesh(view: View, ax: Any = None, points: bool = True) -> Any:
    """Draw a small mesh over its sites."""
    assert isinstance(view.space, Surface)
    ax = style.axes(ax)
    if points:
        mark_sites(view, ax, "#8c8c8c")
    ax.triplot(
        *view.space.vertices.T, view.space.triangles, "o-", color=style.LINE, lw=1, ms=3, zorder=4
    )
    _frame_mesh(view, ax)
    return ax


def heat_map(
    view: View,
    field: tuple[Floats, Ints],
    name: str,
    ax: Any = None,
    bands: style.ColourScale | None = None,
    cmap: Any = style.PALETTES["spread"],
    colorbar: bool = True,
) -> Any:
    """Draw contours of another quantity, given as points and triangles, over a view's sites."""
    frame, bands = Frame.of(view), bands or style.colour_bands(field[0][:, 2])
    ax = style.axes(ax, frame.figure_size(is_alone=True))
    filled = fill(ax, *field, bands, cmap)
    if colorbar:
        style.add_colorbar(filled, bands, ax, name)
    mark_sites(view, ax)
    frame.apply(ax, view.title)
    return ax
