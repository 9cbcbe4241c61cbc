"""A model's matrices as the paper writes them, for users who want to look."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, hstack, vstack

from triogram._design.program import Program
from triogram._losses import ResidualLoss
from triogram._solvers import Penalty, Problem
from triogram._support.arrays import Floats, Ints, runs

if TYPE_CHECKING:
    from triogram._solvers.conic import CvxpyProblem


@dataclass(frozen=True, eq=False)
class Design:
    """The sparse blocks of a model, in the units of the data.

    The columns are the linear terms that are not aliased, then the values of each smooth
    at its vertices or knots. Nothing is pinned, so a smooth and the intercept share a level.

    Attributes
    ----------
    A
        Observations × coefficients: the fit is `A @ beta`.
    H
        The penalty rows of every smooth, without λ.
    constraints
        Rows for which `constraints @ beta >= 0`.
    fixed
        The values that `boundary=` sets, and NaN for the free coefficients.
    columns, rows
        Each term's slice of the columns, and each penalty's slice of the rows of H.
    """

    A: csr_array
    H: csr_array
    constraints: csr_array
    fixed: Floats
    columns: dict[str, slice]
    rows: dict[str, slice]


def design_of(program: Program) -> Design:
    """Lay out a program's blocks."""
    frame, blocks = program.frame, program.blocks
    shown = _shown(program)
    nothing = csr_array((0, len(shown)))
    roughness = [block.roughness for block in blocks]
    fixed = [np.full(b.size, np.nan) if b.fixed is None else b.fixed for b in blocks]
    widths = [(frame.labels[k], 1) for k in shown]
    widths += [(term.name, b.size) for term, b in zip(program.terms, blocks, strict=True) if b.size]
    named = zip(program.tunable, program.penalties, strict=False)
    heights = [(name, penalty.rows.shape[0]) for (name, _), penalty in named]
    return Design(
        hstack([frame.linear[:, shown], *(b.basis[:, : b.size] for b in blocks)], format="csr"),
        csr_array(block_diag([nothing, *roughness])),
        csr_array(block_diag([nothing, *(block.constraints for block in blocks)])),
        np.concatenate([np.full(len(shown), np.nan), *fixed]),
        _slices(widths),
        _slices(heights),
    )


def cvxpy_problem(program: Program, loss: ResidualLoss, lams: Sequence[float]) -> CvxpyProblem:
    """State the model in cvxpy, on the columns of its design."""
    from triogram._solvers import conic

    design, shown = design_of(program), _shown(program)
    identity = eye_array(design.A.shape[1], format="csr")
    penalties = [penalty for block in program.blocks for penalty in block.penalties]
    on_params = [one.rows[:, shown] @ identity[: len(shown)] for one in penalties if one.on_params]
    fixed = np.flatnonzero(~np.isnan(design.fixed))
    X = vstack([design.A, design.H, *on_params, design.constraints, identity[fixed]], "csr")
    y = np.zeros(X.shape[0])
    y[: program.layout.n] = program.frame.response
    y[len(y) - len(fixed) :] = design.fixed[fixed]
    sizes = tuple(Penalty(one.rows.shape[0], one.norm) for one in penalties)
    problem = Problem(X, y, program.frame.weights, sizes, design.constraints.shape[0])
    return conic.statement(problem, loss, list(program.all_lams(lams)))


def _shown(program: Program) -> Ints:
    return np.flatnonzero(program.layout.is_shown & ~program.layout.is_aliased)


def _slices(sizes: list[tuple[str, int]]) -> dict[str, slice]:
    return dict(zip([name for name, _ in sizes], runs([size for _, size in sizes]), strict=True))
