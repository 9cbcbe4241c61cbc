"""What a fit reports of its penalties, its size and its convergence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from triogram._design import Program
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.marginal import SEARCH, PenalizedFit
from triogram._gam.engine.newton import ROUNDING
from triogram._support.arrays import TINY, Floats
from triogram._tiling.seams import seam_table

_COLUMNS = ["weight", "edf", "direction", "ratio"]


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The facts of a fit, in the user's units."""

    lams: Floats  # of the smooths' penalties
    penalties: Floats  # the value of each, without its λ
    table: pd.DataFrame  # the weight and the degrees of freedom of every penalty
    objective: float
    dimension: float
    iterations: int
    gap: float
    alone: int  # how many observations alone determine a coefficient
    failure: str | None  # why it has not converged
    seams: pd.DataFrame | None = None  # of a fit in tiles

    @staticmethod
    def of(
        program: Program, design: PredictorDesign, fit: PenalizedFit, unit: float
    ) -> Diagnostics:
        """Describe the fit of a predictor to a response that was divided by `unit`."""
        mode, n = fit.mode, design.rows.n
        squares = design.rows.by_penalty(mode.residuals[n:] ** 2)
        penalties = [penalty for block in design.prior.blocks for penalty in block.penalties]
        in_users_units = (unit * np.array([penalty.unit for penalty in penalties])) ** 2
        lams = mode.lams / in_users_units
        is_reported = np.array([p.lam is None for p in penalties], bool)
        failure = None if mode.is_converged else "Newton's method did not reach the minimum"
        if not fit.estimate.is_settled:
            failure = "the weights of the penalties did not settle. Try a formula with fewer terms"
        return Diagnostics(
            lams[is_reported],
            (squares * in_users_units)[is_reported],
            _table(program, design, lams, fit.edf, squares),
            objective=mode.loss.derivatives(mode.residuals[:n]).total + mode.lams @ squares / 2,
            dimension=mode.edf,
            iterations=fit.estimate.rounds,
            gap=mode.gain / n,
            alone=int(mode.is_alone.sum()),
            failure=failure,
            seams=None if mode.seams is None else seam_table({"height": unit * mode.seams}),
        )

    def labelled(self, name: str) -> Diagnostics:
        """Return the facts with a predictor's name after that of each penalty."""
        return replace(self, table=self.table.add_suffix(f" ({name})", axis=0))

    def beside(self, other: Diagnostics) -> Diagnostics:
        """Add the table and the convergence of another predictor, but not its size."""
        return replace(
            self,
            table=pd.concat([self.table, other.table]),
            iterations=self.iterations + other.iterations,
            gap=max(self.gap, other.gap),
            failure=self.failure or other.failure,
        )

    def __add__(self, other: Diagnostics) -> Diagnostics:
        """Return the facts of two predictors whose log-likelihoods add up."""
        return replace(
            self.beside(other),
            lams=np.append(self.lams, other.lams),
            penalties=np.append(self.penalties, other.penalties),
            objective=self.objective + other.objective,
            dimension=self.dimension + other.dimension,
            alone=max(self.alone, other.alone),
        )


def _table(
    program: Program, design: PredictorDesign, lams: Floats, edf: Floats, squares: Floats
) -> pd.DataFrame:
    """Return a row for each penalty. A surface's four tensions become one."""
    pairs = zip(program.terms, program.blocks, strict=True)
    names = [term.name for term, block in pairs if block.fixed is None]
    parts = [part for part in design.prior.parts if part.block.fixed is None]
    name_of = dict(zip(sorted({part.term for part in parts}), names, strict=True))
    rows: dict[str, dict[str, float]] = {}
    for j, block, at in parts:
        angles = np.array([penalty.angle for penalty in block.penalties], dtype=float)
        tensions = at.start + np.flatnonzero(~np.isnan(angles))
        for k, penalty in enumerate(block.penalties, at.start):
            label = f"{name_of[j]}: {penalty.name}" if penalty.name else name_of[j]
            if penalty.angle is None:
                rows[label] = {"weight": lams[k], "edf": edf[k]}
                continue
            ellipse = _anisotropy(squares[tensions], angles[tensions - at.start], edf[at].sum())
            together = {"weight": lams[tensions].sum() / 2, "edf": edf[tensions].sum()}
            rows[label.rpartition(" ")[0]] = together | ellipse
    return pd.DataFrame(list(rows.values()), list(rows), _COLUMNS, dtype=float)


def _anisotropy(squares: Floats, angles: Sequence[float] | Floats, edf: float) -> dict[str, float]:
    """Return the direction in which a surface is least steep, and how much steeper it is across.

    `squares` are the integrals of its squared slope along evenly spaced `angles`, which determine
    that along any other. The weights of the tensions would not do: between two of the angles they
    can express a ratio of only 2.4. A surface of few degrees of freedom has a direction by chance,
    so it is drawn toward a circle, as its tensions are.
    """
    mean = squares.mean() + TINY
    excess = -2 * np.mean(squares * np.exp(2j * np.radians(angles)))
    excess *= edf / (edf + SEARCH.isotropy)
    ratio = np.sqrt((mean + abs(excess)) / max(mean - abs(excess), ROUNDING * mean))
    return {"direction": np.degrees(np.angle(excess)) / 2 % 180, "ratio": ratio}
