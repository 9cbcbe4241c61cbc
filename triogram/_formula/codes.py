"""Digits that are kept as text, such as the ZIP code 01231.

As a factor they keep their spelling. A formula that computes with them gets numbers.
"""

from __future__ import annotations

import ast
from typing import Any

import numpy as np
import pandas as pd

from triogram._formula.parse import Parsed, syntax_tree
from triogram._formula.table import is_categorical, stray_cells
from triogram._formula.vocabulary import VOCABULARY

_TAKE_ANYTHING = {
    "relevel",
    "C",
    "factor",
    "as_factor",
    "I",
    "c",
    "cbind",
    "list",
    "Surv",
    "ifelse",
    "len",
    "censored",
}
_NUMERIC_METHODS = {"abs", "clip", "round", "mean", "median", "std", "min", "max", "sum"}


def computed_with(parsed: Parsed) -> set[str]:
    """Return the aliases of the names that the formula clearly uses as numbers."""
    codes = parsed.row_code
    nodes = (node for code in codes for node in ast.walk(syntax_tree(code, parsed.symbols)))
    return {one.id for node in nodes for one in _numbers_in(node) if isinstance(one, ast.Name)}


def compared_as_codes(parsed: Parsed) -> set[str]:
    """Return the aliases of the names that the formula tests for equality, as in I(cover == 3)."""
    tested: list[ast.expr] = []
    for code in parsed.predictors:
        for node in ast.walk(syntax_tree(code, parsed.symbols)):
            match node:
                case ast.Compare(ops=[ast.Eq() | ast.NotEq() | ast.In() | ast.NotIn()]):
                    tested += [node.left, *node.comparators]
                case ast.Call(func=ast.Attribute(attr="isin" | "eq" | "ne" | "map") as method):
                    tested += [method.value, *node.args[:1]]
                case ast.Call(func=ast.Name(id="isin" | "is_in")):
                    tested += node.args[:1]
    return {node.id for node in tested if isinstance(node, ast.Name)}


def as_numbers(column: pd.Series[Any]) -> pd.Series[Any]:
    """Convert a column of text to numbers if every cell is one. Return others unchanged."""
    if not is_categorical(column) or column.cat.ordered or not _is_text(column.cat.categories):
        return column
    return column if stray_cells(column).any() else column.astype(float)


def _is_text(levels: pd.Index[Any]) -> bool:
    return pd.api.types.infer_dtype(levels) == "string"


def _numbers_in(node: ast.AST) -> list[Any]:
    """Return the parts of an expression that must be numbers for it to mean anything."""
    parts = list(ast.iter_child_nodes(node))
    constants = {type(one.value) for one in ast.walk(node) if isinstance(one, ast.Constant)}
    has_only_numbers = bool(constants & {int, float}) and str not in constants
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        return parts
    if isinstance(node, ast.Compare):
        is_equality = isinstance(node.ops[0], ast.Eq | ast.NotEq)
        return parts if has_only_numbers or not (is_equality or str in constants) else []
    if not isinstance(node, ast.Call):
        return []
    name = ast.unparse(node.func)
    if name in _TAKE_ANYTHING:
        # In C(zone, levels=[1, 2]) the levels are numbers, so the column must be numbers too.
        return node.args[:1] if name in ("C", "factor") and has_only_numbers else []
    is_ufunc = name.startswith("np.") and isinstance(getattr(np, name[3:], None), np.ufunc)
    if name in VOCABULARY or is_ufunc:
        return node.args
    if isinstance(node.func, ast.Attribute):
        is_numeric = node.func.attr in _NUMERIC_METHODS or has_only_numbers
        return [node.func.value, *node.args] if is_numeric else []
    return []
