"""The result of `gam` for a response of several classes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._gam.families.multinomial import Multinomial
from triogram._inference.constraints import Constraints
from triogram._maps.layers import Layer, LayerSet, Request
from triogram._plotting.view import View
from triogram._results.base import Result
from triogram._results.coefficients import LinearTerms
from triogram._results.gam.covariates import AboutCovariates, covariate_plots
from triogram._results.gam.distribution import PredictableRows, undoing
from triogram._results.gam.fit import GamFit
from triogram._results.gam.integrands import DRAWS, ClassShares
from triogram._results.gam.next_sites import NextSites
from triogram._results.gam.report import GamReport
from triogram._results.gam.zonal import zonal_table
from triogram._results.plots import Gallery
from triogram._results.specification import Record
from triogram._results.summary import Summary
from triogram._results.wald_tests import WaldTests
from triogram._support import checks
from triogram._support.arrays import Floats, State
from triogram._support.habits import with_our_spelling
from triogram._terms import Functions

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


class GAMClassResults(AboutCovariates, Result[GamFit], WaldTests, NextSites):
    """The probabilities of several classes, which `gam` has fitted.

    You do not construct this class. It is returned by `GAM.fit` for `family="multinomial"`. Its
    `map` has the layer `"class"`, with the position in `classes` of the likeliest, and then
    `"probability NAME"` for each class. `plot` draws each class against the rest.

    Attributes
    ----------
    model : GAM
        The model that was fitted.
    family : str
        Always `"multinomial"`.
    classes : Index
        The classes that the rows have, in the order of the columns of `predict`.
    params : Series
        The linear coefficients, by class and name. They are on the log odds of that class against
        all the others.
    nobs : int
        The number of rows that were used.
    p_lambda : float
        The effective degrees of freedom of all the classes together.
    llf : float
        The multinomial log-likelihood.
    loo_loss : float
        The weighted mean deviance of the leave-one-out probabilities. Of two formulas for the same
        response and rows, the one with the lower value predicts better.
    penalties : DataFrame
        The table `GAMResults.penalties`, with rows for each class.
    converged : bool
        Whether the fit of every class settled.

    Examples
    --------
    >>> import pandas as pd
    >>> import triogram as tg
    >>> data = tg.datasets.make_ridge(200)
    >>> data["grade"] = pd.qcut(data["z"], 3, ["low", "middle", "high"])
    >>> res = tg.gam("grade ~ tri(x, y)", data, family="multinomial").fit()
    >>> res.predict({"x": [0.5], "y": [0.5]}).idxmax(axis=1).tolist()
    ['high']
    >>> ax = res.map().plot()
    """

    def __init__(self, record: Record[GamFit]) -> None:
        super().__init__(record)
        fit = record.fit
        self.family, self.classes = fit.family.name, self._family.classes.copy()
        self.params, self.penalties = fit.params.copy(), fit.diagnostics.table.copy()
        self.nobs, self.p_lambda, self.converged = fit.n, fit.dimension, fit.status.is_converged
        self.llf, self.loo_loss = fit.criteria.llf, fit.left_out_loss

    def __repr__(self) -> str:
        return f"<GAMClassResults of {self.model.formula!r}: {len(self.classes)} classes>"

    @property
    def _family(self) -> Multinomial:
        family: Multinomial = self._fit.model.family
        return family

    @property
    def _fits(self) -> list[GamFit]:
        return [self._fit]

    @cached_property
    def _against_the_rest(self) -> dict[str, GamFit]:
        models = self._family.against_the_rest(self._fit.model).items()
        return {
            name: replace(self._fit, family=model.family, model=model, _common_errors={})
            for name, model in models
        }

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The probability of each class at each row that was used."""
        return pd.DataFrame(self._fit.fitted, self._fit.frame.index, self.classes, copy=True)

    @with_our_spelling
    def predict(self, new: Any = None, extrapolate: str = "nan") -> pd.DataFrame:
        """Return the probability of each class at new rows.

        Parameters
        ----------
        new : DataFrame or dict of arrays, optional
            The rows at which to predict. By default, the rows that were fitted.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do at points outside the domain of a smooth, as in `Results.predict`.

        Returns
        -------
        DataFrame
            A column for each class, with the index of `new`. Each row adds up to one, or is NaN.
            `idxmax(axis=1)` gives the likeliest class.
        """
        rows = PredictableRows.of(self._fit, new, extrapolate)
        probabilities = np.full((len(rows.predictors.index), len(self.classes)), np.nan)
        probabilities[rows.predictors.positions] = self._fit.estimand.at(rows.columns)
        return pd.DataFrame(probabilities, rows.predictors.index, self.classes)

    @with_our_spelling
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a report of the fit, with each class's coefficients and penalties.

        "Leave-one-out accuracy" is the share of rows whose likeliest class is right when they are
        left out in turn. The Brier score is the sum of the squared errors of their probabilities.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level, so 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            A report that prints as text and shows as HTML in Jupyter.
        """
        return GamReport(self._fit).summary(alpha)

    def zonal_stats(
        self,
        zones: Any,
        covariates: Any = None,
        *,
        coverage: float = 0.9,
        seed: int = 0,
        extrapolate: str = "nan",
        crs: Any = None,
        weights: Any = None,
    ) -> GeoDataFrame:
        """Return the share of each class in each of some polygons, with intervals.

        A share is the mean of the class's probability over the zone. So it is unbiased, as a count
        of the cells where that class is the likeliest would not be. This needs the extra `geo`.

        Parameters
        ----------
        zones : polygons
            As in `GAMResults.zonal_stats`.
        covariates : dict, xarray.Dataset, path or list of paths, optional
            A raster or a constant for each column that is not a coordinate, as in `map`.
        coverage : float, default 0.9
            The probability that an interval holds the true value.
        seed : int, default 0
            The seed of the draws from which the intervals come.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do outside the domain of a smooth. By default such ground is left out.
        crs : str or pyproj.CRS, optional
            The coordinate reference system of the model's coordinates, if it does not know it.
        weights : path or xarray.DataArray, optional
            A raster of weights for each unit of area, by which the shares are then weighted.

        Returns
        -------
        geopandas.GeoDataFrame
            The zones, with their `area`, the share of it that is `covered`, and for each class
            `share_NAME`, `share_NAME_lower` and `share_NAME_upper`.
        """
        seed, parts = checks.count("seed", seed), self._against_the_rest.items()
        shares = ClassShares(self._fit, {k: fit.sampler(DRAWS, seed, None) for k, fit in parts})
        surveys = self._surveys(covariates, crs)
        return zonal_table(self._fit, shares, zones, *surveys, coverage, extrapolate, weights)

    @property
    def _linear(self) -> LinearTerms:
        return self._fit.linear

    def _require_testable(self, constraints: Constraints, is_joint: bool) -> None:
        classes, is_used = self._linear.params.index.get_level_values(0), constraints.rows != 0
        if any(
            classes[row].nunique() > 1 for row in ([is_used.any(axis=0)] if is_joint else is_used)
        ):
            raise InputError(
                "Each class is fitted against the rest, so there is no covariance between the "
                "coefficients of two classes. Test one class at a time."
            )

    def _mapped_terms(self) -> tuple[ModelFrame, Sequence[Functions]]:
        return self._fit.frame, [term.space for term in self._fit.program.terms]

    def _layer_set(self, request: Request) -> LayerSet:
        is_for_amounts = request.qs or request.above or request.below or request.of == "mean"
        if is_for_amounts or undoing(self._fit, request.scale):
            raise InputError(
                "A map of classes has the likeliest and the probability of each, so it takes no q, "
                "above, below, scale or of."
            )
        response, names = self._fit.frame.response_name, self._family.drawn
        layers = [
            Layer("class", f"Likeliest class of {response}", response, "class", classes=names)
        ]
        layers += [Layer.probability(f"probability {k}", response, k) for k in names]

        def evaluate(table: pd.DataFrame) -> Floats:
            probabilities = self.predict(table, request.extrapolate).to_numpy().T
            likeliest = np.where(np.isnan(probabilities[0]), np.nan, probabilities.argmax(axis=0))
            return np.vstack([likeliest, probabilities])

        remark = "Look at the probabilities too, since the likeliest class may still be unlikely."
        return LayerSet(layers, "class", evaluate, self._fit.measurements(None), remarks=(remark,))

    def _gallery(self) -> Gallery:
        parts = self._against_the_rest

        def views(j: int) -> list[View]:
            return [
                replace(view, title=f"{name}: {view.title}", response="probability")
                for name, fit in parts.items()
                for view in fit.views(j)
            ]

        smooths = next(iter(parts.values())).smooths
        return Gallery(smooths, views, covariate_plots(self._fit, parts))

    def _state(self) -> State:
        return self._fit.state_of([self._fit])
