"""The mesh that a search starts from."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from triogram._errors import InputError
from triogram._formula import TermCall
from triogram._mesh import Locator, Mesh, Projection, enclosing
from triogram._mesh.domain import Domain
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._terms import Term
from triogram._terms.points import as_points, require_spread
from triogram._terms.recipe import require_inside

_NO_AREA = 1e-12
"""As a share of the extent squared: what rounding leaves of three points on a line."""
_ON_A_SIDE = 1e-9
"""A barycentric coordinate this near zero is zero, for vertices that were typed or computed."""
_SHAPES = {
    "triangle": enclosing.smallest_triangle,
    "equilateral": enclosing.smallest_equilateral,
    "rectangle": enclosing.smallest_rectangle,
}


def starting_mesh(
    call: TermCall, term: Term, sites: Floats, start: Any, magnify: float
) -> tuple[Projection, Mesh]:
    """Return a term's projection, and a mesh in its plane that covers the sites."""
    if call.kind != "tri":
        raise InputError(
            f"An adaptive model takes tri() terms, not {call.name}. For a curve, use bs(x, df=5)."
        )
    for option in {*call.options, *call.inputs} - {"x", "y", "domain", "coords"}:
        raise InputError(
            f"{call.name} cannot take {option}= in an adaptive model, which makes its own mesh."
        )
    require_spread(sites)
    projection = Projection.around(sites, term.recipe.coords, is_affine=True)
    points = projection.forward(sites)
    if term.recipe.domain is not None:
        mesh = Domain(term.recipe.domain, projection).triangulate(np.empty((0, 2)), 0)[0]
    elif isinstance(start, str):
        mesh = _SHAPES[checks.one_of("start", start, _SHAPES)](points)
        centre = mesh.vertices.mean(axis=0)
        mesh = replace(mesh, vertices=centre + magnify * (mesh.vertices - centre))
    else:
        mesh = _given(start, projection)
    require_inside("sites", sites, Locator(mesh).locate(points)[0] < 0, "the starting mesh")
    return projection, mesh


def _given(start: Any, projection: Projection) -> Mesh:
    try:
        corners, indices = start
        indices = np.array(indices)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"start must be one of {list(_SHAPES)}, or (vertices, triangles)."
        ) from error
    vertices = projection.forward(as_points("start's vertices", corners))
    is_indices = indices.dtype.kind in "iu" and indices.shape[1:] == (3,)
    if not is_indices or not np.array_equal(np.unique(indices), np.arange(len(vertices))):
        raise InputError(
            "start's triangles must be rows of three vertex numbers, counted from 0, and must "
            "use every vertex."
        )
    areas = Mesh(vertices, indices).areas
    mesh = Mesh(vertices, np.where(areas[:, None] < 0, indices[:, ::-1], indices).astype(np.intp))
    if mesh.areas.min() <= _NO_AREA * mesh.extent**2:
        raise InputError(
            f"start's triangle {mesh.areas.argmin()} has no area, because its three vertices are "
            "on one line."
        )
    # In a conforming mesh a triangle, with its sides, holds no vertex or centre but its own.
    probes = np.vstack([vertices, mesh.corners.mean(axis=1)])
    count = len(mesh.triangles)
    triangle = np.repeat(np.arange(count), len(probes))
    depth = mesh.barycentric(triangle, np.tile(probes, (count, 1))).min(axis=1)
    holds_others = (depth > -_ON_A_SIDE).sum() > 4 * count  # three corners and a centre each
    repeats_a_side = len(np.unique(mesh.sides, axis=0)) < 3 * count
    if holds_others or repeats_a_side:
        raise InputError(
            "start's triangles overlap, or a vertex lies on the side of another triangle. Two "
            "triangles may share only a vertex or a whole side."
        )
    return mesh
