"""Evaluating a parsed formula on rows, at the fit and again on new data."""

from __future__ import annotations

import builtins
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning
from formulaic.utils.stateful_transforms import stateful_eval
from scipy.sparse import csr_array

from triogram._errors import FormulaError, InputError, TriogramError, suggestion, warn
from triogram._formula.codes import computed_with
from triogram._formula.parse import Parsed, TermCall, syntax_tree
from triogram._formula.table import (
    Table,
    is_categorical,
    not_a_number,
    plain,
    stray_cells,
    whole_as_integers,
)
from triogram._formula.vocabulary import VOCABULARY, is_marked_as_factor
from triogram._mesh.mesh import sparse_rows
from triogram._support.arrays import Floats, Ints
from triogram._support.filters import filtered_warnings
from triogram._terms import TERMS, Input, Inputs, Term

_MOSTLY = 0.8
"""A text column is meant as numbers if this share of its cells read as numbers."""
_EXACT_INTEGERS = 2**53
"""Beyond this, neighbouring whole numbers become one float."""


@dataclass(frozen=True)
class Rows:
    """Complete rows of a table, as plain columns under their aliases."""

    table: Table
    positions: Ints
    columns: Mapping[str, pd.Series[Any]]

    @classmethod
    def of(cls, table: Table, positions: Ints, columns: Mapping[str, pd.Series[Any]]) -> Rows:
        """Cut whole columns down to the rows at `positions`."""
        cut = {}
        for alias, column in columns.items():
            part = column if len(positions) == len(table) else pd.Series(column.array[positions])
            cut[alias] = part.cat.remove_unused_categories() if is_categorical(part) else part
        return cls(table, positions, cut)

    def __len__(self) -> int:
        return len(self.positions)

    def where(self, marked: Any) -> str:
        """Name the first of the marked rows."""
        return self.table.first_rows(self.positions[marked])


