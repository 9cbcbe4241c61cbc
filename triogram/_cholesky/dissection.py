"""Nested dissection: an order of elimination for unknowns with places in a plane or a solid."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from triogram._cholesky.graph import Graph
from triogram._support.arrays import Floats, Ints

_LEAF = 8
"""Dissection stops at parts of about this many unknowns, since a part so small becomes one panel in
any order."""
_LOWER, _UPPER, _SEPARATOR = 0, 1, 2


def dissect(graph: Graph, places: Floats) -> Ints:
    """Return an order of elimination. `places` locates the first unknowns, except where NaN.

    Every part is halved across its longest direction, all parts at once. The unknowns that
    separate its halves are eliminated after both, so neither half fills in the other.
    """
    size = len(graph.start) - 1
    # Dense unknowns separate everything, so they go last, and their many edges are left out.
    is_dense, degrees = graph.is_dense, np.diff(graph.start)
    is_kept = ~(np.repeat(is_dense, degrees) | is_dense[graph.neighbours])
    i = np.repeat(np.arange(size, dtype=np.uint32), degrees)[is_kept].astype(np.intp)
    j = graph.neighbours[is_kept].astype(np.intp)
    points = _everywhere(i, j, places, size)
    i, j = i[i < j], j[i < j]

    part = np.zeros(size, np.int64)
    path = np.zeros(size, np.int64)  # the side taken at each cut, as digits in base three
    remaining = np.arange(size)
    for _ in range(int(np.ceil(np.log2(size / _LEAF)))):
        side = np.full(size, _LOWER, np.int8)
        side[remaining] = _halves(points[:, remaining], part[remaining])
        is_cut = side[i] != side[j]
        a, b = i[is_cut], j[is_cut]
        is_reversed = side[a] == _UPPER
        separator = _cover(np.where(is_reversed, b, a), np.where(is_reversed, a, b))

        part = 2 * part + side
        side[separator] = _SEPARATOR
        path = 3 * path + side
        is_free = side != _SEPARATOR
        remaining = remaining[is_free[remaining]]
        is_kept = is_free[i] & is_free[j]
        i, j = i[is_kept], j[is_kept]
    return np.lexsort((path, is_dense))


def _everywhere(i: Ints, j: Ints, places: Floats, size: int) -> Floats:
    """Return the coordinates of every unknown, scaled to lie between 0 and ½.

    An unknown that has no place is put at the mean of its neighbours. That suits a level of a
    factor whose rows lie close together. If its rows are far apart, an early cut passes between its
    neighbours, and it joins a separator.
    """
    is_placed = np.zeros(size, bool)
    is_placed[: len(places)] = np.isfinite(places).all(axis=1)
    known = places[is_placed[: len(places)]]
    extent = np.ptp(known, axis=0).max() or 1.0
    points = np.zeros((places.shape[1], size))
    points[:, is_placed] = ((known - known.min(axis=0)) / (2 * extent)).T

    is_guide = ~is_placed[i] & is_placed[j]
    lost, guide = i[is_guide], j[is_guide]
    guides = np.maximum(np.bincount(lost, minlength=size), 1)
    for coordinate in points:
        coordinate += np.bincount(lost, coordinate[guide], size) / guides
    return points


def _halves(points: Floats, part: Ints) -> Ints:
    """Mark the upper half of each part, along the axis on which it varies most."""
    counts = np.bincount(part)
    spreads = [
        counts * np.bincount(part, values**2) - np.bincount(part, values) ** 2 for values in points
    ]
    longest = len(points) - 1 - np.argmax(spreads[::-1], axis=0)  # the last axis wins a tie
    along = points[longest[part], np.arange(len(part))]
    # A coordinate is less than one, so adding it to the part's number sorts within each part.
    rank = np.empty(len(part), np.intp)
    rank[np.argsort(part + along)] = np.arange(len(part))
    middle = np.cumsum(counts) - counts / 2
    return rank >= middle[part]


def _cover(lower: Ints, upper: Ints) -> Ints:
    """Return the fewest unknowns that touch every edge between two sides, by Kőnig's theorem.

    Find a maximum matching of the edges. From each unmatched lower end, walk to the upper side by
    any edge, and back by a matched edge. The cover is the upper ends that these walks reach, and
    the lower ends that they do not.
    """
    size = max(lower.max(initial=0), upper.max(initial=0)) + 1
    edges = csr_array((np.ones(len(lower), bool), (lower, upper)), shape=(size, size))
    partner = maximum_bipartite_matching(edges, "column")
    matched = np.flatnonzero(partner >= 0)
    back = np.zeros(size, np.intp)
    back[partner[matched]] = matched

    reached = np.zeros(size, bool)
    reached[lower] = partner[lower] < 0
    while len(new := upper[reached[lower] & ~reached[upper]]):
        reached[new] = reached[back[new]] = True
    return np.append(lower[~reached[lower]], upper[reached[upper]])
