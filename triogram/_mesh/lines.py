"""Lines as edges of a mesh: breaks, along which it is cut open, and creases, which it may fold on.

Lines come as segments, in arrays of segments × 2 ends × 2 coordinates.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from triogram._errors import InputError
from triogram._mesh.delaunay import RESOLUTION, distinct
from triogram._mesh.locate import Locator
from triogram._mesh.mesh import Mesh, components, dot
from triogram._support.arrays import Floats, Ints, Mask, counting
from triogram._support.extras import require

ON_A_LINE = 3 * RESOLUTION
"""A point within this share of the extent is on a line. Merging moves a point by a third of it."""

_OUTLINE, _BREAK, _CREASE, _ORDINARY = range(4)
"""The kinds of edge. Where lines overlap, the earlier kind wins."""


class Divided(NamedTuple):
    """A mesh with lines in it."""

    mesh: Mesh
    sources: Ints  # each vertex's number in the earlier mesh, or -1 if it is new
    is_crease: Mask  # for each side


def is_near(points: Floats, segments: Floats, distance: float) -> Mask:
    """Mark the points that are within a distance of any segment."""
    return np.bincount(_pairs_within(points, segments, distance)[0], minlength=len(points)) > 0


def divided(mesh: Mesh, is_kept: Mask, breaks: Floats, creases: Floats, step: float) -> Divided:
    """Triangulate the same region again, with the lines as edges about `step` long.

    The vertices are those of the boundary and any that are kept. Each side of a break gets its own.
    """
    outline = mesh.sides[mesh.boundary]
    kept = np.union1d(np.flatnonzero(is_kept), outline)
    segments = np.concatenate([mesh.vertices[outline], breaks, creases])
    kinds = np.repeat([_OUTLINE, _BREAK, _CREASE], [len(outline), len(breaks), len(creases)])

    locator = Locator(mesh)
    nodes = np.vstack([segments[len(outline) :].reshape(-1, 2), _crossings(segments)])
    points = np.vstack([mesh.vertices[kept], nodes[locator.locate(nodes)[0] >= 0]])
    label = distinct(points)[1]
    first = np.unique(label, return_index=True)[1]  # so an old vertex wins over a new one
    points, sources = points[first], np.append(kept, -1)[np.minimum(first, len(kept))]

    edges, kinds = _noded(points, segments, kinds, ON_A_LINE * mesh.extent)
    is_inside = (kinds == _OUTLINE) | (locator.locate(points[edges].mean(axis=1))[0] >= 0)
    points, edges, kinds = _subdivided(points, edges[is_inside], kinds[is_inside], step)
    whole = Mesh(points, _constrained(points, edges, kinds))

    side_kinds = _kinds_of(whole.sides, edges, kinds)
    copied, triangles = _cut_open(whole, side_kinds == _BREAK)
    sources = np.pad(sources, (0, len(points) - len(sources)), constant_values=-1)
    return Divided(Mesh(points[copied], triangles), sources[copied], side_kinds == _CREASE)


def regions(mesh: Mesh, is_joined: Mask) -> Ints:
    """Label the sets of triangles that hang together across the marked interior edges."""
    sides = mesh.interior[is_joined]
    return components(len(mesh.triangles), sides // 3, mesh.twins[sides] // 3)


def _pairs_within(points: Floats, segments: Floats, distance: float) -> Ints:
    """Return two rows: a point, and a segment that is within the distance of it."""
    import shapely

    tree = shapely.STRtree(shapely.points(points))
    return np.asarray(tree.query(shapely.linestrings(segments), "dwithin", distance)[::-1])


def _crossings(segments: Floats) -> Floats:
    import shapely

    lines = shapely.linestrings(segments)
    first, second = shapely.STRtree(lines).query(lines, "crosses")
    once = first < second
    return np.asarray(
        shapely.get_coordinates(shapely.intersection(lines[first[once]], lines[second[once]]))
    )


def _noded(points: Floats, segments: Floats, kinds: Ints, tolerance: float) -> tuple[Ints, Ints]:
    """Return the distinct edges between successive points on each segment, and their kinds."""
    point, segment = _pairs_within(points, segments, tolerance)
    start, end = segments[segment].transpose(1, 0, 2)
    order = np.lexsort((dot(points[point] - start, end - start), segment))
    point, segment = point[order], segment[order]
    follows = np.flatnonzero(np.diff(segment) == 0)
    edges = np.sort(np.column_stack([point[follows], point[follows + 1]]), axis=1)
    edges, first = np.unique(edges, axis=0, return_index=True)
    return edges, kinds[segment[follows[first]]]


def _subdivided(points: Floats, edges: Ints, kinds: Ints, step: float) -> tuple[Floats, Ints, Ints]:
    """Cut the edges of the lines into equal parts, with new points after the old."""
    start, end = points[edges.T]
    parts = np.round(np.hypot(*(end - start).T) / step) * (kinds != _OUTLINE)
    # A break is joined at its ends, so it needs a vertex between them at which to open.
    meeting = np.bincount(edges[kinds == _BREAK].ravel(), minlength=len(points))
    is_alone = (kinds == _BREAK) & (meeting[edges] == 1).all(axis=1)
    parts = np.maximum(parts, 1 + is_alone).astype(np.intp)

    edge, position = np.repeat(np.arange(len(edges)), parts), counting(parts)
    is_new, is_last = position > 0, position == parts[edge] - 1
    new = (start[edge] + (position / parts[edge])[:, None] * (end - start)[edge])[is_new]
    firsts = np.where(is_new, len(points) + np.cumsum(is_new) - 1, edges[edge, 0])
    lasts = np.where(is_last, edges[edge, 1], np.roll(firsts, -1))
    return np.vstack([points, new]), np.column_stack([firsts, lasts]), kinds[edge]


def _constrained(points: Floats, edges: Ints, kinds: Ints) -> Ints:
    """Return the constrained Delaunay triangles that are inside the outline."""
    cdt = require("pythoncdt", "geo", "breaks= or creases=")
    built = cdt.Triangulation(
        cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    # A triangle is inside if an odd number of edges part it from outside, so a line counts twice.
    twice = np.vstack([edges, edges[kinds != _OUTLINE]])
    try:
        built.insert_vertices(np.ascontiguousarray(points))
        built.insert_edges(np.ascontiguousarray(twice, dtype=np.uintc))
        built.erase_outer_triangles_and_holes()
    except RuntimeError as error:
        raise InputError(
            "Two of the lines run too close together to be triangulated. Merge them, for example "
            f"with shapely.snap. The triangulator said: {error}"
        ) from error
    return np.asarray(built.triangles_array()["vertices"], np.intp)


def _kinds_of(sides: Ints, edges: Ints, kinds: Ints) -> Ints:
    """Look up each side among the edges."""
    known, wanted = (np.sort(pairs, axis=1) @ [1, 1j] for pairs in (edges, sides))
    order = np.argsort(known)
    nearest = order[np.searchsorted(known[order], wanted).clip(max=len(known) - 1)]
    return np.where(known[nearest] == wanted, kinds[nearest], _ORDINARY)


def _cut_open(mesh: Mesh, is_cut: Mask) -> tuple[Ints, Ints]:
    """Give a vertex a copy for each fan of triangles about it that no cut side interrupts.

    Return the vertex that each new one copies, and the triangles of the new ones.
    """
    sides = np.flatnonzero((mesh.twins >= 0) & ~is_cut)
    twins = mesh.twins[sides]
    # A side starts where its twin ends. Corner 3t + k is corner k of triangle t.
    starts, ends = sides - sides % 3 + (sides + 1) % 3, twins - twins % 3 + (twins + 2) % 3
    fans = components(mesh.triangles.size, starts, ends)
    return mesh.triangles.ravel()[np.unique(fans, return_index=True)[1]], fans.reshape(-1, 3)
