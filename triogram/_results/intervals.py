"""Prediction intervals, from the outer quantiles of a fit and a calibrated margin."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from triogram._results.savable import Savable
from triogram._results.specification import Model, Specification
from triogram._support.arrays import State


class _Quantiles(Protocol):
    """What intervals need of a `QuantileResults`."""

    model: Model[Specification]

    def predict(self, new: Any, extrapolate: str, noncrossing: bool | None) -> pd.DataFrame:
        """Return a column for each quantile."""


@dataclass(frozen=True, eq=False)
class Intervals(Savable):
    """Prediction intervals: the outer quantiles of `results`, moved apart by `margin`."""

    results: _Quantiles
    margin: float
    coverage: float
    extrapolate: str

    @property
    def model(self) -> Model[Specification]:
        """The model that was fitted."""
        return self.results.model

    def predict(self, new: Any, extrapolate: str | None = None) -> pd.DataFrame:
        """Return `lower` and `upper` for each row."""
        fits = self.results.predict(new, extrapolate or self.extrapolate, noncrossing=True)
        lower, upper = fits.to_numpy()[:, [0, -1]].T
        margin = np.maximum(self.margin, (lower - upper) / 2)
        return pd.DataFrame(
            {"lower": lower - margin, "upper": np.maximum(upper + margin, lower - margin)},
            fits.index,
        )

    def _saved(self) -> tuple[Specification, State]:
        assert isinstance(self.results, Savable)
        specification, state = self._saved_of(self.results)
        own = {"margin": self.margin, "coverage": self.coverage, "extrapolate": self.extrapolate}
        return specification, state | {"intervals": own}
