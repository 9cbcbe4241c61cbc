"""What tells a reader where a map is and how large: a scale bar, a grid and coastlines."""

from __future__ import annotations

from typing import Any

import numpy as np

from triogram._io.crs import unit_of
from triogram._mesh.projection import KM_PER_DEGREE
from triogram._plotting import style
from triogram._plotting.frames import Frame
from triogram._support.arrays import Floats
from triogram._support.shipped import read_shipped

_NARROWEST_FOR_COASTS = 10
"""In degrees. The coastlines are right to about 20 km, which a narrower map would show up."""

_BAR_SHARE = 0.3
"""The scale bar is the longest round length within this share of the map's width."""


def coastlines(frame: Frame) -> Floats | None:
    """Return the coasts near a wide map in degrees, with a row of NaN wherever a line ends."""
    extent = frame.high - frame.low
    if not frame.is_in_degrees or extent.max() < _NARROWEST_FOR_COASTS:
        return None
    table = read_shipped("coastlines.csv")
    starts = np.flatnonzero(np.diff(table["line"], append=-1)) + 1
    world = np.insert(table[["lon", "lat"]].to_numpy(), starts, np.nan, axis=0)
    turns = np.arange(np.floor(frame.low[0] / 360), np.ceil(frame.high[0] / 360) + 1)
    points = np.vstack([world + np.array([360 * turn, 0]) for turn in turns])
    margin = np.minimum(extent, [max(360 - extent[0], 0) / 2, np.inf])
    is_near = ((frame.low - margin <= points) & (points <= frame.high + margin)).all(axis=1)
    points[~is_near] = np.nan
    return points[is_near | np.roll(is_near, 1)]


def length_unit(frame: Frame) -> tuple[str, float]:
    """Return the unit of a map's lengths, and how many are in a unit of x, at the equator."""
    if frame.is_in_degrees:
        return "km", KM_PER_DEGREE
    return unit_of(frame.crs) if frame.crs else "", 1.0


def annotate(ax: Any, frame: Frame) -> None:
    """Add a scale bar, and in degrees a grid and any coastlines."""
    from matplotlib.patheffects import withStroke
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    (unit, size), latitude, where = length_unit(frame), (frame.low[1] + frame.high[1]) / 2, ""
    if frame.is_in_degrees:
        ax.grid(color=style.INK, alpha=0.25, linewidth=0.5)
        if frame.high[1] - frame.low[1] >= _NARROWEST_FOR_COASTS:
            latitude = round(latitude)
            where = f" at {abs(latitude)}° {'NS'[latitude < 0]}" if latitude else " at the equator"
        size *= np.cos(np.radians(latitude))
    if (coasts := coastlines(frame)) is not None:
        ax.plot(*coasts.T, color=style.INK, linewidth=0.6, scalex=False, scaley=False)
    most = _BAR_SHARE * (frame.high[0] - frame.low[0]) * size
    steps = np.array([1, 2, 5]) * 10.0 ** np.floor(np.log10(most))
    length = steps[steps <= most][-1]
    shown, unit = (length / 1000, "km") if unit == "m" and length >= 1000 else (length, unit)
    label, font = f"{style.number(shown)} {unit}{where}".strip(), {"size": "x-small"}
    bar = AnchoredSizeBar(
        ax.transData,
        length / size,
        label,
        "lower left",
        0.4,
        frameon=False,
        label_top=True,
        fontproperties=font,
    )
    (line,), (text,) = bar.size_bar.get_children(), bar.txt_label.get_children()
    line.set(linewidth=2, path_effects=[withStroke(linewidth=4, foreground="white")])
    text.set(path_effects=[withStroke(linewidth=2, foreground="white")])
    ax.add_artist(bar)
