"""What all the pictures share: axes, colours, labels and contour levels."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import offset_copy
from numpy.typing import NDArray

from triogram._errors import InputError
from triogram._formula.times import Clock
from triogram._support import checks
from triogram._support.arrays import TINY, Floats

Drawn: TypeAlias = Axes | NDArray[np.object_]
"""What a plot returns: its axes, or an array of them."""

INK, ACCENT, LINE, FAINT = "#222222", "#d1342b", "#1f5f99", "#b4b4b4"
GROUND = "#d9dbdc"
"""What is left blank on a map. No palette has a grey."""
COLOURS = ListedColormap(colormaps["inferno_r"](np.linspace(0.04, 0.76, 256)))
"""From yellow to purple. It has no blue to pass for water, and no black to hide the sites."""
PALETTES = {
    "value": COLOURS,
    "spread": ListedColormap(colormaps["YlGn"](np.linspace(0.08, 0.95, 256))),
    "chance": ListedColormap(colormaps["YlOrRd"](np.linspace(0.05, 0.95, 256))),
    "novelty": ListedColormap(colormaps["PiYG_r"](np.linspace(0.1, 0.9, 256))),
}
MOST_VECTOR_POINTS = 5000
"""More dots than this make a PDF slow to open, so they are drawn as an image."""
_LETTERS_PER_INCH = 11
_FLAT = 1e-9
"""Heights that differ by this share of their size differ by rounding."""
_MOST_ASKED_LEVELS = 10_000
"""More contours than a picture has pixels across. Each is a pass over every triangle."""
_USUAL_LEVELS, _BODY_LEVELS, _MOST_LEVELS = 12, 9, 15
"""About as many bands as the eye can match to a colour bar."""
_PEAKED, _NO_BODY = 0.3, 1e-6
"""A surface is peaked if its middle 80% takes between these shares of its range."""
_SKEWED = 3
"""Levels are logarithmic if a high percentile of the heights is this many times a lower one."""


def class_colours(count: int) -> ListedColormap:
    """Return a colour for each class. None is grey, which is for ground with no prediction."""
    dark, light = (np.delete(colormaps["tab20"].colors[k::2], 7, axis=0) for k in (0, 1))  # type: ignore[attr-defined]
    if count <= len(dark) + len(light):
        return ListedColormap(np.vstack([dark, light])[:count])
    return ListedColormap(colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def axes(ax: Any = None, size: tuple[float, float] = (6.4, 5.2), **options: Any) -> Any:
    """Return the given axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained").add_subplot(**options)


def panels(ax: Any, count: int, size: tuple[float, float] = (5.2, 4.6), **options: Any) -> Any:
    """Return an array of `count` axes: the given ones, or a new figure's."""
    if ax is not None:
        if np.size(ax) != count:
            raise InputError(f"This plot has {count} panels, so ax must hold {count} axes.")
        return np.ravel(ax)
    import matplotlib.pyplot as plt

    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, k + 1, **options) for k in range(count)])


def number(value: float) -> str:
    """Write 1,500,000 for 1.5e+06, and leave a year as it is."""
    return (f"{value:,.10g}" if abs(value) >= 1e4 else f"{value + 0:.8g}").replace("-", "−")


def rounded(value: float, digits: int = 3) -> str:
    """Write a number to some significant digits."""
    return number(float(f"{value:.{digits}g}"))


def digits_for(values: Floats) -> int:
    """Return the significant digits with which the range of some values keeps two or three."""
    known = values[np.isfinite(values)]
    if len(known) == 0 or np.ptp(known) <= _FLAT * np.abs(known).max():
        return 3
    return 3 + max(int(np.log10(np.abs(known).max() / np.ptp(known)) + 0.5), 0)


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return text.replace("$", r"\$")


def label(ax: Any, x: str, y: str, title: str) -> None:
    """Name the axes and the panel."""
    ax.set(xlabel=literal(x), ylabel=literal(y))
    heading, is_split, remark = literal(title).partition("\n(")
    lines = [textwrap.fill(line, _letters_across(ax)) for line in heading.splitlines()]
    ax.set_title("\n".join(lines) + is_split + remark, fontsize="medium")
    ax.tick_params(labelsize="small")


def _letters_across(ax: Any) -> int:
    """Return about how many letters of a title fit over a panel."""
    place = ax.get_subplotspec()
    columns = 1 if place is None else place.get_gridspec().ncols
    return max(int(_LETTERS_PER_INCH * ax.figure.bbox.width / ax.figure.dpi / columns), 20)


def log_axis(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers, and with enough of them."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def date_axes(ax: Any, clocks: Mapping[int, Clock]) -> None:
    """Label x (0) or y (1) with dates. Matplotlib counts them in days since 1970, as we do."""
    for k, clock in clocks.items():
        axis, zone = (ax.xaxis, ax.yaxis)[k], clock.zone or "UTC"
        axis.axis_date(zone)
        axis.set_major_locator(ticks := AutoDateLocator(zone, minticks=3, maxticks=7))
        axis.set_major_formatter(ConciseDateFormatter(ticks, zone))


def legend_below(ax: Any) -> None:
    """Put the key where it hides nothing."""
    if ax.get_legend_handles_labels()[0]:
        below = offset_copy(ax.transAxes, ax.figure, y=-34, units="points")
        legend = ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            ncols=4,
            frameon=False,
            fontsize="small",
            handletextpad=0.2,
            columnspacing=1.0,
        )
        for handle in legend.legend_handles:
            if hasattr(handle, "set_sizes"):  # the marks themselves may be too faint for a key
                handle.set(alpha=1, sizes=np.maximum(handle.get_sizes(), 10))


