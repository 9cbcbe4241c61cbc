"""Finding the triangle that holds each of many points."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from triogram._mesh.delaunay import RESOLUTION
from triogram._mesh.mesh import Mesh, cross, dot
from triogram._support.arrays import Floats, Ints, chunks

OUTSIDE, _LOST = -1, -2
_ROUNDING = 1e-12
"""A barycentric coordinate that is negative by no more than this counts as zero, because thin
triangles lose a few digits to rounding."""
_ROUNDING_IN_PLACE = 1e-15
"""A point outside a triangle by no more than this share of the mesh's extent counts as inside. That
is the rounding error of a coordinate."""
_CHUNK = 1 << 15
"""The number of points that walk at once. Their temporary arrays, of 256 kB a column, then stay in
the cache."""
_PAIRS = 1 << 17
"""The most points to search at once, or pairs of a point and a side to compare. It bounds the
memory."""
_MOST_STEPS = 200
"""A walk from a nearby start takes a few steps, but on a mesh that is not Delaunay it can go in
circles. It is given up after this many."""
_POINTS_TO_REPAY_A_GRID = 4
"""With more than this many points for each triangle, starting triangles are looked up in a grid.
That is quicker than the k-d tree, but the cells of the grid have to be located first."""
_CELLS_ACROSS_A_TRIANGLE = 3
"""The grid has this many cells across a typical triangle. Most cells then lie within one triangle,
so most points start in the right one."""
_FEWEST_CELLS, _MOST_CELLS = 16, 1024
"""The limits on the number of cells along a side of the grid. The first is enough for a mesh of a
few triangles, and the second keeps the grid to 8 MB."""


class Locator:
    """Point location on any mesh, convex or not.

    Every point starts in a triangle near it, and walks from triangle to neighbouring triangle until
    it reaches the one that holds it. The few points that do not arrive are compared with each
    triangle that could hold them.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._tolerance = 2 * RESOLUTION * mesh.extent
        self._centres = mesh.corners.mean(axis=1)
        self._low = mesh.vertices.min(axis=0)
        self._high = mesh.vertices.max(axis=0)

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """Return each point's triangle (-1 outside the mesh) and barycentric coordinates.

        A point within rounding of the boundary counts as on it.
        """
        triangle = np.empty(len(points), np.intp)
        weights = np.zeros((len(points), 3))
        is_many = len(points) > _POINTS_TO_REPAY_A_GRID * len(self._centres)
        starts = self._starts_by_grid if is_many else self._starts_by_tree
        for part in chunks(len(points), _CHUNK):
            triangle[part] = self._walk(points[part], starts(points[part]), weights[part])
        lost = np.flatnonzero(triangle == _LOST)
        for part in chunks(len(lost), _PAIRS):
            triangle[lost[part]], weights[lost[part]] = self._search(points[lost[part]])
        return triangle, weights

    def nearest_on_boundary(self, points: Floats) -> tuple[Ints, Floats]:
        """Return the triangle and barycentric coordinates of the nearest boundary point."""
        mesh = self.mesh
        a, b = mesh.vertices[mesh.sides[mesh.boundary].T]
        side, along = np.empty(len(points), np.intp), np.empty(len(points))
        for part in chunks(len(points), max(_PAIRS // len(a), 1)):
            offset = points[part, None] - a
            share = np.clip(dot(offset, b - a) / dot(b - a, b - a), 0, 1)
            offset -= share[..., None] * (b - a)
            best = dot(offset, offset).argmin(axis=1)
            side[part] = mesh.boundary[best]
            along[part] = share[np.arange(len(best)), best]
        weights, rows = np.zeros((len(points), 3)), np.arange(len(points))
        weights[rows, (side + 1) % 3] = 1 - along
        weights[rows, (side + 2) % 3] = along
        return side // 3, weights

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._centres, balanced_tree=False)

    def _starts_by_tree(self, points: Floats) -> Ints:
        # Any centre within twice the distance of the nearest will do, and is found sooner.
        within_box = np.clip(points, self._low, self._high)
        return np.asarray(self._tree.query(within_box, eps=1)[1])

    @cached_property
    def _grid(self) -> Ints:
        """A triangle at the centre of each cell of a grid over the bounding box."""
        triangles_across = int(np.sqrt(len(self._centres)))
        size = min(_CELLS_ACROSS_A_TRIANGLE * triangles_across + _FEWEST_CELLS, _MOST_CELLS)
        cells = (np.indices((size, size)).reshape(2, -1).T + 0.5) / size
        points = self._low + cells * (self._high - self._low)
        starts = self._starts_by_tree(points)
        found = self._walk(points, starts, np.empty((len(points), 3)))
        return np.where(found >= 0, found, starts).reshape(size, size)

    def _starts_by_grid(self, points: Floats) -> Ints:
        size = len(self._grid)
        cells_per_unit = size / (self._high - self._low)
        i, j = np.clip((points - self._low) * cells_per_unit, 0, size - 1).astype(np.intp).T
        return self._grid.ravel().take(i * size + j)

    @cached_property
    def _heights(self) -> Floats:
        """The distance from each side to the corner that faces it."""
        return 1 / np.sqrt(dot(self.mesh.tent_gradients, self.mesh.tent_gradients)).ravel()

    @cached_property
    def _is_convex(self) -> bool:
        mesh = self.mesh
        first, last = mesh.sides[mesh.boundary].T
        following = np.zeros(len(mesh.vertices), np.intp)
        following[first] = last
        a, b, c = mesh.vertices[[first, last, following[last]]]
        # At the end of a break the boundary turns right back, and both sides of this are zero.
        is_convex = cross(b - a, c - b) > -self._tolerance * np.sqrt(dot(c - a, c - a))
        turning = np.arctan2(cross(b - a, c - b), dot(b - a, c - b)).sum()
        is_one_loop = round(turning / (2 * np.pi)) == 1
        return bool(is_convex.all() and is_one_loop)

    def _walk(self, points: Floats, current: Ints, weights: Floats) -> Ints:
        """Return each point's triangle, found by walking from `current`, and fill in `weights`.

        Each step crosses the side that faces the corner with the most negative coordinate.
        """
        triangle, active = current.copy(), np.arange(len(points))
        weights[:] = here = self.mesh.barycentric(current, points)
        for _ in range(_MOST_STEPS):
            least = np.minimum(np.minimum(here[:, 0], here[:, 1]), here[:, 2])
            going = np.flatnonzero(~(least >= -_ROUNDING))
            side = 3 * current[going] + here[going].argmin(axis=1)
            twin = self.mesh.twins[side]
            if (leaving := twin < 0).any():
                # Only a convex mesh proves that a point beyond its boundary is outside.
                depth = least[going] * self._heights[side]
                is_outside = ~(depth[leaving] >= -self._tolerance) & self._is_convex
                triangle[active[going[leaving]]] = np.where(is_outside, OUTSIDE, _LOST)
                going, twin = going[~leaving], twin[~leaving]
            active, current, points = active[going], twin // 3, points.take(going, axis=0)
            if len(active) == 0:
                break
            here = self.mesh.barycentric(current, points)
            triangle[active], weights[active] = current, here
        triangle[active] = _LOST
        return triangle

    def _search(self, points: Floats) -> tuple[Ints, Floats]:
        """Test each point in every triangle whose bounding square holds it."""
        mesh, tolerance = self.mesh, self._tolerance
        low, high = mesh.corners.min(axis=1), mesh.corners.max(axis=1)
        radii = (high - low).max(axis=1) / 2 + tolerance
        held = KDTree(points).query_ball_point((low + high) / 2, radii, p=np.inf)
        candidate = np.repeat(np.arange(len(held)), np.fromiter(map(len, held), np.intp))
        point = np.concatenate(held).astype(np.intp)
        inside = mesh.barycentric(candidate, points[point])
        depth = (inside * self._heights.reshape(-1, 3)[candidate]).min(axis=1)

        triangle = np.full(len(points), OUTSIDE)
        weights = np.zeros((len(points), 3))
        hit = depth >= -_ROUNDING_IN_PLACE * mesh.extent
        triangle[point[hit]], weights[point[hit]] = candidate[hit], inside[hit]
        near = np.unique(point[(depth >= -tolerance) & (triangle[point] == OUTSIDE)])
        on, weights[near] = self.nearest_on_boundary(points[near])
        miss = np.einsum("pk,pkd->pd", weights[near], mesh.corners[on]) - points[near]
        triangle[near] = np.where(dot(miss, miss) <= tolerance**2, on, OUTSIDE)
        return triangle, weights
