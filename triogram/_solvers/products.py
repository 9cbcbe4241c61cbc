"""Products with a sparse matrix X: Xβ and X'a, and the entries of X'QX."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array, triu

from triogram._support.arrays import Floats, Ints, chunks
from triogram._support.memory import require_memory
from triogram._support.threads import in_threads

_PAIRS_AT_ONCE = 2**18
"""This keeps each temporary array to 2 MB."""
_SMALLEST_BLOCK = 300_000
"""The fewest entries of X in a block. They take half a millisecond, which repays waking a
thread."""
_MOST_BLOCKS = 4
"""More blocks would not help: each adds a vector to the sum X'a, and a few threads already use all
the bandwidth of memory."""


class RowBlocks:
    """X in blocks of rows for threads to share. The sums do not depend on the number of threads."""

    def __init__(self, X: csr_array, is_large: bool) -> None:
        count = 1
        while is_large and count < _MOST_BLOCKS and X.nnz >= 2 * count * _SMALLEST_BLOCK:
            count *= 2
        inner = np.searchsorted(X.indptr, np.arange(1, count) * (X.nnz // count)).tolist()
        self._blocks = [RowBlock(X, slice(*ends)) for ends in pairwise([0, *inner, X.shape[0]])]

    def times(self, coefficients: Floats) -> Floats:
        """Return Xβ."""
        parts = in_threads(lambda block: block.matrix @ coefficients, self._blocks)
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def transposed(self, values: Floats) -> Floats:
        """Return X'a."""
        total, *others = in_threads(lambda block: block.turned @ values[block.rows], self._blocks)
        for other in others:
            total += other
        return total


class RowBlock:
    """Some rows of X and their transpose, both of which are views of the values of X."""

    def __init__(self, X: csr_array, rows: slice) -> None:
        first, last = X.indptr[rows.start], X.indptr[rows.stop]
        index_type = _index_type(max(X.nnz, *X.shape))
        self.rows = rows
        self.matrix = csr_array((rows.stop - rows.start, X.shape[1]))
        self.turned = csc_array(self.matrix.shape[::-1])
        indices = X.indices[first:last].astype(index_type, copy=False)
        indptr = (X.indptr[rows.start : rows.stop + 1] - first).astype(index_type)
        # Set the arrays directly, because SciPy's constructors copy a small view of a large array.
        for side in self.matrix, self.turned:
            side.data, side.indices, side.indptr = X.data[first:last], indices, indptr


def gram_pattern(X: csr_array) -> csc_array:
    """Return the pattern of the upper triangle of X'X, with the whole diagonal."""
    index_type = _index_type(max(X.nnz, *X.shape))
    indices, indptr = (index.astype(index_type, copy=False) for index in (X.indices, X.indptr))
    ones = csr_array((np.ones(X.nnz, bool), indices, indptr), shape=X.shape)
    upper = triu(ones.T @ ones + eye_array(X.shape[1], dtype=bool), format="csc")
    upper.sort_indices()
    return upper


def assembly(X: csr_array, pattern: csc_array, is_compiled: bool) -> csc_array:
    """Return the matrix that takes the weights to the stored values of X'QX.

    Its column for a row of X holds the product of each pair of entries in that row.
    """
    lengths = np.diff(X.indptr).astype(np.int64)
    starts = np.append(0, np.cumsum(lengths * (lengths + 1) // 2))
    index_type = _index_type(max(starts[-1], pattern.nnz, X.shape[0]))
    require_memory(12 * starts[-1], "The normal equations", "Use fewer rows or fewer terms.")
    if is_compiled:
        from triogram._solvers.fused_products import pair_products

        products, positions = pair_products(X, pattern, starts)
    else:
        products, positions = _pair_products(X, pattern, starts)
    positions, starts = positions.astype(index_type, copy=False), starts.astype(index_type)
    return csc_array((products, positions, starts), shape=(pattern.nnz, X.shape[0]))


def _pair_products(X: csr_array, pattern: csc_array, starts: Ints) -> tuple[Floats, Ints]:
    """Return the products and their positions in the pattern, for rows grouped by length."""
    numbered = csc_array((np.arange(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
    products, positions = np.empty(starts[-1]), np.empty(starts[-1], _index_type(pattern.nnz))
    lengths = np.diff(X.indptr)
    for length in np.flatnonzero(np.bincount(lengths)).tolist():
        if length == 0:
            continue
        rows = np.flatnonzero(lengths == length)
        i, j = np.triu_indices(length)
        for part in chunks(len(rows), _PAIRS_AT_ONCE // len(i)):
            first = X.indptr[rows[part], None]
            left, right = (first + i).ravel(), (first + j).ravel()
            target = (starts[rows[part], None] + np.arange(len(i))).ravel()
            positions[target] = numbered[X.indices[left], X.indices[right]]
            products[target] = X.data[left] * X.data[right]
    return products, positions


def _index_type(largest: int) -> type:
    return np.int32 if largest < 2**31 else np.int64
