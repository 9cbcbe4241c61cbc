"""The classes that every term is built from.

A call such as `tri(x, y)` in a formula gives a `Term`, which holds the checked options. Given the
data, that builds a `Space`: the set of functions that the term can be, such as the triograms on one
mesh. A `Component` is that space with its name and λ in one model.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from triogram._errors import InputError
from triogram._support.arrays import Floats, Ints, Mask, State
from triogram._support.extras import require
from triogram._terms.block import Block, Roughness, Style
from triogram._terms.inputs import Inputs
from triogram._terms.probes import waves
from triogram._terms.unseen import UnseenEffects

EXTRAPOLATIONS = ("nan", "nearest", "linear", "raise")
USUAL_PLOTS = "effects", "curve", "contour"
"""By the number of coordinates."""

BYTES_PER_VERTEX, BYTES_PER_TILED_VERTEX = 6000, 2500
"""The peak memory for each vertex of a large mesh: in a fit, and in setting up tiles."""


@dataclass(frozen=True, eq=False)
class Piece:
    """A part of a term that is drawn in a panel of its own, such as one level of a `by` factor.

    Most terms are a single piece.
    """

    functions: Functions
    columns: slice = field(default_factory=lambda: slice(None))  # its values, among the term's
    rows: Callable[[Inputs], Any] = lambda _: slice(None)  # selects its observations
    label: Any = None  # tells it from the other pieces
    quantity: str | None = None  # what it is, unless it is a height on the scale of the response


class Functions(ABC):
    """Functions of a term's inputs that are linear in a vector of values."""

    @property
    def dimension(self) -> int:
        """The number of coordinates: 2 for a surface, 1 for a curve, and else 0."""
        return 0

    @property
    def usual_plot(self) -> str:
        """The kind of plot that shows it."""
        return USUAL_PLOTS[self.dimension]

    @property
    def is_nodal(self) -> bool:
        """Whether every value is a height of the function. Some of a spline's values are slopes."""
        return True

    @abstractmethod
    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return the design matrix at these inputs, and a mask of the rows outside the domain.

        The matrix times the values gives the function at each row. Its rows for points outside the
        domain are meaningful only if `extrapolate` is "nearest" or "linear".
        """

    @abstractmethod
    def describe(self) -> str:
        """Say how large the space is, for a summary."""

    def pieces(self) -> list[Piece]:
        """Return the parts that are drawn and called one by one."""
        return [Piece(self, quantity=None if self.dimension else "effect")]

    def pictured(self) -> list[Piece]:
        """Return what a plot shows. For a surface that changes, that is a few of its moments."""
        return self.pieces()

    @property
    def is_changing(self) -> bool:
        """Whether it is a surface that changes along a third coordinate."""
        return False

    @property
    def is_curved(self) -> bool:
        """Whether the function has a `bulge`."""
        return False

    def bulge(self, basis: csr_array, values: Floats) -> Floats | float:
        """Return what a function that curves between its nodes adds to `basis @ values`."""
        return 0.0

    def raised(self, values: Floats, level: float) -> Floats:
        """Return the values that describe the same function with `level` added to it."""
        return values + level

    def at(self, values: Floats, *arguments: Any) -> Floats:
        """Evaluate a function that is neither a curve nor a surface, for a user who calls it."""
        raise InputError(
            "This term cannot be called at new points by itself. Use the result's predict()."
        )

    def sketch(self, ax: Any, values: Floats, reach: Floats | None) -> None:
        """Draw a function that is neither a curve nor a surface, with bars of ± `reach`."""
        ax.errorbar(np.arange(len(values)), values, reach, fmt="o")


class Geometric(Functions):
    """Functions of coordinates alone."""

    @abstractmethod
    def basis(self, points: Floats, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return `columns` at these points."""

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return the basis at the sites."""
        return self.basis(inputs.sites, extrapolate)

    def unwrap(self, points: Floats) -> Floats:
        """Return the points as they are drawn, which differs for longitudes and periodic curves."""
        return points


class Sheet(Geometric):
    """Functions of two variables."""

    dimension = 2

    @abstractmethod
    def picture(self, values: Floats) -> tuple[Floats, Ints]:
        """Return a function as points (x, y, height) and triangles, to be drawn."""

    def is_in_a_gap(self, points: Floats) -> Mask:
        """Mark the points in a piece that is cut off with no site."""
        return np.zeros(len(points), bool)

    def on_own_side(self, points: Floats, triangles: Ints) -> Floats:
        """Return where to evaluate the points of a picture, which matters for those on a break."""
        return points

    def region(self, sites: Floats) -> tuple[Floats, Ints]:
        """Return the points and triangles of its domain, or else of the hull of its sites."""
        size = self.basis(sites[:1], "nearest")[0].shape[1]
        points, triangles = self.picture(np.zeros(size))
        return points[:, :2], triangles

    @property
    def aspect(self) -> float:
        """The length of a unit of y in units of x."""
        return 1.0

    @property
    def is_lonlat(self) -> bool:
        """Whether x and y are longitude and latitude, in degrees."""
        return False

    @property
    def is_closed(self) -> bool:
        """Whether its map goes all the way round the globe."""
        return False

    def folds(self, values: Floats, is_flat: Mask | None, rounding: float) -> Floats | None:
        """Return the jump in slope across each edge, if there are edges; zero where it is flat.

        `is_flat` marks the rows of the penalty that the solver found to be zero, if it can.
        """
        return None


@dataclass(frozen=True, eq=False)
class Space(Functions):
    """The set of functions that a term can be, once its inputs are known.

    A saved model keeps the fields of this dataclass, and rebuilds the space from them.
    """

    kinds: ClassVar[dict[str, type[Space]]] = {}
    kind: ClassVar[str]
    """The name under which it is saved."""
    has_f_test: ClassVar[bool] = False
    """Whether a summary shows the EDF and F statistic that R's `summary.rqss` does."""
    note: ClassVar[str] = ""
    """What a summary should say under its tables."""

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Space.kinds[cls.kind] = cls

    @staticmethod
    def restore(state: State) -> Space:
        """Rebuild a space from what `saved` gave."""
        saved = {name: value for name, value in state.items() if name != "kind"}
        return Space.kinds[state["kind"]].from_state(saved)

    def saved(self) -> State:
        """Return the state, with the kind of space that it belongs to."""
        return {"kind": self.kind, **self.state()}

    @abstractmethod
    def block(self, inputs: Inputs, style: Style) -> Block:
        """Return the term's part of the problem, given the inputs that it was built on."""

    def of_spread(self, inputs: Inputs) -> tuple[Block, csr_array]:
        """Return the term's block in a fit of the spread, and the map from its values to these."""
        block = self.block(inputs, Style.MEMBRANE)
        return block, eye_array(block.width, format="csr")

    @property
    def is_local(self) -> bool:
        """Whether each row of the basis interpolates a few neighbouring values.

        The standard error of such a function can be interpolated too. That of any other needs the
        whole covariance of its values.
        """
        return False

    @property
    def mass(self) -> Floats:
        """The integral of each basis function, which a factor of a `Product` must give."""
        raise NotImplementedError

    def norms(self, inputs: Inputs) -> list[Roughness]:
        """Return the squared norms in which a `Product` penalizes a change in these functions."""
        heights = diags_array(np.sqrt(self.mass / self.mass.sum()), format="csr")
        return [Style.SQUARED.roughness(heights, (0, np.inf))]

    def unseen(
        self,
        inputs: Inputs,
        basis: csr_array,
        block: Block,
        values: Floats,
        lams: Floats,
        unit: float,
    ) -> UnseenEffects | None:
        """Return any part of the term at new rows that is not in their `basis`.

        It is a draw from the prior that the `block` has at the weights `lams`, times `unit`. Or
        it varies as the function with the fitted `values` does.
        """
        return None

    def variance_of_unknown(self, inputs: Inputs, values: Floats) -> Floats | float:
        """Return the part of that which is due to missing inputs. Fitted rows may have it too."""
        return 0.0

    def time_weights(self, inputs: Inputs) -> csr_array | None:
        """Return the weight of each row on each knot of time, if the term changes with time."""
        return None

    def time_levels(self) -> tuple[csr_array, csr_array]:
        """Return rows on the values: the map's mean at each of those knots, and its level there."""
        raise NotImplementedError

    def remainder(self, lams: Floats) -> float:
        """Return the prior variance that the basis has at its fitted rows, and would lack at new.

        It is summed over the rows. Only a basis that is built about some of them has any.
        """
        return 0.0

    def variance_of_gaps(self, inputs: Inputs, block: Block, values: Floats) -> Floats | float:
        """Return the part of the unseen that is an error of the map, and not of a new row."""
        return 0.0

    def lines(self) -> dict[str, Floats]:
        """Return the segments of its breaks and creases, under the names of those options."""
        return {}

    def site_codes(self, inputs: Inputs) -> Ints | None:
        """Return a number for each row's site, if the term is a map. Visits to a site share one."""
        return None

    def effect_codes(self, inputs: Inputs) -> Ints | None:
        """Return a number for each row's group, if the term gives every group its own effect."""
        return None

    def probes(self, inputs: Inputs) -> Floats | None:
        """Return the patterns that `test_smooths` looks for in the residuals, as columns."""
        return waves(inputs.sites) if self.dimension else None

    def state(self) -> State:
        """Return what an archive needs to rebuild the space, and any spaces that it holds."""
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        return {name: v.saved() if isinstance(v, Space) else v for name, v in values.items()}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `state`."""
        spaces = (name for name, v in state.items() if isinstance(v, dict) and "kind" in v)
        restored: State = {name: Space.restore(state[name]) for name in spaces}
        return cls(**state | restored)


@dataclass(frozen=True)
class Term:
    """A term with its options checked, waiting for its inputs."""

    build: Callable[[Inputs], Space]
    lam: float | None = None  # wins over `fit(lam=)`
    default_lam: float | None = None  # used in place of a search, if `fit` is given none
    build_for_gam: Callable[[Inputs], Space] | None = None  # if `gam` needs another space
    build_for_counts: Callable[[Inputs], Space] | None = None  # if the mean sets the noise
    build_coarse: Callable[[Inputs, int], Space] | None = None  # by default with so many vertices
    recipe: Any = None  # of a triogram, for the models that make their own mesh


@dataclass(frozen=True)
class Component:
    """A term of one model, built on that model's data."""

    name: str
    space: Space
    lam: float | None = None
    default_lam: float | None = None
    reads: int | None = None  # the call of the formula whose inputs it takes, if not its own


def outline_of(space: Functions, sites: Floats) -> Any:
    """Return the ground that a surface covers, as a shapely geometry."""
    sheet, shapely = space.pictured()[0].functions, require("shapely", "geo", "domain=")
    assert isinstance(sheet, Sheet)
    points, triangles = sheet.region(sites)
    return shapely.coverage_union_all(shapely.polygons(points[triangles]))
