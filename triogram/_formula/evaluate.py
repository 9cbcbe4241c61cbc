"""Evaluating a parsed formula on rows, at the fit and again on new data."""

from __future__ import annotations

import builtins
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec, SimpleFormula
from formulaic.parser.types import Factor
from formulaic.parser.types import Term as Product
from scipy.sparse import csr_array

from triogram._errors import FormulaError, InputError, TriogramError, suggestion, warn
from triogram._formula.codes import computed_with
from triogram._formula.expression import Expression
from triogram._formula.geometry import placed_options
from triogram._formula.matching import UnknownLevelError, UnknownRowsError, among_levels
from triogram._formula.parse import Parsed, TermCall, syntax_tree
from triogram._formula.probe import as_matrix
from triogram._formula.table import (
    Table,
    is_categorical,
    is_exact,
    is_marked_as_factor,
    is_meant_as_numbers,
    not_a_number,
    plain,
    stray_cells,
    whole_as_integers,
)
from triogram._formula.times import Clock, clock_in
from triogram._formula.vocabulary import VOCABULARY
from triogram._mesh.mesh import sparse_rows
from triogram._support.arrays import Floats, Ints
from triogram._terms import TERMS, Input, Inputs, Term
from triogram._terms.levels import require_every_digit


@dataclass(frozen=True)
class Rows:
    """The rows of a table that have no missing value, as plain columns keyed by their aliases."""

    table: Table
    positions: Ints
    columns: Mapping[str, pd.Series[Any]]

    @classmethod
    def of(cls, table: Table, positions: Ints, columns: Mapping[str, pd.Series[Any]]) -> Rows:
        """Cut whole columns down to the rows at `positions`."""
        if len(positions) < len(table):
            columns = {alias: pd.Series(whole.array[positions]) for alias, whole in columns.items()}
        return cls(table, positions, columns)

    def with_used_levels(self) -> Rows:
        """Drop the levels that none of these rows has."""
        columns = {
            alias: column.cat.remove_unused_categories() if is_categorical(column) else column
            for alias, column in self.columns.items()
        }
        return Rows(self.table, self.positions, columns)

    def __len__(self) -> int:
        return len(self.positions)

    def where(self, marked: Any) -> str:
        """Name the first of the marked rows."""
        return self.table.first_rows(self.positions[marked])


