"""R's `ns`, `cut`, `relevel` and `scale`.

Each keeps in `_state` what it learns from the fitted rows. It learns nothing from a value that is
missing, which `covariates()` allows, or undefined, which is reported later with its row.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.utils.stateful_transforms import stateful_transform

from triogram._errors import FormulaError, suggestion
from triogram._formula.table import is_categorical, is_marked_as_factor, whole_as_integers
from triogram._support import checks
from triogram._support.arrays import Floats, State

_stateful: Callable[[Callable[..., Any]], Callable[..., Any]] = stateful_transform
_CUBIC = 3
_MARGIN = 1e-3
"""When R chooses the breaks, it moves the outer ones out by this share of the range."""
_MOST_DIGITS = 17
"""These tell any two floats apart."""


@_stateful
def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    _state: State,
) -> Any:
    """Return a basis of the cubic splines that are straight beyond the boundary knots."""
    x = np.asarray(x, dtype=float)
    if not _state:
        ends = _range(x) if Boundary_knots is None else _numbers("Boundary.knots", Boundary_knots)
        if len(ends) != 2 or not 0 < np.ptp(ends) < np.inf:
            raise FormulaError(
                f"ns() needs two different, finite boundary knots, and has {ends.tolist()}. By "
                "default they are the least and the greatest value."
            )
        if knots is None:
            count = checks.count("df", 1 + intercept if df is None else df, 1 + intercept)
            inside = x[(ends[0] <= x) & (x <= ends[1])]
            knots = np.quantile(inside, np.linspace(0, 1, count + 1 - intercept)[1:-1])
        inner = _numbers("knots", knots)
        if len(inner) and not ends[0] <= inner[0] <= inner[-1] < ends[1]:
            raise FormulaError(
                f"The knots of ns() must lie between {ends[0]:g} and {ends[1]:g}, and they are "
                f"{inner.tolist()}. If many values are tied, lower df or give knots=."
            )
        _state.update(ends=ends, inner=inner)
    columns = _natural_basis(x, _state["ends"], _state["inner"], intercept).T
    return FactorValues(dict(enumerate(columns, 1)), kind="numerical", format="{name}[{field}]")


def _natural_basis(x: Floats, ends: Floats, inner: Floats, intercept: bool) -> Floats:
    """Return the combinations of the B-splines that have no curvature at the ends.

    Householder's reflections of those two constraints give the same combinations as R has.
    """
    from scipy.interpolate import BSpline

    knots = np.concatenate([np.repeat(ends[0], _CUBIC + 1), inner, np.repeat(ends[1], _CUBIC + 1)])
    splines = BSpline(knots, np.eye(len(inner) + _CUBIC + 1)[:, int(not intercept) :], _CUBIC)
    combinations = np.linalg.qr(splines(ends, nu=2).T + 0.0, mode="complete")[0][:, 2:]
    nearest = x.clip(*ends)
    return np.asarray(
        (splines(nearest) + (x - nearest)[:, None] * splines(nearest, nu=1)) @ combinations
    )


@_stateful
def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    *,
    _state: State,
) -> pd.Series[Any]:
    """Return the interval in which each value lies. `breaks` may be the number of intervals."""
    x, is_first_use = np.asarray(x, dtype=float), not _state
    if is_first_use:
        _state["edges"] = _edges(x, breaks)
    edges = _state["edges"]
    codes = pd.Series(pd.cut(x, edges, right, labels=False))
    if include_lowest:
        codes[x == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    if is_first_use and (outside := x[codes.isna() & ~np.isnan(x)]).size:
        raise FormulaError(
            f"{len(outside):,} values, such as {outside[0]:g}, lie in no interval of cut(). Widen "
            "the breaks, set include.lowest=TRUE, or leave those rows out with subset=."
        )
    if labels is False:
        return codes + 1
    names = _interval_names(edges, right, include_lowest, dig_lab) if labels is None else labels
    if len(names) != len(edges) - 1:
        raise FormulaError(f"cut() has {len(edges) - 1} intervals, but {len(names)} labels.")
    # Intervals with the same label are one level.
    level_of, levels = pd.factorize(pd.Series(list(names)))
    intervals = np.append(level_of, -1)[codes.fillna(-1).astype(int)]
    return pd.Series(pd.Categorical.from_codes(intervals, levels).remove_unused_categories())


def _edges(x: Floats, breaks: Any) -> Floats:
    if np.size(breaks) > 1:
        edges = _numbers("breaks", breaks)
        if (np.diff(edges) == 0).any():
            raise FormulaError(f"The breaks of cut() must differ, and they are {edges.tolist()}.")
        return edges
    count, (low, high) = checks.count("breaks", np.asarray(breaks).item(), 2), _range(x)
    if not (margin := _MARGIN * (high - low)) > 0:
        raise FormulaError("cut() cannot divide values that are all the same, or all undefined.")
    edges = np.linspace(low, high, count + 1)
    edges[[0, -1]] += [-margin, margin]
    return edges


def _interval_names(edges: Floats, right: bool, include_lowest: bool, digits: int) -> list[str]:
    """Return names such as (0,2.5], with as many digits as tell the edges apart."""
    for shown in range(min(digits, _MOST_DIGITS), _MOST_DIGITS + 1):
        texts = [f"{edge + 0.0:.{shown}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    if (texts[0], texts[-1]) == ("-Inf", "Inf"):
        texts[-1] = " Inf"  # R pads it to the width of the other
    names = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(texts)]
    if include_lowest:
        closed = 0 if right else -1
        names[closed] = f"[{names[closed][1:-1]}]"
    return names


@_stateful
def relevel(x: Any, ref: Any, *, _state: State) -> pd.Series[Any]:
    """Return a factor whose first level is `ref`. As in R, a small whole number is a position."""
    given = pd.Series(getattr(x, "__wrapped__", x))
    column = whole_as_integers(given).astype("category")
    levels = column.cat.remove_unused_categories().cat.categories.tolist()
    if not _state:
        is_a_factor = is_marked_as_factor(x) or is_categorical(given)
        _state["first"] = levels[_position(ref, list(map(str, levels)), is_a_factor)]
    return column.cat.set_categories(sorted(levels, key=lambda level: level != _state["first"]))


def _position(ref: Any, names: list[str], is_a_factor: bool) -> int:
    """Return the place of the level that `ref` means. R gives it a meaning only for a factor."""
    name = str(ref)
    if isinstance(ref, int) and not isinstance(ref, bool) and 1 <= ref <= len(names):
        if not is_a_factor and name in names and names[ref - 1] != name:
            raise FormulaError(
                f"In relevel(), {ref} may be the value {ref} or the position of the value "
                f"{names[ref - 1]}. Put the value that you mean in quotes."
            )
        return ref - 1
    if name not in names:  # a column of truths is read as zeros and ones
        name = {"TRUE": "1", "FALSE": "0"}.get(name.upper(), name)
    if name not in names:
        raise FormulaError(
            f"relevel() has no level {ref!r} in the fitted rows.{suggestion(name, names)}"
        )
    return names.index(name)


def from_finite_rows(transform: Any) -> Callable[..., Any]:
    """Return one of formulaic's standardisations, which learns only from the finite rows."""

    def standardised(x: Any, *arguments: Any, _state: State, **options: Any) -> Any:
        x = np.asarray(x, dtype=float)
        if not _state:
            is_finite = np.isfinite(x).reshape(len(x), -1).all(axis=1)
            transform(x[is_finite], *arguments, _state=_state, **options)
        return transform(x, *arguments, _state=_state, **options)

    return _stateful(standardised)


def _range(x: Floats) -> Floats:
    finite = x[np.isfinite(x)]
    return np.array([finite.min(), finite.max()] if len(finite) else [np.nan, np.nan])


def _numbers(name: str, given: Any) -> Floats:
    values = np.sort(np.ravel(np.asarray(given, dtype=float)))
    if np.isnan(values).any():
        raise FormulaError(f"{name} must be numbers, and some are missing or undefined.")
    return values
