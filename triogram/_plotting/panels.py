"""The panels that each kind of plot makes of the views of one smooth, and a figure of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from scipy.sparse import eye_array

from triogram._plotting import style, surfaces
from triogram._plotting.curves import curve
from triogram._plotting.errors import error_map
from triogram._plotting.view import Panel, View
from triogram._support.arrays import Floats

_BAND_POINTS = 200
"""Enough for the edge of a band to look smooth."""
_DARK_END = 0.85
"""Of viridis. Beyond it the yellow is too pale for a line."""
_MOST_IN_LEGEND = 12
"""A longer key would be larger than the plot."""


def draw(
    panels: Sequence[Panel], options: Sequence[Mapping[str, Any]], ax: Any, as_array: bool
) -> style.Drawn:
    """Draw each panel with its options, on the given axes or those of a new figure."""
    if len(panels) == 1 and not as_array:
        drawn: style.Drawn = panels[0].draw(ax, **options[0])
        return drawn
    axes = style.panels(ax, len(panels), panels[0].size, projection=panels[0].projection)
    for panel, own, on in zip(panels, options, axes, strict=True):
        panel.draw(on, **own)
        if ax is None and all(one.shares_axes for one in panels):
            on.label_outer()
    return np.asarray(axes)


def common_levels(views: Sequence[View], levels: Any) -> Floats:
    """Return contour levels that serve every surface."""
    return style.contour_levels(np.concatenate([view.picture[0][:, 2] for view in views]), levels)


def contours(views: list[View], is_a_set: bool) -> list[Panel]:
    """Return a map of each view. Those of a set have one colour scale."""
    if len(views) == 1 and not is_a_set:
        return [Panel(partial(surfaces.contour, views[0]))]
    width, height = np.ptp(views[0].picture[0][:, :2], axis=0)
    tallness = float(np.clip(views[0].sheet.aspect * height / width, 0.4, 1.5))
    size = 4.4, 0.9 + 3.7 * tallness  # a map 3.7 inches wide, and room for its labels
    return [Panel(partial(_one_of_a_set, views, view), size, shares_axes=True) for view in views]


def _one_of_a_set(
    views: Sequence[View],
    view: View,
    ax: Any,
    levels: Any = None,
    cmap: Any = style.COLOURS,
    points: bool = True,
    colorbar: bool = True,
    legend: bool = False,
) -> Any:
    plain, levels = replace(view, interpolated=None), common_levels(views, levels)
    return surfaces.contour(plain, ax, levels, cmap, points, colorbar and view is views[-1], legend)


def perspectives(views: list[View]) -> list[Panel]:
    """Return each view in perspective."""
    return [Panel(partial(surfaces.perspective, view), projection="3d") for view in views]


def meshes(views: list[View]) -> list[Panel]:
    """Return each view's mesh, with its folds."""
    return [Panel(partial(surfaces.folded_mesh, view)) for view in views]


def error_maps(views: list[View]) -> list[Panel]:
    """Return a map of each view's standard errors."""
    return [Panel(partial(error_map, view)) for view in views]


def curves(views: list[View]) -> list[Panel]:
    """Return a panel for each heading, with the curves that have it."""
    headings = dict.fromkeys(view.heading for view in views)
    groups = [[view for view in views if view.heading == heading] for heading in headings]
    return [Panel(partial(_curves, group)) for group in groups]


def _curves(
    views: Sequence[View],
    ax: Any,
    bands: str | None = None,
    alpha: float = 0.05,
    points: bool = True,
    color: Any = None,
) -> Any:
    own: Any
    for at, view in enumerate(views):
        if view.shade is not None:
            # Quantiles share their observations, so one of them shows those.
            own, has_points = colormaps["viridis"](_DARK_END * view.shade), at == len(views) // 2
        else:
            own, has_points = style.LINE if view.series is None else f"C{at}", True
        band = None if bands is None else view.band(bands, alpha, _BAND_POINTS)
        titled = replace(view, title=view.heading)
        ax = curve(titled, ax, band, points and has_points, own if color is None else color)
    if views[0].shade is not None or len(views) <= _MOST_IN_LEGEND:
        style.legend_below(ax)
    return ax


def effects(views: list[View]) -> list[Panel]:
    """Return the picture that a term without coordinates makes of each view."""
    return [Panel(partial(_effects, view)) for view in views]


def _effects(view: View, ax: Any, bands: str | None = None, alpha: float = 0.05) -> Any:
    ax, reach = style.axes(ax, size=(6.4, 4.4)), None
    if bands is not None:
        each = eye_array(len(view.values), format="csr")
        reach = view.known_uncertainty.band(each, bands, alpha)[1]
    ax.set_prop_cycle(color=[style.LINE])
    view.space.sketch(ax, view.values, reach)
    style.label(ax, view.axes[0], view.response, view.title)
    return ax
