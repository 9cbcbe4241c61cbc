"""The uncertainty of a quantile at new rows, on the warped scale."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, eye_array

from triogram._design import Basis, Columns
from triogram._gam.distributions import Warped
from triogram._gam.families.quantile.estimand import Quantile
from triogram._gam.families.quantile.location_scale import Parts
from triogram._support.arrays import Floats, Mask
from triogram._terms import Piece


@dataclass(frozen=True, eq=False)
class ScoreErrors:
    """The errors of centre + spread × error at some rows.

    Each of the two predictors counts only for its departure from its mean over the observations,
    because the quantile of the errors makes up for any error in that mean. So each has some rows,
    and a shift that is added to all of them.
    """

    quantile: Quantile
    predictive: Warped
    of_centre: tuple[csr_array, Floats | None]
    of_factor: tuple[csr_array, Floats | None]
    is_a_height: bool = True  # an effect is a difference, from which the common level drops out
    is_at_a_site: Mask | None = None  # whose effect is known, with no help from the errors

    @classmethod
    def at(cls, quantile: Quantile, columns: Columns) -> Self:
        """Return the errors of the whole quantile."""
        model = quantile.model
        parts = model.parts_at(columns)
        (centre, factor), means = model.rows(columns, parts.smooth), model.mean_rows
        is_known = np.diff(columns.terms[-1].rows.indptr) > 0 if len(model.within_sites) else None
        rows = (centre, -means[0]), (factor, -means[1])
        return cls(quantile, quantile.predictive(parts), *rows, is_at_a_site=is_known)

    @classmethod
    def along(cls, quantile: Quantile, j: int, piece: Piece, basis: csr_array) -> Self:
        """Return the errors of a piece of smooth j, at rows of the whole term's basis."""
        model, others = quantile.model, quantile.others(j, piece)
        layout, regressors = model.program.layout, model.regressors
        columns = layout.columns[j]  # the smooths come first in both predictors
        centre = layout.embed(j, basis)
        factor = csr_array(
            basis @ eye_array(basis.shape[1], regressors.constant + 1, k=columns.start)
        )
        if piece.quantity is not None:
            usual = Parts(*(np.full(basis.shape[0], part) for part in model.own_parts[j].mean()))
            return cls(
                quantile, quantile.predictive(others, usual), (centre, None), (factor, None), False
            )

        own, rows = model.of_term(j, Basis.within(basis)), piece.rows(model.program.frame.inputs[j])
        shifts = [np.asarray(one[rows].mean(axis=0)) for one in model.own_rows]
        shifts[0][columns] = shifts[1][columns] = shifts[1][regressors.level] = 0
        level = model.level(np.add(own.smooth, others.smooth))[:, None]
        factor += csr_array(level) @ eye_array(1, regressors.constant + 1, k=regressors.level)
        to_centre, to_factor = (a - b for a, b in zip(shifts, model.mean_rows, strict=True))
        return cls(
            quantile, quantile.predictive(others, own), (centre, to_centre), (factor, to_factor)
        )

    @property
    def _of_error(self) -> float:
        return self.quantile.error_deviation**2 * self.is_a_height

    def variances(self) -> Floats:
        """Return the variance at each row."""
        quantile, model = self.quantile, self.quantile.model
        of_factor = quantile.error**2 * model.factor.covariance.variances(*self.of_factor)
        of_centre = model.centre.covariance.variances(*self.of_centre)
        if (is_known := self.is_at_a_site) is not None:
            of_centre[is_known] = model.centre.covariance.variances(self.of_centre[0][is_known])
        return of_centre + self.predictive.spread**2 * (of_factor + self._of_error)

    def between(self) -> Floats:
        """Return the covariance matrix of a few rows."""
        quantile, model = self.quantile, self.quantile.model
        of_factor = quantile.error**2 * model.factor.covariance.between(*self.of_factor)
        spreads = np.outer(self.predictive.spread, self.predictive.spread)
        of_centre = model.centre.covariance.between(*self.of_centre)
        return of_centre + spreads * (of_factor + self._of_error)
