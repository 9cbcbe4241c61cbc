"""The terms that a formula may call, and how the arguments of each call are read."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, ClassVar, NoReturn

from triogram._errors import FormulaError
from triogram._terms.base import Term
from triogram._terms.inputs import Input

Arguments = tuple[dict[str, ast.expr], list[ast.expr]]
"""The inputs of a call by name, and its options that were given without a name."""


@dataclass(frozen=True)
class TermKind:
    """A function that a formula may add to its right-hand side."""

    make: Callable[..., Term]  # checks the options
    inputs: tuple[Input, ...]
    is_smooth: bool = True  # it is estimated, and so is listed, tested and drawn
    is_reserved: bool = False  # it wins over a function of the same name in the caller's scope

    takes_any_columns: ClassVar[bool] = False
    """Whether it takes any number of columns, or a dot, and keeps a row that lacks some."""

    @property
    def options(self) -> list[str]:
        """The names of the arguments that are not inputs."""
        return list(inspect.signature(self.make).parameters)

    def input(self, name: str) -> Input:
        """Return the declaration of an input. One that only `read` knows of is a number."""
        return next((one for one in self.inputs if one.name == name), Input(name))

    def spelled(self, option: str) -> str:
        """Return an option's name as users type it."""
        return option

    def read(
        self,
        unnamed: list[ast.expr],
        named: dict[str, ast.expr],
        is_column: Callable[[ast.expr], bool],
    ) -> Arguments:
        """Take the inputs out of the arguments of a call. What stays in `named` is options."""
        required = [one.name for one in self.inputs if not one.is_optional]
        inputs = dict(zip(required, unnamed, strict=False))
        for one in self.inputs:
            if one.name in named and one.name not in inputs:
                inputs[one.name] = named.pop(one.name)
        if len(unnamed) > len(required) or not set(required) <= set(inputs):
            raise FormulaError(self._usage(required))
        return {name: code for name, code in inputs.items() if not _is_none(code)}, []

    def _usage(self, required: list[str]) -> str:
        if required[0] != "x":
            return "needs exactly one column, and any options by name."
        return (
            f"needs exactly {len(required)} coordinate{'s' * (len(required) > 1)}, "
            "and its options by name. Use tv(x) for a curve and tri(x, y) for a surface."
        )


TERMS: dict[str, TermKind] = {}


def term(
    *inputs: Input, syntax: type[TermKind] = TermKind, **flags: bool
) -> Callable[[Callable[..., Term]], Callable[..., NoReturn]]:
    """Return a decorator that makes a function a term of formulas, under its own name.

    The function checks the term's options, and is kept in `TERMS`. The decorator replaces it in its
    module with a stand-in that has the same docstring, for `help`, and raises an error if it is
    called.
    """

    def register(make: Callable[..., Term]) -> Callable[..., NoReturn]:
        name = make.__name__
        TERMS[name] = syntax(make, inputs, **flags)

        @wraps(make)
        def documentation(*_: Any, **__: Any) -> NoReturn:
            raise FormulaError(
                f"{name}() is not called from Python. Write it in the text of a formula, "
                f'as in tg.quantreg("z ~ {name}(...)", data).'
            )

        vars(documentation)["__signature__"] = _signature(TERMS[name])
        return documentation

    return register


def names_a_term(name: str, in_scope: object) -> bool:
    """Tell whether a call to `name` in a formula means one of our terms.

    `in_scope` is the caller's own variable of that name, if any. A function of the caller's wins,
    unless the term's name is reserved.
    """
    if name not in TERMS:
        return False
    is_ours = getattr(in_scope, "__wrapped__", None) is TERMS[name].make
    return TERMS[name].is_reserved or is_ours or not callable(in_scope)


def _is_none(code: ast.expr) -> bool:
    return ast.unparse(code) in ("None", "NULL")


def _signature(kind: TermKind) -> inspect.Signature:
    """Return the arguments as a formula gives them: the inputs, and then the options."""
    parameter = inspect.Parameter
    inputs = [
        parameter(one.name, parameter.KEYWORD_ONLY, default=None)
        if one.is_optional
        else parameter(one.name, parameter.POSITIONAL_OR_KEYWORD)
        for one in kind.inputs
    ]
    inputs += [parameter("columns", parameter.VAR_POSITIONAL)] * kind.takes_any_columns
    options = [
        parameter(option.name, parameter.KEYWORD_ONLY, default=option.default)
        for option in inspect.signature(kind.make).parameters.values()
    ]
    return inspect.Signature([*inputs, *options])
