"""Curves: continuous functions of one variable that are linear between knots."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from triogram._errors import InputError
from triogram._mesh.mesh import sparse_rows
from triogram._solvers import SQUARED
from triogram._support import checks
from triogram._support.arrays import TINY, Floats, Mask, counting
from triogram._terms.base import Geometric, Space
from triogram._terms.block import Block, Roughness, Style
from triogram._terms.inputs import Inputs
from triogram._terms.integrals import curve_integral
from triogram._terms.unseen import NewLevels, variogram

RESOLUTION = 1e-12
"""Values closer than this share of the span differ by rounding, and share a knot."""
_MARGIN = 1e-9
"""A point this share of the span beyond an end is at the end, but for rounding."""


def bending_range(n: int) -> tuple[float, float]:
    """Return the range of λ to search, from a rough curve to a straight line.

    It is for `n` observations whose x spans one. The fit bends at a knot when the slopes of the
    loss at the observations beside it, summed twice over x, exceed λ/2. Noise alone makes that sum
    about √n h^1.5 over a share h of the span, which sets the lower end. A bend that all the data
    support makes it n/20, which sets the upper end.
    """
    return 0.05 / np.sqrt(n), max(n / 10, 1)


def given_knots(given: Any) -> Floats:
    """Read the knots that a user lists."""
    try:
        return np.ravel(np.asarray_chkfinite(given, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"knots must be a count, or finite numbers: {error}") from error


def place_knots(x: Floats, wanted: Any = None) -> Floats:
    """Return the knots of a curve, for the option `knots=wanted`.

    None gives every distinct x, and a number gives that many of their quantiles. A list gives those
    knots, with the smallest and largest x added.
    """
    knots = np.unique(x)
    if np.isscalar(wanted):
        size = min(checks.count("knots", wanted, least=2), len(knots))
        knots = knots[np.linspace(0, len(knots) - 1, size).round().astype(int)]
    elif wanted is not None:
        knots = np.union1d(given_knots(wanted), knots[[0, -1]])
    if len(knots) < 2:
        raise InputError(
            f"A curve needs two distinct values of its variable, but every one is {knots[0]:g}. "
            "Leave the term out."
        )
    return knots[np.diff(knots, prepend=-np.inf) > RESOLUTION * np.ptp(knots)]


def gap_knots(x: Floats, count: int, period: float | None = None) -> Floats:
    """Return knots for the gaps in x, as far apart as `count` even knots would be.

    Across a gap with no knot a curve can only be straight, and seems as sure as it is at the ends.
    """
    values = np.unique(x if period is None else x % period)
    if period is not None:
        values = np.append(values, values[0] + period)
    gaps = np.diff(values)
    pieces = np.maximum(gaps * count // gaps.sum(), 1).astype(np.intp)
    gap = np.repeat(np.arange(len(gaps)), pieces - 1)
    return values[gap] + gaps[gap] * (counting(pieces - 1) + 1) / pieces[gap]


def _differences(size: int) -> csr_array:
    return csr_array(eye_array(size - 1, size, k=1) - eye_array(size - 1, size))


@dataclass(frozen=True, eq=False)
class Curve(Geometric, Space):
    """The piecewise linear functions on some knots, with their penalty and any constraints."""

    kind = "curve"
    dimension, is_local = 1, True

    knots: Floats
    order: int = 1
    direction: int = 0
    curvature: int = 0
    integrates_squares: bool = field(default=True, kw_only=True)  # version 1 files do not

    @property
    def size(self) -> int:
        """The number of values."""
        return len(self.knots)

    @property
    def _gaps(self) -> Floats:
        """From each knot to the next."""
        return np.diff(self.knots)

    @property
    def mass(self) -> Floats:
        """The integral of each knot's tent: half of the gap on either side."""
        gaps = np.pad(self._gaps, (0, self.size - len(self._gaps)))  # an open curve has one fewer
        return (gaps + np.roll(gaps, 1)) / 2

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Return the term's rows."""
        basis = self.columns(inputs, "nearest")[0]
        basis.eliminate_zeros()
        if style.is_integral:
            return self._integral(basis, style)
        return self._bends(basis, style) if self.order == 1 else self._steps(basis, style)

    def _integral(self, basis: csr_array, style: Style) -> Block:
        steps, following = _differences(self.size), _differences(self.size - 1)
        constant, line = np.ones(self.size), (self.knots - self.knots[0]) / np.ptp(self.knots)
        null = np.column_stack([constant] if style is Style.MEMBRANE else [constant, line])
        return Block(basis, (curve_integral(steps, self._gaps, following, style),), csr_array(null))

    def _steps(self, basis: csr_array, style: Style) -> Block:
        n, size = basis.shape
        steps = _differences(size)
        return Block(
            basis,
            (self._step_penalty(steps, style, n),),
            null=csr_array(np.ones((size, 1))),
            shape=self.direction * steps if self.direction else None,
        )

    def _step_penalty(self, steps: csr_array, style: Style, n: int) -> Roughness:
        """Return the integral of the slope's size, or of its square."""
        if style is Style.SQUARED and self.integrates_squares:
            span = self._gaps.sum()
            rows = diags_array(np.sqrt(span / self._gaps)) @ steps
            # This smooths over a share √(λ/n) of the span: from a seventh of the spacing of the
            # observations, to so far that the widest wave keeps 1% of its height.
            return Roughness(csr_array(rows), SQUARED, (0.02 / n, 10 * n), span**-0.5)
        # At λ = ½ the fit can step to follow one observation. At λ = n it has no step at all.
        return style.roughness(steps, (0.5, n))

    def _bends(self, basis: csr_array, style: Style) -> Block:
        """Return the block of a curve whose changes in slope are penalized.

        The slopes are variables beside the values. Otherwise each row of the penalty would divide
        by the gap between two knots, which may be tiny.
        """
        n, size = basis.shape
        span, width = np.ptp(self.knots), 2 * size - 1
        gaps = np.diff(self.knots) / span
        slopes = eye_array(size - 1, width, k=size, format="csr")
        bends = _differences(size - 1) @ slopes
        shape = [self.curvature * bends] if self.curvature else []
        if self.direction:
            # The slopes of a convex or concave curve are in order, so one end decides.
            ends = {0: slice(None), 1: slice(1), -1: slice(-1, None)}
            shape.append(self.direction * slopes[ends[self.direction * self.curvature]])
        constant = np.arange(width) < size
        line = np.append((self.knots - self.knots[0]) / span, np.ones(size - 1))
        to_slopes = diags_array(1 / gaps) @ _differences(size)
        return Block(
            hstack([basis, csr_array((n, size - 1))], format="csr"),
            (style.roughness(bends, bending_range(n), 1 / span),),
            null=csr_array(np.column_stack([constant, line])),
            shape=vstack(shape, format="csr") if shape else None,
            links=hstack([_differences(size), -diags_array(gaps)], format="csr"),
            lift=vstack([eye_array(size), to_slopes], format="csr"),
        )

    def basis(self, points: Floats, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return the weights of linear interpolation, and which points are outside."""
        x, knots = points[:, 0], self.knots
        margin = _MARGIN * np.ptp(knots)
        outside = (x < knots[0] - margin) | (x > knots[-1] + margin)
        left = np.clip(np.searchsorted(knots, x, side="right") - 1, 0, len(knots) - 2)
        share = (x - knots[left]) / (knots[left + 1] - knots[left])
        share = np.where(outside & (extrapolate == "linear"), share, np.clip(share, 0, 1))
        columns = np.column_stack([left, left + 1])
        weights = np.column_stack([1 - share, share])
        return sparse_rows(columns, weights, len(knots)), outside

    def unseen(
        self,
        inputs: Inputs,
        basis: csr_array,
        block: Block,
        values: Floats,
        lams: Floats,
        unit: float,
    ) -> NewLevels | None:
        """Return how far the curve may stray beyond each of its ends."""
        return self.beyond_the_ends(inputs, block.basis, values)

    def beyond_the_ends(
        self, inputs: Inputs, fitted: csr_array, values: Floats
    ) -> NewLevels | None:
        """Return those effects, for a curve whose basis at the fitted rows is `fitted`."""
        is_outside = self.columns(inputs, "nan")[1]
        if not is_outside.any():
            return None
        x, shares = inputs["x"], abs(fitted).sum(axis=0) / abs(fitted).sum()
        of_x, of_curve = (np.cov(at, aweights=shares, ddof=0) for at in (self.knots, values))
        excess = is_outside * (x - np.clip(x, *self.knots[[0, -1]])) / np.sqrt(of_x + TINY)
        return NewLevels((excess > 0).astype(np.intp), of_curve * variogram(excess))

    def picture(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the corners of a function's graph, from left to right."""
        return self.knots, values

    def describe(self) -> str:
        """Count the knots."""
        return f"{len(self.knots):,} knots"
