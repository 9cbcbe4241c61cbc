"""Nested dissection: an order of elimination for unknowns that have places in the plane."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from triogram._support.arrays import Floats, Ints

_LEAF = 8


def dissect(pattern: csc_array, places: Floats) -> Ints:
    """Order the first unknowns, which are at `places`; any others come last.

    Every part is halved across its longer direction, all parts at once. The unknowns that
    separate its halves are eliminated after both, so neither half fills in the other.
    """
    size = len(places)
    i, j = pattern[:size, :size].tocoo().coords
    unit = (places - places.min(axis=0)) / (2 * np.ptp(places, axis=0).max())
    part, key = np.zeros((2, size), np.int64)
    remaining = np.ones(size, bool)
    for _ in range(int(np.ceil(np.log2(size / _LEAF)))):
        side = np.zeros(size, np.int64)
        side[remaining] = _halves(unit[remaining], part[remaining])
        is_cut = side[i] != side[j]
        a, b = i[is_cut], j[is_cut]
        separator = _cover(np.where(side[a], a, b), np.where(side[a], b, a), size)
        part = 2 * part + side
        side[separator], remaining[separator] = 2, False
        key = 3 * key + side
        is_kept = remaining[i] & remaining[j]
        i, j = i[is_kept], j[is_kept]
    return np.append(np.argsort(key, kind="stable"), np.arange(size, pattern.shape[0]))


def _halves(points: Floats, part: Ints) -> Ints:
    """Mark the upper half of each part, along the axis on which it varies more."""
    counts = np.bincount(part)
    x, y = (
        counts * np.bincount(part, values**2) - np.bincount(part, values) ** 2
        for values in points.T
    )
    rank = np.empty(len(part), np.intp)
    rank[np.argsort(part + np.where((x > y)[part], *points.T))] = np.arange(len(part))
    return rank >= (np.cumsum(counts) - counts / 2)[part]


def _cover(left: Ints, right: Ints, size: int) -> Ints:
    """Return the fewest unknowns that touch every edge between two sides, by Kőnig's theorem."""
    graph = csr_array((np.ones(len(left)), (left, right)), shape=(size, size))
    partner = maximum_bipartite_matching(graph, "column")
    back = np.zeros(size, np.intp)
    back[partner[partner >= 0]] = np.flatnonzero(partner >= 0)
    reached = np.zeros(size, bool)
    reached[left] = partner[left] < 0
    while len(new := right[reached[left] & ~reached[right]]):
        reached[new] = reached[back[new]] = True
    return np.append(left[~reached[left]], right[reached[right]])
