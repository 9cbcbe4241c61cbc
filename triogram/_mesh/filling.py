"""Evening out a set of vertices: thinning it where it is crowded, and filling its gaps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from triogram._mesh.delaunay import distinct
from triogram._mesh.mesh import cross, dot
from triogram._mesh.placement import hull, polygon_spacing
from triogram._support.arrays import Floats, Ints, Mask

CROWDED = 0.03
"""Sites that are closer than this share of the typical spacing get one vertex. Closer vertices
would make the penalty ill-conditioned, and add nothing to the map."""
_ROUNDS = 8
"""The most rounds of filling. Each about halves the size of the triangles in a gap, so eight fill a
gap some hundreds of spacings wide."""
THIN = 1.5
"""A triangle is thin if its circumradius is over this many times its shortest side, which means an
angle under 20°. With a limit of √2 or more, adding circumcentres is known to terminate."""
_CLEARANCE = 0.9
"""Circumcentres added in one round must be this many circumradii apart, or they would make new thin
triangles."""
_FEW = 0.003
"""Filling stops after a round that adds no more than this share of the vertices, since no large gap
is left."""
_LOCAL = 0.08
"""A new vertex changes the triangles at about six others. So beyond this share of new ones, half of
the triangulation would have to be mended, and it is quicker to make it again."""
_CELLS_PER_RADIUS = 3
"""Points are first thinned on a grid with this many cells to a radius. Two points in one cell are
surely too close, so only one of them needs to be considered."""
_MARGIN, _DIRECTIONS = 0.3, 6
"""A new vertex too near the boundary would make a thin triangle. So the domain must extend
`_MARGIN` times the spacing (or the circumradius, if that is less) from it, in each of `_DIRECTIONS`
directions."""
_ALONE = 0.5
"""A circumcentre is not added if a vertex is within this many circumradii of it. That can happen
only in a constrained triangulation."""
_DIGITS = 6
"""Radii that agree to this many digits count as equal, so that rounding does not break the ties on
a lattice."""


def uncrowded(points: Floats) -> Ints:
    """Return the rows of the distinct points, less those that are very near to another."""
    kept = distinct(points)[0]
    spacing = polygon_spacing(hull(points[kept]), len(kept))
    return kept[thinned(points[kept], CROWDED * spacing)]


def thinned(points: Floats, radius: float) -> Ints:
    """Return the rows of a subset whose points are `radius` apart, and near all the others."""
    cells = np.floor((points - points.min(axis=0)) * _CELLS_PER_RADIUS / radius)
    kept = np.flatnonzero(~pd.DataFrame(cells).duplicated())
    kept = kept[np.argsort(_scrambled(len(kept)))]
    pairs = KDTree(points[kept]).query_pairs(radius, output_type="ndarray")
    return np.sort(kept[_greedy(len(kept), *pairs.T)])


def filled(
    points: Floats,
    triangulate: Callable[[Floats], Floats],
    covers: Callable[[Floats], Mask],
    spacing: float,
    room: int,
    is_free: bool = False,
) -> Floats:
    """Return the vertices to add, so that no large triangle is thin.

    Across a long thin triangle a surface can only be straight, so slopes run on into a gap in the
    data. `triangulate` gives the corners of each triangle on some points, and `covers` tells which
    points are in the domain. If there are fewer than `room` vertices once the thin triangles are
    gone, the largest triangles get one at their centroid, so that the surface can bend between
    sites. If the triangulation `is_free` of constraints, it is mended only where it changes.
    """
    whole, corners = points, triangulate(points)
    for _ in range(_ROUNDS):
        centres, radii = _thin_circles(corners)
        turns = np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)
        reach = _MARGIN * np.minimum(radii, spacing)[:, None] * turns
        around = centres[:, None] + np.stack([reach.real, reach.imag], axis=-1)
        is_inside = covers(around.reshape(-1, 2)).reshape(reach.shape).all(axis=1)
        is_usable = is_inside & (KDTree(whole).query(centres)[0] > _ALONE * radii)
        new = largest_first(centres[is_usable], radii[is_usable])
        whole = np.vstack([whole, new])
        is_last = len(new) <= _FEW * len(whole)
        if len(new) and (len(whole) < room or not is_last):
            is_local = is_free and len(new) < _LOCAL * len(whole)
            corners = _with_points(corners, new, triangulate) if is_local else triangulate(whole)
        if is_last:
            break
    return np.vstack([whole[len(points) :], _centroids(corners, room - len(whole))])


def _with_points(corners: Floats, new: Floats, triangulate: Callable[[Floats], Floats]) -> Floats:
    """Return Delaunay's triangles once some points inside them are added.

    A triangle goes if its circle holds a new point. Those that replace it all touch a new point,
    and are the same in the triangulation of its corners and the new points as in the whole.
    """
    corners, centres, radii = _circles(corners)
    goes = KDTree(new).query(centres)[0] < radii
    local = triangulate(
        np.vstack([np.unique(corners[goes].view(complex)).view(float).reshape(-1, 2), new])
    )
    is_fresh = np.isin(local.view(complex)[..., 0], new @ [1, 1j]).any(axis=1)
    return np.concatenate([corners[~goes], local[is_fresh]])


def _centroids(corners: Floats, most: int) -> Floats:
    """Return the centroids of the `most` largest triangles, less any that tie with the next."""
    if most <= 0:
        return np.empty((0, 2))
    areas = np.abs(cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    too_small = np.sort(areas)[-most - 1] if most < len(areas) else 0
    return corners[areas > too_small + 10.0**-_DIGITS * np.median(areas)].mean(axis=1)


def _circles(corners: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the triangles that have an area, with their circumcentres and radii."""
    b, c = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    is_proper = cross(b, c) != 0
    corners, b, c = corners[is_proper], b[is_proper], c[is_proper]
    along = dot(b, b)[:, None] * c - dot(c, c)[:, None] * b
    to_centre = np.column_stack([along[:, 1], -along[:, 0]]) / (2 * cross(b, c))[:, None]
    return corners, corners[:, 0] + to_centre, np.sqrt(dot(to_centre, to_centre))


