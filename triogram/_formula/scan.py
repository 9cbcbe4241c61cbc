"""The first pass over a formula: R's spelling becomes Python's, and every name a safe alias.

An alias is a generated name such as `_tg0_`. After this pass the text holds no column name, so no
column name can ever be evaluated as code.
"""

from __future__ import annotations

import keyword
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import accumulate
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import FormulaError
from triogram._formula.matrices import JOINED, parts_of
from triogram._formula.vocabulary import RESERVED, VOCABULARY
from triogram._terms.registry import TERMS, names_a_term

MAX_LENGTH = 20_000
"""The most characters in a formula, which is room for a thousand terms. A longer formula in a file
could tie up the parser."""
OTHERS = "_tg_others_"

_TOKEN = re.compile(
    r"""
    (?P<quoted> `[^`]*` | \bQ\(\s*(?:"[^"]*"|'[^']*')\s*\) )
    | (?P<string> "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' )
    | (?P<number> (?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)? ) (?:L\b)?
    | (?P<name> (?:(?<![)\]`])\.)?[^\W\d][\w.]* )
    | (?P<unread> \$ | <-(?=\s) | %[^%\s]*% | :: | !(?!=) | && | \|\| | [`"'#;@] )
    | (?P<other> \s+ | [<>=!]= | << | >> | . )
    """,
    re.VERBOSE | re.DOTALL,
)
_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")
_ALIAS = re.compile(r"_tg\d+_")
_MATRIX = re.compile(rf"{JOINED}\((?P<parts>[\w, ]*)\)(?:\[(?P<column>\d+)\])?")
_NAMED = re.compile(r"[\w.]+\s*=(?!=)")
_OPEN_LAMBDA = re.compile(r"\blambda\b[^:]*$")
_COMPARISONS = {"<", "<=", ">", ">=", "==", "!="}
_CALL, _KEYWORD = re.compile(r"\s*\("), re.compile(r"\s*=(?!=)")


@dataclass
class Symbols:
    """The names in a formula, and their aliases."""

    data: Mapping[str, Any]  # from the name of a column to its key
    scope: Mapping[str, Any]
    names: dict[str, str] = field(default_factory=dict)
    columns: set[str] = field(default_factory=set)
    terms: dict[str, str] = field(default_factory=dict)
    matrices: dict[str, list[str]] = field(default_factory=dict)  # the aliases of their columns

    def alias(self, name: str, is_column: bool = False) -> str:
        """Return the alias of a column, or of a name in the caller's scope."""
        for alias, known in self.names.items():
            # Two spellings may name one column, so columns are compared by their keys.
            is_same = self.data.get(known) == self.data[name] if is_column else known == name
            if is_same and (alias in self.columns) == is_column:
                return alias
        alias = f"_tg{len(self.names)}_"
        self.names[alias] = name
        if is_column:
            self.columns.add(alias)
        return alias

    def matrix(self, name: str) -> str:
        """Return the code for the matrix of this name, or nothing if the data has none."""
        if parts := [self.alias(part, is_column=True) for part in parts_of(name, self.data)]:
            self.matrices[name] = parts
            return f"{JOINED}({', '.join(parts)})"
        return ""

    def used(self, code: str) -> list[str]:
        """Return the aliases in a piece of code, each once."""
        return [alias for alias in dict.fromkeys(_ALIAS.findall(code)) if alias in self.names]

    def restore(self, code: str) -> str:
        """Put the user's names back."""
        return _ALIAS.sub(self._original, _MATRIX.sub(self._original_matrix, code))

    def _original_matrix(self, match: re.Match[str]) -> str:
        parts, column = _ALIAS.findall(match["parts"]), match["column"]
        if column is not None and int(column) < len(parts):
            return str(parts[int(column)])
        return next((name for name, own in self.matrices.items() if own == parts), match.group())

    def _original(self, match: re.Match[str]) -> str:
        alias = match.group()
        if alias in self.terms:
            return self.restore(self.terms[alias])
        return self.names.get(alias, alias)


