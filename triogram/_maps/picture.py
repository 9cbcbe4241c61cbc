"""A map as plain arrays, from which its picture and its page are both drawn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from triogram._io.crs import is_in_degrees
from triogram._maps.grid import Grid
from triogram._maps.layers import Layer
from triogram._maps.stack import Stack
from triogram._support.arrays import Floats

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

    @property
    def names(self) -> list[str]:
        """The names of the layers, each once."""
        return list(dict.fromkeys(layer.name for layer in self.layers))

    def positions(self, name: str, most: int | None = None) -> list[int]:
        """Return where a layer is: in a stack, at every time, or at `most` evenly spread ones."""
        matches = np.flatnonzero([layer.name == name for layer in self.layers])
        ranks = np.linspace(0, len(matches) - 1, min(most or len(matches), len(matches)))
        return list(matches[ranks.round().astype(int)])

    def thinned(self, most: int) -> tuple[Floats, Floats, Floats]:
        """Return x, y and the layers, without blank margins, in at most `most` rows and columns."""
        is_known = np.asarray(~np.isnan(self.values[:: len(self.names)]).all(axis=0))
        rows, columns = np.flatnonzero(is_known.any(axis=1)), np.flatnonzero(is_known.any(axis=0))
        stride = -(-(max(np.ptp(rows), np.ptp(columns)) + 1) // most)
        down, across = (slice(filled[0], filled[-1] + 1, stride) for filled in (rows, columns))
        return self.grid.x[across], self.grid.y[down], self.values[:, down, across]

    @property
    def frame(self) -> Frame:
        """The axes on which the map is drawn."""
        from triogram._plotting.frames import Frame

        x, y, _ = self.thinned(max(self.grid.shape))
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

    def draw(self, shown: list[int], ax: Any, levels: Any, cmap: Any, points: bool) -> Any:
        """Draw each of some layers. Those of one kind share their colours."""
        from triogram._plotting import markers, rasters, style

        frame, values = self.frame, self.thinned(_MOST_DRAWN)[2]
        is_alone = len(shown) == 1
        size = frame.figure_size(is_alone)
        axes = [style.axes(ax, size)] if is_alone else style.panels(ax, len(shown), size)
        kinds = {self.layers[k].kind for k in shown}
        for k, on in zip(shown, axes, strict=True):
            layer = self.layers[k]
            alike = [other for other in shown if self.layers[other].kind == layer.kind]
            colours = self.palette(k) if cmap is None else cmap
            unit = layer.unit if len(kinds) > 1 or k == shown[-1] else None
            rasters.draw(on, frame, values[k], self.bands(alike, levels), colours, unit)
            if points and self.sites is not None:
                markers.dots(on, frame, self.sites)
            frame.apply(on, layer.described(layer.title))
            if ax is None:
                on.label_outer()
        return axes[0] if is_alone else np.asarray(axes)
