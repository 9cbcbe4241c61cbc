"""Delaunay triangulation that does not depend on row order, offsets or rounding."""

from __future__ import annotations

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from triogram._errors import InputError
from triogram._mesh.mesh import Mesh, components, cross, dot
from triogram._support.arrays import Floats, Ints

RESOLUTION = 1e-7
"""Points closer than this share of the extent are one point.

Qhull compares squared distances, so it cannot tell them apart.
"""
QHULL = "Qbb Qc Qz Q12 Q5"
"""SciPy's options, and Q5, which skips a last measurement of the rounding that nothing reads."""
_FLATNESS, _ROUNDED_FLATNESS = 1e-6, 5e-5
"""A site within this share of the extent from the hull is on the hull.

The second, looser value applies when the triangles along most of the hull are that flat. That does
not happen by chance: it marks the straight edge of a lattice whose coordinates were rounded.
"""
_STRAIGHT = 0.05
_MOST_FLIP_ROUNDS = 100


def distinct(points: Floats, resolution: float = RESOLUTION) -> tuple[Ints, Ints]:
    """Merge coincident points.

    Returns
    -------
    kept
        One row of `points` for each distinct point, in order of x and then y.
    label
        For each row of `points`, its place in `kept`.
    """
    order = np.lexsort(points.T[::-1])
    x, y = points.take(order, axis=0).T
    is_new = np.concatenate([[True], (np.diff(x) != 0) | (np.diff(y) != 0)])
    kept, label = order[is_new], np.empty_like(order)
    label[order] = np.cumsum(is_new) - 1

    radius = resolution * max(np.ptp(x), np.ptp(y))
    close = np.diff(x[is_new]) <= radius
    suspects = np.flatnonzero(np.append(close, False) | np.append(False, close))
    if len(suspects) == 0:
        return kept, label
    # Many points close together would make quadratically many pairs, so only one point in each
    # small cell is paired.
    cells = np.floor((points[kept[suspects]] - [x[0], y.min()]) / (radius / 2))
    _, first, cell = np.unique(cells @ [1, 1j], return_index=True, return_inverse=True)
    leaders = suspects[first]
    pairs = KDTree(points[kept[leaders]]).query_pairs(radius, output_type="ndarray")
    ends = np.vstack([leaders[pairs], np.column_stack([suspects, leaders[cell]])])
    group = components(len(kept), *ends.T)
    return kept[np.unique(group, return_index=True)[1]], group[label]


def delaunay(points: Floats, noise: float = 0.0) -> tuple[Mesh, Ints, Ints]:
    """Triangulate the distinct points, and return the mesh with what `distinct` returns.

    `noise` is the rounding error that the coordinates carry from an offset that has
    been taken out of them.
    """
    low, high = points.min(axis=0), points.max(axis=0)
    extent = float((high - low).max())
    noise = max(noise, 1e-13 * extent)
    for resolution in RESOLUTION * np.array([1, 10, 100]):
        kept, label = distinct(points, resolution)
        vertices = points[kept]
        try:
            triangles = Delaunay(
                (vertices - (low + high) / 2) / extent, qhull_options=QHULL
            ).simplices
        except QhullError:
            break
        mesh = _peel(Mesh(vertices, triangles.astype(np.intp)), noise)
        uses = np.bincount(mesh.triangles.ravel(), minlength=len(vertices))
        if uses.all() and (mesh.areas > 0).all():
            return _settle_ties(mesh, noise), kept, label
    raise InputError(
        "The sites are too nearly on one line to triangulate. If the axes have unlike units, "
        'use coords="standardize"; for a curve, use tv().'
    )


def _peel(mesh: Mesh, noise: float) -> Mesh:
    """Remove the flat triangles that rounding leaves along a straight piece of the hull."""
    lengths, heights = _rim(mesh)
    suspects = heights <= _ROUNDED_FLATNESS * mesh.extent
    is_rounded = suspects.sum() > 2 and lengths[suspects].sum() > lengths.sum() / 2
    is_rounded &= mesh.areas.sum() > 100 * _ROUNDED_FLATNESS * mesh.extent**2
    limit = max(noise, (_ROUNDED_FLATNESS if is_rounded else _FLATNESS) * mesh.extent)
    while (heights <= limit).any():
        flat = mesh.boundary[heights <= limit]
        flat = flat[np.unique(mesh.triangles.ravel()[flat], return_index=True)[1]]
        mesh = Mesh(mesh.vertices, np.delete(mesh.triangles, flat // 3, axis=0))
        heights = _rim(mesh)[1]
    return mesh


def _rim(mesh: Mesh) -> tuple[Floats, Floats]:
    """Return the length of each boundary side, and the height of the corner that faces it.

    The height is given as infinite if the triangle must stay: if that corner's angle is not nearly
    straight, or the corner is already on the boundary.
    """
    a, b = mesh.vertices[mesh.sides[mesh.boundary].T]
    corner = mesh.triangles.ravel()[mesh.boundary]
    apex, lengths = mesh.vertices[corner], np.sqrt(dot(b - a, b - a))
    is_straight = np.abs(cross(a - apex, b - apex)) < -_STRAIGHT * dot(a - apex, b - apex)
    is_dent = is_straight & ~np.isin(corner, mesh.sides[mesh.boundary])
    return lengths, np.where(is_dent, 2 * mesh.areas[mesh.boundary // 3] / lengths, np.inf)


def _settle_ties(mesh: Mesh, noise: float) -> Mesh:
    """Choose between equally good diagonals by rule, where Qhull leaves it to rounding.

    Among four points on a circle, the diagonal goes to the one of highest rank. Ranks are
    shuffled so that a lattice gets no preferred direction.
    """
    rank = np.arange(len(mesh.vertices), dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(_MOST_FLIP_ROUNDS):
        a, b, left, right = mesh.vertices.view(complex).ravel()[mesh.quads.T]
        spokes = np.array([a - left, b - left, b - right, a - right])
        # The two angles that face the edge add up to π exactly when the points share a circle.
        turn = spokes[1] * spokes[3] * np.conj(spokes[0] * spokes[2])
        slack = 4 * noise * np.abs(turn) / np.abs(spokes).min(axis=0)
        tied = np.flatnonzero((np.abs(turn.imag) <= slack) & (turn.real < 0))
        tied = tied[rank[mesh.quads[tied]].argmax(axis=1) >= 2]
        a, b, left, right = mesh.vertices[mesh.quads[tied].T]
        margin = 100 * noise * np.sqrt(dot(left - right, left - right))
        tied = tied[(cross(right - a, left - a) > margin) & (cross(left - b, right - b) > margin)]
        if len(tied) == 0:
            break
        mesh = _flip(mesh, tied)
    return mesh


def _flip(mesh: Mesh, edges: Ints) -> Mesh:
    """Flip as many of the interior `edges` as can be flipped at once."""
    pair = np.array([mesh.interior[edges], mesh.twins[mesh.interior[edges]]]) // 3
    claim = np.full(len(mesh.triangles), -1)
    np.maximum.at(claim, pair.ravel(), np.tile(edges, 2))
    won = (claim[pair] == edges).all(axis=0)
    triangles = mesh.triangles.copy()
    triangles[pair[0, won]] = mesh.quads[edges[won]][:, [0, 3, 2]]
    triangles[pair[1, won]] = mesh.quads[edges[won]][:, [1, 2, 3]]
    return Mesh(mesh.vertices, triangles)
