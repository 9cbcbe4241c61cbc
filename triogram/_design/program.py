"""A model as the solvers see it: identified, standardised, and stacked into one problem."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, hstack, vstack
from scipy.sparse.csgraph import structural_rank

from triogram._design.columns import Basis, Columns
from triogram._design.identify import dense_columns
from triogram._design.layout import Layout
from triogram._errors import InputError
from triogram._formula import ModelFrame, Predictors
from triogram._losses import Loss
from triogram._solvers import Penalty, Problem, typical_size
from triogram._support.arrays import Floats, Mask, with_short_indices
from triogram._support.memory import require_memory
from triogram._terms import Block, Component, Inputs, Roughness, Style

_BYTES_PER_PAIR = 4
"""The bytes needed for each pair of coefficients, when half of a symmetric matrix of doubles is
stored."""


class Program:
    """A model's terms, stacked into one standardised `Problem` for the solvers.

    The solver's coefficients θ give the layout's full vector as `scale · Tθ + base`. The matrix T,
    `transform`, leaves out pinned, fixed and aliased coefficients, and makes the linear columns
    well conditioned. `scale` and `base` standardise the response, and `base` also holds the fixed
    values.

    The smooths come first among the `terms`. An argument named `lams` has the user's λ for each
    penalty of the smooths; any later term, such as the lasso, carries its own λ. If `response` is
    given, it replaces the formula's response. A model with a link function needs that, since its
    fit is not on the scale of the response.
    """

    def __init__(
        self,
        frame: ModelFrame,
        terms: Sequence[Component],
        style: Style,
        response: Floats | None = None,
    ) -> None:
        self.frame, self.terms, self.style = frame, terms, style
        self.response = frame.response if response is None else response
        self.inputs = self.inputs_at(frame.own())
        self.blocks = [_block(*pair, style) for pair in zip(terms, self.inputs, strict=True)]
        self._require_memory()
        self.layout = layout = Layout(frame, self.blocks)
        self.transform = self._transform()
        self.mean_weight = float(frame.weights.mean())

        parts = list(enumerate(self.blocks))
        self.penalties = [self._widened(j, one) for j, block in parts for one in block.penalties]
        shapes = [layout.embed(j, block.shape) for j, block in parts if block.shape is not None]
        limits, floors = self._limits()
        links = [layout.embed(j, block.links) for j, block in parts if block.links is not None]
        observations = self.observed_rows()
        soft = [observations, *(penalty.rows for penalty in self.penalties)]
        full = vstack([*soft, limits, *shapes, *links], "csr")
        self.base, y = self._offsets(full)
        first = sum(rows.shape[0] for rows in soft)
        y[first : first + len(floors)] = floors - limits @ self.base
        self.scale = typical_size(y[: layout.n])
        self.problem = Problem(
            with_short_indices(full @ self.transform),
            y / self.scale,
            frame.weights / self.mean_weight,
            tuple(map(_for_solver, self.penalties)),
            inequalities=len(floors) + sum(shape.shape[0] for shape in shapes),
            places=self._places(),
        )

    @property
    def units(self) -> Floats:
        """What each penalty's rows must be multiplied by to be in the user's units."""
        return np.array([penalty.unit for penalty in self.penalties])

    @property
    def tunable(self) -> list[tuple[str, Component]]:
        """The name and the term of each penalty whose λ the user gives or a rule chooses."""
        return [
            (f"{term.name}: {penalty.name}" if penalty.name else term.name, term)
            for term, block in zip(self.terms, self.blocks, strict=True)
            for penalty in block.penalties
            if penalty.lam is None
        ]

    @property
    def offset(self) -> Floats:
        """The part of the fit at each observation that the formula fixes."""
        given = [b for b in self.blocks if b.fixed is not None and not b.is_a_height]
        return sum((block.basis @ block.fixed for block in given), np.zeros(self.layout.n))

    def inputs_at(self, rows: Predictors) -> list[Inputs]:
        """Return the inputs of each term at some rows."""
        calls = (j if term.reads is None else term.reads for j, term in enumerate(self.terms))
        return list(map(rows.inputs_of, calls))

    def rows_at(self, columns: Columns) -> csr_array:
        """Return the rows that take the layout's full vector to the fit on some columns."""
        return self.layout.rows(columns.linear, [basis.rows for basis in columns.terms])

    def heights(self, columns: Columns, full: Floats) -> Floats:
        """Return the fit on some columns, given the layout's full vector."""
        layout = self.layout
        slopes = np.zeros(len(layout.is_intercept))
        slopes[~layout.is_intercept] = full[layout.constant + 1 :]
        total = columns.linear @ slopes + layout.has_constant * full[layout.constant]
        for term, basis, at in zip(self.terms, columns.terms, layout.columns, strict=True):
            total += basis.heights(term.space, full[at])
        return np.asarray(total)

    def observed_rows(self) -> csr_array:
        """Return the rows that take the layout's full vector to the fit at each observation."""
        return self.layout.rows(self.frame.linear, [block.basis for block in self.blocks])

    def own_columns(self) -> Columns:
        """Return the model's columns on the rows of its frame."""
        bases = [Basis.within(block.basis[:, : block.size]) for block in self.blocks]
        return Columns(self.frame.linear, bases, np.zeros(self.layout.n, bool), self.inputs)

    def over_ground(self, columns: Columns) -> Columns:
        """Return the columns of the ground around some rows, where a site's effect averages out."""
        terms = [
            Basis.within(csr_array(basis.rows.shape)) if block.is_nugget else basis
            for basis, block in zip(columns.terms, self.blocks, strict=True)
        ]
        return columns._replace(terms=terms)

    def for_workers(self) -> Program:
        """Return a copy that can be sent to another process, to be fitted there."""
        sent = copy.copy(self)
        sent.frame = self.frame.for_workers()
        return sent

    def penalties_of(self, j: int) -> range:
        """Return the positions of the penalties of term j."""
        first = sum(len(block.penalties) for block in self.blocks[:j])
        return range(first, first + len(self.blocks[j].penalties))

    def all_lams(self, lams: Sequence[float]) -> Floats:
        """Return the λ of every penalty: `lams`, and then those that later terms carry."""
        return np.append(lams, [one.lam for one in self.penalties if one.lam is not None])

    def lam_factors(self, loss: Loss) -> Floats:
        """Return the factor that converts the user's λ of each penalty to the solver's scale."""
        powers = np.array([penalty.norm.power for penalty in self.penalties], dtype=int)
        return self.units**powers / self.scale ** (loss.degree - powers) / self.mean_weight

    def solver_lams(self, loss: Loss, lams: Sequence[float]) -> list[float]:
        """Return the λ of every penalty on the solver's scale."""
        return list(self.all_lams(lams) * self.lam_factors(loss))

    def full(self, coefficients: Floats) -> Floats:
        """Return the layout's full vector, in the user's units."""
        return np.asarray(self.scale * (self.transform @ coefficients) + self.base)

    def require_determined(self, lams: Sequence[float]) -> None:
        """Raise if a λ of zero leaves coefficients that nothing determines.

        A shape constraint keeps a smooth from absorbing the other terms, as a penalty does. But
        it cannot stand in for an observation at each of the smooth's own vertices.
        """
        dropped = self.all_lams(lams) == 0
        if not dropped.any():
            return
        problem = self.problem.without(list(dropped))[0]
        observations = _distinct(problem.X[: problem.n])
        penalties = problem.X[problem.n : problem.soft]
        shapes = problem.X[problem.soft : problem.soft + problem.inequalities]
        equalities = problem.X[problem.soft + problem.inequalities :]

        loose = [one for j, one in enumerate(self.blocks) if dropped[self.penalties_of(j)].any()]
        shaped = [block for block in loose if block.shape is not None]
        can_absorb = any(b.size >= observations.shape[0] for b in loose if b.shape is None)
        rows = [observations, penalties, equalities]
        if shaped and not can_absorb and not any(map(_has_unobserved_values, shaped)):
            rows.append(shapes)
        if spare := _spare_columns(vstack(rows)):
            raise InputError(
                f"With lam=0 the data leave {spare:,} coefficients undetermined. Without a "
                "penalty, nothing fixes the height at a vertex that has no observation, such as a "
                "dummy or a vertex of the collar, and a smooth can also absorb the other terms. "
                "Use a small positive lam."
            )

    def _require_memory(self) -> None:
        """Raise if there are several large smooths, whose Cholesky factor would not fit in memory.

        The observations link the smooths to each other, so the factor is nearly dense in all but
        the largest of them.
        """
        all_but_largest = sorted(block.size for block in self.blocks if not block.is_nugget)[:-1]
        require_memory(
            _BYTES_PER_PAIR * sum(all_but_largest) ** 2,
            "Fitting several smooths of this size together",
            "Make all but one small, with tv(x, knots=100) or tri(x, y, vertices=1000).",
        )

    def _widened(self, j: int, penalty: Roughness) -> Roughness:
        """Return a penalty of term j, with its rows on the full vector."""
        if not penalty.on_params:
            return replace(penalty, rows=self.layout.embed(j, penalty.rows))
        rows = penalty.rows @ self.layout.param_rows
        # An intercept that includes the smooths' means has a dense row, which would make the
        # Cholesky factor dense.
        if rows.nnz > penalty.rows.nnz + len(self.blocks):
            raise InputError(
                "The lasso can shrink the intercept only beside qss() terms. Make the intercept's "
                "entry of lam zero, or write the smooths with qss()."
            )
        length = float(np.sqrt((rows @ self.transform).power(2).sum()))
        return replace(penalty, rows=csr_array(rows / length), unit=penalty.unit * length)

    def _limits(self) -> tuple[csr_array, Floats]:
        """Return the constraints on the linear coefficients, as rows on the full vector."""
        given = [block.limits for block in self.blocks if block.limits is not None]
        if not given:
            return csr_array((0, self.layout.width)), np.empty(0)
        R = vstack([rows for rows, _ in given], "csr")
        if self.layout.is_aliased.any():
            aliased = np.array(self.frame.labels)[self.layout.is_aliased]
            raise InputError(
                "Constraints need independent columns, but the others determine "
                f"{', '.join(aliased)}. Take each such term out of the formula, and its column "
                "out of R."
            )
        rows = R @ self.layout.param_rows
        lengths = np.sqrt((rows @ self.transform).power(2).sum(axis=1))
        lengths[lengths == 0] = 1
        floors = np.concatenate([floors for _, floors in given])
        return csr_array(diags_array(1 / lengths) @ rows), floors / lengths

    def _places(self) -> Floats | None:
        """Return coordinates for the coefficients of the terms: NaN except on the largest mesh."""
        meshes = [block for block in self.blocks if block.places is not None]
        if not meshes:
            return None
        largest, parts = max(meshes, key=lambda block: block.width), []
        places = np.asarray(largest.places)
        for block, columns in zip(self.blocks, self.layout.columns, strict=False):
            is_free = np.diff(self.transform[columns].indptr) > 0
            nowhere = np.full((is_free.sum(), places.shape[1]), np.nan)
            parts.append(places[is_free] if block is largest else nowhere)
        return np.vstack(parts)

    def _transform(self) -> csr_array:
        parts = []
        for block, pins in zip(self.blocks, self.layout.pins, strict=True):
            is_free = np.ones(block.width, bool) if block.fixed is None else np.isnan(block.fixed)
            is_free[pins] = False
            parts.append(eye_array(block.width, format="csc")[:, is_free] / block.magnitude)
        return csr_array(block_diag([*parts, self._conditioning()], format="csr"))

    def _conditioning(self) -> csr_array:
        """Scale the sparse linear columns. Make the dense ones orthonormal, and put them last."""
        layout, columns = self.layout, self.layout.covariates
        is_dense = dense_columns(columns)
        select = eye_array(1 + columns.shape[1], format="csc")  # the constant is its first column

        sparse = np.flatnonzero(layout.estimated & ~is_dense)
        largest = abs(columns[:, sparse]).max(axis=0).toarray() if len(sparse) else np.empty(0)
        scaled = select[:, sparse + 1] @ diags_array(1 / np.where(largest > 0, largest, 1))

        dense = np.flatnonzero(layout.estimated & is_dense)
        mixing = self._orthonormalising(columns[:, dense].toarray(), layout.is_penalized[dense])
        mixed = select[:, np.append(0, dense + 1)] @ csr_array(mixing)
        return hstack([scaled, mixed], format="csr")

    def _orthonormalising(self, dense: Floats, is_penalized: Mask) -> Floats:
        """Return a matrix that combines the constant and these columns into orthonormal columns.

        A penalized column is only centred and scaled, so that its penalty involves one coefficient.
        """
        n, size = dense.shape
        has_constant = self.layout.has_constant
        means = dense.mean(axis=0) * has_constant
        gram = (dense - means).T @ (dense - means) / n
        gram[(is_penalized[:, None] | is_penalized) & ~np.eye(size, dtype=bool)] = 0
        gram += np.diag(gram.diagonal() == 0)
        mixing = np.eye(size + 1)
        if size:
            mixing[1:, 1:] = solve_triangular(cholesky(gram), np.eye(size))
            mixing[0, 1:] = -means @ mixing[1:, 1:]
        return mixing if has_constant else mixing[:, 1:]

    def _offsets(self, rows: csr_array) -> tuple[Floats, Floats]:
        """Return the full vector at θ = 0, and the residual of every row there.

        Constant shifts are collected in `level`, which is not multiplied by the penalty rows. Their
        product should be zero, but a large constant would leave rounding errors in it.
        """
        layout, z = self.layout, self.response
        base, level = np.zeros(layout.width), np.zeros(layout.width)
        for block, columns in zip(self.blocks, layout.columns, strict=True):
            if block.fixed is not None:
                middle = np.nanmedian(block.fixed)
                base[columns] = np.nan_to_num(block.fixed - middle)
                level[columns] = middle
        y = -(rows @ base)
        y[: layout.n] += z - rows[: layout.n] @ level
        if layout.has_constant and not layout.is_intercept_penalized:
            level[layout.constant] = np.median(y[: layout.n])
            y[: layout.n] -= level[layout.constant]
        return base + level, y


def _block(term: Component, inputs: Inputs, style: Style) -> Block:
    try:
        return term.space.block(inputs, style)
    except InputError as error:
        raise type(error)(f"{term.name}: {error}") from None


def _distinct(rows: csr_array) -> csr_array:
    """Drop repeated rows: a second observation at one site determines nothing more."""
    fingerprints = rows @ np.random.default_rng(0).random(rows.shape[1])
    return rows[np.unique(fingerprints, return_index=True)[1]]


def _spare_columns(rows: csr_array) -> int:
    """Return the number of columns less the structural rank: the columns left undetermined."""
    return int(rows.shape[1] - structural_rank(csr_array(rows, dtype=bool).tocoo().tocsr()))


def _has_unobserved_values(block: Block) -> bool:
    is_free = np.ones(block.size, bool) if block.fixed is None else np.isnan(block.fixed)
    return _spare_columns(_distinct(block.basis)[:, np.flatnonzero(is_free)]) > 0


def _for_solver(roughness: Roughness) -> Penalty:
    ceiling = roughness.lam_range[1] if roughness.norm.has_kink else np.inf
    return Penalty(roughness.rows.shape[0], roughness.norm, ceiling)
