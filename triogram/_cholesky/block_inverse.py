"""The selected inverse of a small matrix, from qdldl's factor and with nothing compiled.

Take a block J of consecutive columns of A = LDL', and the rows R below it in which L has
entries. With Y = L_RJ L_JJ⁻¹, the inverse Z satisfies

    Z_RJ = -Z_RR Y,    Z_JJ = L_JJ⁻ᵀ D_J⁻¹ L_JJ⁻¹ - Y' Z_RJ.

So Z on the rows and columns of J and R, which is the block's front, follows from Z_RR. That lies
within the front of a later block, its parent, and the fronts are found from last to first.

The selected inverse is the entries of A⁻¹ at the places where A has stored values.
"""

from __future__ import annotations

from bisect import bisect_right
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.sparse import csc_array

from triogram._support.arrays import Floats, Ints
from triogram._support.blas import one_blas_thread

_WIDEST = 64
"""The most columns in a block. Narrower blocks would spend their time in Python's overhead, and
wider ones in multiplying zeros."""


class _InverseBlock(NamedTuple):
    columns: slice
    rows: Ints  # J, then R
    below: Ints  # R alone
    in_factor: slice  # the stored values of L in these columns
    factor_places: Ints  # and where they go among the rows × J
    wanted: Ints  # the stored values of A in these columns
    wanted_places: Ints  # and where they are in the front


class BlockInverse:
    """The division of one sparsity pattern into blocks. Call it with L and D to invert."""

    def __init__(self, upper: csc_array, lower: csc_array, order: Ints) -> None:
        size = upper.shape[0]
        ends = np.argsort(order)[np.array(upper.tocoo().coords)]
        wanted_rows, wanted_columns = ends.max(axis=0), ends.min(axis=0)
        by_column = np.argsort(wanted_columns)
        starts = np.searchsorted(wanted_columns[by_column], np.arange(size + 1))
        factor_rows, factor_columns = lower.tocoo().coords

        self._count = upper.nnz
        self._blocks: list[_InverseBlock] = []
        cuts = _cuts(lower)
        self._children: list[list[int]] = [[] for _ in cuts[1:]]
        for number, columns in enumerate(starmap(slice, pairwise(cuts))):
            first, width = columns.start, columns.stop - columns.start
            in_factor = slice(lower.indptr[first], lower.indptr[columns.stop])
            in_front = np.zeros(size, bool)
            in_front[columns] = in_front[factor_rows[in_factor]] = True
            for child in self._children[number]:
                in_front[self._blocks[child].rows] = True
            in_front[:first] = False
            rows, position = np.flatnonzero(in_front), np.cumsum(in_front) - 1
            if len(rows) > width:
                self._children[bisect_right(cuts, rows[width]) - 1].append(number)

            wanted = by_column[starts[first] : starts[columns.stop]]
            to = position[factor_rows[in_factor]] * width + factor_columns[in_factor] - first
            at = position[wanted_rows[wanted]] * len(rows) + wanted_columns[wanted] - first
            self._blocks.append(
                _InverseBlock(columns, rows, rows[width:], in_factor, to, wanted, at)
            )

    def __call__(self, lower: Floats, pivots: Floats) -> Floats:
        """Return the entries of the inverse that lie where the stored values of A do."""
        selected = np.empty(self._count)
        known: dict[int, Floats] = {}  # Z_RR, for each block whose parent is done
        with one_blas_thread():
            for number, block in reversed(list(enumerate(self._blocks))):
                front = _front(block, lower, pivots, known.pop(number, np.empty((0, 0))))
                selected[block.wanted] = front.take(block.wanted_places)
                for child in self._children[number]:
                    at = np.searchsorted(block.rows, self._blocks[child].below)
                    known[child] = front.take(at, axis=0).take(at, axis=1)
        return selected


def _cuts(lower: csc_array) -> list[int]:
    """Return where the blocks start, and where the last ends.

    A block ends at a column whose parent, its first row below the diagonal, is as late as any
    in the block. It then hangs from one place in the elimination tree, and has few rows.
    """
    size = lower.shape[0]
    parent, has_parent = np.full(size, size), np.diff(lower.indptr) > 0
    parent[has_parent] = np.minimum.reduceat(lower.indices, lower.indptr[:-1][has_parent])
    cuts = [0]
    while cuts[-1] < size:
        ahead = parent[cuts[-1] :][:_WIDEST]
        may_end = np.flatnonzero(ahead == np.maximum.accumulate(ahead))
        cuts.append(cuts[-1] + int(may_end[-1]) + 1)
    return cuts


def _front(block: _InverseBlock, lower: Floats, pivots: Floats, Z_RR: Floats) -> Floats:
    """Return the inverse on the rows and columns of a block's front."""
    height, width = len(block.rows), block.columns.stop - block.columns.start
    L = np.eye(height, width)
    L.ravel()[block.factor_places] = lower[block.in_factor]
    inverse_L_JJ = dtrtri(L[:width], lower=True)[0]
    Y = L[width:] @ inverse_L_JJ
    Z_RJ = Z_RR @ -Y
    Z_JJ = (inverse_L_JJ.T / pivots[block.columns]) @ inverse_L_JJ - Y.T @ Z_RJ

    front = np.empty((height, height))
    front[:width, :width], front[:width, width:] = (Z_JJ + Z_JJ.T) / 2, Z_RJ.T
    front[width:, :width], front[width:, width:] = Z_RJ, Z_RR
    return front
