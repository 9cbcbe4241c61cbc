"""Predictions on the original scale of a transformed response."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from triogram._formula.scales import SCALES, Rescaling, original_scale
from triogram._results.coefficients import Prediction
from triogram._results.regression import FittedRegression
from triogram._support.checks import one_of

Labelled = TypeVar("Labelled", "pd.Series[float]", pd.DataFrame)


def original(fit: FittedRegression) -> Rescaling:
    """Return what undoes the response of a fit."""
    return original_scale(fit.frame, fit.estimate.loss.quantile is not None)


def rescaled(values: Labelled, fit: FittedRegression, scale: str) -> Labelled:
    """Put heights of a fit on the scale that a user asks for."""
    if one_of("scale", scale, SCALES) == "response":
        return values
    moved: Any = values.copy()
    moved.iloc[:] = original(fit).function(values.to_numpy())
    return moved


def rescaled_prediction(prediction: Prediction, fit: FittedRegression, scale: str) -> Prediction:
    """Do the same for predictions with standard errors, which follow by the delta method."""
    if one_of("scale", scale, SCALES) == "response":
        return prediction
    undo, heights = original(fit), prediction.predicted_mean
    errors: pd.Series[float] = prediction.se * undo.slope(heights.to_numpy())
    moved = rescaled(heights, fit, scale)
    return _Rescaled(moved, errors, prediction.df, source=prediction, undo=undo)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Rescaled(Prediction):
    """Its intervals are the images of those of `source`, and so cover exactly as often."""

    source: Prediction
    undo: Rescaling

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return `fit`, `se`, and the `lower` and `upper` ends of a confidence interval."""
        table = self.source.summary_frame(alpha)
        heights = ["fit", "lower", "upper"]
        table[heights] = self.undo.function(table[heights].to_numpy())
        return table.assign(se=self.se.to_numpy())