def scan(text: str, symbols: Symbols) -> tuple[str, str]:
    """Return the two sides of a formula, with an alias in place of each name and each term."""
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be text, such as 'z ~ tri(x, y)', not {text!r}.")
    if len(text) > MAX_LENGTH:
        raise FormulaError(
            f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}."
        )
    sides: list[list[str]] = [[]]
    opened: list[int] = []
    for token in _translated(text, symbols):
        code = sides[-1]
        if token == "~" and not opened:
            sides.append([])
            continue
        code.append(token)
        if token in ("(", "[", "{"):
            opened.append(len(code) - 1)
        elif token in (")", "]", "}"):
            if not opened:
                raise FormulaError(f"The formula {text!r} has an unmatched {token!r}.")
            start = opened.pop() - 1
            code[start + 2 : -1] = _conditions_grouped(code[start + 2 : -1])
            if start >= 0 and code[start] in TERMS:
                call = f"{code[start]}({_named_last(code[start + 2 : -1])})"
                alias = symbols.alias(call)
                symbols.terms[alias] = call
                code[start:] = [alias]
    if opened:
        raise FormulaError(f"The formula {text!r} has an unmatched {sides[-1][opened[-1]]!r}.")
    if len(sides) != 2:
        raise FormulaError(f"A formula needs one '~', as in 'z ~ tri(x, y)'; this is {text!r}.")
    left, right = _conditions_grouped(sides[0]), _chains_braced(sides[1])
    return "".join(left).strip(), "".join(right).strip()


def sides_of(text: str) -> list[str]:
    """Split a formula at each `~` that is outside brackets and quotes."""
    sides, depth = [""], 0
    for token in _tokens(text):
        depth += _nesting(token)
        if token == "~" and depth == 0:
            sides.append("")
        else:
            sides[-1] += token
    return sides


def idle_powers(text: str) -> Iterator[tuple[str, str]]:
    """Yield each single term that is raised to a power between terms, and that power."""
    yield from _idle_powers([one for one in _tokens(sides_of(text)[-1]) if not one.isspace()])


def _idle_powers(tokens: list[str]) -> Iterator[tuple[str, str]]:
    start = 0
    while start < len(tokens):
        end = _end_of_chain(tokens, start)
        chain, after = tokens[start:end], tokens[end : end + 3]
        is_a_group = chain[0] == "(" and chain[-1] == ")"
        if is_a_group:
            yield from _idle_powers(chain[1:-1])
        power = after[1:2] if after[:1] == ["^"] else after[2:] if after[:2] == ["*", "*"] else []
        is_one_term = not is_a_group or _end_of_chain(chain[1:-1], 0) == len(chain) - 2
        if power and power[0].isdigit() and int(power[0]) > 1 and is_one_term and chain != ["."]:
            yield "".join(chain), power[0]
        start = end


def _tokens(text: str) -> list[str]:
    return [match.group() for match in _TOKEN.finditer(text)]


def _chains_braced(tokens: list[str]) -> list[str]:
    """Put braces round a term such as `(b - a).dt.days`, which formulaic would split in two."""
    braced: list[str] = []
    start = 0
    while start < len(tokens):
        end = _end_of_chain(tokens, start)
        chain = tokens[start:end]
        depths = accumulate(map(_nesting, chain))
        if any(token == "." and depth == 0 for token, depth in zip(chain, depths, strict=True)):
            chain = ["{", *chain, "}"]
        elif chain[0] == "(":
            chain = ["(", *_chains_braced(chain[1:-1]), chain[-1]]
        braced += chain
        start = end
    return braced


def _end_of_chain(tokens: list[str], start: int) -> int:
    """Return where a name or a bracket ends, with all the calls and attributes that follow it."""
    depth = 0
    for at in range(start, len(tokens) - 1):
        depth += _nesting(tokens[at])
        is_operand = tokens[at] in (")", "]") or tokens[at][0].isidentifier()
        goes_on = tokens[at] == "." or (is_operand and tokens[at + 1] in ("(", "[", "."))
        if depth == 0 and not goes_on:
            return at + 1
    return len(tokens)


def _conditions_grouped(tokens: list[str]) -> list[str]:
    """Read `a > 1 & b < 2` as R and `DataFrame.query` do, and not as `a > (1 & b) < 2`."""
    grouped: list[str] = []
    depth, start, compares, follows_a_connective = 0, 0, False, False
    for token in [*tokens, ","]:
        depth += _nesting(token)
        if depth == 0 and token in ("&", "|", ",", "="):
            is_connective = token in ("&", "|")
            if compares and (is_connective or follows_a_connective):
                grouped[start:] = ["(", *grouped[start:], ")"]
            start, compares, follows_a_connective = len(grouped) + 1, False, is_connective
        compares |= depth == 0 and token in _COMPARISONS
        grouped.append(token)
    return grouped[:-1]


