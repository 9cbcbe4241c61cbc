"""The axes of a map: their limits, their proportions and their labels."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from triogram._formula.times import Clock
from triogram._io.crs import unit_of
from triogram._plotting import style
from triogram._plotting.view import View
from triogram._support.arrays import Floats

_MARGIN = 0.03
_THINNEST = 50
"""A map that is this many times as long as it is wide is stretched to a square."""
_METRES_IN_KM = 2000
"""A map in metres is labelled in kilometres if it is this many across."""
_ALONE, _AMONG_OTHERS = 4.9, 3.1
"""The longer side of a map, in inches. Three of the smaller fit across a page with legible text."""


@dataclass(frozen=True, eq=False)
class Frame:
    """The corners of a map, the length of a unit of y in units of x, and what x and y are."""

    low: Floats
    high: Floats
    true_aspect: float
    names: tuple[str, ...]
    crs: str | None
    is_in_degrees: bool
    clocks: dict[int, Clock] = field(default_factory=dict)

    @classmethod
    def of(cls, view: View) -> Frame:
        """Return the frame of a surface."""
        corners, sheet = view.whole[0][:, :2], view.sheet
        low, high = corners.min(axis=0), corners.max(axis=0)
        return cls(low, high, sheet.aspect, view.axes, view.crs, sheet.is_lonlat, view.clocks)

    @property
    def aspect(self) -> float:
        """The true aspect, unless the map would be too thin to see."""
        width, height = self.high - self.low
        is_visible = 1 / _THINNEST < self.true_aspect * height / width < _THINNEST
        return self.true_aspect if is_visible else float(width / height)

    @property
    def _tallness(self) -> float:
        width, height = self.high - self.low
        return float(self.aspect * height / width)

    def figure_size(self, is_alone: bool) -> tuple[float, float]:
        """Return the inches that the map needs, with its labels and its share of a colour bar."""
        sides = np.clip([1 / self._tallness, self._tallness], 0.45, 1)
        if is_alone:
            return max(_ALONE * sides[0] + 1.7, 4.6), _ALONE * sides[1] + 1.1
        return max(_AMONG_OTHERS * sides[0], 2.3) + 0.55, _AMONG_OTHERS * sides[1] + 1

    @property
    def labels(self) -> tuple[tuple[str, ...], float]:
        """The names of the axes, and the number by which their coordinates are divided."""
        if self.is_in_degrees:
            return ("longitude", "latitude"), 1
        if self.crs is None:
            return self.names, 1
        unit = unit_of(self.crs)
        is_long = unit == "m" and max(self.high - self.low) >= _METRES_IN_KM
        return tuple(f"{name} ({'km' if is_long else unit})" for name in self.names), 1000**is_long

    def apply(self, ax: Any, title: str, ground: str = style.GROUND) -> None:
        """Set up some axes. What is left blank on them shows the `ground`."""
        margin = _MARGIN * (self.high - self.low)
        limits = np.column_stack([self.low - margin, self.high + margin])
        ax.set(xlim=limits[0], ylim=limits[1], aspect=self.aspect, facecolor=ground)
        names, divisor = self.labels
        counts = int(np.clip(4 / self._tallness, 2, 4)), int(np.clip(5 * self._tallness, 2, 5))
        for axis, count, sides in zip((ax.xaxis, ax.yaxis), counts, ("EW", "NS"), strict=True):
            axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=2))
            spell = partial(_degrees, sides) if self.is_in_degrees else partial(_length, divisor)
            axis.set_major_formatter(FuncFormatter(spell))
        if self.is_in_degrees:
            ax.set_ylim(limits[1].clip(-90, 90))
        style.date_axes(ax, self.clocks)
        style.label(ax, names[0], names[1], title)


def _length(divisor: float, value: float, position: Any) -> str:
    return style.number(value / divisor)


def _degrees(sides: str, value: float, position: Any) -> str:
    value = round((value + 180) % 360 - 180, 8)
    return f"{abs(value):.9g}°{'' if value in (0, -180) else ' ' + sides[int(value < 0)]}"
