"""The fit of one likelihood's predictor, with the weights of its penalties chosen by REML."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from triogram._gam.censoring import anchors
from triogram._gam.data import Outcome
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.marginal import (
    SEARCH,
    PenalizedFit,
    Search,
    SmoothingEstimate,
    WarmStart,
    estimate_smoothing,
    fit_at,
    neutral_start,
)
from triogram._gam.engine.newton import PosteriorMode
from triogram._gam.engine.predictor import Predictor
from triogram._gam.families.mean.deviance import DevianceLoss
from triogram._gam.families.mean.likelihood import DISPERSION, Likelihood, Submodel
from triogram._losses.links import IDENTITY, SOFTENING, Link
from triogram._losses.smooth import PRIOR_ROWS, SMALLEST_NOISE
from triogram._support.arrays import TINY, Floats

_REML = Search()
"""The plain maximum, which no prior draws toward isotropy."""
_CLOSE_REML = Search(tolerance=0.002, gain=2e-4)
"""With a link or with censoring, the rows often say so little that the likelihood has long, level
ridges. This search follows them until the degrees of freedom are within 2% of the maximum's."""


def design_of(submodel: Submodel) -> PredictorDesign:
    """Return the design. The solver sees a standardised response, unless there is a link."""
    program, _, observations = submodel.data
    unit = program.scale if submodel.likelihood.link is IDENTITY else 1.0
    return PredictorDesign.of(program, observations, unit)


def fit_likelihood(
    submodel: Submodel,
    design: PredictorDesign,
    search: Search | None = SEARCH,
    smoothing: float = 1.0,
    earlier: WarmStart | None = None,
) -> PenalizedFit:
    """Fit a design, from a smooth least squares fit on the scale of the link."""
    (program, outcome, observations), likelihood = submodel.data, submodel.likelihood
    y, outcome = program.problem.y[observations.rows], outcome.on(observations.rows)
    if likelihood.has_dispersion:  # only the ratios of the weights matter, so copies can add up
        outcome = outcome._replace(weights=observations.weights / observations.weights.mean())
    # A smooth may have a value for each row, so the noise could fall without end.
    weights, prior_rows = outcome.weights, PRIOR_ROWS * bool(program.frame.smooths)
    if likelihood.link is IDENTITY:
        outcome, offset, sides = outcome._replace(y=y), np.zeros(len(y)), outcome.sides
        held = 0.0 if sides is None else anchors(program, observations.rows, sides)
        centred = y - program.layout.can_shift * np.average(y, weights=weights)
        variance = max(np.average(centred**2, weights=weights), SMALLEST_NOISE**2)
        loss = DevianceLoss(weights, likelihood, outcome, outcome, held, prior_rows)
        loss = replace(loss, dispersion=variance)
    else:  # the program was built on a response of zero, so its y is minus the offset
        offset = -y * program.scale * submodel.has_offset
        softened = _softened(outcome, likelihood.link, offset)
        loss = DevianceLoss(weights, likelihood, outcome, softened, 0.0, prior_rows)

    # The first guess at a row's mean is halfway to the average, which every link can take.
    average = _average(loss.softened, likelihood.link, offset)
    guess = likelihood.link.of((loss.softened.y + average) / 2)
    lams = design.prior.neutral_lams
    coefficients = design.rows.least_squares(guess - offset, weights / weights.mean(), lams)
    if DISPERSION in likelihood.parameters:
        deviance = likelihood.deviance(loss.softened, design.rows.fitted(coefficients) + offset)
        loss = loss.at(dispersion=max(float(np.mean(weights * deviance)), SMALLEST_NOISE**2))
    if earlier and search:
        assert isinstance(earlier.loss, DevianceLoss)
        loss = replace(
            loss.at(**earlier.loss.likelihood.values), dispersion=earlier.loss.dispersion
        )
        lams = design.prior.carried(earlier.lams, earlier.noise)
        start = SmoothingEstimate(lams, loss, coefficients)
    else:
        start = neutral_start(design, -offset, loss, coefficients)
    return fit_at(design, -offset, estimate_smoothing(design, -offset, start, search), smoothing)


def _average(outcome: Outcome, link: Link, offset: Floats) -> Floats:
    """Return what one constant would expect of each row, allowing for any exposures."""
    exposures = link.exposures(offset)
    return exposures * (outcome.weights @ outcome.y) / (outcome.weights @ exposures)


