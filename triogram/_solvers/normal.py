"""Weighted normal equations X'QX whose weights change and whose pattern does not."""

from __future__ import annotations

import threading
from typing import Protocol

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array, hstack, triu

from triogram._cholesky import LARGE, Cholesky, NotPositiveError, analyse
from triogram._errors import SolverError
from triogram._support.arrays import Floats, Ints, chunks

_RIDGES = (1e-15, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4)
"""Shares of the diagonal to add, from a few roundings to the most that refinement can undo."""
_DENSE_SHARE = 0.5
"""A column that this share of the observations use is smaller, and quicker, when stored whole."""
_PAIRS_AT_ONCE = 2**18
"""This keeps each temporary array to 2 MB."""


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


class _Latest(threading.local):
    """What one thread has factored. A copy, or another process, starts with nothing."""

    room: Cholesky | None = None
    is_factored = False
    weights: Floats | None = None
    inverse: Floats | None = None

    def __reduce__(self) -> tuple[type[_Latest], tuple[()]]:
        return _Latest, ()


class Factored:
    """A Cholesky factorization that adds the least ridge which lets it succeed.

    Threads may share one. They share the analysis, and each has its own latest factorization.
    """

    def __init__(self, upper: csc_array, places: Floats | None = None, large: int = LARGE) -> None:
        self._analysis = analyse(upper, places, large)
        self._diagonal = upper.indptr[1:] - 1
        self._latest = _Latest()

    @property
    def is_compiled(self) -> bool:
        """Whether the matrix is large enough for compiled kernels."""
        return self._analysis.is_compiled

    def factor_values(self, values: Floats) -> None:
        """Factor the matrix whose upper triangle has these values. Overwrites them."""
        cholesky = self._latest.room = self._latest.room or self._analysis.cholesky()
        self._latest.is_factored, self._latest.inverse = False, None
        diagonal = values[self._diagonal]
        diagonal[diagonal == 0] = 1
        for ridge in _RIDGES:
            values[self._diagonal] = diagonal * (1 + ridge)
            try:
                cholesky.factor(values)
            except NotPositiveError:
                if not np.isfinite(values).all():
                    raise SolverError("The normal equations hold NaN or infinity.") from None
                continue
            self._latest.is_factored = True
            return
        raise SolverError("The normal equations could not be factored: they are not positive.")

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the latest factorization."""
        return self._cholesky.solve(rhs)

    def log_determinant(self) -> float:
        """Return the logarithm of the determinant of the latest matrix."""
        return self._cholesky.log_determinant()

    def inverse_diagonal(self) -> Floats:
        """Return the diagonal of the inverse of the latest matrix."""
        return self._selected_inverse()[self._diagonal]

    def _selected_inverse(self) -> Floats:
        """Return the inverse where the matrix has stored values. It is found only once."""
        if self._latest.inverse is None:
            self._latest.inverse = self._cholesky.selected_inverse()
        return self._latest.inverse

    @property
    def _cholesky(self) -> Cholesky:
        if self._latest.room is None or not self._latest.is_factored:
            raise SolverError("This thread has not factored the normal equations.")
        return self._latest.room


class NormalEquations(Factored):
    """X'QX for a sparse X, whose last columns may be dense in its first `n` rows.

    Each entry of X'QX is a fixed linear function of the weights, so assembling the matrix
    is one sparse product. Dense columns would swamp that map, and go through BLAS instead.
    Their part of the matrix is its border.
    """

    def __init__(self, X: csr_array, n: int, places: Floats | None = None) -> None:
        self._X, self._Xt, self._n = X, X.T, n
        width = X.shape[1]
        in_data = np.bincount(X.indices[: X.indptr[n]], minlength=width)
        elsewhere = np.bincount(X.indices[X.indptr[n] :], minlength=width)
        is_sparse = (in_data <= _DENSE_SHARE * n) | (elsewhere > 0)
        split = int(np.flatnonzero(is_sparse).max(initial=-1)) + 1

        sparse = X[:, :split]
        sparse.sum_duplicates()
        self._dense, self._sparse_data = X[:n, split:].toarray(), sparse[:n]
        self._border = np.tri(width - split, width, split, dtype=bool)
        pattern = _pattern(sparse)
        self._assembly = _assembly(sparse, pattern)
        pattern.resize(width, split)
        super().__init__(hstack([pattern, csc_array(self._border.T)], format="csc"), places)

    @property
    def weights(self) -> Floats | None:
        """The very array of weights that this thread factored last, if it succeeded."""
        return self._latest.weights if self._latest.is_factored else None

    def times(self, coefficients: Floats) -> Floats:
        """Return Xβ."""
        return np.asarray(self._X @ coefficients)

    def transposed(self, values: Floats) -> Floats:
        """Return X'a."""
        return np.asarray(self._Xt @ values)

    def factor(self, weights: Floats) -> None:
        """Factor X'QX, where Q has these weights on its diagonal."""
        weighted = weights[: self._n, None] * self._dense
        border = np.vstack([self._sparse_data.T @ weighted, self._dense.T @ weighted])
        self.factor_values(np.append(self._assembly @ weights, border.T[self._border]))
        self._latest.weights = weights

    def row_variances(self) -> Floats:
        """Return x'(X'QX)⁻¹x for every row x of X, under the latest factorization.

        A row uses the inverse only where it adds to X'QX, so this is the assembly in reverse.
        """
        # An entry above the diagonal stands for its mirror image too.
        inverse = 2 * self._selected_inverse()
        inverse[self._diagonal] /= 2
        in_sparse, split = self._assembly.shape[0], self._sparse_data.shape[1]
        variances = np.asarray(self._assembly.T @ inverse[:in_sparse])

        border = np.zeros(self._border.shape)
        border[self._border] = inverse[in_sparse:]
        through = self._sparse_data @ border[:, :split].T + self._dense @ border[:, split:].T
        variances[: self._n] += np.einsum("ij,ij->i", through, self._dense)
        return variances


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
        for part in chunks(len(rows), _PAIRS_AT_ONCE // len(i)):
            first = X.indptr[rows[part], None]
            left, right = (first + i).ravel(), (first + j).ravel()
            target = (starts[rows[part], None] + np.arange(len(i))).ravel()
            positions[target] = pattern[X.indices[left], X.indices[right]]
            products[target] = X.data[left] * X.data[right]
    shape = (pattern.nnz, X.shape[0])
    return csc_array((products, positions, starts.astype(index_type)), shape=shape)
