"""The term `tv(x)`: from its options and the data to a curve."""

from __future__ import annotations

from typing import Any

import numpy as np

from triogram._errors import InputError
from triogram._support import checks
from triogram._terms.base import Space, Term
from triogram._terms.by import BY, varied
from triogram._terms.closed_curve import ClosedCurve, place_closed_knots, read_period
from triogram._terms.curve import Curve, gap_knots, place_knots
from triogram._terms.inputs import Input, Inputs
from triogram._terms.integrals import refuse_in_gam
from triogram._terms.registry import term
from triogram._terms.surface import CURVATURE

DIRECTION = {"increasing": 1, "decreasing": -1}
_GAM_KNOTS = 30
"""The default number of knots in `gam`. Its squared penalty leaves a curve few degrees of freedom,
so more are seldom needed, and each knot adds a dense row to the equations of any surface beside it.
"""


@term(Input("x"), BY, is_reserved=True)
def tv(
    lam: float | None = None,
    *,
    constraint: Any = None,
    order: int = 1,
    knots: Any = None,
    period: Any = None,
) -> Term:
    """Add a curve to a formula, with a penalty on its total variation.

    Write it in the text of a formula, as in `"z ~ tv(age, constraint='decreasing')"`. It cannot be
    called from Python. Its options are given by name.

    The curve is continuous, and is straight between points called knots. The penalty of `quantreg`
    is the sum of the absolute changes in slope at the knots, so the fit bends at only a few of
    them. `ols` and `gam` have squared penalties instead.

    Parameters
    ----------
    x : column
        The variable, as a column or an expression. It may hold numbers or dates, which are counted
        in days.
    by : column, optional
        With a numeric column w, the term is w times a curve, which is then a coefficient that
        varies with x. It already holds the main effect of w. Integers and booleans count as
        numbers; write `by=C(k)` to make them a factor.

        With a factor, each level gets a curve of its own, on the same knots and with the same λ.
        The factor's main effect is added to the formula if it is not there.
    lam : float, optional
        The weight λ of this term's penalty. A larger value gives a smoother curve, and in the end a
        line. It wins over the `lam` of `fit`, which by default chooses λ from the data. In
        `quantreg` at `order=1`, λ has the units of x.
    constraint : str or tuple of str, optional
        A shape that the curve must have: `"increasing"`, `"decreasing"`, `"convex"` or `"concave"`,
        or a pair such as `("increasing", "concave")`. With `lam=0` the fit is then an isotonic or a
        convex regression.
    order : {1, 0}, default 1
        What is penalized. Order 1 penalizes changes in slope, and favours straight pieces. Order 0
        penalizes changes in value, and favours steps; it cannot be convex or concave. Under the
        squared penalty of `ols`, order 0 is the integral of the squared slope.
    knots : int or array_like, optional
        A number of knots, at least 2, to be placed at quantiles of the distinct values of x. Or the
        knots themselves, to which the smallest and largest x are added unless there is a `period`.
        By default there is a knot at each distinct x, except that `gam` uses at most 30. To any
        number of knots, `gam` adds some in the large gaps between the values of x.
    period : float or timedelta, optional
        The length of a cycle, such as 24 for the hour of the day. Then x is taken modulo the
        period, and the curve joins up with its own start. For dates, give a number of days or a
        `pandas.Timedelta`. It cannot be used with `constraint`.

    Returns
    -------
    Smooth
        Once the model is fitted, the term is an entry of the result's `smooths`. That has the
        `knots` and `values` of the curve, and can be called at new points.

    See Also
    --------
    tri : A surface in two variables.
    gam : It takes this term without `lam`, `constraint` and `order=0`.

    References
    ----------
    Koenker, R., Ng, P. and Portnoy, S. (1994). Quantile smoothing splines. Biometrika, 81, 673–680.

    Examples
    --------
    Fit a median price that does not fall with the year in which a house was built.

    >>> import triogram as tg
    >>> houses = tg.datasets.load_lucas().iloc[::60]
    >>> formula = "log(price) ~ tv(year_built, constraint='increasing')"
    >>> res = tg.quantreg(formula, houses).fit(lam=20)
    >>> res.predict({"year_built": [1920, 1950, 1980]}).round(1).tolist()
    [10.6, 11.2, 11.7]
    >>> ax = res.plot()

    Fit a daily cycle to ten days of hourly data.

    >>> import numpy as np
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
            f"A curve with order=0 is made of steps, and cannot take constraint={constraint!r}. "
            "Use order=1, or only 'increasing' or 'decreasing'."
        )
    if period is not None and (direction or curvature):
        raise InputError(
            f"A curve with a period comes back to its start, so constraint={constraint!r} would "
            "make it constant. Leave out the constraint or the period."
        )
    length = None if period is None else read_period(period)

    def build(inputs: Inputs, knots: Any = knots) -> Space:
        x = inputs["x"]
        if length is None:
            return varied(Curve(place_knots(x, knots), order, direction, curvature), inputs)
        closed = ClosedCurve(place_closed_knots(x, length, knots), order, period=length)
        return varied(closed, inputs)

    def build_for_gam(inputs: Inputs) -> Space:
        refuse_in_gam(constraint=bool(direction or curvature), order=order == 0)
        wanted, x = _GAM_KNOTS if knots is None else knots, inputs["x"]
        if np.isscalar(wanted):
            own = (
                place_knots(x, wanted) if length is None else place_closed_knots(x, length, wanted)
            )
            wanted = np.append(own, gap_knots(x, checks.count("knots", wanted), length))
        return build(inputs, wanted)

    lam = None if lam is None else checks.non_negative("lam", lam)
    return Term(build, lam, build_for_gam=build_for_gam)


def _shape(constraint: Any) -> tuple[int, int]:
    """Return the signs that the slope and the curvature must have; zero for either sign."""
    if constraint is None:
        return 0, 0
    given = [constraint] if np.isscalar(constraint) else constraint
    names = [checks.one_of("constraint", name, (*DIRECTION, *CURVATURE)) for name in given]
    if set(DIRECTION) <= set(names) or set(CURVATURE) <= set(names):
        raise InputError(
            f"constraint={tuple(names)!r} contradicts itself. Give at most one of 'increasing' "
            "and 'decreasing', and at most one of 'convex' and 'concave'."
        )
    direction = sum(DIRECTION.get(name, 0) for name in set(names))
    return direction, sum(CURVATURE.get(name, 0) for name in set(names))
