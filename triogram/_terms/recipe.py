"""From the options of `tri` and the sites to a mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from triogram._errors import InputError
from triogram._mesh import Locator, Mesh, Projection, delaunay, distinct, filling, placement, sphere
from triogram._mesh.delaunay import QHULL
from triogram._mesh.domain import Domain
from triogram._mesh.stations import stations
from triogram._support.arrays import Floats, Ints
from triogram._support.memory import require_memory
from triogram._terms.base import BYTES_PER_TILED_VERTEX, BYTES_PER_VERTEX
from triogram._terms.globe import Globe, window_of
from triogram._terms.lined import NO_LINES, with_lines
from triogram._terms.points import require_spread
from triogram._terms.surface import DUMMY, RING, SITE, Surface

_DEFER_MEMORY_CHECK = 50_000
"""With fewer sites than this the mesh surely fits in memory, so the check does not count them."""
_ACROSS_WIDENED = 40
"""Ground far from any site has vertices this many to the extent, which is finer than new sites."""
_LARGE = 3
"""On the sphere, the exact estimator fills only the triangles that are this many times as wide as
most. Among scattered sites there are next to none."""


@dataclass(frozen=True)
class Recipe:
    """The checked options of `tri`, from which a mesh is built once the sites are known."""

    dummies: int | Floats | None = None
    seed: int = 0
    constraint: str | None = None
    boundary: float | Callable[[Floats, Floats], Floats] | None = None
    collar: bool = False
    vertices: int | Floats | None = None
    domain: Any = None
    coords: str = "planar"
    order: int = 1
    breaks: Floats | None = None  # segments × ends × coordinates
    creases: Floats | None = None
    has_gaps: bool = True  # in `gam`, a piece that is cut off with no site is predicted
    is_even: bool = False  # crowded sites share a vertex
    room: int | None = None  # the gaps are filled, and so is the rest up to so many vertices

    def build(self, sites: Floats) -> Surface:
        """Place the vertices and triangulate them."""
        if self.coords == "sphere":
            return self._on_the_sphere(sites)
        surface = self._in_the_plane(sites)
        if self.breaks is None and self.creases is None:
            return surface
        breaks, creases = (NO_LINES if x is None else x for x in (self.breaks, self.creases))
        lined = with_lines(surface, sites, breaks, creases, self.is_even)
        if self.is_even:
            return lined if self.has_gaps else replace(lined, gaps=lined.gaps[:0])
        lined = replace(lined, fixed=self._fixed(lined.vertices, lined.mesh))
        lined.require_determined(sites)
        return lined

    def _in_the_plane(self, sites: Floats) -> Surface:
        require_spread(sites)
        projection = Projection.around(sites, self.coords)
        sites = projection.unwrap(sites)
        domain = None if self.domain is None else Domain(self.domain, projection)
        if domain:
            require_inside("sites", sites, ~domain.covers(projection.forward(sites)), "the domain")
        if domain and self.is_even:
            domain.keep_pieces_with(projection.forward(sites))
        self._require_memory(sites)

        has_site_vertices = self.vertices is None and not self.is_even
        scatter = 0.0
        if has_site_vertices and self.breaks is None:  # a station could straddle a break
            rows, scatter = stations(projection.forward(sites))
            sites = sites[rows]
        own = sites if self.vertices is None else self._coarse(sites, projection, domain)
        if self.is_even and not isinstance(self.vertices, np.ndarray):
            own = own[filling.uncrowded(projection.forward(own))]
        extra = self._dummies(own, projection, domain)
        points, hull = np.vstack([own, extra]), None
        if self.collar and not domain:
            corners = placement.hull(projection.forward(np.vstack([sites, points])))
            ring = placement.collar(corners, len(distinct(points)[0]))
            points = np.vstack([points, projection.inverse(ring)])
            hull = projection.inverse(corners)

        size = None
        if self.is_even:
            size = len(own) + len(extra)  # the outline keeps the spacing of the data
        if size and self.room is not None:
            room = self.room if self.vertices is None else 0
            points = np.vstack([points, _gap_fillers(points, size, room, projection, domain)])
        mesh, kept, label = _triangulate(points, projection, domain, size)
        vertices = projection.inverse(mesh.vertices)
        vertices[kept < len(points)] = points[kept[kept < len(points)]]
        roles = np.full(len(vertices), RING, np.int8)
        roles[label[len(own) : len(own) + len(extra)]] = DUMMY
        roles[label[: len(own)]] = SITE if self.vertices is None else DUMMY
        if isinstance(self.vertices, np.ndarray):
            outside = Locator(mesh).locate(projection.forward(sites))[0] < 0
            require_inside("sites", sites, outside, "the hull of the given vertices")

        site_vertices = label[: len(sites)] if has_site_vertices else None
        surface = Surface(projection, vertices, mesh.triangles, roles, site_vertices, hull)
        fixed = self._fixed(vertices, mesh)
        # Where sites lie inside the triangles, flat triangles have been fitted to them already.
        is_curved = self.is_even and self.vertices is None
        surface = replace(surface, order=self.order, constraint=self.constraint, fixed=fixed)
        surface = replace(surface, scatter=scatter, is_curved=is_curved)
        surface.__dict__["mesh"] = mesh  # fills the cache: its edges are already matched up
        return surface

    def _on_the_sphere(self, sites: Floats) -> Globe:
        projection = Projection.of_the_sphere(sites)
        sites = projection.unwrap(sites)
        self._require_memory(sites)
        own = sphere.distinct_on_sphere(sphere.unit_vectors(sites), self.is_even)
        if len(own) < 3:
            raise InputError("A surface needs three distinct sites, and the sphere has fewer.")
        if isinstance(self.vertices, np.ndarray):
            own = sphere.unit_vectors(self.vertices)
        elif self.vertices and self.vertices < len(own):
            flat = projection.unwrap(sphere.in_degrees(own))
            own = sphere.unit_vectors(placement.follow(flat, self.vertices))
        if isinstance(self.dummies, np.ndarray):
            extra = sphere.unit_vectors(self.dummies)
        else:
            extra = np.random.default_rng(self.seed).normal(size=(self.dummies or 0, 3))
            extra /= np.linalg.norm(extra, axis=1, keepdims=True)
        points = sphere.distinct_on_sphere(np.vstack([own, extra]), may_merge_crowds=False)
        mesh, kept = sphere.closed_mesh(points, _LARGE if self.room is None else 1)
        vertices = projection.unwrap(sphere.in_degrees(mesh.vertices))
        roles = np.where(kept < len(points), SITE, RING).astype(np.int8)
        window = window_of(sites, projection.origin[0])
        return Globe(projection, vertices, mesh.triangles, roles, order=self.order, window=window)

    def _require_memory(self, sites: Floats) -> None:
        size = _size(self.dummies) + _size(self.vertices)
        if self.vertices is None and len(sites) > _DEFER_MEMORY_CHECK:
            size += len(np.unique(sites @ [1, 1j]))
        require_room(size, is_tiled=self.collar)  # with a collar, `fit` may yet ask for tiles

    def _coarse(self, sites: Floats, projection: Projection, domain: Domain | None) -> Floats:
        """Return the vertices that `vertices=` asks for, in place of one at each site."""
        if isinstance(self.vertices, np.ndarray):
            require_spread(self.vertices, "vertices")
            return _given("vertices", self.vertices, projection, domain)
        assert self.vertices is not None
        projected = projection.forward(sites)
        kept = distinct(projected)[0]
        if len(kept) <= self.vertices:
            return sites[kept]
        if domain:
            chosen = placement.follow(projected[kept], self.vertices)
            return projection.inverse(chosen[domain.covers(chosen)])
        edge: Floats = np.empty((0, 2))
        if not self.collar:
            edge = placement.enclosure(placement.hull(projected), self.vertices)
        inner = placement.follow(projected[kept], self.vertices - len(edge))
        return projection.inverse(np.vstack([edge, inner]))

    def _dummies(self, own: Floats, projection: Projection, domain: Domain | None) -> Floats:
        if isinstance(self.dummies, np.ndarray):
            return _given("dummies", self.dummies, projection, domain)
        if not self.dummies:
            return np.empty((0, 2))
        region = _triangulate(own, projection, domain)[0]
        return projection.inverse(region.sample(self.dummies, np.random.default_rng(self.seed)))

    def _fixed(self, vertices: Floats, mesh: Mesh) -> Floats | None:
        if self.boundary is None:
            return None
        edge = mesh.sides[mesh.boundary, 0]
        fixed = np.full(len(vertices), np.nan)
        try:
            values = self.boundary(*vertices[edge].T) if callable(self.boundary) else self.boundary
            fixed[edge] = values
        except (TypeError, ValueError) as error:
            raise InputError(
                f"boundary must take arrays x and y and return a number for each point: {error}"
            ) from error
        if not np.isfinite(fixed[edge]).all():
            raise InputError("boundary must be finite at every vertex on the boundary.")
        return fixed


def widened(surface: Surface, sites: Floats, points: Floats) -> Surface | None:
    """Return a mesh for `gam` with the same vertices, that also covers any points beyond them."""
    projection = surface.projection
    beyond = projection.forward(points[surface.basis(points, "nan")[1]])
    if len(beyond) == 0:
        return None
    extent = np.ptp(np.vstack([beyond, surface.mesh.vertices]), axis=0).max()
    added = projection.inverse(beyond[filling.thinned(beyond, extent / _ACROSS_WIDENED)])
    given = {name: segments for name, segments in surface.lines().items() if len(segments)}
    vertices = np.vstack([surface.vertices, added])
    recipe = Recipe(collar=True, vertices=vertices, coords=projection.coords, is_even=True)
    return replace(recipe, breaks=given.get("breaks"), creases=given.get("creases")).build(sites)


def require_room(size: int, is_tiled: bool = False) -> None:
    """Raise if a mesh of `size` vertices cannot be fitted in this machine's memory."""
    require_memory(
        size * (BYTES_PER_TILED_VERTEX if is_tiled else BYTES_PER_VERTEX),
        f"A mesh of {size:,} vertices",
        "Use a smaller one, such as tri(x, y, vertices=10_000)"
        + ("." if is_tiled else ", or collar=True and fit(tiles=(4, 4))."),
    )


