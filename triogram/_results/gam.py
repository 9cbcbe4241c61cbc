"""The results of `gam`: those of `quantreg`, with leave-one-out residuals and penalty weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from triogram._losses.likelihoods import Family
from triogram._plotting.view import Panel, View
from triogram._results import effects
from triogram._results.coefficients import Prediction
from triogram._results.gam_fit import FittedGam, FittedLinkedGam
from triogram._results.gam_report import GamReport
from triogram._results.plots import Gallery, PlotKind
from triogram._results.quantiles import QuantileResults
from triogram._results.regression_report import QuantilesReport
from triogram._results.results import Results
from triogram._results.summary import Summary


@dataclass(frozen=True, eq=False, kw_only=True)
class _LinkedPrediction(Prediction):
    """Means whose errors come by the delta method, and whose intervals are those of the `link`."""

    link: Prediction
    family: Family

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        table = self.link.summary_frame(alpha).apply(self.family.mean)
        return table.assign(fit=self.predicted_mean.to_numpy(), se=self.se.to_numpy())


class GAMResults(Results):
    """A quantile or a mean that `gam` fitted. It has all that `Results` has, and a little more.

    `p_lambda` is the trace of the smoother, `interpolated` is empty, and `lam` has the weights of
    the centre's penalties. `plot("residuals")` draws the leave-one-out residuals.
    """

    _fit: FittedGam

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._fit.estimate.family

    @property
    def penalties(self) -> pd.DataFrame:
        """The `weight` of each penalty, and the degrees of freedom, `edf`, that it leaves.

        A surface's tension also has the `direction` in which it is stiffest, in degrees
        anticlockwise from the x axis, and the `ratio` of its reach along and across that.
        """
        return self._fit.estimate.table.copy()

    @property
    def loo_resid(self) -> pd.Series[float]:
        """Each row's response, less its prediction from the fit without that row."""
        return pd.Series(self._fit.left_out_residuals, self._fit.frame.index, copy=True)

    @property
    def loo_loss(self) -> float:
        """The mean loss of those predictions. Of two formulas, the lower predicts the better.

        It is the check loss for a quantile, the squared error for a Gaussian mean, and else the
        deviance. Compare only fits to the same response on the same rows.
        """
        return self._fit.left_out_loss

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the report of the fit, with intervals of level 1 - `alpha`."""
        return GamReport(self._fit).summary(alpha)

    def get_prediction(
        self, new: Any = None, extrapolate: str = "nan", **options: Any
    ) -> Prediction:
        """Return predictions with their standard errors; see `predict`.

        With a link, the intervals are found on its scale, so they keep within the mean's range.
        """
        found = super().get_prediction(new, extrapolate, **options)
        if not isinstance(self._fit, FittedLinkedGam):
            return found
        family, mean = self._fit.family, found.predicted_mean
        with np.errstate(divide="ignore"):
            eta = family.link(mean.to_numpy())
        on_the_link = Prediction(pd.Series(eta, mean.index), found.se)
        return _LinkedPrediction(
            mean, found.se * family.variance(eta), link=on_the_link, family=family
        )

    def _gallery(self) -> Gallery:
        more = {"residuals": _residual_plots([self._fit])}
        return Gallery(self._fit.smooths, partial(_views, self._fit), more)


class GAMQuantileResults(QuantileResults):
    """Several quantiles that `gam` fitted. It has all that `QuantileResults` has."""

    @property
    def loo_resid(self) -> pd.DataFrame:
        """The leave-one-out residuals, with a column for each quantile."""
        return self._table([fit.left_out_residuals for fit in self._fits], self._frame.index)

    @property
    def loo_loss(self) -> pd.Series[float]:
        """Their mean check loss at each quantile."""
        return pd.Series([fit.left_out_loss for fit in self._fits], pd.Index(self.q, name="q"))

    @property
    def penalties(self) -> pd.DataFrame:
        """The tables of penalties, one quantile under another."""
        tables = [fit.estimate.table for fit in self._fits]
        return pd.concat(tables, keys=self.q, names=["q", None])

    def summary(self) -> Summary:
        """Return the fits side by side."""
        return QuantilesReport(self._fits, GamReport).summary()

    @property
    def _fits(self) -> list[FittedGam]:
        return cast(list[FittedGam], self._fit)

    def _gallery(self) -> Gallery:
        plain = super()._gallery()
        more = {name: kind for name, kind in plain.more.items() if name != "path"}
        return replace(plain, more=more | {"residuals": _residual_plots(self._fits)})


def _views(fit: FittedGam, j: int) -> list[View]:
    """Return the views of smooth j on the scale of `predict`."""
    views = effects.views(fit, j)
    if not isinstance(fit, FittedLinkedGam):
        return views
    name = f"{fit.family.quantity} of {fit.frame.response_name}"
    return [
        view
        if view.partial is None
        else replace(view, response=name, partial=None, transform=fit.family.mean)
        for view in views
    ]


def _residual_plots(fits: list[FittedGam]) -> PlotKind:
    """Return the diagnostics: against the fit, on the map, and as coverage against τ."""

    def panels(_: Any) -> list[Panel]:
        from triogram._plotting import residuals

        middle = min(fits, key=lambda fit: abs((fit.estimate.loss.quantile or 0.5) - 0.5))
        errors, name = middle.left_out_residuals, middle.frame.response_name
        predicted = middle.response - errors
        made = [partial(residuals.against_fit, predicted, errors, name, middle.estimate.loss.label)]
        surfaces = [j for j, one in enumerate(middle.smooths) if one.space.dimension == 2]
        for j in surfaces[:1]:
            view = replace(effects.views(middle, j)[0], sites=middle.frame.sites[j])
            made.append(partial(residuals.on_map, view, errors))
        if middle.estimate.loss.quantile is not None:
            each = {cast(float, fit.estimate.loss.quantile): fit.left_out_residuals for fit in fits}
            made.append(partial(residuals.coverage, predicted, each, middle.frame.weights))
        return list(map(Panel, made))

    return PlotKind(panels, is_of_the_fit=True)
