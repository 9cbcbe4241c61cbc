"""A solution in the user's units: all that a result needs beside its model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from triogram._design.program import Program
from triogram._losses import ResidualLoss
from triogram._solvers import Solution
from triogram._support.arrays import Floats, Ints, Mask, State
from triogram._terms import Style

_ROUNDING = 1e-7
"""A row that the solver marks as interpolated has its residual reported as exactly zero, if the
standardised residual is below this."""
_MISFIT, _DIGITS = 1e-5, 1e-9
"""The tolerance within which fit plus residual must equal the response. The first allows for the
solver, as a share of the response's spread. The second allows for rounding, as a share of its
size."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The record of one fit: its coefficients, its residuals, and how it was made."""

    loss: ResidualLoss
    style: Style
    lams: Floats
    params: Floats
    values: list[Floats]
    resid: Floats
    tight: Mask
    penalties: Floats  # the value of each, without its λ
    dimension: float
    solver: str
    gap: float
    iterations: int
    cov_type: str = "robust"
    rule: str | None = None
    path: pd.DataFrame | None = None
    # The bootstrap draws: one row for each replicate, holding the layout's full vector.
    draws: Floats | None = None
    # For a fit in tiles, the table that describes the seams between them.
    seams: pd.DataFrame | None = None
    # For a fit in tiles, the covariance of the linear coefficients, from the coarse mesh.
    pilot_covariance: Floats | None = None
    reason: str | None = None  # why the default rule turned to cross-validation
    pulls_down: Mask | None = None  # the observations whose multiplier is negative
    shift: float = 0.0  # what calibration has added to the optimum
    # After calibration, the share of the cross-validated rows that lie below the fit.
    calibrated_share: float | None = None
    clusters: Ints | None = None  # the cluster of each observation, numbered from zero
    # For rank intervals: whether the errors share one density, and whether ends are interpolated.
    iid: bool = True
    interp: bool = True

    @classmethod
    def of(
        cls,
        program: Program,
        loss: ResidualLoss,
        lams: Sequence[float],
        solution: Solution,
        dimension: float,
        full: Floats | None = None,
    ) -> Estimate:
        """Convert a solver's solution to the user's units.

        If `full`, the layout's full vector, is given, it replaces the solution's coefficients.
        """
        problem, residuals = program.problem, solution.residuals
        full = program.full(solution.coefficients) if full is None else full
        params, values = program.layout.unpack(full)
        resid = residuals[: problem.n].copy()
        resid[solution.tight[: problem.n] & (np.abs(resid) < _ROUNDING)] = 0
        powers = [penalty.norm.power for penalty in problem.penalties]
        penalties = problem.totals(residuals) * (program.scale * program.units) ** powers
        return cls(
            loss,
            program.style,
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
            pulls_down=solution.duals[: problem.n] < 0 if len(solution.duals) else None,
        )

    def shifted_to(self, program: Program, shift: float) -> Estimate:
        """Return the optimal fit with the constant `shift` added, in place of any earlier shift."""
        if shift == self.shift:
            return self
        change = np.zeros(program.layout.width)
        change[program.layout.constant] = shift - self.shift
        params, values = program.layout.unpack(change)
        return replace(
            self,
            params=self.params + params,
            values=[own + more for own, more in zip(self.values, values, strict=True)],
            resid=self.resid + self.shift - shift,
            shift=shift,
        )

    def heights(self, program: Program) -> Floats:
        """Return the fit at the observations."""
        parts = zip(program.blocks, self.values, strict=True)
        smooths = sum(block.basis[:, : block.size] @ values for block, values in parts)
        return program.frame.linear @ self.params + smooths

    def require_consistent(self, program: Program) -> None:
        """Raise unless the coefficients and the residuals add up to the program's response."""
        frame, fit = program.frame, self.heights(program)
        tolerance = _MISFIT * program.scale + _DIGITS * np.abs(fit).max()
        is_close = np.allclose(fit + self.resid, frame.response, rtol=_DIGITS, atol=tolerance)
        if not is_close or len(self.tight) != len(program.problem.y):
            raise ValueError("its coefficients do not give its fitted values")
        if self.pulls_down is not None and self.pulls_down.shape != fit.shape:
            raise ValueError("its multipliers do not match its rows")
        if self.clusters is not None and not _numbers_rows(self.clusters, len(fit)):
            raise ValueError("its clusters do not match its rows")

    def state(self) -> State:
        """Return the fields as plain values, for an archive."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        return plain | {"loss": self.loss.state(), "style": self.style.value}

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `state`."""
        typed: State = {"loss": ResidualLoss.restore(state["loss"]), "style": Style(state["style"])}
        return cls(**state | typed)


def _numbers_rows(codes: Ints, n: int) -> bool:
    return codes.shape == (n,) and codes.dtype.kind == "i" and 0 <= codes.min() < codes.max() < n
