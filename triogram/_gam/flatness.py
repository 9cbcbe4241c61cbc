"""A score test that a smooth in tension is more than a plane, a line or a constant.

The model is fitted again with that smooth replaced by its flat functions. The statistic adds up
the squared correlations of that fit's scores with the smooth's probes, as for `quantreg`.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from triogram._design import Program
from triogram._gam.engine.marginal import SEARCH, fit_at
from triogram._gam.engine.newton import ModelRows, PosteriorMode
from triogram._gam.engine.observations import Observations
from triogram._gam.engine.predictor import PredictorDesign
from triogram._gam.engine.prior import Prior
from triogram._gam.families import Likelihood, Outcome
from triogram._gam.families.likelihood import MeanProblem
from triogram._gam.families.quantile.centre import centre_lams
from triogram._inference.flatness import NOTHING_LEFT, quadratic_form
from triogram._losses.smooth import BANDWIDTH, SMALLEST_NOISE, BlurredCheckLoss, robust_spread
from triogram._support.arrays import Floats
from triogram._terms import Style


def score_test_of_mean(
    program: Program, family: Likelihood, outcome: Outcome, observations: Observations, j: int
) -> tuple[float, float, float]:
    """Return a statistic, its χ² degrees of freedom and the p-value, for smooth j."""
    design = _null_model(program, observations, j)
    problem = MeanProblem.of(program, family, outcome, observations)
    null = fit_at(design.rows, design.prior, problem.y, problem.lams(design, SEARCH), 1).minimum
    return _score_test(program, observations, j, null, np.sqrt(null.curvature[: design.rows.n]))


def score_test_of_quantile(
    program: Program, q: float, observations: Observations, j: int
) -> tuple[float, float, float]:
    """Return the same for a quantile, in the response's own units.

    The other smooths keep the weights that the centre gives them.
    """
    design, counts = _null_model(program, observations, j), observations.counts
    y = program.problem.y[observations.rows]
    centre = centre_lams(design, y, counts)
    residuals = y - design.rows.system.times(centre.coefficients)[: len(y)]
    blurred = BlurredCheckLoss(counts, q, BANDWIDTH * robust_spread(residuals, counts))
    at_q = centre._replace(loss=blurred.around(residuals)[0])
    null = fit_at(design.rows, design.prior, y, at_q, 1).minimum
    return _score_test(program, observations, j, null, counts)


def _null_model(program: Program, observations: Observations, j: int) -> PredictorDesign:
    problem, own = program.problem, program.transform[program.layout.columns[j]]
    others = np.setdiff1d(np.arange(problem.X.shape[1]), own.indices)
    plain = program.terms[j].space.block(program.frame.inputs[j], Style.SQUARED)
    # A term with no flat function leaves a column of zeros, so that the model is never empty.
    flat = csr_array((problem.n, 1)) if plain.null is None else plain.basis @ plain.null
    design = hstack([problem.X[: problem.n, others], flat / plain.magnitude], format="csr")
    select = eye_array(len(others), design.shape[1], format="csr")
    penalties = [
        csr_array(problem.X[rows][:, others] @ select)
        for k, rows in enumerate(problem.penalty_rows)
        if k not in program.penalties_of(j)
    ]
    # This prior is so wide that it only keeps the flat functions identified beside the others.
    vague = eye_array(flat.shape[1], design.shape[1], k=len(others)) * np.sqrt(SMALLEST_NOISE)
    rows = ModelRows.stacked(design[observations.rows], penalties, ridge=csr_array(vague))
    prior = Prior([block for k, block in enumerate(program.blocks) if k != j])
    return PredictorDesign(rows, prior, select, sites=observations.sites)


def _score_test(
    program: Program, observations: Observations, j: int, null: PosteriorMode, sizes: Floats
) -> tuple[float, float, float]:
    """Refer the scores to the probes. Under the hypothesis their spread follows `sizes`."""
    probes, n = program.terms[j].space.probes(program.frame.inputs[j]), null.rows.n
    if probes is None:
        return np.nan, np.nan, np.nan
    # Keep only what the null model could not have fitted.
    probes, X = probes[observations.rows], null.rows.X[:n]
    fitted = null.hessian.solve(X.T @ (null.curvature[:n, None] * probes))
    probes -= X @ fitted
    scores, spare = null.slope[:n], n - null.dimension
    squares = (scores / sizes) ** 2
    if spare < 1 or np.abs(probes).max() < NOTHING_LEFT or not squares.any():
        return 0.0, 0.0, 1.0
    excess = np.mean(squares**2) / np.mean(squares) ** 2 - 3
    spread = sizes * np.sqrt(squares.sum() / spare)
    return quadratic_form(float(np.sum((scores @ probes) ** 2)), spread[:, None] * probes, excess)
