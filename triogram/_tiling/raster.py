"""The L1 spline of one block of pixels."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from triogram._errors import InputError
from triogram._mesh import sibson
from triogram._solvers import typical_size
from triogram._solvers.grid_system import GridSystem, solve_grid
from triogram._support.arrays import Floats, Ints

TOLERANCE = 1e-8


def cell_counts(shape: tuple[int, ...], cell: int) -> tuple[int, int]:
    """Return the number of cells that cover a raster, the last of which may be partial."""
    return -(-(shape[0] - 1) // cell), -(-(shape[1] - 1) // cell)


def pixel_shapes(cell: int, order: tuple[int, int] = (0, 0)) -> Floats:
    """Return the shape functions at the pixels of a closed cell."""
    return sibson.shapes(np.indices((cell + 1, cell + 1)).reshape(2, -1).T / cell, order)


def pixel_slots(rows: Ints, columns: Ints, cells: tuple[int, int], cell: int, stride: int) -> Ints:
    """Return each pixel's place among cells that have `stride` local rows each.

    A pixel on the border of two cells belongs to the later one.
    """
    i = np.minimum(rows // cell, cells[0] - 1)
    j = np.minimum(columns // cell, cells[1] - 1)
    return (i * cells[1] + j) * stride + (rows - i * cell) * (cell + 1) + columns - j * cell


def observed(heights: Floats, weights: Floats | None) -> Floats:
    """Return each pixel's weight, which is zero in a void."""
    if np.isinf(heights).any():
        raise InputError("The heights hold infinite values. Mark voids with NaN.")
    if weights is None:
        return 1.0 * ~np.isnan(heights)
    if not ((weights >= 0) & (weights < np.inf))[~np.isnan(heights)].all():
        raise InputError("weights must be finite and not negative wherever there is a height.")
    return np.where(np.isnan(heights), 0, weights)


def fit_tile(
    read_heights: Callable[[], Floats],
    read_weights: Callable[[], Floats] | None,
    core: tuple[slice, ...],
    cell: int,
    alpha: float,
    tolerance: float = TOLERANCE,
) -> tuple[Floats, float]:
    """Return the nodes of the cells `core`, with slopes per cell, and the duality gap.

    The nodes are NaN if those cells have no data, whatever lies around them.
    """
    heights = read_heights()
    weights = observed(heights, read_weights() if read_weights else None)
    cells = cell_counts(heights.shape, cell)
    nodes = tuple(slice(part.start, part.stop + 1) for part in core)
    if not weights[tuple(slice(part.start * cell, part.stop * cell + 1) for part in core)].any():
        return np.full((cells[0] + 1, cells[1] + 1, 3), np.nan)[nodes], 0.0

    local = np.vstack([pixel_shapes(cell), sibson.roughness()])
    pixels = np.nonzero(weights)
    slots = pixel_slots(pixels[0], pixels[1], cells, cell, len(local))
    order = np.argsort(slots)
    penalty = np.arange(cells[0] * cells[1])[:, None] * len(local) + np.arange(
        (cell + 1) ** 2, len(local)
    )
    places = np.indices((cells[0] + 1, cells[1] + 1, 3), float)[:2].reshape(2, -1).T
    system = GridSystem(local, sibson.parameters(cells), np.append(slots[order], penalty), places)

    z, w = heights[pixels][order], weights[pixels][order]
    level = np.median(z)
    scale = typical_size(z - level)
    solution = solve_grid(
        system, (z - level) / scale, w / w.mean(), (1 - alpha) / alpha / w.mean(), tolerance
    )
    fitted = scale * solution.coefficients.reshape(cells[0] + 1, cells[1] + 1, 3) + [level, 0, 0]
    return fitted[nodes].copy(), solution.gap
