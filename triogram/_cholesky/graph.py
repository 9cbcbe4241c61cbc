"""A symmetric pattern as a graph: unknowns are neighbours if the entry between them is stored."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from triogram._support.arrays import Indices, Ints, Mask


class Graph(NamedTuple):
    """The neighbours of unknown i, itself included, are `neighbours[start[i] : start[i + 1]]`."""

    start: Ints
    neighbours: Indices
    entries: Indices  # which of the matrix's stored values joins the two

    @property
    def is_dense(self) -> Mask:
        """The unknowns that are neighbours of most others, as a covariate's coefficient is."""
        return np.asarray(np.diff(self.start) > len(self.start) / 2)


def graph_of(upper: csc_array) -> Graph:
    """Return the graph of the symmetric matrix that has this upper triangle."""
    # Count from one, because sparse arithmetic drops zeros.
    numbers = np.arange(1, upper.nnz + 1, dtype=np.uint32)
    numbered = csc_array((numbers, upper.indices, upper.indptr), shape=upper.shape)
    whole = numbered.maximum(numbered.T)
    return Graph(whole.indptr.astype(np.int64), whole.indices.astype(np.uint32), whole.data - 1)


def ranks(order: Ints) -> Ints:
    """Return the place of each unknown in an order."""
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    return rank
