"""Polygonal domains, concave and with holes, and their constrained Delaunay meshes."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from triogram._errors import InputError
from triogram._mesh.delaunay import RESOLUTION, distinct
from triogram._mesh.mesh import Mesh, cross
from triogram._mesh.placement import spacing, subdivide
from triogram._mesh.projection import Projection
from triogram._support.arrays import Floats, Ints, Mask
from triogram._support.extras import require
from triogram._support.polygons import on_the_globe, polygons_in


class Domain:
    """One or more shapely polygons, in the plane of a projection."""

    def __init__(self, polygons: Any, projection: Projection) -> None:
        shapely = require("shapely", "geo", "domain=")
        parts = polygons_in(polygons)[0]
        if projection.coords == "lonlat":
            middle = projection.origin[0]
            parts = polygons_in(on_the_globe(parts, middle, (middle, middle)))[0]
        for part in parts:
            if not part.is_valid:
                raise InputError(
                    f"domain is not a valid polygon: {shapely.is_valid_reason(part)}. Repair it "
                    "first, for example with shapely.make_valid."
                )
        self._shapely = shapely
        # `projection.forward` would unwrap each corner by itself, and so tear a wide polygon.
        origin, scale = projection.origin, projection.scale
        projected = shapely.transform(parts, lambda points: (points - origin) * scale)
        self._shape = shapely.union_all(projected)
        left, bottom, right, top = self._shape.bounds
        self._tolerance = RESOLUTION * max(right - left, top - bottom)

    def covers(self, points: Floats) -> Mask:
        """Tell which points are inside the domain, or within rounding of its boundary."""
        padded = self._shape.buffer(self._tolerance)
        return np.asarray(self._shapely.intersects_xy(padded, *points.T))

    def keep_pieces_with(self, points: Floats) -> None:
        """Drop the separate pieces that hold none of the points."""
        shapely = self._shapely
        pieces = shapely.get_parts(self._shape)
        if len(pieces) > 1:
            tree = shapely.STRtree(shapely.points(points))
            held = tree.query(shapely.buffer(pieces, self._tolerance), "intersects")[0]
            self._shape = shapely.multipolygons(pieces[np.unique(held)])

    def triangulate(self, points: Floats, size: int) -> tuple[Mesh, Ints, Ints]:
        """Triangulate the points together with the outline of the domain.

        The outline is subdivided to the spacing of a mesh of `size` vertices, unless `size` is
        zero. The result is that of `delaunay`, with the outline's vertices numbered after `points`.
        """
        cdt = require("pythoncdt", "geo", "domain=")
        step = spacing(self._shape.area, self._shape.length, size) if size else np.inf
        rings = [self._through(subdivide(ring, step), points) for ring in self._rings()]
        candidates = np.vstack([points, *rings])
        kept, label = distinct(candidates)
        ring_ends = np.cumsum([len(ring) for ring in rings])
        chains = np.split(label[len(points) :], ring_ends[:-1])
        edges = np.vstack([np.column_stack([chain, np.roll(chain, -1)]) for chain in chains])
        edges = edges[edges[:, 0] != edges[:, 1]]

        built = cdt.Triangulation(
            cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
        )
        try:
            built.insert_vertices(np.ascontiguousarray(candidates[kept]))
            built.insert_edges(np.ascontiguousarray(edges, dtype=np.uintc))
            built.erase_outer_triangles_and_holes()
        except RuntimeError as error:
            raise InputError(
                "The outline of the domain touches itself, so it cannot be triangulated. Separate "
                "or merge the parts that touch, for example with a small shapely buffer. The "
                f"triangulator said: {error}"
            ) from error
        mesh = Mesh(candidates[kept], built.triangles_array()["vertices"].astype(np.intp))
        if not np.bincount(mesh.triangles.ravel(), minlength=len(kept)).all():
            raise InputError(
                "The domain has a spike or a neck too thin to triangulate. Simplify its outline, "
                "or widen it with a small shapely buffer."
            )
        return mesh, kept, label

    def _rings(self) -> list[Floats]:
        shapely = self._shapely
        rings = shapely.get_rings(shapely.get_parts(self._shape.simplify(self._tolerance)))
        return [shapely.get_coordinates(ring)[:-1] for ring in rings]

    def _through(self, ring: Floats, points: Floats) -> Floats:
        """Insert into a ring the points that lie on it, so that they make no thin triangles."""
        shapely = self._shapely
        line = shapely.LinearRing(ring)
        # A site may lie one tolerance outside the outline, and simplifying may have moved the
        # outline by another. The third tolerance is a safety margin.
        on = points[shapely.intersects_xy(line.buffer(3 * self._tolerance), *points.T)]
        if len(on) == 0:
            return ring
        before = ring - np.roll(ring, 1, axis=0)
        after = np.roll(ring, -1, axis=0) - ring
        lengths = np.hypot(*before.T)
        is_corner = np.abs(cross(before, after)) > self._tolerance * lengths
        # A corner is replaced only by a point on top of it. A vertex that merely divides a side is
        # replaced by any point within a quarter of its step, so that no short edge is left.
        clearance = np.where(is_corner, self._tolerance, lengths / 4)
        is_clear = KDTree(on).query(ring)[0] > clearance
        joined = np.vstack([ring[is_clear], on])
        return joined[np.argsort(shapely.line_locate_point(line, shapely.points(joined)))]
