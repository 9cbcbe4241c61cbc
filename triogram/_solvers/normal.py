"""Weighted normal equations X'QX whose weights change and whose pattern does not."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array, hstack, triu

from triogram._errors import SolverError
from triogram._solvers.cholesky import NotPositiveError, cholesky
from triogram._support.arrays import Floats, Ints, chunks

_RIDGES = (1e-15, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4)
_DENSE_SHARE = 0.5


class LinearSystem(Protocol):
    """All that the interior-point method asks of a matrix X."""

    def times(self, coefficients: Floats) -> Floats:
        """Return Xβ."""

    def transposed(self, values: Floats) -> Floats:
        """Return X'a."""

    def factor(self, weights: Floats) -> None:
        """Factor X'QX, where Q has these weights on its diagonal."""

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the latest factorization."""


class Factored:
    """A Cholesky factorization that adds the least ridge which lets it succeed."""

    def __init__(self, upper: csc_array, places: Floats | None = None) -> None:
        self._cholesky = cholesky(upper, places)
        self._diagonal = upper.indptr[1:] - 1

    def factor_values(self, values: Floats) -> None:
        """Factor the matrix whose upper triangle has these values. Overwrites them."""
        diagonal = values[self._diagonal]
        diagonal[diagonal == 0] = 1
        for ridge in _RIDGES:
            values[self._diagonal] = diagonal * (1 + ridge)
            try:
                return self._cholesky.factor(values)
            except NotPositiveError:
                continue
        raise SolverError("The normal equations could not be factored.")

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the latest factorization."""
        return self._cholesky.solve(rhs)

    def log_determinant(self) -> float:
        """Return the logarithm of the determinant of the latest matrix."""
        return self._cholesky.log_determinant()


class NormalEquations(Factored):
    """X'QX for a sparse X, whose last columns may be dense in its first `n` rows.

    Each entry of X'QX is a fixed linear function of the weights, so assembling the matrix
    is one sparse product. Dense columns would swamp that map, and go through BLAS instead.
    """

    def __init__(self, X: csr_array, n: int, places: Floats | None = None) -> None:
        self._X, self._Xt, self._n = X, X.T, n
        self.weights: Floats | None = None
        width = X.shape[1]
        in_data = np.bincount(X.indices[: X.indptr[n]], minlength=width)
        elsewhere = np.bincount(X.indices[X.indptr[n] :], minlength=width)
        is_sparse = (in_data <= _DENSE_SHARE * n) | (elsewhere > 0)
        split = int(np.flatnonzero(is_sparse).max(initial=-1)) + 1

        sparse = X[:, :split]
        sparse.sort_indices()
        self._dense, self._sparse_data = X[:n, split:].toarray(), sparse[:n].T
        self._border = np.tri(width - split, width, split, dtype=bool)
        pattern = _pattern(sparse)
        self._assembly = _assembly(sparse, pattern)
        pattern.resize(width, split)
        super().__init__(hstack([pattern, csc_array(self._border.T)], format="csc"), places)

    def times(self, coefficients: Floats) -> Floats:
        """Return Xβ."""
        return np.asarray(self._X @ coefficients)

    def transposed(self, values: Floats) -> Floats:
        """Return X'a."""
        return np.asarray(self._Xt @ values)

    def factor(self, weights: Floats) -> None:
        """Factor X'QX, where Q has these weights on its diagonal."""
        self.weights = weights
        weighted = weights[: self._n, None] * self._dense
        border = np.vstack([self._sparse_data @ weighted, self._dense.T @ weighted])
        self.factor_values(np.append(self._assembly @ weights, border.T[self._border]))


def _pattern(X: csr_array) -> csc_array:
    """Return the upper triangle of X'X, with the whole diagonal, holding its own positions."""
    ones = csr_array((np.ones(X.nnz, bool), X.indices, X.indptr), shape=X.shape)
    upper = triu(ones.T @ ones + eye_array(X.shape[1], dtype=bool), format="csc")
    upper.sort_indices()
    return csc_array((np.arange(upper.nnz), upper.indices, upper.indptr), shape=upper.shape)


def _assembly(X: csr_array, pattern: csc_array) -> csc_array:
    """Return the matrix that takes the weights to the stored values of X'QX."""
    lengths = np.diff(X.indptr).astype(np.int64)
    starts = np.append(0, np.cumsum(lengths * (lengths + 1) // 2))
    index_type = np.int32 if starts[-1] < 2**31 else np.int64
    positions: Ints = np.empty(starts[-1], index_type)
    products = np.empty(starts[-1])
    for length in np.flatnonzero(np.bincount(lengths)).tolist():
        if length == 0:
            continue
        rows = np.flatnonzero(lengths == length)
        (i, j) = np.triu_indices(length)
        for part in chunks(len(rows), 2**20 // len(i)):
            first = X.indptr[rows[part], None]
            left, right = (first + i).ravel(), (first + j).ravel()
            target = (starts[rows[part], None] + np.arange(len(i))).ravel()
            positions[target] = pattern[X.indices[left], X.indices[right]]
            products[target] = X.data[left] * X.data[right]
    shape = (pattern.nnz, X.shape[0])
    return csc_array((products, positions, starts.astype(index_type)), shape=shape)
