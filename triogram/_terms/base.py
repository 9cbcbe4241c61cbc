"""What every smooth term provides: a space of functions, and its share of the problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from scipy.sparse import csr_array

from triogram._support.arrays import Floats, Ints, Mask, State
from triogram._terms.block import Block, Style

EXTRAPOLATIONS = ("nan", "nearest", "linear", "raise")
BYTES_PER_VERTEX, BYTES_PER_TILED_VERTEX = 6000, 2500
"""The peak memory for each vertex of a large mesh: in a fit, and in setting up tiles."""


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
    def block(self, sites: Floats, style: Style) -> Block:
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
