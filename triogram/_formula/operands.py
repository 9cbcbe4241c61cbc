"""Converting operands to what an operation needs: days, truth values or floats."""

from __future__ import annotations

import ast
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from triogram._formula.table import is_categorical, is_exact
from triogram._formula.times import SPAN, Clock, clock_in
from triogram._formula.vocabulary import FACTOR_MARKS

Columns = Mapping[str, "pd.Series[Any]"]

_GIVE_A_TIME = {
    *("min", "max", "mean", "median", "quantile", "percentile", "iloc", "values", "to_numpy"),
    *("clip", "minimum", "maximum", "pmin", "pmax", "where", "ifelse", "abs", "I"),
}
"""The functions and methods that give a time when they are given one."""
_COMPARE_TIMES = {
    *("between", "isin", "eq", "ne", "lt", "le", "gt", "ge", "digitize"),
    *("clip", "minimum", "maximum", "pmin", "pmax"),
}
"""The functions and methods in which a text argument beside a time is read as a time."""
_READ_DATES = ("to_datetime", "DatetimeIndex", "to_timedelta")
"""The functions that would read a number of days as nanoseconds, unless they are given a unit."""
_KEEP_DIGITS = {*FACTOR_MARKS, "I", "isin", "astype", "map", "eq", "ne"}
"""The functions that treat a whole number as a label, so that it must not be rounded to a float."""
_GROWING = {"power", "pow", "left_shift", "bitwise_left_shift"}


@dataclass(frozen=True)
class Step:
    """A part of an expression: its value in the fit, and how to compute it on other rows."""

    value: Any
    compute: Callable[[Columns], Any]
    clock: Clock | None = None  # set if the value is in days, or is a method of such a value

    @classmethod
    def constant(cls, value: Any, clock: Clock | None = None) -> Step:
        """Return a step that is the same for any rows."""
        return cls(value, lambda _: value, clock)

    def then(self, function: Callable[[Any], Any]) -> Step:
        """Return the step that applies `function` to this step's value."""
        return applied(function, [self])

    def as_times(self) -> Step:
        """Turn days back into dates or spans."""
        return self.then(self.clock.times) if self.clock else self


def applied(function: Callable[..., Any], operands: list[Step]) -> Step:
    """Return the step that applies `function` to the operands, without keeping their values."""
    computes = [operand.compute for operand in operands]
    value = function(*(operand.value for operand in operands))
    return Step(value, lambda columns: function(*(compute(columns) for compute in computes)))


def operands_of(node: ast.expr, steps: list[Step]) -> list[Step]:
    """Convert the operands of a node to what its operation needs."""
    if not _keeps_digits(node):
        steps = [step.then(_floats) if is_exact(step.value) else step for step in steps]
    steps = _bounded(node, steps)
    if isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr | ast.Invert):
        return [step.then(_truth) if _is_zero_or_one(step.value) else step for step in steps]
    if isinstance(node, ast.Compare) and all(_is_unordered(step.value) for step in steps):
        return [step.then(_labels) for step in steps]  # pandas would insist on equal levels
    clock = next((step.clock for step in steps if step.clock), None)
    if clock is None:
        return steps
    if _wants_times(node, steps):
        return [step.as_times() for step in steps]
    reads_text = isinstance(node, ast.Compare | ast.BinOp) or _name(node) in _COMPARE_TIMES
    return [_in_days(step, clock, reads_text) for step in steps]


def _bounded(node: ast.expr, steps: list[Step]) -> list[Step]:
    """Keep a short expression from building a huge value, since Python's integers have no limit."""
    op, values = getattr(node, "op", None), [step.value for step in steps]
    if isinstance(op, ast.Mult) and any(_kind(value) == "string" for value in values):
        raise TypeError("text cannot be multiplied")
    if isinstance(op, ast.Pow | ast.LShift) and all(isinstance(value, int) for value in values):
        base, power = values
        bits = power * (abs(base).bit_length() - 1) if isinstance(op, ast.Pow) else power
        if bits > sys.float_info.max_exp:
            raise OverflowError("the result is too large")
        return steps
    if isinstance(op, ast.Pow | ast.LShift) or (
        isinstance(node, ast.Call) and _name(node) in _GROWING
    ):
        return [step.then(_as_floats) if _is_unlimited(step.value) else step for step in steps]
    return steps


