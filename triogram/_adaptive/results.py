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
from triogram._formula import ModelFrame, Predictors
from triogram._maps.filling import Survey
from triogram._maps.layers import Layer, LayerSet, Request
from triogram._results import log_triograms
from triogram._results.base import SmoothResults
from triogram._results.coefficients import Coefficients, LinearTerms
from triogram._results.mapping import Mappable
from triogram._results.plots import Gallery
from triogram._results.smooth import Smooths
from triogram._results.specification import Record
from triogram._results.summary import Summary
from triogram._support.arrays import State
from triogram._terms import Functions, Inputs


class AdaptiveResults(SmoothResults[FittedAdaptive], Coefficients, Mappable):
    """A triogram on a mesh that a stepwise search chose, or the average of several.

    You do not construct this class. It is returned by `Adaptive.fit`. Its standard errors treat the
    chosen mesh as if it had been fixed in advance, so they are somewhat too small.

    Attributes
    ----------
    model : Adaptive
        The model that was fitted.
    smooths : sequence of Smooth
        The surfaces, on the scale of the linear predictor, such as the log-odds. Each is centred on
        zero over the observations, except that of a density, which is its logarithm. The
        multinomial family has a surface for each class but the first, which gives its log-odds
        against the first.
    params : Series
        The intercept and the coefficients of the linear terms, by name. A hazard also has the
        coefficients of its baseline, and a density has none.
    nobs : int
        The number of rows that were used.
    dimension : float
        The number of free parameters. For an average, this and the next four are means over the
        searches.
    df_resid : float
        The residual degrees of freedom, `nobs - dimension`.
    llf : float
        The log-likelihood.
    aic : float
        Akaike's criterion, −2 `llf` + 2 `dimension`.
    bic : float
        The Bayesian information criterion, −2 `llf` + log(`nobs`) `dimension`.
    path : DataFrame
        A row for each model that the search visited. `phase` is `"start"`, `"add"` or `"delete"`.
        `vertices` and `dimension` give the model's size, and `statistic` is the Rao or Wald
        statistic of the step that led to it. `rss` or `llf` measures its fit, and `score` is the
        criterion by which the best was chosen. For an average, the first level of the index,
        `mesh`, numbers the searches.
    converged : bool
        False if the likelihood has no finite maximum, as when classes are perfectly separated.

    Examples
    --------
    >>> import triogram as tg
    >>> data = tg.datasets.make_ridge(200)
    >>> res = tg.adaptive("z ~ tri(x, y)", data, start="rectangle").fit()
    >>> res.dimension, int(res.path["vertices"].max())
    (7, 20)
    >>> ax = res.plot()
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
        """The fit at the rows that were used, on the same scale as `predict`."""
        own, n = self._fit.likelihood, self.nobs
        inputs = [Inputs.at(sites[:n]) for sites in own.sites]
        rows = Predictors(own.frame.index[own.rows], np.arange(n), own.linear[:n], inputs)
        return self._fit.predicted(rows, "nearest")

    @property
    def resid(self) -> pd.Series[float]:
        """The response minus `fittedvalues`.

        Only the Gaussian, binomial and Poisson families have residuals. The others raise an
        `AttributeError`.
        """
        own, fitted = self._fit.likelihood, self.fittedvalues
        if not isinstance(own, Pointwise) or isinstance(own, Hazard | Multinomial):
            raise AttributeError(f"family={self._fit.setup.family!r} has no residuals.")
        return pd.Series(own.response[:, 0] - fitted.to_numpy(), fitted.index)

    def predict(
        self, new: Any = None, extrapolate: str | None = None
    ) -> pd.Series[float] | pd.DataFrame:
        """Return the fitted mean, probability, hazard or density at new rows.

        Parameters
        ----------
        new : DataFrame or dict of arrays, optional
            The rows at which to predict. For a hazard they must include the time. By default, the
            rows that were fitted.
        extrapolate : {"nan", "nearest", "linear", "raise"}, optional
            What to do at points outside the mesh, as in `Results.predict`. By default they get NaN,
            or zero for a density, with an `ExtrapolationWarning`.

        Returns
        -------
        Series or DataFrame
            The predictions, with the index of `new`. The multinomial family gives a DataFrame with
            a column of probabilities for each class.
        """
        if new is None:
            return self.fittedvalues.copy()
        rows = self._fit.likelihood.replay(new)
        if isinstance(self._fit.likelihood, DensityLikelihood):
            return log_triograms.predict(self._fit.densities(), rows, extrapolate)
        return self._fit.predicted(rows, extrapolate or "nan")

    def survival(self, new: Any, extrapolate: str = "nan") -> pd.Series[float]:
        """Return the probability that each new subject survives beyond its time.

        This needs a model with `family="hazard"`.

        Parameters
        ----------
        new : DataFrame or dict of arrays
            The covariates of each subject, and a time in the column that `Surv` names.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do at points outside the domain of a smooth, as in `Results.predict`.

        Returns
        -------
        Series
            The probabilities, with the index of `new`.

        Examples
        --------
        >>> import numpy as np
        >>> import triogram as tg
        >>> data = tg.datasets.make_ridge(200)
        >>> life = np.random.default_rng(1).exponential(1 + data["x"])
        >>> data = data.assign(time=np.minimum(life, 3), event=life < 3)
        >>> formula = "Surv(time, event) ~ tri(x, y)"
        >>> res = tg.adaptive(formula, data, "hazard", max_vertices=5).fit()
        >>> res.survival({"x": [0.5, 0.5], "y": [0.5, 0.5], "time": [1, 2]}).round(1).tolist()
        [0.5, 0.3]
        """
        own = self._fit.likelihood
        if not isinstance(own, Hazard):
            raise InputError("survival() needs a model that was fitted with family='hazard'.")
        rows, times = own.frame.replay_with(new, own.time)
        subject, exposure, nodes = own.nodes(new, times, rows.positions)
        hazard = self._fit.predicted(nodes, extrapolate).to_numpy()
        return rows.spread(np.exp(-np.bincount(subject, exposure * hazard, len(times))))

    def sample(self, n: int, seed: int | None = None) -> pd.DataFrame:
        """Draw random points from the fitted density.

        This needs a model with `family="density"`.

        Parameters
        ----------
        n : int
            The number of points to draw.
        seed : int, optional
            The seed of the random numbers. By default each call gives different points.

        Returns
        -------
        DataFrame
            A row for each point, and a column for each of the two coordinates.
        """
        if not isinstance(self._fit.likelihood, DensityLikelihood):
            raise InputError("sample() needs a model that was fitted with family='density'.")
        return log_triograms.draw(self._fit.densities(), self._fit.setup.frame, n, seed)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a report of the fit, with its coefficients and the sizes of its meshes.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level, so 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            A report that prints as text and shows as HTML in Jupyter.
        """
        return self._fit.summary(alpha)

    @property
    def _linear(self) -> LinearTerms:
        return self._fit.linear

    def _mapped_terms(self) -> tuple[ModelFrame, list[Functions]]:
        own = self._fit.likelihood
        return own.frame, [smooth.space for smooth in self._fit.smooths[:: len(own.predictors)]]

    def _survey(self, covariates: Any, crs: Any = None) -> Survey:
        own = self._fit.likelihood
        times = own.frame.parsed.symbols.used(own.time) if isinstance(own, Hazard) else []
        return Survey(*self._mapped_terms(), covariates, crs, list(map(own.frame.label, times)))

    def _layer_set(self, request: Request) -> LayerSet:
        request.among([])
        if request.scale != "response":
            raise InputError('scale="original" is for quantreg and gam. Leave it out.')
        own = self._fit.likelihood
        layers = [Layer(own.quantity, pictures.title(own), pictures.view(self._fit, 0).response)]
        if isinstance(own, Multinomial):
            layers = [
                Layer(str(one), f"Probability of {one}", "probability", "chance")
                for one in own.classes
            ]

        def evaluate(table: pd.DataFrame) -> Any:
            return self.predict(table, request.extrapolate).to_numpy().reshape(len(table), -1).T

        return LayerSet(layers, layers[0].name, evaluate)

    def _gallery(self) -> Gallery:
        return pictures.gallery(self._fit)

    def _state(self) -> State:
        return {"estimates": self._fit.saved_estimates(), "only": self._fit.position}
