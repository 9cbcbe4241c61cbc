"""The fit of a mean, with the weights of its penalties chosen by REML."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from triogram._design import Columns, Program
from triogram._gam.censoring import anchors
from triogram._gam.data import Outcome
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.flatness import null_design, score_test
from triogram._gam.engine.marginal import (
    SEARCH,
    PenalizedFit,
    Search,
    SmoothingEstimate,
    estimate_smoothing,
    fit_at,
    neutral_start,
)
from triogram._gam.engine.newton import ROUNDING, PosteriorMode
from triogram._gam.engine.observations import Observations
from triogram._gam.engine.predictor import Predictor
from triogram._gam.families.base import FAMILIES, Likelihood
from triogram._gam.families.deviance import DevianceLoss
from triogram._losses.links import IDENTITY, LOG, LOGIT, SOFTENING
from triogram._losses.smooth import PRIOR_ROWS, SMALLEST_NOISE
from triogram._support.arrays import TINY, Floats, State

_REML = Search(tolerance=0.002)
"""The degrees of freedom are then within a per cent of those at the maximum."""
_UNSURE = 10
"""Multiplies the standard error of a coefficient that only censored rows bear on. Its interval then
reaches down to values that are as good as zero."""


class MeanProblem(NamedTuple):
    """A mean on the solver's scale: the residuals at zero coefficients, and their loss."""

    y: Floats
    loss: DevianceLoss

    @classmethod
    def of(
        cls, program: Program, family: Likelihood, outcome: Outcome, observations: Observations
    ) -> MeanProblem:
        """Standardise a response that has no link, and soften one that has.

        With a link, the program was built on a response of zero, so its y is minus the offset.
        """
        own, outcome = program.problem.y[observations.rows], outcome.on(observations.rows)
        if family.has_dispersion:  # only the ratios of the weights matter, so copies can add up
            outcome = outcome._replace(weights=observations.weights / observations.weights.mean())
        # A smooth may have a value for each row, so the noise could fall without end.
        prior_rows = PRIOR_ROWS * bool(program.frame.smooths)
        if family.link is not IDENTITY:
            y = own * program.scale
            softened = _softened(outcome, family, -y)
            return cls(y, DevianceLoss(outcome.weights, family, outcome, softened, 0.0, prior_rows))
        outcome, sides = outcome._replace(y=own), outcome.sides
        held = 0.0 if sides is None else anchors(program, observations.rows, sides)
        centred = own - program.layout.can_shift * np.average(own, weights=outcome.weights)
        variance = max(np.average(centred**2, weights=outcome.weights), SMALLEST_NOISE**2)
        loss = DevianceLoss(outcome.weights, family, outcome, outcome, held, prior_rows)
        return cls(0 * own, replace(loss, dispersion=variance))

    def lams(self, design: PredictorDesign, tuning: Search) -> SmoothingEstimate:
        """Choose the weights of the penalties, from a smooth least squares fit on the link's scale.

        The first guess at a row's mean is halfway to the average, which every link can take.
        """
        y, loss = self
        family, outcome = loss.family, loss.softened
        guess = (outcome.y + _average(outcome, family, -y)) / 2
        relative, lams = loss.weights / loss.weights.mean(), design.prior.neutral_lams()
        start = design.rows.least_squares(y + family.link.of(guess), relative, lams)
        if "dispersion" in family.values:
            eta = design.rows.system.times(start)[: len(y)] - y
            first = np.mean(loss.weights * family.deviance(outcome, eta))
            loss = loss.with_family(family.at(dispersion=max(float(first), SMALLEST_NOISE**2)))
        return estimate_smoothing(design, y, neutral_start(design, y, loss, start), tuning)


def _average(outcome: Outcome, family: Likelihood, offset: Floats) -> Floats:
    """Return what one constant would expect of each row, allowing for any exposures."""
    exposures = np.exp(offset - offset.max()) if family.link is LOG else np.ones(len(offset))
    return exposures * (outcome.weights @ outcome.y) / (outcome.weights @ exposures)


def _softened(outcome: Outcome, family: Likelihood, offset: Floats) -> Outcome:
    """Move the responses that no η can reach, by a tiny share of the way to any other.

    That keeps the maximum of the likelihood finite. No other response moves, since beside large
    counts a small one would be swamped.
    """
    y, average = outcome.y, _average(outcome, family, offset)
    moved = np.where(y == 0, SOFTENING * np.minimum(average, y[y > 0].min()), y)
    if family.link is LOGIT:
        moved = np.where(y == 1, 1 - SOFTENING * (1 - np.maximum(average, y[y < 1].max())), moved)
    return outcome._replace(y=moved)


