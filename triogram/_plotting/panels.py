"""The panels that each kind of plot makes of the views of one smooth, and a figure of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from scipy.sparse import eye_array

from triogram._plotting import style, surfaces
from triogram._plotting.curves import curve, draw_rug
from triogram._plotting.errors import error_surface
from triogram._plotting.frames import Frame
from triogram._plotting.view import Panel, Reach, View
from triogram._support import checks
from triogram._support.arrays import Floats, Ints

_BAND_POINTS = 200
"""Enough for the edge of a band to look smooth."""
_BANDS = {
    None: [],
    False: [],
    True: ["pointwise"],
    "pointwise": ["pointwise"],
    "uniform": ["uniform"],
    "both": ["uniform", "pointwise"],
}
"""The bands that each value of the option draws, the widest first. True and "both" are R's."""
_USUAL = "as the model has it"
_DARK_END = 0.85
"""The share of viridis that curves use. Beyond it the yellow is too pale for a line."""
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
    return style.contour_levels(_heights(views), levels)


def _heights(views: Sequence[View]) -> Floats:
    return np.concatenate([view.picture[0][:, 2] for view in views])


class _Maps:
    """Views on one colour scale. Each panel needs them all, so they are worked out once."""

    def __init__(self, views: Sequence[View]) -> None:
        self._given = views
        self._shown: list[View] = []
        self._errors: list[tuple[Floats, Ints]] = []

    def panels(self, draw: Callable[..., Any], **layout: Any) -> list[Panel]:
        """Return a panel for each view. `draw` takes these maps and the view's position."""
        return [Panel(partial(draw, self, k), **layout) for k in range(len(self._given))]

    def shown(self, scale: str, reach: Reach) -> list[View]:
        """Return the views under the options of the plot, which all its panels share."""
        self._shown = self._shown or [view.shown(scale, reach) for view in self._given]
        return self._shown

    def errors(self, reach: Reach) -> list[tuple[Floats, Ints]]:
        """Return the surface of standard errors of each view."""
        self._errors = self._errors or list(map(error_surface, self.shown("response", reach)))
        return self._errors


def _side_by_side(view: View) -> dict[str, Any]:
    """Return the layout of a map that is one of a set."""
    return {"size": Frame.of(view).figure_size(is_alone=False), "shares_axes": True}


def contours(views: list[View], is_a_set: bool) -> list[Panel]:
    """Return a map of each view, all on one colour scale."""
    if len(views) == 1 and not is_a_set:
        return _Maps(views).panels(_contour)
    plain = [replace(view, interpolated=None) for view in views]
    return _Maps(plain).panels(partial(_contour, legend=False), **_side_by_side(views[0]))


def _contour(
    maps: _Maps,
    k: int,
    ax: Any,
    levels: Any = None,
    cmap: Any = style.COLOURS,
    points: bool = True,
    colorbar: bool = True,
    legend: bool = True,
    scale: str = "response",
    reach: Reach = "auto",
) -> Any:
    views = maps.shown(scale, reach)
    bands, has_bar = style.colour_bands(_heights(views), levels), colorbar and k == len(views) - 1
    return surfaces.contour(views[k], bands, ax, cmap, points, has_bar, legend)


def perspectives(views: list[View]) -> list[Panel]:
    """Return each view in perspective, all on one scale."""
    return _Maps(views).panels(_perspective, projection="3d")


def _perspective(
    maps: _Maps,
    k: int,
    ax: Any,
    cmap: Any = style.COLOURS,
    elev: float = 28,
    azim: float = -60,
    scale: str = "response",
    reach: Reach = "auto",
) -> Any:
    views = maps.shown(scale, reach)
    heights = _heights(views)
    return surfaces.perspective(views[k], (heights.min(), heights.max()), ax, cmap, elev, azim)


def meshes(views: list[View]) -> list[Panel]:
    """Return each view's mesh, with its folds."""
    return [Panel(partial(surfaces.folded_mesh, view)) for view in views]


def error_maps(views: list[View]) -> list[Panel]:
    """Return a map of each view's standard errors, all on one colour scale."""
    return _Maps(views).panels(_error_map, **_side_by_side(views[0]) if len(views) > 1 else {})


def _error_map(maps: _Maps, k: int, ax: Any, levels: Any = None, reach: Reach = "auto") -> Any:
    view, fields = maps.shown("response", reach)[k], maps.errors(reach)
    bands = style.colour_bands(np.concatenate([points[:, 2] for points, _ in fields]), levels)
    name = f"standard error of {view.response}"
    view = replace(view, title=f"Standard error of the {view.title[0].lower()}{view.title[1:]}")
    return surfaces.heat_map(view, fields[k], name, ax, bands, colorbar=k == len(fields) - 1)


def curves(views: list[View]) -> list[Panel]:
    """Return panels of curves. Views that have the same `heading` share a panel."""
    headings = dict.fromkeys(view.heading for view in views)
    groups = [[view for view in views if view.heading == heading] for heading in headings]
    return [Panel(partial(_curves, group)) for group in groups]


def _curves(
    views: Sequence[View],
    ax: Any,
    bands: str | None = _USUAL,
    alpha: float = 0.05,
    points: bool = True,
    color: Any = None,
    scale: str = "response",
    rug: bool = False,
) -> Any:
    own: Any
    bands = views[0].usual_bands if bands is _USUAL else bands
    kinds = _BANDS[checks.one_of("bands", bands, _BANDS)]
    views = [view.shown(scale) for view in views]
    for at, view in enumerate(views):
        if view.shade is not None:
            # Quantiles share their observations, so one of them shows those.
            own, has_points = colormaps["viridis"](_DARK_END * view.shade), at == len(views) // 2
        else:
            own, has_points = style.LINE if view.series is None else f"C{at}", True
        limits = [view.band(kind, alpha, _BAND_POINTS) for kind in kinds]
        titled = replace(view, title=view.heading)
        ax = curve(titled, ax, limits, points and has_points, own if color is None else color)
        if checks.flag("rug", rug) and has_points:
            draw_rug(view, ax)
    if views[0].shade is not None or len(views) <= _MOST_IN_LEGEND:
        style.legend_below(ax)
    return ax


def effects(views: list[View]) -> list[Panel]:
    """Return a panel for each view of a term that has no coordinates, such as `re`."""
    return [Panel(partial(_effects, view)) for view in views]


def _effects(view: View, ax: Any, bands: str | None = None, alpha: float = 0.05) -> Any:
    ax, reach = style.axes(ax, size=(6.4, 4.4)), None
    if bands is not None:
        each = eye_array(len(view.values), format="csr")
        reach = np.mean(view.known_uncertainty.band(each, bands, alpha)[1:], axis=0)
    ax.set_prop_cycle(color=[style.LINE])
    view.space.sketch(ax, view.values, reach)
    style.label(ax, view.axes[0], view.response, view.title)
    return ax
