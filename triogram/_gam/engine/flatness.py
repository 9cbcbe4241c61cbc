"""A score test that a smooth is no more than a plane, a line or a constant; or that it is zero.

The model is fitted again with that smooth replaced by its flat functions, or left out. The
statistic adds up the squared correlations of that fit's scores with the smooth's probes, as for
`quantreg`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from triogram._design import Program
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.newton import ModelRows, PosteriorMode
from triogram._gam.engine.observations import Observations
from triogram._gam.engine.prior import Prior
from triogram._inference.flatness import NOTHING_LEFT, quadratic_form
from triogram._losses.smooth import SMALLEST_NOISE
from triogram._support.arrays import Floats
from triogram._terms import Style

NULLS = "flat", "zero"


class Hypothesis(NamedTuple):
    """That smooth j is one of the `NULLS`."""

    j: int
    null: str


def _flat_functions(program: Program, j: int) -> csr_array:
    """Return them at the rows. A term with none has zeros, so that a model is never empty."""
    plain = program.terms[j].space.block(program.inputs[j], Style.SQUARED)
    flat = csr_array((program.layout.n, 1)) if plain.null is None else plain.basis @ plain.null
    return csr_array(flat / plain.magnitude)


def null_design(
    program: Program, observations: Observations, hypothesis: Hypothesis
) -> PredictorDesign:
    """Return the design in which the hypothesis holds."""
    problem, j = program.problem, hypothesis.j
    dropped = program.transform[program.layout.columns[j]].indices
    others = np.setdiff1d(np.arange(problem.X.shape[1]), dropped)
    flat = _flat_functions(program, j) if hypothesis.null == "flat" else csr_array((problem.n, 1))
    X = hstack([problem.X[: problem.n, others], flat], format="csr")
    select = eye_array(len(others), X.shape[1], format="csr")
    penalties = [
        csr_array(problem.X[rows][:, others] @ select)
        for k, rows in enumerate(problem.penalty_rows)
        if k not in program.penalties_of(j)
    ]
    # This prior is so wide that it only keeps the flat functions identified beside the others.
    vague = eye_array(flat.shape[1], X.shape[1], k=len(others)) * np.sqrt(SMALLEST_NOISE)
    rows = ModelRows.stacked(X[observations.rows], penalties, ridge=csr_array(vague))
    prior = Prior([block for k, block in enumerate(program.blocks) if k != j])
    return PredictorDesign(rows, prior, select, sites=observations.sites)


def score_test(
    program: Program,
    observations: Observations,
    hypothesis: Hypothesis,
    null: PosteriorMode,
    sizes: Floats,
) -> tuple[float, float, float]:
    """Return a statistic, its χ² degrees of freedom and the p-value, from the `null` model's fit.

    Under the hypothesis, the spread of each observation's score is proportional to its size.
    """
    j, n = hypothesis.j, null.rows.n
    probes = program.terms[j].space.probes(program.inputs[j])
    if probes is None:
        return np.nan, np.nan, np.nan
    if hypothesis.null == "zero":
        flat = _flat_functions(program, j)
        probes = np.hstack([probes, flat[:, : probes.shape[1]].toarray()])
    # Keep only what the null model could not have fitted.
    probes, X = probes[observations.rows], null.rows.X[:n]
    probes -= X @ null.hessian.solve(X.T @ (null.curvature[:n, None] * probes))
    scores, df_resid = null.slope[:n], n - null.edf
    squares = (scores / sizes) ** 2
    if df_resid < 1 or np.abs(probes).max() < NOTHING_LEFT or not squares.any():
        return 0.0, 0.0, 1.0
    kurtosis = np.mean(squares**2) / np.mean(squares) ** 2 - 3
    spread = sizes * np.sqrt(squares.sum() / df_resid)
    return quadratic_form(float(np.sum((scores @ probes) ** 2)), spread[:, None] * probes, kurtosis)
