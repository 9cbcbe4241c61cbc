"""Saving and pickling, for any result that can give its state as plain data."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from triogram._formula import ModelFrame
from triogram._formula.stored import foreign_functions, require_loadable
from triogram._io.archive import write_archive
from triogram._support.arrays import State


class Model(Protocol):
    """What a result needs of its model."""

    _kind: str
    _frame: ModelFrame

    def _state(self) -> State: ...

    @classmethod
    def _restore_results(cls, state: State, functions: Mapping[str, Any]) -> Any: ...


class Saveable(ABC):
    """A result whose model knows how to rebuild it."""

    model: Any

    @abstractmethod
    def _state(self) -> State:
        """Return the result as plain data, less its model."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file that `triogram.load` reads.

        The file holds the columns that the formula uses, on the rows that were fitted.
        """
        model: Model = self.model
        state = {"model": model._state(), **self._state()}
        require_loadable(state["model"]["frame"], foreign_functions(model._frame))
        write_archive(path, model._kind, state)

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        model: Model = self.model
        state = {"model": model._state(), **self._state()}
        return model._restore_results, (state, foreign_functions(model._frame))
