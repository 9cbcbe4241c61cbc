"""Where to put the vertices that are not sites: on the hull, around it, or among the data."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull

from triogram._mesh.mesh import cross, dot
from triogram._support.arrays import Floats, Ints, counting

_SAMPLE_PER_VERTEX = 20


def hull(points: Floats) -> Floats:
    """Return the convex hull counter-clockwise, from the corner furthest from its middle."""
    corners = points[ConvexHull(points / np.abs(points).max()).vertices]
    reach = np.hypot(*(corners - _centroid(corners)).T)
    furthest = np.flatnonzero(reach >= (1 - 1e-6) * reach.max())
    return np.roll(corners, -furthest[np.lexsort(corners[furthest].T)[0]], axis=0)


def polygon_area(corners: Floats) -> float:
    """Return the signed area inside a closed chain of corners."""
    return float(cross(corners - corners[0], np.roll(corners, -1, axis=0) - corners[0]).sum() / 2)


def spacing(area: float, perimeter: float, size: int) -> float:
    """Return the typical distance between `size` points in a region, however thin it is."""
    return float(max(np.sqrt(area / size), perimeter / (4 * size + 20)))


def side_lengths(corners: Floats) -> Floats:
    """Return the length of each side of a polygon."""
    return np.hypot(*(np.roll(corners, -1, axis=0) - corners).T)


def subdivide(corners: Floats, step: float) -> Floats:
    """Add evenly spaced points to each side of a polygon that is much longer than `step`."""
    pieces = np.maximum(np.round(side_lengths(corners) / step), 1).astype(np.intp)
    side = np.repeat(np.arange(len(corners)), pieces)
    along = counting(pieces) / pieces[side]
    return corners[side] + along[:, None] * (np.roll(corners, -1, axis=0) - corners)[side]


def collar(corners: Floats, size: int) -> Floats:
    """Return a strictly convex ring one typical spacing outside a hull of `size` points."""
    step = spacing(polygon_area(corners), side_lengths(corners).sum(), size)
    centre = _centroid(corners)
    points = (corners - centre) @ [1, 1j]
    outgoing = np.roll(points, -1) - points
    incoming = np.roll(outgoing, 1)
    # Sweep a disc along the hull: an arc at each corner, joined by straight runs.
    sweep = np.angle(outgoing / incoming)[:, None] * np.linspace(0, 1, 17)
    arcs = points[:, None] + step * np.exp(1j * (np.angle(-1j * incoming)[:, None] + sweep))
    curve = np.append(arcs.ravel(), arcs[0, 0])
    travelled = np.append(0, np.cumsum(np.abs(np.diff(curve))))
    stops = np.linspace(0, travelled[-1], max(round(travelled[-1] / step), 8), endpoint=False)
    ring = np.interp(stops, travelled, curve)
    # Mixing the ring's gauge with a little of its enclosing circle's bends the straight runs.
    radius = np.abs(ring).max()
    ring /= 1 - step / (2 * radius) * (1 - np.abs(ring) / radius)
    return np.column_stack([ring.real, ring.imag]) + centre


def enclosure(corners: Floats, size: int) -> Floats:
    """Return the boundary of a mesh of `size` vertices that covers a convex hull."""
    most = max(4, size // 2)
    if len(corners) > most:
        angles = 2 * np.pi * np.arange(most) / most
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        support = (corners @ normals.T).max(axis=0)
        lines = np.stack([normals, np.roll(normals, -1, axis=0)], axis=1)
        levels = np.column_stack([support, np.roll(support, -1)])
        corners = hull(np.linalg.solve(lines, levels[..., None])[..., 0])
    step = spacing(polygon_area(corners), side_lengths(corners).sum(), size)
    ring = subdivide(corners, step)
    return ring if len(ring) <= most else corners


def follow(sites: Floats, size: int) -> Floats:
    """Return `size` points that are as dense as the distinct `sites`, but evenly spread.

    The sites are put in order along a Hilbert curve and cut into runs of equal length.
    Each run gives its centroid.
    """
    if size == 0:
        return np.empty((0, 2))
    if len(sites) > _SAMPLE_PER_VERTEX * size:
        sites = sites[np.random.default_rng(0).choice(len(sites), _SAMPLE_PER_VERTEX * size, False)]
    ordered = sites[np.argsort(_hilbert_index(sites), kind="stable")]
    starts = np.arange(size + 1) * len(sites) // size
    return np.add.reduceat(ordered, starts[:-1]) / np.diff(starts)[:, None]


def _centroid(corners: Floats) -> Floats:
    following = np.roll(corners, -1, axis=0)
    areas = cross(corners, following)
    return np.array([areas @ (corners + following)[:, axis] for axis in (0, 1)]) / (3 * areas.sum())


def _hilbert_index(points: Floats, bits: int = 20) -> Ints:
    shifted = points - points.min(axis=0)
    x, y = (shifted * ((2**bits - 1) / np.sqrt(dot(shifted, shifted).max()))).astype(np.int64).T
    index = np.zeros(len(points), np.int64)
    for bit in reversed(range(bits)):
        right, up = (x >> bit) & 1, (y >> bit) & 1
        index = 4 * index + ((3 * right) ^ up)
        mirror = -(right & (1 - up))
        x, y = np.where(up, x, y ^ mirror), np.where(up, y, x ^ mirror)
    return index