def _thin_circles(corners: Floats) -> tuple[Floats, Floats]:
    """Return the circumcentres and radii of the thin triangles that are larger than most."""
    corners, centres, radii = _circles(corners)
    b, c = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    shortest = np.sqrt(np.minimum.reduce([dot(b, b), dot(c, c), dot(b - c, b - c)]))
    is_larger = radii > (1 + 10.0**-_DIGITS) * np.median(radii)
    chosen = is_larger & (radii > THIN * shortest)
    return centres[chosen], radii[chosen]


def largest_first(centres: Floats, radii: Floats) -> Floats:
    """Take the centres in order of radius, but none that is close to one already taken."""
    if len(centres) == 0:
        return centres
    sizes = np.round(np.log(radii / radii.max()), _DIGITS)
    places = np.round((centres - centres.min(axis=0)) / radii.max(), _DIGITS)
    by_place = np.lexsort(places.T)
    order = by_place[np.lexsort((_scrambled(len(radii)), -sizes[by_place]))]

    # Around a round hole thousands of centres coincide, and would make millions of pairs.
    octave = np.floor(sizes[order] / np.log(2))
    cells = np.floor(places[order] * _CELLS_PER_RADIUS / 2 ** octave[:, None])
    order = order[
        np.sort(np.unique(np.column_stack([octave, cells]), return_index=True, axis=0)[1])
    ]

    centres, radii = centres[order], radii[order]
    near = KDTree(centres).query_ball_point(centres, _CLEARANCE * radii, return_sorted=False)
    first = np.repeat(np.arange(len(near)), list(map(len, near)))
    second = np.concatenate(near)
    return centres[_greedy(len(centres), first[first < second], second[first < second])]


def _greedy(size: int, first: Ints, second: Ints) -> Mask:
    """Go through items in order, and take each unless one that was taken rules it out.

    Item `first[k]` rules out the later item `second[k]`. Each round decides, all at once, the items
    that no undecided item could rule out.
    """
    is_taken = np.ones(size, bool)
    while len(first):
        is_waiting = np.zeros(size, bool)
        is_waiting[second] = True
        is_taken[second[~is_waiting[first]]] = False
        is_open = is_taken[first] & is_taken[second]
        first, second = first[is_open], second[is_open]
    return is_taken


def _scrambled(size: int) -> Ints:
    """Return a fixed permutation. In spatial order, `_greedy` would need far more rounds."""
    return np.random.default_rng(0).permutation(size)