class Evaluator:
    """Runs the code of a formula. Summaries, levels and transforms are learned from `fitted`."""

    def __init__(
        self, parsed: Parsed, values: Mapping[str, Any], fitted: Rows, clocks: Mapping[str, Clock]
    ) -> None:
        self.parsed, self._symbols = parsed, parsed.symbols
        self._context = VOCABULARY | dict(values)
        self._fitted, self._clocks = fitted, clocks
        self._expressions: dict[str, Expression] = {}
        self._spec: Any = None
        self.factor_codes: set[str] = set()  # the code of the pieces that were treated as factors

    def run(self, code: str, rows: Rows) -> Any:
        """Return the value of a piece of code."""
        if code in rows.columns:
            return rows.columns[code]
        try:
            with np.errstate(all="ignore"):
                return self._run(code, rows)
        except Exception as error:
            raise self._explained([code], error, rows) from error

    def _run(self, code: str, rows: Rows) -> Any:
        if code not in self._expressions:
            tree, known = syntax_tree(code, self._symbols), self._fitted.columns
            columns = {alias: known[alias] for alias in self._symbols.used(code) if alias in known}
            self._expressions[code] = Expression.learn(tree, self._context, columns, self._clocks)
        expression = self._expressions[code]
        if rows is self._fitted:
            return expression.fitted
        if not expression.depends_on_other_rows:
            return expression.compute(rows.columns)
        if all(rows.columns[alias].equals(known) for alias, known in expression.columns.items()):
            return expression.fitted
        raise FormulaError(
            f"The value of {self._symbols.restore(code)} in a row depends on the other rows, so "
            "it cannot be worked out for new data. Compute it as a column, in the data of the "
            "fit and in the new data. Summaries in the formula itself, as in I(a - a.mean()), "
            "do keep the values that they had in the fit."
        )

    def numbers(self, code: str, rows: Rows, least: float = -np.inf) -> Floats:
        """Return one finite number for each row. Any below `least` is raised to that."""
        label = self._symbols.restore(code)
        column = self.column(code, rows)
        if is_categorical(column) and stray_cells(column).any():
            are_classes = code == self.parsed.response and not is_meant_as_numbers(column)
            raise InputError(not_a_number(label, column, rows.where) + _FOR_CLASSES * are_classes)
        values = np.maximum(column.to_numpy(dtype=float), least)
        if not np.isfinite(values).all():
            raise self._not_finite(label, ~np.isfinite(values), rows)
        return values

    def column(self, code: str, rows: Rows) -> pd.Series[Any]:
        """Return a number or a category for each row."""
        value, label = self.run(code, rows), self._symbols.restore(code)
        if code in rows.columns:
            return rows.columns[code]
        if isinstance(value, Mapping):
            raise FormulaError(f"{label} gives several columns, so it can only be a linear term.")
        column = plain(getattr(value, "__wrapped__", value), label)
        if is_marked_as_factor(value):
            column = whole_as_integers(column).astype("category")
        self._require_one_per_row(label, len(column), rows)
        return column

    def inputs(self, call: TermCall, rows: Rows, least_offset: float = -np.inf) -> Inputs:
        """Return what a term takes from each row."""
        kind, least = TERMS[call.kind], least_offset if call.kind == "offset" else -np.inf
        if kind.takes_any_columns:
            if rows is self._fitted:
                self._warn_of_stray_cells(list(call.inputs.values()), rows)
            return Inputs({code: self._covariate(code, rows) for code in call.inputs}, len(rows))
        values = {
            name: self._input(kind.input(name), code, rows, least)
            for name, code in call.inputs.items()
        }
        return Inputs(values, len(rows))

    def _covariate(self, code: str, rows: Rows) -> Floats | pd.Categorical:
        """Return a number or a category that is missing wherever a column in its code is."""
        column, is_blank = self.column(code, rows), np.zeros(len(rows), bool)
        for alias in set(self._symbols.used(code)) & set(rows.columns):
            is_blank |= rows.columns[alias].isna().to_numpy()
        if is_categorical(self.column(code, self._fitted)):
            self.factor_codes.add(code)
            levels = pd.Categorical(column.mask(is_blank))
            return levels.rename_categories(
                pd.Index(whole_as_integers(pd.Series(levels.categories)))
            )
        values = np.where(is_blank, np.nan, column.to_numpy(dtype=float))
        if (is_undefined := ~np.isfinite(values) & ~is_blank).any():
            raise self._not_finite(self._symbols.restore(code), is_undefined, rows)
        return values

    def _input(
        self, declared: Input, code: str, rows: Rows, least: float
    ) -> Floats | pd.Categorical:
        if declared.kind == "number":
            return self.numbers(code, rows, least)
        if declared.kind == "either" and not is_categorical(self.column(code, self._fitted)):
            return self.numbers(code, rows)
        column = self.column(code, rows)
        label = self._symbols.restore(code)
        if column.isna().any():
            raise self._not_finite(label, column.isna().to_numpy(), rows)
        if rows is self._fitted:
            self.factor_codes.add(code)
        if not is_categorical(column) and not is_exact(column):
            require_every_digit(self.numbers(code, rows), label)
        return pd.Categorical(whole_as_integers(column)).remove_unused_categories()

    def linear(self, rows: Rows) -> tuple[csr_array, list[str]]:
        """Return the columns of the linear terms, and their labels."""
        if not self.parsed.factors:
            size = len(self.parsed.linear)
            shape = len(rows), size
            return sparse_rows(np.zeros(shape, np.intp), np.ones(shape), size), ["Intercept"] * size
        if self._spec is None:
            self._warn_of_stray_cells(self.parsed.factors, rows)
        values = {code: self._factor(code, rows) for code in self.parsed.factors}
        spec = self._spec or _coding(self.parsed.linear)
        try:
            with np.errstate(all="ignore"):
                built: Any = spec.get_model_matrix(pd.DataFrame(index=range(len(rows))), values)
        except Exception as error:
            raise self._explained(self.parsed.factors, error, rows) from error
        if self._spec is None:
            self._spec = built.model_spec
            self.factor_codes.update(filter(self._levels, self.parsed.factors))
        matrix = csr_array(built.__wrapped__, dtype=float)
        labels = [self._symbols.restore(name) for name in self._spec.column_names]
        if not np.isfinite(matrix.data).all():
            column = matrix.indices[~np.isfinite(matrix.data)].min()
            raise self._not_finite(
                labels[column], ~np.isfinite(matrix[:, [column]].toarray()[:, 0]), rows
            )
        return matrix, labels

    @property
    def linear_terms(self) -> dict[str, slice]:
        """The columns of each linear term but the intercept, by its name."""
        slices = self._spec.term_slices if self._spec else {}
        return {self._symbols.restore(str(term)): at for term, at in slices.items() if term.degree}

    def _factor(self, code: str, rows: Rows) -> Any:
        """Return a factor of the linear terms, as numbers or categories for formulaic to code."""
        value, label = self.run(code, rows), self._symbols.restore(code)
        entries = as_matrix(value)
        self._require_one_per_row(label, len(entries), rows)
        if (is_undefined := pd.isna(entries).any(axis=1)).any():
            raise self._not_finite(label, is_undefined, rows)
        is_marked = is_marked_as_factor(value)
        if levels := self._levels(code):
            try:
                column = among_levels(pd.Series(getattr(value, "__wrapped__", value)), levels)
            except UnknownLevelError as error:
                raise self._explained([code], error, rows) from None
            return FactorValues(column, value.__formulaic_metadata__) if is_marked else column
        if hasattr(value, "__formulaic_metadata__") or np.ndim(value) != 1:
            return value
        is_objects = isinstance(value, pd.Series) and value.dtype == object
        if is_objects and not (is_exact(value) or clock_in(value)):
            return value.astype("category")
        column = plain(value, label)
        return column if is_categorical(column) else column.astype(float)

    def _levels(self, code: str) -> list[Any]:
        """Return the levels that a factor of the linear terms had in the fit, if it had any."""
        states = self._spec.encoder_state if self._spec else {}
        return states[code][1].get("categories", []) if code in states else []

    def term(
        self,
        call: TermCall,
        columns: Mapping[str, Any],
        sites: Floats,
        crs: str | None,
        implies_coords: bool,
        stand_ins: Mapping[str, Any],
    ) -> Term:
        """Evaluate and check the options of a term. Some may have `stand_ins`."""
        kind = TERMS[call.kind]
        for name in call.options:
            if name not in kind.options:
                optional = [one.name for one in kind.inputs if one.is_optional]
                shown = [*map(kind.spelled, kind.options), *optional]
                listed = f"Its options are {', '.join(shown)}." if shown else "It has none."
                raise FormulaError(
                    f"{call.kind}() has no option {name!r}.{suggestion(name, shown)} {listed}"
                )
        options = {
            name: stand_ins[name] if name in stand_ins else self._option(code, columns)
            for name, code in call.options.items()
        }
        arguments = [self._option(code, columns) for code in call.arguments]
        # As in R, arguments without names fill the places that the named ones leave.
        free = [name for name in kind.options if name not in options]
        if len(arguments) > len(free):
            raise FormulaError(f"{call.name} has too many arguments. Give its options by name.")
        if call.kind == "tri":
            axes = list(map(self._symbols.restore, call.coordinates))
            options = placed_options(options, axes, sites, crs, implies_coords)
        return kind.make(**options, **dict(zip(free, arguments, strict=False)))

    def _option(self, code: str, columns: Mapping[str, Any]) -> Any:
        try:
            value = eval(code, self._context | dict(columns))
        except NameError as error:
            raise unknown_name(self._symbols.restore(error.name or ""), self.parsed) from error
        except Exception as error:
            shown = self._symbols.restore(f"{code}: {error}")
            raise FormulaError(f"Cannot evaluate {shown}") from error
        clock = clock_in(value)
        return clock.days(value) if clock and not clock.is_span else value

    @staticmethod
    def _require_one_per_row(label: str, count: int, rows: Rows) -> None:
        if count != len(rows):
            raise FormulaError(
                f"{label} gives {count:,} values for {len(rows):,} rows. It must give one value "
                "for each row."
            )

    @staticmethod
    def _not_finite(label: str, bad: Any, rows: Rows) -> InputError:
        is_cut = label.startswith("cut(")
        fault = "has no interval for the value" if is_cut else "is infinite or undefined"
        cause = f"{label} {fault}"
        error = UnknownRowsError(
            f"{cause} in {rows.where(bad)}. Correct those values, or leave the rows out."
        )
        error.positions, error.cause = rows.positions[bad], cause
        return error

    def _text_columns(self, codes: list[str], rows: Rows) -> list[tuple[str, pd.Series[Any]]]:
        used = self._symbols.used(" ".join(codes))
        return [
            (self._symbols.names[alias], column)
            for alias, column in rows.columns.items()
            if alias in used and is_categorical(column)
        ]

    def _warn_of_stray_cells(self, codes: list[str], rows: Rows) -> None:
        bare = [code for code in codes if code in rows.columns]
        for name, column in self._text_columns(bare, rows):
            if is_meant_as_numbers(column):
                warn(
                    f"{not_a_number(name, column, rows.where)} It is treated as a factor with "
                    f"{len(column.cat.categories):,} levels; write C({name}) if that is meant."
                )

    def _explained(self, codes: list[str], error: Exception, rows: Rows) -> TriogramError:
        """Turn whatever user code raised into an error that names the likely cause."""
        if isinstance(error, UnknownLevelError):
            name = self._symbols.restore(codes[0])
            explained = UnknownRowsError(
                f"{name} has a level that the model does not know: "
                f"{error}, in {rows.where(error.is_unknown)}.{error.hint} "
                "Correct the cell, or empty it to get no prediction there."
            )
            explained.positions = rows.positions[error.is_unknown]
            explained.cause = f"the model does not know the level {error} of {name}"
            return explained
        if isinstance(error, TriogramError):
            return error
        computed = {self._symbols.names.get(alias) for alias in computed_with(self.parsed)}
        for name, column in self._text_columns(codes, rows):
            has_both = 0 < stray_cells(column).mean() < 1
            if is_meant_as_numbers(column) or (name in computed and has_both):
                return InputError(not_a_number(name, column, rows.where))
        shown = self._symbols.restore(f"{' + '.join(codes)}: {error}")
        return FormulaError(f"Cannot evaluate {shown}")


