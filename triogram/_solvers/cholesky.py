"""Sparse Cholesky factorizations that analyse a pattern once and then take new values."""

from __future__ import annotations

import importlib.util
from functools import cache
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csc_array

from triogram._solvers.dissection import dissect
from triogram._support.arrays import Floats

_SMALLEST_FOR_CHOLMOD = 1000
_SMALLEST_FOR_DISSECTION = 30_000


class NotPositiveError(ArithmeticError):
    """Rounding has made the matrix indefinite."""


class Cholesky(Protocol):
    """A factorization of symmetric matrices that share one upper triangular pattern."""

    def factor(self, values: Floats) -> None:
        """Factor the matrix with these stored values, or raise `NotPositiveError`."""

    def solve(self, rhs: Floats) -> Floats:
        """Solve for a vector, or for each column of a matrix."""

    def log_determinant(self) -> float:
        """Return the logarithm of the determinant."""


def cholesky(upper: csc_array, places: Floats | None) -> Cholesky:
    """Return the quickest factorization that is installed, for this pattern."""
    is_large = upper.shape[0] >= _SMALLEST_FOR_CHOLMOD
    return _Cholmod(upper, places) if is_large and has_cholmod() else _Qdldl(upper)


@cache
def has_cholmod() -> bool:
    """Tell whether the extra `fast` is installed."""
    return importlib.util.find_spec("cvxopt") is not None


class _Qdldl:
    def __init__(self, upper: csc_array) -> None:
        self._matrix = upper.astype(float)
        self._solver: Any = None

    def factor(self, values: Floats) -> None:
        import qdldl

        self._matrix.data = values
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._matrix, upper=True)
            else:
                self._solver.update(self._matrix, upper=True)
        except (RuntimeError, ValueError) as error:
            raise NotPositiveError from error
        # qdldl accepts negative pivots, and an update does not even report a zero one.
        if not self._solver.factors()[1].min() > 0:
            raise NotPositiveError

    def solve(self, rhs: Floats) -> Floats:
        if rhs.ndim == 1:
            return np.atleast_1d(self._solver.solve(rhs))
        return np.column_stack([self._solver.solve(column) for column in rhs.T.copy()])

    def log_determinant(self) -> float:
        return float(np.log(self._solver.factors()[1]).sum())


class _Cholmod:
    def __init__(self, upper: csc_array, places: Floats | None) -> None:
        from cvxopt import cholmod, matrix, spmatrix

        self._cholmod, self._dense = cholmod, matrix
        # Hand over the lower triangle: cvxopt takes quadratic time to build a long column.
        lower = csc_array((np.arange(upper.nnz), upper.indices, upper.indptr)).T.tocsc()
        self._order = lower.data
        rows, columns = (matrix(index.astype(np.int64)) for index in lower.tocoo().coords)
        self._matrix = spmatrix(matrix(1.0, (upper.nnz, 1)), rows, columns, upper.shape)
        # CHOLMOD compares an order that it is offered with its own, and keeps the better.
        offer = {}
        if places is not None and len(places) >= _SMALLEST_FOR_DISSECTION:
            offer["p"] = matrix(dissect(upper, places))
        self._factor = cholmod.symbolic(self._matrix, **offer)
        self._values = matrix(0.0, (upper.nnz, 1))

    def factor(self, values: Floats) -> None:
        values.take(self._order, out=np.asarray(self._values)[:, 0], mode="clip")
        self._matrix.V = self._values
        try:
            self._cholmod.numeric(self._matrix, self._factor)
        except ArithmeticError as error:
            raise NotPositiveError from error

    def solve(self, rhs: Floats) -> Floats:
        solution = self._dense(0.0, (len(rhs), rhs.size // len(rhs)))
        view = np.asarray(solution)
        view[:] = rhs.reshape(view.shape)
        self._cholmod.solve(self._factor, solution)
        return view.reshape(rhs.shape)

    def log_determinant(self) -> float:
        return float(2 * np.log(np.asarray(self._cholmod.diag(self._factor))).sum())
