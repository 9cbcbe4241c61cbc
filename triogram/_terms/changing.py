"""A surface that changes along a third coordinate, such as time or depth.

It is a lasting surface plus a departure from it. The departure lies in the `Product` of two spaces:
it has a value at each vertex of a mesh, and a common level, for each knot of a curve.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, hstack, kron

from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms.base import Piece, Sheet, Space
from triogram._terms.block import Block, Roughness, Style, side_by_side
from triogram._terms.closed_curve import ClosedCurve
from triogram._terms.curve import RESOLUTION, Curve
from triogram._terms.eigenmodes import Innovation
from triogram._terms.inputs import Inputs
from triogram._terms.probes import waves
from triogram._terms.product import Product, without_rounding
from triogram._terms.surface import Surface

OVER = "over"
"""The name of the input along which the surface changes."""
_PICTURED = 3
"""A plot shows this many times. They fill a row, and three quantiles of them fill a square."""


@dataclass(frozen=True, eq=False)
class _SurfaceAndLevel(Space):
    """The departure at one knot: a value at each vertex, and last a level for the whole map."""

    surface: Surface

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        basis = without_rounding(self.surface.basis(inputs.sites, "nearest")[0])
        return hstack([basis, csr_array(np.ones((inputs.n, 1)))], "csr"), np.zeros(inputs.n, bool)

    def _penalties(self, inputs: Inputs, style: Style) -> list[Roughness]:
        size = self.surface.size
        penalties = self.surface.block(inputs.on(slice(1)), style).penalties
        padding = eye_array(size, size + 1, format="csr")
        return [replace(penalty, rows=penalty.rows @ padding) for penalty in penalties]

    def _of_level(self, name: str) -> Roughness:
        level = eye_array(1, self.surface.size + 1, k=self.surface.size, format="csr")
        return replace(Style.SQUARED.roughness(level, (0, np.inf)), name=name)

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Pull it toward zero in every style, since the lasting surface holds the level."""
        of_surface = self._penalties(inputs, Style.PULLED)
        passing = (replace(penalty, name=f"passing {penalty.name}") for penalty in of_surface)
        penalties = *passing, self._of_level("common pull")
        return Block(self.columns(inputs, "nearest")[0], penalties, is_pulled=True)

    def norms(self, inputs: Inputs) -> list[Roughness]:
        """Penalize changes in the height, the slope and the bending, and in the level."""
        bending, *_, height = self._penalties(inputs, Style.PULLED)
        (slope,) = self._penalties(inputs, Style.MEMBRANE)
        named = {"change": height, "change of slope": slope, "change of bending": bending}
        norms = [replace(norm, name=name) for name, norm in named.items()]
        return [*norms, self._of_level("common change")]

    def describe(self) -> str:
        return self.surface.describe()


