"""A formula bound to data: the rows, response, linear columns and inputs of one model."""

from __future__ import annotations

import copy
import inspect
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from triogram._errors import FormulaError, InputError
from triogram._formula.codes import as_numbers, computed_with
from triogram._formula.evaluate import Evaluator, Rows, scope_values, unknown_name
from triogram._formula.matching import read_like
from triogram._formula.matrices import columns_of, is_matrix, parts_of
from triogram._formula.parse import Parsed, TermCall, parse
from triogram._formula.rows import aligned, incomplete, per_row, read_subset, read_weights
from triogram._formula.scan import hinting_at_backticks
from triogram._formula.table import Axis, Table, as_series, is_categorical, is_exact, plain
from triogram._formula.times import Clock, clock_of
from triogram._io.crs import WGS84
from triogram._support.arrays import Floats, Ints, Mask
from triogram._support.checks import one_of
from triogram._terms import TERMS, Component, Inputs, Term
from triogram._terms.levels import EXACT_INTEGERS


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


@dataclass(frozen=True)
class Predictors:
    """The right-hand side of a formula, on the complete rows of a table."""

    index: pd.Index[Any]  # of the whole table
    positions: Ints  # the positions of the complete rows in the table
    linear: csr_array
    inputs: list[Inputs]  # one for each call, such as tri(x, y), in the formula

    @property
    def sites(self) -> list[Floats]:
        """The coordinates of each call."""
        return [inputs.sites for inputs in self.inputs]

    def inputs_of(self, j: int) -> Inputs:
        """Return the inputs of a model's term j. One that is not in the formula has none."""
        return self.inputs[j] if j < len(self.inputs) else Inputs({}, len(self.positions))

    def spread(self, values: Floats) -> pd.Series[float]:
        """Return values of the complete rows as a Series on the whole index, with NaN elsewhere."""
        whole = np.full(len(self.index), np.nan)
        whole[self.positions] = values
        return pd.Series(whole, self.index)