class ColourScale(NamedTuple):
    """A colour scale. Maps that share one must share both parts, or their colours would differ."""

    levels: Floats
    extend: str  # the ends that need a colour for heights beyond the levels, as matplotlib says it
    names: tuple[str, ...] = ()  # of the bands, if they are classes

    def colouring(self, cmap: Any) -> tuple[Any, BoundaryNorm]:
        """Return the colours, and the norm that puts each band one step from the next."""
        colours = colormaps.get_cmap(cmap)
        steps = len(self.levels) - 1 + {"neither": 0, "both": 2}.get(self.extend, 1)
        colours = colours if steps <= colours.N else colours.resampled(steps)
        return colours, BoundaryNorm(self.levels, colours.N, extend=self.extend)  # type: ignore[arg-type]


def add_colorbar(drawn: Any, bands: ColourScale, ax: Any, name: str) -> None:
    """Put a colour scale beside the axes, as tall as they are, with a label at each step."""
    bar = ax.figure.colorbar(drawn, cax=ax.inset_axes([1.04, 0, 0.045, 1]), extend=None)
    ticks = bands.levels[:: 1 + len(bands.levels) // (_MOST_LEVELS + 3)]
    bar.set_ticks(ticks, labels=list(map(number, ticks)))
    if bands.names:
        bar.set_ticks(bands.levels[1:] - 0.5, labels=list(map(literal, bands.names)))
        bar.ax.invert_yaxis()
    bar.minorticks_off()
    bar.set_label(literal(name))
    bar.ax.tick_params(labelsize="small")


def colour_bands(heights: Floats, levels: Any = None) -> ColourScale:
    """Return the colour scale for all the heights that it must show.

    By default the steps are round, and logarithmic for amounts that are skewed. A few heights far
    beyond the rest get an arrow at the end of the bar.
    """
    levels = _usual_levels(heights) if levels is None else contour_levels(heights, levels)
    if len(levels) < 2:
        raise InputError(
            "levels must hold at least two values, because each colour fills the band between "
            "two of them."
        )
    beyond = int(heights.min() < levels[0]) + 2 * int(heights.max() > levels[-1])
    return ColourScale(levels, ("neither", "min", "max", "both")[beyond])


def _usual_levels(heights: Floats) -> Floats:
    low, high = np.nanmin(heights), np.nanmax(heights)
    if high - low <= _FLAT * max(abs(low), abs(high), TINY):
        return contour_levels(heights)
    if low >= 0:
        least, middle, most = np.quantile(heights[heights > _NO_BODY * high], [0.05, 0.5, 0.995])
        if most > _SKEWED * middle:
            least = max(least, middle / _SKEWED**2)
            return _logarithmic_levels(least / 1.5, min(1.5 * most, high), least / 10)
    bottom, top = np.nanquantile(heights, [0.01, 0.99])
    if _NO_BODY < (top - bottom) / (high - low) < _PEAKED:
        low, high = bottom, top
    return np.asarray(MaxNLocator(_USUAL_LEVELS, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))


def contour_levels(heights: Floats, levels: Any = None) -> Floats:
    """Return round levels that span the heights. By default a sharp peak gets uneven ones."""
    if np.ndim(levels):
        return np.unique(np.asarray(levels, dtype=float))
    if levels is not None:
        levels = checks.count("levels", levels, most=_MOST_ASKED_LEVELS)
    low, high = np.nanmin(heights), np.nanmax(heights)
    if high - low <= _FLAT * max(abs(low), abs(high), TINY):
        return low + np.array([-0.5, 0.5]) * (abs(low) or 1)
    even = np.asarray(MaxNLocator(levels or _USUAL_LEVELS).tick_values(low, high))
    bottom, top = np.nanquantile(heights, [0.1, 0.9])
    if levels is not None or not _NO_BODY < (top - bottom) / (high - low) < _PEAKED:
        return even
    if bottom > 0 and top > _SKEWED * bottom:
        inner = _logarithmic_levels(max(low, 0.9 * bottom), high, bottom)
    else:
        body = np.nanquantile(heights, [0.03, 0.97])
        inner = np.asarray(MaxNLocator(_BODY_LEVELS).tick_values(*body))
        inner = inner[(inner > even[0]) & (inner < even[-1])]
    return np.concatenate([even[:1], inner, even[-1:]])


def _logarithmic_levels(low: float, high: float, typical: float) -> Floats:
    """Return round numbers between two limits, evenly spaced on a logarithmic scale."""
    decades = 10.0 ** np.arange(-1, 9)
    steps = np.outer(decades, [1, 1.5, 2, 3, 5, 7]).ravel() * 10 ** np.floor(np.log10(typical))
    inside = steps[(steps > low) & (steps < high)]
    return inside[:: 1 + len(inside) // _MOST_LEVELS]
