"""A model's matrices as the paper writes them, for users who want to look."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, hstack, vstack

from triogram._design.program import Program
from triogram._losses import ResidualLoss
from triogram._solvers import Penalty, Problem
from triogram._support.arrays import Floats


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
        Each term's slice of the columns, and each smooth's slice of the rows of H.
    """

    A: csr_array
    H: csr_array
    constraints: csr_array
    fixed: Floats
    columns: dict[str, slice]
    rows: dict[str, slice]


def design_of(program: Program) -> Design:
    """Lay out a program's blocks."""
    frame, blocks, layout = program.frame, program.blocks, program.layout
    shown = np.flatnonzero(layout.is_shown & ~layout.is_aliased)
    names = [call.name for call in frame.smooths]
    nothing = csr_array((0, len(shown)))
    roughness = [block.roughness for block in blocks]
    fixed = [np.full(b.size, np.nan) if b.fixed is None else b.fixed for b in blocks]
    return Design(
        hstack([frame.linear[:, shown], *(b.basis[:, : b.size] for b in blocks)], format="csr"),
        csr_array(block_diag([nothing, *roughness])),
        csr_array(block_diag([nothing, *(block.on_values(block.shape) for block in blocks)])),
        np.concatenate([np.full(len(shown), np.nan), *fixed]),
        _slices(
            [*(frame.labels[k] for k in shown), *names], [1] * len(shown) + [b.size for b in blocks]
        ),
        _slices(names, [rows.shape[0] for rows in roughness]),
    )


def cvxpy_problem(program: Program, loss: ResidualLoss, lams: Sequence[float]) -> Any:
    """State the model in cvxpy, on the columns of its design."""
    from triogram._solvers import conic

    design, layout = design_of(program), program.layout
    identity = eye_array(design.A.shape[1], format="csr")
    shrunk = np.flatnonzero(program.lasso[layout.is_shown & ~layout.is_aliased])
    fixed = np.flatnonzero(~np.isnan(design.fixed))
    X = vstack([design.A, design.H, identity[shrunk], design.constraints, identity[fixed]], "csr")
    y = np.zeros(X.shape[0])
    y[: layout.n] = program.frame.response
    y[len(y) - len(fixed) :] = design.fixed[fixed]
    penalties = tuple(Penalty(one.size, one.norm) for one in program.problem.penalties)
    problem = Problem(X, y, program.frame.weights, penalties, design.constraints.shape[0])
    return conic.statement(problem, loss, list(program.all_lams(lams)))


def _slices(names: list[str], sizes: list[int]) -> dict[str, slice]:
    ends = np.cumsum([0, *sizes]).tolist()
    return dict(zip(names, map(slice, ends[:-1], ends[1:]), strict=True))
