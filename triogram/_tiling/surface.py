"""A triogram in tiles: each gets the rows of the whole problem that lie inside it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from triogram._cholesky import LARGE
from triogram._errors import InputError, SolverError
from triogram._losses import CheckLoss
from triogram._mesh import Mesh
from triogram._solvers import CERTIFIED, Problem, Solver
from triogram._support.arrays import Floats, Ints, Mask
from triogram._tiling.execute import Workers

_FEWEST_SITES = 10
"""The fewest sites in a tile. Fewer could hardly determine even a plane."""
_TOLERANCE = 1e-7
"""The gap to aim for. The overlap, and not the solver, limits how well tiles agree."""


@dataclass(frozen=True, eq=False)
class Joined:
    """The blend of the tiles' solutions."""

    values: Floats
    tight: Mask
    differences: Floats  # at the vertices beside a seam
    solver: str
    iterations: int


class Tiles:
    """Boxes that hold equal numbers of sites: strips along x, each cut along y."""

    def __init__(self, mesh: Mesh, sites: Floats, shape: tuple[int, int], overlap: int) -> None:
        if len(sites) < _FEWEST_SITES * shape[0] * shape[1]:
            raise InputError(
                f"tiles={shape} is too many for {len(sites):,} observations. Use fewer tiles, so "
                f"that each has at least {_FEWEST_SITES}."
            )
        self._mesh, self._overlap = mesh, overlap
        boxes: list[tuple[Floats, Floats, float, str]] = []
        self.owner = np.zeros(len(mesh.vertices), np.intp)
        for i, (strip, left, right) in enumerate(_cut(sites, 0, shape[0])):
            for j, (own, bottom, top) in enumerate(_cut(strip, 1, shape[1])):
                margin = overlap * max(
                    np.sqrt(np.ptp(own, axis=0).prod() / len(own)), 1e-9 * mesh.extent
                )
                self.owner[(mesh.vertices >= [left, bottom]).all(axis=1)] = len(boxes)
                boxes.append(
                    (np.array([left, bottom]), np.array([right, top]), margin, f"Tile ({i}, {j})")
                )
        self._boxes = boxes
        ends, size = mesh.sides, len(mesh.vertices)
        self._neighbours = csr_array((np.ones(len(ends), bool), tuple(ends.T)), shape=(size, size))
        self.on_seam = np.zeros(size, bool)
        self.on_seam[ends[self.owner[ends[:, 0]] != self.owner[ends[:, 1]]]] = True

    @property
    def vertices(self) -> Floats:
        """Those of the whole mesh."""
        return self._mesh.vertices

    @property
    def names(self) -> list[str]:
        """What to call each tile in an error."""
        return [box[3] for box in self._boxes]

    @cached_property
    def regions(self) -> list[Ints]:
        """The vertices that each tile is solved on."""
        return [np.flatnonzero(self._region(k)) for k in range(len(self._boxes))]

    def shares(self, k: int, vertices: Ints) -> Floats:
        """Return the share of tile k in the blend at some of its vertices."""
        return np.asarray(self._weights(k, vertices) / self._total_weights[vertices])

    def _weights(self, k: int, vertices: Ints) -> Floats:
        """Return a tile's weight: one in its own box, falling to zero halfway across its margin."""
        return np.asarray(np.clip(1 - 2 * self._beyond(k, vertices), 0, 1).prod(axis=1))

    @cached_property
    def _total_weights(self) -> Floats:
        total = np.zeros(len(self.owner))
        for k, region in enumerate(self.regions):
            total[region] += self._weights(k, region)
        return total

    def differences(self, heights: Sequence[Floats]) -> Floats:
        """Return how far the tiles' heights on their regions differ, at the vertices by a seam."""
        low, high = np.full(len(self.owner), np.inf), np.full(len(self.owner), -np.inf)
        for k, (region, values) in enumerate(zip(self.regions, heights, strict=True)):
            near = (self._neighbours @ (self.owner == k) | (self.owner == k))[region]
            np.minimum.at(low, region[near], values[near])
            np.maximum.at(high, region[near], values[near])
        return np.asarray((high - low)[self.on_seam])

    def solve(
        self, problem: Problem, q: float, lam: float, solver: str, workers: Workers
    ) -> Joined:
        """Solve a problem that has a column for each vertex, and one penalty."""
        X, own_rows = problem.X, {}

        def task(k: int) -> Callable[[], Any]:
            columns = self.regions[k]
            rows = own_rows[k] = rows_within(X, columns)
            n = int(np.searchsorted(rows, problem.n))
            penalty = replace(problem.penalties[0], size=len(rows) - n)
            own = Problem(
                X[rows][:, columns], problem.y[rows], problem.weights[rows[:n]], (penalty,)
            )
            return partial(
                _solve, replace(own, places=self._mesh.vertices[columns]), q, lam, solver
            )

        is_large = any(len(region) > LARGE for region in self.regions)
        done = workers.run(task, self.names, 4 * X.shape[0], is_large)
        solved = [one for _, one in sorted(done, key=itemgetter(0))]
        row_owner = self.owner[X.indices[X.indptr[:-1]]]
        blend, tight = np.zeros(X.shape[1]), np.zeros(X.shape[0], bool)
        for k, (values, own_tight, _, _) in enumerate(solved):
            rows, columns = own_rows[k], self.regions[k]
            blend[columns] += self.shares(k, columns) * values
            tight[rows[row_owner[rows] == k]] = own_tight[row_owner[rows] == k]
        heights, _, solvers, iterations = zip(*solved, strict=True)
        names = " and ".join(sorted(set(solvers)))
        return Joined(blend, tight, self.differences(heights), names, max(iterations))

    def _beyond(self, k: int, vertices: Ints | slice) -> Floats:
        """Return how far vertices are outside a tile's box along each axis, in margins."""
        low, high, margin, _ = self._boxes[k]
        points = self._mesh.vertices[vertices]
        return np.maximum(np.maximum(low - points, points - high), 0) / margin

    def _region(self, k: int) -> Mask:
        """Mark the vertices that tile k is solved on.

        They are those within its margin, and those within a few edges of its box, which reach
        further where the mesh is sparse.
        """
        reached = self.owner == k
        for _ in range(max(self._overlap // 2, 2)):
            reached |= self._neighbours @ reached
        beyond = self._beyond(k, slice(None))
        return reached | ((beyond[:, 0] <= 1) & (beyond[:, 1] <= 1))


def rows_within(X: csr_array, columns: Ints) -> Ints:
    """Return the rows of X that have no entry outside some columns."""
    outside = np.ones(X.shape[1], bool)
    outside[columns] = False
    touches = csr_array((np.ones(X.nnz, bool), X.indices, X.indptr), shape=X.shape)
    return np.flatnonzero(~(touches @ outside))


def _cut(points: Floats, axis: int, pieces: int) -> list[tuple[Floats, float, float]]:
    """Split points evenly along an axis. Each piece comes with its two limits."""
    groups = np.array_split(points[np.argsort(points[:, axis], kind="stable")], pieces)
    limits = [-np.inf, *(group[0, axis] for group in groups[1:]), np.inf]
    return list(zip(groups, limits, limits[1:], strict=False))


def _solve(problem: Problem, q: float, lam: float, solver: str) -> tuple[Floats, Mask, str, int]:
    solution = Solver(problem, solver).solve(CheckLoss(q), [lam], _TOLERANCE, final=False)
    if solution.gap > 10 * CERTIFIED:
        raise SolverError(
            "The solver did not reach the optimum: its relative duality gap stopped at "
            f"{solution.gap:.1e}."
        )
    return solution.coefficients, solution.tight, solution.solver, solution.iterations
