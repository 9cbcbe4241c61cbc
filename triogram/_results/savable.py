"""Writing a result of a formula to a file."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod

from triogram._formula.stored import foreign_functions, require_loadable
from triogram._io.archive import write_archive
from triogram._results.specification import Specification
from triogram._support.arrays import State


class Savable(ABC):
    """A result, or something that is made from one."""

    @abstractmethod
    def _saved(self) -> tuple[Specification, State]:
        """Return the model, and all that the file is to hold as plain data."""

    @staticmethod
    def _saved_of(part: Savable) -> tuple[Specification, State]:
        """Return the same for a result that this one is made from."""
        return part._saved()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file that `triogram.load` reads.

        The file holds the columns that the formula uses, on the rows that were fitted.
        """
        specification, state = self._saved()
        require_loadable(state["model"]["frame"], foreign_functions(specification.frame))
        write_archive(path, specification.kind, state)
