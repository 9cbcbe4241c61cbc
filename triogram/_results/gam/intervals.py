"""Confidence intervals and bands, which are found on a working scale and then transformed.

So they stay within the range of a mean that has a link, and keep to the floor of a quantile.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from triogram._design import Basis
from triogram._formula import Predictors
from triogram._gam.estimand import DeltaMethod, Estimand, PartialEffect
from triogram._inference.bands import pointwise
from triogram._losses.links import IDENTITY
from triogram._plotting.view import View
from triogram._results import effects
from triogram._results.coefficients import Prediction
from triogram._results.fit import Fit
from triogram._support.arrays import Floats
from triogram._support.checks import probability
from triogram._terms import Piece


@dataclass(frozen=True, eq=False, kw_only=True)
class TransformedPrediction(Prediction):
    """Predictions whose standard errors follow from the working scale by the delta method."""

    rows: Predictors
    errors: DeltaMethod
    deviations: Floats  # the standard errors on the working scale

    @classmethod
    def of(cls, rows: Predictors, heights: Floats, errors: DeltaMethod, df: float) -> Prediction:
        """Label some heights, which are NaN outside the domain."""
        deviations = np.where(np.isnan(heights), np.nan, np.sqrt(errors.variances()))
        se = rows.spread(deviations * errors.steepness(deviations))
        errors = replace(errors, gradients=(), steepness=np.ones_like)  # these hold the whole model
        return cls(rows.spread(heights), se, df, rows=rows, errors=errors, deviations=deviations)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions with their standard errors and confidence intervals."""
        reach = pointwise(probability("alpha", alpha), self.df) * self.deviations
        ends = (self.errors.reported(self.errors.working + side * reach) for side in (-1, 1))
        lower, upper = (self.rows.spread(end).to_numpy() for end in ends)
        return super().summary_frame(alpha).assign(lower=lower, upper=upper)


@dataclass(frozen=True)
class _TransformedBands(effects.Bands):
    effect: PartialEffect

    def variances(self, basis: csr_array) -> Floats:
        return self.effect.errors(basis).variances()

    def between(self, basis: csr_array) -> Floats:
        return self.effect.errors(basis).covariance()

    def errors(self, basis: csr_array) -> Floats:
        deviations = super().errors(basis)
        return deviations * self.effect.errors(basis).steepness(deviations)

    def band(self, basis: csr_array, bands: str, alpha: float) -> tuple[Floats, Floats, Floats]:
        (deviations, reach, _) = super().band(basis, bands, alpha)
        errors = self.effect.errors(basis)
        lower, middle, upper = (errors.reported(errors.working + k * reach) for k in (-1, 0, 1))
        return deviations * errors.steepness(deviations), middle - lower, upper - middle


def view_of(fit: Fit, estimand: Estimand, j: int, piece: Piece) -> View:
    """Return a piece of smooth j on the scale of `predict`, with its uncertainty."""
    effect = estimand.partial_effect(j, piece)
    view = replace(
        effects.view_of(fit, j, piece, effect.level),
        profile=None if effect.is_linear else lambda rows: effect.heights(Basis.within(rows)),
        uncertainty=_TransformedBands(fit, j, piece, effect),
        usual_bands="pointwise",
    )
    if estimand.link is IDENTITY or not view.is_a_height:
        return view
    name = f"{estimand.quantity} of {fit.frame.response_name}"
    return replace(view, response=name, partial=None, transform=estimand.link.mean)
