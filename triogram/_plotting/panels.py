"""One smooth at several quantiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps

from triogram._plotting import style, surfaces
from triogram._plotting.curves import curve
from triogram._plotting.view import View
from triogram._support.arrays import Floats


def common_levels(views: Sequence[View], levels: Any) -> Floats:
    """Return contour levels that serve every surface."""
    return style.contour_levels(np.concatenate([view.picture[0][:, 2] for view in views]), levels)


def contours(
    views: Sequence[View],
    qs: Sequence[float],
    ax: Any = None,
    levels: Any = None,
    cmap: Any = style.COLOURS,
    points: bool = True,
) -> Any:
    """Draw a map for each quantile, all on one colour scale."""
    width, height = np.ptp(views[0].picture[0][:, :2], axis=0)
    tallness = float(np.clip(views[0].sheet.aspect * height / width, 0.4, 1.5))
    axes = style.panels(ax, len(views), (4.4, 0.9 + 3.7 * tallness))
    levels = common_levels(views, levels)
    for view, panel in zip(views, axes, strict=True):
        plain = replace(view, interpolated=None)
        surfaces.contour(
            plain, panel, levels, cmap, points, colorbar=panel is axes[-1], legend=False
        )
        if ax is None:
            panel.label_outer()
    return axes


def curves(views: Sequence[View], qs: Sequence[float], ax: Any = None, points: bool = True) -> Any:
    """Draw the curves of all quantiles on one pair of axes."""
    for at, (view, q) in enumerate(zip(views, qs, strict=True)):
        titled = replace(view, title=view.title.rpartition(": ")[0])
        colour = colormaps["viridis"](0.85 * q)
        ax = curve(titled, ax, None, points and at == len(qs) // 2, colour, f"τ = {q:g}")
    style.legend_below(ax)
    return ax
