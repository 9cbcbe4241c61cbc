"""The standard errors of a surface, as a surface."""

from __future__ import annotations

import numpy as np

from triogram._errors import InputError
from triogram._mesh import delaunay, placement
from triogram._plotting.view import View
from triogram._support.arrays import Floats, Ints

_MOST_POINTS = 2500
"""Standard errors vary slowly, so 50 × 50 points are enough. Each may cost a linear solve."""


def error_surface(view: View) -> tuple[Floats, Ints]:
    """Return points (x, y, standard error) and triangles. A large mesh is thinned."""
    points, triangles = view.whole
    places = points[:, :2]
    if len(places) > _MOST_POINTS:
        places, triangles = _thinned(view)
    basis = view.sheet.basis(view.sheet.on_own_side(places, triangles), "nearest")[0]
    errors = view.known_uncertainty.errors(basis)
    if not np.isfinite(errors).all():
        raise InputError(
            "The fit interpolates too many points to have standard errors. Fit again with a "
            "larger lam, so that more residuals are not zero."
        )
    # The errors of the coefficients say nothing of a piece that has none, so it is left blank.
    triangles = triangles[~view.sheet.is_in_a_gap(places[triangles].mean(axis=1))]
    return view.cut(np.column_stack([places, errors]), triangles)


def _thinned(view: View) -> tuple[Floats, Ints]:
    points = view.whole[0][:, :2]
    origin, scale = points.mean(axis=0), np.array([1, view.sheet.aspect])
    flat = (points - origin) * scale
    edge = placement.enclosure(placement.hull(flat), _MOST_POINTS)
    mesh = delaunay(np.vstack([edge, placement.follow(flat, _MOST_POINTS)]))[0]
    outside = view.sheet.basis(mesh.corners.mean(axis=1) / scale + origin, "nan")[1]
    return mesh.vertices / scale + origin, mesh.triangles[~outside]
