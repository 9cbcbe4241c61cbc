"""A model as the solvers see it: identified, standardised, and stacked into one problem."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, hstack, vstack
from scipy.sparse.csgraph import structural_rank

from triogram._design.identify import dense_columns
from triogram._design.layout import Layout
from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._losses import Loss
from triogram._solvers import Penalty, Problem, typical_size
from triogram._support.arrays import Floats
from triogram._support.memory import require_memory
from triogram._terms import Roughness, Space, Style


class Program:
    """The solver's coefficients θ give the layout's full vector as `scale · Tθ + base`.

    T leaves out pinned, fixed and aliased coefficients and conditions the linear columns.
    `scale` and `base` standardise the response and hold the fixed values.
    """

    def __init__(
        self, frame: ModelFrame, spaces: Sequence[Space], style: Style, lasso: Floats | None = None
    ) -> None:
        self.frame, self.spaces, self.style = frame, spaces, style
        self.blocks = [
            space.block(sites, style) for space, sites in zip(spaces, frame.sites, strict=True)
        ]
        self.penalties = [penalty for block in self.blocks for penalty in block.penalties]
        self._require_memory()
        self.lasso = np.zeros(len(frame.labels)) if lasso is None else lasso
        self.layout = layout = Layout(frame, self.blocks, self.lasso)
        self.transform = self._transform()
        self.mean_weight = float(frame.weights.mean())

        shrunk = layout.param_rows()[np.flatnonzero(self.lasso)]
        if shrunk.nnz > shrunk.shape[0] + len(self.blocks):
            raise InputError("The lasso can shrink the intercept only beside qss() terms.")
        self._lasso_units = np.sqrt((shrunk @ self.transform).power(2).sum(axis=1))
        parts = list(enumerate(self.blocks))
        shapes = [layout.embed(j, block.shape) for j, block in parts]
        rows = [
            layout.rows(frame.linear, [block.basis for block in self.blocks]),
            *(layout.embed(j, one.rows) for j, block in parts for one in block.penalties),
            csr_array(shrunk / self._lasso_units[:, None]),
            *shapes,
            *(layout.embed(j, block.links) for j, block in parts if block.links is not None),
        ]
        full = vstack(rows, format="csr")
        self.base, y = self._offsets(full)
        self.scale = typical_size(y[: layout.n])
        self.problem = Problem(
            full @ self.transform,
            y / self.scale,
            frame.weights / self.mean_weight,
            (*map(_for_solver, self.penalties), *[Penalty(1)] * shrunk.shape[0]),
            inequalities=sum(shape.shape[0] for shape in shapes),
            places=self._places(),
        )

    @property
    def units(self) -> Floats:
        """What each penalty's rows must be multiplied by to be in the user's units."""
        return np.append([penalty.unit for penalty in self.penalties], self._lasso_units)

    def all_lams(self, lams: Sequence[float]) -> Floats:
        """Return the smooths' λ followed by the lasso's."""
        return np.append(lams, self.lasso[self.lasso > 0])

    def lam_factors(self, loss: Loss) -> Floats:
        """Return what turns the user's λ of each penalty into the solver's."""
        powers = np.array([penalty.norm.power for penalty in self.problem.penalties], dtype=int)
        return self.units**powers / self.scale ** (loss.degree - powers) / self.mean_weight

    def penalties_of(self, j: int) -> range:
        """Return the positions of the penalties of term j."""
        first = sum(len(block.penalties) for block in self.blocks[:j])
        return range(first, first + len(self.blocks[j].penalties))

    def solver_lams(self, loss: Loss, lams: Sequence[float]) -> list[float]:
        """Return the λ of every penalty on the solver's scale."""
        return list(self.all_lams(lams) * self.lam_factors(loss))

    def full(self, coefficients: Floats) -> Floats:
        """Return the layout's full vector, in the user's units."""
        return np.asarray(self.scale * (self.transform @ coefficients) + self.base)

    def require_determined(self, lams: Sequence[float]) -> None:
        """Raise if a λ of zero leaves coefficients that nothing determines."""
        dropped = list(self.all_lams(lams) == 0)
        if not any(dropped):
            return
        problem = self.problem.without(dropped)[0]
        rows = np.r_[: problem.soft, problem.soft + problem.inequalities : len(problem.y)]
        # Observations at one site repeat a row, and a repeated row determines nothing more.
        probe = problem.X[: problem.n] @ np.random.default_rng(0).random(problem.X.shape[1])
        X = problem.X[np.append(np.unique(probe, return_index=True)[1], rows[problem.n :])]
        if spare := X.shape[1] - structural_rank(csr_array(X, dtype=bool).tocoo().tocsr()):
            raise InputError(
                f"With lam=0 the data leave {spare:,} coefficients undetermined: nothing ties "
                "down dummies, a collar or other vertices without an observation, and an "
                "unpenalized smooth can absorb the other terms. Use a small positive lam."
            )

    def _require_memory(self) -> None:
        """Two large smooths tie every part of each to every part of the other."""
        sizes = sorted(block.size for block in self.blocks)[:-1]
        require_memory(
            4 * sum(sizes) ** 2,
            "Fitting several smooths of this size together",
            "Make all but one small, with tv(x, knots=100) or tri(x, y, vertices=1000).",
        )

    def _places(self) -> Floats | None:
        """Return where the solver's first coefficients are, if they are those of a lone mesh."""
        if len(self.blocks) != 1 or self.blocks[0].places is None:
            return None
        return self.blocks[0].places[np.diff(self.transform[self.layout.smooths[0]].indptr) > 0]

    def _transform(self) -> csr_array:
        layout, parts = self.layout, []
        for block, pins in zip(self.blocks, layout.pins, strict=True):
            is_free = np.ones(block.width, bool) if block.fixed is None else np.isnan(block.fixed)
            is_free[pins] = False
            parts.append(eye_array(block.width, format="csc")[:, is_free])
        return csr_array(block_diag([*parts, self._conditioning()], format="csr"))

    def _conditioning(self) -> csr_array:
        """Scale the sparse linear columns. Make the dense ones orthonormal, and put them last."""
        layout, n = self.layout, self.layout.n
        columns = layout.covariates
        is_dense = dense_columns(layout.covariates)
        select = eye_array(1 + columns.shape[1], format="csc")
        sparse = np.flatnonzero(layout.estimated & ~is_dense)
        largest = abs(columns[:, sparse]).max(axis=0).toarray() if len(sparse) else np.empty(0)

        chosen = np.flatnonzero(layout.estimated & is_dense)
        dense = columns[:, chosen].toarray()
        means = dense.mean(axis=0) * layout.has_constant
        gram = (dense - means).T @ (dense - means) / n
        alone = layout.is_penalized[chosen]
        gram[(alone[:, None] | alone) & ~np.eye(len(chosen), dtype=bool)] = 0
        gram += np.diag(gram.diagonal() == 0)
        mixing = np.eye(len(chosen) + 1)
        if len(chosen):
            mixing[1:, 1:] = solve_triangular(cholesky(gram), np.eye(len(chosen)))
            mixing[0, 1:] = -means @ mixing[1:, 1:]
        mixed = select[:, np.append(0, chosen + 1)] @ csr_array(
            mixing[:, 1 - layout.has_constant :]
        )
        scaled = select[:, sparse + 1] @ diags_array(1 / np.where(largest > 0, largest, 1))
        return hstack([scaled, mixed], format="csr")

    def _offsets(self, rows: csr_array) -> tuple[Floats, Floats]:
        """Return the full vector at θ = 0, and the residual of every row there."""
        layout, z = self.layout, self.frame.response
        base, level = np.zeros(layout.width), np.zeros(layout.width)
        for block, columns in zip(self.blocks, layout.smooths, strict=True):
            if block.fixed is not None:
                middle = np.nanmedian(block.fixed)
                base[columns] = np.nan_to_num(block.fixed - middle)
                level[columns] = middle
        y = -(rows @ base)
        y[: layout.n] += z - rows[: layout.n] @ level
        if layout.has_constant and not self.lasso[layout.is_intercept].any():
            level[layout.constant] = np.median(y[: layout.n])
            y[: layout.n] -= level[layout.constant]
        return base + level, y


def _for_solver(roughness: Roughness) -> Penalty:
    ceiling = roughness.lam_range[1] if roughness.norm.has_kink else np.inf
    return Penalty(roughness.rows.shape[0], roughness.norm, ceiling)
