"""What a `gam` says of its covariates: their importance, their effects, and where they are new."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from triogram._design import Basis
from triogram._errors import InputError
from triogram._gam.importance import Importance, typical_rows
from triogram._inference.bands import pointwise
from triogram._maps.layers import Layer, LayerSet
from triogram._plotting.titles import of_response
from triogram._plotting.view import Panel
from triogram._results.gam.fit import GamFit
from triogram._results.plots import PlotKind
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._terms import Inputs, Piece
from triogram._terms.covariates import Covariates
from triogram._terms.scores import Dummies

_MOST_PANELS, _SIZE = 6, (3.9, 3.3)

_AVERAGED = 200
"""An effect is averaged over this many rows. Only an interaction leaves any error of sampling."""

_POINTS, _MOST_LEVELS = 49, 15


class AboutCovariates:
    """The methods that every result of `gam` has for its covariates."""

    @property
    @abstractmethod
    def _fits(self) -> Sequence[GamFit]:
        """The quantiles that were fitted, or the one mean."""

    def importance(self) -> pd.DataFrame:
        """Return how much each covariate and each other term matters to the fit.

        The importance of an input is half the mean squared change in the linear predictor when that
        input is shuffled among the rows, over the variance of the predictor. In the default family
        the predictor is the centre. A family with several predictors pools them.

        If the inputs are independent and do not interact, these are shares that add up to one.
        Inputs that stand in for each other divide the credit, so each looks small. An importance
        says what the fit uses, and not what causes the response.

        Returns
        -------
        DataFrame
            The column `importance`, with the greatest first. There is a row for each column of
            `covariates()`, and for each other term but the intercept and any offset.

        Examples
        --------
        >>> import triogram as tg
        >>> sales = tg.datasets.load_lucas().iloc[::50]
        >>> res = tg.gam("log(price) ~ tv(year_built) + log(living_area)", sales).fit()
        >>> list(res.importance().index)
        ['tv(year_built)', 'log(living_area)']
        """
        return importance_of(self._fits[0]).to_frame()

    def novelty(self, new: Any = None) -> pd.Series[float]:
        """Return how unlike the fitted rows each new one is, in its covariates.

        This is the distance to the nearest fitted row, once each covariate is standardised and
        multiplied by its importance. It is scaled so that 97.5% of the fitted rows are within one
        of another. Over one, the prediction is an extrapolation, and a validation says little about
        it. The coordinates of the map and the groups of `re` do not count.

        Parameters
        ----------
        new : DataFrame or dict of arrays, optional
            The rows. By default they are those that were fitted, whose novelty is zero.

        Returns
        -------
        Series
            The novelty, with the index of `new`.

        References
        ----------
        Meyer, H. and Pebesma, E. (2021). Predicting into unknown space? Estimating the area of
        applicability of spatial prediction models. Methods in Ecology and Evolution, 12, 1620–1633.

        Examples
        --------
        >>> import triogram as tg
        >>> sales = tg.datasets.load_lucas().iloc[::50]
        >>> res = tg.gam("log(price) ~ tri(x, y) + log(living_area)", sales).fit()
        >>> (res.novelty({"living_area": [1500, 15_000]}) > 1).tolist()
        [False, True]
        """
        frame, novelty = self._fits[0].frame, self._fits[0].novelty
        if new is None:
            return pd.Series(novelty(frame.rows.columns), frame.index, name="novelty")
        rows = frame.rows_of(new, novelty.aliases)
        values = np.full(len(rows.table), np.nan)
        values[rows.positions] = novelty(rows.columns)
        return pd.Series(values, rows.table.index, name="novelty")

    def _with_novelty(self, layer_set: LayerSet) -> LayerSet:
        """Add the layer of novelty, which is blank where the others are."""
        self._fits[0].novelty  # noqa: B018 - a model with no covariates should fail at once
        layer = Layer(
            "novelty", "Novelty of the covariates", "over 1 is unlike the data", "novelty"
        )

        def evaluate(table: pd.DataFrame) -> Floats:
            values = layer_set.evaluate(table)
            return np.vstack([values, np.where(np.isnan(values[0]), np.nan, self.novelty(table))])

        return layer_set._replace(layers=[*layer_set.layers, layer], evaluate=evaluate)


def importance_of(fit: GamFit) -> pd.Series[float]:
    """Return the importance of each input. A `covariates()` is listed column by column."""
    split = {importance.term for importance in fit.importances if importance.column is not None}
    inputs = [i for i in fit.importances if i.column is not None or i.term not in split]
    columns = {importance.name for importance in inputs if importance.column is not None}
    names = [i.name + " (linear)" * (i.term is None and i.name in columns) for i in inputs]
    return pd.Series([importance.value for importance in inputs], names, float, "importance")


def covariate_plots(fit: GamFit, curves: Mapping[str, GamFit]) -> dict[str, PlotKind]:
    """Return the kinds "importance" and "covariates", which has a line for each of `curves`."""

    def bars(_: int) -> list[Panel]:
        from triogram._plotting.covariates import importance

        return [Panel(partial(importance, importance_of(fit)))]

    def columns() -> list[Importance]:
        if not (listed := [one for one in fit.importances if one.column is not None]):
            raise InputError(
                "This plot is of the columns of covariates(), and the formula has none. plot() "
                "draws the other smooths."
            )
        return listed

    def leading(_: int) -> list[Panel]:
        shown = enumerate(columns()[:_MOST_PANELS])
        return [Panel(partial(_draw, curves, one, k == 0), _SIZE) for k, one in shown]

    def chosen(k: int) -> list[Panel]:
        by_position = sorted(columns(), key=lambda column: (column.term, column.column))
        return [Panel(partial(_draw, curves, by_position[k], True))]

    calls = (call for call in fit.frame.smooths if call.kind == "covariates")
    names = [fit.frame.label(code) for call in calls for code in call.inputs]
    return {
        "importance": PlotKind(bars, is_of_the_fit=True),
        "covariates": PlotKind(
            leading, is_of_the_fit=True, parts=(names, chosen) if names else None
        ),
    }


def _draw(
    curves: Mapping[str, GamFit], column: Importance, has_key: bool, ax: Any, alpha: float = 0.05
) -> Any:
    from triogram._plotting.covariates import average_effect

    assert column.term is not None and column.column is not None
    fit, j, alpha = next(iter(curves.values())), column.term, checks.probability("alpha", alpha)
    grid, basis, rug = _averaged_basis(fit, j, column.column)
    tables = {label: _band(of, j, basis, alpha) for label, of in curves.items()}
    tables = {label: table.set_axis(grid.rename(column.name)) for label, table in tables.items()}
    response, clock = fit.frame.response_name, fit.frame.clocks.get(column.name)
    if len(curves) == 1 or fit.q is None:
        response = of_response(fit.q, response, fit.quantity)
    ax = average_effect(tables, rug, response, None if clock and clock.is_span else clock, ax)
    if has_key and len(curves) > 1:
        ax.legend(fontsize="x-small", ncols=1 + len(curves) // 8, framealpha=0.6)
    return ax


def _averaged_basis(fit: GamFit, j: int, k: int) -> tuple[pd.Index[Any], csr_array, Floats]:
    """Return values of column k of term j, the mean row of the basis at each, and a rug.

    That gives Friedman's (2001) partial dependence, on the scale of the predictor.
    """
    space, inputs = fit.program.terms[j].space, fit.program.inputs[j]
    assert isinstance(space, Covariates)
    code, encoding = list(inputs)[k], space.encodings[k]
    sizes = np.linalg.norm(space.points(inputs), axis=1)
    sample = inputs.on(typical_rows(sizes, fit.frame.weights, _AVERAGED))
    grid: Any
    if isinstance(encoding, Dummies):
        grid = pd.Categorical(encoding.levels[:_MOST_LEVELS].sort_values())
        index, rug = pd.Index(list(grid), dtype=object), np.empty(0)
    else:
        rug = np.nanquantile(inputs[code], np.linspace(0.01, 0.99, _POINTS), method="nearest")
        grid = np.union1d(np.linspace(rug[0], rug[-1], _POINTS), rug)
        grid = encoding.knots if len(encoding.knots) <= 2 else grid
        index = pd.Index(grid, dtype=object if len(grid) <= 2 else float)

    def basis_at(position: int, rows: Inputs) -> csr_array:
        moved = Inputs({**rows, code: grid[np.full(rows.n, position)]}, rows.n)
        return space.columns(moved, "nan")[0]

    means = np.array([basis_at(position, sample).mean(axis=0) for position in range(len(grid))])
    # At one value all the rows are averaged, which takes the sample's error out of the level.
    middle, weights = len(grid) // 2, fit.frame.weights / fit.frame.weights.sum()
    return index, csr_array(means - means[middle] + weights @ basis_at(middle, inputs)), rug


def _band(fit: GamFit, j: int, basis: csr_array, alpha: float) -> pd.DataFrame:
    """Return the fit at rows of term j's basis, with the other terms at their averages."""
    effect = fit.estimand.partial_effect(j, Piece(fit.program.terms[j].space))
    errors, mean = effect.errors(basis), fit.estimand.link.mean
    reach = pointwise(alpha, fit.df_inference) * np.sqrt(errors.variances())
    lower, upper = (mean(errors.reported(errors.working + side * reach)) for side in (-1, 1))
    heights = mean(effect.heights(Basis.within(basis)))
    return pd.DataFrame({"fit": heights, "lower": lower, "upper": upper})
