"""Covariances that are never formed whole: each gives a square root for the rows asked of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from triogram._design import Program
from triogram._solvers import LeastSquares
from triogram._support.arrays import Floats, chunks
from triogram._support.parallel import one_blas_thread, progress_bar

_MOST_ENTRIES = 1 << 21


class Covariance(ABC):
    """The covariance of a layout's full coefficient vector, in the user's units."""

    @abstractmethod
    def root(self, rows: csr_array) -> Floats:
        """Return R such that R'R is the covariance of these combinations."""

    @property
    @abstractmethod
    def depth(self) -> int:
        """The length of the arrays that one combination needs."""

    def between(self, rows: csr_array, shift: Floats | None = None) -> Floats:
        """Return the covariance matrix of a few combinations, to each of which `shift` is added."""
        root = np.hstack([*self._roots(rows, shift)] or [np.empty((0, 0))])
        return root.T @ root

    def variances(self, rows: csr_array, shift: Floats | None = None) -> Floats:
        """Return the diagonal of that matrix, for any number of combinations."""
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

    On the observations √M is `spread`. On the penalties it is `echo` times W, which stays
    accurate when λ is huge. If the scores have a known bias, `pull`, the square of its effect
    is added. With `clusters`, whose rows mark the observations of each, `spread` has the signs of
    the scores, and their effects are added up within a cluster before they are squared.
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
        """Solve for the columns that are needed."""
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
