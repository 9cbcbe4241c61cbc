"""Reading linear hypotheses Rβ = r, in the forms that statsmodels takes."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from triogram._errors import InputError, suggestion
from triogram._support.arrays import Floats

_STAND_IN = "coefficient_"


class Constraints(NamedTuple):
    """The matrix R, with a column for each coefficient, and the values r."""

    rows: Floats
    values: Floats


def read_constraints(given: Any, names: Sequence[str]) -> Constraints:
    """Read a matrix, a pair of a matrix and values, text, a list of texts, or values by name."""
    if isinstance(given, Mapping):
        given = [f"{name} = {value}" for name, value in given.items()]
    if isinstance(given, list | tuple) and given and all(isinstance(one, str) for one in given):
        given = ", ".join(given)
    if isinstance(given, str):
        forms = np.array(_equations(given, names))
        rows, values = forms[:, :-1], 0.0 - forms[:, -1]
    else:
        is_a_pair = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0
        matrix, constants = given if is_a_pair else (given, None)
        rows, values = _arrays(matrix, 0.0 if constants is None else constants, names)
    if not (np.isfinite(rows).all() and np.isfinite(values).all()):
        raise InputError("The numbers in a hypothesis must be finite.")
    if not len(rows) or not rows.any(axis=1).all():
        raise InputError("Each row or equation of a hypothesis must involve some coefficient.")
    return Constraints(rows, values)


def _arrays(matrix: Any, values: Any, names: Sequence[str]) -> tuple[Floats, Floats]:
    if hasattr(matrix, "columns") and set(matrix.columns) <= set(names):
        matrix = matrix.reindex(columns=names, fill_value=0)
    try:
        rows, values = np.atleast_2d(np.array(matrix, float)), np.array(values, float).ravel()
    except (TypeError, ValueError):
        raise InputError(
            "A hypothesis is text such as 'x1 = x2', a matrix R, or a pair (R, r)."
        ) from None
    if rows.shape[1:] != (len(names),):
        raise InputError(
            f"The matrix has shape {rows.shape}, but needs a column for each of the {len(names)} "
            f"coefficients: {', '.join(names)}."
        )
    if len(values) not in (1, len(rows)):
        raise InputError(f"The matrix has {len(rows)} rows, but there are {len(values)} values.")
    return rows, np.broadcast_to(values, len(rows))


def _equations(text: str, names: Sequence[str]) -> list[Floats]:
    """Return each equation's left side less its right: a weight for each name, and a constant."""
    code = _with_stand_ins(text.replace("`", ""), names)
    try:
        tree = ast.parse(re.sub("=+", "==", " ".join(code.split())), mode="eval").body
        forms = []
        for node in tree.elts if isinstance(tree, ast.Tuple) else [tree]:
            is_equation = isinstance(node, ast.Compare) and all(
                isinstance(sign, ast.Eq) for sign in node.ops
            )
            sides = [node, ast.Constant(0)]
            if is_equation and isinstance(node, ast.Compare):
                sides = [node.left, *node.comparators]
            with np.errstate(all="ignore"):
                forms += [a - b for a, b in pairwise(_form(side, names) for side in sides)]
    except SyntaxError:
        raise InputError(
            f"Cannot read the hypothesis {text!r}. Write linear equations, with commas between "
            f"them, in these coefficients: {', '.join(names)}."
        ) from None
    return forms


def _with_stand_ins(text: str, names: Sequence[str]) -> str:
    """Replace each name, however it is spaced or quoted, by one that Python can parse."""

    def pattern(name: str) -> str:
        marks = ("['\"]" if mark in "'\"" else re.escape(mark) for mark in "".join(name.split()))
        return r"\s*".join(marks)

    if not names:
        raise InputError("The model has no linear coefficient to test.")
    # A name may begin with another, so the longest are tried first.
    order = sorted(range(len(names)), key=lambda k: -len(names[k]))
    either = "|".join(f"({pattern(names[k].replace('`', ''))})" for k in order)

    def stand_in(found: re.Match[str]) -> str:
        exact = [k for k in order if names[k] == found[0]]  # levels may differ only in spaces
        return f"{_STAND_IN}{exact[0] if exact else order[(found.lastindex or 0) - 1]}"

    return re.sub(rf"(?<![\w.])(?:{either})(?![\w.(\[:])", stand_in, text)


def _form(node: ast.expr, names: Sequence[str]) -> Floats:
    form = np.zeros(len(names) + 1)
    match node:
        case ast.Constant(int() | float() as number):
            form[-1] = number
        case ast.Name(name) if re.fullmatch(rf"{_STAND_IN}\d+", name):
            form[int(name.removeprefix(_STAND_IN))] = 1
        case ast.Name(name):
            hint = suggestion(name, names) or f" They are: {', '.join(names)}."
            raise InputError(f"{name!r} is not one of the coefficients.{hint}")
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            form = _form(operand, names) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            form = _form(left, names) + _form(right, names) * (
                -1 if isinstance(sign, ast.Sub) else 1
            )
        case ast.BinOp(left, ast.Mult() | ast.Div() as sign, right):
            a, b = _form(left, names), _form(right, names)
            if not b[:-1].any():
                form = a / b[-1] if isinstance(sign, ast.Div) else a * b[-1]
            elif isinstance(sign, ast.Mult) and not a[:-1].any():
                form = a[-1] * b
            else:
                raise SyntaxError
        case _:
            raise SyntaxError
    return form