class ModelFrame:
    """The rows that a model uses, and the means to treat new rows in the same way.

    It keeps its own copy of the columns that the formula names, so later changes to the caller's
    table do not reach the fit. A call is a term such as `tri(x, y)`.

    `clocks` names any columns of times that are already converted to days. `crs` has the coordinate
    reference system (CRS) of each call's coordinates, as WKT text. By default it is read from the
    data.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        scope: Mapping[str, Any],
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
        clocks: Mapping[str, Clock] | None = None,
        crs: list[str | None] | None = None,
    ) -> None:
        one_of("missing", missing, ("drop", "raise"))
        data = _vectors_in(scope, formula) if data is None else data
        table = Table(data)
        with hinting_at_backticks(formula, table.names):
            parsed = parse(formula, table.names, scope)
            if more := _matrices_in_scope(parsed, table):
                table = Table(data, more)
                parsed = parse(formula, table.names, scope)
            self.parsed = parsed
            self._values = scope_values(parsed)
            self._whole, found = _columns(parsed, self._values, table)
        parsed.symbols.scope = {}

        names, codes = parsed.symbols.names, parsed.row_code
        columns = {
            alias: self._whole[alias] for alias in self._aliases(codes) if alias in self._whole
        }
        weight = read_weights(weights, table)
        if isinstance(subset, str):
            subset = _condition(subset, table, scope)
        wanted = read_subset(subset, table) & (weight != 0)
        named = {names[alias]: column for alias, column in columns.items()}
        dropped = incomplete(named | {"weights": weight}, wanted, missing, table)
        positions = np.flatnonzero(wanted & ~dropped)
        if len(positions) == 0:
            raise InputError(
                f"No rows are left to fit: the data has {len(table):,}, of which "
                f"{dropped.sum():,} have missing values and {(~wanted).sum():,} are left out "
                "by subset or a zero weight."
            )
        self.dropped = int(dropped.sum())
        self.clocks = {names[alias]: found[alias] for alias in columns if alias in found}
        self.clocks |= clocks or {}
        self._evaluate(Rows.of(table, positions, columns), weight[positions])
        self.crs = crs or [self._crs_in(table, call) for call in parsed.calls]

    def _evaluate(self, rows: Rows, weights: Floats) -> None:
        """Learn the levels and transforms of the formula on some rows, and work out its columns."""
        names = self.parsed.symbols.names
        self.rows = rows.with_used_levels()
        self.index, self.weights = rows.table.index[rows.positions], weights
        clocks = {one: self.clocks[names[one]] for one in rows.columns if names[one] in self.clocks}
        self._evaluator = Evaluator(self.parsed, self._values, self.rows, clocks)
        self.inputs = [self._evaluator.inputs(call, self.rows) for call in self.parsed.calls]
        self.parsed = self._evaluator.parsed = self._with_main_effects()
        self.linear, self.labels = self._evaluator.linear(self.rows)

    def without(self, is_missing: Mask) -> ModelFrame:
        """Return the frame as it would be if these of its rows had missing values."""
        rest, rows, kept = copy.copy(self), self.rows, ~is_missing
        vars(rest).pop("response", None)
        rest.dropped += int(is_missing.sum())
        columns = {alias: pd.Series(column.array[kept]) for alias, column in rows.columns.items()}
        rest._evaluate(Rows(rows.table, rows.positions[kept], columns), self.weights[kept])  # noqa: SLF001
        return rest

    def for_workers(self) -> ModelFrame:
        """Return a copy that can be sent to another process, and that cannot evaluate new rows.

        It leaves out the formula's code and the caller's variables, which may not pickle.
        """
        sent = copy.copy(self)
        del sent._evaluator, sent._values  # noqa: SLF001
        return sent

    def _crs_in(self, table: Table, call: TermCall) -> str | None:
        """Return the CRS of a call's coordinates, if they have one.

        A CRS that is declared for the whole table applies to plain columns only in `map_call`, and
        only if no call takes geometries.
        """
        if call.points and isinstance(table.names[f"{call.points}.x"], Axis):
            return table.points(call.points)[1]
        is_first = call is self.map_call and not any(one.points for one in self.parsed.calls)
        return table.declared_crs if is_first else None

    @property
    def map_crs(self) -> str | None:
        """The CRS of `map_call`. Longitude and latitude that have none are taken as WGS 84."""
        if (call := self.map_call) is None:
            return None
        is_lonlat = call.options.get("coords") == repr("lonlat")
        return self.crs[self.parsed.calls.index(call)] or (WGS84 if is_lonlat else None)

    @property
    def map_call(self) -> TermCall | None:
        """The surface to map: the first on geometries, or else the first on two plain columns."""
        surfaces = [
            call
            for call in self.parsed.calls
            if len(call.coordinates) == 2 and set(call.coordinates) <= set(self.rows.columns)
        ]
        return min(surfaces, key=lambda call: call.points is None, default=None)

    def _with_main_effects(self) -> Parsed:
        """Add to the linear terms each main effect that a call needs, as for a factor in `by=`."""
        parsed = self.parsed
        factors = [alias for alias, column in self.rows.columns.items() if is_categorical(column)]
        for call, inputs in zip(parsed.calls, self.inputs, strict=True):
            for name, code in call.inputs.items():
                is_a_factor = isinstance(inputs[name], pd.Categorical)
                if is_a_factor and TERMS[call.kind].input(name).needs_main_effect:
                    parsed = parsed.with_main_effect(code, factors)
        return parsed

    def _aliases(self, codes: list[str]) -> list[str]:
        return self.parsed.symbols.used(" ".join(codes))

    @property
    def formula(self) -> str:
        """The formula, as it was typed."""
        return self.parsed.text

    @property
    def smooths(self) -> list[TermCall]:
        """The smooths, in formula order."""
        return [call for call in self.parsed.calls if call.is_smooth]

    @property
    def sites(self) -> list[Floats]:
        """The coordinates of each call."""
        return [inputs.sites for inputs in self.inputs]

    @property
    def response_name(self) -> str:
        """The left-hand side, as it was typed."""
        return self.label(self.parsed.response)

    @cached_property
    def response(self) -> Floats:
        """The left-hand side, as one number for each row."""
        if not self.parsed.response:
            raise FormulaError(f"The formula {self.formula!r} needs a response before its '~'.")
        return self.numbers(self.parsed.response)

    @property
    def variables(self) -> dict[str, Any]:
        """The caller's variables, other than vectors, that the response and predictors use."""
        used = [
            alias for alias in self._aliases(self.parsed.row_code) if alias not in self.rows.columns
        ]
        return {self.parsed.symbols.names[alias]: self._values[alias] for alias in used}

    @property
    def column_kinds(self) -> dict[str, str]:
        """Whether each column in the formula was read as a "number", a "category" or a "date"."""
        return {self.label(alias): self._kind(alias) for alias in self.rows.columns}

    def is_a_factor(self, alias: str) -> bool:
        """Tell whether a column's values are taken as levels, though they may be numbers."""
        return alias in self._aliases(list(self._evaluator.factor_codes))

    def _kind(self, alias: str) -> str:
        column, clock = self.rows.columns[alias], self.clocks.get(self.label(alias))
        if is_categorical(column):
            return _kind_of_levels(column.cat.categories)
        if is_exact(column) and self.is_a_factor(alias):
            return "category"
        return "date" if clock and not clock.is_span else "number"

    def table(self) -> dict[str, pd.Series[Any]]:
        """Return the columns of the fit, with dates as dates, in a form that `replay` takes."""
        columns = {self.label(alias): column for alias, column in self.rows.columns.items()}
        dates = {name: clock for name, clock in self.clocks.items() if not clock.is_span}
        return columns | {name: clock.times(columns[name]) for name, clock in dates.items()}

    def axes_of(self, j: int) -> tuple[str, ...]:
        """Return what pictures and grids call the inputs of call j."""
        call = self.parsed.calls[j]
        codes = call.coordinates or call.inputs.values()
        return ("x", "y") if call.points else tuple(map(self.label, codes))

    def dates_of(self, j: int) -> dict[int, Clock]:
        """Return the clocks of the coordinates of call j that are dates, by their position."""
        clocks = (self.clocks.get(self.label(code)) for code in self.parsed.calls[j].coordinates)
        return {k: clock for k, clock in enumerate(clocks) if clock and not clock.is_span}

    def label(self, code: str) -> str:
        """Return a piece of the formula in the user's names."""
        return self.parsed.symbols.restore(code)

    def numbers(self, code: str) -> Floats:
        """Evaluate a piece of the formula as a number for each row."""
        return self._evaluator.numbers(code, self.rows)

    def column(self, code: str) -> pd.Series[Any]:
        """Evaluate a piece of the formula as a number or a category for each row."""
        return self._evaluator.column(code, self.rows)

    def per_row(self, name: str, given: Any) -> pd.Series[Any]:
        """Read an argument that has a value for each row of the data, on the rows used."""
        column = per_row(name, given, self.rows.table)
        return pd.Series(column.array[self.rows.positions])

    def term(self, call: TermCall) -> Term:
        """Evaluate the options of a term."""
        return self._evaluator.term(call, self._whole, self.crs[self.parsed.calls.index(call)])

    def component(self, j: int, term: Term) -> Component:
        """Build the component for call j from its inputs, and add its name to any error."""
        name = self.parsed.calls[j].name
        try:
            return Component(name, term.build(self.inputs[j]), term.lam, term.default_lam)
        except InputError as error:
            raise type(error)(f"{name}: {error}") from None

    def components(self) -> list[Component]:
        """Build every call. All the options are checked before any mesh is made."""
        terms = [self.term(call) for call in self.parsed.calls]
        return [self.component(j, term) for j, term in enumerate(terms)]

    def replay(self, data: Any) -> Predictors:
        """Evaluate the right-hand side on new data, leaving out its incomplete rows."""
        rows = self._rows_of(data, self.parsed.predictors)
        return self._predictors(rows)

    def replay_with(self, data: Any, code: str) -> tuple[Predictors, Floats]:
        """Evaluate the right-hand side and one more piece, such as the response."""
        rows = self._rows_of(data, [code, *self.parsed.predictors])
        numbers = self._evaluator.numbers(code, rows) if len(rows) else np.empty(0)
        return self._predictors(rows), numbers

    def own(self) -> Predictors:
        """Return the right-hand side on the rows of the fit."""
        return Predictors(self.index, np.arange(len(self.index)), self.linear, self.inputs)

    def _predictors(self, rows: Rows) -> Predictors:
        if len(rows) == 0:
            linear, inputs = self.linear[:0], [one.on(slice(0)) for one in self.inputs]
        else:
            inputs = [self._evaluator.inputs(call, rows) for call in self.parsed.calls]
            linear = self._evaluator.linear(rows)[0]
        return Predictors(rows.table.index, rows.positions, linear, inputs)

    def _rows_of(self, data: Any, codes: list[str]) -> Rows:
        table = Table(data)
        for name, parts in self.parsed.symbols.matrices.items():
            count = len(parts_of(name, table.names))
            if parts[0] in self._aliases(codes) and count != len(parts):
                raise InputError(
                    f"{name} had {len(parts)} columns in the fit, but has {count} in the new data. "
                    f"Give it as a matrix in a dict, such as {{{name!r}: ...}}."
                )
        columns: dict[str, pd.Series[Any]] = {}
        for call, crs in zip(self.parsed.calls, self.crs, strict=True):
            # Columns that the user named like `geometry.x` are read as any others are.
            if call.points and f"{call.points}.x" not in set(table.names):
                axes = table.points_in(call.points, crs).T
                columns |= dict(zip(call.coordinates, map(pd.Series, axes), strict=True))
        for alias in self._aliases(codes):
            if alias in self.rows.columns and alias not in columns:
                name = self.parsed.symbols.names[alias]
                clock = self.clocks.get(name)
                columns[alias] = read_like(self.rows.columns[alias], clock, name, table)
        absent = incomplete(columns, np.ones(len(table), bool), "drop", table)
        return Rows.of(table, np.flatnonzero(~absent), columns)


