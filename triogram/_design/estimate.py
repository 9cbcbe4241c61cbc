"""A solution in the user's units: all that a result needs beside its model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from triogram._design.program import Program
from triogram._solvers import CheckLoss, Loss, Solution, SquaredLoss
from triogram._support.arrays import Floats, Mask, State

_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Estimate:
    """One fit. It holds plain values only, so it can be saved as it stands."""

    q: float | None  # None for a mean
    absolute: bool  # whether the penalty is on |Hβ|, or on its square
    lams: Floats
    params: Floats
    values: list[Floats]
    resid: Floats
    tight: Mask
    penalties: Floats  # of each smooth, then of each lasso row
    dimension: float
    solver: str
    gap: float
    iterations: int
    cov_type: str = "robust"
    rule: str | None = None
    path: pd.DataFrame | None = None
    draws: Floats | None = None  # of the bootstrap: replicates × the layout's full vector
    seams: pd.DataFrame | None = None  # of a fit in tiles
    pilot_covariance: Floats | None = None  # of its linear coefficients, from the coarse mesh

    @classmethod
    def of(
        cls,
        program: Program,
        loss: Loss,
        lams: Sequence[float],
        solution: Solution,
        dimension: float,
        full: Floats | None = None,
    ) -> Estimate:
        """Translate a solution, whose coefficients may be given as the layout's `full` vector."""
        problem, residuals = program.problem, solution.residuals
        full = program.full(solution.coefficients) if full is None else full
        params, values = program.layout.unpack(full)
        resid = residuals[: problem.n].copy()
        resid[solution.tight[: problem.n] & (np.abs(resid) < _ROUNDING)] = 0
        penalties = problem.totals(residuals) * program.scale * program.units
        if not loss.absolute:
            squares = np.array([np.sum(residuals[rows] ** 2) for rows in problem.penalty_rows])
            penalties = squares * (program.scale * program.units) ** 2
        return cls(
            loss.q if isinstance(loss, CheckLoss) else None,
            loss.absolute,
            np.array(lams, dtype=float),
            params,
            values,
            resid * program.scale,
            solution.tight,
            penalties,
            dimension,
            solution.solver,
            solution.gap,
            solution.iterations,
        )

    @property
    def loss(self) -> Loss:
        """The loss that was minimised."""
        return SquaredLoss(self.absolute) if self.q is None else CheckLoss(self.q)

    def heights(self, program: Program) -> Floats:
        """Return the fit at the observations."""
        parts = zip(program.blocks, self.values, strict=True)
        smooths = sum(block.basis[:, : block.size] @ values for block, values in parts)
        return program.frame.linear @ self.params + smooths

    def require_consistent(self, program: Program) -> None:
        """Raise unless the coefficients and the residuals add up to the program's response."""
        frame, fit = program.frame, self.heights(program)
        tolerance = 1e-5 * program.scale + 1e-9 * np.abs(fit).max()
        is_close = np.allclose(fit + self.resid, frame.response, rtol=1e-9, atol=tolerance)
        if not is_close or len(self.tight) != len(program.problem.y):
            raise ValueError("its coefficients do not give its fitted values")

    def state(self) -> State:
        """Return the fields, for an archive."""
        return {field.name: getattr(self, field.name) for field in fields(self)}
