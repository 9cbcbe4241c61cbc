"""Reading a response such as `log(censored(z, below=flag))`."""

from __future__ import annotations

import ast
import re

import numpy as np

from triogram._errors import FormulaError
from triogram._formula.frame import ModelFrame
from triogram._formula.limits import CENSORED, SIDES
from triogram._formula.parse import syntax_tree
from triogram._support.arrays import Floats

_NUDGE = 1e-6
"""As a share of a value. It shows whether the rest of the response rises or falls with it."""


def read_censored(frame: ModelFrame) -> tuple[Floats, Floats]:
    """Return the response, and -1 or 1 for each row whose true response is below or above that."""
    tree = syntax_tree(frame.parsed.response, frame.parsed.symbols)
    calls = [
        one
        for one in ast.walk(tree)
        if isinstance(one, ast.Call) and ast.unparse(one.func) == CENSORED
    ]
    if len(calls) > 1:
        raise FormulaError("A response can use censored() only once.")
    whole, call = ast.unparse(tree), ast.unparse(calls[0])
    values, sides = frame.uncensored(whole), frame.uncensored(call.replace(CENSORED, SIDES, 1))
    nudged = frame.uncensored(
        whole.replace(call, f"({call} + {_NUDGE} * (abs({call}) + {_NUDGE}))")
    )
    return values, sides * np.where(nudged < values, -1, 1)


def uncensored_name(name: str) -> str:
    """Return a response's name with only the values in place of any `censored(values, flags)`."""
    return re.sub(rf"\b{CENSORED}\(([^(),]+)(?:,(?:[^()]|\([^()]*\))*)?\)", r"\1", name)
