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
"""With fewer sites than this the mesh surely fits in memory, so the check does not count them."""
_ROOM = 4000
"""`gam` may add vertices between the sites until the mesh has about this many. They lower the
prediction error by half a per cent, and this many cost little time."""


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
    """Add a surface to a formula: a triogram, which is linear on each triangle of a mesh.

    Write it in the text of a formula, as in `"z ~ tri(x, y, collar=True)"`. It cannot be called
    from Python. Its options are given by name, and their values may be the caller's variables.

    The places of the observations are called sites, and the corners of the triangles are called
    vertices. The coefficients of the surface are its heights at the vertices. With no options this
    is the estimator of Koenker and Mizera: the mesh is the Delaunay triangulation of the distinct
    sites, and the penalty of `quantreg` is the change in slope across each interior edge, times the
    length of the edge, summed over the mesh. `ols` and `gam` have squared penalties instead.

    Parameters
    ----------
    x, y : column
        The coordinates of the sites, as columns or expressions. For the points of a GeoDataFrame,
        write `tri(geometry)` in place of both. The model then keeps their coordinate reference
        system (CRS).
    by : column, optional
        With a numeric column w, the term is w times a surface, which is then a coefficient that
        varies in space. It already holds the main effect of w. Integers and booleans count as
        numbers; write `by=C(k)` to make them a factor.

        With a factor, each level gets a surface of its own, on the same mesh and with the same λ.
        The factor's main effect is added to the formula if it is not there. Every level needs
        enough sites to determine a plane.
    lam : float, optional
        The weight λ of this term's penalty. A larger value gives a smoother surface, and in the end
        a plane. It wins over the `lam` of `fit`, which by default chooses λ from the data. At
        `order=1` and without `by`, λ has no units: it keeps its meaning if the sites are shifted,
        rotated or scaled, or the response is scaled.
    dummies : int or array_like, optional
        Dummy vertices, which are extra vertices with no observation. They let the surface fold
        between the sites, which matters most in a small sample. Give a number of them, to be drawn
        uniformly over the region of the mesh. Or give their places, as an array of two columns or a
        table with columns `x` and `y`.
    seed : int, default 0
        The seed with which a number of `dummies` are drawn.
    constraint : {"convex", "concave"}, optional
        A shape that the surface must have.
    boundary : float or callable, optional
        Heights at which the surface is held on the boundary of the mesh: one number, or a function
        that takes arrays x and y and returns a height for each point. The model then has no
        intercept. It cannot be used with `collar` or `by`.
    collar : bool, default False
        Whether to add a collar, which is a ring of vertices about one spacing of the sites outside
        their convex hull. Without one, the long thin triangles along the hull force the fit to be
        nearly straight there. Use it unless you are matching the paper or R. Predictions reach as
        far as the ring, and plots stop at the hull. It adds nothing to a `domain`, whose outline
        has vertices of its own. `gam` always uses one.
    vertices : int or array_like, optional
        A mesh that does not have a vertex at each site, which makes large data much quicker to fit.
        Give a number of vertices, at least 4, to be placed more densely where the sites are dense.
        Or give their places, as for `dummies`; their convex hull must then hold every site. By
        default there is a vertex at each distinct site, except that `gam` merges sites that nearly
        coincide and adds vertices in the gaps. The families of `gam` that have a link and estimate
        their own noise, such as `"tweedie"`, choose a coarser mesh.
    domain : polygons, optional
        The region that the mesh is to cover, in place of the convex hull of the sites. It may have
        holes and separate pieces, and nothing is smoothed across a hole or a bay. Give a shapely
        polygon, a GeoDataFrame, GeoJSON, the path of a GIS file, or an array of corners. Every site
        must lie inside. If the domain and the sites each have a CRS, the domain is converted to
        that of the sites. `gam` leaves blank any piece that has no site. It needs the extra `geo`.
    coords : {"planar", "lonlat", "standardize"}, default "planar"
        How distance is measured. `"planar"` takes x and y as they are, so they should have the same
        unit. `"lonlat"` takes x as longitude and y as latitude, in degrees, and projects them about
        the middle of the sites; it warns if the latitudes are too far apart for that.
        `"standardize"` divides each axis by its standard deviation, for axes in unlike units.
        Points in a geographic CRS get `"lonlat"` by default.
    order : {1, 0}, default 1
        What is penalized. Order 1 penalizes changes in slope, and favours flat facets that meet in
        folds. Order 0 penalizes the integral of the slope's size, and favours level plateaus with
        steps between them. Under the squared penalty of `ols`, order 0 is the integral of the
        squared slope.

    Returns
    -------
    Smooth
        Once the model is fitted, the term is an entry of the result's `smooths`. That has the
        `vertices`, `triangles` and `values` of the surface, and can be called at new points.

    See Also
    --------
    tv : A curve in one variable.
    quantreg : The model that this term was made for.
    gam : It takes this term without `lam`, `constraint`, `boundary` and `order=0`.

    Notes
    -----
    The surface includes every plane, so x and y need no linear terms of their own. Sites that are
    closer than 10⁻⁷ of the extent of the data share a vertex.

    Two smooths with thousands of vertices or knots each are slow to fit together. Keep all but one
    of them small, with `vertices` or `knots`.

    References
    ----------
    Koenker, R. and Mizera, I. (2004). Penalized triograms: total variation regularization for
    bivariate smoothing. Journal of the Royal Statistical Society, Series B, 66, 145–163.

    Hansen, M., Kooperberg, C. and Sardy, S. (1998). Triogram models. Journal of the American
    Statistical Association, 93, 101–119.

    Examples
    --------
    Add 100 dummy vertices to the 38 sites of a mine, and draw the edges along which the fit folds.

    >>> import triogram as tg
    >>> res = tg.quantreg("z ~ tri(x, y, dummies=100)", tg.datasets.load_cobar()).fit(lam=0.1)
    >>> len(res.smooths[0].vertices)
    138
    >>> ax = res.plot("mesh")

    Fit 500 observations on a mesh of 60 vertices.

    >>> res = tg.quantreg("z ~ tri(x, y, vertices=60, lam=0.3)", tg.datasets.make_ridge(500)).fit()
    >>> len(res.smooths[0].vertices)
    60
    """
    collar = checks.flag("collar", collar)
    if boundary is not None and collar:
        raise InputError(
            "boundary= and collar=True exclude each other, because a collar moves the boundary of "
            "the mesh away from the sites. Leave out one of them."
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
            raise InputError(
                "boundary= fixes the heights of one surface, so it cannot take by=. Leave out one "
                "of them."
            )
        return varied(recipe.build(inputs.sites), inputs)

    def build_for_gam(inputs: Inputs, own: Recipe = recipe) -> Space:
        refuse_in_gam(constraint=bool(constraint), boundary=boundary is not None, order=order == 0)
        return varied(replace(own, collar=True, is_even=True).build(inputs.sites), inputs)

    def build_coarse(size: int, inputs: Inputs) -> Space:
        return build_for_gam(inputs, replace(recipe, vertices=size) if vertices is None else recipe)

    return Term(build, lam, build_for_gam=build_for_gam, build_coarse=build_coarse, recipe=recipe)


def _count_or_points(name: str, given: Any, least: int) -> int | Floats | None:
    if given is None:
        return None
    return checks.count(name, given, least) if np.isscalar(given) else as_points(name, given)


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
    is_even: bool = False  # crowded sites share a vertex, and gaps get vertices of their own

    def build(self, sites: Floats) -> Surface:
        """Place the vertices and triangulate them."""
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
        if has_site_vertices:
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
        # Where sites lie inside the triangles, flat triangles have been fitted to them already.
        is_curved = self.is_even and self.vertices is None
        surface = replace(surface, order=self.order, constraint=self.constraint, fixed=fixed)
        surface = replace(surface, scatter=scatter, is_curved=is_curved)
        surface.__dict__["mesh"] = mesh  # fills the cache: its edges are already matched up
        return surface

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
    spacing = placement.polygon_spacing(placement.hull(projected), size)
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
            f"{outside.sum():,} of the {len(points):,} {name} lie outside {region}; the first is "
            f"({x:.8g}, {y:.8g}). Leave them out, or enlarge that region to hold them."
        )
