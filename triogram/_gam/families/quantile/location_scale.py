"""The model of the default family: warp(z - offset) = centre + spread × error."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from triogram._design import Basis, Columns, Program
from triogram._gam.distributions import CUT, Warped
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.newton import ROUNDING
from triogram._gam.engine.observations import Observations
from triogram._gam.engine.predictor import Predictor
from triogram._gam.families.quantile.gaps import Gaps
from triogram._gam.families.quantile.spread import Regressors, RobustScaler
from triogram._gam.families.quantile.variance import CentreVariance
from triogram._gam.piecewise import PiecewiseLinear, central_spread
from triogram._support.arrays import Floats, State


class Parts(NamedTuple):
    """What the terms of a formula add up to, at some rows or on average over them."""

    smooth: Floats | float = 0.0  # the centre's smooths
    linear: Floats | float = 0.0  # the rest of the centre
    offset: Floats | float = 0.0
    log_factor: Floats | float = 0.0  # without the effect of the level
    variance: Floats | float = 0.0  # of the centre
    unseen: Floats | float = 0.0  # the variance of effects that the fit did not see

    @classmethod
    def total(cls, each: Iterable[Parts]) -> Parts:
        """Add up the parts of several terms."""
        return cls(*map(sum, zip(*each, strict=True)))

    def on(self, rows: Floats | slice) -> Parts:
        """Return the parts at some of their rows."""
        return Parts(*(part[rows] if isinstance(part, np.ndarray) else part for part in self))

    def mean(self) -> Parts:
        """Return the average of each part."""
        return Parts(*(float(np.mean(part)) for part in self))


class LeftOutRows(NamedTuple):
    """The model at each observation, had that observation been left out."""

    centre: Floats
    spread: Floats
    level: Floats


@dataclass(frozen=True, eq=False)
class LocationScale:
    """A fitted distribution, from which any quantile is read when it is asked for."""

    regressors: Regressors
    centre: Predictor
    factor: Predictor
    uncertainty: CentreVariance
    noise: float
    within_sites: Floats  # the standard deviation of a new visit to each, before the factor
    level: RobustScaler
    gaps: Gaps
    errors: PiecewiseLinear
    unwarp: PiecewiseLinear
    is_warped: bool
    limits: tuple[float, float]
    left_out: LeftOutRows
    account: Diagnostics

    caution_on_means: ClassVar[str | None] = None
    """Why the means should not be trusted, if the model is from an older file."""

    @property
    def program(self) -> Program:
        """The terms of the centre, on the rows of the frame."""
        return self.regressors.program

    @property
    def observations(self) -> Observations:
        """The rows that were fitted."""
        return self.regressors.observations

    def of_term(self, j: int, basis: Basis) -> Parts:
        """Return what term j adds at some rows."""
        program, regressors = self.program, self.regressors
        if program.blocks[j].is_nugget:
            return Parts()  # the noise holds its variance, and `parts_at` adds its effects
        if j >= len(regressors.columns):
            return Parts(offset=basis.rows @ program.blocks[j].fixed)
        values = self.centre.coefficients[program.layout.columns[j]]
        return Parts(
            smooth=basis.heights(program.terms[j].space, values),
            log_factor=basis.inside @ self.factor.coefficients[regressors.columns[j]],
            variance=self.uncertainty.of_term(j, basis.inside),
        )

    def of_linear(self, covariates: csr_array) -> Parts:
        """Return what the constant and the linear columns add at some rows."""
        regressors, factor = self.regressors, self.factor.coefficients
        constant, *slopes = self.centre.coefficients[self.program.layout.constant :]
        of_columns = regressors.of_linear(covariates) @ factor[regressors.linear]
        return Parts(
            linear=constant + covariates @ np.array(slopes),
            log_factor=factor[regressors.constant] + of_columns,
            variance=self.uncertainty.of_linear(covariates),
        )

    def parts(self, columns: Columns) -> list[Parts]:
        """Return what each term adds at some rows, and last what the linear columns add."""
        covariates = columns.linear[:, ~self.program.layout.is_intercept]
        each = []
        for j, basis in enumerate(columns.terms):
            parts = self.of_term(j, basis)
            unseen = self.centre.unseen(self.program, j, columns)
            if unseen and not self.program.blocks[j].is_nugget:
                # The errors of a known level and of the other terms partly cancel. Not a new one's.
                is_new = np.diff(basis.inside.indptr) == 0
                parts = parts._replace(
                    unseen=unseen.variances() + is_new * self.uncertainty.alone[j]
                )
            each.append(parts)
        return [*each, self.of_linear(covariates)]

    @cached_property
    def own_parts(self) -> list[Parts]:
        """The `parts` at the rows of the frame."""
        return self.parts(self.program.own_columns())

    def rows(self, columns: Columns, smooth: Floats | float) -> tuple[csr_array, csr_array]:
        """Return the rows that give the centre and the log factor, from their coefficients."""
        layout, linear = self.program.layout, columns.linear
        level = self.level(np.broadcast_to(smooth, linear.shape[0]))
        inside = [basis.inside for basis in columns.terms]
        return (
            layout.rows(linear, [basis.rows for basis in columns.terms]),
            self.regressors.rows(inside, linear[:, ~layout.is_intercept], level),
        )

    @cached_property
    def own_rows(self) -> tuple[csr_array, csr_array]:
        """The `rows` at the rows of the frame."""
        columns = self.program.over_ground(self.program.own_columns())
        return self.rows(columns, Parts.total(self.own_parts).smooth)

    @cached_property
    def mean_rows(self) -> tuple[Floats, Floats]:
        """Their weighted means."""
        weights = self.program.frame.weights / self.program.frame.weights.sum()
        centre, factor = self.own_rows
        return weights @ centre, weights @ factor

    def predictive(self, parts: Parts) -> Warped:
        """Return the distribution of new observations that have these parts."""
        smooth, linear, offset, log_factor, variance, unseen = map(np.atleast_1d, parts)
        log_factor = log_factor + self.factor.coefficients[self.regressors.level] * self.level(
            smooth
        )
        spread = self.gaps.spread(
            np.maximum(self.noise + variance, ROUNDING * self.noise), log_factor
        )
        spread = np.hypot(spread, np.sqrt(unseen) / central_spread(self.errors))
        return self.warped(smooth + linear, spread, offset)

    def warped(self, centre: Floats, spread: Floats, offset: Floats) -> Warped:
        """Return the distribution at rows that have this centre, spread and offset."""
        return Warped(centre, spread, offset, self.errors, self.unwarp, self.limits)

    def parts_at(self, columns: Columns) -> Parts:
        """Return the total of the `parts`, with what is known of any revisited sites."""
        total = Parts.total(self.parts(columns))
        if not len(self.within_sites):
            return total
        program, visits = self.program, columns.terms[-1].rows
        linear = total.linear + visits @ self.centre.coefficients[program.layout.columns[-1]]
        is_known = np.diff(visits.indptr) > 0
        variance = np.where(is_known, visits @ self.within_sites**2 - self.noise, total.variance)
        return total._replace(linear=linear, variance=variance)

    def predictive_at(self, columns: Columns) -> Warped:
        """Return the distribution of new observations at some rows."""
        return self.predictive(self.parts_at(columns))

    @cached_property
    def own_predictive(self) -> Warped:
        """The distribution of new observations at the rows of the frame."""
        return self.predictive_at(self.observations.own_columns(self.program))

    @cached_property
    def left_out_predictive(self) -> Warped:
        """The distribution of each row of the frame, had it been left out."""
        centre, spread, _ = (part[self.observations.of_row] for part in self.left_out)
        return self.warped(centre, spread, self.program.offset)

    @cached_property
    def left_out_ranks(self) -> tuple[Floats, Floats]:
        """The probabilities of less than, and of at most, each row. A censored row may have any."""
        (low, high), sides = (
            self.left_out_predictive.ranks(self.program.response),
            self.observations.sides,
        )
        if sides is None:
            return low, high
        sides = sides[self.observations.of_row]
        return np.where(sides < 0, 0, low), np.where(sides > 0, 1, high)

    @cached_property
    def imputed_response(self) -> Floats:
        """The response, with a draw from beyond its limit for each row that `censored()` marks.

        Each quantile then has its due share of the residuals below it. The seed is fixed.
        """
        observations, response = self.observations, self.program.response
        if observations.sides is None:
            return response
        (low, high), sides = self.left_out_ranks, observations.sides[observations.of_row]
        shares = np.random.default_rng(0).random(len(response))
        drawn = self.left_out_predictive.quantile(
            np.clip(low + shares * (high - low), CUT, 1 - CUT)
        )
        return np.where(sides * (drawn - response) > 0, drawn, response)

    @property
    def measured_predictive(self) -> Warped:
        """Those distributions, cut off at the limits of any censoring as the responses are.

        The limit that a measured row would have had is unknown, and is taken to be the furthest.
        """
        observations, response = self.observations, self.program.response
        if observations.sides is None:
            return self.left_out_predictive
        sides, (floor, ceiling) = observations.sides[observations.of_row], self.limits
        low = np.where(sides < 0, response, response.min() if (sides < 0).any() else floor)
        high = np.where(sides > 0, response, response.max() if (sides > 0).any() else ceiling)
        return replace(self.left_out_predictive, limits=(low, high))

    @cached_property
    def left_out_mean(self) -> Floats:
        """The mean of each of those distributions."""
        return self.left_out_predictive.mean()

    def state(self) -> State:
        """Return the model as plain data, less its terms."""
        records = "uncertainty", "level", "gaps", "errors", "unwarp", "account", "observations"
        return {
            **{name: asdict(getattr(self, name)) for name in records},
            "centre": self.centre.state(),
            "factor": self.factor.state(),
            "left_out": self.left_out._asdict(),
            "noise": self.noise,
            "within_sites": self.within_sites,
            "is_warped": self.is_warped,
            "limits": self.limits,
        }

    @classmethod
    def restore(cls, program: Program, state: State) -> Self:
        """Undo `state`."""
        observations = Observations(**state["observations"])
        program = observations.with_nugget(program)
        regressors, left_out = Regressors(program, observations), LeftOutRows(**state["left_out"])
        return cls(
            regressors,
            Predictor.restore(PredictorDesign.of(program, observations), state["centre"]),
            Predictor.restore(regressors.design(left_out.level), state["factor"]),
            CentreVariance(**state["uncertainty"]),
            state["noise"],
            state["within_sites"],
            RobustScaler(**state["level"]),
            Gaps(**state["gaps"]),
            PiecewiseLinear(**state["errors"]),
            PiecewiseLinear(**state["unwarp"]),
            state["is_warped"],
            state["limits"],
            left_out,
            Diagnostics(**state["account"]),
        )