def _nesting(token: str) -> int:
    return (token in ("(", "[", "{")) - (token in (")", "]", "}"))


@contextmanager
def hinting_at_backticks(text: object, names: Iterable[str]) -> Iterator[None]:
    """Add a hint about backticks to a formula's error, if it has a column name that needs them."""
    try:
        yield
    except FormulaError as error:
        bare = re.sub("`[^`]*`", "", str(text))
        for name in sorted(names, key=len, reverse=True):
            is_typed = re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare, re.IGNORECASE)
            if name.strip() and is_typed and not _PLAIN_NAME.fullmatch(name):
                hint = f"To use the column {name!r}, put it in backticks: `{name}`."
                raise FormulaError(f"{hint} Without them: {error}") from None
        raise


def _named_last(tokens: list[str]) -> str:
    """Move named arguments behind the others: R allows any order, and Python does not."""
    arguments, depth = [""], 0
    for token in tokens:
        depth += _nesting(token)
        if token == "," and depth == 0 and not _OPEN_LAMBDA.search(arguments[-1]):
            arguments.append("")
        else:
            arguments[-1] += token
    filled = [argument.strip() for argument in arguments if argument.strip()]
    return ", ".join(sorted(filled, key=lambda argument: bool(_NAMED.match(argument))))


def with_brackets_escaped(code: str) -> str:
    """Escape the brackets in any text, such as '(1,2]'. formulaic would try to match them."""

    def escaped(match: re.Match[str]) -> str:
        if match.lastgroup != "string":
            return match[0]
        return re.sub(r"(?<!\\)[][(){}]", lambda bracket: f"\\x{ord(bracket[0]):x}", match[0])

    return _TOKEN.sub(escaped, code)


def _translated(text: str, symbols: Symbols) -> Iterator[str]:
    previous = ""
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        token, end = match.group(kind), match.end()
        if kind == "unread":
            hint = " Name the column alone, or write table['column']." if token == "$" else ""
            raise FormulaError(f"The formula has {token!r}, which triogram does not read.{hint}")
        if kind == "quoted":
            name = token[1:-1] if token[0] == "`" else token[2:-1].strip()[1:-1]
            token = symbols.alias(name, name in symbols.data)
        elif kind == "name" and _KEYWORD.match(text, end):
            token = "lam" if token == "lambda" else token.replace(".", "_")
        elif kind == "name" and previous != ".":
            token = _name(token, bool(_CALL.match(text, end)), symbols)
        elif token == "." and previous not in (")", "]") and not text.endswith("`.", 0, end):
            token = OTHERS
        elif token == "^":
            token = "**"
        elif token.isspace():
            if _CALL.match(text, end) and previous.isidentifier():
                continue
            token = " "
        previous = token
        yield token


def _name(name: str, is_called: bool, symbols: Symbols) -> str:
    """Resolve a name: a column, then the caller's scope, then the vocabulary."""
    head, dot, rest = name.partition(".")
    own = symbols.scope.get(head)
    if name in symbols.data and not is_called:
        return symbols.alias(name, is_column=True)
    if keyword.iskeyword(name) or (is_called and names_a_term(name, own)):
        return name
    if is_called and (builtin := name.replace(".", "_")) in VOCABULARY:
        return symbols.alias(name) if callable(own) and builtin not in RESERVED else builtin
    if not is_called and (matrix := symbols.matrix(name)):
        return matrix
    if member := _member_of_a_column(name, symbols):
        return member
    if head == "np" or own is np:
        return "np" + dot + rest
    # A loaded model's scope holds, under `pd`, only those functions that the caller supplied.
    if head == "pd" and (own is pd or isinstance(own, SimpleNamespace)):
        return name
    if head in symbols.scope:
        return symbols.alias(head) + dot + rest
    return name if head in VOCABULARY else symbols.alias(name)


def _member_of_a_column(name: str, symbols: Symbols) -> str:
    """Resolve a name such as `sale.date.dt.month`, whose column may have dots of its own."""
    words = name.split(".")
    for count in range(len(words) - 1, 0, -1):
        column = ".".join(words[:count])
        if column in symbols.data and hasattr(pd.Series, words[count]):
            return ".".join([symbols.alias(column, is_column=True), *words[count:]])
    return ""
