"""A formula bound to data: the rows, response, linear columns and inputs of one model."""

from __future__ import annotations

import ast
import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from triogram._errors import FormulaError, InputError, warn
from triogram._formula.evaluate import Evaluator, Rows, scope_values
from triogram._formula.geometry import AXIS_NAMES, LINES
from triogram._formula.idle import idle_columns, remarks_on_idle
from triogram._formula.limits import read_flag
from triogram._formula.lookup import (
    condition,
    matrices_in_scope,
    named_columns,
    names_used,
    spared_columns,
    vectors_in,
)
from triogram._formula.matching import read_like
from triogram._formula.matrices import parts_of
from triogram._formula.parse import Parsed, TermCall, parse, uses_censored
from triogram._formula.places import Place, new_columns, places_in
from triogram._formula.probe import as_matrix
from triogram._formula.rows import incomplete, per_row, read_subset, read_weights
from triogram._formula.scan import hinting_at_backticks, idle_powers
from triogram._formula.table import Table, is_categorical, is_exact
from triogram._formula.times import Clock
from triogram._io.crs import WGS84
from triogram._io.labelled import is_labelled
from triogram._mesh.projection import IN_DEGREES
from triogram._support.arrays import Floats, Ints, Mask
from triogram._support.checks import one_of
from triogram._support.codes import missing_codes
from triogram._terms import TERMS, Component, Inputs, Term
from triogram._terms.base import outline_of
from triogram._terms.levels import EXACT_INTEGERS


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

    A frame that is rebuilt from a file is given its `clocks`, which name the columns of times that
    are already converted to days, and its `places`, which have the coordinate reference system
    (CRS) of its coordinates. Otherwise both are read from the data.
    """

    least_offset = -np.inf
    """An offset of new rows is raised to this. A model with a link sets it, for zero exposures."""
    drops_codes = False
    """Whether a code such as -9999 in new rows is missing. A model that screens data sets it."""

    def __init__(
        self,
        formula: str,
        data: Any,
        scope: Mapping[str, Any],
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
        clocks: Mapping[str, Clock] | None = None,
        places: list[Place] | None = None,
    ) -> None:
        one_of("missing", missing, ("drop", "raise"))
        data = vectors_in(scope, formula) if data is None else data
        table = Table(data)
        with hinting_at_backticks(formula, table.names):
            spared = spared_columns(table, weights)
            parsed = parse(formula, table.names, scope, spared)
            used = names_used(parsed, table, weights, subset)
            table = Table(data, used=used) if is_labelled(data) else table
            if more := matrices_in_scope(parsed, table):
                table = Table(data, more, used)
                parsed = parse(formula, table.names, scope, spared)
            self.parsed = parsed
            self._values = scope_values(parsed)
            self._whole, found = named_columns(parsed, self._values, table)
        parsed.symbols.scope = {}

        names, codes = parsed.symbols.names, parsed.row_code
        columns = {
            alias: self._whole[alias] for alias in self._aliases(codes) if alias in self._whole
        }
        weight = read_weights(weights, table)
        if isinstance(subset, str):
            subset = condition(subset, table, scope)
        wanted = read_subset(subset, table) & (weight != 0)
        optional = parsed.only_in_flags | (parsed.may_be_missing if missing == "drop" else set())
        needed = {names[alias]: columns[alias] for alias in columns if alias not in optional}
        dropped = incomplete(needed | {"weights": weight}, wanted, missing, table)
        if parsed.censoring_flags and dropped.any():
            lost = Rows.of(table, np.flatnonzero(dropped), columns)
            _warn_of_blank_limits(parsed, lost, Evaluator(parsed, self._values, lost, found))
        positions = np.flatnonzero(wanted & ~dropped)
        if len(positions) == 0:
            raise InputError(
                f"No rows are left to fit: the data has {len(table):,}, of which "
                f"{dropped.sum():,} have missing values and {(~wanted).sum():,} are left out "
                "by subset or a zero weight."
            )
        self.dropped = int(dropped.sum())
        # The columns of a file were chosen when it was fitted.
        idle = idle_columns(parsed, columns, positions) if places is None else {}
        self.parsed, self.remarks = parsed.without_implied(idle), remarks_on_idle(parsed, idle)
        columns = {alias: column for alias, column in columns.items() if alias not in idle}
        self.clocks = {names[alias]: found[alias] for alias in columns if alias in found}
        self.clocks |= clocks or {}
        self._evaluate(Rows.of(table, positions, columns), weight[positions])
        self._is_from_a_file = places is not None
        self._stand_ins: dict[int, dict[str, Any]] = {}
        if places is None:
            _warn_of_idle_powers(parsed)
            pairs = [self._names_of(call) for call in self._surfaces]
            places = places_in(table, [names[alias] for alias in columns], pairs)
        self.places = places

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

    def with_blanks(self, blanks: Mapping[str, Mask]) -> ModelFrame:
        """Return the frame with some cells made missing, in columns that may be so."""
        other, rows = copy.copy(self), self.rows
        masked = {alias: rows.columns[alias].mask(cells) for alias, cells in blanks.items()}
        other._evaluate(Rows(rows.table, rows.positions, {**rows.columns, **masked}), self.weights)  # noqa: SLF001
        return other

    def weighted(self, weights: Floats) -> ModelFrame:
        """Return the frame with other weights."""
        other = copy.copy(self)
        other.weights = weights
        return other

    def for_building_again(self, components: Sequence[Component]) -> ModelFrame:
        """Return a frame whose options can be evaluated again, given the terms that it built.

        A saved model's options could be code, or name a file. So its meshes stand in for their
        domains and lines, and every other option must be a literal.
        """
        if not self._is_from_a_file:
            return self
        again = copy.copy(self)
        again._stand_ins = {}  # noqa: SLF001
        for j, call in enumerate(self.parsed.calls):
            given = {name for name, code in call.options.items() if code != "None"}
            known = again._stand_ins[j] = {}  # noqa: SLF001
            if call.kind == "tri":
                known |= {name: components[j].space.lines()[name] for name in given & {*LINES}}
                if "domain" in given:
                    known["domain"] = outline_of(components[j].space, self.inputs[j].sites)
            options = (code for name, code in call.options.items() if name not in known)
            for code in *call.arguments, *options:
                try:
                    ast.literal_eval(code)
                except ValueError:
                    raise InputError(
                        f"{call.name} has the option {self.label(code)}, which a saved model does "
                        "not evaluate again. Set the model up from its data, and use that."
                    ) from None
        return again

    def for_workers(self) -> ModelFrame:
        """Return a copy that can be sent to another process, and that cannot evaluate new rows.

        It leaves out the formula's code and the caller's variables, which may not pickle.
        """
        sent = copy.copy(self)
        del sent._evaluator, sent._values  # noqa: SLF001
        return sent

    @property
    def crs(self) -> list[str | None]:
        """The CRS of each call's coordinates, as WKT, where they have one."""
        known = {(place.x, place.y): place.crs for place in self.places}
        return [known.get(self._names_of(call)) for call in self.parsed.calls]

    def _names_of(self, call: TermCall) -> Any:
        return tuple(map(self.label, call.coordinates))

    @property
    def map_crs(self) -> str | None:
        """The CRS of `map_call`. Longitude and latitude that have none are taken as WGS 84."""
        if (call := self.map_call) is None:
            return None
        is_lonlat = call.options.get("coords") in [repr(one) for one in IN_DEGREES]
        return self.crs[self.parsed.calls.index(call)] or (WGS84 if is_lonlat else None)

    @property
    def map_call(self) -> TermCall | None:
        """The surface to map: the first on geometries, or else the first on two plain columns."""
        return next(iter(self._surfaces), None)

    @property
    def _surfaces(self) -> list[TermCall]:
        surfaces = [
            call
            for call in self.parsed.calls
            if len(call.coordinates) == 2 and set(call.coordinates) <= set(self.rows.columns)
        ]
        return sorted(surfaces, key=lambda call: call.points is None)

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
    def predictor_aliases(self) -> dict[str, str]:
        """The alias of each column of the data that the right-hand side reads, by its name."""
        used = self._aliases(self.parsed.predictors)
        return {self.label(alias): alias for alias in used if alias in self.rows.columns}

    @property
    def linear_terms(self) -> dict[str, slice]:
        """The columns of each linear term but the intercept, by its name."""
        return self._evaluator.linear_terms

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

    def fitted_range(self, alias: str) -> tuple[float, ...]:
        """Return the least and the greatest value of a column of measurements, or else nothing."""
        column = self.rows.columns[alias]
        if is_categorical(column) or self.is_a_factor(alias) or self._kind(alias) != "number":
            return ()
        return float(column.min()), float(column.max())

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

    def spelled(self, code: str, value: Any) -> str:
        """Return a value of a piece of the formula as users would write it: a date as a date."""
        clock = self.clocks.get(self.label(code))
        if clock and not clock.is_span:
            return str(clock.times(value)).removesuffix(" 00:00:00")
        return f"{value:.10g}"

    def label(self, code: str) -> str:
        """Return a piece of the formula in the user's names."""
        return self.parsed.symbols.restore(code)

    def numbers(self, code: str) -> Floats:
        """Evaluate a piece of the formula as a number for each row."""
        _require_uncensored(code)
        return self.uncensored(code)

    def uncensored(self, code: str) -> Floats:
        """Do the same, with the limit standing for each value that is censored."""
        return self._evaluator.numbers(code, self.rows)

    def matrix(self, code: str) -> Any:
        """Evaluate a piece of the formula that may give several columns."""
        return as_matrix(self._evaluator.run(code, self.rows))

    def column(self, code: str) -> pd.Series[Any]:
        """Evaluate a piece of the formula as a number or a category for each row."""
        _require_uncensored(code)
        return self._evaluator.column(code, self.rows)

    def per_row(self, name: str, given: Any) -> pd.Series[Any]:
        """Read an argument that has a value for each row of the data, on the rows used."""
        column = per_row(name, given, self.rows.table)
        return pd.Series(column.array[self.rows.positions])

    def term(self, call: TermCall) -> Term:
        """Evaluate the options of a term."""
        j = self.parsed.calls.index(call)
        # Columns that only repeat a table's geometries are measured as the formula says.
        implies_coords = bool(call.points or self.rows.table.declared_crs)
        return self._evaluator.term(
            call,
            self._whole,
            self.inputs[j].sites,
            self.crs[j],
            implies_coords,
            self._stand_ins.get(j, {}),
        )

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
        rows = self.rows_of(data, self.parsed.predictors)
        return self._predictors(rows)

    def replay_with(self, data: Any, code: str) -> tuple[Predictors, Floats]:
        """Evaluate the right-hand side and one more piece, such as the response."""
        rows = self.rows_of(data, [code, *self.parsed.predictors])
        numbers = self._evaluator.numbers(code, rows) if len(rows) else np.empty(0)
        return self._predictors(rows), numbers

    def own(self) -> Predictors:
        """Return the right-hand side on the rows of the fit."""
        return Predictors(self.index, np.arange(len(self.index)), self.linear, self.inputs)

    def _predictors(self, rows: Rows) -> Predictors:
        if len(rows) == 0:
            linear, inputs = self.linear[:0], [one.on(slice(0)) for one in self.inputs]
        else:
            inputs = [
                self._evaluator.inputs(call, rows, self.least_offset) for call in self.parsed.calls
            ]
            linear = self._evaluator.linear(rows)[0]
        return Predictors(rows.table.index, rows.positions, linear, inputs)

    def new_table(self, data: Any) -> Table:
        """Return new data. A grid keeps the dimensions that the formula or the fit had."""
        names = [*map(self.label, self.rows.columns), *map(str, self.index.names)]
        has_points = any(place.points for place in self.places)
        return Table(data, used=[*names, *AXIS_NAMES * has_points])

    def placed(self, table: Table) -> dict[str, pd.Series[Any]]:
        """Return the coordinates of new rows that must be converted, by their names."""
        places, call = self.places, self.map_call
        if call and self.map_crs and self._names_of(call) not in [one[:2] for one in places]:
            x, y = self._names_of(call)
            places = [*places, Place(x, y, self.map_crs)]
        taken = {call.points for call in self.parsed.calls if call.points}
        each = (new_columns(table, place, needs_crs=place.points in taken) for place in places)
        return {name: column for columns in each for name, column in columns.items()}

    def rows_of(self, data: Any, codes: list[str]) -> Rows:
        """Return the columns of new data that some code reads, on the rows that are complete."""
        table = self.new_table(data)
        for name, parts in self.parsed.symbols.matrices.items():
            count = len(parts_of(name, table.names))
            if parts[0] in self._aliases(codes) and count != len(parts):
                raise InputError(
                    f"{name} had {len(parts)} columns in the fit, but has {count} in the new data. "
                    f"Give it as a matrix in a dict, such as {{{name!r}: ...}}."
                )
        columns, placed, optional = {}, self.placed(table), self.parsed.may_be_missing
        for alias in filter(self.rows.columns.__contains__, self._aliases(codes)):
            name = self.label(alias)
            if name in placed:
                columns[alias] = placed[name]
            else:
                clock = self.clocks.get(name)
                columns[alias] = read_like(self.rows.columns[alias], clock, name, table)
            if self.drops_codes and (ends := self.fitted_range(alias)):
                outcome = (
                    "it is treated as one" if alias in optional else "there is no prediction there"
                )
                columns[alias] = _without_codes(columns[alias], ends, name, table, outcome)
        needed = {alias: column for alias, column in columns.items() if alias not in optional}
        absent = incomplete(needed, np.ones(len(table), bool), "drop", table)
        return Rows.of(table, np.flatnonzero(~absent), columns)


