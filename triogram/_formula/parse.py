"""The structure of a formula: a response, linear terms and smooths. Nothing is evaluated."""

from __future__ import annotations

import ast
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import formulaic
from formulaic.errors import FormulaicError

from triogram._errors import FormulaError
from triogram._formula.limits import CENSORED
from triogram._formula.matrices import JOINED
from triogram._formula.scan import OTHERS, Symbols, scan, with_brackets_escaped
from triogram._formula.vocabulary import FACTOR_MARKS
from triogram._terms import TERMS
from triogram._terms.inputs import AXES

_INSTEAD_OF_A_BAR = "For a random effect, write re(g). For a smooth in each group, use by=g."

_MOST_NAMED = 6
"""The name of a call with more columns than this is cut short, so that it fits in a table."""


@dataclass(frozen=True)
class TermCall:
    """A call such as `tri(x, y)`, as it was typed. Its pieces are code, written in aliases."""

    kind: str
    name: str
    inputs: dict[str, str]
    arguments: tuple[str, ...]  # the options that have no name
    options: dict[str, str]
    points: str | None = None  # the column of geometries that its coordinates are taken from
    implied: tuple[str, ...] = ()  # the inputs that a dot stands for

    @property
    def coordinates(self) -> list[str]:
        """The inputs that are coordinates."""
        return [self.inputs[axis] for axis in AXES if axis in self.inputs]

    @property
    def is_smooth(self) -> bool:
        """Whether the term is estimated."""
        return TERMS[self.kind].is_smooth


@dataclass(frozen=True)
class Parsed:
    """The parts of a formula."""

    text: str
    symbols: Symbols
    response: str
    linear: Any
    calls: tuple[TermCall, ...]  # the smooths first

    @property
    def factors(self) -> list[str]:
        """The code of each factor of the linear terms."""
        every = (factor for term in self.linear for factor in term.factors)
        return list(dict.fromkeys(f.expr for f in every if f.eval_method.value != "literal"))

    @property
    def predictors(self) -> list[str]:
        """The code that gives a value for each row, on the right-hand side."""
        return [code for call in self.calls for code in call.inputs.values()] + self.factors

    @property
    def row_code(self) -> list[str]:
        """The code that gives a value for each row, on either side."""
        return list(filter(None, [self.response, *self.predictors]))

    @property
    def is_censored(self) -> bool:
        """Whether the response uses `censored`. A caller's function of that name has an alias."""
        return uses_censored(self.response)

    @property
    def censoring_flags(self) -> list[str]:
        """The code of each `below` and `above` that the response gives to `censored`."""
        if not self.is_censored:
            return []
        nodes = ast.walk(syntax_tree(self.response, self.symbols))
        calls = [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n.func) == CENSORED]
        named = [one.value for call in calls for one in call.keywords if one.arg != "values"]
        return [ast.unparse(flag) for call in calls for flag in (*call.args[1:], *named)]

    @property
    def only_in_flags(self) -> set[str]:
        """The aliases that only those flags use. A blank in such a column is not missing."""
        flags = Counter(re.findall(r"\w+", " ".join(self.censoring_flags)))
        code = [ast.unparse(syntax_tree(self.response, self.symbols))] if flags else []
        everywhere = Counter(re.findall(r"\w+", " ".join(code + self.predictors)))
        return {word for word, count in flags.items() if count >= everywhere[word]}

    @property
    def may_be_missing(self) -> set[str]:
        """The aliases that only `covariates()` uses, which keeps a row that lacks them."""
        lenient: list[str] = []
        strict = [self.response, *self.factors]
        for call in self.calls:
            codes = lenient if TERMS[call.kind].takes_any_columns else strict
            codes.extend(call.inputs.values())
        return set(self.symbols.used(" ".join(lenient))) - set(self.symbols.used(" ".join(strict)))

    def without_implied(self, aliases: Collection[str]) -> Parsed:
        """Take some columns out of those that a dot inside a call stands for."""
        calls = (
            replace(
                call,
                inputs={name: code for name, code in call.inputs.items() if name not in aliases},
                implied=tuple(alias for alias in call.implied if alias not in aliases),
            )
            for call in self.calls
        )
        return replace(self, calls=tuple(calls))

    def with_main_effect(self, code: str, factors: Collection[str]) -> Parsed:
        """Add the factor `code` to the linear terms, unless it is already there as a factor.

        `factors` lists the aliases of the columns that are categorical.
        """
        alone = [term.factors[0].expr for term in self.linear if len(term.factors) == 1]
        wanted = self._unmarked(code)
        for known in alone:
            is_a_factor = known == code or known in factors or self._unmarked(known) != known
            if is_a_factor and self._unmarked(known) == wanted:
                return self
        is_whole = isinstance(syntax_tree(code, self.symbols), ast.Name | ast.Call)
        added = formulaic.Formula(
            with_brackets_escaped(f"0 + {code}" if is_whole else f"0 + C({code})")
        )
        return replace(self, linear=formulaic.SimpleFormula([*self.linear, *added]))

    def _unmarked(self, code: str) -> str:
        """Return the argument of `C()` or `factor()`, or any other code unchanged."""
        tree = syntax_tree(code, self.symbols)
        if isinstance(tree, ast.Call) and ast.unparse(tree.func) in FACTOR_MARKS and tree.args:
            return ast.unparse(tree.args[0])
        return code


