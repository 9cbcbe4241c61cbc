"""A closed mesh on the unit sphere: the convex hull of its vertices, with flat triangles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import ConvexHull, KDTree

from triogram._errors import InputError
from triogram._mesh.filling import CROWDED, THIN, largest_first, thinned
from triogram._mesh.mesh import NEXT, PREVIOUS, Mesh, dot, sparse_rows
from triogram._support.arrays import Floats, Ints

RESOLUTION = 3e-7
"""Points closer than this, about 2 m on the Earth, are one point. The sphere bulges between them by
little more than a rounding error, so Qhull could not tell them apart."""
_WIDEST = 0.3
"""The largest circumradius of a triangle, about 17°. A flat one is then within 5% of the sphere."""
_ROUNDS = 40
"""The most rounds of filling. Each about halves the triangles beside a small patch of sites."""
_ON_AN_EDGE = 1e-9
"""A barycentric coordinate that is this small is a rounding error."""
_TIED = 1 + 1e-6


def unit_vectors(degrees: Floats) -> Floats:
    """Return the points of the unit sphere that have these longitudes and latitudes."""
    longitude, latitude = np.radians(degrees[:, 0] % 360), np.radians(degrees[:, 1])
    ring = np.cos(latitude) * (np.abs(degrees[:, 1]) != 90)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def in_degrees(points: Floats) -> Floats:
    """Undo `unit_vectors`."""
    x, y, z = points.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def _normalised(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def distinct_on_sphere(points: Floats, may_merge_crowds: bool) -> Floats:
    """Return the distinct points, whatever their order; or fewer, if crowded ones may merge."""
    points = np.unique(points, axis=0)
    # A cap whose chord is r has the area πr².
    reach = min(2 * np.linalg.norm(points - points.mean(axis=0), axis=1).max(), 2)
    spacing = reach * np.sqrt(np.pi / len(points))
    return points[thinned(points, max(CROWDED * spacing * may_merge_crowds, RESOLUTION))]


def closed_mesh(points: Floats, large: float) -> tuple[SphereMesh, Ints]:
    """Return a mesh of the whole sphere, and the row of each vertex; beyond the last if it is new.

    A vertex is added at the circumcentre of each triangle that is too wide, or that is thin and
    `large` times as wide as most among the points. Ties are broken in the points' own axes, so the
    mesh turns with them.
    """
    axes = _principal_axes(points)
    whole = np.vstack([points, _poles(points, axes[:, 0])])
    usual = None
    for _ in range(_ROUNDS):
        hull = ConvexHull(whole)
        corners, centres = whole[hull.simplices], hull.equations[:, :3]
        radii = np.linalg.norm(corners[:, 0] - centres, axis=1)
        shortest = np.linalg.norm(corners - corners[:, NEXT], axis=2).min(axis=1)
        if usual is None:
            among_points = radii[(hull.simplices < len(points)).all(axis=1)]
            usual = np.median(among_points) if len(among_points) else _WIDEST
        is_thin = (radii > THIN * shortest) & (radii > _TIED * large * usual)
        if not (is_bad := is_thin | (radii > _WIDEST)).any():
            break
        whole = np.vstack([whole, largest_first(centres[is_bad] @ axes, radii[is_bad]) @ axes.T])

    kept, triangles = np.unique(hull.simplices, return_inverse=True)
    triangles = triangles.reshape(-1, 3).astype(np.intp)
    a, b, c = corners.transpose(1, 0, 2)
    is_clockwise = np.sum(np.cross(b - a, c - a) * a, axis=1) < 0
    triangles[is_clockwise] = triangles[is_clockwise, ::-1]
    mesh = SphereMesh(whole[kept], triangles)
    if (mesh.sides[mesh.twins] != mesh.sides[:, ::-1]).any():
        raise InputError(
            'The sites are too close together to be told apart on the globe. Use coords="lonlat".'
        )
    return mesh, kept


def _principal_axes(points: Floats) -> Floats:
    """Return them as columns, the shortest first. Each points along the skew of the points."""
    centred = points - points.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1]
    return np.asarray(axes * np.where(np.sum((centred @ axes) ** 3, axis=0) < 0, -1, 1))


def _poles(points: Floats, axis: Floats) -> Floats:
    """Return the ends of the points' shortest axis, less any that has a point nearby.

    They make the hull a solid, even if the points lie on one circle.
    """
    poles, reach = (
        np.array([axis, -axis]),
        np.linalg.norm(points - points.mean(axis=0), axis=1).max(),
    )
    return poles[KDTree(points).query(poles)[0] > min(_WIDEST, reach)]


@dataclass(frozen=True, eq=False)
class SphereMesh(Mesh):
    """Unit vectors, and triangles that are counter-clockwise from outside.

    Each triangle is laid in a plane of its own, with x to the east. Areas and gradients then follow
    as they do for a flat mesh.
    """

    @cached_property
    def extent(self) -> float:
        """The diameter."""
        return 2.0

    @cached_property
    def corners(self) -> Floats:
        """East and north from each triangle's first corner, as triangles × 3 × 2."""
        offsets = self.vertices[self.triangles] - self.vertices[self.triangles[:, :1]]
        up = _normalised(np.cross(offsets[:, 1], offsets[:, 2]))
        longitude = np.arctan2(up[:, 1], up[:, 0])
        east = np.column_stack([-np.sin(longitude), np.cos(longitude), np.zeros(len(up))])
        return np.asarray(offsets @ np.stack([east, np.cross(up, east)], axis=2))

    def jumps(self) -> csr_array:
        """Return H, with the two triangles of each edge unfolded into one plane.

        The slope away from a side, times its length, is twice the area times the product of the
        gradient with that of the opposite corner's tent.
        """
        tents, columns, values = self.tent_gradients, [], []
        for triangle, apex in (np.divmod(s, 3) for s in (self.interior, self.twins[self.interior])):
            columns.append(self.triangles[triangle])
            products = dot(tents[triangle], tents[triangle, apex][:, None])
            values.append(2 * self.areas[triangle, None] * products)
        jumps = sparse_rows(np.hstack(columns), np.hstack(values), len(self.vertices))
        jumps.sum_duplicates()
        return jumps

    @cached_property
    def _centres(self) -> KDTree:
        return KDTree(_normalised(self.vertices[self.triangles].sum(axis=1)))

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """Return the triangle that the ray to each point meets, and the coordinates there.

        Each point walks from a triangle near it, across the side that it is furthest beyond. On a
        convex hull such a walk always arrives.
        """
        triangle, weights = self._centres.query(points, eps=1)[1], np.empty((len(points), 3))
        active = np.arange(len(points))
        for _ in range(len(self.triangles)):
            own = points[active, None]
            offsets = self.vertices[self.triangles[triangle[active]]] - own
            volumes = np.sum(np.cross(offsets[:, NEXT], offsets[:, PREVIOUS]) * own, axis=2)
            weights[active] = volumes / np.abs(volumes).sum(axis=1, keepdims=True)
            active = active[weights[active].min(axis=1) < -_ON_AN_EDGE]
            if len(active) == 0:
                break
            beyond = 3 * triangle[active] + weights[active].argmin(axis=1)
            triangle[active] = self.twins[beyond] // 3
        weights[weights < _ON_AN_EDGE] = 0
        return triangle, weights / weights.sum(axis=1, keepdims=True)
