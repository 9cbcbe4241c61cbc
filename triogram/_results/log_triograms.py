"""Evaluating and sampling densities whose logarithms are triograms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from triogram._errors import ExtrapolationWarning, FormulaError, warn
from triogram._formula import ModelFrame, Predictors
from triogram._mesh import Projection, exponential
from triogram._results.smooth import FittedTerm, bases
from triogram._support import checks
from triogram._support.memory import require_memory
from triogram._terms import Surface

_BYTES_PER_DRAW = 100
"""A dozen doubles: a point, its triangle's corners and its weights in them."""


def require_one_surface(frame: ModelFrame) -> None:
    """Raise unless the formula is `~ tri(x, y)`."""
    calls = [(call.kind, *call.inputs) for call in frame.parsed.calls]
    if frame.parsed.response or frame.parsed.factors or calls != [("tri", "x", "y")]:
        raise FormulaError(
            "A density takes one surface and nothing else, as in '~ tri(x, y)', not "
            f"{frame.formula!r}."
        )


def log_jacobian(projection: Projection) -> float:
    """Return what turns a log-density in the projected plane into one in the user's units."""
    return float(np.log(projection.scale).sum())


def predict(
    logs: Sequence[FittedTerm], rows: Predictors, extrapolate: str | None
) -> pd.Series[float]:
    """Return the mean of the densities; by default zero, with a warning, outside their domain."""
    if extrapolate is None:
        found = [smooth.space.columns(rows.inputs[0], "nan") for smooth in logs]
        tents = [basis for basis, _ in found]
        outside = found[0][1]
        beyond = 0.0
        if outside.any():
            warn(
                f"{outside.sum():,} of {len(outside):,} points lie outside the domain, where the "
                "density is zero.",
                ExtrapolationWarning,
            )
    else:
        tents, outside = bases(logs, rows.inputs * len(logs), extrapolate)
        beyond = np.nan
    heights = [
        np.where(outside, 0, basis @ one.values) for basis, one in zip(tents, logs, strict=True)
    ]
    return rows.spread(np.where(outside, beyond, np.exp(heights).mean(axis=0)))


def draw(logs: Sequence[FittedTerm], frame: ModelFrame, n: int, seed: int | None) -> pd.DataFrame:
    """Draw from the mean of the densities."""
    rng = np.random.default_rng(seed)
    n = checks.count("n", n)
    require_memory(_BYTES_PER_DRAW * n, f"A sample of {n:,} points", "Draw it in parts.")
    points = np.empty((n, 2))
    source = rng.integers(len(logs), size=len(points))
    for k, smooth in enumerate(logs):
        surface = smooth.space
        assert isinstance(surface, Surface)
        drawn = exponential.sample(surface.mesh, smooth.values, int((source == k).sum()), rng)
        points[source == k] = surface.projection.inverse(drawn)
    return pd.DataFrame(points, columns=list(map(frame.label, frame.smooths[0].coordinates)))
