"""Names for the array types, and ways to walk through long arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The dtypes are left open: NumPy's stubs lose track of them in most expressions.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[Any]
"""Unsigned 32-bit indices. They cannot be negative, so a compiled loop need not check whether they
count from the end of the array."""
Mask: TypeAlias = NDArray[np.bool_]
State: TypeAlias = dict[str, Any]
"""Nested dicts and lists of numbers, text and arrays: what an archive can hold."""
TINY = 1e-300
"""Added to a divisor that may be zero, where any finite quotient will do."""
_ARBITRARY_SEED = 0x7A1F_93C4_E6B2_580D


def fixed_random() -> np.random.Generator:
    """Return random numbers for the rows, which are the same in every run.

    Under a seed such as zero, they would be the very numbers from which a simulated column is made.
    """
    return np.random.default_rng(_ARBITRARY_SEED)


def chunks(length: int, size: int) -> Iterator[slice]:
    """Cut `range(length)` into slices of at most `size`, to bound temporary arrays."""
    size = max(size, 1)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def row_chunks(rows: int, width: int) -> Iterator[slice]:
    """Cut `range(rows)` into slices whose dense arrays of this width take about 16 MB."""
    return chunks(rows, (1 << 21) // max(width, 1))


def runs(sizes: Iterable[int], start: int = 0) -> list[slice]:
    """Return consecutive slices of these sizes."""
    ends = accumulate(sizes, initial=start)
    return [slice(first, last) for first, last in pairwise(ends)]


def evenly_among(values: NDArray[Any], most: int) -> NDArray[Any]:
    """Return at most so many of some values, from the middles of equal runs of them."""
    count = min(most, len(values))
    return values[(2 * np.arange(count) + 1) * len(values) // (2 * max(count, 1))]


def counting(counts: Ints) -> Ints:
    """Return the ranges 0, ..., c - 1 for each count c, joined into one array."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def with_short_indices(matrix: csr_array) -> csr_array:
    """Return the matrix, changed to have indices of 32 bits if they are enough."""
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix
