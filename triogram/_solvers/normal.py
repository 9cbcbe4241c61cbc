"""Weighted normal equations X'QX whose weights change and whose pattern does not."""

from __future__ import annotations

import threading
from copy import copy
from typing import Protocol, Self

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack

from triogram._cholesky import LARGE, Cholesky, NotPositiveError, analyse
from triogram._errors import SolverError
from triogram._solvers.kernels import compile_kernels, kernels_repay
from triogram._solvers.products import RowBlocks, assembly, gram_pattern
from triogram._support.arrays import Floats, Mask, row_chunks

_RIDGES = (1e-15, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4)
"""The shares by which the diagonal is raised, in turn, until the factorization succeeds. They run
from a few rounding errors to the most that iterative refinement can undo."""
_DENSE_SHARE = 0.5
"""A column that is nonzero in more than this share of the observations takes less memory and time
when it is stored dense."""


class LinearSystem(Protocol):
    """All that the interior-point method asks of a matrix X."""

    @property
    def is_compiled(self) -> bool:
        """Whether the matrix is large enough for compiled kernels."""

    def times(self, coefficients: Floats) -> Floats:
        """Return Xβ."""

    def transposed(self, values: Floats) -> Floats:
        """Return X'a."""

    def factor(self, weights: Floats) -> None:
        """Factor X'QX, where Q has these weights on its diagonal."""

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the latest factorization."""


class _Latest:
    """The latest factorization. It is left out when the object is copied or pickled."""

    room: Cholesky | None = None
    is_factored = False
    weights: Floats | None = None
    inverse: Floats | None = None

    def __reduce__(self) -> tuple[type[_Latest], tuple[()]]:
        return type(self), ()


class _LatestOfThread(_Latest, threading.local):
    """Each thread's own."""


class Factored:
    """A Cholesky factorization that adds the smallest ridge to the diagonal that lets it succeed.

    Threads may share one of these objects. They then share the analysis of the sparsity pattern,
    but each has its own latest factorization.
    """

    def __init__(self, upper: csc_array, places: Floats | None = None, large: int = LARGE) -> None:
        self._analysis = analyse(upper, places, large, before_compiled=compile_kernels)
        self._diagonal = upper.indptr[1:] - 1
        self._latest: _Latest = _LatestOfThread()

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
        raise SolverError(
            "The normal equations could not be factored: they are not positive definite."
        )

    def twin(self) -> Self:
        """Return a copy with the same analysis, and one factorization that any thread may use."""
        twin = copy(self)
        vars(twin).update(_latest=_Latest())
        return twin

    def forget(self) -> None:
        """Give back the memory of this thread's factorization, and keep the analysis."""
        vars(self._latest).clear()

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
        """Return the entries of the inverse where the matrix has stored values, and cache them."""
        if self._latest.inverse is None:
            self._latest.inverse = self._cholesky.selected_inverse()
        return self._latest.inverse

    @property
    def _cholesky(self) -> Cholesky:
        if self._latest.room is None or not self._latest.is_factored:
            raise SolverError("This thread has not factored the normal equations.")
        return self._latest.room


