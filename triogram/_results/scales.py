"""Predictions on the original scale of a transformed response."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from triogram._formula.scales import SCALES, Rescaling, original_scale
from triogram._results.coefficients import Prediction
from triogram._results.fit import Fit
from triogram._support.checks import one_of

Labelled = TypeVar("Labelled", "pd.Series[float]", pd.DataFrame)


def original(fit: Fit) -> Rescaling:
    """Return what undoes the response of a fit."""
    return original_scale(fit.frame, fit.q is not None)


def rescaled(values: Labelled, fit: Fit, scale: str) -> Labelled:
    """Put heights of a fit on the scale that a user asks for."""
    if one_of("scale", scale, SCALES) == "response":
        return values
    moved: Any = values.copy()
    moved.iloc[:] = original(fit).function(values.to_numpy())
    return moved


def rescaled_band(band: pd.DataFrame, fit: Fit, scale: str) -> pd.DataFrame:
    """Put a table of `fit`, `se`, `lower` and `upper` on the scale that a user asks for."""
    return band if one_of("scale", scale, SCALES) == "response" else _undone(band, original(fit))


def _undone(band: pd.DataFrame, undo: Rescaling) -> pd.DataFrame:
    """Transform the fit and the ends of its intervals, and its errors by the delta method."""
    moved = {name: undo.function(band[name].to_numpy()) for name in ("fit", "lower", "upper")}
    return band.assign(se=band["se"] * undo.slope(band["fit"].to_numpy()), **moved)


def rescaled_prediction(prediction: Prediction, fit: Fit, scale: str) -> Prediction:
    """Put predictions on that scale. Their standard errors follow by the delta method."""
    if one_of("scale", scale, SCALES) == "response":
        return prediction
    undo, heights = original(fit), prediction.predicted_mean
    errors: pd.Series[float] = prediction.se * undo.slope(heights.to_numpy())
    moved = rescaled(heights, fit, scale)
    return _Rescaled(moved, errors, prediction.df, source=prediction, undo=undo)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Rescaled(Prediction):
    """Predictions on the original scale. Transforming `source`'s intervals keeps their level."""

    source: Prediction
    undo: Rescaling

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        return _undone(self.source.summary_frame(alpha), self.undo)
