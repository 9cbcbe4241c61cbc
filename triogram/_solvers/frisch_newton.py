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

_MOST_ITERATIONS = 200
_PATIENCE = 8
_STIFFEST = 1e7
_CORRECTORS = 2
_TO_BOUNDARY = 0.995
DEBUG = False


@dataclass
class _Step:
    """A Newton direction. Changes in parts and slacks are relative to their values."""

    coefficients: Floats
    duals: Floats
    parts: Floats
    slacks: Floats

    def __post_init__(self) -> None:
        self.primal_room = 1 / max(-self.parts.min(), 1e-9)
        self.dual_room = 1 / max(-self.slacks.min(), 1e-9)

    @property
    def lengths(self) -> tuple[float, float]:
        return min(self.primal_room, 1), min(self.dual_room, 1)


def frisch_newton(
    system: LinearSystem, y: Floats, bounds: Bounds, norms: Floats, n: int, tolerance: float
) -> Point:
    """Return the best coefficients and multipliers reached, and the number of iterations.

    `norms` are the lengths of the rows of X, and its first `n` rows are observations.
    """
    path = _Path(system, y, bounds, norms, n)
    best, best_gap, stalled = (path.coefficients, path.duals), np.inf, 0
    for iteration in range(_MOST_ITERATIONS):  # noqa: B007
        gap = path.gap()
        stalled = 0 if gap < 0.9 * best_gap or path.is_early else stalled + 1
        if gap < best_gap:
            best, best_gap = (path.coefficients, path.duals), gap
        if gap <= tolerance or gap == np.inf or stalled > _PATIENCE:
            break
        try:
            path.advance()
        except SolverError:
            break
    return Point(*best, iteration)


class _Path:
    """The current point, and the moves from it."""

    def __init__(
        self, system: LinearSystem, y: Floats, bounds: Bounds, norms: Floats, n: int
    ) -> None:
        self.system, self.y, self.bounds, self.n = system, y, bounds, n
        self.soft, self.limited = soft, limited = len(bounds.upper), len(bounds.lower)
        self.norms, self.squared_norms = norms, norms**2
        width = bounds.upper - bounds.lower[:soft]

        # Start at a penalized least squares fit, with multipliers that balance exactly.
        inverse = np.zeros(len(y))
        inverse[:soft] = 1 / width
        inverse[n:soft] *= START_STIFF / np.maximum(width[n:], 1) / 1
        inverse[soft:limited] = self.squared_norms[soft:limited]
        weights = self._factor(inverse)
        self.coefficients = system.solve(system.transposed(weights * y))
        self.residuals = y - system.times(self.coefficients)
        self.duals = np.zeros(len(y))
        self.duals[soft:limited] = 0.1 / norms[soft:limited]
        self.slacks = np.append(bounds.upper, self.duals[:limited] - bounds.lower)
        r = self.residuals[:limited]
        self.parts = np.maximum(np.append(r[:soft], -r), 0)
        mu = max(self.parts @ self.slacks / len(self.parts), 1e-6)
        self.parts += START_MU * mu / np.append(np.tile(width, 2) / 2, self.slacks[2 * soft :])

    def gap(self) -> float:
        """Return the relative duality gap, by the same account as the certificate."""
        soft, limited = self.soft, self.limited
        r, a = self.residuals, self.duals
        upper, lower = self.bounds.upper, self.bounds.lower[:soft]
        objective = np.maximum(upper * r[:soft], lower * r[:soft]).sum()
        gap = objective - a[:soft] @ r[:soft] + np.abs(a[soft:] * r[soft:]).sum()
        self.imbalance = dual_error(self.system.transposed(a), self.coefficients)
        self.complementarity = self.parts @ self.slacks
        self.is_early = relative(self.complementarity, objective, self.n) > 1e-5
        broken = np.append(r[soft:limited], np.abs(r[limited:])) / self.norms[soft:]
        if DEBUG: print(f"obj {objective:.6f} gap {gap:.1e} comp {self.complementarity:.1e} imb {self.imbalance:.1e} viol {broken.max(initial=0):.1e}")
        return max(relative(gap + self.imbalance / 100, objective, self.n), broken.max(initial=0))

    def advance(self) -> None:
        """Take one step: Mehrotra's predictor and corrector, then Gondzio's correctors."""
        soft, limited = self.soft, self.limited
        ratios = self.parts / self.slacks
        inverse = np.zeros(len(self.y))
        inverse[:limited] = ratios[soft:]
        inverse[:soft] += ratios[:soft]
        self.weights = self._factor(inverse)
        products = self.parts * self.slacks

        step = self._direction(None)
        mu = self.complementarity / len(products)
        target = mu * max((self._after(step, *step.lengths) @ products / self.complementarity), 1e-2) ** 3
        aim = target / products - step.parts * step.slacks
        step = self._direction(aim)
        for _ in range(_CORRECTORS):
            primal, dual = step.lengths
            if min(primal, dual) > 0.9:
                break
            reached = self._after(step, min(primal * 1.3 + 0.2, 1), min(dual * 1.3 + 0.2, 1))
            reached *= products
            push = np.clip(reached, target / 10, target * 10) - reached
            aim = aim + np.maximum(push, -10 * target) / products
            better = self._direction(aim)
            if sum(better.lengths) < primal + dual:
                break
            step = better
            if sum(better.lengths) < 1.1 * (primal + dual):
                break

        primal = min(_TO_BOUNDARY * step.primal_room, 1)
        dual = min(_TO_BOUNDARY * step.dual_room, 1)
        if DEBUG: print(f"   steps {primal:.2f} {dual:.2f}")
        self.coefficients = self.coefficients + primal * step.coefficients
        self.duals = self.duals + dual * step.duals
        self.parts *= 1 + primal * step.parts
        self.slacks *= 1 + dual * step.slacks
        self.residuals = self.y - self.system.times(self.coefficients)

    def _factor(self, inverse: Floats) -> Floats:
        """Factor with weights 1/`inverse`, but no row far stiffer than the stiffest datum.

        Slivers and equalities would otherwise round the data out of X'QX. The cap is a
        proximal term on the multipliers, so it changes the steps and not their limit.
        """
        inverse += self.squared_norms * max(inverse[: self.n].min() / _STIFFEST, ABS)
        weights = np.reciprocal(inverse, out=inverse)
        self.system.factor(weights)
        return weights

    def _direction(self, aim: Floats | None) -> _Step:
        """Return the step that would multiply each product us and vt by `aim`, or by zero."""
        system, soft, limited = self.system, self.soft, self.limited
        g = self.residuals.copy()
        if aim is not None:
            shift = aim * self.parts
            g[:soft] -= shift[:soft]
            g[:limited] += shift[soft:]
        g *= self.weights
        coefficients = system.solve(system.transposed(g + self.duals))
        g -= self.weights * system.times(coefficients)
        if aim is not None and self.imbalance > REF * self.complementarity:
            correction = system.solve(system.transposed(g + self.duals))
            coefficients += correction
            g -= self.weights * system.times(correction)
        slacks = np.concatenate([-g[:soft], g[:limited]])
        slacks /= self.slacks
        parts = -1 - slacks
        if aim is not None:
            parts += aim
        return _Step(coefficients, g, parts, slacks)

    @staticmethod
    def _after(step: _Step, primal: float, dual: float) -> Floats:
        """Return the factor by which steps of these lengths change each product."""
        return (1 + primal * step.parts) * (1 + dual * step.slacks)
START_MU=1.0
START_STIFF=1.0
ABS=1e-12
REF=0.1
