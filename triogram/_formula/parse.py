"""The structure of a formula: a response, linear terms and smooths. Nothing is evaluated."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import formulaic
from formulaic.errors import FormulaicError

from triogram._errors import FormulaError
from triogram._formula.scan import OTHERS, Symbols, scan
from triogram._terms import TERMS


@dataclass(frozen=True)
class SmoothCall:
    """A smooth as it was typed. Its pieces are code, written in aliases."""

    kind: str
    name: str
    coordinates: tuple[str, ...]
    arguments: tuple[str, ...]
    options: dict[str, str]


@dataclass(frozen=True)
class Parsed:
    """The parts of a formula."""

    text: str
    symbols: Symbols
    response: str
    linear: Any
    smooths: tuple[SmoothCall, ...]

    @property
    def factors(self) -> list[str]:
        """The code of each factor of the linear terms."""
        every = (factor for term in self.linear for factor in term.factors)
        return list(dict.fromkeys(f.expr for f in every if f.eval_method.value != "literal"))

    @property
    def predictors(self) -> list[str]:
        """The code that gives a value for each row, on the right-hand side."""
        return [code for call in self.smooths for code in call.coordinates] + self.factors


def parse(text: str, columns: Mapping[str, Any], scope: Mapping[str, Any]) -> Parsed:
    """Read a formula, whose names come from `columns` and then from `scope`."""
    symbols = Symbols(columns, scope)
    response, right = scan(text, symbols)
    if not right:
        raise FormulaError(f"The formula {text!r} has nothing after its '~'.")
    calls = {alias: _smooth(code, symbols) for alias, code in symbols.smooths.items()}
    if OTHERS in right:
        inside = [code for call in calls.values() for code in call.coordinates]
        taken = {columns.get(symbols.names[a]) for a in symbols.used(" ".join([response, *inside]))}
        others = [
            symbols.alias(name, is_column=True) for name in columns if columns[name] not in taken
        ]
        right = right.replace(OTHERS, f"({' + '.join(others)})" if others else "1")

    linear, smooths = [], []
    for term in _terms(right, symbols):
        if str(term) in calls:
            smooths.append(calls[str(term)])
        else:
            linear.append(term)
    parsed = Parsed(
        text, symbols, response, formulaic.SimpleFormula(linear), _uniquely_named(smooths)
    )
    for code in [response, *map(str, linear), *parsed.predictors]:
        if set(symbols.used(code)) & set(calls):
            raise FormulaError(
                f"{symbols.restore(code)} uses a smooth inside another term. "
                "A smooth can only be added to the right-hand side, with '+'."
            )
    return parsed


def syntax_tree(code: str, symbols: Symbols) -> ast.expr:
    """Parse a piece of code as Python."""
    try:
        return ast.parse(code, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError, ValueError) as error:
        shown = symbols.restore(code).replace(OTHERS, ".")
        raise FormulaError(f"Cannot read {shown!r}: {getattr(error, 'msg', error)}.") from error


def _terms(right: str, symbols: Symbols) -> Any:
    try:
        terms = formulaic.Formula(right)
    except (FormulaicError, SyntaxError, RecursionError, ValueError) as error:
        reason = symbols.restore(str(error).partition("\n")[0])
        raise FormulaError(f"Cannot read {symbols.restore(right)!r}: {reason}") from error
    if not isinstance(terms, formulaic.SimpleFormula):
        raise FormulaError("The formula has '|', which triogram does not read.")
    return terms


def _smooth(code: str, symbols: Symbols) -> SmoothCall:
    call = syntax_tree(code, symbols)
    assert isinstance(call, ast.Call)
    kind, arguments = ast.unparse(call.func), list(call.args)
    options = {str(option.arg): option.value for option in call.keywords}
    wanted = TERMS[kind][1]
    arguments += [
        options.pop(axis) for axis in ("x", "y")[len(arguments) : wanted] if axis in options
    ]
    coordinates, arguments = arguments[:wanted], arguments[wanted:]
    first = coordinates[0] if coordinates else None
    if kind == "qss" and isinstance(first, ast.Call) and ast.unparse(first.func) == "cbind":
        coordinates = [*first.args, *(named.value for named in first.keywords)]
        wanted = 2
    elif kind == "qss" and arguments and ast.unparse(arguments[0]) in symbols.columns:
        raise FormulaError(f"In {symbols.restore(code)}, write a surface as qss(cbind(x, y)).")
    if len(coordinates) != wanted or (arguments and kind != "qss"):
        raise FormulaError(
            f"{symbols.restore(code)} needs exactly {wanted} coordinate{'s' * (wanted > 1)}, "
            "and its options by name. Use tv(x) for a curve and tri(x, y) for a surface."
        )
    axes = tuple(map(ast.unparse, coordinates))
    return SmoothCall(
        kind,
        f"{kind}({symbols.restore(', '.join(axes))})",
        axes,
        tuple(map(ast.unparse, arguments)),
        {name: ast.unparse(value) for name, value in options.items()},
    )


def _uniquely_named(calls: list[SmoothCall]) -> tuple[SmoothCall, ...]:
    names = [call.name for call in calls]
    return tuple(
        replace(call, name=f"{call.name}[{names[:at].count(call.name) + 1}]")
        if names.count(call.name) > 1
        else call
        for at, call in enumerate(calls)
    )
