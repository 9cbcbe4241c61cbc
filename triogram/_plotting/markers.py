"""The marks on a map: they shrink, fade and thin out as the sites grow dense."""

from __future__ import annotations

from typing import Any

import numpy as np

from triogram._mesh.coverage import one_per_cell
from triogram._plotting import style
from triogram._plotting.frames import Frame
from triogram._plotting.view import View
from triogram._support.arrays import Floats
from triogram._terms.surface import DUMMY, Surface

_FEW = 500
"""Up to this many marks are all drawn, at full strength."""
_DOTS_ACROSS, _RINGS_ACROSS = 110, 30
"""With more marks, only one is drawn in each cell of a grid with this many cells across."""
_FAINTEST = 0.35
"""The least opacity at which a lone mark still shows."""


def mark_points(view: View, ax: Any) -> None:
    """Mark the dummy vertices, the sites, and the observations that are fitted exactly."""
    sites, frame = view.sheet.unwrap(view.sites), Frame.of(view)
    if isinstance(view.space, Surface) and view.space.site_vertices is not None:
        dummies = view.space.vertices[view.space.roles == DUMMY]
        area = 1.5 * _area(max(len(sites), len(dummies)))
        crosses = {"c": "#666666", "marker": "+", "linewidths": 0.4}
        _scatter(frame, ax, dummies, area, _RINGS_ACROSS, label="dummy", **crosses)
    mark_sites(view, ax, label="site")
    if view.interpolated is not None:
        width = 0.9 if len(sites) <= _FEW else 0.5
        rings = {"facecolors": "none", "edgecolors": style.ACCENT, "linewidths": width}
        exact, area = sites[view.interpolated], 4.5 * _area(len(sites))
        _scatter(frame, ax, exact, area, _RINGS_ACROSS, label="fitted exactly", **rings)


def mark_sites(view: View, ax: Any, colour: str = style.INK, label: str | None = None) -> None:
    """Put a dot at the sites of a view."""
    dots(ax, Frame.of(view), view.sheet.unwrap(view.sites), colour, label)


def dots(
    ax: Any, frame: Frame, sites: Floats, colour: str = style.INK, label: str | None = None
) -> None:
    """Put a dot at some sites."""
    _scatter(
        frame,
        ax,
        sites,
        _area(max(len(sites), 1)),
        _DOTS_ACROSS,
        c=colour,
        linewidths=0,
        label=label,
    )


def rings(ax: Any, frame: Frame, sites: Floats) -> None:
    """Put a hollow dot at some sites."""
    looks = {"facecolors": "white", "edgecolors": style.INK, "linewidths": 0.6}
    _scatter(frame, ax, sites, 2 * _area(max(len(sites), 1)), _DOTS_ACROSS, **looks)


def _area(crowd: int) -> float:
    """Return the area of a dot in square points, the smaller the larger the crowd is."""
    return float(np.clip(70 / np.sqrt(crowd), 0.9, 10))


def _scatter(frame: Frame, ax: Any, points: Floats, area: float, across: int, **looks: Any) -> None:
    if len(points) == 0:
        return
    opacity = float(np.clip(np.sqrt(_FEW / len(points)), _FAINTEST, 1))
    if len(points) > _FEW:
        stretch = [1, frame.aspect]
        extent = ((frame.high - frame.low) * stretch).max()
        points = points[one_per_cell(points * stretch, extent / across)]
    is_many = len(points) > style.MOST_VECTOR_POINTS
    ax.scatter(*points.T, s=area, alpha=opacity, rasterized=is_many, zorder=3, **looks)
