"""An interior-point method for a smooth convex function plus λΣ|Hβ|, with Cβ ≥ 0.

It follows the path that `frisch_newton` does, and in the same notation. The function's
gradient joins the balance X'a = ∇F, and its Hessian joins X'QX. Both the primal and the dual
variables take one step length, which is kept short enough to trust the Hessian.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array, vstack

from triogram._solvers.certificate import dual_error
from triogram._solvers.normal import NormalEquations
from triogram._support.arrays import Floats, Mask

_MOST_ITERATIONS, _PATIENCE = 300, 12
_LONGEST_STEP = 2.0
_STIFFEST = 1e11


class ConvexFunction(Protocol):
    """A convex function whose Hessian is R' diag(w) R, for fixed rows R."""

    def __call__(self, coefficients: Floats, /) -> tuple[Floats, Floats]:
        """Return the gradient, and the weights w, which may have either sign."""


class Minimum(NamedTuple):
    """A solution. Its `gap` is for each unit of `size`."""

    coefficients: Floats
    tight: Mask
    dimension: float
    gap: float


class DensitySolver:
    """The pattern of one problem, analysed once for any function and λ."""

    def __init__(self, penalty: csr_array, limits: csr_array, curvature: csr_array) -> None:
        self._rows = vstack([penalty, limits], format="csr")
        self._soft = penalty.shape[0]
        self._norms = np.sqrt(self._rows.power(2).sum(axis=1))
        self._system = NormalEquations(vstack([self._rows, curvature], format="csr"), 0)

    def solve(
        self, function: ConvexFunction, lam: float, start: Floats, size: float, tolerance: float
    ) -> Minimum:
        """Minimise from `start`. `size` is the scale of the function, such as a sample's size."""
        X, soft, norms = self._rows, self._soft, self._norms
        beta, duals = start, np.append(np.zeros(soft), 0.1 / norms[soft:])
        slacks = np.concatenate([np.full(2 * soft, lam), duals[soft:]])
        parts = 0.1 * size / len(start) / slacks
        best, stalled = (np.inf, beta, np.zeros(len(duals), bool)), 0
        for _ in range(_MOST_ITERATIONS):
            r, (gradient, curvature) = -(X @ beta), function(beta)
            imbalance = X.T @ duals - gradient
            gap = (
                lam * np.abs(r[:soft]).sum()
                - duals[:soft] @ r[:soft]
                + np.abs(duals * r)[soft:].sum()
            )
            gap = max((gap + dual_error(imbalance, beta)) / size, (r / norms)[soft:].max(initial=0))
            stalled = 0 if gap < 0.9 * best[0] or parts @ slacks > 1e-6 * size else stalled + 1
            if gap < best[0]:
                room = np.append((lam - np.abs(duals[:soft])) / lam, (duals * norms**2)[soft:])
                best = gap, beta, np.abs(r) < room
            if gap <= tolerance or stalled > _PATIENCE or not np.isfinite(gap):
                break

            inverse = parts[soft:] / slacks[soft:] + norms**2 / _STIFFEST
            inverse[:soft] += parts[:soft] / slacks[:soft]
            self._system.factor(np.append(1 / inverse, curvature))
            aim = np.zeros(len(parts))
            for _ in "predictor", "corrector":
                change = r + aim[soft:] * parts[soft:]
                change[:soft] -= aim[:soft] * parts[:soft]
                change, step = change / inverse, np.zeros(len(beta))
                for _ in "solve", "refine":
                    more = self._system.solve(
                        X.T @ change + imbalance - self._hessian(curvature, step)
                    )
                    step, change = step + more, change - (X @ more) / inverse
                on_slacks = np.append(-change[:soft], change) / slacks
                on_parts = aim - 1 - on_slacks
                length = 1 / max(-on_slacks.min(initial=0), -on_parts.min(initial=0), 0.99)
                products = parts * slacks
                reached = products @ ((1 + length * on_parts) * (1 + length * on_slacks))
                progress = np.clip(reached / (products.sum() or 1), 0.05, 1)
                aim = (
                    progress**3 * products.sum() / max(len(parts), 1) / products
                    - on_parts * on_slacks * length
                )
            length = min(0.99 * length, _LONGEST_STEP / max(step.max(), -step.min() / 20, 1e-300))
            beta, duals = beta + length * step, duals + length * change
            parts = parts * (1 + length * on_parts)
            slacks = slacks * (1 + length * on_slacks)
        gap, beta, tight = best
        return Minimum(beta, tight, self._dimension(function(beta)[1], tight), float(gap))

    def _hessian(self, curvature: Floats, vector: Floats) -> Floats:
        weights = np.append(np.zeros(len(self._norms)), curvature)
        return self._system.transposed(weights * self._system.times(vector))

    def _dimension(self, curvature: Floats, tight: Mask) -> float:
        """Count the directions that the tight rows leave free, as `LeastSquares.trace` does."""
        logs = []
        for scale in np.exp([-0.05, 0.05]):
            self._system.factor(np.append(1e8 * tight / self._norms**2, scale * curvature))
            logs.append(self._system.log_determinant())
        return (logs[1] - logs[0]) / 0.1
