"""The rows of a predictor dealt to overlapping tiles, so that the whole is never factored.

A coefficient is local if it belongs to a vertex or a site, and shared if it belongs to a linear
term. Each tile minimises over its local coefficients θ, with the shared ones β held, and also finds
dθ/dβ. Those are blended. The whole objective is then minimised over β, with θ following along its
derivative. A few such sweeps reach the minimum. This is Schwarz's alternating method.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.marginal import SEARCH
from triogram._gam.engine.newton import FINAL_GAIN, ModelRows, PosteriorMode
from triogram._gam.engine.predictor import Predictor
from triogram._gam.engine.prior import Prior
from triogram._losses.smooth import SmoothLoss
from triogram._support.arrays import Floats, Ints, Mask
from triogram._support.blas import one_blas_thread
from triogram._support.memory import require_memory
from triogram._tiling.execute import Team
from triogram._tiling.surface import Tiles, rows_within

_SHARED = -1
"""In place of a vertex, for a coefficient that all the tiles share."""
_MOST_SWEEPS = 12
"""Two or three are usual. The loss is held fixed in the second half, so that they can settle."""


def in_tiles(
    design: PredictorDesign, tiles: Tiles, team: Team, pilot: Predictor
) -> PredictorDesign:
    """Return a design whose first term is a surface, to be fitted in tiles from a pilot's fit."""
    rows, surface = design.rows, design.prior.blocks[0]
    vertices = design.transform[: surface.width]  # each row picks the coefficient of its vertex
    homes = np.full(rows.width, _SHARED)
    homes[vertices.indices] = np.arange(surface.width)
    if design.sites is not None and (k := design.prior.nugget) is not None:
        # The surface's columns come first, so each observation's first is one of its vertices.
        effects, first = rows.X[rows.of_penalty(k)].indices, rows.X.indptr[: rows.n + 1]
        homes[effects[design.sites]] = homes[np.minimum.reduceat(rows.X.indices, first)[:-1]]
    dealt = TiledRows(rows.X, rows.n, rows.sizes, rows.places, homes=homes, tiles=tiles, team=team)
    prior = _TiledPrior(design.prior.blocks, dealt=dealt, vertices=vertices, pilot=pilot)
    return replace(design, rows=dealt, prior=prior)


@dataclass(frozen=True, eq=False)
class _TiledMode(PosteriorMode):
    """A mode whose variances come from the tiles."""

    of_rows: Floats
    of_columns: Floats  # given the shared coefficients
    differences: Floats

    @property
    def seams(self) -> Floats:
        return self.differences

    @cached_property
    def variances(self) -> Floats:
        return self.of_rows

    def centred_variances(self, picks: csr_array, mean: Floats) -> Floats:
        """Return the variance of each value, whose level the shared intercept holds."""
        return np.asarray(picks.power(2) @ self.of_columns)


class _Tile(NamedTuple):
    """A tile's positions in the whole matrix."""

    rows: Ints
    is_owned: Mask  # the rows that this tile speaks for, and no other
    columns: Ints


class _TileFit(NamedTuple):
    coefficients: Floats
    derivatives: Floats  # of those, in the shared coefficients
    curvature: Floats  # of the observations
    of_rows: Floats  # variances
    of_columns: Floats
    gain: float


class _HalfSquare(SmoothLoss):
    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        return residuals**2 / 2, residuals, np.ones(len(residuals))


