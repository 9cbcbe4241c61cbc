"""The inverse Hessian of a penalized fit, as a covariance.

It is the posterior covariance when the penalties are read as a prior. It holds the smoothing bias
as well as the noise, so its intervals cover on average over a smooth.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from triogram._inference.covariance import POINTS_AT_ONCE, Covariance
from triogram._solvers import NormalEquations
from triogram._support.arrays import Floats, chunks
from triogram._support.blas import one_blas_thread

_WORTH_AN_INVERSE = 50
"""An analysis, a factorization and a selected inverse cost about as much as this many solves."""
_DRAWS_AT_ONCE = 16
"""Enough to share the cost of reading the factor, while their noise takes little memory."""


@dataclass(frozen=True, eq=False)
class Posterior(Covariance):
    """T(X'WX)⁻¹T', where the first `n` rows of X are observations and T is `transform`."""

    X: csr_array
    n: int
    places: Floats | None
    weights: Floats
    transform: csr_array

    @property
    def depth(self) -> int:
        """The number of rows in the Hessian."""
        return len(self.weights)

    def root(self, rows: csr_array) -> Floats:
        """Solve for each combination."""
        return np.asarray(np.sqrt(self.weights)[:, None] * (self.X @ self._solve(rows)))

    def sandwich(self, rows: csr_array, inflation: Floats) -> Floats:
        """Return the covariance of a few combinations, if each row of X errs by more than W says.

        `inflation` multiplies the variance of each row.
        """
        root = np.hstack([*self._roots(rows, None)] or [np.empty((self.depth, 0))])
        return root.T @ (inflation[:, None] * root)

    def draws(self, random: np.random.Generator, size: int) -> Floats:
        """Return errors of the coefficients, as columns. M⁻¹X′W^½ε has the covariance M⁻¹."""
        root, draws = (
            csr_array(self.X.T * np.sqrt(self.weights)),
            np.empty((self.transform.shape[0], size)),
        )
        with one_blas_thread():
            for part in chunks(size, _DRAWS_AT_ONCE):
                noise = random.normal(size=(len(range(size)[part]), self.depth))
                draws[:, part] = self.transform @ self._factored.solve(root @ noise.T)
        return draws

    def variances(self, rows: csr_array, shift: Floats | None = None) -> Floats:
        """Solve for a few combinations, and take many from the selected inverse."""
        if rows.shape[0] < _WORTH_AN_INVERSE:
            return super().variances(rows, shift)
        combinations = csr_array(rows @ self.transform)
        parts = chunks(rows.shape[0], POINTS_AT_ONCE)
        variances = np.concatenate([self._by_inverse(combinations[part]) for part in parts])
        if shift is not None:
            # A shift is dense, so it is kept out of the pattern: (x + s)'V(x + s) is expanded.
            with_shift = self._solve(csr_array(shift[None]))[:, 0]
            variances += 2 * combinations @ with_shift + shift @ self.transform @ with_shift
        return np.maximum(variances, 0)

    def _by_inverse(self, combinations: csr_array) -> Floats:
        """Join the combinations to X as rows of weight zero.

        They leave the Hessian as it is, and put the entries that they need on its pattern.
        """
        count = combinations.shape[0]
        with one_blas_thread():
            joined = vstack([combinations, self.X], format="csr")
            system = NormalEquations(joined, count + self.n, self.places, is_smooth=True)
            system.factor(np.append(np.zeros(count), self.weights))
            return system.row_variances()[:count]

    def times(self, vectors: Floats) -> Floats:
        """Return the covariance times some columns."""
        with one_blas_thread():
            return np.asarray(self.transform @ self._factored.solve(self.transform.T @ vectors))

    def _solve(self, rows: csr_array) -> Floats:
        with one_blas_thread():
            return self._factored.solve((rows @ self.transform).T.toarray())

    @property
    def _factored(self) -> NormalEquations:
        if self._system.weights is not self.weights:  # each thread has its own factor
            self._system.factor(self.weights)
        return self._system

    @cached_property
    def _system(self) -> NormalEquations:
        return NormalEquations(self.X, self.n, self.places, is_smooth=True)
