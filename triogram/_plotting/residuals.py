"""Diagnostic plots of leave-one-out residuals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps

from triogram._plotting import style
from triogram._plotting.frames import Frame
from triogram._support.arrays import Floats, Ints, Mask

_BULK = 0.98
"""The colours span this share of the residuals, so that a few wild ones do not bleach the rest."""
_UNTIED = 1e-12
"""The range of probabilities that is given to a row whose value has none of its own."""
_THIRDS = ("low fits", "middle fits", "high fits")


def against_fit(
    predicted: Floats, errors: Floats, response: str, name: str, label: str, ax: Any
) -> Any:
    """Draw each residual against its prediction."""
    ax = style.axes(ax)
    ax.scatter(predicted, errors, color=style.LINE, alpha=0.5, **_dots(len(errors)))
    ax.axhline(0, color=style.INK, linewidth=0.8)
    style.label(ax, f"predicted {response}", name, label)
    return ax


def against_observed(
    predicted: Floats, observed: Floats, sides: Floats, response: str, ax: Any
) -> Any:
    """Draw each held-out value against its prediction. A limit points to where the truth lies."""
    dots = _dots(len(observed))
    ax.scatter(predicted[sides == 0], observed[sides == 0], color=style.LINE, alpha=0.5, **dots)
    for side, marker, word in (-1, "v", "below"), (1, "^", "above"):
        if (rows := sides == side).any():
            looks = {"marker": marker, "color": style.ACCENT, "label": f"only known to be {word}"}
            ax.scatter(predicted[rows], observed[rows], alpha=0.5, **looks, **dots)
            ax.legend(frameon=False, fontsize="small")
    middle = float(np.median(observed))
    ax.axline((middle, middle), slope=1, color=style.INK, linewidth=0.8)
    style.label(ax, f"predicted {response}", f"observed {response}", "Held-out values")
    return ax


def reliability(predicted: Floats, observed: Floats, ax: Any) -> Any:
    """Draw how often the event came about, in each tenth of the held-out probabilities."""
    order = np.argsort(predicted)[: np.sum(~np.isnan(predicted))]
    tenths = np.array_split(order, min(len(order), 10))
    ax.plot([0, 1], [0, 1], color=style.INK, linewidth=0.8)
    ax.plot(
        *np.array([(predicted[k].mean(), observed[k].mean()) for k in tenths]).T,
        "o-",
        color=style.LINE,
    )
    style.label(
        ax, "predicted probability", "share of sites where it held", "Held-out sites, in tenths"
    )
    return ax


def confusion(predicted: Any, observed: Any, response: str, ax: Any) -> Any:
    """Draw how often each held-out class was predicted as each, shaded by its share of the row."""
    counts = pd.crosstab(observed, predicted)
    counts = counts.reindex(columns=counts.index, fill_value=0)
    shares = counts.div(counts.sum(axis=1), axis=0).to_numpy()
    ax.imshow(shares, "Blues", vmin=0, vmax=1.3)
    size = min(9, 70 / len(counts))
    for (row, column), count in np.ndenumerate(counts.to_numpy()):
        ax.text(column, row, count or "", ha="center", va="center", fontsize=size)
    names = [style.literal(str(name)) for name in counts.index]
    ax.set_xticks(range(len(names)), names, rotation=90)
    ax.set_yticks(range(len(names)), names)
    style.label(ax, f"predicted {response}", f"observed {response}", "Held-out classes")
    return ax


def misses_on_map(frame: Frame, sites: Floats, is_wrong: Mask, ax: Any) -> Any:
    """Mark the sites whose class was predicted wrongly."""
    ax.scatter(*sites.T, c=np.where(is_wrong, style.ACCENT, style.LINE), **_dots(len(sites)))
    frame.apply(ax, "Predicted rightly (blue)\nand wrongly (red)")
    return ax


def on_map(frame: Frame, sites: Floats, errors: Floats, title: str, ax: Any) -> Any:
    """Colour each site by its residual. Patches of one colour are what the fit has missed."""
    ax, reach = style.axes(ax), np.nanquantile(np.abs(errors), _BULK) or 1
    looks = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, **_dots(len(sites))}
    dots = ax.scatter(*sites.T, c=errors, **looks)
    bar = ax.figure.colorbar(dots, cax=ax.inset_axes([1.04, 0, 0.045, 1]), extend="both")
    bar.ax.tick_params(labelsize="small")
    frame.apply(ax, title)
    return ax


def folds_on_map(frame: Frame, sites: Floats, folds: Ints, ax: Any) -> Any:
    """Colour each site by its fold."""
    ax.scatter(*sites.T, c=colormaps["tab10"](folds % 10), **_dots(len(sites)))
    frame.apply(ax, "Folds: each colour\nwas left out in turn")
    return ax


def calibration(
    levels: Floats,
    ranks: tuple[Floats, Floats] | None,
    errors: Mapping[float, Floats],
    weights: Floats,
    ax: Any,
) -> Any:
    """Draw the share of rows below every quantile, apart for low, middle and high predictions.

    `ranks` are the probabilities of less than, and of at most, each row. A row that is tied with
    others counts evenly between the two. The quantiles that were asked for have `errors`, and get
    a mark.
    """
    ax, qs = style.axes(ax), list(errors)
    ax.plot([0, 1], [0, 1], color=style.FAINT, linewidth=1)
    thirds = np.array_split(np.argsort(levels), len(_THIRDS))
    colours = colormaps["viridis"]([0, 0.45, 0.8])
    for name, rows, colour, marker in zip(_THIRDS, thirds, colours, "vo^", strict=True):
        if len(rows) == 0:
            continue
        if ranks is None:
            x, shares = (
                np.array(qs),
                [np.average(errors[q][rows] < 0, weights=weights[rows]) for q in qs],
            )
        else:
            x = np.union1d(np.linspace(0, 1, 101), qs)
            low, width = ranks[0][rows], np.maximum(ranks[1][rows] - ranks[0][rows], _UNTIED)
            shares = [
                np.average(np.clip((q - low) / width, 0, 1), weights=weights[rows]) for q in x
            ]
        looks = {"marker": marker, "markersize": 5, "markevery": np.isin(x, qs).tolist()}
        ax.plot(x, shares, ls="" if ranks is None else "-", color=colour, label=name, **looks)
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    style.label(ax, "τ", "share below, by leave-one-out", "Calibration")
    return ax


def _dots(count: int) -> dict[str, Any]:
    area = np.clip(400 / np.sqrt(count), 1, 30)  # smaller dots for more of them
    return {"s": area, "linewidths": 0, "rasterized": count > style.MOST_VECTOR_POINTS}