@dataclass(frozen=True, eq=False, kw_only=True)
class TiledRows(ModelRows):
    """Rows that are fitted by sweeps over tiles. `homes` has the vertex of each coefficient."""

    homes: Ints
    tiles: Tiles
    team: Team

    can_share_the_cores = False

    def fitted(self, coefficients: Floats) -> Floats:
        """Return the linear predictor at the observations."""
        return np.asarray(self.X @ coefficients)[: self.n]

    def least_squares(self, y: Floats, weights: Floats, lams: Floats) -> Floats:
        """Return one sweep toward the penalized least squares fit."""
        return self._sweep(y, _HalfSquare(weights), lams, np.zeros(self.width)).coefficients

    def minimise(
        self, y: Floats, loss: SmoothLoss, lams: Floats, start: Floats, gain: float = FINAL_GAIN
    ) -> PosteriorMode:
        """Sweep until the fit settles, and with it the weights that the loss gives the rows."""
        for sweep in range(1, _MOST_SWEEPS + 1):
            mode = self._sweep(y, loss, lams, start)
            refreshed = loss.refreshed(mode.observed) if sweep < _MOST_SWEEPS // 2 else None
            has_moved = refreshed is not None and refreshed.distance(loss) >= SEARCH.tolerance
            if mode.is_converged and not has_moved:
                break
            loss, start = refreshed or loss, mode.coefficients
        return mode

    @cached_property
    def _shared(self) -> Ints:
        return np.flatnonzero(self.homes == _SHARED)

    @cached_property
    def _positions(self) -> list[_Tile]:
        X, positions = self.X, []
        row_homes = np.maximum.reduceat(self.homes[X.indices], X.indptr[:-1])
        for k, region in enumerate(self.tiles.regions):
            columns = np.flatnonzero(np.isin(self.homes, region))
            rows = rows_within(X, np.append(columns, self._shared))
            rows = rows[row_homes[rows] != _SHARED]
            positions.append(_Tile(rows, self.tiles.owner[row_homes[rows]] == k, columns))
        return positions

    def _rows_of(self, tile: _Tile) -> ModelRows:
        n, *ends = np.searchsorted(tile.rows, np.cumsum([self.n, *self.sizes])).tolist()
        places = self.tiles.vertices[self.homes[tile.columns]]
        X, sizes = self.X[tile.rows][:, tile.columns], np.diff([n, *ends]).tolist()
        return ModelRows(X, n, sizes, places)

    def _run(self, task: Callable[[int], Callable[[], Any]]) -> list[tuple[int, Any]]:
        """Run a task for each tile. The answers come in order, so that their sums repeat."""
        return sorted(dict(self.team.run(task, self.tiles.names)).items())

    def prior_inverse(self, lams: Floats) -> tuple[Floats, Floats]:
        """Return tr(S⁻¹λₖPₖ′Pₖ) for each penalty, and each coefficient's prior variance."""

        def task(k: int) -> Callable[[], tuple[Floats, Floats]]:
            tile = self._positions[k]
            return partial(_invert_prior, self._rows_of(tile), lams, tile.is_owned)

        traces, variances = np.zeros(len(lams)), np.zeros(self.width)
        for k, (of_penalties, of_columns) in self._run(task):
            columns = self._positions[k].columns
            traces += of_penalties
            variances[columns] += self.tiles.shares(k, self.homes[columns]) * of_columns
        return traces, variances

    def _sweep(self, y: Floats, loss: SmoothLoss, lams: Floats, start: Floats) -> _TiledMode:
        """Solve every tile once, and then move the shared coefficients."""
        tiles, shared, n = self.tiles, self._shared, self.n
        size = 24 * self.width * len(shared)
        require_memory(size, "Sharing the linear terms", "Use fewer linear terms.")
        linear = self.X[:n][:, shared]
        rest = y - linear @ start[shared]

        def task(k: int) -> Callable[[], _TileFit]:
            tile = self._positions[k]
            rows = self._rows_of(tile)
            seen, local = tile.rows[: rows.n], start[tile.columns]
            return partial(_solve, rows, rest[seen], loss.on(seen), lams, local, linear[seen])

        coefficients = start * (self.homes == _SHARED)
        directions = np.zeros((self.width, len(shared)))
        directions[shared] = np.eye(len(shared))
        of_rows, of_columns = np.zeros(self.X.shape[0]), np.zeros(self.width)
        curvature, heights, gain = np.zeros(n), [], 0.0
        for k, fit in self._run(task):
            rows, is_owned, columns = self._positions[k]
            share, seen = tiles.shares(k, self.homes[columns]), is_owned[: len(fit.curvature)]
            coefficients[columns] += share * fit.coefficients
            directions[columns] += share[:, None] * fit.derivatives
            of_columns[columns] += share * fit.of_columns
            of_rows[rows[is_owned]] = fit.of_rows[is_owned]
            curvature[rows[: len(seen)][seen]] = fit.curvature[seen]
            heights.append(fit.coefficients[: len(tiles.regions[k])])  # before any nugget's
            gain += fit.gain

        of_prior = self.prior_weights(lams)
        point = coefficients, directions, curvature
        move, of_move, gained = self._best_move(y, loss, of_prior, *point)
        coefficients += directions @ move
        of_rows[:n] += of_move
        residuals = np.pad(y, (0, len(of_prior))) - self.X @ coefficients
        slope = np.append(loss.derivatives(residuals[:n]).slope, of_prior * residuals[n:])
        # The last move is kept, so the error that remains is far below this tolerance.
        status = gain + gained, gain + gained < SEARCH.tolerance**2 * n
        expansion = residuals, slope, np.append(curvature, of_prior)
        from_tiles = of_rows, of_columns, tiles.differences(heights)
        return _TiledMode(self, loss, lams, coefficients, *expansion, *status, *from_tiles)

    def _best_move(
        self,
        y: Floats,
        loss: SmoothLoss,
        of_prior: Floats,
        start: Floats,
        directions: Floats,
        curvature: Floats,
    ) -> tuple[Floats, Floats, float]:
        """Return the best move along some directions, its variance at each row, and its gain."""
        observed, penalties = self.X[: self.n], self.X[self.n :]
        zero = np.zeros(directions.shape[1])
        if not len(zero):
            return zero, np.zeros(self.n), 0.0

        def pull(coefficients: Floats) -> Any:
            return directions.T @ (penalties.T @ (of_prior * (penalties @ coefficients)))

        moves, residuals = observed @ directions, y - observed @ start
        gram, linear = np.array([pull(direction) for direction in directions.T]), pull(start)
        # In the directions `root`, the Hessian at the start is the identity.
        values, vectors = np.linalg.eigh(gram + moves.T * curvature @ moves)
        root = vectors / np.sqrt(np.maximum(values, np.finfo(float).eps * values.max()))

        def objective(steps: Floats) -> tuple[float, Floats]:
            move = root @ steps
            of_data = loss.derivatives(residuals - moves @ move)
            total = of_data.total + move @ (linear + gram @ move / 2)
            return float(total), root.T @ (linear + gram @ move - moves.T @ of_data.slope)

        best = minimize(objective, zero, jac=True, method="BFGS")
        return root @ best.x, np.sum((moves @ root) ** 2, axis=1), objective(zero)[0] - best.fun


