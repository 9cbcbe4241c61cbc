"""Solving Ly = b from the first panel to the last, and L'x = y from the last to the first.

The right-hand sides lie one after another in `x`, and the solutions replace them.
"""

from __future__ import annotations

import numpy as np

from triogram._cholesky.blas import (
    LEFT,
    LOWER,
    NOT_UNIT,
    PLAIN,
    TRANSPOSED,
    at,
    gemm,
    gemv,
    trsm,
    trsv,
)
from triogram._cholesky.panels import Links, Panels
from triogram._support.arrays import Floats, Ints
from triogram._support.compiling import kernel


@kernel
def forward(
    panels: Panels,
    links: Links,
    incoming: Ints,
    incoming_start: Ints,
    owed_start: Ints,
    batch: Ints,
    L: Floats,
    x: Floats,
    owed: Floats,
) -> None:
    """Find y_J = L_JJ⁻¹ b_J for each panel of a batch.

    A panel leaves L_RJ y_J in `owed`, for the targets of its links to subtract from their b.
    So no two threads write to one place, and every sum is taken in the same order.
    """
    size = panels.first[-1]
    sides = len(x) // size
    for turn in range(len(batch)):
        p = batch[turn]
        first, height, start = panels.first[p], panels.height[p], panels.start[p]
        width = panels.first[p + 1] - first
        for arrival in range(incoming_start[p], incoming_start[p + 1]):
            link = incoming[arrival]
            source = links.source[link]
            below = owed_start[source + 1] - owed_start[source]
            top = links.top[link] - (panels.height[source] - below)
            rows = np.uint64(links.position_start[link])
            for side in range(sides):
                b = np.uint64(side * size + first)
                debt = np.uint64(sides * owed_start[source] + side * below + top)
                for i in range(np.uint64(links.span[link])):
                    x[b + links.positions[rows + i]] -= owed[debt + i]

        L_JJ, y_J, below = at(L, start), at(x, first), height - width
        if sides == 1:
            trsv(LOWER, PLAIN, NOT_UNIT, width, L_JJ, height, y_J, 1)
        else:
            trsm(LEFT, LOWER, PLAIN, NOT_UNIT, width, sides, 1.0, L_JJ, height, y_J, size)
        if below == 0:
            continue
        L_RJ, result = at(L, start + width), at(owed, sides * owed_start[p])
        if sides == 1:
            gemv(PLAIN, below, width, 1.0, L_RJ, height, y_J, 1, 0.0, result, 1)
        else:
            gemm(
                PLAIN, PLAIN, below, sides, width, 1.0, L_RJ, height, y_J, size, 0.0, result, below
            )


@kernel
def backward(panels: Panels, batch: Ints, L: Floats, x: Floats, gathered: Floats) -> None:
    """Find x_J = L_JJ⁻ᵀ (y_J - L_RJ' x_R) for each panel of a batch, from its last."""
    size = panels.first[-1]
    sides = len(x) // size
    for turn in range(len(batch) - 1, -1, -1):
        p = batch[turn]
        first, height, start = panels.first[p], panels.height[p], panels.start[p]
        width = panels.first[p + 1] - first
        L_JJ, x_J, below = at(L, start), at(x, first), height - width
        if below > 0:
            rows = np.uint64(panels.row_start[p] + width)
            for side in range(sides):
                known, copy = np.uint64(side * size), np.uint64(side * below)
                for i in range(np.uint64(below)):
                    gathered[copy + i] = x[known + panels.rows[rows + i]]
            L_RJ, x_R = at(L, start + width), at(gathered, 0)
            if sides == 1:
                gemv(TRANSPOSED, below, width, -1.0, L_RJ, height, x_R, 1, 1.0, x_J, 1)
            else:
                gemm(
                    TRANSPOSED, PLAIN, width, sides, below,
                    -1.0, L_RJ, height, x_R, below, 1.0, x_J, size,
                )  # fmt: skip
        if sides == 1:
            trsv(LOWER, TRANSPOSED, NOT_UNIT, width, L_JJ, height, x_J, 1)
        else:
            trsm(LEFT, LOWER, TRANSPOSED, NOT_UNIT, width, sides, 1.0, L_JJ, height, x_J, size)
