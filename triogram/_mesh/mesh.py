"""A triangulation, and the linear operators on functions that are linear on its triangles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from triogram._support.arrays import Floats, Ints, with_short_indices

NEXT, PREVIOUS = [1, 2, 0], [2, 0, 1]


def cross(u: Floats, v: Floats) -> Floats:
    """Return the signed area of the parallelogram on each pair of plane vectors."""
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def dot(u: Floats, v: Floats) -> Floats:
    """Return the inner product of each pair of plane vectors."""
    return u[..., 0] * v[..., 0] + u[..., 1] * v[..., 1]


def sparse_rows(columns: Ints, values: Floats, width: int) -> csr_array:
    """Return the matrix whose row i holds `values[i]` at `columns[i]`."""
    rows, each = columns.shape
    starts = np.arange(rows + 1) * each
    return with_short_indices(
        csr_array((values.ravel(), columns.flatten(), starts), shape=(rows, width))
    )


def components(size: int, first: Ints, second: Ints) -> Ints:
    """Label the connected sets among `size` items, of which `first[k]` is joined to `second[k]`."""
    graph = csr_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.intp)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Vertices in the plane, and counter-clockwise triangles of them.

    Side `3t + k` is the side of triangle t that faces its corner k. It runs from
    corner k + 1 to corner k + 2, so the triangle is on its left.
    """

    vertices: Floats
    triangles: Ints

    @cached_property
    def extent(self) -> float:
        """The longer side of the bounding box."""
        return float(max(np.ptp(self.vertices[:, 0]), np.ptp(self.vertices[:, 1])))

    @cached_property
    def corners(self) -> Floats:
        """Coordinates, as triangles × 3 × 2."""
        return self.vertices.take(self.triangles, axis=0)

    @cached_property
    def areas(self) -> Floats:
        """The area of each triangle."""
        a, b, c = self.corners.transpose(1, 0, 2)
        return cross(b - a, c - a) / 2

    @cached_property
    def mass(self) -> Floats:
        """The integral of each vertex's tent: a third of the area of its triangles."""
        return np.bincount(self.triangles.ravel(), np.repeat(self.areas / 3, 3), len(self.vertices))

    @cached_property
    def sides(self) -> Ints:
        """The first and last vertex of each side."""
        ends = self.triangles[:, NEXT].ravel(), self.triangles[:, PREVIOUS].ravel()
        return np.column_stack(ends)

    @cached_property
    def twins(self) -> Ints:
        """For each side, the number of the same edge in the adjacent triangle, or -1 if none."""
        first, last = self.sides.astype(np.int64, copy=False).T
        keys = np.minimum(first, last) * len(self.vertices) + np.maximum(first, last)
        order = np.argsort(keys)
        paired = np.flatnonzero(np.diff(keys[order]) == 0)
        twins = np.full(len(keys), -1)
        twins[order[paired]], twins[order[paired + 1]] = order[paired + 1], order[paired]
        return twins

    @cached_property
    def interior(self) -> Ints:
        """One side for each interior edge."""
        return np.flatnonzero(self.twins > np.arange(len(self.twins)))

    @cached_property
    def boundary(self) -> Ints:
        """The sides that belong to one triangle only."""
        return np.flatnonzero(self.twins < 0)

    @cached_property
    def quads(self) -> Ints:
        """For each interior edge: its two ends, the apex on its left, the apex on its right."""
        apex, edge = self.triangles.ravel(), self.interior
        return np.column_stack([self.sides.take(edge, axis=0), apex[edge], apex[self.twins[edge]]])

    @cached_property
    def pieces(self) -> Ints:
        """For each vertex, the number of the connected piece that it belongs to."""
        return components(len(self.vertices), *self.sides.T)

    @cached_property
    def tent_gradients(self) -> Floats:
        """The gradient of each corner's barycentric coordinate, as triangles × 3 × 2."""
        facing = self.corners[:, PREVIOUS] - self.corners[:, NEXT]
        inward = np.stack([-facing[..., 1], facing[..., 0]], axis=-1)
        return inward / (2 * self.areas[:, None, None])

    def jumps(self) -> csr_array:
        """Return H: the jump in normal slope across each interior edge, times its length.

        A row is positive where the surface is convex. The sum of the absolute rows is
        the total variation of the gradient.
        """
        a, b, left, right = self.vertices.take(self.quads.T, axis=0)
        edge = b - a
        to_left = 1 / cross(edge, left - a)
        to_right = 1 / cross(right - a, edge)
        values = [
            dot(edge, left - b) * to_left + dot(edge, right - b) * to_right,
            dot(edge, a - left) * to_left + dot(edge, a - right) * to_right,
            dot(edge, edge) * to_left,
            dot(edge, edge) * to_right,
        ]
        return sparse_rows(self.quads, np.column_stack(values), len(self.vertices))

    def gradients(self) -> csr_array:
        """Return two rows for each triangle: its gradient, times its area."""
        values = (self.tent_gradients * self.areas[:, None, None]).transpose(0, 2, 1)
        return sparse_rows(np.repeat(self.triangles, 2, axis=0), values, len(self.vertices))

    @cached_property
    def vertex_slopes(self) -> tuple[csr_array, csr_array]:
        """The rows that give the slope at each vertex, along x and along y.

        It is the least squares plane through the vertex's neighbours. Each is weighted by the
        inverse cube of its distance, since curvature spoils the slope to a far one most.
        """
        size = len(self.vertices)
        first, last = np.vstack([self.sides, self.sides[:, ::-1]]).T
        steps = self.vertices[last] - self.vertices[first]
        weighted = steps / dot(steps, steps)[:, None] ** 1.5
        xx, xy, yy = (
            np.bincount(first, weighted[:, i] * steps[:, k], size)[first]
            for i, k in ((0, 0), (0, 1), (1, 1))
        )
        u, v = weighted.T / (xx * yy - xy**2)
        places = np.tile(first, 2), np.append(last, first)
        along_x, along_y = (
            csr_array((np.append(shares, -shares), places), shape=(size, size))
            for shares in (yy * u - xy * v, xx * v - xy * u)
        )
        return along_x, along_y

    def barycentric(self, triangle: Ints, points: Floats) -> Floats:
        """Return the coordinates of each point in the given triangle, inside it or not."""
        ax, ay, bx, by, cx, cy = self.corners.reshape(-1, 6).take(triangle, axis=0).T
        x, y = points.T
        ax = ax - x
        ay = ay - y
        bx = bx - x
        by = by - y
        cx = cx - x
        cy = cy - y
        areas = np.array([bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx])
        areas /= areas[0] + areas[1] + areas[2]
        return areas.T

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw points uniformly, in a way that ignores the order of the triangles."""
        triangles = np.sort(self.triangles, axis=1)
        order = np.lexsort(triangles.T)
        chosen = rng.choice(order, size, p=self.areas[order] / self.areas.sum())
        weights = rng.dirichlet(np.ones(3), size)
        return np.asarray(np.einsum("pk,pkd->pd", weights, self.vertices[triangles[chosen]]))
