"""What every smooth term provides: a space of functions, and its share of the problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import csr_array

from triogram._support.arrays import Floats, Ints, Mask, State

EXTRAPOLATIONS = ("nan", "nearest", "linear", "raise")
BYTES_PER_VERTEX, BYTES_PER_TILED_VERTEX = 6000, 2500
"""The peak memory for each vertex of a large mesh: in a fit, and in setting up tiles."""


@dataclass(frozen=True, eq=False)
class Block:
    """One smooth term's share of the problem.

    The columns are the term's values, then any helper variables. `lift` computes all the
    columns from the values, and `links` tells the solver the same thing in a stable form.
    """

    basis: csr_array  # observations × columns: the paper's A
    roughness: csr_array  # free of units: `unit` times this is the paper's H
    shape: csr_array  # rows that must be non-negative
    null: Floats  # columns × functions that have no roughness, the constant first
    lam_range: tuple[float, float]  # from a rough fit to a flat one, for `roughness`
    unit: float = 1.0
    paired: bool = False  # the penalty is the norm of each two rows
    fixed: Floats | None = None  # given values, and NaN where they are free
    anchor: int | None = None  # the value that is zero, in place of the mean
    links: csr_array | None = None  # rows that must be zero
    lift: csr_array | None = None
    places: Floats | None = None  # where each column is, in a plane

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.basis.shape[1])

    @property
    def size(self) -> int:
        """The number of values."""
        return self.width if self.lift is None else int(self.lift.shape[1])

    @property
    def constant(self) -> Floats:
        """The values of the function that is one everywhere; zeros if it is not allowed."""
        return self.null[: self.size, 0] if self.null.shape[1] else np.zeros(self.size)

    @property
    def is_monotone(self) -> bool:
        """Whether the shape constraints restrict the functions that have no roughness."""
        restricted = np.abs(self.shape @ self.null) > 1e-6 * (abs(self.shape) @ np.abs(self.null))
        return bool(restricted.any())

    def on_values(self, rows: csr_array) -> csr_array:
        """Rewrite rows without the helper variables."""
        return rows if self.lift is None else rows @ self.lift

    def centring(self) -> Floats:
        """Return the combination of the columns that is reported as zero."""
        if self.anchor is None:
            return np.asarray(self.basis.sum(axis=0)) / self.basis.shape[0]
        return (np.arange(self.width) == self.anchor).astype(float)


class Functions(ABC):
    """Functions that are linear in a vector of values."""

    dimension: ClassVar[int]
    is_nodal: ClassVar[bool] = True  # whether every value is a height

    @abstractmethod
    def basis(self, points: Floats, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return the matrix that takes values to the points, and which are outside.

        Rows for points outside mean something only under "nearest" and "linear".
        """

    @abstractmethod
    def describe(self) -> str:
        """Say how large the space is, for a summary."""


class Space(Functions):
    """The functions that a penalized smooth can be, once its sites are known."""

    kinds: ClassVar[dict[str, type[Space]]] = {}
    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        Space.kinds[cls.kind] = cls

    @staticmethod
    def restore(state: State) -> Space:
        """Rebuild a space from its state, to which its `kind` has been added."""
        own = {name: value for name, value in state.items() if name != "kind"}
        return Space.kinds[state["kind"]].from_state(own)

    @abstractmethod
    def block(self, sites: Floats) -> Block:
        """Return the term's rows, given the sites that it was built on."""

    @abstractmethod
    def state(self) -> State:
        """Return what an archive needs to rebuild the space."""

    @classmethod
    @abstractmethod
    def from_state(cls, state: State) -> Self:
        """Rebuild the space."""


class Sheet(Functions):
    """Functions of two variables."""

    dimension = 2

    @abstractmethod
    def picture(self, values: Floats) -> tuple[Floats, Ints]:
        """Return a function as points (x, y, height) and triangles, to be drawn."""

    @property
    def aspect(self) -> float:
        """The length of a unit of y in units of x."""
        return 1.0

    def unwrap(self, points: Floats) -> Floats:
        """Return the points as the picture places them."""
        return points


@dataclass(frozen=True)
class Term:
    """A smooth with its options checked, waiting for its sites."""

    build: Callable[[Floats], Space]
    lam: float | None = None  # wins over `fit(lam=)`
    default_lam: float | None = None  # used in place of a search, if `fit` is given none
    recipe: Any = None  # of a triogram, for the models that make their own mesh


def no_rows(width: int) -> csr_array:
    """Return a matrix without rows."""
    return csr_array((0, width))
