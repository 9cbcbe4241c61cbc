"""Where to put the vertices that are not sites: on the hull, around it, or among the data."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull

from triogram._mesh.mesh import cross, dot
from triogram._support.arrays import Floats, Ints, Mask, counting, evenly_among

_SAMPLE_PER_VERTEX = 20
"""`follow` samples this many sites for each vertex. The centroid of so many is within a tenth of a
spacing of the centroid of all the sites that they stand for."""
_SAME_REACH = 1e-6
"""Corners whose distances from the centre agree to this share are tied, so that rounding does not
choose among the corners of a square."""
_POINTS_ON_AN_ARC = 17
"""The number of points on the arc round each corner of the hull. With sixteen chords, even a half
circle is followed to within half a percent of its radius."""
_FEWEST_IN_A_COLLAR = 8
"""A collar has at least this many vertices. An octagon lies up to 8% of the radius inside its
circle, and a polygon with fewer sides could cut into the hull."""


def hull(points: Floats) -> Floats:
    """Return the convex hull counter-clockwise, from the corner furthest from its middle."""
    corners = points[ConvexHull(points / np.abs(points).max()).vertices]
    reach = np.hypot(*(corners - _centroid(corners)).T)
    furthest = np.flatnonzero(reach >= (1 - _SAME_REACH) * reach.max())
    lowest = furthest[np.lexsort(corners[furthest].T)[0]]
    return np.roll(corners, -lowest, axis=0)


def in_hull(corners: Floats, points: Floats) -> Mask:
    """Tell which points are in a convex polygon, whose corners run counter-clockwise.

    Seen from the middle, each point is in line with one side, and only that side can exclude it.
    """
    middle = corners.mean(axis=0)
    of_corners, of_points = (np.arctan2(*(at - middle).T[::-1]) for at in (corners, points))
    order = np.argsort(of_corners)
    side = order[np.searchsorted(of_corners[order], of_points) - 1]
    start, end = corners[side], np.roll(corners, -1, axis=0)[side]
    return cross(end - start, points - start) >= 0


def polygon_area(corners: Floats) -> float:
    """Return the signed area inside a closed chain of corners."""
    return float(cross(corners - corners[0], np.roll(corners, -1, axis=0) - corners[0]).sum() / 2)


def spacing(area: float, perimeter: float, size: int) -> float:
    """Return the typical distance between `size` points in a region, however thin it is."""
    # A thin region has almost no area, so the spacing has a floor. It allows on the perimeter four
    # points for each point inside, and twenty more so that the floor has no effect on a few points
    # in a round region.
    most_around = 4 * size + 20
    return float(max(np.sqrt(area / size), perimeter / most_around))


def side_lengths(corners: Floats) -> Floats:
    """Return the length of each side of a polygon."""
    return np.hypot(*(np.roll(corners, -1, axis=0) - corners).T)


def subdivide(corners: Floats, step: float) -> Floats:
    """Add evenly spaced points to each side of a polygon that is much longer than `step`."""
    pieces = np.maximum(np.round(side_lengths(corners) / step), 1).astype(np.intp)
    side = np.repeat(np.arange(len(corners)), pieces)
    along = counting(pieces) / pieces[side]
    return corners[side] + along[:, None] * (np.roll(corners, -1, axis=0) - corners)[side]


def polygon_spacing(corners: Floats, size: int) -> float:
    """Return the typical distance between `size` points in a polygon."""
    return spacing(polygon_area(corners), side_lengths(corners).sum(), size)


def collar(corners: Floats, size: int) -> Floats:
    """Return the collar of a hull of `size` points: a strictly convex ring one spacing outside."""
    step = polygon_spacing(corners, size)
    centre = _centroid(corners)
    points = (corners - centre) @ [1, 1j]
    outgoing = np.roll(points, -1) - points
    incoming = np.roll(outgoing, 1)
    # Sweep a disc along the hull: an arc at each corner, joined by straight runs.
    sweep = np.angle(outgoing / incoming)[:, None] * np.linspace(0, 1, _POINTS_ON_AN_ARC)
    outward = np.angle(-1j * incoming)
    arcs = points[:, None] + step * np.exp(1j * (outward[:, None] + sweep))
    curve = np.append(arcs.ravel(), arcs[0, 0])
    travelled = np.append(0, np.cumsum(np.abs(np.diff(curve))))
    count = max(round(travelled[-1] / step), _FEWEST_IN_A_COLLAR)
    stops = np.linspace(0, travelled[-1], count, endpoint=False)
    ring = np.interp(stops, travelled, curve)
    # Bend the straight runs: push each point out, by more the further it is inside the enclosing
    # circle, and by well under half a step.
    radius = np.abs(ring).max()
    shortfall = 1 - np.abs(ring) / radius
    ring /= 1 - step / (2 * radius) * shortfall
    return np.column_stack([ring.real, ring.imag]) + centre


def enclosure(corners: Floats, size: int) -> Floats:
    """Return the boundary of a mesh of `size` vertices that covers a convex hull."""
    most = max(4, size // 2)  # so that half of the vertices are left to follow the data
    if len(corners) > most:
        angles = 2 * np.pi * np.arange(most) / most
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        support = (corners @ normals.T).max(axis=0)
        lines = np.stack([normals, np.roll(normals, -1, axis=0)], axis=1)
        levels = np.column_stack([support, np.roll(support, -1)])
        corners = hull(np.linalg.solve(lines, levels[..., None])[..., 0])
    step = polygon_spacing(corners, size)
    ring = subdivide(corners, step)
    return ring if len(ring) <= most else corners


def follow(sites: Floats, size: int) -> Floats:
    """Return `size` points whose density follows that of the distinct `sites`, without clumps.

    The sites are put in order along a Hilbert curve and cut into runs of equal length.
    Each run gives its centroid.
    """
    if size == 0:
        return np.empty((0, 2))
    if len(sites) > (enough := _SAMPLE_PER_VERTEX * size):
        sites = sites[np.random.default_rng(0).choice(len(sites), enough, replace=False)]
    ordered = sites[np.argsort(_hilbert_index(sites), kind="stable")]
    starts = np.arange(size + 1) * len(sites) // size
    return np.add.reduceat(ordered, starts[:-1]) / np.diff(starts)[:, None]


def evenly_among_sites(sites: Floats, size: int) -> Ints:
    """Return the rows of at most `size` sites that are spread as all of them are."""
    return evenly_among(np.argsort(_hilbert_index(sites), kind="stable"), size)


def _centroid(corners: Floats) -> Floats:
    following = np.roll(corners, -1, axis=0)
    areas = cross(corners, following)
    return np.array([areas @ (corners + following)[:, axis] for axis in (0, 1)]) / (3 * areas.sum())


def _hilbert_index(points: Floats, bits: int = 20) -> Ints:
    """Return each point's place on a Hilbert curve. Twenty bits make a million cells a side."""
    shifted = points - points.min(axis=0)
    reach = np.sqrt(dot(shifted, shifted).max())
    x, y = (shifted * ((2**bits - 1) / reach)).astype(np.int64).T
    index = np.zeros(len(points), np.int64)
    for bit in reversed(range(bits)):
        right, up = (x >> bit) & 1, (y >> bit) & 1
        quadrant = (3 * right) ^ up  # 0, 1, 2, 3, clockwise from the lower left
        index = 4 * index + quadrant
        # The curve is transposed in the lower quadrants, and also mirrored in the lower right.
        mirror = -(right & (1 - up))  # all ones there, which flips every bit
        x, y = np.where(up, x, y ^ mirror), np.where(up, y, x ^ mirror)
    return index
