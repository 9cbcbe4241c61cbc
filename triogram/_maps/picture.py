"""A map as plain arrays, from which its picture and its page are both drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from triogram._io.crs import is_in_degrees
from triogram._maps.grid import Grid
from triogram._maps.layers import Layer
from triogram._maps.sites import Measurements
from triogram._maps.stack import Stack
from triogram._support.arrays import Floats, Ints

if TYPE_CHECKING:
    from triogram._plotting.frames import Frame
    from triogram._plotting.style import ColourScale

_MOST_FOR_LEVELS = 300
"""The colours are chosen from this many rows and columns, which is plenty for their quantiles."""
_NOVELTY_LEVELS = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 4])
"""With one more colour above them, one is in the middle, where green turns to pink."""
_MOST_DRAWN = 2000
"""A picture has at most this many rows and columns, since no figure has more pixels."""


@dataclass(frozen=True, eq=False)
class Picture:
    """Layers on a grid, with the sites that were fitted. A stack has every layer at each time."""

    grid: Grid
    layers: list[Layer]
    values: Floats  # layers × rows × columns, from the north-west
    main: str
    axes: tuple[str, ...]
    sites: Floats | None
    stretch: float  # the length of a unit of y in units of x, unless they are degrees
    stack: Stack | None = None
    times_of_sites: Ints | None = None  # their positions in the stack
    measured: Measurements | None = None  # at the sites
    subject: str = ""  # what it is a map of, if that is not the label of its first layer
    remarks: tuple[str, ...] = ()  # how to read the layers
    unit: str = ""  # of the response, if the user has named it
    suggested: Floats | None = None  # places for new sites, with the best first

    @property
    def names(self) -> list[str]:
        """The names of the layers, each once."""
        return list(dict.fromkeys(layer.name for layer in self.layers))

    def positions(self, name: str, most: int | None = None) -> list[int]:
        """Return where a layer is: in a stack, at every time, or at `most` evenly spread ones."""
        matches = np.flatnonzero([layer.name == name for layer in self.layers])
        ranks = np.linspace(0, len(matches) - 1, min(most or len(matches), len(matches)))
        return list(matches[ranks.round().astype(int)])

    def unit_of(self, k: int) -> str:
        """Return the unit of a layer. A chance has none."""
        return self.unit if self.layers[k].kind in ("value", "spread") else ""

    def label(self, k: int, name: str | None = None) -> str:
        """Return the label of a layer's colour bar, or another name with the layer's unit."""
        name, unit = name or self.layers[k].unit, self.unit_of(k)
        return f"{name} ({unit})" if unit else name

    def in_unit(self, unit: Any) -> Picture:
        """Return the picture with a unit for its amounts and its limits, unless that is None."""
        if unit is None:
            return self
        layers = [
            layer._replace(title=f"{layer.title} {unit}") if layer.is_of_a_limit else layer
            for layer in self.layers
        ]
        return replace(self, layers=layers, unit=str(unit))

    def with_layers_of(self, other: Picture) -> Picture:
        """Return the picture with its chances of passing limits taken from another on its grid."""
        layers, values = list(self.layers), self.values.copy()
        for name in {layer.name for layer in layers if layer.is_of_a_limit}:
            for k, source in zip(self.positions(name), other.positions(name), strict=True):
                layers[k], values[k] = other.layers[source], other.values[source]
        return replace(self, layers=layers, values=values)

    def rows_at(self, time: int) -> Ints:
        """Return the positions among the sites of those that belong to one time of the map."""
        if self.times_of_sites is None:
            return np.arange(0 if self.sites is None else len(self.sites))
        return np.flatnonzero(self.times_of_sites == time)

    def thinned(self, most: int, cells: float = np.inf) -> tuple[Floats, Floats, Floats]:
        """Return x, y and the layers, without blank margins.

        They have at most `most` rows and columns, and at most so many `cells`.
        """
        spans = self._spans
        lengths = np.array([last - first + 1 for first, last in spans])
        share = min(1, most / lengths.max(), np.sqrt(cells / lengths.prod()))
        rows, columns = (
            np.linspace(first, last, max(int(share * length), min(length, 2)))
            .round()
            .astype(np.intp)
            for (first, last), length in zip(spans, lengths, strict=True)
        )
        return self.grid.x[columns], self.grid.y[rows], self.values[:, rows[:, None], columns]

    @cached_property
    def _spans(self) -> list[Ints]:
        """The first and the last row that are not blank, and the same of the columns."""
        is_known = np.asarray(~np.isnan(self.values[:: len(self.names)]).all(axis=0))
        return [np.flatnonzero(is_known.any(axis=axis))[[0, -1]] for axis in (1, 0)]

    @property
    def frame(self) -> Frame:
        """The axes on which the map is drawn."""
        from triogram._plotting.frames import Frame

        y, x = self.grid.y[self._spans[0]], self.grid.x[self._spans[1]]
        half, crs = np.array([self.grid.width, self.grid.height]) / 2, self.grid.crs
        in_degrees = crs is not None and is_in_degrees(crs)
        aspect = 1 / np.cos(np.radians(y.mean())) if in_degrees else self.stretch
        aspect = 1 if in_degrees and np.ptp(x) > 180 else aspect
        low, high = np.array([[x[0], y[-1]], [x[-1], y[0]]])
        return Frame(low - half, high + half, aspect, self.axes, crs, in_degrees)

    def bands(self, shown: list[int], levels: Any = None) -> ColourScale:
        """Return one colour scale for some layers of a kind."""
        from triogram._plotting import style

        if classes := self.layers[shown[0]].classes:
            return style.ColourScale(np.arange(len(classes) + 1) - 0.5, "neither", classes)
        if levels is None and self.layers[shown[0]].kind == "novelty":
            return style.ColourScale(_NOVELTY_LEVELS, "max")
        if levels is None and self.layers[shown[0]].kind == "chance":
            levels = np.linspace(0, 1, 11)
        ends = [reduce(self.values[k]) for k in shown for reduce in (np.nanmin, np.nanmax)]
        sample = self.thinned(_MOST_FOR_LEVELS)[2][shown]
        return style.colour_bands(np.append(sample[~np.isnan(sample)], ends), levels)

    def palette(self, k: int) -> Any:
        """Return the colour map of a layer."""
        from triogram._plotting import style

        layer = self.layers[k]
        return (
            style.class_colours(len(layer.classes)) if layer.classes else style.PALETTES[layer.kind]
        )

    def draw(
        self, shown: list[int], ax: Any, levels: Any, cmap: Any, points: bool, title: str | None
    ) -> Any:
        """Draw each of some layers. Those of one kind share their colours."""
        from triogram._plotting import cartography, rasters, style

        frame, values = self.frame, self.thinned(_MOST_DRAWN)[2]
        is_alone = len(shown) == 1
        size = frame.figure_size(is_alone)
        axes = [style.axes(ax, size)] if is_alone else style.panels(ax, len(shown), size)
        kinds = {self.layers[k].kind for k in shown}
        for k, on in zip(shown, axes, strict=True):
            layer = self.layers[k]
            alike = [other for other in shown if self.layers[other].kind == layer.kind]
            colours = self.palette(k) if cmap is None else cmap
            # If the user's title takes the place of the layer's, the colour bar says what is drawn.
            own, is_replaced = layer.described(layer.title), is_alone and title is not None
            label = self.label(k, own if is_replaced else None)
            has_bar = len(kinds) > 1 or k == shown[-1]
            rasters.draw(
                on, frame, values[k], self.bands(alike, levels), colours, label if has_bar else None
            )
            if points:
                self._mark_sites(on, k // len(self.names))
            frame.apply(on, str(title) if is_replaced else own)
            cartography.annotate(on, frame)
            if ax is None:
                on.label_outer()
        if title is not None and not is_alone:
            axes[0].figure.suptitle(style.literal(str(title)))
        return axes[0] if is_alone else np.asarray(axes)

    def _mark_sites(self, ax: Any, time: int) -> None:
        from triogram._plotting import markers

        if self.sites is not None and len(rows := self.rows_at(time)):
            sides = self.measured and self.measured.sides
            is_censored = np.zeros(len(rows), bool) if sides is None else sides[rows] != 0
            markers.dots(ax, self.frame, self.sites[rows[~is_censored]])
            markers.rings(ax, self.frame, self.sites[rows[is_censored]])
