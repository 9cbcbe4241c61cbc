"""Curves with their bands, and the path of a search."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba

from triogram._plotting import style
from triogram._plotting.view import View
from triogram._terms import Curve
from triogram._terms.closed_curve import ClosedCurve

_CURVED_POINTS = 400
"""Enough for a straight piece to look smooth when a transform such as exp bends it."""
_RUG = 0.025
"""The height of the rug's marks, as a share of the axes."""


def curve(
    view: View,
    ax: Any = None,
    bands: Sequence[pd.DataFrame] = (),
    points: bool = True,
    color: Any = style.LINE,
) -> Any:
    """Draw a curve over its partial residuals."""
    assert isinstance(view.space, Curve)
    ax = style.axes(ax, size=(6.4, 4.4))
    if points and view.partial is not None:
        size = np.clip(200 / np.sqrt(len(view.sites)), 1, 14)  # smaller dots for more of them
        many = len(view.sites) > style.MOST_VECTOR_POINTS
        is_a_level = view.series is not None and view.shade is None
        tint = to_rgba(color, 0.3) if is_a_level else style.FAINT
        x = view.space.unwrap(view.sites)[:, 0]
        ax.scatter(
            x, view.transformed(view.partial), size, color=tint, linewidths=0, rasterized=many
        )
    for band in bands:
        ax.fill_between(band.index, band["lower"], band["upper"], color=color, alpha=0.25, lw=0)
    x, heights = view.space.picture(view.values)
    if view.transform is not None or view.profile is not None:
        x = np.union1d(x, np.linspace(x[0], x[-1], _CURVED_POINTS))
        heights = view.transformed(view.heights(view.space.basis(x[:, None], "nearest")[0]))
    ax.plot(x, heights, color=color, label=view.series and style.literal(view.series))
    ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 8))
    name = view.axes[0]
    if not isinstance(view.space, ClosedCurve):
        style.date_axes(ax, view.clocks)
    elif view.clocks:
        name = f"{name}, in days modulo {view.space.period:g}"
    style.label(ax, name, view.response, view.title)
    return ax


def draw_rug(view: View, ax: Any) -> None:
    """Mark each observation's place along the foot of the axes."""
    assert isinstance(view.space, Curve)
    x = np.unique(view.space.unwrap(view.sites)[:, 0])
    many = len(x) > style.MOST_VECTOR_POINTS
    foot = ax.get_xaxis_transform()
    ax.vlines(x, 0, _RUG, style.INK, transform=foot, lw=0.5, alpha=0.6, rasterized=many)


def lam_path(path: pd.DataFrame, rule: str, chosen: Sequence[float], j: int, ax: Any = None) -> Any:
    """Draw the rule's score and the dimension against the λ of smooth j."""
    ax = style.axes(ax, size=(6.4, 4.2))
    lams = np.vstack(path["lam"].to_list())
    is_judged = (
        np.isfinite(path["score"]) if np.isfinite(path["score"]).any() else np.ones(len(path), bool)
    )
    line = "-" if lams.shape[1] == 1 else ""
    ax.plot(lams[is_judged, j], path[rule][is_judged], "o" + line, color=style.LINE, markersize=4)
    ax.axvline(chosen[j], color=style.ACCENT, linewidth=1, linestyle="--")
    ax.set_xscale("log")
    name = rule if rule == "discrepancy" else rule.upper()
    style.label(ax, "λ", name, f"{name} chooses λ = {chosen[j]:.3g}")
    ax.yaxis.label.set_color(style.LINE)
    twin = ax.twinx()
    twin.plot(lams[:, j], path["p_lambda"], "." + line, color="#888888", linewidth=0.8)
    twin.set_yscale("log")
    style.log_axis(ax.xaxis)
    style.log_axis(twin.yaxis)
    twin.set_ylabel("dimension $p_λ$", color="#666666")
    twin.tick_params(which="both", labelsize="small", colors="#666666")
    return ax


def stepwise_path(path: pd.DataFrame, name: str, owner: str | None, ax: Any = None) -> Any:
    """Draw the score of each model of a stepwise search against its dimension.

    `name` labels the score. `owner` is the response or group, if the fit is one of several.
    """
    ax = style.axes(ax, size=(6.4, 4.2))
    turn = int((path["phase"] != "delete").sum())
    for part, colour, label in (
        (path[:turn], style.LINE, "adding"),
        (path[turn - 1 :], "#e08a1e", "deleting"),
    ):
        ax.plot(
            part["dimension"],
            part["score"],
            "o-",
            color=colour,
            markersize=3,
            label=label,
        )
    best = path.iloc[int(path["score"].argmin())]
    ax.axvline(best["dimension"], color=style.ACCENT, linewidth=1, linestyle="--")
    ax.locator_params("x", integer=True)
    ax.legend(frameon=False, fontsize="small")
    title = f"The best model has dimension {best['dimension']}"
    style.label(ax, "dimension", name, title if owner is None else f"{owner}: {title}")
    return ax
