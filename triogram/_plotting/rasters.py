"""Maps of cells."""

from __future__ import annotations

from typing import Any

from triogram._plotting import style
from triogram._plotting.frames import Frame
from triogram._support.arrays import Floats


def draw(
    ax: Any, frame: Frame, values: Floats, bands: style.ColourScale, cmap: Any, unit: str | None
) -> None:
    """Fill the frame with cells that run from the north. With a `unit`, add their colour bar."""
    colours, norm = bands.colouring(cmap)
    extent = frame.low[0], frame.high[0], frame.low[1], frame.high[1]
    image = ax.imshow(values, colours, norm, extent=extent, interpolation="nearest", origin="upper")
    if unit is not None:
        style.add_colorbar(image, bands, ax, unit)
