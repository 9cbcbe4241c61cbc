"""Diagnostic plots of leave-one-out residuals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps

from triogram._plotting import style
from triogram._plotting.surfaces import frame_map
from triogram._plotting.view import View
from triogram._support.arrays import Floats

_BULK = 0.98
"""The colours span this share of the residuals, so that a few wild ones do not bleach the rest."""
_THIRDS = ("low fits", "middle fits", "high fits")


def against_fit(predicted: Floats, errors: Floats, response: str, label: str, ax: Any) -> Any:
    """Draw each residual against its prediction."""
    ax = style.axes(ax)
    ax.scatter(predicted, errors, color=style.LINE, alpha=0.5, **_dots(len(errors)))
    ax.axhline(0, color=style.INK, linewidth=0.8)
    style.label(ax, f"predicted {response}", "leave-one-out residual", f"Against the fit: {label}")
    return ax


def on_map(view: View, errors: Floats, ax: Any) -> Any:
    """Colour each site by its residual. Patches of one colour are what the fit has missed."""
    ax, reach = style.axes(ax), np.quantile(np.abs(errors), _BULK) or 1
    x, y = view.sheet.unwrap(view.sites).T
    dots = ax.scatter(x, y, c=errors, cmap="coolwarm", vmin=-reach, vmax=reach, **_dots(len(x)))
    bar = ax.figure.colorbar(dots, cax=ax.inset_axes([1.03, 0, 0.035, 1]), extend="both")
    bar.ax.tick_params(labelsize="small")
    frame_map(view, ax)
    ax.set_title("Leave-one-out residuals", fontsize="medium")
    return ax


def coverage(predicted: Floats, errors: Mapping[float, Floats], weights: Floats, ax: Any) -> Any:
    """Draw the share of rows below each quantile, apart for low, middle and high predictions.

    Over all the rows that share is τ by construction. Within a third it need not be.
    """
    ax, qs = style.axes(ax), list(errors)
    ax.plot([0, 1], [0, 1], color=style.FAINT, linewidth=1)
    thirds = np.array_split(np.argsort(predicted), len(_THIRDS))
    colours = colormaps["viridis"]([0, 0.45, 0.8])
    for name, rows, colour, marker in zip(_THIRDS, thirds, colours, "vo^", strict=True):
        if len(rows):
            shares = [np.average(errors[q][rows] < 0, weights=weights[rows]) for q in qs]
            ax.plot(qs, shares, marker, color=colour, markersize=5, alpha=0.8, label=name)
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    style.label(ax, "τ", "share below, by leave-one-out", "Coverage")
    return ax


def _dots(count: int) -> dict[str, Any]:
    area = np.clip(400 / np.sqrt(count), 1, 30)  # smaller dots for more of them
    return {"s": area, "linewidths": 0, "rasterized": count > style.MOST_VECTOR_POINTS}