@dataclass(frozen=True, eq=False)
class Changing(Space):
    """The values are those of the `lasting` surface, then the departure's at each knot."""

    kind = "changing"
    dimension, is_nodal, is_local, is_changing = 2, False, True, True

    lasting: Surface
    across: Surface
    along: Curve
    has_every_time: bool  # as a knot. If not, what happens between knots is in the noise
    remark: str = ""  # on how its size was chosen
    gaps: Floats | None = None  # the knots that start a step with no rows in its middle half

    @property
    def _departure(self) -> Product:
        return Product(self.along, _SurfaceAndLevel(self.across), (OVER,))

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return both parts. Outside the domain, only the lasting one may follow its slope."""
        lasting, outside = self.lasting.basis(inputs.sites, extrapolate)
        departure, is_beyond = self._departure.columns(inputs, "nearest")
        return hstack([without_rounding(lasting), departure], format="csr"), outside | is_beyond

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Return the block of the lasting surface, and that of the departure beside it."""
        lasting = self.lasting.block(inputs, style)
        if not style.is_integral:
            return lasting  # `test_smooths` asks only which functions are flat
        basis = without_rounding(self.lasting.basis(inputs.sites, "nearest")[0])
        whole = side_by_side([replace(lasting, basis=basis), self._departure.block(inputs, style)])
        return replace(whole, places=self._places())

    def _places(self) -> Floats:
        """Stack the meshes in a solid, a spacing apart. The lasting one is halfway up."""
        flat, count = self.across.places, self.along.size
        heights = np.ptp(flat, axis=0).max() / np.sqrt(len(flat)) * np.arange(count)
        flat = np.vstack([flat, flat.mean(axis=0)])
        lasting = np.insert(self.lasting.places, 2, heights.mean(), axis=1)
        stack = np.column_stack([np.tile(flat, (count, 1)), np.repeat(heights, len(flat))])
        return np.vstack([lasting, stack])

    def of_spread(self, inputs: Inputs) -> tuple[Block, csr_array]:
        """Let the spread be a lasting surface plus a curve, which costs little."""
        surface = self.lasting.block(inputs, Style.MEMBRANE)
        curve = self.along.block(self._departure.outer_inputs(inputs), Style.MEMBRANE)
        named = replace(curve, penalties=(replace(curve.penalties[0], name="change"),))
        common = eye_array(self.across.size + 1, 1, k=-self.across.size)
        everywhere = kron(eye_array(self.along.size), common)
        lift = csr_array(block_diag([eye_array(self.lasting.size), everywhere], format="csr"))
        places = np.vstack([self.lasting.places, np.full((self.along.size, 2), np.nan)])
        return replace(side_by_side([surface, named]), places=places), lift

    def time_weights(self, inputs: Inputs) -> csr_array:
        """Return each row's weight on each knot."""
        return self.along.basis(inputs[OVER][:, None], "nearest")[0]

    def time_levels(self) -> tuple[csr_array, csr_array]:
        """Return rows on the values: the departure's mean at each knot, and its level there."""
        knots, mass = eye_array(self.along.size), self.across.mass
        lasting = csr_array((self.along.size, self.lasting.size))
        means, levels = (
            hstack([lasting, kron(knots, np.append(at_vertices, 1)[None])], "csr")
            for at_vertices in (mass / mass.sum(), 0 * mass)
        )
        return means, levels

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

    def unseen(
        self,
        inputs: Inputs,
        basis: csr_array,
        block: Block,
        values: Floats,
        lams: Floats,
        unit: float,
    ) -> Innovation | None:
        """Return what happens beyond the knots, and between those that have no rows between."""
        t, knots = self._unrolled(inputs)
        span = self.along.mass.sum()
        before = knots[(np.searchsorted(knots, t + RESOLUTION * span) - 1).clip(0)]
        after = knots[np.searchsorted(knots, t - RESOLUTION * span).clip(max=len(knots) - 1)]
        is_a_gap = self.has_every_time | np.isin(before, [] if self.gaps is None else self.gaps)
        is_new = ((before < t) | (t < after)) & (is_a_gap | (before >= after))
        if not is_new.any():
            return None
        departure = block.parts[-1]
        assert departure.kronecker is not None
        modes = departure.kronecker.eigenmodes(lams[-len(departure.penalties) :])
        on_the_map = self._departure.inner.columns(inputs.on(is_new), "nearest")[0] * unit
        times = (moments[is_new] / span for moments in (t, before, after))
        return Innovation(modes, is_new, on_the_map, *times)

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
        is_near = self.time_weights(inputs) @ (self.along.knots == t) > RESOLUTION
        return np.asarray(is_near | ~is_near.any())

    def nodes(self) -> Inputs:
        """Return every vertex of the lasting surface, at each knot in turn."""
        places = self.lasting.on_own_side(self.lasting.vertices, self.lasting.triangles)
        (x, y), t = np.tile(places.T, self.along.size), self.along.knots
        return Inputs({"x": x, "y": y, OVER: np.repeat(t, self.lasting.size)}, len(x))

    def lines(self) -> dict[str, Floats]:
        """Return those of the lasting surface."""
        return self.lasting.lines()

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
        places = self.on_own_side(lasting.vertices, lasting.triangles)
        return lasting.picture(self.basis(places, "nearest")[0] @ values)

    def on_own_side(self, points: Floats, triangles: Ints) -> Floats:
        """Follow the breaks of the lasting surface."""
        return self.whole.lasting.on_own_side(points, triangles)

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
