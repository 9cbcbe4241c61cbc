"""The minimum of one predictor at given weights, found in overlapping tiles.

A coefficient is local if it belongs to a vertex or a site, and shared if it belongs to a linear
term. Each tile minimises over its local coefficients θ, with the shared ones β held, and also finds
dθ/dβ. Those are blended. The whole objective is then minimised over β, with θ following along its
derivative. A few such sweeps reach the minimum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

from triogram._gam.engine.marginal import FINAL_GAIN, MOST_ROUNDS
from triogram._gam.engine.newton import ModelRows, PosteriorMode, minimise
from triogram._losses.smooth import SmoothLoss
from triogram._support.arrays import Floats, Ints, Mask
from triogram._support.blas import one_blas_thread
from triogram._support.memory import require_memory
from triogram._tiling.execute import Team
from triogram._tiling.surface import Tiles, rows_within

SHARED = -1
"""In place of a vertex, for a coefficient that all the tiles share."""


@dataclass(frozen=True, eq=False)
class TiledMode(PosteriorMode):
    """A minimum whose variances come from the tiles, so that its Hessian is never factored."""

    of_rows: Floats
    of_columns: Floats  # given the shared coefficients
    differences: Floats  # between the tiles' heights, at the vertices by a seam

    @cached_property
    def variances(self) -> Floats:
        """x'M⁻¹x for every row."""
        return self.of_rows

    def centred_variances(self, own: csr_array, mean: Floats) -> Floats:
        """Return the variance of each value, whose level the shared intercept holds."""
        return np.asarray(own.power(2) @ self.of_columns)


class _Solved(NamedTuple):
    coefficients: Floats
    derivatives: Floats
    curvature: Floats  # of the observations
    of_rows: Floats
    of_columns: Floats
    gain: float


@dataclass(frozen=True, eq=False)
class TiledRows:
    """The rows of a predictor, dealt to tiles. `homes` has the vertex of each coefficient."""

    rows: ModelRows
    homes: Ints
    tiles: Tiles
    team: Team

    @cached_property
    def _shared(self) -> Ints:
        return np.flatnonzero(self.homes == SHARED)

    @cached_property
    def _parts(self) -> list[tuple[Ints, Mask, Ints]]:
        """Each tile's rows, which of those it speaks for, and its local coefficients."""
        X, parts = self.rows.X, []
        row_homes = np.maximum.reduceat(self.homes[X.indices], X.indptr[:-1])
        for k, region in enumerate(self.tiles.regions):
            columns = np.flatnonzero(np.isin(self.homes, region))
            rows = rows_within(X, np.append(columns, self._shared))
            rows = rows[row_homes[rows] != SHARED]
            parts.append((rows, self.tiles.owner[row_homes[rows]] == k, columns))
        return parts

    def _tile(self, k: int) -> ModelRows:
        whole, (rows, _, columns) = self.rows, self._parts[k]
        n, *ends = np.searchsorted(rows, np.cumsum([whole.n, *whole.sizes])).tolist()
        places = self.tiles.vertices[self.homes[columns]]
        return ModelRows(whole.X[rows][:, columns], n, np.diff([n, *ends]).tolist(), places)

    def prior(self, lams: Floats) -> tuple[Floats, Floats]:
        """Return each penalty's share of the prior, and each coefficient's prior variance."""
        shares, variances = np.zeros(len(lams)), np.zeros(self.rows.width)

        def task(k: int) -> Callable[[], tuple[Floats, Floats]]:
            return partial(_prior, self._tile(k), lams, self._parts[k][1])

        for k, (own_shares, own) in sorted(dict(self.team.run(task, self.tiles.names)).items()):
            columns = self._parts[k][2]
            shares += own_shares
            variances[columns] += self.tiles.shares(k, self.homes[columns]) * own
        return shares, variances

    def sweep(self, y: Floats, loss: SmoothLoss, lams: Floats, start: Floats) -> TiledMode:
        """Solve every tile once, and then move the shared coefficients."""
        rows, tiles, shared, n = self.rows, self.tiles, self._shared, self.rows.n
        require_memory(
            24 * rows.width * len(shared), "Sharing the linear terms", "Use fewer linear terms."
        )
        linear = rows.X[:n][:, shared]
        rest = y - linear @ start[shared]

        def task(k: int) -> Callable[[], _Solved]:
            tile, (own, _, columns) = self._tile(k), self._parts[k]
            seen = own[: tile.n]
            return partial(
                _solve, tile, rest[seen], loss.on(seen), lams, start[columns], linear[seen]
            )

        coefficients, directions = (
            start * (self.homes == SHARED),
            np.zeros((rows.width, len(shared))),
        )
        directions[shared] = np.eye(len(shared))
        of_rows, of_columns = np.zeros(rows.X.shape[0]), np.zeros(rows.width)
        curvature, heights, gain = np.zeros(n), [], 0.0
        for k, solved in sorted(dict(self.team.run(task, tiles.names)).items()):
            own, is_owned, columns = self._parts[k]
            share, seen = tiles.shares(k, self.homes[columns]), is_owned[: len(solved.curvature)]
            coefficients[columns] += share * solved.coefficients
            directions[columns] += share[:, None] * solved.derivatives
            of_columns[columns] += share * solved.of_columns
            of_rows[own[is_owned]] = solved.of_rows[is_owned]
            curvature[own[: len(seen)][seen]] = solved.curvature[seen]
            heights.append(solved.coefficients[: len(tiles.regions[k])])  # before any nugget's
            gain += solved.gain

        stiffness = rows.stiffness(lams)
        move, of_shared, gained = _best_move(
            rows, y, loss, stiffness, coefficients, directions, curvature
        )
        coefficients += directions @ move
        of_rows[:n] += of_shared
        residuals = np.pad(y, (0, len(stiffness))) - rows.X @ coefficients
        slope = np.append(loss.expand(residuals[:n]).slope, stiffness * residuals[n:])
        expansion = residuals, slope, np.append(curvature, stiffness)
        from_tiles = of_rows, of_columns, tiles.differences(heights)
        return TiledMode(rows, loss, lams, coefficients, *expansion, gain + gained, *from_tiles)