def _coding(linear: Any) -> Any:
    """Return formulaic's plan for the linear terms, set to look factors up, not evaluate them."""

    def looked_up(factor: Any) -> Any:
        is_literal = factor.eval_method.value == "literal"
        return factor if is_literal else Factor(factor.expr, eval_method="lookup")

    terms = [Product(map(looked_up, term.factors)) for term in linear]
    return ModelSpec(SimpleFormula(terms), na_action="ignore", output="sparse")


_FOR_CLASSES = ' If these are classes, use gam with family="multinomial", or "binomial" for two.'
_PRODUCTS = (
    " It is mgcv's. Write tri(x, y) for a surface, with coords='standardize' if the axes have "
    "unlike units, and tri(x, y, over=t) in gam for one that changes with time."
)
_FROM_MGCV = {
    "s": " It is mgcv's. Write tv(x) for a curve, tri(x, y) for a surface, and re(g) for bs='re'.",
    "te": _PRODUCTS,
    "t2": _PRODUCTS,
    "ti": f"{_PRODUCTS} Each includes its main effects.",
}


def unknown_name(name: str, parsed: Parsed) -> FormulaError:
    """Return the error for a name that nothing defines."""
    if f"{name}(" in "".join(parsed.text.split()):
        hint = _FROM_MGCV.get(name) or suggestion(name, [*TERMS, *VOCABULARY])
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
