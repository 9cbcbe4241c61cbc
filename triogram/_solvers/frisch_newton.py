"""The Frisch–Newton method: a primal-dual interior-point method for check-loss problems.

A residual is split as r = u - v. A multiplier has slacks s = upper - a and t = a - lower.
The method follows the path on which us = vt = μ and X'a = 0, down to μ = 0. Eliminating
all but β leaves one weighted least squares problem for each step:

    X'QX Δβ = X'(Qg + a),    Δa = Q(g - XΔβ),    1/Q = u/s + v/t.

Here `parts` stacks u and v, and `slacks` stacks s and t. An inequality has only v and t,
and an equality has neither.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from triogram._errors import SolverError
from triogram._solvers.certificate import dual_error, relative
from triogram._solvers.normal import LinearSystem
from triogram._solvers.problem import Bounds, Point
from triogram._support.arrays import Floats

STIFFNESS = 1e7
"""How much more weight a row of length one may have than the heaviest observation."""
_LEAST_INVERSE_WEIGHT = 1e-5
_MOST_ITERATIONS = 250
_PATIENCE = 8
_CORRECTORS = 2
_LONG_ENOUGH = 0.85
_TO_BOUNDARY = 0.98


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
        stalled = 0 if gap < 0.9 * best_gap or path.centrality > 1e-5 else stalled + 1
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
class _Step:
    """A Newton direction. Changes in parts and slacks are relative to their values."""

    coefficients: Floats
    duals: Floats
    parts: Floats
    slacks: Floats

    def __post_init__(self) -> None:
        self.room = 1 / np.maximum([-self.parts.min(), -self.slacks.min()], 1e-9)
        self.lengths = np.minimum(self.room, 1)

    def factors(self, primal: float, dual: float) -> Floats:
        """Return what steps of these lengths multiply each product us and vt by."""
        return (1 + primal * self.parts) * (1 + dual * self.slacks)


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
        self.system, self.y, self.bounds, self.n = system, y, bounds, n
        self.soft, self.limited = soft, limited = len(bounds.upper), len(bounds.lower)
        width = bounds.upper - bounds.lower[:soft]
        # A tiny λ makes its rows that much lighter, so everything else must be lighter too.
        self.norms = norms
        self.give = norms**2 / (stiffness * width[n:].min(initial=1))

        # Start at a penalized least squares fit, with multipliers midway that balance exactly.
        inverse = np.concatenate([1 / width, norms[soft:limited] ** 2, np.zeros(len(y) - limited)])
        inverse[n:soft] /= np.maximum(width[n:], 1)
        self._factor(inverse)
        self.coefficients = system.solve(system.transposed(self.weights * y))
        self.residuals = y - system.times(self.coefficients)
        self.duals = np.zeros(len(y))
        self.duals[soft:limited] = 0.1 / norms[soft:limited]
        self.slacks = np.append(bounds.upper, self.duals[:limited] - bounds.lower)
        self.parts = np.maximum(np.append(self.residuals[:soft], -self.residuals[:limited]), 0)
        mu = max(0.3 * float(self.parts @ self.slacks) / len(self.parts), 1e-6)
        self.parts += mu / np.concatenate([width / 2, width / 2, self.slacks[2 * soft :]])

    def measure(self) -> float:
        """Return the relative gap, as the certificate counts it but for one allowance.

        Rounding puts a floor under the imbalance in X'a = 0. Its bound is generous, so we
        ask a hundred times less of it than of the rest.
        """
        soft = self.soft
        limited = self.limited
        r = self.residuals
        a = self.duals
        objective = np.maximum(
            self.bounds.upper * r[:soft], self.bounds.lower[:soft] * r[:soft]
        ).sum()
        gap = objective - a[:soft] @ r[:soft] + np.abs(a[soft:] * r[soft:]).sum()
        self.imbalance = dual_error(self.system.transposed(a), self.coefficients)
        self.complementarity = float(self.parts @ self.slacks)
        self.centrality = relative(self.complementarity, objective, self.n)
        broken = np.append(r[soft:limited], np.abs(r[limited:])) / self.norms[soft:]
        return max(relative(gap + self.imbalance / 100, objective, self.n), broken.max(initial=0))

    def advance(self) -> None:
        """Take one step: Mehrotra's predictor and corrector, then Gondzio's correctors."""
        ratios, products = self.parts / self.slacks, self.parts * self.slacks
        inverse = np.zeros(len(self.y))
        inverse[: self.limited] = ratios[self.soft :]
        inverse[: self.soft] += ratios[: self.soft]
        self._factor(inverse)

        step = self._direction(None)
        progress = float(step.factors(*step.lengths) @ products) / self.complementarity
        target = max(progress, 0.01) ** 3 * self.complementarity / len(products)
        aim = target / products - step.parts * step.slacks
        step = self._direction(aim)
        for _ in range(_CORRECTORS if step.lengths.min() < _LONG_ENOUGH else 0):
            # Try a longer step, and pull the products that it would push astray back in.
            reached = products * step.factors(*np.minimum(1.3 * step.lengths + 0.2, 1))
            pull = np.clip(reached, target / 10, target * 10) - reached
            aim = aim + np.maximum(pull, -10 * target) / products
            other = self._direction(aim)
            gain = other.lengths.sum() / step.lengths.sum()
            step = other if gain > 1 else step
            if gain < 1.2 or step.lengths.min() > _LONG_ENOUGH:
                break

        share = 1 - min(1 - _TO_BOUNDARY, max(progress**2, 1e-4))
        primal, dual = np.minimum(share * step.room, 1)
        self.coefficients = self.coefficients + primal * step.coefficients
        self.duals = self.duals + dual * step.duals
        self.parts *= 1 + primal * step.parts
        self.slacks *= 1 + dual * step.slacks
        self.residuals = self.y - self.system.times(self.coefficients)

    def _factor(self, inverse: Floats) -> None:
        """Factor with the weights 1/`inverse`, but no row far stiffer than the observations.

        Slivers and equalities would otherwise round the data out of X'QX. The cap is a
        proximal term on the multipliers, so it changes the steps and not their limit.
        """
        inverse += self.give * max(inverse[: self.n].min(), _LEAST_INVERSE_WEIGHT)
        self.weights = np.reciprocal(inverse, out=inverse)
        self.system.factor(self.weights)

    def _direction(self, aim: Floats | None) -> _Step:
        """Return the step that would multiply each product us and vt by `aim`, or by zero."""
        system, soft, limited = self.system, self.soft, self.limited
        duals = self.residuals.copy()
        if aim is not None:
            shift = aim * self.parts
            duals[:soft] -= shift[:soft]
            duals[:limited] += shift[soft:]
        duals *= self.weights
        # Solving a second time refines the answer, once rounding is what holds the gap open.
        must_refine = aim is not None and self.imbalance > self.complementarity
        coefficients = np.zeros(len(self.coefficients))
        for _ in range(1 + must_refine):
            change = system.solve(system.transposed(duals + self.duals))
            coefficients += change
            duals -= self.weights * system.times(change)
        slacks = np.concatenate([-duals[:soft], duals[:limited]])
        slacks /= self.slacks
        return _Step(coefficients, duals, (-1 if aim is None else aim - 1) - slacks, slacks)
