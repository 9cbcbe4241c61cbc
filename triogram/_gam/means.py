"""The fit of a mean, with the weights of its penalties chosen by REML."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from triogram._design import Columns, Program
from triogram._gam.account import Account
from triogram._gam.families import MeanFamily
from triogram._gam.marginal import Stage, Tuning, Weights, choose_weights, stage_at
from triogram._gam.observations import Observations
from triogram._gam.predictor import Form, Predictor
from triogram._gam.stations import Stations, at_stations
from triogram._losses.links import IDENTITY, SOFTENING
from triogram._losses.smooth import SMALLEST_NOISE, Leftovers, SmoothLoss
from triogram._support.arrays import TINY, Floats, State

_TUNING = Tuning(tolerance=0.002)
"""The degrees of freedom are then within a per cent of those at the maximum."""


@dataclass(frozen=True, eq=False)
class DevianceLoss(SmoothLoss):
    """Half a family's deviance, in a problem whose residuals are -η."""

    family: MeanFamily
    response: Floats

    def pointwise(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return half the deviance, and its two derivatives in the residual."""
        slope, curvature, _ = self.family.derivatives(self.response, -residuals)
        return self.family.deviance(self.response, -residuals) / 2, -slope, curvature

    def skew(self, residuals: Floats) -> Floats | None:
        """Return how each row's curvature changes with η, if it does."""
        third = self.family.derivatives(self.response, -residuals)[2]
        return self.weights * third / self.dispersion if third.any() else None

    def retuned(self, left: Leftovers) -> Self:
        """Move any dispersion to the deviance for each residual degree of freedom, as REML does."""
        if not self.family.has_dispersion:
            return self
        deviance = self.weights @ self.family.deviance(self.response, -left.residuals)
        estimate = deviance / (np.sum(1 - left.leverages) + SMALLEST_NOISE)
        return replace(self, dispersion=self.toward(max(estimate, SMALLEST_NOISE**2)))


class MeanProblem(NamedTuple):
    """A mean on the solver's scale: the residuals at zero coefficients, and their loss."""

    y: Floats
    loss: DevianceLoss

    @classmethod
    def of(
        cls, program: Program, family: MeanFamily, response: Floats, observations: Observations
    ) -> MeanProblem:
        """Standardise a response that has no link, and soften one that has.

        With a link, the program was built on a response of zero, so its y is minus the offset.
        """
        own, weights = program.problem.y[observations.rows], observations.weights
        if family.has_dispersion:
            weights = weights / weights.mean()
        if family.link is IDENTITY:
            variance = max(np.average(own**2, weights=weights), SMALLEST_NOISE**2)
            return cls(0 * own, DevianceLoss(weights, family, own, dispersion=variance))
        observed = response[observations.rows]
        softened = observed + SOFTENING * (np.average(observed, weights=weights) - observed)
        return cls(own * program.scale, DevianceLoss(weights, family, softened))

    def weights(self, form: Form, tuning: Tuning) -> Weights:
        """Choose the weights of the penalties, from a smooth least squares fit on the link's scale.

        The first guess at a row's mean is halfway to the average, which every link can take.
        """
        y, loss = self
        guess = (loss.response + np.average(loss.response, weights=loss.weights)) / 2
        relative, lams = loss.weights / loss.weights.mean(), form.prior.start()
        start = form.rows.least_squares(y + loss.family.link.of(guess), relative, lams)
        return choose_weights(form.rows, form.prior, y, loss, start, tuning)


@dataclass(frozen=True, eq=False)
class Mean:
    """A fitted mean. The predictor's coefficients are the layout's, in the user's units."""

    program: Program
    family: MeanFamily
    observations: Observations
    predictor: Predictor
    stations: Stations | None
    dispersion: float  # of a row of weight one
    own_pull: Floats  # what each row has added to its own η
    left_out_variances: Floats | None  # of η; a file of version 2 does not hold them
    account: Account

    @property
    def site_variance(self) -> float:
        """The variance of the effects of revisited sites."""
        return 0.0 if self.observations.sites is None else self.predictor.prior_variance(-1)

    def site_effects(self, columns: Columns) -> Floats:
        """Return the effect of each row's site, which is zero unless the site was revisited."""
        is_known, sites = at_stations(self.program, self.observations, columns)
        effects = np.zeros(len(is_known))
        if self.stations:
            effects[is_known] = self.stations.effects[sites]
        return effects

    def variances(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return the variance of the estimate of η, and that of the effects that were not seen.

        The first is NaN outside the domain.
        """
        program, predictor = self.program, self.predictor
        is_known, sites = at_stations(program, self.observations, columns)
        rows = program.layout.rows(columns.linear, [basis.rows for basis in columns.terms])
        variances, is_new = np.full(len(is_known), np.nan), ~(columns.outside | is_known)
        variances[is_new] = predictor.covariance.variances(rows[is_new])
        if self.stations:
            variances[is_known] = self.stations.variances[sites]
        each = (
            predictor.unseen_variance(program, j, b.inside) for j, b in enumerate(columns.terms)
        )
        return variances, sum(each, self.site_variance * ~is_known)

    def state(self) -> State:
        """Return the fit as plain data, less its terms."""
        return {
            "observations": asdict(self.observations),
            "predictor": self.predictor.state(),
            "stations": self.stations and asdict(self.stations),
            "dispersion": self.dispersion,
            "own_pull": self.own_pull,
            "left_out_variances": self.left_out_variances,
            "account": asdict(self.account),
        }

    @classmethod
    def restore(cls, program: Program, family: MeanFamily, state: State) -> Self:
        """Undo `state`."""
        observations = Observations(**state["observations"])
        predictor = Predictor.restore(_form(program, family, observations), state["predictor"])
        made: State = {
            "observations": observations,
            "predictor": predictor,
            "stations": state["stations"] and Stations(**state["stations"]),
            "account": Account(**state["account"]),
        }
        return cls(program, family, **state | made)


def _form(program: Program, family: MeanFamily, observations: Observations) -> Form:
    return Form.of(program, observations, program.scale if family.link is IDENTITY else 1.0)


def fit_mean(
    program: Program,
    family: MeanFamily,
    response: Floats,
    observations: Observations,
    smoothing: float,
) -> Mean:
    """Fit the mean of `response`."""
    form = _form(program, family, observations)
    problem = MeanProblem.of(program, family, response, observations)
    stage = stage_at(form.rows, form.prior, problem.y, problem.weights(form, _TUNING), smoothing)
    found, left = stage.minimum, form.left_out(stage.minimum)
    account = Account.of(program, stage, form.unit)
    if family.link is not IDENTITY and _has_no_maximum(stage, response[observations.rows]):
        account = replace(account, failure=family.no_maximum)
    form.rows.release()

    relative = observations.weights.mean() / problem.loss.weights.mean()
    return Mean(
        program,
        family,
        observations,
        Predictor.of(form, found, smoothing, program.base),
        Stations.of(form, found),
        found.loss.dispersion * form.unit**2 * relative,
        (form.unit * (left.errors - found.residuals[: form.rows.n]))[observations.of_row],
        (form.unit**2 * left.variances + TINY)[observations.of_row],
        account,
    )


def _has_no_maximum(stage: Stage, response: Floats) -> bool:
    """Tell whether the likelihood of the actual responses has no finite maximum.

    The fit was made to responses that were pulled slightly toward their mean, which keeps it
    finite. This takes one Newton step toward the actual ones. On the way to an infinite maximum
    each step moves η by about one, and near a finite one by almost nothing.
    """
    found, loss = stage.minimum, stage.minimum.loss
    assert isinstance(loss, DevianceLoss)
    n, system = found.rows.n, found.hessian
    actual = replace(loss, response=response).expand(found.residuals[:n]).slope
    pull = np.pad(actual - found.slope[:n], (0, len(found.slope) - n))
    return bool(np.abs(system.times(system.solve(system.transposed(pull)))[:n]).max() > 1 / 2)
