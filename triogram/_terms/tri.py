"""The term `tri(x, y)`: from its options and the sites to a mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from triogram._errors import InputError
from triogram._mesh import Locator, Mesh, Projection, delaunay, distinct, filling, placement
from triogram._mesh.domain import Domain
from triogram._mesh.stations import stations
from triogram._support import checks
from triogram._support.arrays import Floats, Ints
from triogram._support.memory import require_memory
from triogram._terms.base import BYTES_PER_TILED_VERTEX, BYTES_PER_VERTEX, Space, Term
from triogram._terms.by import BY, varied
from triogram._terms.inputs import Input, Inputs
from triogram._terms.integrals import refuse_in_gam
from triogram._terms.points import as_points, require_spread
from triogram._terms.registry import term
from triogram._terms.surface import CURVATURE, DUMMY, RING, SITE, Surface

_DEFER_MEMORY_CHECK = 50_000
"""With fewer sites than this any mesh fits in memory, and counting distinct ones is wasted."""
_CROWDED = 0.03
"""In typical spacings. Closer vertices add stiff rows to the penalty, and nothing to a map."""
_ROOM = 4000
"""Vertices between the sites lower the error by half a per cent, and this many cost little."""


@term(Input("x"), Input("y"), BY, is_reserved=True)
def tri(
    lam: float | None = None,
    *,
    dummies: Any = None,
    seed: int = 0,
    constraint: str | None = None,
    boundary: float | Callable[[Floats, Floats], Floats] | None = None,
    collar: bool = False,
    vertices: Any = None,
    domain: Any = None,
    coords: str = "planar",
    order: int = 1,
) -> Term:
    """Fit a surface that is linear on each triangle of a mesh: a triogram.

    Write it in a formula. With no options the mesh is the Delaunay triangulation of the distinct
    sites, and the penalty is the total change in slope across its edges.

    Parameters
    ----------
    x, y
        The coordinates. Or write `tri(geometry)` for the points of a GeoDataFrame, whose CRS
        the model then keeps.
    by
        With a number w, the term is w times the surface, which is then a coefficient that varies
        in space. With a factor, each level gets a surface, on the same mesh and with the same λ.
    lam
        This term's λ. It wins over `fit(lam=)`.
    dummies, seed
        A number of extra vertices, drawn uniformly on the domain with `seed`; or their places.
    constraint
        `"convex"` or `"concave"`.
    boundary
        Fixed values on the boundary: a number, or a function of arrays x and y.
    collar
        Whether to add a ring of vertices just outside the hull of the sites. It removes the thin
        triangles that force the fit to be nearly straight along the hull. `gam` always has one.
    vertices
        A number of vertices, placed to follow the data; or their places. By default there is one
        at each distinct site.
    domain
        Polygons that hold every site, with holes if need be. Nothing is smoothed across a hole.
        If they and the sites each have a CRS, they are converted to that of the sites.
    coords
        `"planar"`; `"lonlat"`, in degrees with longitude first; or `"standardize"`, for axes in
        unlike units. Points in a geographic CRS get `"lonlat"` by default.
    order
        0 penalizes the total variation of the surface itself, which favours plateaus.

    References
    ----------
    Koenker and Mizera (2004), Penalized triograms: total variation regularization for bivariate
    smoothing, Journal of the Royal Statistical Society, Series B.

    Examples
    --------
    >>> import triogram as tg
    >>> res = tg.quantreg("z ~ tri(x, y, dummies=100)", tg.datasets.load_cobar()).fit(lam=0.1)
    >>> len(res.smooths[0].vertices)
    138
    """
    collar = checks.flag("collar", collar)
    if boundary is not None and collar:
        raise InputError(
            "boundary= and collar=True exclude each other: a collar hides the boundary."
        )
    if not (boundary is None or callable(boundary) or checks.is_number(boundary)):
        raise InputError(f"boundary must be a number or a function of x and y, not {boundary!r}.")
    recipe = Recipe(
        dummies=_count_or_points("dummies", dummies, least=0),
        seed=checks.count("seed", seed),
        constraint=checks.one_of("constraint", constraint, (None, *CURVATURE)),
        boundary=boundary,
        collar=collar,
        vertices=_count_or_points("vertices", vertices, least=4),
        domain=domain,
        coords=coords,
        order=checks.one_of("order", order, (0, 1)),
    )
    lam = None if lam is None else checks.non_negative("lam", lam)

    def build(inputs: Inputs) -> Space:
        if boundary is not None and "by" in inputs:
            raise InputError("boundary= fixes the heights of one surface, so it cannot take by=.")
        return varied(recipe.build(inputs.sites), inputs)

    def build_for_gam(inputs: Inputs) -> Space:
        refuse_in_gam(constraint=bool(constraint), boundary=boundary is not None, order=order == 0)
        return varied(replace(recipe, collar=True, is_even=True).build(inputs.sites), inputs)

    return Term(build, lam, build_for_gam=build_for_gam, recipe=recipe)


def _count_or_points(name: str, given: Any, least: int) -> int | Floats | None:
    if given is None:
        return None
    return checks.count(name, given, least) if np.isscalar(given) else as_points(name, given)


@dataclass(frozen=True)
class Recipe:
    """How to make a surface from sites."""

    dummies: int | Floats | None = None
    seed: int = 0
    constraint: str | None = None
    boundary: float | Callable[[Floats, Floats], Floats] | None = None
    collar: bool = False
    vertices: int | Floats | None = None
    domain: Any = None
    coords: str = "planar"
    order: int = 1
    is_even: bool = False  # crowded sites share a vertex, and gaps get vertices of their own

    def build(self, sites: Floats) -> Surface:
        """Place the vertices and triangulate them."""
        require_spread(sites)
        projection = Projection.around(sites, self.coords)
        sites = projection.unwrap(sites)
        domain = None if self.domain is None else Domain(self.domain, projection)
        if domain:
            require_inside("sites", sites, ~domain.covers(projection.forward(sites)), "the domain")
        self._require_memory(sites)

        has_site_vertices = self.vertices is None and not self.is_even
        scatter = 0.0
        if has_site_vertices:
            rows, scatter = stations(projection.forward(sites))
            sites = sites[rows]
        own = sites if self.vertices is None else self._coarse(sites, projection, domain)
        if self.is_even and not isinstance(self.vertices, np.ndarray):
            own = _uncrowded(own, projection)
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
            room = _ROOM if self.vertices is None else 0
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
        surface = replace(
            surface, order=self.order, constraint=self.constraint, fixed=fixed, scatter=scatter
        )
        surface.__dict__["mesh"] = mesh  # fills the cache: its edges are already matched up
        return surface

    def _require_memory(self, sites: Floats) -> None:
        size = _size(self.dummies) + _size(self.vertices)
        if self.vertices is None and len(sites) > _DEFER_MEMORY_CHECK:
            size += len(np.unique(sites @ [1, 1j]))
        require_room(size, is_tiled=self.collar)  # with a collar, `fit` may yet ask for tiles

    def _coarse(self, sites: Floats, projection: Projection, domain: Domain | None) -> Floats:
        """Return the vertices that stand in for the sites."""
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


def _spacing(projected: Floats, size: int) -> float:
    corners = placement.hull(projected)
    perimeter = placement.side_lengths(corners).sum()
    return placement.spacing(placement.polygon_area(corners), perimeter, size)


def _uncrowded(points: Floats, projection: Projection) -> Floats:
    """Return the distinct points, less those that are very near to another."""
    projected = projection.forward(points)
    kept = distinct(projected)[0]
    radius = _CROWDED * _spacing(projected[kept], len(kept))
    return points[kept[filling.thinned(projected[kept], radius)]]


def _gap_fillers(
    points: Floats, size: int, room: int, projection: Projection, domain: Domain | None
) -> Floats:
    """Return vertices for the gaps among points, of which the first `size` are not a collar."""
    projected = projection.forward(points)
    spacing = _spacing(projected, size)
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
        hull = Delaunay(placement.hull(projected) / unit)
        new = filling.filled(
            projected,
            lambda at: at[Delaunay(at / unit).simplices],
            lambda at: hull.find_simplex(at / unit) >= 0,
            spacing,
            room,
        )
    return projection.inverse(new)


def require_inside(name: str, points: Floats, outside: Any, region: str) -> None:
    """Raise if any of the points is marked as outside."""
    if outside.any():
        x, y = points[outside.argmax()]
        raise InputError(
            f"{outside.sum():,} of the {len(points):,} {name} lie outside {region}; "
            f"the first is ({x:.8g}, {y:.8g}). Leave them out, or make it larger."
        )