class Evaluator:
    """Runs the code of a formula. It remembers what stateful transforms learn on first use."""

    def __init__(self, parsed: Parsed, values: Mapping[str, Any]) -> None:
        self.parsed, self._symbols = parsed, parsed.symbols
        self._context = VOCABULARY | dict(values)
        self._state: dict[str, Any] = {}
        self._spec: Any = None

    def run(self, code: str, columns: Mapping[str, Any]) -> Any:
        """Return the value of a piece of code."""
        syntax_tree(code, self._symbols)
        with np.errstate(all="ignore"):
            return stateful_eval(code, self._context | dict(columns), None, self._state, None)

    def numbers(self, code: str, rows: Rows) -> Floats:
        """Return one finite number for each row."""
        label = self._symbols.restore(code)
        column = self.column(code, rows)
        if is_categorical(column):
            if stray_cells(column).any():
                raise InputError(not_a_number(label, column, rows.where))
            column = column.astype(float)
        values = column.to_numpy()
        if not np.isfinite(values).all():
            raise self._not_finite(label, ~np.isfinite(values), rows)
        return values

    def column(self, code: str, rows: Rows) -> pd.Series[Any]:
        """Return a number or a category for each row."""
        if code in rows.columns:
            return rows.columns[code]
        try:
            value = self.run(code, rows.columns)
        except Exception as error:
            raise self._explained([code], error, rows) from error
        column = plain(getattr(value, "__wrapped__", value), self._symbols.restore(code))
        if is_marked_as_factor(value):
            column = whole_as_integers(column).astype("category")
        if len(column) != len(rows):
            label = self._symbols.restore(code)
            raise FormulaError(f"{label} gives {len(column):,} values for {len(rows):,} rows.")
        return column

    def inputs(self, call: TermCall, rows: Rows) -> Inputs:
        """Return what a term takes from each row."""
        kind = TERMS[call.kind]
        values = {
            name: self._input(kind.input(name), code, rows) for name, code in call.inputs.items()
        }
        return Inputs(values, len(rows))

    def _input(self, declared: Input, code: str, rows: Rows) -> Floats | pd.Categorical:
        if declared.kind == "number":
            return self.numbers(code, rows)
        column = self.column(code, rows)
        if is_categorical(column):
            if column.isna().any():
                raise self._not_finite(self._symbols.restore(code), column.isna().to_numpy(), rows)
            return pd.Categorical(column).remove_unused_categories()
        numbers = self.numbers(code, rows)
        if declared.kind == "either":
            return numbers
        if np.abs(numbers).max() > _EXACT_INTEGERS:
            raise InputError(
                f"{self._symbols.restore(code)} has numbers of over 15 digits, which cannot be "
                "told apart as levels. Convert the column to text or to a categorical."
            )
        return pd.Categorical(whole_as_integers(column))

    def linear(self, rows: Rows) -> tuple[csr_array, list[str]]:
        """Return the columns of the linear terms, and their labels."""
        if not self.parsed.factors:
            size = len(self.parsed.linear)
            shape = len(rows), size
            return sparse_rows(np.zeros(shape, np.intp), np.ones(shape), size), ["Intercept"] * size
        if self._spec is None:
            self._warn_of_stray_cells(rows)
        spec = self._spec or ModelSpec(self.parsed.linear, na_action="raise", output="sparse")
        with filtered_warnings("error", DataMismatchWarning), np.errstate(all="ignore"):
            try:
                built: Any = spec.get_model_matrix(pd.DataFrame(rows.columns), self._context)
            except Exception as error:
                raise self._explained(self.parsed.factors, error, rows) from error
        self._spec = built.model_spec
        matrix = csr_array(built.__wrapped__, dtype=float)
        labels = [self._symbols.restore(name) for name in self._spec.column_names]
        if not np.isfinite(matrix.data).all():
            column = matrix.indices[~np.isfinite(matrix.data)].min()
            raise self._not_finite(
                labels[column], ~np.isfinite(matrix[:, [column]].toarray()[:, 0]), rows
            )
        return matrix, labels

    def term(self, call: TermCall, columns: Mapping[str, Any]) -> Term:
        """Evaluate and check the options of a term."""
        kind = TERMS[call.kind]
        for name in call.options:
            if name not in kind.options:
                optional = [one.name for one in kind.inputs if one.is_optional]
                shown = [*map(kind.spelled, kind.options), *optional]
                listed = f"Its options are {', '.join(shown)}." if shown else "It has none."
                raise FormulaError(
                    f"{call.kind}() has no option {name!r}.{suggestion(name, shown)} {listed}"
                )
        options = {name: self._option(code, columns) for name, code in call.options.items()}
        arguments = [self._option(code, columns) for code in call.arguments]
        # As in R, arguments without names fill the places that the named ones leave.
        free = [name for name in kind.options if name not in options]
        if len(arguments) > len(free):
            raise FormulaError(f"{call.name} has too many arguments.")
        return kind.make(**options, **dict(zip(free, arguments, strict=False)))

    def _option(self, code: str, columns: Mapping[str, Any]) -> Any:
        try:
            return eval(code, self._context | dict(columns))
        except NameError as error:
            raise unknown_name(self._symbols.restore(error.name or ""), self.parsed) from error
        except Exception as error:
            shown = self._symbols.restore(f"{code}: {error}")
            raise FormulaError(f"Cannot evaluate {shown}") from error

    @staticmethod
    def _not_finite(label: str, bad: Any, rows: Rows) -> InputError:
        return InputError(f"{label} is infinite or undefined in {rows.where(bad)}.")

    def _text_columns(self, codes: list[str], rows: Rows) -> list[tuple[str, pd.Series[Any]]]:
        used = self._symbols.used(" ".join(codes))
        return [
            (self._symbols.names[alias], column)
            for alias, column in rows.columns.items()
            if alias in used and is_categorical(column)
        ]

    def _warn_of_stray_cells(self, rows: Rows) -> None:
        bare = [code for code in self.parsed.factors if code in rows.columns]
        for name, column in self._text_columns(bare, rows):
            if len(column.cat.categories) > 3 and 0 < stray_cells(column).mean() < 1 - _MOSTLY:
                warn(
                    f"{not_a_number(name, column, rows.where)} It is treated as a factor with "
                    f"{len(column.cat.categories):,} levels; write C({name}) if that is meant."
                )

    def _unknown_level(self, error: Exception, rows: Rows) -> InputError:
        """Name the levels that formulaic objects to, and the column and rows that have them."""
        levels = str(error).partition("): ")[2].partition(". They are")[0].strip("{} ")
        message = f"has a level that the model does not know: {levels}"
        for factor, (_, state) in self._spec.encoder_state.items() if self._spec else ():
            if (known := state.get("categories")) is None:
                continue
            column = self.column(factor, rows)
            if unknown := set(column.unique()) - set(known):  # in a set, 1.0 is True
                is_unknown = column.isin(unknown).to_numpy()
                return InputError(
                    f"{self._symbols.restore(factor)} {message}, in {rows.where(is_unknown)}."
                    f"{suggestion(column[is_unknown].iloc[0], known)} "
                    "Correct the cell, or empty it to get no prediction there."
                )
        return InputError(f"The data {message}.")

    def _explained(self, codes: list[str], error: Exception, rows: Rows) -> TriogramError:
        """Turn whatever user code raised into an error that names the likely cause."""
        if isinstance(error, TriogramError):
            return error
        if undefined := re.search(r"`([^`]*)` contains null values", str(error)):
            values = pd.isna(np.asarray(self.run(undefined[1], rows.columns))).reshape(
                len(rows), -1
            )
            return self._not_finite(self._symbols.restore(undefined[1]), values.any(axis=1), rows)
        if isinstance(error, DataMismatchWarning):
            return self._unknown_level(error, rows)
        computed = {self._symbols.names.get(alias) for alias in computed_with(self.parsed)}
        for name, column in self._text_columns(codes, rows):
            if 0 < stray_cells(column).mean() < (1 if name in computed else 1 - _MOSTLY):
                return InputError(not_a_number(name, column, rows.where))
        shown = self._symbols.restore(f"{' + '.join(codes)}: {error}")
        return FormulaError(f"Cannot evaluate {shown}")


def unknown_name(name: str, parsed: Parsed) -> FormulaError:
    """Return the error for a name that nothing defines."""
    if f"{name}(" in "".join(parsed.text.split()):
        hint = suggestion(name, [*TERMS, *VOCABULARY])
        return FormulaError(f"The formula calls {name}(), which is not a known function.{hint}")
    hint = suggestion(name, parsed.symbols.data)
    return FormulaError(f"{name!r} is neither a column of the data nor a variable in scope.{hint}")


def scope_values(parsed: Parsed) -> dict[str, Any]:
    """Return the values of the aliases that the caller's scope or Python itself defines."""
    symbols = parsed.symbols
    scope = {**vars(builtins), **symbols.scope}
    return {
        alias: scope[name]
        for alias, name in symbols.names.items()
        if alias not in symbols.columns
        and (name in symbols.scope or (name in scope and f"{name}(" in parsed.text))
    }
