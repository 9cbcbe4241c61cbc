"""A map of the standard errors of a surface."""

from __future__ import annotations

from typing import Any

import numpy as np

from triogram._errors import InputError
from triogram._mesh import delaunay, placement
from triogram._plotting.surfaces import heat_map
from triogram._plotting.view import View
from triogram._support.arrays import Floats, Ints

_MOST_POINTS = 2500
"""A map of 50 × 50 shows all that a smooth error has to show, and a point may cost a solve."""


def error_map(view: View, ax: Any, levels: Any = None) -> Any:
    """Draw contours of the standard error. A large mesh is thinned."""
    points, triangles = view.picture
    places = points[:, :2]
    if len(places) > _MOST_POINTS:
        places, triangles = _thinned(view)
    errors = view.known_uncertainty.errors(view.sheet.basis(places, "nearest")[0])
    if not np.isfinite(errors).all():
        raise InputError("The fit interpolates too many points to have standard errors.")
    field = np.column_stack([places, errors]), triangles
    return heat_map(view, field, f"standard error of {view.response}", ax, levels)


def _thinned(view: View) -> tuple[Floats, Ints]:
    points = view.picture[0][:, :2]
    origin, scale = points.mean(axis=0), np.array([1, view.sheet.aspect])
    flat = (points - origin) * scale
    edge = placement.enclosure(placement.hull(flat), _MOST_POINTS)
    mesh = delaunay(np.vstack([edge, placement.follow(flat, _MOST_POINTS)]))[0]
    outside = view.sheet.basis(mesh.corners.mean(axis=1) / scale + origin, "nan")[1]
    return mesh.vertices / scale + origin, mesh.triangles[~outside]