@dataclass(frozen=True, eq=False)
class Mean:
    """A fitted mean. The predictor's coefficients are the layout's, in the user's units."""

    program: Program
    family: Likelihood
    observations: Observations
    predictor: Predictor
    dispersion: float  # of a row of weight one
    own_pull: Floats  # what each row has added to its own η
    left_out_variances: Floats | None  # of η; a file of version 2 does not hold them
    account: Diagnostics
    excess: float = 1.0  # how many times as much the data vary as the family allows
    shift: Floats | None = None  # from the coefficients to their posterior mean; not in older files
    balance: float = 0.0  # added to η, it makes the expected values add up to the observed total

    @property
    def site_variance(self) -> float:
        """The variance of the effects of revisited sites."""
        k = self.predictor.design.prior.nugget
        return 0.0 if k is None else self.predictor.prior_variance(k)

    def variances(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return the variance of the estimate of η, and that of the effects that were not seen.

        The first is NaN outside the domain.
        """
        program, predictor = self.program, self.predictor
        variances, is_inside = np.full(len(columns.outside), np.nan), ~columns.outside
        variances[is_inside] = predictor.covariance.variances(program.rows_at(columns)[is_inside])
        effects = (predictor.unseen(program, j, columns) for j in range(len(program.terms)))
        each = (one.variances() for one in effects if one)
        return variances, sum(each, np.zeros(len(variances)))

    def covariance_of(self, rows: csr_array) -> Floats:
        """Return the posterior covariance of a few combinations of the coefficients.

        The `anchors` keep the predictions for a level that is never detected sensible. But they are
        no evidence of how low it is, so they must not make its coefficient look precise.
        """
        covariance, sides = self.predictor.covariance, self.observations.sides
        if sides is None or self.shift is None:
            return covariance.between(rows)
        is_anchored = anchors(self.program, self.observations.rows, sides) > ROUNDING
        inflation = np.ones(covariance.depth)
        inflation[np.flatnonzero(is_anchored)] = _UNSURE**2
        return covariance.sandwich(rows, inflation)

    def expected(self, columns: Columns, eta: Floats, variances: Floats) -> Floats:
        """Return the link of the posterior mean, at rows where η has this mode and variance."""
        if self.shift is None:
            return eta
        rows = self.program.layout.rows(columns.linear, [basis.inside for basis in columns.terms])
        return self.family.link.expected(eta, rows @ self.shift, variances) + self.balance

    def state(self) -> State:
        """Return the fit as plain data, less its terms."""
        return {
            "observations": asdict(self.observations),
            "predictor": self.predictor.state(),
            "dispersion": self.dispersion,
            "own_pull": self.own_pull,
            "left_out_variances": self.left_out_variances,
            "account": asdict(self.account),
            "excess": self.excess,
            "shift": self.shift,
            "balance": self.balance,
            "values": self.family.values,
        }

    @classmethod
    def restore(cls, program: Program, family: Likelihood, state: State) -> Self:
        """Undo `state`."""
        observations = Observations(**state["observations"])
        program = observations.with_nugget(program)
        predictor = Predictor.restore(_design(program, family, observations), state["predictor"])
        made: State = {
            "observations": observations,
            "predictor": predictor,
            "account": Diagnostics(**state["account"]),
        }
        own = {name: value for name, value in state.items() if name != "values"}
        return cls(program, family.at(**state["values"]), **own | made)


def _design(program: Program, family: Likelihood, observations: Observations) -> PredictorDesign:
    return PredictorDesign.of(
        program, observations, program.scale if family.link is IDENTITY else 1.0
    )


def fit_mean(
    program: Program,
    family: Likelihood,
    outcome: Outcome,
    observations: Observations,
    smoothing: float,
) -> Mean:
    """Fit the mean of an outcome."""
    program = observations.with_nugget(program)
    design = _design(program, family, observations)
    problem = MeanProblem.of(program, family, outcome, observations)
    chosen = problem.lams(design, _REML)
    stage = fit_at(design, problem.y, chosen, smoothing)
    found, left, n = stage.mode, design.left_out(stage.mode), design.rows.n
    account = Diagnostics.of(program, design, stage, design.unit)
    shift = design.transform @ found.skewness / -2
    balance = _balance(found) if program.layout.can_shift and family.link is not IDENTITY else 0.0
    if family.link is not IDENTITY and _has_no_maximum(stage):
        account = replace(account, failure=family.no_maximum)
    base = program.base
    if family.link is IDENTITY:  # the posterior mean is then itself a sum of the terms
        base, shift = base + shift, np.zeros(len(shift))
    predictor = Predictor.of(design, found, smoothing, base)
    # The effects of close neighbours are in the fit, but not in its predictions.
    hidden = program.observed_rows() - program.rows_at(observations.own_columns(program))
    own_pull = left.errors - found.residuals[:n]
    own_pull -= hidden[observations.rows] @ predictor.coefficients / design.unit
    can_vary = family.can_show_dispersion(outcome) and not _has_row_effects(program)
    excess = _excess(program, design, family, outcome, observations) if can_vary else 1.0
    design.rows.release()

    assert isinstance(found.loss, DevianceLoss)
    # A copy adds to a row's weight, but says nothing of how noisy a row of weight one is.
    relative = outcome.weights[observations.rows].mean() / problem.loss.weights.mean()
    fitted, dispersion = found.loss.family, float(found.loss.dispersion * design.unit**2 * relative)
    return Mean(
        program,
        fitted.at(dispersion=dispersion) if "dispersion" in fitted.values else fitted,
        observations,
        predictor,
        dispersion,
        (design.unit * own_pull)[observations.of_row],
        (design.unit**2 * left.variances + TINY)[observations.of_row],
        account,
        excess,
        shift,
        balance,
    )


def score_test_of_mean(
    program: Program, family: Likelihood, outcome: Outcome, observations: Observations, j: int
) -> tuple[float, float, float]:
    """Return a statistic, its χ² degrees of freedom and the p-value, for smooth j."""
    design = null_design(program, observations, j)
    problem = MeanProblem.of(program, family, outcome, observations)
    null = fit_at(design, problem.y, problem.lams(design, SEARCH)).mode
    return score_test(program, observations, j, null, np.sqrt(null.curvature[: design.rows.n]))


def _balance(found: PosteriorMode) -> float:
    """Return what must be added to η for the posterior means to add up to the observed total."""
    from scipy.optimize import newton

    loss, n = found.loss, found.rows.n
    assert isinstance(loss, DevianceLoss)
    link, (y, weights, _) = loss.family.link, loss.softened
    eta = link.expected(-found.residuals[:n], found.log_det_slopes[:n] / -2, found.variances[:n])
    observed = link.of(np.average(y, weights=weights))

    def excess(balance: float) -> float:
        return float(link.of(np.average(link.mean(eta + balance), weights=weights)) - observed)

    return float(newton(excess, 0.0))


def _has_row_effects(program: Program) -> bool:
    """Tell whether a term has an effect for each row, which allows for any extra variance."""
    each = zip(program.terms, program.inputs, strict=True)
    codes = (term.space.effect_codes(inputs) for term, inputs in each)
    return any(own is not None and len(np.unique(own)) == len(own) for own in codes)


def _excess(
    program: Program,
    design: PredictorDesign,
    family: Likelihood,
    outcome: Outcome,
    observations: Observations,
) -> float:
    """Return the mean ratio of the variances of the wider family, once it is fitted, to these.

    No statistic of this fit's own residuals would do, since a surface with a vertex at each site
    takes the excess for signal.
    """
    wider = FAMILIES[str(family.wider)]
    assert isinstance(wider, Likelihood)
    problem = MeanProblem.of(program, wider, outcome, observations)
    _, loss, coefficients, *_ = problem.lams(design, SEARCH)
    assert isinstance(loss, DevianceLoss)
    eta = design.rows.system.times(coefficients)[: design.rows.n] - problem.y
    return float(
        np.mean(loss.family.variance(loss.actual, eta) / family.variance(loss.actual, eta))
    )


def _has_no_maximum(stage: PenalizedFit) -> bool:
    """Tell whether the likelihood of the actual responses has no finite maximum.

    The fit was made to softened responses, which keeps it finite. This takes one Newton step toward
    the actual ones. On the way to an infinite maximum each step moves η by about one, and near a
    finite one by almost nothing. Only unpenalized terms can run off, so a step that moves far is
    taken again with the penalties stiffened: a curve may well dive where there are no events.
    """
    found, loss = stage.mode, stage.mode.loss
    assert isinstance(loss, DevianceLoss)
    n, system = found.rows.n, found.hessian
    actual = replace(loss, softened=loss.actual).derivatives(found.residuals[:n]).slope
    pull = system.transposed(np.pad(actual - found.slope[:n], (0, len(found.slope) - n)))

    def moves_far() -> bool:
        return bool(np.abs(system.times(system.solve(pull))[:n]).max() > 1 / 2)

    if not moves_far():
        return False
    system.factor(np.append(found.curvature[:n], found.curvature[n:] / SOFTENING))
    return moves_far()