def parse(
    text: str, columns: Mapping[str, Any], scope: Mapping[str, Any], spared: Collection[Any] = ()
) -> Parsed:
    """Read a formula, whose names come from `columns` and then from `scope`.

    A dot inside a call does not stand for the columns whose keys are `spared`.
    """
    symbols = Symbols(columns, scope)
    response, right = scan(text, symbols)
    if not right:
        raise FormulaError(
            f"The formula {text!r} has nothing after its '~'. Add the terms there, or 1 for an "
            "intercept alone."
        )
    calls = {alias: _call(code, symbols) for alias, code in symbols.terms.items()}
    inside = [code for call in calls.values() for code in call.inputs.values()]
    points = {columns.get(call.points) for call in calls.values() if call.points}

    def others(codes: list[str], taken: set[Any]) -> list[str]:
        taken = taken | {columns.get(symbols.names[a]) for a in symbols.used(" ".join(codes))}
        return [symbols.alias(name, True) for name in columns if columns[name] not in taken]

    if OTHERS in right:
        rest = others([response, *inside], points)
        right = right.replace(OTHERS, f"({' + '.join(rest)})" if rest else "1")
    for alias, call in calls.items():
        if OTHERS in call.inputs:
            rest = others([response, right, *inside], points | set(spared))
            inputs = {name: code for name, code in call.inputs.items() if name != OTHERS}
            calls[alias] = replace(call, inputs=inputs | {a: a for a in rest}, implied=tuple(rest))
    linear, used = [], []
    for term in _terms(right, symbols):
        if str(term) in calls:
            used.append(calls[str(term)])
        else:
            linear.append(term)
    used.sort(key=lambda call: not call.is_smooth)
    parsed = Parsed(text, symbols, response, formulaic.SimpleFormula(linear), _uniquely_named(used))
    for code in [response, *map(str, linear), *parsed.predictors]:
        if set(symbols.used(code)) & set(calls):
            raise FormulaError(
                f"{symbols.restore(code)} uses a smooth inside another term. "
                "A smooth can only be added to the right-hand side, with '+'. To multiply one by a "
                "column, or to have one for each level of a factor, give it by=."
            )
    if any(map(uses_censored, parsed.predictors)):
        raise FormulaError("censored() is only for the response.")
    return parsed


def uses_censored(code: str) -> bool:
    """Tell whether some code calls `censored`."""
    return bool(re.search(rf"(?<![\w.'\"]){CENSORED}\(", code))