def _softened(outcome: Outcome, link: Link, offset: Floats) -> Outcome:
    """Move the responses that no η can reach, by a tiny share of the way to any other.

    That keeps the maximum of the likelihood finite. No other response moves, since beside large
    counts a small one would be swamped.
    """
    y, average = outcome.y.copy(), _average(outcome, link, offset)
    for bound in link.bounds:
        if (is_there := outcome.y == bound).any():
            nearest = np.abs(outcome.y[~is_there] - bound).min()
            y[is_there] += SOFTENING * np.clip(average - bound, -nearest, nearest)[is_there]
    return outcome._replace(y=y)


def fit_predictor(
    submodel: Submodel, smoothing: float, earlier: WarmStart | None, search: Search | None = _REML
) -> tuple[Likelihood, Predictor, Diagnostics]:
    """Return the likelihood at its estimated parameters, the predictor, and the fit's facts."""
    (program, outcome, observations), design = submodel.data, design_of(submodel)
    is_normal = submodel.likelihood.link is IDENTITY and not submodel.likelihood.parameters
    search = _CLOSE_REML if search is _REML and not is_normal else search
    fit = fit_likelihood(submodel, design, search, smoothing, earlier)
    mode, loss, left_out = fit.mode, fit.mode.loss, design.left_out(fit.mode)
    assert isinstance(loss, DevianceLoss)
    diagnostics, likelihood = Diagnostics.of(program, design, fit, design.unit), loss.likelihood

    base = program.base * submodel.has_offset
    shift = design.transform @ mode.skewness / -2
    balance = 0.0
    if likelihood.link is IDENTITY:  # the posterior mean is then itself a sum of the terms
        base, shift = base + shift, np.zeros(len(shift))
    else:
        if program.layout.can_shift:
            balance = _balance(mode, loss)
        if _has_no_maximum(mode, loss):
            diagnostics = replace(diagnostics, failure=likelihood.no_maximum)
    design.release()

    predictor = Predictor.of(design, mode, base)
    influence = design.unit * (left_out.errors - mode.observed.residuals)
    if not observations.are_revisits:  # the nugget is then in the fit, but not in its predictions
        effects = predictor.coefficients[program.layout.columns[-1]]
        influence -= program.blocks[-1].basis[observations.rows] @ effects
    predictor = replace(
        predictor,
        influence=influence[observations.of_row],
        left_out_variances=(design.unit**2 * left_out.variances + TINY)[observations.of_row],
        shift=shift,
        balance=balance,
        start=WarmStart.of(design, fit),
    )
    if likelihood.has_dispersion:
        # A copy adds to a row's weight, but says nothing of how noisy a row of weight one is.
        relative = outcome.weights[observations.rows].mean() / loss.weights.mean()
        likelihood = likelihood.at(dispersion=float(loss.dispersion * design.unit**2 * relative))
    return likelihood, predictor, diagnostics


def _balance(mode: PosteriorMode, loss: DevianceLoss) -> float:
    """Return what must be added to η for the posterior means to add up to the observed total."""
    from scipy.optimize import newton

    link, outcome, rows = loss.likelihood.link, loss.softened, mode.observed
    eta = link.expected(-rows.residuals, rows.log_det_slopes / -2, mode.variances[: mode.rows.n])
    observed = link.of(np.average(outcome.y, weights=outcome.weights))

    def excess(balance: float) -> float:
        mean = np.average(link.mean(eta + balance), weights=outcome.weights)
        return float(link.of(mean) - observed)

    return float(newton(excess, 0.0))


def _has_no_maximum(mode: PosteriorMode, loss: DevianceLoss) -> bool:
    """Tell whether the likelihood of the actual responses has no finite maximum.

    The fit was made to softened responses, which keeps it finite. This takes one Newton step toward
    the actual ones. On the way to an infinite maximum each step moves η by about one, and near a
    finite one by almost nothing. Only unpenalized terms can run off, so a step that moves far is
    taken again with the penalties stiffened: a curve may well dive where there are no events.
    """
    n, system = mode.rows.n, mode.hessian
    actual = replace(loss, softened=loss.actual).derivatives(mode.residuals[:n]).slope
    gradient = system.transposed(np.pad(actual - mode.slope[:n], (0, len(mode.slope) - n)))

    def moves_far() -> bool:
        return bool(np.abs(mode.rows.fitted(system.solve(gradient))).max() > 1 / 2)

    if not moves_far():
        return False
    system.factor(np.append(mode.curvature[:n], mode.curvature[n:] / SOFTENING))
    return moves_far()
