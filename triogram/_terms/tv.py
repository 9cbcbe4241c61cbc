"""The term `tv(x)`: from its options and the data to a curve."""

from __future__ import annotations

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._support import checks
from triogram._terms.base import Space, Term
from triogram._terms.by import BY, varied
from triogram._terms.closed_curve import ClosedCurve, place_closed_knots
from triogram._terms.curve import Curve, place_knots
from triogram._terms.inputs import Input, Inputs
from triogram._terms.integrals import refuse_in_gam
from triogram._terms.registry import term
from triogram._terms.surface import CURVATURE

DIRECTION = {"increasing": 1, "decreasing": -1}
_GAM_KNOTS = 30
"""A squared penalty leaves a curve few dimensions, and each knot is tied to all of a surface."""


@term(Input("x"), BY, is_reserved=True)
def tv(
    lam: float | None = None,
    *,
    constraint: Any = None,
    order: int = 1,
    knots: Any = None,
    period: Any = None,
) -> Term:
    """Fit a curve that is linear between knots, with a penalty on its total change in slope.

    Write it in a formula.

    Parameters
    ----------
    x
        The variable: a number or a date.
    by
        With a number w, the term is w times the curve, which is then a coefficient that varies
        with x. With a factor, each level gets a curve, on the same knots and with the same λ.
    lam
        This term's λ, which has the units of x. It wins over `fit(lam=)`.
    constraint
        `"increasing"`, `"decreasing"`, `"convex"`, `"concave"`, or a pair of them.
    order
        0 penalizes the total change in value instead, which favours steps.
    knots
        A number of knots, at quantiles of the distinct x; or the knots themselves. By default
        there is one at each distinct x, or in `gam` there are 30.
    period
        Closes the curve: x is taken modulo this. For dates it is in days, or a time span.

    References
    ----------
    Koenker, Ng and Portnoy (1994), Quantile smoothing splines, Biometrika.

    Examples
    --------
    >>> import numpy as np, triogram as tg
    >>> hour = np.arange(240.0)
    >>> data = {"hour": hour, "z": np.cos(2 * np.pi * hour / 24)}
    >>> (daily,) = tg.quantreg("z ~ tv(hour, period=24)", data).fit(lam=0.1).smooths
    >>> daily([0, 12, 24]).round(2)
    array([ 1., -1.,  1.])
    """
    order = checks.one_of("order", order, (0, 1))
    direction, curvature = _shape(constraint)
    if curvature and order == 0:
        raise InputError(
            f"order=0 makes steps, and cannot take constraint={constraint!r}: "
            "only 'increasing' or 'decreasing'."
        )
    if period is not None and (direction or curvature):
        raise InputError(
            f"A curve with a period comes back to its start, so constraint={constraint!r} would "
            "make it constant."
        )
    length = None if period is None else _period(period)

    def build(inputs: Inputs, knots: Any = knots) -> Space:
        x = inputs["x"]
        if length is None:
            return varied(Curve(place_knots(x, knots), order, direction, curvature), inputs)
        closed = ClosedCurve(place_closed_knots(x, length, knots), order, period=length)
        return varied(closed, inputs)

    def build_for_gam(inputs: Inputs) -> Space:
        refuse_in_gam(constraint=bool(direction or curvature), order=order == 0)
        return build(inputs, _GAM_KNOTS if knots is None else knots)

    lam = None if lam is None else checks.non_negative("lam", lam)
    return Term(build, lam, build_for_gam=build_for_gam)


def _shape(constraint: Any) -> tuple[int, int]:
    """Return the signs that the slope and the curvature must have; zero for either sign."""
    if constraint is None:
        return 0, 0
    given = [constraint] if np.isscalar(constraint) else constraint
    names = [checks.one_of("constraint", name, (*DIRECTION, *CURVATURE)) for name in given]
    if set(DIRECTION) <= set(names) or set(CURVATURE) <= set(names):
        raise InputError(f"constraint={tuple(names)!r} contradicts itself.")
    direction = sum(DIRECTION.get(name, 0) for name in set(names))
    return direction, sum(CURVATURE.get(name, 0) for name in set(names))


def _period(given: Any) -> float:
    is_a_span = isinstance(given, datetime.timedelta | np.timedelta64)
    length = pd.Timedelta(given) / pd.Timedelta(days=1) if is_a_span else given
    if not checks.is_number(length) or not 0 < length < math.inf:
        raise InputError(f"period must be a positive number, not {given!r}.")
    return float(length)
