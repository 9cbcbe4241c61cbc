"""A cubic spline over a raster, evaluated at pixels or anywhere between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from triogram._mesh import sibson
from triogram._support.arrays import Floats, chunks
from triogram._tiling.raster import cell_counts, pixel_shapes, pixel_slots

PIXELS_AT_ONCE = 1 << 20
"""Work goes in pieces of 8 MB, so that no temporary array grows with the raster."""
_VALUES_PER_POINT, _VALUES_PER_CELL = 16, 36
"""The temporary values that one point needs, and the rows of roughness in one cell."""


@dataclass(frozen=True, eq=False)
class RasterSpline:
    """At each corner of a cell of `cell` pixels: the height, and the slope along each axis."""

    nodes: Floats
    shape: tuple[int, int]
    cell: int

    def rows(self, rows: slice) -> Floats:
        """Return the spline on a band of rows of pixels."""
        cell = self.cell
        height, width = cell_counts(self.shape, cell)
        first = min(rows.start // cell, height - 1)
        last = min((rows.stop - 1) // cell + 1, height)
        within_strip = np.arange(rows.start, rows.stop)[:, None] - first * cell
        columns = np.arange(self.shape[1])
        slots = pixel_slots(within_strip, columns, (last - first, width), cell, (cell + 1) ** 2)
        return (self._by_cell(slice(first, last)) @ pixel_shapes(cell).T).take(slots)

    def at(self, points: Floats, order: tuple[int, int]) -> Floats:
        """Return a derivative, per cell, at points inside the raster."""
        cells, values = cell_counts(self.shape, self.cell), np.empty(len(points))
        per_cell = np.tile([1, self.cell, self.cell], 4)
        for part in chunks(len(points), PIXELS_AT_ONCE // _VALUES_PER_POINT):
            where, weights = sibson.evaluation(cells, points[part] / self.cell, order)
            values[part] = (weights * self.nodes.ravel()[where]) @ per_cell
        return values

    def roughness(self) -> float:
        """Return ∫∫ |z_xx| + 2|z_xy| + |z_yy|, over the cells that are not void."""
        rows_at_once = PIXELS_AT_ONCE // (_VALUES_PER_CELL * self.nodes.shape[1])
        strips = chunks(len(self.nodes) - 1, rows_at_once)
        return sum(np.nansum(np.abs(self._by_cell(one) @ sibson.roughness().T)) for one in strips)

    def _by_cell(self, strip: slice) -> Floats:
        """Return the twelve parameters of each cell in some rows of cells."""
        nodes = self.nodes[strip.start : strip.stop + 1] * [1, self.cell, self.cell]
        return nodes.ravel()[sibson.parameters((len(nodes) - 1, nodes.shape[1] - 1))]