def _kind(value: Any) -> str:
    """Return what pandas calls the type of a value, or of the values in it."""
    return pd.api.types.infer_dtype(value if isinstance(value, pd.Series) else np.ravel(value))


def _is_unlimited(value: Any) -> bool:
    return np.asarray(value).dtype == object and "integer" in _kind(value)


def _as_floats(value: Any) -> Any:
    return value.astype(float) if hasattr(value, "astype") else np.asarray(value, float)


def resulting_clock(node: ast.expr, steps: list[Step]) -> Clock | None:
    """Return the clock of an operation's result, if that counts days."""
    clock = next((step.clock for step in steps if step.clock), None)
    if clock is None or _wants_times(node, steps):
        return None
    if isinstance(node, ast.BinOp):
        left, right = (step.clock or _clock_beside(step.value, clock) for step in steps)
        return _arithmetic(node.op, left, right)
    if isinstance(node, ast.Attribute | ast.Subscript):
        return steps[0].clock
    return clock if _name(node) in _GIVE_A_TIME else None


def _arithmetic(op: ast.operator, left: Clock | None, right: Clock | None) -> Clock | None:
    dates = [clock for clock in (left, right) if clock and not clock.is_span]
    if isinstance(op, ast.Sub) and len(dates) == 2:
        return SPAN
    if isinstance(op, ast.Add | ast.Sub) and len(dates) < 2:
        return dates[0] if dates else SPAN
    is_scaled = isinstance(op, ast.Mult | ast.Div) and not (left and right)
    return SPAN if is_scaled and not dates else None


def _wants_times(node: ast.expr, steps: list[Step]) -> bool:
    """Tell whether a node needs real times, not days, as `t.dt` and `pd.to_datetime(t)` do."""
    if isinstance(node, ast.Attribute):
        return not hasattr(steps[0].value, node.attr)
    if isinstance(node, ast.Call) and _name(node) in _READ_DATES:
        return not any(option.arg == "unit" for option in node.keywords)
    return False


def _in_days(step: Step, clock: Clock, reads_text: bool) -> Step:
    if step.clock is None and (found := clock_in(step.value)):
        return step.then((found if found.is_span or clock.is_span else clock).days)
    return step.then(clock.days) if reads_text and _is_text(step.value) else step


def _clock_beside(value: Any, clock: Clock) -> Clock | None:
    return clock if _is_text(value) else clock_in(value)


def _is_text(value: Any) -> bool:
    if isinstance(value, str):
        return value not in ("both", "neither", "left", "right")  # the options of between()
    is_listed = isinstance(value, list | tuple | set | np.ndarray)
    return is_listed and pd.api.types.infer_dtype(list(np.ravel([*value]))) == "string"


def _name(node: ast.expr) -> str:
    """Return the last name of a function or an attribute: "clip" for `np.clip(a, 0, 1)`."""
    named = node.func if isinstance(node, ast.Call) else node
    return getattr(named, "attr", None) or getattr(named, "id", "")


def _keeps_digits(node: ast.expr) -> bool:
    is_whole_division = isinstance(getattr(node, "op", None), ast.FloorDiv | ast.Mod)
    return is_whole_division or isinstance(node, ast.Compare) or _name(node) in _KEEP_DIGITS


def _is_zero_or_one(value: Any) -> bool:
    is_float = isinstance(value, pd.Series) and value.dtype.kind == "f"
    return is_float and bool(value.dropna().isin([0, 1]).all())


def _is_unordered(value: Any) -> bool:
    return isinstance(value, pd.Series) and is_categorical(value) and not value.cat.ordered


def _truth(column: pd.Series[Any]) -> pd.Series[bool]:
    return column.fillna(0) != 0


def _floats(column: pd.Series[Any]) -> pd.Series[float]:
    return column.astype(float)


def _labels(column: pd.Series[Any]) -> pd.Series[Any]:
    return column.astype(object)
