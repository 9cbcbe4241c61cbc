"""Closed curves: functions of a variable that is taken modulo a period."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from triogram._errors import InputError
from triogram._mesh.mesh import sparse_rows
from triogram._support import checks
from triogram._support.arrays import Floats, Mask
from triogram._terms.block import Block, Style
from triogram._terms.curve import RESOLUTION, Curve, bending_range, given_knots
from triogram._terms.inputs import Inputs
from triogram._terms.integrals import curve_integral

_ROUNDINGS = 8
"""The remainder of a large x carries a few of the roundings of x itself."""
_SAME_GAP = 1e-6
"""Gaps that differ by under this share are equally wide."""
_HARMONICS = 6
"""The harmonics that `test_smooths` looks for. Each has a sine and a cosine, so the test has as
many columns as that of an open curve."""


def read_period(given: Any) -> float:
    """Return the length of a cycle as a number. A span of time is counted in days."""
    is_a_span = isinstance(given, datetime.timedelta | np.timedelta64)
    length = pd.Timedelta(given) / pd.Timedelta(days=1) if is_a_span else given
    if not checks.is_number(length) or not 0 < length < math.inf:
        raise InputError(f"period must be a positive number, not {given!r}.")
    return float(length)


def place_closed_knots(x: Floats, period: float, wanted: Any = None) -> Floats:
    """Return the distinct phases of x; or a number of them, evenly by rank; or given knots."""
    resolution = max(RESOLUTION * period, _ROUNDINGS * np.spacing(np.abs(x).max()))
    is_given = wanted is not None and not np.isscalar(wanted)
    knots = np.unique((given_knots(wanted) if is_given else x) % period)
    knots = knots[np.diff(knots, prepend=knots[-1:] - period) > resolution]
    if np.isscalar(wanted):
        size = min(checks.count("knots", wanted, least=2), len(knots))
        ranks = _first_rank(knots, x.min(), period) + np.arange(size) * len(knots) // size
        knots = np.sort(knots[ranks % len(knots)])
    if len(knots) < 2:
        what = "the knots" if is_given else "the values"
        raise InputError(
            f"A curve needs two points, but {what} are all equal modulo {period:g}. Check that "
            "period= is in the units of the variable."
        )
    return knots


def _first_rank(knots: Floats, smallest: float, period: float) -> int:
    """Return a knot to count from that does not depend on where the period starts.

    It is the one after the widest gap. Among equal gaps it is the first from the smallest x.
    """
    gaps = np.diff(knots, prepend=knots[-1] - period)
    widest = np.flatnonzero(gaps >= (1 - _SAME_GAP) * gaps.max())
    ahead = (knots[widest] - smallest + _SAME_GAP * gaps.max()) % period
    return int(widest[ahead.argmin()])


@dataclass(frozen=True, eq=False)
class ClosedCurve(Curve):
    """Knots from zero up to a period. The last is joined to the first."""

    kind = "closed curve"

    period: float = field(kw_only=True)

    @property
    def _gaps(self) -> Floats:
        """From each knot to the next."""
        return np.diff(self.knots, append=self.knots[0] + self.period)

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Return the term's rows. Only a constant has no roughness."""
        basis = self.columns(inputs, "nearest")[0]
        basis.eliminate_zeros()
        n, size = basis.shape
        each = eye_array(size, format="csr")
        steps = each[np.roll(np.arange(size), -1)] - each
        constant = csr_array(np.ones((size, 1)))
        if style.is_integral:
            return Block(basis, (curve_integral(steps, self._gaps, steps, style),), constant)
        if self.order == 0:
            return Block(basis, (self._step_penalty(steps, style, n),), constant)
        # The slopes are variables too, as for an open curve.
        gaps, nothing = self._gaps / self.period, csr_array((size, size))
        bends = hstack([nothing, steps], format="csr")
        return Block(
            hstack([basis, csr_array((n, size))], format="csr"),
            (style.roughness(bends, bending_range(n), 1 / self.period),),
            null=csr_array(np.repeat([[1.0], [0.0]], size, axis=0)),
            links=hstack([steps, -diags_array(gaps)], format="csr"),
            lift=vstack([each, diags_array(1 / gaps) @ steps], format="csr"),
        )

    def basis(self, points: Floats, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return the weights of linear interpolation. No point is outside."""
        phase, size = self.unwrap(points)[:, 0], len(self.knots)
        left = (np.searchsorted(self.knots, phase, side="right") - 1) % size
        share = (phase - self.knots[left]) % self.period / self._gaps[left]
        columns = np.column_stack([left, (left + 1) % size])
        weights = np.column_stack([1 - share, share])
        return sparse_rows(columns, weights, size), np.zeros(len(points), bool)

    def unwrap(self, points: Floats) -> Floats:
        """Return the phase of each point."""
        return points % self.period

    def picture(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the corners of the graph over one period, from zero."""
        x = np.union1d(self.knots, [0, self.period])
        return x, self.basis(x[:, None], "nearest")[0] @ values

    def probes(self, inputs: Inputs) -> Floats:
        """Return the first harmonics, each divided by its frequency."""
        frequencies = np.arange(1, _HARMONICS + 1)
        angles = 2 * np.pi * self.unwrap(inputs.sites) / self.period * frequencies
        return np.hstack([np.cos(angles) / frequencies, np.sin(angles) / frequencies])

    def describe(self) -> str:
        """Count the knots, and give the period."""
        return f"{len(self.knots):,} knots, period {self.period:g}"
