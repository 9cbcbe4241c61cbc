"""Finding what a formula names: in the table, or among the caller's variables."""

from __future__ import annotations

import inspect
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import FormulaError, InputError
from triogram._formula.codes import as_numbers, computed_with
from triogram._formula.evaluate import Evaluator, Rows, scope_values, unknown_name
from triogram._formula.geometry import AXIS_NAMES
from triogram._formula.matrices import columns_of, is_matrix
from triogram._formula.parse import Parsed, parse
from triogram._formula.rows import aligned
from triogram._formula.table import Table, as_series, is_categorical, plain
from triogram._formula.times import Clock, clock_of


def caller_scope(beyond: tuple[str, ...] = ()) -> Mapping[str, Any]:
    """Return the variables of the nearest caller outside triogram and the packages `beyond`."""
    frame = inspect.currentframe()
    passed = tuple(f"{package}." for package in ("triogram", *beyond))
    while frame and f"{frame.f_globals.get('__name__')}.".startswith(passed):
        frame = frame.f_back
    scopes = []
    while frame:
        scopes.append(dict(frame.f_locals))
        # A comprehension has a frame of its own, which lacks the enclosing function's variables if
        # only the formula's text mentions them.
        is_inner = frame.f_code.co_name in ("<listcomp>", "<dictcomp>", "<setcomp>", "<genexpr>")
        if not (is_inner and frame.f_back and frame.f_back.f_globals is frame.f_globals):
            return ChainMap(*scopes, frame.f_globals)
        frame = frame.f_back
    return {}


def named_columns(
    parsed: Parsed, values: dict[str, Any], table: Table
) -> tuple[dict[str, pd.Series[Any]], dict[str, Clock]]:
    """Read the columns that a formula names, and the clocks of those that hold times.

    A vector in the caller's scope counts as a column.
    """
    symbols = parsed.symbols
    columns = {alias: table.raw(symbols.names[alias]) for alias in symbols.columns}
    for code in parsed.row_code:
        used = symbols.used(code)
        for alias in used:
            if alias not in columns and alias not in values:
                raise unknown_name(symbols.names[alias], parsed)
            value = None if alias in columns else values[alias]
            if _is_vector(value) and len(values[alias]) == len(table):
                columns[alias] = aligned(symbols.names[alias], values[alias], table)
        if not set(used) & set(columns):
            raise FormulaError(
                f"{symbols.restore(code)} uses no column of the data, and no vector with a value "
                f"for each of its {len(table):,} rows."
            )
    series = {alias: as_series(given, symbols.names[alias]) for alias, given in columns.items()}
    clocks = {alias: clock for alias, given in series.items() if (clock := clock_of(given))}
    columns = {alias: plain(given, symbols.names[alias]) for alias, given in series.items()}
    computed = computed_with(parsed) & set(columns)
    return columns | {alias: as_numbers(columns[alias]) for alias in computed}, clocks


def spared_columns(table: Table, weights: Any) -> list[Any]:
    """Return the keys of the columns that are no covariates: the geometries and the weights."""
    name = weights if isinstance(weights, str) else getattr(weights, "name", None)
    return [*table.geometries, table.names.get(str(name))]


def names_used(parsed: Parsed, table: Table, weights: Any, subset: Any) -> list[str]:
    """Return the columns that a model reads, with the axes that any points would be made from."""
    symbols = parsed.symbols
    names = [symbols.names[alias] for alias in symbols.used(" ".join(parsed.row_code))]
    if isinstance(subset, str):
        names += parse(f"({subset}) ~ 1", table.names, {}).symbols.names.values()
    names += [weights] * isinstance(weights, str)
    return names + AXIS_NAMES * any(name.startswith("geometry.") for name in names)


def matrices_in_scope(parsed: Parsed, table: Table) -> dict[str, Any]:
    """Return the columns of matrices in the caller's scope that the linear terms use.

    A matrix counts only in a piece of code that uses no column of the data and no vector.
    """
    symbols, values = parsed.symbols, scope_values(parsed)
    found: dict[str, Any] = {}
    for code in parsed.factors:
        used = symbols.used(code)
        if any(alias in symbols.columns or _is_vector(values.get(alias)) for alias in used):
            continue
        for alias in used:
            value = values.get(alias)
            # Inside a larger expression a data frame is left whole, since the code may pick its
            # columns by name.
            if is_matrix(value) and (code == alias or not hasattr(value, "columns")):
                parts = columns_of(symbols.names[alias], value)
                found |= {name: aligned(name, part, table) for name, part in parts.items()}
    return found


def _is_vector(value: object) -> bool:
    return isinstance(value, list) or len(getattr(value, "shape", ())) == 1


def vectors_in(scope: Mapping[str, Any], formula: str) -> dict[str, Any]:
    """Return a table of the first vector that the formula names, for use when `data` is None."""
    for name in parse(formula, {}, scope).symbols.names.values():
        if _is_vector(scope.get(name)):
            return {name: scope[name]}
    raise InputError("data is missing: pass a frame, or a dict of arrays.")


def condition(text: str, table: Table, scope: Mapping[str, Any]) -> Any:
    """Evaluate a `subset` that is given as text."""
    parsed = parse(f"({text}) ~ 1", table.names, scope)
    values = scope_values(parsed)
    columns, clocks = named_columns(parsed, values, table)
    rows = Rows(table, np.arange(len(table)), columns)
    result = Evaluator(parsed, values, rows, clocks).column(parsed.response, rows)
    if is_categorical(result) or not result.dropna().isin([0, 1]).all():
        raise InputError(f"subset={text!r} must be true or false in each row.")
    return (result == 1).to_numpy()
