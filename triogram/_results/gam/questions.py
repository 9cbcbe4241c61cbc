"""What can be asked of the whole distribution of a `gam`, whichever quantiles were fitted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from triogram._errors import InferenceWarning, warn
from triogram._gam.distributions import BackTransformed, Predictive
from triogram._gam.families.base import Wording
from triogram._io.cells import as_text
from triogram._maps.layers import SUBJECTS, Layer, LayerSet, Request, limits
from triogram._plotting.titles import capitalised, of_response
from triogram._results.gam.covariates import AboutCovariates
from triogram._results.gam.distribution import (
    Distribution,
    PredictableRows,
    caution_on_means,
    predictives,
    undoing,
)
from triogram._results.gam.integrands import DRAWS, Amounts, Limit
from triogram._results.gam.next_sites import NextSites
from triogram._results.gam.report import beyond_the_sample
from triogram._results.gam.zonal import zonal_table
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._support.memory import require_memory

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_USUAL_QUANTILES = [0.05, 0.5, 0.95]
_ARRAYS_IN_A_SIMULATION = 8
"""At the peak, each with a number for every row and draw."""


class Questions(AboutCovariates, NextSites):
    """The methods that one fit of `gam` and a collection of its quantiles have in common."""

    @property
    def family_params(self) -> pd.Series[float]:
        """What the family estimated besides the mean, as a Series. It may be empty.

        The negative binomial has `theta`, for a variance of μ + μ²/θ. The Gaussian, gamma and
        Tweedie families have a `dispersion` φ, for variances of φ, φμ² and φμᵖ, and the last has
        the `power` p. The beta and the beta-binomial have the `precision`, which is the sum of the
        beta's two shapes. The delta-gamma family has the `dispersion` of its positive amounts.
        """
        return pd.Series(self._fits[0].model.family.estimates, dtype=float)

    @property
    def resid_quantile(self) -> pd.Series[float]:
        """The randomized quantile residuals, which are standard normal if the model is right.

        Each is the normal score of a row's rank in the distribution that the fit would have given
        it without that row. A count, a zero or a censored value has a range of ranks, and gets one
        at random, with a fixed seed.
        """
        fit = self._fits[0]
        scores = fit.quantile_residuals()
        return pd.Series(np.nan if scores is None else scores, fit.frame.index, float)

    def distribution(
        self,
        new: Any = None,
        extrapolate: str = "nan",
        scale: str = "response",
        of: str = "observation",
    ) -> Distribution:
        """Return the distribution of a new observation at each of some rows.

        It includes the uncertainty of the fit, and the variation between groups for a level of
        `re` that the fit did not see. It does not depend on the `q` that was fitted, and
        `calibrate` does not change it. A new row has a weight of one, or one trial.

        Parameters
        ----------
        new : DataFrame or dict of arrays, optional
            The rows. By default, those that were fitted.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do at points outside the domain of a smooth, as in `Results.predict`.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`. Every answer, the mean included, is
            then that of the price.
        of : {"observation", "mean"}, default "observation"
            With `"mean"` the subject is the expected value at each row, with no noise. So `std` is
            its standard error, and `sf(0.2)` is the chance that a prevalence is over 20%.

        Returns
        -------
        Distribution
            It gives quantiles, intervals, probabilities, moments and scores.

        Examples
        --------
        >>> import triogram as tg
        >>> res = tg.gam("z ~ tri(x, y)", tg.datasets.make_ridge(200)).fit()
        >>> res.distribution({"x": [0.2, 0.5], "y": [0.5, 0.5]}).sf(5).round(1).tolist()
        [0.6, 0.9]
        """
        fit = self._fits[0]
        undo, rows = undoing(fit, scale), PredictableRows.of(fit, new, extrapolate)
        predictive = predictives(fit, undo, self._subject(of))(rows.columns)
        return Distribution(predictive, rows.predictors, fit)

    def _subject(self, of: str) -> str:
        if checks.one_of("of", of, SUBJECTS) == "mean":
            caution_on_means(self._fits[0])
        return of

    def simulate(
        self,
        new: Any = None,
        size: int = 100,
        seed: int = 0,
        extrapolate: str = "nan",
        scale: str = "response",
        of: str = "observation",
    ) -> pd.DataFrame:
        """Draw new observations at some rows, jointly.

        Each row follows its `distribution`. Within a draw, rows are dependent, since they share the
        error of the fit, and the effect of any new level of `re()`. So a sum or a maximum over the
        rows has its proper spread.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The rows, as for `predict`. By default they are the rows that were fitted.
        size : int, default 100
            The number of draws.
        seed : int, default 0
            The same fit and seed give the same draws. Fits of different responses give independent
            ones.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do outside the domain of a smooth, as in `predict`.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`.
        of : {"observation", "mean"}, default "observation"
            With `"mean"` the draws are of the expected value at each row, with no noise.

        Returns
        -------
        DataFrame
            A row for each row of `new`, and a column for each draw.

        Examples
        --------
        The chance that the ore is over 18 wide at either of two places:

        >>> import triogram as tg
        >>> res = tg.gam("z ~ tri(x, y)", tg.datasets.load_cobar()).fit()
        >>> draws = res.simulate({"x": [20, 40], "y": [-20, -20]}, size=1000)
        >>> chance = (draws.max() > 18).mean()
        """
        fit, size = self._fits[0], checks.count("size", size, least=1)
        undo, rows = undoing(fit, scale), PredictableRows.of(fit, new, extrapolate)
        index, positions = rows.predictors.index, rows.predictors.positions
        cells = size * (len(index) + fit.program.layout.width)
        what = f"{size:,} draws at {len(index):,} rows"
        require_memory(8 * _ARRAYS_IN_A_SIMULATION * cells, what, "Ask for fewer at a time.")
        sampler = fit.sampler(size, checks.count("seed", seed), undo)
        is_noisy, whole = self._subject(of) == "observation", np.full((len(index), size), np.nan)
        if len(positions):
            draws = sampler.at(rows.columns, with_nugget=is_noisy)
            whole[positions] = (draws.sample(sampler.random) if is_noisy else draws.means()).T
        return pd.DataFrame(whole, index, pd.RangeIndex(size, name="draw"))

    def zonal_stats(
        self,
        zones: Any,
        covariates: Any = None,
        *,
        above: float | Sequence[float] | None = None,
        coverage: float = 0.9,
        scale: str = "response",
        seed: int = 0,
        extrapolate: str = "nan",
        crs: Any = None,
        weights: Any = None,
        below: float | Sequence[float] | None = None,
        of: str = "observation",
    ) -> GeoDataFrame:
        """Return the mean and the total over each of some polygons, with intervals.

        They are of new observations all over the zone, so independent noise averages out of the
        intervals, and the error of the fit does not. No grid is involved. Zones may overlap, have
        holes, and be of any size. This needs the extra `geo`.

        Parameters
        ----------
        zones : polygons
            A GeoDataFrame, the path of a GIS file, a list of shapely polygons, or anything else
            that `domain=` takes.
        covariates : dict, xarray.Dataset, path or list of paths, optional
            A raster or a constant for each column that is not a coordinate, as in `map`. A list
            of values for the column of `over=` gives a row for each zone at each of them.
        above : float or list of float, optional
            A limit, which adds the share of each zone where a new observation would be above it.
        coverage : float, default 0.9
            The probability that an interval holds the true value.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)` before it is averaged.
        seed : int, default 0
            The seed of the 400 draws from which the intervals come. The estimates need none.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do outside the domain of a smooth. By default such ground is left out.
        crs : str or pyproj.CRS, optional
            The coordinate reference system of the model's coordinates, if it does not know it.
        weights : path or xarray.DataArray, optional
            A raster of weights for each unit of area, such as the density of a population. Means
            and shares are then weighted, and a total is the integral of the response times the
            weight. Ground where the raster has no value is not covered.
        below : float or list of float, optional
            The same as `above`, for the share that is below a limit. It adds `share_below`.
        of : {"observation", "mean"}, default "observation"
            With `"mean"` a share is of the ground where the expected value is beyond the limit,
            such as where a prevalence is over 20%.

        Returns
        -------
        geopandas.GeoDataFrame
            The zones, with these columns.

            - `area` is in the square of the coordinates' unit, or in km² for degrees. It is the
              ground's, where a projection such as Web Mercator is over 1% from that.
            - `covered` is the share of that area which has a prediction.
            - `mean` is over the covered part, and `total` is `mean` × `area`.
            - `share_above` is there if `above` is a number. A list gives a column for each of its
              limits, such as `share_above_720`.
            - `mean_se` and `total_se` are standard errors.
            - `total_covered` is the total over only the covered part.

            Each mean, total and share comes with `_lower` and `_upper`. A column of the zones that
            has one of these names gets the prefix `zone_`.

        Warns
        -----
        ExtrapolationWarning
            If a zone is not wholly covered.

        Examples
        --------
        >>> import shapely
        >>> import triogram as tg
        >>> res = tg.gam("z ~ tri(x, y)", tg.datasets.load_cobar()).fit()
        >>> blocks = res.zonal_stats([shapely.box(10, -40, 30, -20)])
        >>> blocks[["area", "covered"]].round(2)
            area  covered
        0  400.0      1.0
        """
        fit, surveys = self._fits[0], self._surveys(covariates, crs)
        shares = {
            f"share_{side}" + f"_{as_text(limit)}" * np.iterable(given): Limit(side, limit)
            for side, given in (("above", above), ("below", below))
            for limit in limits(side, given)
        }
        undo, is_noisy = undoing(fit, scale), checks.one_of("of", of, SUBJECTS) == "observation"
        sampler = fit.sampler(DRAWS, checks.count("seed", seed), undo)
        amounts = Amounts(fit, undo, shares, sampler, is_noisy)
        caution_on_means(fit)
        return zonal_table(fit, amounts, zones, *surveys, coverage, extrapolate, weights)

    def _layer_set(self, request: Request) -> LayerSet:
        fit, qs = self._fits[0], _USUAL_QUANTILES if request.qs is None else request.qs
        undo, is_noisy = undoing(fit, request.scale), request.of == "observation"
        shifts = {fitted.q: fitted.calibration.shift for fitted in self._fits if is_noisy}
        if caution := beyond_the_sample(fit, qs, fewest=1):
            warn(caution, InferenceWarning)
        caution_on_means(fit)
        words = fit.wording(undo)
        # An amount and its mean have one label, but a presence and its probability have not.
        of_mean = words.mean if words.has_trials else words.response
        name = words.response if is_noisy else of_mean
        subject, spread = (name, "deviation") if is_noisy else (f"the {words.mean}", "error")
        layers = [
            *(Layer.quantile(q, subject)._replace(unit=name) for q in qs),
            Layer("mean", capitalised(words.mean), of_mean),
            Layer("std", of_response(None, subject, f"standard {spread}"), name, "spread"),
            *(Layer.beyond("above", limit, subject) for limit in request.above),
            *(Layer.beyond("below", limit, subject) for limit in request.below),
        ]
        predictive_at = predictives(fit, undo, request.of)

        def quantile(predictive: Predictive, q: float) -> Floats:
            if not shifts.get(q):
                return predictive.quantile(q)
            if isinstance(predictive, BackTransformed):
                return predictive.undo.function(quantile(predictive.predictive, q))
            return predictive.quantile(q) + shifts[q]

        def evaluate(table: pd.DataFrame) -> Floats:
            rows = PredictableRows.of(fit, table, request.extrapolate, are_visits=False)
            predictive, count = predictive_at(rows.columns), len(rows.predictors.positions)
            values = np.full((len(layers), len(table)), np.nan)
            values[:, rows.predictors.positions] = [
                *(quantile(predictive, q) for q in qs),
                predictive.mean(),
                predictive.std(),
                *(1 - predictive.cdf(np.full(count, limit)) for limit in request.above),
                *(predictive.ranks(np.full(count, limit))[0] for limit in request.below),
            ]
            return values

        middle = min(qs, key=lambda q: abs(q - 0.5), default=None)
        main = "mean" if fit.q is None or middle is None else layers[qs.index(middle)].name
        remarks = tuple(_how_to_read(words, qs, is_noisy))
        heading = f"the {words.mean}" if words.has_trials else words.response
        return LayerSet(layers, main, evaluate, fit.measurements(undo), heading, remarks)


def _how_to_read(words: Wording, qs: Sequence[float], is_noisy: bool) -> Iterator[str]:
    """Explain the quantiles that a map has, and no others."""
    if not qs:
        return
    if is_noisy and words.has_trials:
        yield "The quantiles are of one new trial, which is 0 or 1, so the mean tells far more."
        return
    subject = f"a new measurement of {words.response}" if is_noisy else f"the true {words.mean}"
    low, high = (f"{100 * q:.6g}%" for q in (min(qs), max(qs)))
    if 0.5 in qs:
        yield f"{capitalised(subject)} is as likely to be above the median as below it."
    if len(qs) > 1:
        chance = f"{100 * (max(qs) - min(qs)):.6g}%"
        yield f"The chance that {subject} lies from the {low} to the {high} quantile is {chance}."
    elif 0.5 not in qs:
        yield f"The chance that {subject} is at most the {low} quantile is {low}."


def held_out_distribution(res: Questions, new: Any, weights: Floats, scale: str) -> Distribution:
    """Return the distribution of rows that have these weights, which may set their noise."""
    fit = res._fits[0]  # noqa: SLF001
    undo, rows = undoing(fit, scale), PredictableRows.of(fit, new, "nearest")
    predictive = fit.model.predictive(rows.columns, weights[rows.predictors.positions])
    return Distribution(predictive.undone(undo), rows.predictors, fit)
