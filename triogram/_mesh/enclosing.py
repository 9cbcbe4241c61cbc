"""The smallest triangle, equilateral triangle and rectangle around a set of points."""

from __future__ import annotations

import numpy as np

from triogram._mesh.mesh import Mesh, cross
from triogram._mesh.placement import hull, side_lengths
from triogram._support.arrays import Floats

_MOST_SIDES = 100
_TIE = 1e-9


def smallest_triangle(points: Floats) -> Mesh:
    """Return the enclosing triangle of least area. It follows any affine map of the points.

    Some best triangle has two sides on edges of the hull. Take those sides as axes: the best
    third side then has its midpoint where the hull reaches the largest product uv. Ties go
    to the shortest perimeter, measured where the points have unit covariance.
    """
    centre = points.mean(axis=0)
    root = np.linalg.cholesky(np.cov(points.T))
    corners = hull(np.linalg.solve(root, (points - centre).T).T)
    edges = np.roll(corners, -1, axis=0) - corners
    longest = np.argsort(-side_lengths(corners))[:_MOST_SIDES]
    i, j = longest[np.array(np.triu_indices(len(longest), 1))]
    sines = cross(edges[i], edges[j])
    is_wedge = np.abs(sines) > _TIE * side_lengths(corners)[i] * side_lengths(corners)[j]
    i, j, sines = i[is_wedge], j[is_wedge], sines[is_wedge]

    u, v = (cross(edges[k, None], corners - corners[k, None]) for k in (i, j))
    du, dv = np.roll(u, -1, axis=1) - u, np.roll(v, -1, axis=1) - v
    along = np.divide(u * dv + v * du, -2 * du * dv, out=np.zeros_like(u), where=du * dv < 0).clip(
        0, 1
    )
    u, v = u + along * du, v + along * dv
    at = np.arange(len(u)), (u * v).argmax(axis=1)

    apex = corners[i] + edges[i] * (cross(corners[j] - corners[i], edges[j]) / sines)[:, None]
    arms = edges[j] * (2 * u[at] / sines)[:, None], edges[i] * (-2 * v[at] / sines)[:, None]
    areas = np.abs(cross(*arms))
    perimeters = sum(np.hypot(*side.T) for side in (*arms, arms[0] - arms[1]))
    best = np.where(areas <= areas.min() * (1 + _TIE), perimeters, np.inf).argmin()
    return _triangle(
        (apex[best] + np.array([[0, 0], arms[0][best], arms[1][best]])) @ root.T + centre
    )


def smallest_equilateral(points: Floats) -> Mesh:
    """Return the least enclosing equilateral triangle, which has a side on an edge of the hull."""
    corners = hull(points) @ [1, 1j]
    edges = np.roll(corners, -1) - corners
    normals = (-1j * edges / np.abs(edges))[:, None] * np.exp(2j * np.pi * np.arange(3) / 3)
    support = (normals.conj()[..., None] * corners).real.max(axis=2)
    best = support.sum(axis=1).argmin()
    centre = 2 / 3 * support[best] @ normals[best]
    tips = centre - 2 * support[best].mean() * normals[best]
    return _triangle(np.column_stack([tips.real, tips.imag]))


def smallest_rectangle(points: Floats) -> Mesh:
    """Return the bounding box, cut along a diagonal."""
    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    return Mesh(corners, np.array([[0, 1, 2], [0, 2, 3]]))


def _triangle(corners: Floats) -> Mesh:
    is_clockwise = cross(corners[1] - corners[0], corners[2] - corners[0]) < 0
    return Mesh(corners, np.array([[0, 2, 1] if is_clockwise else [0, 1, 2]]))
