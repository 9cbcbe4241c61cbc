"""What a term takes from each row of the data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from triogram._support.arrays import Floats

AXES = ("x", "y")
"""The names of the inputs that are coordinates."""


@dataclass(frozen=True)
class Input:
    """An argument of a term that has a value in every row.

    The frame drops the rows that lack it, saves the columns that it is made from, and works it
    out again for new data. A number arrives as an array of floats, and a category as a
    `pandas.Categorical`. If `kind` is "either", the column decides.
    """

    name: str
    kind: Literal["number", "category", "either"] = "number"
    is_optional: bool = False  # it may be left out, and can only be given by name
    needs_main_effect: bool = False  # as a category, it must be among the linear terms too


class Inputs(Mapping[str, Any]):
    """The inputs of one term on `n` rows, by name."""

    def __init__(self, values: Mapping[str, Any], n: int) -> None:
        self._values, self.n = dict(values), n

    @classmethod
    def at(cls, points: Floats) -> Self:
        """Return the inputs of a term that takes coordinates alone."""
        return cls(dict(zip(AXES, points.T, strict=False)), len(points))

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    @cached_property
    def sites(self) -> Floats:
        """The coordinates, with a column for each."""
        return np.column_stack([np.empty((self.n, 0)), *(self[a] for a in AXES if a in self)])

    def on(self, rows: Any) -> Inputs:
        """Return the inputs on the rows that a mask or some positions select."""
        chosen = np.arange(self.n)[rows]
        return Inputs({name: values[chosen] for name, values in self.items()}, len(chosen))
