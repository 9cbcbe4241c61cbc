"""The account that a fit gives of itself: its penalties, its size, and whether it converged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from triogram._design import Program
from triogram._gam.engine.marginal import SEARCH, PenalizedFit
from triogram._gam.engine.newton import ROUNDING
from triogram._gam.engine.prior import Prior
from triogram._support.arrays import TINY, Floats
from triogram._terms import Block

_COLUMNS = ["weight", "edf", "direction", "ratio"]


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The facts of a fit. Those of the penalties are the centre's, in the user's units."""

    lams: Floats
    penalties: Floats  # the value of each, without its λ
    table: pd.DataFrame  # the weight and the degrees of freedom of every penalty
    objective: float
    dimension: float
    iterations: int
    gap: float
    alone: int  # how many observations alone determine a coefficient
    failure: str | None  # why it has not converged
    seams: pd.DataFrame | None = None  # of a fit in tiles

    @classmethod
    def of(
        cls,
        program: Program,
        centre: PenalizedFit,
        unit: float,
        spread: tuple[PenalizedFit, Sequence[Block]] | None = None,
    ) -> Self:
        """Describe a centre that was fitted to the response over `unit`, and any spread."""
        found, count = centre.minimum, len(program.tunable)
        n, names = found.rows.n, [term.name for term in program.terms]
        stages, tables = [centre], [_table(names, program.blocks, centre, unit)]
        if spread is not None:
            stages.append(spread[0])
            names = [name for name, b in zip(names, program.blocks, strict=True) if b.fixed is None]
            tables.append(_table(names, spread[1], spread[0], 1).add_suffix(" (spread)", axis=0))
        squares = found.rows.by_penalty(found.residuals[n:] ** 2)
        in_users_units = (unit * program.units[:count]) ** 2
        return cls(
            found.lams[:count] / in_users_units,
            squares[:count] * in_users_units,
            pd.concat(tables),
            objective=found.loss.expand(found.residuals[:n]).total + found.lams @ squares / 2,
            dimension=found.dimension,
            iterations=sum(stage.chosen.rounds for stage in stages),
            gap=max(stage.minimum.gain for stage in stages) / n,
            alone=int(found.is_alone.sum()),
            failure=_failure(stages),
        )


def _table(
    names: Sequence[str], blocks: Sequence[Block], stage: PenalizedFit, unit: float
) -> pd.DataFrame:
    """Return a row for each penalty of a stage. A surface's four tensions become one."""
    rows: dict[str, dict[str, float]] = {}
    found = stage.minimum
    squares = found.rows.by_penalty(found.residuals[found.rows.n :] ** 2)
    for j, part, own in Prior(blocks).parts:
        units = np.array([penalty.unit for penalty in part.penalties])
        lams, edf = found.lams[own] / (unit * units) ** 2, stage.edf[own]
        angles = np.array([penalty.angle for penalty in part.penalties], dtype=float)
        is_directed = ~np.isnan(angles)
        for k, penalty in enumerate(part.penalties):
            label = f"{names[j]}: {penalty.name}" if penalty.name else names[j]
            if is_directed[k]:
                ellipse = _ellipse(squares[own][is_directed], angles[is_directed], edf.sum())
                tension = {"weight": lams[is_directed].sum() / 2, "edf": edf[is_directed].sum()}
                rows[label.rpartition(" ")[0]] = tension | ellipse
            else:
                rows[label] = {"weight": lams[k], "edf": edf[k]}
    return pd.DataFrame(list(rows.values()), list(rows), _COLUMNS, dtype=float)


def _ellipse(squares: Floats, angles: Floats, edf: float) -> dict[str, float]:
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


def _failure(stages: Sequence[PenalizedFit]) -> str | None:
    if not all(stage.chosen.is_settled for stage in stages):
        return "the weights of the penalties did not settle. Try a formula with fewer terms"
    if not all(stage.is_converged for stage in stages):
        return "Newton's method did not reach the minimum"
    return None
