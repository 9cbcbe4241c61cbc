"""The term `tri(x, y)`: its options, and the space that each estimator makes of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from triogram._errors import InputError
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._terms.base import Space, Term
from triogram._terms.budget import Over
from triogram._terms.by import BY, varied
from triogram._terms.changing import OVER
from triogram._terms.closed_curve import read_period
from triogram._terms.inputs import Input, Inputs
from triogram._terms.integrals import refuse_in_gam
from triogram._terms.points import as_points
from triogram._terms.recipe import Recipe
from triogram._terms.registry import term
from triogram._terms.surface import CURVATURE

_ROOM = 4000
"""`gam` may add vertices between the sites until the mesh has about this many. They lower the
prediction error by half a per cent, and this many cost little time."""
_ONLY_IN_GAM = "Only tg.gam fits a surface with over=. Use that, or take a tv() of the column."


@term(Input("x"), Input("y"), BY, Input(OVER, is_optional=True), is_reserved=True)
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
    knots: Any = None,
    period: Any = None,
    breaks: Any = None,
    creases: Any = None,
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
    over : column, optional
        In `gam`: a date, a time or a number such as depth, along which the surface changes. The
        term includes the lasting surface. The sites may be the same at each time, or new. It cannot
        be used with `by`.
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
    coords : {"planar", "lonlat", "sphere", "standardize"}, default "planar"
        How distance is measured. `"planar"` takes x and y as they are, so they should have the same
        unit. `"lonlat"` takes x as longitude and y as latitude, in degrees, and projects them about
        the middle of the sites; it warns if the latitudes are too far apart for that.
        `"sphere"` takes them in the same way, and makes a closed mesh of the whole globe, with
        vertices of its own where there are no sites. Longitudes may run from 0 to 360 or from −180
        to 180. It cannot be used with `constraint`, `boundary`, `collar`, `domain` or lines.
        `"standardize"` divides each axis by its standard deviation, for axes in unlike units.
        Points in a geographic CRS get `"lonlat"` by default.
    order : {1, 0}, default 1
        What is penalized. Order 1 penalizes changes in slope, and favours flat facets that meet in
        folds. Order 0 penalizes the integral of the slope's size, and favours level plateaus with
        steps between them. Under the squared penalty of `ols`, order 0 is the integral of the
        squared slope.
    knots : int or array_like, optional
        The knots of `over`, or a number of them, as for `tv`. By default there is one at each
        distinct value if that is affordable. Otherwise the summary says what was chosen.
    period : float or timedelta, optional
        The length of a cycle in `over`, as for `tv`.
    breaks : lines, optional
        Lines across which the surface may jump, as a water table does at a fault. It is joined
        round their ends. Give shapely lines, a GeoDataFrame, the path of a GIS file, or arrays of
        points. A polygon gives its outline, and another CRS is converted. No site may lie on a
        break. `gam` predicts a piece that is cut off with no site as a gap, and other models refuse
        it. It cannot be used with `constraint` or `boundary`, and it needs the extra `geo`.
    creases : lines, optional
        Lines along which the surface is continuous, but folds at no cost, as ground does at a ridge
        or a stream. They are given as `breaks` are. They cannot be used with `order=0`.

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
        breaks=breaks,
        creases=creases,
    )
    _refuse_with_lines(recipe)
    lam = None if lam is None else checks.non_negative("lam", lam)

    if coords == "sphere":
        _refuse_on_the_sphere(recipe)
    over = Over(knots, None if period is None else read_period(period))

    def build(inputs: Inputs) -> Space:
        if OVER in inputs:
            raise InputError(_ONLY_IN_GAM)
        _require_no_knots(over)
        if boundary is not None and "by" in inputs:
            raise InputError(
                "boundary= fixes the heights of one surface, so it cannot take by=. Leave out one "
                "of them."
            )
        return varied(recipe.build(inputs.sites), inputs)

    def build_for_gam(inputs: Inputs, most: int | None = None) -> Space:
        refuse_in_gam(constraint=bool(constraint), boundary=boundary is not None, order=order == 0)
        is_plain = OVER not in inputs and "by" not in inputs
        even = replace(recipe, collar=True, is_even=True, room=_ROOM, has_gaps=is_plain)
        if OVER in inputs:
            if "by" in inputs:
                raise InputError("over= cannot be used with by=. Leave out one of them.")
            return over.build(even, inputs, most)
        _require_no_knots(over)
        even = replace(even, vertices=most) if vertices is None else even
        return varied(even.build(inputs.sites), inputs)

    return Term(build, lam, build_for_gam=build_for_gam, build_coarse=build_for_gam, recipe=recipe)


def _require_no_knots(over: Over) -> None:
    if over.knots is not None or over.period is not None:
        raise InputError(
            "knots= and period= are for the column that over= names. To set the size of the mesh, "
            "use vertices=."
        )


def _refuse_with_lines(recipe: Recipe) -> None:
    if recipe.breaks is not None and recipe.constraint:
        raise InputError(
            f"A surface that jumps cannot be {recipe.constraint}, so breaks= cannot be used with "
            "constraint=. Leave out one of them, or give the lines as creases=."
        )
    if recipe.breaks is not None and recipe.boundary is not None:
        raise InputError(
            "boundary= gives one height where a break reaches the edge, and the surface has two. "
            "Leave out boundary= or breaks=."
        )
    if recipe.creases is not None and recipe.order == 0:
        raise InputError(
            "At order=0 no fold has a cost, so creases= would mean nothing. Leave out one of them. "
            "For a step, use breaks=."
        )


def _refuse_on_the_sphere(recipe: Recipe) -> None:
    reasons = {
        "constraint": "only a constant is convex or concave all the way round",
        "boundary": "the sphere has no boundary",
        "collar": "the sphere has no edge to put one round",
        "domain": "its mesh covers the whole globe; to map a part, use clip= in map()",
        **dict.fromkeys(["breaks", "creases"], 'lines need a plane; use coords="lonlat"'),
    }
    for option, reason in reasons.items():
        if (given := getattr(recipe, option)) is not None and given is not False:
            raise InputError(f'coords="sphere" cannot take {option}=, because {reason}.')


def _count_or_points(name: str, given: Any, least: int) -> int | Floats | None:
    if given is None:
        return None
    return checks.count(name, given, least) if np.isscalar(given) else as_points(name, given)