def _solve(
    rows: ModelRows, y: Floats, loss: SmoothLoss, lams: Floats, start: Floats, linear: csr_array
) -> _Solved:
    with one_blas_thread():
        found = minimise(rows, y, loss, lams, start, FINAL_GAIN * rows.n, MOST_ROUNDS)
        system, curvature = found.hessian, found.curvature[: rows.n]
        derivatives = -system.solve((rows.X[: rows.n].T * curvature @ linear).toarray())
        variances = found.variances, system.inverse_diagonal()
    return _Solved(found.coefficients, derivatives, curvature, *variances, found.gain)


def _prior(rows: ModelRows, lams: Floats, is_owned: Mask) -> tuple[Floats, Floats]:
    system = rows.system
    with one_blas_thread():
        system.factor(np.append(np.zeros(rows.n), rows.stiffness(lams)))
        variances = (is_owned * system.row_variances())[rows.n :]
    return lams * rows.by_penalty(variances), system.inverse_diagonal()


def _best_move(
    rows: ModelRows,
    y: Floats,
    loss: SmoothLoss,
    stiffness: Floats,
    start: Floats,
    directions: Floats,
    curvature: Floats,
) -> tuple[Floats, Floats, float]:
    """Return the best move along some directions, its variance at the observations, its gain."""
    observed, penalties = rows.X[: rows.n], rows.X[rows.n :]

    def pull(coefficients: Floats) -> Floats:
        return np.asarray(directions.T @ (penalties.T @ (stiffness * (penalties @ coefficients))))

    moves, residuals = observed @ directions, y - observed @ start
    gram, linear = np.array([pull(one) for one in directions.T]), pull(start)
    # In the directions `root`, the Hessian at the start is the identity.
    values, vectors = np.linalg.eigh(gram + moves.T * curvature @ moves)
    root = vectors / np.sqrt(np.maximum(values, np.finfo(float).eps * values.max(initial=0)))

    def objective(steps: Floats) -> tuple[float, Floats]:
        move = root @ steps
        own = loss.expand(residuals - moves @ move)
        total = own.total + move @ (linear + gram @ move / 2)
        return float(total), root.T @ (linear + gram @ move - moves.T @ own.slope)

    zero = np.zeros(len(root))
    if not len(zero):
        return zero, np.zeros(rows.n), 0.0
    best = minimize(objective, zero, jac=True, method="BFGS")
    return root @ best.x, np.sum((moves @ root) ** 2, axis=1), objective(zero)[0] - best.fun
