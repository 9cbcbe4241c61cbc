"""Choosing the order of elimination, on which the size of L and the time to find it depend."""

from __future__ import annotations

import numpy as np

from triogram._cholesky.dissection import dissect
from triogram._cholesky.graph import Graph
from triogram._cholesky.minimum_degree import minimum_degree
from triogram._cholesky.tree import Tree, elimination_tree
from triogram._support.arrays import Floats

_WORTH_DISSECTING = 1e4
"""If minimum degree needs no more than this many operations for each unknown, dissection is not
tried, because it would take longer than it could save."""
_SURELY_DISSECT = 50_000
"""On a single mesh with this many unknowns dissection always wins, so minimum degree is not
tried."""
_FEW_UNPLACED = 100
"""A mesh still counts as single beside this many unknowns with no place, such as covariates,
because they can all be eliminated last at little cost."""
_MESH_FLOPS = 150
"""A dissected triogram takes about 60 n^1.5 operations to factor. More than this many times n^1.5
shows that the pattern is not just one mesh, so minimum degree is tried too."""


def best_tree(graph: Graph, places: Floats | None) -> Tree:
    """Return the tree of minimum degree, or that of nested dissection if it takes less work."""
    size = len(graph.start) - 1
    placed = 0 if places is None else np.isfinite(places).all(axis=1).sum()
    if places is None or placed == 0:
        return elimination_tree(graph, minimum_degree(graph))

    if places.shape[1] > 2:  # in a solid, minimum degree is far worse and slow to find
        return elimination_tree(graph, dissect(graph, places))
    dense = int(graph.is_dense.sum())
    if size >= _SURELY_DISSECT and size - placed - dense <= _FEW_UNPLACED:
        dissected = elimination_tree(graph, dissect(graph, places))
        # The columns of a dissected mesh have about 2 log₂ n entries, beside the dense rows.
        if dissected.flops <= _MESH_FLOPS * size**1.5 + size * dense * (dense + 4 * np.log2(size)):
            return dissected
        greedy = elimination_tree(graph, minimum_degree(graph))
    else:
        greedy = elimination_tree(graph, minimum_degree(graph))
        if greedy.flops <= _WORTH_DISSECTING * size:
            return greedy
        dissected = elimination_tree(graph, dissect(graph, places))
    return dissected if dissected.flops < greedy.flops else greedy
