"""Choosing the order of elimination, on which the size of L and the time to find it depend."""

from __future__ import annotations

import numpy as np

from triogram._cholesky.dissection import dissect
from triogram._cholesky.graph import Graph
from triogram._cholesky.minimum_degree import minimum_degree
from triogram._cholesky.tree import Tree, elimination_tree
from triogram._support.arrays import Floats

_WORTH_DISSECTING = 2e4
"""Operations for each unknown. With fewer, dissection takes longer than a fit could gain by it."""


def best_tree(graph: Graph, places: Floats | None) -> Tree:
    """Return the tree of minimum degree, or that of nested dissection if it takes less work."""
    tree = elimination_tree(graph, minimum_degree(graph))
    has_places = places is not None and np.isfinite(places).all(axis=1).any()
    if places is None or not has_places or tree.flops < _WORTH_DISSECTING * len(tree.order):
        return tree
    dissected = elimination_tree(graph, dissect(graph, places))
    return dissected if dissected.flops < tree.flops else tree