def _without_codes(
    column: pd.Series[Any], ends: Sequence[float], name: str, table: Table, outcome: str
) -> pd.Series[Any]:
    """Return a new column with NaN for the codes that the fit would have treated as missing."""
    codes = [] if is_categorical(column) else missing_codes(column.to_numpy(float), ends)
    if not codes:
        return column
    is_a_code = column.isin(codes)
    warn(
        f"{name} is {codes[0]:.10g} in {table.first_rows(np.flatnonzero(is_a_code))}. That looks "
        f"like a code for a missing value, so {outcome}. To silence this, put NaN in its place."
    )
    return column.mask(is_a_code)


def _warn_of_blank_limits(parsed: Parsed, dropped: Rows, evaluator: Evaluator) -> None:
    """Warn if rows that are flagged as censored were dropped for having no value."""
    values = set(parsed.symbols.used(parsed.response)) & set(dropped.columns) - parsed.only_in_flags
    is_blank = np.any([dropped.columns[alias].isna() for alias in values], axis=0)
    flags = [read_flag(evaluator.run(code, dropped), "below") for code in parsed.censoring_flags]
    if (is_lost := is_blank & np.any(flags, axis=0)).any():
        warn(
            f"{is_lost.sum():,} rows are marked as censored but have no value, so they are left "
            f"out ({dropped.where(is_lost)}). That biases the fit. Put each limit in its cell."
        )


def _require_uncensored(code: str) -> None:
    if uses_censored(code):
        raise FormulaError(
            'A censored() response needs tg.gam, with the default family or family="gaussian".'
        )


def _warn_of_idle_powers(parsed: Parsed) -> None:
    for term, power in idle_powers(parsed.text):
        warn(
            f"Between terms, ^ and ** ask for interactions, as in (a + b)^2. So {term}^{power} is "
            f"only {term}, as it is in R. For a power, write I({term}^{power})."
        )


def _kind_of_levels(levels: pd.Index[Any]) -> str:
    """Say how a file's column must be read for its cells to match these levels."""
    if levels.dtype.kind == "M":
        return "date"
    is_number = levels.dtype.kind in "biuf"
    fits_a_float = is_number and np.abs(levels.to_numpy(float)).max() < EXACT_INTEGERS
    return "number" if fits_a_float else "category"
