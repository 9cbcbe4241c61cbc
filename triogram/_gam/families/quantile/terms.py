"""What each term of a formula adds to the centre, to the spread, and to the centre's variance."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from triogram._design import Basis, Columns
from triogram._gam.families.quantile.spread import Regressors, RobustScaler, SpreadDesign
from triogram._gam.families.quantile.variance import CentreVariance
from triogram._gam.model import FittedModel
from triogram._support.arrays import Floats


class Contribution(NamedTuple):
    """What some terms add up to, at some rows or on average over them."""

    smooth: Floats | float = 0.0  # the centre's smooths
    linear: Floats | float = 0.0  # the rest of the centre
    offset: Floats | float = 0.0
    log_factor: Floats | float = 0.0  # of the spread, without the effect of the smooths' height
    variance: Floats | float = 0.0  # of the centre
    unseen: Floats | float = 0.0  # the variance of effects that the fit did not see

    @staticmethod
    def total(contributions: Iterable[Contribution]) -> Contribution:
        """Add up those of several terms."""
        return Contribution(*map(sum, zip(*contributions, strict=True)))

    def on(self, rows: Floats | slice) -> Contribution:
        """Return the contribution at some of its rows."""
        return Contribution(*(x[rows] if isinstance(x, np.ndarray) else x for x in self))

    def mean(self) -> Contribution:
        """Return its average over the rows."""
        return Contribution(*(float(np.mean(part)) for part in self))


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A model's two predictors, term by term. A nugget adds nothing here, since it is noise."""

    model: FittedModel[Any]
    variance: CentreVariance
    level: RobustScaler  # of the smooths' height, as a regressor of the spread

    @property
    def regressors(self) -> Regressors:
        """The columns of the spread."""
        design = self.model.predictors["spread"].design
        assert isinstance(design, SpreadDesign)
        return design.regressors

    @property
    def centre(self) -> Floats:
        """The coefficients of the centre."""
        return self.model.predictors["centre"].coefficients

    @property
    def spread(self) -> Floats:
        """The coefficients of the spread."""
        return self.model.predictors["spread"].coefficients

    def of_term(self, j: int, basis: Basis) -> Contribution:
        """Return what term j adds at rows of its basis."""
        program = self.model.program
        if program.blocks[j].is_nugget:
            return Contribution()
        if (fixed := program.blocks[j].fixed) is not None:
            return Contribution(offset=basis.rows @ fixed)
        return Contribution(
            smooth=basis.heights(program.terms[j].space, self.centre[program.layout.columns[j]]),
            log_factor=basis.inside @ self.spread[self.regressors.columns[j]],
            variance=self.variance.of_term(j, basis.inside),
        )

    def of_linear(self, covariates: csr_array) -> Contribution:
        """Return what the constant and the linear columns add at some rows."""
        regressors, first = self.regressors, self.model.program.layout.constant
        of_columns = regressors.of_linear(covariates) @ self.spread[regressors.linear]
        return Contribution(
            linear=self.centre[first] + covariates @ self.centre[first + 1 :],
            log_factor=self.spread[regressors.constant] + of_columns,
            variance=self.variance.of_linear(covariates),
        )

    def at(self, columns: Columns) -> list[Contribution]:
        """Return what each term adds at some rows, and last what the linear columns add."""
        program = self.model.program
        terms = [self.of_term(j, basis) for j, basis in enumerate(columns.terms)]
        centre, count = self.model.predictors["centre"], len(self.model.observations.rows)
        for j, term in enumerate(program.terms):
            # The spread was fitted to the variances of the fitted rows, so new ones must be alike.
            if lacking := term.space.remainder(centre.lams[program.penalties_of(j)]):
                variance = terms[j].variance + centre.design.unit**2 * lacking / count
                terms[j] = terms[j]._replace(variance=variance)
        for j, effects in self.model.unseen("centre", columns).items():
            if not program.blocks[j].is_nugget:
                # The errors of a known level and of the other terms partly cancel. Not a new one's.
                is_new = np.diff(columns.terms[j].inside.indptr) == 0
                unseen = effects.variances() + is_new * self.variance.unscaled[j]
                terms[j] = terms[j]._replace(unseen=unseen)
        return [*terms, self.of_linear(columns.linear[:, ~program.layout.is_intercept])]

    @cached_property
    def at_frame(self) -> list[Contribution]:
        """What each term adds at the rows of the frame."""
        return self.at(self.model.own_columns)

    def rows(self, columns: Columns, smooth: Floats | float) -> tuple[csr_array, csr_array]:
        """Return the rows that give the centre and the log factor, from their coefficients."""
        program = self.model.program
        level = self.level(np.broadcast_to(smooth, len(columns.outside)))
        inside = [b.inside for b in columns.terms]
        covariates = columns.linear[:, ~program.layout.is_intercept]
        return program.rows_at(columns), self.regressors.rows(inside, covariates, level)

    @cached_property
    def rows_of_frame(self) -> tuple[csr_array, csr_array]:
        """The `rows` of the ground at each row of the frame."""
        columns = self.model.program.over_ground(self.model.own_columns)
        return self.rows(columns, Contribution.total(self.at_frame).smooth)

    @cached_property
    def mean_rows(self) -> tuple[Floats, Floats]:
        """The weighted means of `rows_of_frame`."""
        weights = self.model.outcome.weights / self.model.outcome.weights.sum()
        centre, spread = self.rows_of_frame
        return weights @ centre, weights @ spread
