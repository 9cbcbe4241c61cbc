"""The result of an adaptive fit."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from triogram._adaptive import pictures
from triogram._adaptive.families import DensityLikelihood, Hazard, Multinomial, Pointwise
from triogram._adaptive.fitted import FittedAdaptive
from triogram._errors import InputError
from triogram._formula import Predictors
from triogram._results import density
from triogram._results.coefficients import Coefficients, LinearTerms
from triogram._results.plots import Gallery
from triogram._results.result import SmoothResults
from triogram._results.smooth import Smooths
from triogram._results.specification import Record
from triogram._results.summary import Summary
from triogram._support.arrays import State
from triogram._terms import Inputs


class AdaptiveResults(SmoothResults[FittedAdaptive], Coefficients):
    """A triogram on a mesh that the data chose, or the average of several.

    Attributes
    ----------
    smooths
        The surfaces, on the scale of the linear predictor; for several classes, one for each
        class but the first. They are centred, except that of a density, which is its logarithm.
    params, bse, tvalues, pvalues
        The linear terms. Their errors take the mesh as given.
    fittedvalues, resid, nobs
        On the scale of `predict`.
    dimension, llf, aic, bic
        The number of free parameters, the log-likelihood, and the criteria; for an average,
        the means over its meshes.
    path
        A row for each model that the search saw, with the `statistic` of the step to it and
        its `score`.
    converged
        False if the likelihood has no finite maximum.
    """

    def __init__(self, record: Record[FittedAdaptive]) -> None:
        super().__init__(record)
        fit = record.fit
        self.smooths = Smooths(fit.smooths)
        self.params = fit.linear.params.copy()
        self.nobs, self.dimension, self.df_resid = fit.n, fit.dimension, fit.n - fit.dimension
        self.llf, self.aic, self.bic = fit.llf, fit.aic, fit.bic
        self.converged = fit.is_converged
        paths = [one.path for one in fit.members]
        self.path = paths[0]
        if len(paths) > 1:
            self.path = pd.concat(paths, keys=range(len(paths)), names=["mesh", None])

    def __repr__(self) -> str:
        return (
            f"<AdaptiveResults of {self.model.formula!r}: {self._fit.setup.family}, dimension "
            f"{self.dimension:g}>"
        )

    @cached_property
    def fittedvalues(self) -> pd.Series[float] | pd.DataFrame:
        """The fit at the rows that were used."""
        own, n = self._fit.likelihood, self.nobs
        inputs = [Inputs.at(sites[:n]) for sites in own.sites]
        rows = Predictors(own.frame.index[own.rows], np.arange(n), own.linear[:n], inputs)
        return self._fit.predicted(rows, "nearest")

    @property
    def resid(self) -> pd.Series[float]:
        """The response less the fit, for the families that predict their response."""
        own, fitted = self._fit.likelihood, self.fittedvalues
        if not isinstance(own, Pointwise) or isinstance(own, Hazard | Multinomial):
            raise AttributeError(f"family={self._fit.setup.family!r} has no residuals.")
        return pd.Series(own.response[:, 0] - fitted.to_numpy(), fitted.index)

    def predict(
        self, new: Any = None, extrapolate: str | None = None
    ) -> pd.Series[float] | pd.DataFrame:
        """Return the mean, probability, hazard or density; for several classes, a column each.

        A hazard needs the time in `new`. `extrapolate` is as in `Results.predict`, but by
        default a density is zero outside its domain.
        """
        if new is None:
            return self.fittedvalues.copy()
        rows = self._fit.likelihood.replay(new)
        if isinstance(self._fit.likelihood, DensityLikelihood):
            return density.predict(self._fit.densities(), rows, extrapolate)
        return self._fit.predicted(rows, extrapolate or "nan")

    def survival(self, new: Any, extrapolate: str = "nan") -> pd.Series[float]:
        """Return the chance that each row of `new` outlasts its time, under a hazard model."""
        own = self._fit.likelihood
        if not isinstance(own, Hazard):
            raise InputError("survival() needs family='hazard'.")
        rows, times = own.frame.replay_with(new, own.time)
        subject, exposure, nodes = own.nodes(new, times, rows.positions)
        hazard = self._fit.predicted(nodes, extrapolate).to_numpy()
        return rows.spread(np.exp(-np.bincount(subject, exposure * hazard, len(times))))

    def sample(self, n: int, seed: int | None = None) -> pd.DataFrame:
        """Draw `n` points from a density."""
        if not isinstance(self._fit.likelihood, DensityLikelihood):
            raise InputError("sample() needs family='density'.")
        return density.draw(self._fit.densities(), self._fit.setup.frame, n, seed)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the report of the fit."""
        return self._fit.summary(alpha)

    @property
    def _linear(self) -> LinearTerms:
        return self._fit.linear

    def _gallery(self) -> Gallery:
        return pictures.gallery(self._fit)

    def _state(self) -> State:
        return {"estimates": self._fit.saved_estimates(), "only": self._fit.position}
