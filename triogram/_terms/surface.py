"""Triograms: continuous functions that are linear on each triangle of a mesh."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.spatial import KDTree

from triogram._mesh import Locator, Mesh, Projection
from triogram._mesh.clip import clip_to_polygon
from triogram._mesh.filling import uncrowded
from triogram._mesh.mesh import dot, sparse_rows
from triogram._solvers import SQUARED
from triogram._support.arrays import Floats, Ints, Mask, State
from triogram._terms.base import Sheet, Space
from triogram._terms.block import Block, Roughness, Style
from triogram._terms.inputs import Inputs
from triogram._terms.integrals import surface_integrals

SITE, DUMMY, RING = 0, 1, 2
"""What a vertex is: an observed site, an extra vertex, or part of a collar or outline."""
_SAME_VERTEX = 1e-7
"""A merged site is at its vertex if no more than this of its weight falls on the others."""
_SCATTER_MARGIN = 2
"""Repeated visits to one station, recorded at slightly different places, share a vertex. A new
point counts as such a visit if it is within this many times the largest distance seen in the fit.
"""
CURVATURE = {"convex": 1, "concave": -1}


def bending_range(n: int, size: int | None = None) -> tuple[float, float]:
    """Return the range of λ to search, from a rough surface to a plane.

    It is for `n` observations on `size` vertices. On the simulated ridge, the fit at λ = 0.04
    interpolates four fifths of the sites, and its last folds vanish near λ = n/30. If a vertex has
    several observations, the noise that pulls on it grows as the square root of their number, and
    so does the lower end.
    """
    return 0.04 * np.sqrt(max(n / (size or n), 1)), max(n / 30, 2)


@dataclass(frozen=True, eq=False)
class Surface(Sheet, Space):
    """The triograms on one mesh, with the order of their penalty and any constraints.

    The vertices are in the user's coordinates, and `mesh` has them in the projected plane.
    """

    kind = "surface"
    is_local = True

    projection: Projection
    vertices: Floats
    triangles: Ints
    roles: Ints
    site_vertices: Ints | None = None  # each observation's vertex, if each has one
    hull: Floats | None = None  # where pictures stop, if the mesh reaches further
    order: int = 1
    constraint: str | None = None
    fixed: Floats | None = None
    scatter: float = 0.0  # the furthest that a visit to a station was recorded from its vertex
    integrates_squares: bool = field(default=True, kw_only=True)  # version 1 files do not
    is_curved: bool = field(default=False, kw_only=True)  # its triangles bulge to follow the slopes

    @classmethod
    def on(cls, projection: Projection, mesh: Mesh) -> Self:
        """Return the surface on a mesh that lies in a projection's plane, and has no sites."""
        return cls(
            projection,
            projection.inverse(mesh.vertices),
            mesh.triangles,
            np.full(len(mesh.vertices), RING),
        )

    @property
    def size(self) -> int:
        """The number of values."""
        return len(self.vertices)

    @cached_property
    def mesh(self) -> Mesh:
        """The mesh, in the projected plane."""
        return Mesh(self.projection.forward(self.vertices), self.triangles)

    @property
    def mass(self) -> Floats:
        """The integral of each vertex's tent."""
        return self.mesh.mass

    @property
    def places(self) -> Floats:
        """Where the vertices are in a plane, to guide the order in which they are eliminated."""
        return self.mesh.vertices

    @cached_property
    def locator(self) -> Locator:
        """Point location on the mesh."""
        return Locator(self.mesh)

    @cached_property
    def penalized(self) -> Mask:
        """Which interior edges have a row in the penalty. All do, but for creases and in `qss`."""
        return np.ones(len(self.mesh.interior), bool)

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Return the barycentric matrix A and the edge-jump matrix H."""
        mesh, n = self.mesh, inputs.n
        if self.site_vertices is None:
            basis = self.columns(inputs, "nearest")[0]
        else:
            basis = self._at_sites(inputs.sites, self.site_vertices)
        if style.is_integral:
            constants = csr_array(self._null(order=0))
            penalties, is_pulled = (
                surface_integrals(mesh, style, self.penalized),
                style is Style.PULLED,
            )
            return Block(basis, penalties, constants, places=self.places, is_pulled=is_pulled)
        jumps = mesh.jumps() if self.penalized.all() else mesh.jumps()[self.penalized]
        if self.order == 1:
            roughness = style.roughness(jumps, bending_range(n, len(self.vertices)))
        else:
            roughness = self._slope_penalty(style, n)
        return Block(
            basis,
            (roughness,),
            null=None if self.fixed is not None else csr_array(self._null(self.order)),
            shape=CURVATURE[self.constraint] * jumps if self.constraint else None,
            fixed=self.fixed,
            places=self.places,
        )

    def _slope_penalty(self, style: Style, n: int) -> Roughness:
        """Return the integral of the slope, or of its square."""
        mesh = self.mesh
        if style is Style.SQUARED and self.integrates_squares:
            rows = diags_array(np.repeat(mesh.areas, 2) ** -0.5) @ mesh.gradients()
            # This smooths over a share √(λ/n) of the extent: from a seventh of the spacing of the
            # sites, to so far that the widest wave keeps 1% of its height.
            return Roughness(csr_array(rows), SQUARED, (0.02, 10 * n))
        # A plateau around one site has a perimeter of order 1/√n, and the largest of order one.
        slopes, lam_range = mesh.gradients() / mesh.extent, (0.2 * np.sqrt(n), n)
        return style.roughness(slopes, lam_range, mesh.extent, paired=True)

    def _at_sites(self, sites: Floats, vertices: Ints) -> csr_array:
        """Return the design matrix of a mesh that has a vertex for each site.

        As a rule each row is a one at the site's vertex. But a site that was merged with a
        neighbour may be noticeably far from that vertex, if the triangles there are tiny. It then
        gets its barycentric coordinates, so that its fitted value agrees with a prediction at the
        same place.
        """
        columns, weights = vertices[:, None], np.ones((len(sites), 1))
        moved = np.flatnonzero((self.vertices[vertices] != self.unwrap(sites)).any(axis=1))
        if len(moved):
            own = self.basis(sites[moved], "nearest")[0]
            is_apart = own.max(axis=1).toarray().ravel() < 1 - _SAME_VERTEX
            columns, weights = np.tile(columns, 3), weights * [1, 0, 0]
            columns[moved[is_apart]] = own.indices.reshape(-1, 3)[is_apart]
            weights[moved[is_apart]] = own.data.reshape(-1, 3)[is_apart]
        basis = sparse_rows(columns, weights, len(self.vertices))
        basis.eliminate_zeros()
        return basis

    def _null(self, order: int) -> Floats:
        """Return the functions that have no roughness, as columns.

        They are the planes, or at order 0 the constants, on each connected piece of the mesh.
        """
        mesh = self.mesh
        plane = np.column_stack([np.ones(len(mesh.vertices)), mesh.vertices / mesh.extent])
        functions = plane[:, : 1 + 2 * order]
        if not (self.roles == RING).any():
            return functions
        others = range(1, mesh.pieces.max() + 1)
        return np.hstack([functions, *(functions * (mesh.pieces == k)[:, None] for k in others)])

    def basis(self, points: Floats, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return the barycentric coordinates of the points, and which are outside."""
        projected = self._at_stations(self.projection.forward(points))
        triangle, weights = self.locator.locate(projected)
        outside = triangle < 0
        beyond = np.flatnonzero(outside & (extrapolate in ("nearest", "linear")))
        if len(beyond):
            triangle[beyond], weights[beyond] = self.locator.nearest_on_boundary(projected[beyond])
        basis = sparse_rows(self.triangles.take(triangle, axis=0), weights, len(self.vertices))
        if len(beyond) and extrapolate == "linear":
            step = np.where(outside[:, None], projected - basis @ self.mesh.vertices, 0)
            basis = basis + sum(
                (basis * step[:, [axis]]) @ slopes for axis, slopes in enumerate(self._slopes)
            )
        return csr_array(basis), outside

    def bulge(self, basis: csr_array, values: Floats) -> Floats | float:
        """Return half of Σ bᵢ gᵢ·(x - vᵢ), where gᵢ is the slope at the corner vᵢ.

        With true slopes, a flat triangle plus this is exact for a quadratic. A row of the basis
        may have been multiplied by a number, and its bulge is then multiplied too.
        """
        if not self.is_curved:
            return 0.0
        vertices = self.mesh.vertices
        slopes = np.column_stack([rows @ values for rows in self.mesh.vertex_slopes])
        multiples = basis.sum(axis=1)
        points = basis @ vertices / np.where(multiples == 0, 1, multiples)[:, None]
        return (dot(points, basis @ slopes) - basis @ dot(vertices, slopes)) / 2

    def site_codes(self, inputs: Inputs) -> Ints:
        """Return a number for each row's site. Sites that would share a vertex in `gam` are one."""
        sites = self.projection.forward(inputs.sites)
        return np.asarray(KDTree(sites[uncrowded(sites)]).query(sites)[1])

    def _at_stations(self, projected: Floats) -> Floats:
        """Move each point that is within the scatter of a vertex to that vertex."""
        if not self.scatter:
            return projected
        vertices = self.mesh.vertices
        distances, nearest = self._vertex_tree.query(projected)
        is_a_visit = distances <= _SCATTER_MARGIN * self.scatter
        return np.where(is_a_visit[:, None], vertices[nearest], projected)

    @cached_property
    def _vertex_tree(self) -> KDTree:
        return KDTree(self.mesh.vertices)

    @cached_property
    def _slopes(self) -> tuple[csr_array, csr_array]:
        """The gradient at each vertex: the average over its triangles, by area."""
        mesh = self.mesh
        touching = sparse_rows(mesh.triangles, np.ones(mesh.triangles.shape), len(mesh.vertices)).T
        average = csr_array(touching / (touching @ mesh.areas)[:, None])
        gradients = mesh.gradients()
        return average @ gradients[::2], average @ gradients[1::2]

    def picture(self, values: Floats) -> tuple[Floats, Ints]:
        """Return the surface up to the hull, as points (x, y, height) and triangles."""
        return self._up_to_the_hull(np.column_stack([self.vertices, values]), self.triangles)

    def _up_to_the_hull(self, points: Floats, triangles: Ints) -> tuple[Floats, Ints]:
        if self.hull is None:
            return points, triangles
        return clip_to_polygon(points, triangles, self.hull)

    @property
    def aspect(self) -> float:
        """The length of a unit of y in units of x."""
        return self.projection.aspect

    @property
    def is_lonlat(self) -> bool:
        """Whether x and y are longitude and latitude, in degrees."""
        return self.projection.is_in_degrees

    def unwrap(self, points: Floats) -> Floats:
        """Keep longitudes on one side of the date line."""
        return self.projection.unwrap(points)

    def folds(self, values: Floats, is_flat: Mask | None, rounding: float) -> Floats:
        """Return the jump in slope across each interior edge; zero where it is flat."""
        jumps = self.mesh.jumps() @ values
        is_zero = np.abs(jumps) < rounding
        if is_flat is not None and self.order == 1:
            is_zero[self.penalized] = is_flat
        return np.where(is_zero, 0, jumps)

    def describe(self) -> str:
        """Count the vertices and triangles."""
        merged = " (near-identical sites merged)" if self.scatter else ""
        return f"{len(self.vertices):,} vertices{merged}, {len(self.triangles):,} triangles"

    def state(self) -> State:
        """Return the fields as plain values."""
        return super().state() | {"projection": asdict(self.projection)}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Rebuild the surface, and check that its indices are in range."""
        typed: State = {"projection": Projection(**state["projection"])}
        surface = cls(**state | typed)
        for index in surface.triangles, surface.site_vertices:
            if index is not None and not 0 <= index.min() <= index.max() < len(surface.vertices):
                raise ValueError("the mesh refers to vertices that it lacks")
        return surface
