"""The Frisch–Newton method: a primal-dual interior-point method for check-loss problems.

A residual is split as r = u - v. A multiplier has slacks s = upper - a and t = a - lower.
The method follows the path on which us = vt = μ and X'a = 0, down to μ = 0. Eliminating
all but β leaves one weighted least squares problem for each step:

    X'QX Δβ = X'(Qg + a),    Δa = Q(g - XΔβ),    1/Q = u/s + v/t.

The arithmetic on u, v, s and t is in `pairs`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from triogram._errors import SolverError
from triogram._solvers.certificate import dual_error, relative
from triogram._solvers.normal import LinearSystem
from triogram._solvers.pairs import Pairs, PlainPairs
from triogram._solvers.problem import Bounds, Point
from triogram._support.arrays import Floats

STIFFNESS = 1e7
"""A row of length one may have at most this many times the weight, in X'QX, of the heaviest
observation."""
_LEAST_INVERSE_WEIGHT = 1e-5
"""The weight of an interpolated observation grows without bound. The cap that `STIFFNESS` sets
grows with it only until the inverse of that weight falls to this value."""
_MOST_ITERATIONS = 250
"""Most fits take 20 to 40, and extreme quantiles of many rows a few times that."""
_PATIENCE, _PROGRESS, _NEAR_THE_END = 8, 0.9, 1e-5
"""Near the optimum, the method stops after this many steps that each leave this share of the gap.
Rounding error is then preventing any more progress."""
_CORRECTORS = 2
"""The most corrector steps in an iteration. Each costs a solve, and a third seldom saves enough
iterations to repay it."""
_LONG_ENOUGH = 0.85
"""A step this long has too little to gain from a corrector."""
_WORTH_ANOTHER = 1.2
"""A corrector that lengthens the steps by less than this factor is the last."""
_TRIAL_GROWTH, _TRIAL_REACH = 1.3, 0.2
"""A corrector aims at a step whose length is the present one times the first of these, plus the
second."""
_LEAST_PROGRESS = 0.01
"""A predictor step is never trusted to cut the complementarity to less than this share. A bolder
target would take the iterates too far from the central path."""
_TO_BOUNDARY, _LEAST_MARGIN = 0.98, 1e-4
"""A step goes the first of these shares of the way to the boundary. If the predictor made good
progress it goes further, but always leaves at least the second share of the way."""


def frisch_newton(
    system: LinearSystem,
    y: Floats,
    bounds: Bounds,
    norms: Floats,
    n: int,
    tolerance: float,
    stiffness: float = STIFFNESS,
) -> Point:
    """Return the best point reached on the way to a relative gap of `tolerance`.

    `norms` are the lengths of the rows of X, and its first `n` rows are observations.
    """
    path = _Path(system, y, bounds, norms, n, stiffness)
    best = Point(path.coefficients, path.duals, 0)
    best_gap = np.inf
    stalled = 0
    for iteration in range(_MOST_ITERATIONS):
        gap = path.measure()
        is_stalling = gap >= _PROGRESS * best_gap and path.centrality <= _NEAR_THE_END
        stalled = stalled + 1 if is_stalling else 0
        if gap < best_gap:
            best, best_gap = Point(path.coefficients, path.duals, iteration), gap
        if gap <= tolerance or gap == np.inf or stalled > _PATIENCE:
            break
        try:
            path.advance()
        except SolverError:
            break
    return best


@dataclass
class _NewtonDirection:
    """A Newton direction. `room` and `lengths` each hold a primal value and then a dual value."""

    coefficients: Floats
    duals: Floats
    change: Any  # the change in u, v, s and t, in the form that `Pairs` keeps it
    room: Floats  # the step length at which u or v (primal), or s or t (dual), reaches zero

    @property
    def lengths(self) -> Floats:
        """The primal and dual step lengths that stay within the bounds, at most one each."""
        return np.minimum(self.room, 1)


class _Path:
    """The current point, and the moves from it."""

    def __init__(
        self,
        system: LinearSystem,
        y: Floats,
        bounds: Bounds,
        norms: Floats,
        n: int,
        stiffness: float,
    ) -> None:
        self.system, self.y, self.bounds, self.norms, self.n = system, y, bounds, norms, n
        self.soft = soft = len(bounds.upper)
        self.limited = limited = len(bounds.lower)
        width = bounds.upper - bounds.lower[:soft]
        # `give` is added to the inverse weights to cap them. A tiny λ gives the penalty rows tiny
        # weights, so the cap must fall in proportion.
        self.give = norms**2 / (stiffness * width[n:].min(initial=1))

        # Start at a penalized least squares fit, with multipliers of zero, which satisfy X'a = 0.
        inverse = np.concatenate([1 / width, norms[soft:limited] ** 2, np.zeros(len(y) - limited)])
        inverse[n:soft] /= np.maximum(width[n:], 1)
        self._factor(inverse)
        self.coefficients = system.solve(system.transposed(self.weights * y))
        self.residuals = y - system.times(self.coefficients)
        # The multiplier of an inequality must be positive. It starts small, so that X'a stays near
        # zero.
        self.duals = np.zeros(len(y))
        self.duals[soft:limited] = 0.1 / norms[soft:limited]
        self.pairs = self._first_pairs(width)

    def _first_pairs(self, width: Floats) -> Pairs[Any]:
        """Split the residuals into u and v, and raise both so that no product us or vt is zero."""
        soft, limited, r = self.soft, self.limited, self.residuals
        slacks = np.append(self.bounds.upper, self.duals[:limited] - self.bounds.lower)
        parts = np.maximum(np.append(r[:soft], -r[:limited]), 0)
        # The floor is for a start that already fits exactly.
        lift = max(0.3 * float(parts @ slacks) / len(parts), 1e-6)
        parts += lift / np.concatenate([width / 2, width / 2, slacks[2 * soft :]])
        if not self.system.is_compiled:
            return PlainPairs(parts, slacks, soft)
        from triogram._solvers.fused_pairs import FusedPairs

        return FusedPairs(parts, slacks, soft)

    def measure(self) -> float:
        """Return the relative duality gap, nearly as the certificate computes it.

        The difference is that the error from X'a ≠ 0 counts only a hundredth as much here. Rounding
        keeps that error from reaching zero, and `dual_error` overstates its effect.
        """
        soft, limited, r, a = self.soft, self.limited, self.residuals, self.duals
        costs = self.bounds.upper * r[:soft]
        objective = np.maximum(costs, self.bounds.lower[:soft] * r[:soft], out=costs).sum()
        gap = objective - a[:soft] @ r[:soft] + np.abs(a[soft:] * r[soft:]).sum()
        self.imbalance = dual_error(self.system.transposed(a), self.coefficients)
        self.complementarity = self.pairs.total()
        self.centrality = relative(self.complementarity, objective, self.n)
        broken = np.append(r[soft:limited], np.abs(r[limited:])) / self.norms[soft:]
        return max(relative(gap + self.imbalance / 100, objective, self.n), broken.max(initial=0))

    def advance(self) -> None:
        """Take one step: Mehrotra's predictor and corrector, then Gondzio's correctors."""
        inverse = np.zeros(len(self.y))
        self.pairs.add_ratios(inverse)
        self._factor(inverse)

        # The predictor aims at μ = 0. The more it would cut the products, the lower the target for
        # μ can be.
        step = self._direction(None)
        progress = self.pairs.total_after(step.change, *step.lengths) / self.complementarity
        count = self.soft + self.limited
        target = max(progress, _LEAST_PROGRESS) ** 3 * self.complementarity / count
        step = self._corrected(self.pairs.centring_aim(step.change, target), target)

        margin = min(1 - _TO_BOUNDARY, max(progress**2, _LEAST_MARGIN))
        primal, dual = np.minimum((1 - margin) * step.room, 1)
        self.coefficients = self.coefficients + primal * step.coefficients
        self.duals = self.duals + dual * step.duals
        self.pairs.move(step.change, primal, dual)
        self.residuals = self.y - self.system.times(self.coefficients)

    def _corrected(self, aim: Floats, target: float) -> _NewtonDirection:
        """Return the step for this aim, or a longer one that correctors find."""
        step = self._direction(aim)
        for _ in range(_CORRECTORS if step.lengths.min() < _LONG_ENOUGH else 0):
            # Suppose a longer step, and correct the products that it would take far from the
            # target.
            primal, dual = np.minimum(_TRIAL_GROWTH * step.lengths + _TRIAL_REACH, 1)
            aim = self.pairs.corrected_aim(step.change, aim, primal, dual, target)
            other = self._direction(aim)
            gain = other.lengths.sum() / step.lengths.sum()
            step = other if gain > 1 else step
            if gain < _WORTH_ANOTHER or step.lengths.min() > _LONG_ENOUGH:
                break
        return step

    def _factor(self, inverse: Floats) -> None:
        """Factor X'QX with the weights 1/`inverse`, capped relative to those of the observations.

        Without the cap, the rows of thin triangles and of equalities would be so heavy that the
        data were lost from X'QX in rounding. The cap is a proximal term on the multipliers, so it
        changes the steps but not the point to which they converge.
        """
        inverse += self.give * max(inverse[: self.n].min(), _LEAST_INVERSE_WEIGHT)
        self.weights = np.reciprocal(inverse, out=inverse)
        self.system.factor(self.weights)

    def _direction(self, aim: Floats | None) -> _NewtonDirection:
        """Return the step that would multiply each product us and vt by `aim`, or by zero."""
        system, duals = self.system, self.residuals.copy()
        if aim is not None:
            self.pairs.shift(duals, aim)
        duals *= self.weights
        # A second solve refines the step. It is needed once the error in X'a = 0, which comes from
        # rounding, is the larger part of the gap.
        must_refine = aim is not None and self.imbalance > self.complementarity
        coefficients = np.zeros(len(self.coefficients))
        for _ in range(1 + must_refine):
            more = system.solve(system.transposed(duals + self.duals))
            coefficients += more
            moved = system.times(more)
            duals -= np.multiply(moved, self.weights, out=moved)
        change, falls = self.pairs.change(duals, aim)
        # If no variable falls, the step has no limit, and the floor gives it a very large room.
        return _NewtonDirection(coefficients, duals, change, room=1 / np.maximum(falls, 1e-9))
