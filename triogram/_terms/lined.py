"""Triograms that may jump across some lines, and fold along others at no cost."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import null_space
from scipy.sparse import csr_array

from triogram._errors import InputError
from triogram._mesh import Locator, Mesh, Projection, lines, placement
from triogram._mesh.clip import without_unused
from triogram._mesh.mesh import sparse_rows
from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms.block import Block, Style
from triogram._terms.inputs import Inputs
from triogram._terms.surface import CURVATURE, RING, Surface
from triogram._terms.unseen import NewLevels

NO_LINES = np.empty((0, 2, 2))

_CLEARANCE = 0.2
"""`gam` drops a vertex within this many spacings of a line, where it would make a thin triangle."""

_ROUNDING = 1e-9
"""A distance under this share of the extent is zero, as is such a share of a singular value."""

_HAIR = 1e-6
"""This share of a triangle is far more than rounding, and far less than any picture shows."""

_TYPICAL = 40
"""A piece with no site gets the mean of this many vertices, spread as the sites are. Their mean is
well within a sixth of a standard deviation of the whole surface's, and keeps the basis sparse."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LinedSurface(Surface):
    """A surface whose mesh is cut open along `breaks`, and has edges along `creases`.

    In `gam`, pieces that are cut off with no site have no values of their own. They are `gaps`, in
    which the surface is its mean over the `typical` vertices, plus an unseen effect.
    """

    kind = "surface with lines"

    breaks: Floats  # as they were given: segments × ends × coordinates
    creases: Floats
    is_crease: Mask  # for each side
    gaps: Floats = field(default_factory=lambda: np.empty((0, 3, 2)))  # the corners of triangles
    typical: Ints = field(default_factory=lambda: np.empty(0, np.intp))

    @cached_property
    def penalized(self) -> Mask:
        """The interior edges that are not creases."""
        return ~self.is_crease[self.mesh.interior]

    @cached_property
    def regions(self) -> Ints:
        """For each triangle, the number of the region between the lines that it is in."""
        return lines.regions(self.mesh, self.penalized)

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Return the term's rows. A shape constraint holds along a crease too."""
        block = super().block(inputs, style)
        if self.constraint is None:
            return block
        return replace(block, shape=CURVATURE[self.constraint] * self.mesh.jumps())

    def _null(self, order: int) -> Floats:
        """Return the functions with no roughness: a plane on each region, meeting at creases."""
        if order == 0 or self.penalized.all():
            return super()._null(order)
        mesh, count = self.mesh, self.regions.max() + 1
        plane = np.column_stack([np.ones(self.size), mesh.vertices / mesh.extent])
        pairs = np.column_stack([self.triangles.ravel(), np.repeat(self.regions, 3)])
        vertex, region = np.unique(pairs, axis=0).T
        heights = sparse_rows(3 * region[:, None] + np.arange(3), plane[vertex], 3 * count)
        is_again = np.diff(vertex, prepend=-1) == 0
        again = np.flatnonzero(is_again)
        mismatches = (heights[again] - heights[again - 1]).toarray()
        one_plane = np.tile(np.eye(3), count)
        triangular = np.linalg.qr(np.vstack([mismatches, one_plane]), mode="r")
        return np.hstack([plane, heights[~is_again] @ null_space(triangular, _ROUNDING)])

    def require_determined(self, sites: Floats) -> None:
        """Raise if the sites, and any fixed values, leave a function with no roughness free."""
        null = self._null(self.order)
        known = self.basis(sites, "nearest")[0] @ null
        if self.fixed is not None:
            known = np.vstack([known, null[~np.isnan(self.fixed)]])
        if (free := null_space(np.linalg.qr(known, mode="r"), _ROUNDING)).size:
            freest = np.linalg.norm(null @ free, axis=1)[self.triangles].mean(axis=1).argmax()
            x, y = self.vertices[self.triangles[freest]].mean(axis=0)
            needs = "three sites that are not on one line" if self.order else "a site"
            raise InputError(
                f"The piece of the map at ({x:.8g}, {y:.8g}) is cut off by breaks= or creases=, "
                f"and has too few sites to be fitted: it needs {needs}. Shorten or leave out the "
                "line there, or use tg.gam, which predicts such a piece as a gap."
            )

    @cached_property
    def _gap_mesh(self) -> Mesh:
        corners = self.projection.forward(self.gaps.reshape(-1, 2))
        vertices, triangles = np.unique(corners, axis=0, return_inverse=True)
        return Mesh(vertices, triangles.reshape(-1, 3))

    @cached_property
    def _gap_locator(self) -> Locator:
        return Locator(self._gap_mesh)

    def _gap_of(self, points: Floats) -> Ints:
        """Return the number of the gap that each point is in, or -1."""
        gap = np.full(len(points), -1)
        if len(self.gaps) and len(points):
            mesh, projected = self._gap_mesh, self.projection.forward(points)
            triangle, weights = self._gap_locator.locate(projected)
            # A point just outside a mesh is moved to its edge, so both meshes may claim it.
            is_in = (triangle >= 0) & (weights > 0).all(axis=1)
            on_edge = np.flatnonzero((triangle >= 0) & ~is_in)
            is_in[on_edge] = self.locator.locate(projected[on_edge])[0] < 0
            gap[is_in] = mesh.pieces[mesh.triangles[triangle[is_in], 0]]
        return gap

    def on_own_side(self, points: Floats, triangles: Ints) -> Floats:
        """Move each point a hair toward the middle of the largest triangle that it belongs to."""
        by_area = triangles[np.argsort(-Mesh(points, triangles).areas)]
        used, first = np.unique(by_area, return_index=True)
        moved = points.copy()
        moved[used] += _HAIR * (points[by_area[first // 3]].mean(axis=1) - points[used])
        return moved

    def basis(self, points: Floats, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return the barycentric coordinates of the points; in a gap, the typical vertices."""
        basis, outside = super().basis(points, extrapolate)
        if not (is_in_a_gap := self.is_in_a_gap(points)).any():
            return basis, outside
        mean = np.bincount(self.typical, minlength=self.size) / len(self.typical)
        in_gaps = csr_array(1.0 * is_in_a_gap[:, None]) @ csr_array(mean[None])
        return csr_array(basis * ~is_in_a_gap[:, None] + in_gaps), outside & ~is_in_a_gap

    def unseen(
        self,
        inputs: Inputs,
        basis: csr_array,
        block: Block,
        values: Floats,
        lams: Floats,
        unit: float,
    ) -> NewLevels | None:
        """Return an effect for each gap, which varies as the surface does among the sites."""
        if (gap := self._gap_of(inputs.sites)).max(initial=-1) < 0:
            return None
        return NewLevels(gap + 1, self.variance_of_gaps(inputs, block, values))

    def variance_of_gaps(self, inputs: Inputs, block: Block, values: Floats) -> Floats:
        """Return the variance of that effect at each row."""
        return np.asarray(self.is_in_a_gap(inputs.sites) * np.var(block.basis @ values))

    def is_in_a_gap(self, points: Floats) -> Mask:
        """Mark the points in a piece that is cut off with no site."""
        return self._gap_of(points) >= 0

    def picture(self, values: Floats) -> tuple[Floats, Ints]:
        """Return the surface up to the hull, with any gaps level."""
        if len(self.gaps) == 0:
            return super().picture(values)
        gaps, level = self._gap_mesh, values[self.typical].mean()
        places = np.vstack([self.vertices, self.projection.inverse(gaps.vertices)])
        points = np.column_stack([places, np.append(values, np.full(len(gaps.vertices), level))])
        triangles = np.vstack([self.triangles, gaps.triangles + self.size])
        return self._up_to_the_hull(points, triangles)

    def lines(self) -> dict[str, Floats]:
        """Return the segments as they were given."""
        return {"breaks": self.breaks, "creases": self.creases}

    def describe(self) -> str:
        """Count the vertices and triangles, and any pieces that have no site."""
        if len(self.gaps) == 0:
            return super().describe()
        count = int(self._gap_mesh.pieces.max()) + 1
        return f"{super().describe()}, {count} piece{'s' * (count > 1)} with no site"


def with_lines(
    surface: Surface, sites: Floats, breaks: Floats, creases: Floats, is_for_gam: bool
) -> LinedSurface:
    """Return a surface on the same ground, whose mesh follows the lines."""
    projection, mesh = surface.projection, surface.mesh
    projected = projection.forward(sites)
    cuts, folds = (_projected(segments, projection) for segments in (breaks, creases))
    # A site that has a vertex must keep far enough from a break for a triangle to fit between.
    reach = (_ROUNDING if is_for_gam else lines.ON_A_LINE) * mesh.extent
    _require_off_the_breaks(sites, projected, cuts, reach)
    step = np.sqrt(mesh.areas.sum() / surface.size)
    is_kept = np.ones(surface.size, bool)
    if is_for_gam:
        is_kept = ~lines.is_near(mesh.vertices, np.concatenate([cuts, folds]), _CLEARANCE * step)
    mesh, sources, is_crease = lines.divided(mesh, is_kept, cuts, folds, step)

    # Only `gam` has a prior for a piece with no site. A mere part of the collar is no loss.
    if is_for_gam:
        region = mesh.pieces[mesh.triangles[:, 0]]
        wanted = Locator(mesh).locate(projected)[0]
    else:
        region = lines.regions(mesh, ~is_crease[mesh.interior])
        wanted = _within(mesh, None if surface.hull is None else projection.forward(surface.hull))
    is_used = np.isin(region, region[wanted[wanted >= 0]])
    gaps = projection.inverse(mesh.corners[~is_used & is_for_gam])
    used, triangles = without_unused(np.arange(len(sources)), mesh.triangles[is_used])  # type: ignore[arg-type]

    sources, is_old = sources[used], sources[used] >= 0
    vertices = projection.inverse(mesh.vertices[used])
    vertices[is_old] = surface.vertices[sources[is_old]]
    numbers = np.zeros(surface.size, np.intp)
    numbers[sources[is_old]] = np.flatnonzero(is_old)
    lined = LinedSurface(
        projection,
        vertices,
        triangles,
        np.where(is_old, surface.roles[sources], RING).astype(np.int8),
        None if surface.site_vertices is None else numbers[surface.site_vertices],
        surface.hull,
        surface.order,
        surface.constraint,
        scatter=surface.scatter,
        # A bulge follows the slope at each vertex, which a crease does not have.
        is_curved=surface.is_curved and not (is_crease.any() or len(gaps)),
        breaks=breaks,
        creases=creases,
        is_crease=is_crease.reshape(-1, 3)[is_used].ravel(),
    )
    if len(gaps) == 0:
        return lined
    chosen = placement.evenly_among_sites(projected, _TYPICAL)
    typical = np.asarray(lined.basis(sites[chosen], "nearest")[0].argmax(axis=1))
    return replace(lined, gaps=gaps, typical=typical)


def _projected(segments: Floats, projection: Projection) -> Floats:
    """Project each segment whole. In degrees it goes the short way round."""
    start, step = segments[:, 0], segments[:, 1] - segments[:, 0]
    if projection.is_in_degrees:
        step = step - np.where(np.abs(step) == 360, 0, np.round(step / 360)) * [360, 0]
        start = projection.unwrap(start + step / 2) - step / 2
        segments = np.stack([start, start + step], axis=1)
    return (segments - projection.origin) * projection.scale


def _within(mesh: Mesh, hull: Floats | None) -> Ints:
    """Return the triangles that reach into a polygon, if one is given."""
    if hull is None:
        return np.arange(len(mesh.triangles))
    import shapely

    inner = shapely.Polygon(hull).buffer(-lines.ON_A_LINE * mesh.extent)
    return np.asarray(shapely.STRtree(shapely.polygons(mesh.corners)).query(inner, "intersects"))


def _require_off_the_breaks(sites: Floats, projected: Floats, breaks: Floats, reach: float) -> None:
    if (is_on := lines.is_near(projected, breaks, reach)).any():
        x, y = sites[is_on.argmax()]
        others = f", and so do {is_on.sum() - 1:,} more" * bool(is_on.sum() > 1)
        raise InputError(
            f"The site at ({x:.8g}, {y:.8g}) lies on a break{others}. The surface has two heights "
            "there, so move each such site to the side that it belongs to, or leave it out."
        )
