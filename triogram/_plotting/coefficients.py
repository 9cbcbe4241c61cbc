"""A linear coefficient against the quantile."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from triogram._plotting import style
from triogram._support import checks
from triogram._support.arrays import Floats

_MOST_MARKED = 25
"""With more quantiles than this, their dots would run together."""
_NEAR_ZERO = 0.25
"""Zero is worth drawing if it stretches the axis by no more than this share."""


@dataclass(frozen=True, eq=False)
class Process:
    """One coefficient at each quantile. What needs further solves is found only when drawn."""

    name: str
    qs: list[float]
    values: Floats
    limits: Callable[[float], Floats]  # from α to the lower and the upper ends
    least_squares: Callable[[], float]
    key: str | None  # what that line is called, if this panel is to have the legend


def process(
    shown: Process,
    ax: Any = None,
    bands: str | None = "pointwise",
    alpha: float = 0.05,
    ols: bool = True,
    color: Any = style.LINE,
) -> Any:
    """Draw the coefficient, its band, and the least-squares line."""
    has_band = checks.one_of("bands", bands, ("pointwise", True, None, False))
    limits = shown.limits(alpha) if has_band else None
    ax = style.axes(ax, size=(6.4, 4.4))
    marker = "o" if len(shown.qs) <= _MOST_MARKED else None
    ax.plot(shown.qs, shown.values, color=color, marker=marker, markersize=3.5)
    if limits is not None:
        ax.update_datalim([(shown.qs[0], end) for end in limits[np.isfinite(limits)]])
    has_line = checks.flag("ols", ols)
    level = shown.least_squares() if has_line else shown.values[0]
    ax.update_datalim([(shown.qs[0], level)])
    ax.autoscale_view()
    low, high = ax.get_ylim()
    if limits is not None:
        if np.isinf(limits).any():  # an unbounded band runs to the edge of the picture
            ax.set_ylim(low, high)
        name, ends = f"{100 * (1 - alpha):g}% pointwise band", limits.clip(low, high)
        ax.fill_between(shown.qs, *ends, color=color, alpha=0.25, lw=0, label=name)
    if has_line:
        ax.axhline(level, color=style.ACCENT, lw=1, ls="--", label=shown.key)
    if low - _NEAR_ZERO * (high - low) < 0 < high + _NEAR_ZERO * (high - low):
        ax.axhline(0, color=style.FAINT, lw=0.8, zorder=0)
    ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 8))
    style.label(ax, "τ", "coefficient", shown.name)
    if shown.key and (has_band or ols):
        ax.legend(frameon=False, fontsize="small")
    return ax
