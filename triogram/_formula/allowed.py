"""What a formula from a file may do: arithmetic on its columns, and calls to listed functions."""

from __future__ import annotations

import ast
from collections.abc import Collection

import numpy as np

from triogram._errors import FormulaError
from triogram._formula.parse import Parsed, syntax_tree
from triogram._formula.vocabulary import VOCABULARY

_SYNTAX = (
    *(ast.Call, ast.keyword, ast.Name, ast.Attribute, ast.Constant, ast.Load, ast.List, ast.Tuple),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
    *(ast.BoolOp, ast.boolop, ast.Subscript, ast.Slice, ast.Dict),
)
_NUMPY = """pi e inf where clip round digitize isin select datetime64 timedelta64
    mean median std var min max sum ptp quantile percentile average"""
_SUMMARIES = "mean median std var min max sum count quantile iloc size"
_ROW_BY_ROW = "abs between clip isin round astype eq ne lt le gt ge where isna notna"
_OF_TIMES = """dt year quarter month day hour minute second dayofweek day_of_week weekday dayofyear
    day_of_year days_in_month is_leap_year is_month_start is_month_end isocalendar week date
    day_name month_name normalize floor ceil to_period days seconds total_seconds"""
_OF_TEXT = "str lower upper strip startswith endswith len cat codes"

_MEMBERS = {
    "np": {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
    | set(_NUMPY.split()),
    "pd": {"Timestamp", "Timedelta", "to_datetime", "cut", "qcut"},
    "contr": {"treatment", "SAS", "sum", "helmert", "diff", "poly"},
}
_METHODS = set(f"{_SUMMARIES} {_ROW_BY_ROW} {_OF_TIMES} {_OF_TEXT}".split())


def require_allowed(parsed: Parsed, constants: Collection[str], supplied: Collection[str]) -> None:
    """Raise unless the response and predictors can be evaluated without running foreign code.

    The options of smooths need no check, because a saved model holds the meshes and knots that they
    gave, and they are never evaluated again.
    """
    for code in parsed.row_code:
        tree = syntax_tree(code, parsed.symbols)
        _Check(parsed, constants, supplied).visit(tree)


class _Check(ast.NodeVisitor):
    def __init__(
        self, parsed: Parsed, constants: Collection[str], supplied: Collection[str]
    ) -> None:
        self._symbols = parsed.symbols
        self._constants = constants
        self._supplied = supplied
        self._in_transform = False

    def visit(self, node: ast.AST) -> None:
        if not isinstance(node, _SYNTAX):
            raise self._refusal(node)
        if not (isinstance(node, ast.Name | ast.Attribute) and self._text(node) in self._supplied):
            super().visit(node)

    def visit_Name(self, node: ast.Name) -> None:
        name = self._text(node)
        is_known = node.id in self._symbols.columns or name in self._constants
        if not is_known and (node.id not in VOCABULARY or node.id in _MEMBERS):
            raise self._unlisted(name)

    def visit_Attribute(self, node: ast.Attribute) -> None:
        owner = ast.unparse(node.value)
        if node.attr not in _MEMBERS.get(owner, _METHODS):
            raise self._unlisted(self._text(node))
        if owner not in _MEMBERS:
            self.visit(node.value)

    def visit_Call(self, node: ast.Call) -> None:
        if any(not option.arg or option.arg.startswith("_") for option in node.keywords):
            raise self._refusal(node)
        outer = self._in_transform
        self._in_transform |= hasattr(
            VOCABULARY.get(ast.unparse(node.func)), "__is_stateful_transform__"
        )
        self.generic_visit(node)
        self._in_transform = outer

    def visit_Constant(self, node: ast.Constant) -> None:
        # formulaic parses backticks, and its transforms paste text into code. Refuse the characters
        # with which text could escape from its quotes and run as code.
        forbidden = "`\"'\\" if self._in_transform else "`"
        if isinstance(node.value, bytes) or set(str(node.value)) & set(forbidden):
            raise self._refusal(node)

    def visit_BinOp(self, node: ast.BinOp) -> None:
        """Refuse [0] * n, which may be huge. `operands` bounds the powers of whole numbers."""
        if any(isinstance(side, ast.List | ast.Tuple) for side in (node.left, node.right)):
            raise self._refusal(node)
        self.generic_visit(node)

    def _text(self, node: ast.AST) -> str:
        return self._symbols.restore(ast.unparse(node))

    def _refusal(self, node: ast.AST) -> FormulaError:
        return FormulaError(
            f"{self._text(node)} is not allowed in the formula of a saved model. "
            "Compute it as a column, or in a function of your own."
        )

    def _unlisted(self, name: str) -> FormulaError:
        return FormulaError(
            f"The formula uses {name}, which is not on the list of allowed functions. If you "
            f"trust it, supply it: tg.load(path, functions={{{name!r}: ...}})."
        )
