"""R's term `qss()`, translated onto `tri` and `tv`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from triogram._errors import InputError
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._support.memory import require_memory
from triogram._terms.base import BYTES_PER_VERTEX, Space, Term
from triogram._terms.curve import Curve, place_knots
from triogram._terms.points import as_points
from triogram._terms.tri import Recipe

_SHAPES = {  # direction, curvature
    "N": (0, 0),
    "I": (1, 0),
    "D": (-1, 0),
    "V": (0, 1),
    "C": (0, -1),
    "VI": (1, 1),
    "VD": (-1, 1),
    "CI": (1, -1),
    "CD": (-1, -1),
}
_SURFACE_SHAPES = {"N": None, "V": "convex", "C": "concave"}


def qss(
    constraint: str = "N",
    lam: float | None = None,
    ndum: int = 0,
    dummies: Any = None,
    Dorder: int = 1,
) -> Term:
    """Check R's arguments, which come in R's order."""
    direction, curvature = _SHAPES[checks.one_of("constraint", constraint, _SHAPES)]
    ndum = checks.count("ndum", ndum)
    order = checks.one_of("Dorder", Dorder, (0, 1))
    given = np.empty((0, 2)) if dummies is None else as_points("dummies", dummies)

    def curve(x: Floats) -> Space:
        if ndum or len(given):
            raise InputError("ndum and dummies are for a surface, qss(cbind(x, y)).")
        if curvature and order == 0:
            raise InputError(f"Dorder=0 takes the constraints N, I and D, not {constraint!r}.")
        return Curve(place_knots(x), order, direction, curvature, like_r=True)

    def surface(sites: Floats) -> Space:
        if direction:
            raise InputError(f"A surface takes the constraints N, V and C, not {constraint!r}.")
        if order == 0:
            raise InputError("Dorder=0 is for a curve. For a surface, use tri(x, y, order=0).")
        recipe = Recipe(constraint=_SURFACE_SHAPES[constraint])
        extra = np.vstack([given, _drawn_inside(sites, ndum)])
        return replace(replace(recipe, dummies=extra).build(sites), like_r=True)

    return Term(
        lambda sites: curve(sites[:, 0]) if sites.shape[1] == 1 else surface(sites),
        None if lam is None else checks.non_negative("lambda", lam),
        default_lam=1.0,
    )


def _drawn_inside(sites: Floats, draws: int) -> Floats:
    """Draw in the bounding box, and keep what falls inside the hull."""
    if draws == 0:
        return np.empty((0, 2))
    require_memory(draws * BYTES_PER_VERTEX, f"ndum={draws:,}", "Use fewer.")
    points = np.random.default_rng(0).uniform(sites.min(axis=0), sites.max(axis=0), (draws, 2))
    return points[~Recipe().build(sites).basis(points, "nan")[1]]