@dataclass(frozen=True, eq=False, kw_only=True)
class _TiledPrior(Prior):
    """A prior that is inverted tile by tile. What only a whole map can show is the pilot's."""

    dealt: TiledRows
    vertices: csr_array
    pilot: Predictor
    _inverted: dict[bytes, tuple[Floats, Floats]] = field(default_factory=dict)

    def _inverse(self, lams: Floats) -> tuple[Floats, Floats]:
        if lams.tobytes() not in self._inverted:
            self._inverted[lams.tobytes()] = self.dealt.prior_inverse(lams)
        return self._inverted[lams.tobytes()]

    def traces(self, lams: Floats) -> Floats:
        return self._inverse(lams)[0]

    def _stretch(self, lams: Floats) -> float:
        """Return how many times the pilot's variances these weights give."""
        return float(self.carried(self.pilot.design.prior.portable(self.pilot.lams))[0] / lams[0])

    def variances(self, j: int, lams: Floats) -> list[Floats]:
        """Cap the tiles' variances, which are too large if the range is longer than a tile."""
        prior = self.pilot.design.prior
        usual = prior.blocks[j].centring() @ prior.variances(j, self.pilot.lams)[0]
        return [np.minimum(self.vertices @ self._inverse(lams)[1], self._stretch(lams) * usual)]

    def sill(self, j: int, lams: Floats) -> float:
        return self._stretch(lams) * self.pilot.design.prior.sill(j, self.pilot.lams)


def _solve(
    rows: ModelRows, y: Floats, loss: SmoothLoss, lams: Floats, start: Floats, linear: csr_array
) -> _TileFit:
    with one_blas_thread():
        mode = rows.minimise(y, loss, lams, start)
        system, curvature = mode.hessian, mode.curvature[: rows.n]
        derivatives = -system.solve((rows.X[: rows.n].T * curvature @ linear).toarray())
        variances = mode.variances, system.inverse_diagonal()
    return _TileFit(mode.coefficients, derivatives, curvature, *variances, mode.gain)


def _invert_prior(rows: ModelRows, lams: Floats, is_owned: Mask) -> tuple[Floats, Floats]:
    system = rows.system
    with one_blas_thread():
        system.factor(np.append(np.zeros(rows.n), rows.prior_weights(lams)))
        variances = (is_owned * system.row_variances())[rows.n :]
    return lams * rows.by_penalty(variances), system.inverse_diagonal()
