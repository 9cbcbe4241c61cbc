"""The importance of a model's inputs, and the average effect of one covariate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from triogram._formula.times import Clock
from triogram._plotting import style
from triogram._support.arrays import Floats

_MOST_BARS = 20
_MOST_BANDS = 4
"""More bands than this would hide each other, so only their lines are drawn."""


def importance(values: pd.Series[float], ax: Any = None) -> Any:
    """Draw a bar for each of the leading inputs, with the greatest at the top."""
    shown = values[:_MOST_BARS]
    ax = style.axes(ax, size=(6.4, 1.4 + 0.25 * len(shown)))
    ax.barh(np.arange(len(shown)), shown, color=style.LINE)
    ax.set_yticks(np.arange(len(shown)), [style.literal(str(name)) for name in shown.index])
    ax.set_ylim(len(shown) - 0.4, -0.6)
    which = f" of the first {len(shown)} of {len(values):,} inputs" * (len(shown) < len(values))
    style.label(ax, "share of the predictor's variance", "", f"Importance{which}")
    return ax


def average_effect(
    curves: Mapping[str, pd.DataFrame], rug: Floats, response: str, clock: Clock | None, ax: Any
) -> Any:
    """Draw tables of a `fit` between `lower` and `upper`, along a number or the levels of a factor.

    Their index has the covariate's name. `rug` marks where the values of a number lie.
    """
    ax, index = style.axes(ax, size=(6.4, 4.4)), next(iter(curves.values())).index
    is_a_factor, has_bands = index.dtype.kind != "f", len(curves) <= _MOST_BANDS
    colours = style.class_colours(len(curves))(np.arange(len(curves)))
    shifts = (np.arange(len(curves)) - (len(curves) - 1) / 2) * 0.6 / len(curves)
    for (label, curve), colour, shift in zip(curves.items(), colours, shifts, strict=True):
        looks = {"color": colour, "label": style.literal(label)}
        if is_a_factor:
            x = np.arange(len(index)) + shift
            ax.plot(x, curve["fit"], "o", markersize=4, **looks)
            if has_bands:
                ax.vlines(x, curve["lower"], curve["upper"], colors=[colour], lw=1)
        else:
            ax.plot(index, curve["fit"], **looks)
            if has_bands:
                ax.fill_between(
                    index, *curve[["lower", "upper"]].T.values, color=colour, alpha=0.25, lw=0
                )
    if is_a_factor:
        names = [style.literal(str(level)) for level in index]
        ax.set_xticks(np.arange(len(index)), names, rotation=90 * (len("".join(names)) > 24))
    else:
        ax.vlines(rug, 0, 0.025, style.INK, transform=ax.get_xaxis_transform(), lw=0.5)
        style.date_axes(ax, {0: clock} if clock else {})
    style.label(ax, str(index.name), response, f"Average effect of {index.name}")
    return ax