def _size(given: int | Floats | None) -> int:
    return len(given) if isinstance(given, np.ndarray) else given or 0


def _given(name: str, points: Floats, projection: Projection, domain: Domain | None) -> Floats:
    if domain:
        require_inside(name, points, ~domain.covers(projection.forward(points)), "the domain")
    return projection.unwrap(points)


def _triangulate(
    points: Floats, projection: Projection, domain: Domain | None, size: int | None = None
) -> tuple[Mesh, Ints, Ints]:
    projected = projection.forward(points)
    if domain:
        return domain.triangulate(projected, size or len(distinct(projected)[0]))
    return delaunay(projected, projection.noise)


def _gap_fillers(
    points: Floats, size: int, room: int, projection: Projection, domain: Domain | None
) -> Floats:
    """Return new vertices for the gaps among `points`.

    The first `size` of the points set the typical spacing. Any others are the collar.
    """
    projected = projection.forward(points)
    hull = placement.hull(projected)
    spacing = placement.polygon_spacing(hull, size)
    if domain:
        new = filling.filled(
            projected,
            lambda at: domain.triangulate(at, size)[0].corners,
            domain.covers,
            spacing,
            room,
        )
    else:
        unit = np.abs(projected).max()
        new = filling.filled(
            projected,
            # Depth first is quicker. It changes the order of the triangles, which is not used.
            lambda at: at[Delaunay(at / unit, qhull_options=f"{QHULL} Q7").simplices],
            lambda at: placement.in_hull(hull, at),
            spacing,
            room,
            is_free=True,
        )
    return projection.inverse(new)


def require_inside(name: str, points: Floats, outside: Any, region: str) -> None:
    """Raise if any of the points is marked as outside."""
    if outside.any():
        x, y = points[outside.argmax()]
        raise InputError(
            f"{outside.sum():,} of the {len(points):,} {name} lie outside {region}; the first is "
            f"({x:.8g}, {y:.8g}). Leave them out, or enlarge that region to hold them."
        )
