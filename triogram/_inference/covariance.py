"""Covariances of linear combinations of the coefficients, without the whole matrix."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from triogram._design import Program
from triogram._errors import TooLargeError
from triogram._inference.derivative import CAPS, sandwich_diagonal
from triogram._solvers import LeastSquares
from triogram._support.arrays import Floats, chunks
from triogram._support.blas import one_blas_thread
from triogram._support.progress import progress_bar

_MOST_ENTRIES = 1 << 21
_MANY_POINTS, POINTS_AT_ONCE = 300, 250_000
"""For `_MANY_POINTS` points or more, the three selected inverses of `sandwich_diagonal` cost less
than a solve for each point. It is given at most `POINTS_AT_ONCE` points at a time."""
_ACCURACY = 2e-3
"""A variance from the selected inverse may err by this share, so a standard error by half of it."""
_NO_VARIANCE = 1e-9
"""A variance below this share of one observation's variance counts as zero. Rounding leaves about
that much in a value that is held fixed."""
_SPOT_CHECKS = 12
"""About this many of the variances from the selected inverse are checked by direct solves. The
error from capping the weights is the same in all three inverses, so their differences cannot reveal
it. It arises on a curve with very close knots, for example."""


class Covariance(ABC):
    """The covariance of a layout's full coefficient vector, in the user's units."""

    @abstractmethod
    def root(self, rows: csr_array) -> Floats:
        """Return R such that R'R is the covariance of the linear combinations in `rows`."""

    @property
    @abstractmethod
    def depth(self) -> int:
        """The length of the work arrays for one combination, which sets the size of a batch."""

    def between(self, rows: csr_array, shift: Floats | None = None) -> Floats:
        """Return the covariance matrix of a few combinations, to each of which `shift` is added."""
        root = np.hstack([*self._roots(rows, shift)] or [np.empty((0, 0))])
        return root.T @ root

    def variances(self, rows: csr_array, shift: Floats | None = None) -> Floats:
        """Return the variance of each combination plus `shift`, for any number of combinations."""
        parts = (np.einsum("ij,ij->j", root, root) for root in self._roots(rows, shift))
        return np.concatenate([np.empty(0), *parts])

    def _roots(self, rows: csr_array, shift: Floats | None) -> Iterator[Floats]:
        common = 0 if shift is None else self.root(csr_array(shift[None]))
        with progress_bar("Standard errors", rows.shape[0]) as bar:
            for part in chunks(rows.shape[0], _MOST_ENTRIES // self.depth):
                yield self.root(rows[part]) + common
                bar.update(part.stop - part.start)


@dataclass(frozen=True, eq=False)
class Sandwich(Covariance):
    """D⁻¹ X'MX D⁻¹, where D = X'WX is the `bread` and M is diagonal.

    On the observations, √M is `spread`. On the penalty rows it is `echo` times W, a form that stays
    accurate when λ is huge. `pull` is the bias of the scores, if that is known, and the square of
    the bias that it causes is added to the covariance.

    Each row of `clusters` marks the observations of one cluster. If it is given, `spread` has the
    signs of the scores, and their effects are added up within a cluster before they are squared.
    """

    program: Program
    bread: LeastSquares
    spread: Floats
    echo: Floats | None = None
    pull: Floats | None = None
    clusters: csr_array | None = None
    tolerance: float = 1e-4

    @property
    def depth(self) -> int:
        """The number of rows in the problem."""
        return len(self.program.problem.y)

    def root(self, rows: csr_array) -> Floats:
        """Return a square root of the covariance, from one solve with D for each combination."""
        problem = self.program.problem
        rhs = (rows @ self.program.transform).T.toarray()
        with one_blas_thread():
            solution, weighted = self.bread.solve_weighted(rhs, self.tolerance)
        influence = (problem.X @ solution)[: problem.n]
        effects = self.spread[:, None] * influence
        parts = [effects if self.clusters is None else self.clusters @ effects]
        if self.echo is not None:
            parts.append(self.echo[:, None] * weighted[problem.n : problem.soft])
        if self.pull is not None:
            parts.append(self.pull @ influence)
        return np.vstack(parts)

    def variances(self, rows: csr_array, shift: Floats | None = None) -> Floats:
        """Return the variances, by a solve for each combination or a faster method for many."""
        count = rows.shape[0]
        if count and not np.isfinite(self.spread).all():
            return np.full(count, np.nan)
        if self.clusters is not None and self.echo is None and count > self.clusters.shape[0]:
            return self._by_cluster(self.clusters, rows, shift)
        if self.clusters is not None or count < _MANY_POINTS or not self.spread.any():
            return super().variances(rows, shift)

        found = np.full(count, np.nan)
        # The points may link coefficients of different smooths that the data do not link, which can
        # make the Cholesky factor too large.
        with suppress(TooLargeError):
            for cap in CAPS:
                doubtful = np.flatnonzero(np.isnan(found))
                if len(doubtful) >= _MANY_POINTS:
                    found[doubtful] = self._spot_checked(rows[doubtful], shift, cap)
        doubtful = np.flatnonzero(np.isnan(found))
        found[doubtful] = super().variances(rows[doubtful], shift)
        return found

    def _spot_checked(self, rows: csr_array, shift: Floats | None, cap: float) -> Floats:
        """Return the variances from the selected inverse, or all NaN if a spot check fails."""
        parts = chunks(rows.shape[0], POINTS_AT_ONCE)
        found = np.concatenate([self._by_inverse(rows[part], shift, cap) for part in parts])
        known = np.flatnonzero(~np.isnan(found))
        checked = known[:: max(len(known) // _SPOT_CHECKS, 1)]
        exact = super().variances(rows[checked], shift)
        is_sound = np.allclose(found[checked], exact, _ACCURACY, self._negligible)
        return found if is_sound else np.full(len(found), np.nan)

    @property
    def _negligible(self) -> float:
        return float(_NO_VARIANCE * np.mean(self.spread**2) / self.bread.data_weights.mean() ** 2)

    def _by_inverse(self, rows: csr_array, shift: Floats | None, cap: float) -> Floats:
        """Return the variances that the selected inverse gives accurately, and NaN for the rest."""
        problem, transform = self.program.problem, self.program.transform
        points, meat = csr_array(rows @ transform), np.zeros(len(problem.y))
        meat[: problem.n] = self.spread**2
        if self.echo is not None:
            soft = slice(problem.n, problem.soft)
            meat[soft] = (self.echo * self.bread.weights[soft]) ** 2
        with one_blas_thread():
            variances, errors = sandwich_diagonal(problem, self.bread.weights, meat, points, cap)
        if shift is not None:
            # A shift is dense, so it is kept out of the pattern: (x + s)'V(x + s) is expanded.
            common = shift @ transform
            covariances = self._solve(problem.X.T @ (meat * (problem.X @ self._solve(common))))
            variances += 2 * points @ covariances + common @ covariances
        variances += self._squared_bias(rows, shift)
        is_accurate = errors <= _ACCURACY * variances + self._negligible
        return np.where(is_accurate, np.maximum(variances, 0), np.nan)

    def _by_cluster(self, clusters: csr_array, rows: csr_array, shift: Floats | None) -> Floats:
        """Solve once for each cluster, and add up the squares of how far each moves the fit."""
        variances = self._squared_bias(rows, shift)
        for part in chunks(clusters.shape[0], _MOST_ENTRIES // max(self.depth, rows.shape[0])):
            scores = self.spread[:, None] * clusters[part].T.toarray()
            variances += np.sum(self._moves(scores, rows, shift) ** 2, axis=1)
        return variances

    def _squared_bias(self, rows: csr_array, shift: Floats | None) -> Floats:
        if self.pull is None:
            return np.zeros(rows.shape[0])
        return self._moves(self.pull, rows, shift) ** 2

    def _moves(self, scores: Floats, rows: csr_array, shift: Floats | None) -> Floats:
        """Return how far these scores of the observations move each combination."""
        problem = self.program.problem
        full = self.program.transform @ self._solve(problem.X[: problem.n].T @ scores)
        return np.asarray(rows @ full + (0 if shift is None else shift @ full))

    def _solve(self, rhs: Floats) -> Floats:
        with one_blas_thread():
            return self.bread.solve(rhs, self.tolerance)


@dataclass(frozen=True, eq=False)
class Replicates(Covariance):
    """The sample covariance of bootstrap draws."""

    draws: Floats

    @property
    def depth(self) -> int:
        """The number of draws."""
        return len(self.draws)

    def root(self, rows: csr_array) -> Floats:
        """Return the centred draws of the combinations."""
        values = (rows @ self.draws.T).T
        return np.asarray((values - values.mean(axis=0)) / np.sqrt(len(values) - 1))