class NormalEquations(Factored):
    """X'QX for a sparse X, some of whose columns may be dense in its first `n` rows.

    Each entry of X'QX is a fixed linear function of the weights, so assembling the matrix is one
    sparse product. Dense columns would make that linear map too large, so their products go through
    BLAS instead. They are put last, and their rows and columns of X'QX are called its border. Below
    the first `n` rows they may have only a ridge, whose rows have one entry each.

    The method of factorization depends only on the pattern, unless it `is_smooth`: the answer then
    has no ties for rounding to break, and the quickest method at hand is used.
    """

    def __init__(
        self, X: csr_array, n: int, places: Floats | None = None, is_smooth: bool = False
    ) -> None:
        if not X.has_canonical_format:
            # SciPy may sort such a matrix in place at any time, which would spoil our views of it.
            X = X.copy()
            X.sum_duplicates()
        is_dense = _dense_columns(X, n)
        width, split = X.shape[1], int(np.sum(~is_dense))
        self._n, self._order = n, np.argsort(is_dense, kind="stable")
        self._ranks = np.argsort(self._order)
        sparse = X[:, self._order[:split]] if split < width else X
        self._dense = X[:n, self._order[split:]].toarray()
        self._ridge = X[n:, self._order[split:]].power(2).T.tocsr()
        self._sparse_data = sparse[:n]
        self._border = np.tri(width - split, width, split, dtype=bool)

        pattern = gram_pattern(sparse)
        beside = csc_array((pattern.data, pattern.indices, pattern.indptr), shape=(width, split))
        places = None if places is None else places[~is_dense[: len(places)]]
        large = 0 if is_smooth and kernels_repay(width) else LARGE
        super().__init__(hstack([beside, csc_array(self._border.T)], format="csc"), places, large)
        self._assembly = assembly(sparse, pattern, self.is_compiled)
        self._X = RowBlocks(X, self.is_compiled)

    @property
    def weights(self) -> Floats | None:
        """The array (not a copy) of weights that this thread last factored; None if that failed."""
        return self._latest.weights if self._latest.is_factored else None

    def times(self, coefficients: Floats) -> Floats:
        """Return Xβ."""
        return self._X.times(coefficients)

    def transposed(self, values: Floats) -> Floats:
        """Return X'a."""
        return self._X.transposed(values)

    def factor(self, weights: Floats) -> None:
        """Factor X'QX, where Q has these weights on its diagonal."""
        weighted = weights[: self._n, None] * self._dense
        corner = self._dense.T @ weighted + np.diag(self._ridge @ weights[self._n :])
        beside = (self._sparse_data.T @ weighted).T
        del weighted
        border = (part for j, top in enumerate(beside) for part in (top, corner[j, : j + 1]))
        self.factor_values(np.concatenate([self._assembly @ weights, *border]))
        self._latest.weights = weights

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the latest factorization."""
        if not len(self._border):
            return super().solve(rhs)
        return super().solve(rhs[self._order])[self._ranks]

    def inverse_diagonal(self) -> Floats:
        """Return the diagonal of the inverse of the latest matrix."""
        return super().inverse_diagonal()[self._ranks]

    def row_variances(self) -> Floats:
        """Return x'(X'QX)⁻¹x for every row x of X, under the latest factorization.

        A row needs only the entries of the inverse at which it adds to X'QX, so the transpose of
        the assembly matrix gives the result.
        """
        # An entry above the diagonal stands for its mirror image too.
        inverse = 2 * self._selected_inverse()
        inverse[self._diagonal] /= 2
        in_sparse, split = self._assembly.shape[0], self._sparse_data.shape[1]
        variances = np.asarray(self._assembly.T @ inverse[:in_sparse])

        if not len(self._border):
            return variances
        border = np.zeros(self._border.shape, order="F")
        border[self._border] = inverse[in_sparse:]
        del inverse
        beside, corner = border[:, :split].T, border[:, split:].T
        for part in row_chunks(self._n, len(border)):
            through = self._sparse_data[part] @ beside + self._dense[part] @ corner
            variances[part] += np.einsum("ij,ij->i", through, self._dense[part])
        variances[self._n :] += corner.diagonal() @ self._ridge
        return variances


def _dense_columns(X: csr_array, n: int) -> Mask:
    """Mark the columns that are in most of the first n rows, and share no later row."""
    width, lengths = X.shape[1], np.diff(X.indptr[n:])
    in_data = np.bincount(X.indices[: X.indptr[n]], minlength=width)
    is_shared = np.zeros(width, bool)
    is_shared[X.indices[X.indptr[n] :][np.repeat(lengths > 1, lengths)]] = True
    return np.asarray((in_data > _DENSE_SHARE * n) & ~is_shared)
