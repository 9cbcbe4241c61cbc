"""A surface that changes along a third coordinate, such as time or depth.

It is a lasting surface plus a departure from it. The departure lies in the product of two spaces:
it has a value at each vertex of a mesh, and a common level, for each knot of a curve. Each of its
penalties is a Kronecker product too, of an integral over the mesh and one along the curve.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, hstack, kron

from triogram._support.arrays import Floats, Ints, Mask, State
from triogram._terms.base import Piece, Sheet, Space
from triogram._terms.block import Block, Factors, Roughness, Style, side_by_side
from triogram._terms.closed_curve import ClosedCurve
from triogram._terms.curve import RESOLUTION, Curve
from triogram._terms.inputs import Inputs
from triogram._terms.probes import waves
from triogram._terms.surface import Surface

OVER = "over"
"""The name of the input along which the surface changes."""
_PICTURED = 3
"""A plot shows this many times. They fill a row, and three quantiles of them fill a square."""


def row_products(left: csr_array, right: csr_array) -> csr_array:
    """Return the matrix whose row i is the Kronecker product of those of two matrices."""
    entries = left.tocoo()
    picked = right[entries.row].tocoo()
    rows, blocks = entries.row[picked.row], entries.col[picked.row].astype(np.int64)
    columns, shape = blocks * right.shape[1] + picked.col, left.shape[1] * right.shape[1]
    values = entries.data[picked.row] * picked.data
    return csr_array((values, (rows, columns)), shape=(left.shape[0], shape))


def _tidy(basis: csr_array) -> csr_array:
    """Drop the weights that are rounding errors, each of which would fill in the factorization."""
    basis = csr_array(basis.multiply(abs(basis) > RESOLUTION))
    basis.eliminate_zeros()
    return basis


@dataclass(frozen=True, eq=False)
class Changing(Space):
    """The values are those of the `lasting` surface, then the departure's at each knot."""

    kind = "changing"
    dimension, is_nodal, is_changing = 2, False, True

    lasting: Surface
    across: Surface
    along: Curve
    has_every_time: bool  # as a knot. If not, what happens between knots is in the noise
    remark: str = ""  # on how its size was chosen
    gaps: Floats | None = None  # the knots that start a step with no rows in its middle half

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return both parts. Outside the domain, only the lasting one may follow its slope."""
        lasting, outside = self.lasting.basis(inputs.sites, extrapolate)
        along, is_beyond = self.along.basis(inputs[OVER][:, None], "nearest")
        departure = row_products(_tidy(along), self.at_one_knot(inputs.sites))
        return hstack([_tidy(lasting), departure], format="csr"), outside | is_beyond

    def at_one_knot(self, sites: Floats) -> csr_array:
        """Return the basis of the departure on the map: the mesh's, and then the common level."""
        common = csr_array(np.ones((len(sites), 1)))
        return hstack([_tidy(self.across.basis(sites, "nearest")[0]), common], format="csr")

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Return the block of the lasting surface, and that of the departure beside it."""
        lasting = self.lasting.block(inputs, style)
        if not style.is_integral:
            return lasting  # `test_smooths` asks only which functions are flat
        basis = self.columns(inputs, "nearest")[0]
        lasting = replace(lasting, basis=basis[:, : lasting.width])
        whole = side_by_side([lasting, self._departure(basis[:, lasting.width :], inputs)])
        return replace(whole, places=self._places())

    def _places(self) -> Floats:
        """Stack the meshes in a solid, a spacing apart. The lasting one is halfway up."""
        flat, count = self.across.places, self.along.size
        heights = np.ptp(flat, axis=0).max() / np.sqrt(len(flat)) * np.arange(count)
        flat = np.vstack([flat, flat.mean(axis=0)])
        lasting = np.insert(self.lasting.places, 2, heights.mean(), axis=1)
        stack = np.column_stack([np.tile(flat, (count, 1)), np.repeat(heights, len(flat))])
        return np.vstack([lasting, stack])

    def _departure(self, basis: csr_array, inputs: Inputs) -> Block:
        """Penalize its height, its slope and its bending at each knot, and how each changes.

        It is always pulled toward zero, since the lasting surface holds the level.
        """
        few = inputs.on(slice(1))
        of_mesh = eye_array(self.across.size, self.across.size + 1, format="csr")
        bending, *tensions, pull, slope = (
            replace(one, rows=one.rows @ of_mesh)
            for style in (Style.PULLED, Style.MEMBRANE)
            for one in self.across.block(few, style).penalties
        )
        level = eye_array(1, self.across.size + 1, k=self.across.size, format="csr")
        common = replace(pull, rows=level, unit=1.0)
        (steps,) = self.along.block(self._times(few), Style.MEMBRANE).penalties
        mass = self.along.mass / self.along.mass.sum()
        at_knots = diags_array(np.sqrt(mass), format="csr")

        def times(of_time: csr_array, unit: float, of_place: Roughness, name: str) -> Roughness:
            rows = csr_array(kron(of_time, of_place.rows, format="csr"))
            return replace(of_place, rows=rows, unit=unit * of_place.unit, name=name)

        held = {f"passing {one.name}": one for one in (bending, *tensions, pull)}
        moving = {"change": pull, "change of slope": slope, "change of bending": bending}
        held["common pull"] = moving["common change"] = common
        penalties = [
            *(times(at_knots, 1.0, one, name) for name, one in held.items()),
            *(times(steps.rows, steps.unit, one, name) for name, one in moving.items()),
        ]
        at_each, between = ([one.rows for one in own.values()] for own in (held, moving))
        factors = Factors(at_each, between, mass, steps.rows)
        return Block(basis, tuple(penalties), is_pulled=True, factors=factors)

    def of_spread(self, inputs: Inputs) -> tuple[Block, csr_array]:
        """Let the spread be a lasting surface plus a curve, which costs little."""
        surface = self.lasting.block(inputs, Style.MEMBRANE)
        curve = self.along.block(self._times(inputs), Style.MEMBRANE)
        named = replace(curve, penalties=(replace(curve.penalties[0], name="change"),))
        common = eye_array(self.across.size + 1, 1, k=-self.across.size)
        everywhere = kron(eye_array(self.along.size), common)
        lift = csr_array(block_diag([eye_array(self.lasting.size), everywhere], format="csr"))
        places = np.vstack([self.lasting.places, np.full((self.along.size, 2), np.nan)])
        return replace(side_by_side([surface, named]), places=places), lift

    @staticmethod
    def _times(inputs: Inputs) -> Inputs:
        return Inputs.at(inputs[OVER][:, None])

    def tents(self, inputs: Inputs) -> csr_array:
        """Return each row's weight on each knot."""
        return self.along.basis(inputs[OVER][:, None], "nearest")[0]

    def _unrolled(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """Return each row's time, and the knots, with one more at each end if they go round."""
        t, knots = self.along.unwrap(inputs[OVER][:, None])[:, 0], self.along.knots
        if isinstance(self.along, ClosedCurve):
            period = self.along.period
            knots = np.concatenate([knots[-1:] - period, knots, knots[:1] + period])
        return t, knots

    def with_gaps(self, inputs: Inputs) -> Self:
        """Note the steps between knots that these rows do not sample, such as between campaigns.

        The noise of the rows cannot hold what happens there.
        """
        t, knots = self._unrolled(inputs)
        starts, quarters = knots[:-1], np.diff(knots) / 4
        first, last = np.searchsorted(np.sort(t), [starts + quarters, starts + 3 * quarters])
        return replace(self, gaps=starts[first == last])

    def between_knots(self, inputs: Inputs) -> tuple[Floats, Floats, Floats]:
        """Return each row's time, and the knots before and after it, as shares of the span.

        Beyond an end, both knots are that end. Where the fit has nothing to add between them, both
        are the row's own time.
        """
        t, knots = self._unrolled(inputs)
        span = self.along.mass.sum()
        before = knots[(np.searchsorted(knots, t + RESOLUTION * span) - 1).clip(0)]
        after = knots[np.searchsorted(knots, t - RESOLUTION * span).clip(max=len(knots) - 1)]
        is_a_gap = self.has_every_time | np.isin(before, [] if self.gaps is None else self.gaps)
        is_known = (before < after) & ~is_a_gap
        return t / span, np.where(is_known, t, before) / span, np.where(is_known, t, after) / span

    @property
    def is_curved(self) -> bool:
        """Whether the lasting surface has a bulge."""
        return self.lasting.is_curved

    def bulge(self, basis: csr_array, values: Floats) -> Floats | float:
        """Return that of the lasting surface."""
        size = self.lasting.size
        return self.lasting.bulge(basis[:, :size], values[:size]) if self.is_curved else 0.0

    def raised(self, values: Floats, level: float) -> Floats:
        """Raise the lasting surface."""
        return values + level * (np.arange(len(values)) < self.lasting.size)

    def pictured(self) -> list[Piece]:
        """Return the surface at a few knots, from the first to the last."""
        is_closed, knots = isinstance(self.along, ClosedCurve), self.along.knots
        ranks = np.linspace(0, len(knots) - (not is_closed), _PICTURED, endpoint=not is_closed)
        shown = knots[np.unique(ranks.round().astype(int).clip(max=len(knots) - 1))].tolist()
        return [Piece(Moment(self, t), rows=partial(self._is_near, t), label=t) for t in shown]

    def _is_near(self, t: float, inputs: Inputs) -> Mask:
        """Mark the rows that bear on the knot t; or all, if none does."""
        is_near = self.tents(inputs) @ (self.along.knots == t) > RESOLUTION
        return np.asarray(is_near | ~is_near.any())

    def nodes(self) -> Inputs:
        """Return every vertex of the lasting surface, at each knot in turn."""
        (x, y), t = np.tile(self.lasting.vertices.T, self.along.size), self.along.knots
        return Inputs({"x": x, "y": y, OVER: np.repeat(t, self.lasting.size)}, len(x))

    def site_codes(self, inputs: Inputs) -> Ints:
        """Return a number for each row's site, whatever its time."""
        return self.lasting.site_codes(inputs)

    def probes(self, inputs: Inputs) -> Floats:
        """Return waves over the map and along the third coordinate."""
        return waves(np.column_stack([inputs.sites, self.along.unwrap(inputs[OVER][:, None])]))

    def describe(self) -> str:
        """Give the sizes of both parts."""
        changing = f"{self.across.size:,} vertices at each of {self.along.describe()}"
        return f"{self.lasting.describe()}; its changes have {changing}{self.remark}"

    def state(self) -> State:
        """Return the three spaces as plain data."""
        own = {name: getattr(self, name).saved() for name in ("lasting", "across", "along")}
        return super().state() | own

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `state`."""
        own: State = {name: Space.restore(state[name]) for name in ("lasting", "across", "along")}
        return cls(**state | own)


@dataclass(frozen=True, eq=False)
class Moment(Sheet):
    """A changing surface at one time. It takes the values of the whole."""

    is_nodal = False

    whole: Changing
    t: float

    def basis(self, points: Floats, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return the whole's columns at these points."""
        at = {**Inputs.at(points), OVER: np.full(len(points), self.t)}
        return self.whole.columns(Inputs(at, len(points)), extrapolate)

    def picture(self, values: Floats) -> tuple[Floats, Ints]:
        """Draw it on the mesh of the lasting surface."""
        lasting = self.whole.lasting
        return lasting.picture(self.basis(lasting.vertices, "nearest")[0] @ values)

    @property
    def is_curved(self) -> bool:
        """Whether the lasting surface has a bulge."""
        return self.whole.is_curved

    def bulge(self, basis: csr_array, values: Floats) -> Floats | float:
        """Return that of the lasting surface."""
        return self.whole.bulge(basis, values)

    def raised(self, values: Floats, level: float) -> Floats:
        """Raise the lasting surface."""
        return self.whole.raised(values, level)

    @property
    def aspect(self) -> float:
        """The length of a unit of y in units of x."""
        return self.whole.lasting.aspect

    @property
    def is_lonlat(self) -> bool:
        """Whether x and y are longitude and latitude, in degrees."""
        return self.whole.lasting.is_lonlat

    @property
    def is_closed(self) -> bool:
        """Whether its map goes all the way round the globe."""
        return self.whole.lasting.is_closed

    def unwrap(self, points: Floats) -> Floats:
        """Keep longitudes on one side of the date line."""
        return self.whole.lasting.unwrap(points)

    def describe(self) -> str:
        """Describe the whole."""
        return self.whole.describe()