def syntax_tree(code: str, symbols: Symbols) -> ast.expr:
    """Parse a piece of code as Python."""
    try:
        return ast.parse(code, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError, ValueError) as error:
        shown, reason = symbols.restore(code).replace(OTHERS, "."), getattr(error, "msg", error)
        raise FormulaError(f"Cannot read {shown!r}: {reason}.{_of_a_range(code)}") from error


def _of_a_range(code: str) -> str:
    """Return a hint if the code has a range of R's, such as 0:10."""
    if not (found := re.search(r"(?<![\w.])(\d+)\s*:\s*(\d+)", code)):
        return ""
    return f" In place of R's {found[0]}, write np.arange({found[1]}, {int(found[2]) + 1})."


def _terms(right: str, symbols: Symbols) -> Any:
    try:
        terms = formulaic.Formula(with_brackets_escaped(right))
    except (FormulaicError, SyntaxError, RecursionError, ValueError) as error:
        reason = symbols.restore(str(error).partition("\n")[0])
        hint = f" {_INSTEAD_OF_A_BAR}" if "`|`" in reason else _of_a_range(right)
        raise FormulaError(f"Cannot read {symbols.restore(right)!r}: {reason}{hint}") from error
    if not isinstance(terms, formulaic.SimpleFormula):
        raise FormulaError(
            f"The formula has '|' between terms, which triogram does not read. {_INSTEAD_OF_A_BAR}"
        )
    return terms


def _call(code: str, symbols: Symbols) -> TermCall:
    call = syntax_tree(code, symbols)
    assert isinstance(call, ast.Call)
    name = ast.unparse(call.func)
    kind, options = TERMS[name], {str(option.arg): option.value for option in call.keywords}
    points = _points(call, symbols) if name == "tri" and "y" not in options else None
    if points is not None:
        call.args = [ast.Name(symbols.alias(f"{points}.{axis}", is_column=True)) for axis in AXES]
    typed = [symbols.restore(ast.unparse(node)).replace(OTHERS, ".") for node in call.args]
    if kind.takes_any_columns:
        call.args = [column for node in call.args for column in _columns_in(node)]
    try:
        found, arguments = kind.read(
            list(call.args), options, lambda node: ast.unparse(node) in symbols.columns
        )
    except FormulaError as error:
        raise FormulaError(f"{symbols.restore(code)} {error}") from None
    inputs = {role: ast.unparse(node) for role, node in found.items()}
    shown = [f"{role}={x}" if kind.input(role).is_optional else x for role, x in inputs.items()]
    if points is not None:
        shown[:2] = [points]
    if kind.takes_any_columns:
        shown = typed if len(typed) <= _MOST_NAMED else [*typed[:2], "…"]
    return TermCall(
        name,
        f"{name}({symbols.restore(', '.join(shown))})",
        inputs,
        tuple(map(ast.unparse, arguments)),
        {option: ast.unparse(value) for option, value in options.items()},
        points,
    )


def _columns_in(node: ast.expr) -> list[ast.expr]:
    """Return the columns of a matrix, or any other code by itself."""
    is_a_matrix = isinstance(node, ast.Call) and ast.unparse(node.func) == JOINED
    return node.args if isinstance(node, ast.Call) and is_a_matrix else [node]


def _points(call: ast.Call, symbols: Symbols) -> str | None:
    """Return the name of a call's only argument if it is a column of geometries, or else None."""
    alias = ast.unparse(call.args[0]) if len(call.args) == 1 else ""
    name = symbols.names.get(alias)
    if name is None or any(f"{name}.{axis}" not in symbols.data for axis in AXES):
        if name == "geometry":
            raise FormulaError(
                "tri(geometry) needs the points of a GeoDataFrame or a GIS file, and the data has "
                "none. Name two columns, as in tri(x, y)."
            )
        return None
    symbols.columns.discard(alias)  # only its coordinates are read
    return name


def _uniquely_named(calls: list[TermCall]) -> tuple[TermCall, ...]:
    names = [call.name for call in calls]
    return tuple(
        replace(call, name=f"{call.name}[{names[:at].count(call.name) + 1}]")
        if names.count(call.name) > 1
        else call
        for at, call in enumerate(calls)
    )
