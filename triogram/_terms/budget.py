"""Choosing the meshes and the knots of a changing surface, so that it can be fitted.

Taken one knot at a time, a factorization with V vertices at each of K knots needs work in
proportion to KV³, and memory to KV².
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from triogram._errors import InputError, TooLargeError
from triogram._support.arrays import Floats
from triogram._support.memory import memory_limit, require_memory
from triogram._terms.changing import OVER, Changing
from triogram._terms.closed_curve import ClosedCurve, place_closed_knots
from triogram._terms.curve import Curve, place_knots
from triogram._terms.inputs import Inputs
from triogram._terms.recipe import Recipe

_WORK_PER_ROW, _LEAST_WORK = 1e5, 3e8
"""The budget for KV³. It lets 200 stations keep a vertex each and a knot for every visit, and keeps
the time in proportion to the rows. The least takes a few seconds."""
_FOR_GAPS = 2
"""Vertices in the gaps take 1% off the error, and may raise the work to this many budgets."""
_MOST_ENTRIES = 2.5e7
"""The budget for KV², which takes about 2 GB."""
_BYTES_PER_ENTRY, _BYTES_PER_VALUE = 50, 16_000
"""The peak memory of a fit, for each of KV² and of KV."""
_FEWEST_VERTICES, _MOST_VERTICES = 60, 500
"""Of the changes, when they must be cut down. Fewer would show little of a map, so knots go first.
With more, the dense eigenvectors of their prior would take longer than the fit."""
_ROWS_OF_AN_OCCASION = 10
"""With this many rows at each time the times are occasions, such as days or surveys, which may
differ abruptly. They keep their knots while the mesh can give way."""
_COLLAR = 4
"""A collar has about this many vertices for each square root of those inside it."""


@dataclass(frozen=True)
class Over:
    """The checked options of `tri` that concern its third coordinate."""

    knots: Any
    period: float | None

    def build(self, recipe: Recipe, inputs: Inputs, most: int | None = None) -> Changing:
        """Return the space. `most` limits its vertices, for a family that needs a coarse mesh."""
        t, sites = inputs[OVER], inputs.sites
        every = self._curve(t, None)
        along = every if self.knots is None else self._curve(t, self.knots)
        count = len(np.unique(sites @ [1, 1j]))
        vertices = count if recipe.vertices is None else min(_count(recipe.vertices), count)
        wanted = along.size, vertices
        if most and recipe.vertices is None:
            vertices = min(vertices, max(round(most / np.sqrt(along.size)), _COLLAR))
        knots, vertices = _affordable(
            inputs.n, along.size, vertices, self.knots is None, recipe.vertices is None
        )
        _require_room(knots, _with_collar(vertices))
        if knots < along.size:
            along = self._curve(t, knots)

        lean = replace(recipe, room=0)
        is_coarse = recipe.vertices is None and vertices < count
        sized = replace(lean, vertices=vertices) if is_coarse else lean
        across = sized.build(sites)
        if along.size * across.size**3 > _FOR_GAPS * _budget(inputs.n):
            across = replace(sized, room=None).build(sites)
        _require_room(along.size, across.size)  # the outline of a domain may have added many
        lasting = across
        if is_coarse:
            own = min(_lasting_size(inputs.n, knots, across.size), most or count)
            if own > vertices:
                lasting = replace(lean, vertices=None if own >= count else own).build(sites)
        remark = ""
        if (knots, vertices) != wanted and not most:
            remark = (
                f". A vertex at each of the {count:,} sites and a knot at each of the "
                f"{every.size:,} times would be over the budget; vertices= and knots= override it"
            )
        return Changing(lasting, across, along, along.size >= every.size, remark).with_gaps(inputs)

    def _curve(self, t: Floats, knots: Any) -> Curve:
        if np.ptp(t) == 0:
            raise InputError(f"over is {t[0]:g} in every row, so nothing changes. Leave it out.")
        if self.period is None:
            return Curve(place_knots(t, knots))
        return ClosedCurve(place_closed_knots(t, self.period, knots), period=self.period)


def _count(vertices: int | Floats) -> int:
    return len(vertices) if isinstance(vertices, np.ndarray) else vertices


def _with_collar(vertices: Any) -> Any:
    return vertices + _COLLAR * np.sqrt(vertices)


def _budget(n: int) -> float:
    return max(_WORK_PER_ROW * n, _LEAST_WORK)


def _affordable(
    n: int, knots: int, vertices: int, may_cut_knots: bool, may_cut_mesh: bool
) -> tuple[int, int]:
    """Return the numbers of knots and of vertices, cut down to the budget as far as they may be."""
    sizes = np.arange(1, vertices + 1)
    whole = _with_collar(sizes)
    most_knots = np.minimum(_budget(n) / whole**3, _MOST_ENTRIES / whole**2)
    if may_cut_knots and most_knots[-1] < knots and n < _ROWS_OF_AN_OCCASION * knots:
        knots = min(knots, round(2 * n ** (1 / 3)))  # twice those of an even grid in three axes
    if may_cut_mesh:
        fitting = np.sum((most_knots >= knots) & (sizes <= _MOST_VERTICES))
        vertices = int(max(fitting, min(_FEWEST_VERTICES, vertices)))
    if may_cut_knots:
        knots = int(np.clip(most_knots[vertices - 1], min(knots, _ROWS_OF_AN_OCCASION), knots))
    return knots, vertices


def _lasting_size(n: int, knots: int, across: int) -> int:
    """Return how many vertices the lasting surface can have, beside changes on a coarse mesh.

    If the map is cut in halves, and those again, the work is about the cube of the first cut, which
    crosses the square root of the vertices of each mesh.
    """
    spare = _budget(n) ** (1 / 3) / 2 - knots * np.sqrt(across)
    return int(max(spare, 0) ** 2)


def _bytes(knots: Any, vertices: Any) -> Any:
    return (knots + 2) * vertices * (_BYTES_PER_ENTRY * vertices + _BYTES_PER_VALUE)


def _require_room(knots: int, vertices: float) -> None:
    """Refuse a model that is too large, and name the sizes that would fit in half the memory."""
    try:
        what = f"A surface of {vertices:,.0f} vertices at each of {knots:,} knots"
        require_memory(_bytes(knots, vertices), what, "")
    except TooLargeError as error:
        shares = np.geomspace(1e-4, 1, 200)
        each = np.maximum(knots * shares, 2).astype(int), np.maximum(vertices * shares, 4)
        k = max(np.sum(_bytes(each[0], _with_collar(each[1])) <= memory_limit() / 2) - 1, 0)
        remedy = f"vertices={int(each[1][k])} and knots={each[0][k]} would fit."
        raise TooLargeError(f"{error}{remedy}") from None