def _columns(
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


def _matrices_in_scope(parsed: Parsed, table: Table) -> dict[str, Any]:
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


def _kind_of_levels(levels: pd.Index[Any]) -> str:
    """Say how a file's column must be read for its cells to match these levels."""
    if levels.dtype.kind == "M":
        return "date"
    is_number = levels.dtype.kind in "biuf"
    fits_a_float = is_number and np.abs(levels.to_numpy(float)).max() < EXACT_INTEGERS
    return "number" if fits_a_float else "category"


def _is_vector(value: object) -> bool:
    return isinstance(value, list) or len(getattr(value, "shape", ())) == 1


def _vectors_in(scope: Mapping[str, Any], formula: str) -> dict[str, Any]:
    """Return a table of the first vector that the formula names, for use when `data` is None."""
    for name in parse(formula, {}, scope).symbols.names.values():
        if _is_vector(scope.get(name)):
            return {name: scope[name]}
    raise InputError("data is missing: pass a frame, or a dict of arrays.")


def _condition(text: str, table: Table, scope: Mapping[str, Any]) -> Any:
    """Evaluate a `subset` that is given as text."""
    parsed = parse(f"({text}) ~ 1", table.names, scope)
    values = scope_values(parsed)
    columns, clocks = _columns(parsed, values, table)
    rows = Rows(table, np.arange(len(table)), columns)
    result = Evaluator(parsed, values, rows, clocks).column(parsed.response, rows)
    if is_categorical(result) or not result.dropna().isin([0, 1]).all():
        raise InputError(f"subset={text!r} must be true or false in each row.")
    return (result == 1).to_numpy()
