"""The way back from a response such as `log(price)` to the column itself."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from triogram._errors import InputError
from triogram._formula.frame import ModelFrame
from triogram._formula.limits import CENSORED
from triogram._formula.parse import syntax_tree
from triogram._support.arrays import Floats

SCALES = ("response", "original")
_LOGARITHM = re.compile(r"(?<![a-z])(log|ln(?![a-z]))", re.IGNORECASE)


@dataclass(frozen=True)
class Rescaling:
    """The increasing function that undoes the response's transformation, with its derivative.

    `name` is the name of the column that it gives back, and `transform` is what it undoes.
    """

    name: str
    function: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    transform: Callable[[Floats], Floats]


def _power(name: str, base: float, logarithm: Callable[[Floats], Floats]) -> Rescaling:
    return Rescaling(name, lambda z: base**z, lambda z: np.log(base) * base**z, logarithm)


def _square(name: str) -> Rescaling:
    # A fit to a square root may dip below zero. It is clipped there, since squaring a negative
    # value would turn it upward again.
    return Rescaling(name, lambda z: np.maximum(z, 0) ** 2, lambda z: 2 * np.maximum(z, 0), np.sqrt)


_INVERSES: dict[str, Callable[[str], Rescaling]] = {
    "log": lambda name: Rescaling(name, np.exp, np.exp, np.log),
    "log10": lambda name: _power(name, 10.0, np.log10),
    "log2": lambda name: _power(name, 2.0, np.log2),
    "log1p": lambda name: Rescaling(name, np.expm1, np.exp, np.log1p),
    "sqrt": _square,
}


def names_a_logarithm(code: str) -> bool:
    """Tell whether a piece of a formula, such as `log(area)` or `ln_area`, is a logarithm."""
    return bool(_LOGARITHM.search(code))


def original_scale(frame: ModelFrame, is_a_quantile: bool) -> Rescaling:
    """Return the inverse of the transformation in a frame's response.

    A transformed response is refused unless the fit is a quantile, because quantiles commute with
    an increasing transformation and means do not.
    """
    response = frame.response_name
    function, argument = _outermost(syntax_tree(frame.parsed.response, frame.parsed.symbols))
    if function is None and argument in frame.rows.columns:
        return Rescaling(
            frame.label(argument) if frame.parsed.is_censored else response,
            lambda z: z,
            np.ones_like,
            lambda z: z,
        )
    argument, added = _less_a_constant(argument)
    if function not in _INVERSES or argument not in frame.rows.columns:
        raise InputError(
            f'scale="original" undoes one of {", ".join(_INVERSES)} of a single column, to which a '
            f"number may be added, but the response is {response}. Compute a column first, or "
            "convert the predictions yourself."
        )
    name = frame.label(argument)
    if not (is_a_quantile or frame.parsed.is_censored):  # with normal errors the mean is a median
        raise InputError(
            f'scale="original" is refused for a mean: undoing the mean of {response} does not '
            f"give the mean of {name}. Fit a quantile, such as the median, or fit {name} itself."
        )
    undo = _INVERSES[function](name)
    return Rescaling(
        name, lambda z: undo.function(z) - added, undo.slope, lambda z: undo.transform(z + added)
    )


def _less_a_constant(code: str) -> tuple[str, float]:
    """Split code such as `zinc + 1` into the rest and the number that is added to it."""
    match ast.parse(code, mode="eval").body:
        case ast.BinOp(rest, ast.Add(), ast.Constant(int() | float() as number)):
            return ast.unparse(_uncensored(rest)), number
        case ast.BinOp(ast.Constant(int() | float() as number), ast.Add(), rest):
            return ast.unparse(_uncensored(rest)), number
        case ast.BinOp(rest, ast.Sub(), ast.Constant(int() | float() as number)):
            return ast.unparse(_uncensored(rest)), -number
    return code, 0


def _uncensored(tree: ast.expr) -> ast.expr:
    is_censored = isinstance(tree, ast.Call) and ast.unparse(tree.func) == CENSORED and tree.args
    return tree.args[0] if is_censored else tree  # type: ignore[attr-defined]


def _outermost(tree: ast.expr) -> tuple[str | None, str]:
    """Return the name and the argument of a call with one argument, or else None and the code."""
    tree = _uncensored(tree)
    if not isinstance(tree, ast.Call) or len(tree.args) != 1 or tree.keywords:
        return None, ast.unparse(tree)
    function = ast.unparse(tree.func).removeprefix("np.")
    return (
        _outermost(tree.args[0])
        if function == "I"
        else (function, ast.unparse(_uncensored(tree.args[0])))
    )
