"""One quantile of a fitted distribution, at new rows and along each smooth, with its errors.

On the warped scale the quantile is centre + spread × error, where the last is a quantile of the
standardised errors. That quantile makes up for any error in the means of the two predictors over
the observations. So each predictor counts only for its departure from its mean.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.special import logit

from triogram._design import Basis, Columns
from triogram._gam.distributions import Warped
from triogram._gam.engine.newton import ROUNDING
from triogram._gam.estimand import DeltaMethod, Gradient
from triogram._gam.families.quantile.location_scale import LocationScale
from triogram._gam.families.quantile.terms import Contribution, Decomposition
from triogram._gam.model import FittedModel
from triogram._gam.piecewise import NODES
from triogram._support.arrays import Floats
from triogram._terms import Piece


@dataclass(frozen=True, eq=False)
class QuantileFunction:
    """The quantile q of a model as a function of the terms, with `shift` added."""

    model: FittedModel[LocationScale]
    q: float
    shift: float

    @cached_property
    def terms(self) -> Decomposition:
        """The model term by term."""
        return self.model.family.decomposition(self.model)

    @cached_property
    def error(self) -> float:
        """The quantile of the standardised errors."""
        return float(self.model.family.errors(logit(self.q)))

    @cached_property
    def error_deviation(self) -> float:
        """The standard error of `error`: a quarter of the width of its confidence interval."""
        reach = 2 / np.sqrt(self.q * (1 - self.q) * self.model.observations.independent)
        low, high = self.model.family.errors(logit(self.q) + np.array([-reach, reach]))
        return float(high - low) / 4

    def shifted(self, predictive: Warped) -> Warped:
        """Return a distribution whose quantile q has the shift."""
        return replace(predictive, offset=predictive.offset + self.shift)

    def predictive(self, *contributions: Contribution) -> Warped:
        """Return the shifted distribution at rows where the terms add these contributions."""
        total = Contribution.total(contributions)
        return self.shifted(self.model.family.distribution(self.terms, total))

    def __call__(self, *contributions: Contribution) -> Floats:
        """Return the quantile there."""
        return self.predictive(*contributions).quantile(self.q)

    def steepness(self, predictive: Warped, reach: Floats | float) -> Floats:
        """Return the slope of the response in the score, over the quantile's score ± `reach`."""
        scores, reach = predictive.score(self.q), np.maximum(reach, ROUNDING)
        rise = predictive.response(scores + reach) - predictive.response(scores - reach)
        return np.asarray(rise / (2 * reach))

    def others(self, j: int, piece: Piece) -> Contribution:
        """Return the average of all terms but j, on the rows of one of its pieces."""
        others = (term for k, term in enumerate(self.terms.at_frame) if k != j)
        return Contribution.total(others).on(piece.rows(self.model.program.inputs[j])).mean()

    def along(self, j: int, piece: Piece, basis: Basis) -> Floats:
        """Return a piece of smooth j, at rows of the whole term's basis.

        That is the quantile with the other terms at their averages; or if the piece is not a
        height, its effect on that.
        """
        block = self.model.program.blocks[j]
        others = self.others(j, piece)
        term = self.terms.of_term(j, basis)
        if piece.quantity is None:
            return self(others, term)
        # An effect is a change in the quantile, not in how well the quantile is known.
        usual = self.terms.at_frame[j].mean()
        rest = others._replace(variance=others.variance + usual.variance)
        term = term._replace(variance=0.0)
        if block.is_a_height or block.null is None:
            return self(rest, term) - self(rest)
        # The term is a coefficient of a number w, which is the slope in w at its mean.
        middle, step = block.centring() @ block.constant, block.magnitude / NODES
        low, high = (
            self(rest, Contribution(*(w * part for part in term)))
            for w in (middle - step, middle + step)
        )
        return (high - low) / (2 * step)

    def added_by(self, j: int, piece: Piece, basis: csr_array) -> Floats:
        """Return what a piece of smooth j adds to the quantile, before it is centred."""
        heights = self.along(j, piece, Basis.within(basis))
        return heights if piece.quantity else heights - self(self.others(j, piece))

    def errors_at(self, columns: Columns) -> DeltaMethod:
        """Return the uncertainty of the quantile at some rows."""
        family, terms = self.model.family, self.terms
        total = family.total_at(terms, columns)
        posterior = self.model.predictors["centre"].covariance
        (centre, spread), means = terms.rows(columns, total.smooth), terms.mean_rows
        # A site's own visits tell the level there, with no help from the quantile of the errors.
        is_revisit = 1.0 * family.is_revisit(columns)
        of_centre = [Gradient(posterior, centre, -means[0], 1 - is_revisit)]
        if is_revisit.any():
            of_centre.append(Gradient(posterior, centre, None, is_revisit))
        errors = self._errors(self.predictive(total), of_centre, spread, -means[1])
        return replace(errors, of_gaps=self.model.variance_of_gaps("centre", columns))

    def errors_along(self, j: int, piece: Piece, basis: csr_array) -> DeltaMethod:
        """Return the uncertainty of a piece of smooth j, at rows of the whole term's basis."""
        program, terms, others = self.model.program, self.terms, self.others(j, piece)
        columns, regressors = program.layout.columns[j], terms.regressors
        posterior = self.model.predictors["centre"].covariance
        centre = program.layout.embed(j, basis)
        # The smooths come first in both predictors.
        width = regressors.constant + 1
        spread = csr_array(basis @ eye_array(basis.shape[1], width, k=columns.start))
        if piece.quantity is not None:  # an effect is a difference, from which the level drops out
            usual = terms.at_frame[j].mean()
            usual = Contribution(*(np.full(basis.shape[0], part) for part in usual))
            gradients = [Gradient(posterior, centre)]
            errors = self._errors(self.predictive(others, usual), gradients, spread, None)
            return replace(errors, common=0.0)

        term, rows = terms.of_term(j, Basis.within(basis)), piece.rows(program.inputs[j])
        level = terms.level(np.add(term.smooth, others.smooth))[:, None]
        spread += csr_array(level) @ eye_array(1, width, k=regressors.level)
        of_centre, of_spread = (matrix[rows].mean(axis=0) for matrix in terms.rows_of_frame)
        of_centre[columns] = of_spread[columns] = of_spread[regressors.level] = 0
        gradient = Gradient(posterior, centre, of_centre - terms.mean_rows[0])
        shift = of_spread - terms.mean_rows[1]
        return self._errors(self.predictive(others, term), [gradient], spread, shift)

    def _errors(
        self, predictive: Warped, of_centre: list[Gradient], spread: csr_array, shift: Floats | None
    ) -> DeltaMethod:
        posterior = self.model.predictors["spread"].covariance
        return DeltaMethod(
            predictive.score(self.q),
            [*of_centre, Gradient(posterior, spread, shift, self.error * predictive.spread)],
            predictive.response,
            lambda deviations: self.steepness(predictive, deviations),
            common=self.error_deviation * predictive.spread,
        )
