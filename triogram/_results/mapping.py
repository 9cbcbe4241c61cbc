"""The method `map`, for every result that can predict."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._formula.scales import SCALES
from triogram._io.crs import converted
from triogram._maps.clip import Clip
from triogram._maps.covariates import as_mapping
from triogram._maps.filling import Survey, fill, grid_of, wanted, warn_of_blanks, warn_of_rasters
from triogram._maps.layers import Layer, LayerSet, Request
from triogram._maps.map import Map
from triogram._maps.picture import Picture
from triogram._maps.sites import Measurements, times_of_rows
from triogram._maps.stack import Stack, at_each_time
from triogram._plotting.titles import of_response
from triogram._results.fit import Fit
from triogram._results.scales import original
from triogram._support import checks
from triogram._terms import Functions
from triogram._terms.base import EXTRAPOLATIONS

if TYPE_CHECKING:
    from triogram._plotting.view import Reach


class Mappable:
    """A result whose predictions can be made on a grid."""

    @abstractmethod
    def _layer_set(self, request: Request) -> LayerSet:
        """Return the layers that were asked for."""

    @abstractmethod
    def _mapped_terms(self) -> tuple[ModelFrame, Sequence[Functions]]:
        """Return the model's frame, and the space of each of its smooths."""

    def _with_novelty(self, layer_set: LayerSet) -> LayerSet:
        raise InputError("novelty= needs the importance of each covariate, which only gam has.")

    def _survey(self, covariates: Any, crs: Any = None) -> Survey:
        return Survey(*self._mapped_terms(), covariates, crs)

    def _surveys(self, covariates: Any, crs: Any) -> tuple[Stack | None, list[Survey]]:
        """Return the stack that the covariates ask for, if any, and a survey for each time."""
        frame, covariates = self._mapped_terms()[0], as_mapping(covariates)
        stack = Stack.of(covariates, frame)
        by_time = at_each_time(covariates, frame, stack)
        return stack, [self._survey(at_one_time, crs) for at_one_time in by_time]

    def map(
        self,
        covariates: Any = None,
        *,
        q: Any = None,
        above: Any = (),
        below: Any = (),
        resolution: float | None = None,
        bounds: Sequence[float] | None = None,
        clip: Any = None,
        reach: Reach = "auto",
        extrapolate: str = "nan",
        scale: str = "response",
        crs: Any = None,
        of: str = "observation",
        novelty: bool = False,
    ) -> Map:
        """Return the predictions of the whole model on a grid.

        For `gam` the layers are three quantiles, the mean and the standard deviation of a new
        observation, and any chances that you ask for. For other models they are what was fitted. A
        grid may have up to 100 million cells.

        Parameters
        ----------
        covariates : dict, xarray.Dataset, path or list of paths, optional
            For each column of the formula that is not a coordinate: the path of a raster, a
            DataArray, a pair of a `Map` and a layer's name, or a constant. A folder, a list of
            files or a file with several bands gives all its layers, as in `extract`.
            Rasters may differ in their coordinate reference system (CRS),
            resolution and value for no data. A number is interpolated between pixels, and a factor
            takes the nearest. A cell is blank where a covariate is missing. The column of `over=`
            may have a list of values, which gives a stack of maps. A DataArray that has that
            dimension then gives its own layer to each.
        q : float or list of float, optional
            The quantiles. For `gam` they are 0.05, 0.5 and 0.95 by default. For `quantreg` they
            must be among those that were fitted.
        above, below : float or list of float, optional
            For `gam`: limits, each of which gives a layer such as `"above 720"`, with the chance
            that a new observation is more than the limit, or less.
        resolution : float, optional
            The side of a square cell, in the units of the coordinates. The edges of the cells are
            on its multiples. If neither this nor `bounds` is given, the grid is that of the first
            raster. With no raster, a round side gives at least 400 cells across.
        bounds : (west, south, east, north), optional
            The region to cover, in the model's coordinates. By default it is that of `clip`, or of
            the data.
        clip : polygons, optional
            Cells whose centres are outside these are blank. It takes whatever `domain=` does.
        reach : float or "auto", default "auto"
            Cells further than this from every site are blank. It is in the units of the
            coordinates, or in km for longitude and latitude. `"auto"` follows the spacing of the
            sites, and `numpy.inf` leaves nothing blank.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do outside the domain of a smooth, as in `Results.predict`.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`. The limits are on this scale too.
        crs : str or pyproj.CRS, optional
            The CRS of the model's coordinates, such as `"EPSG:26917"`, if it does not know it.
        of : {"observation", "mean"}, default "observation"
            For `gam`: with `"mean"` the layers are of the expected value at each place, with no
            noise. So `std` is the map's standard error, and `above=0.2` gives the chance that a
            prevalence is over 20%.
        novelty : bool, default False
            For `gam`: whether to add `GAMResults.novelty` as the last layer. Where it is over one,
            the covariates are unlike those of the data.

        Returns
        -------
        Map
            The layers, which can be drawn, or written as a GeoTIFF or as a page for a browser.

        Warns
        -----
        ExtrapolationWarning
            Once, with the count, if cells are blank because they are outside the domain of a
            smooth. By default a map ends at the hull of the sites, and the ground beyond counts
            only if `bounds`, `clip` or `reach` asks for it.

        Examples
        --------
        The price of a house of 1,500 square feet, in cells of 500 m:

        >>> import triogram as tg
        >>> sales = tg.datasets.load_lucas().iloc[::100]
        >>> res = tg.gam("log(price) ~ tri(x, y) + log(living_area)", sales).fit()
        >>> prices = res.map({"living_area": 1500}, above=100_000, resolution=500, scale="original")
        >>> ax = prices.plot("above 100000")
        """
        extrapolate = checks.one_of("extrapolate", extrapolate, EXTRAPOLATIONS)
        scale = checks.one_of("scale", scale, SCALES)
        request = Request.read(q, above, below, extrapolate, scale, of)
        layer_set, (stack, surveys) = self._layer_set(request), self._surveys(covariates, crs)
        if checks.flag("novelty", novelty):
            layer_set = self._with_novelty(layer_set)
        survey = surveys[0]
        ground = survey.ground
        outline = None if clip is None else Clip.of(clip, ground)
        grid = grid_of(survey, resolution, bounds, outline)
        is_usual = bounds is None and clip is None and isinstance(reach, str)
        is_wanted = wanted(ground, reach, outline, is_usual and extrapolate in ("nan", "raise"))
        layers = layer_set.layers
        if stack:
            times = [f"{stack.name} = {label}" for label in stack.labels]
            layers = [layer._replace(when=when) for when in times for layer in layers]
        grid.require_room(len(layers))
        values = np.full((len(layers), *grid.shape), np.nan)
        for at_one_time, part in zip(surveys, np.split(values, len(surveys)), strict=True):
            fill(part, at_one_time, layer_set, grid, is_wanted)
        warn_of_rasters(surveys)
        warn_of_blanks(surveys, values.size // len(layer_set.layers))

        sites, axes = ground.sites, ground.axes
        if grid.crs != ground.crs and grid.crs and ground.crs:
            moved = None if sites is None else converted(sites, ground.crs, grid.crs)
            sites, axes = moved, axes if moved is sites else ("x", "y")
        sites = None if sites is None else grid.placed(sites, grid.crs)
        stretch = 1.0 if grid.crs else ground.aspect
        times_of_sites = stack and times_of_rows(self._mapped_terms()[0], stack)
        drawn = grid, layers, values, layer_set.main, axes, sites, stretch, stack, times_of_sites
        return Map(Picture(*drawn, layer_set.measured, layer_set.subject, layer_set.remarks))


def response_name(fit: Fit, scale: str) -> str:
    """Return what the response is called on a scale. It is an error if there is no such scale."""
    return original(fit).name if scale == "original" else fit.frame.response_name


def fitted_layers(result: Any, fits: Sequence[Fit], request: Request) -> LayerSet:
    """Return the layers of a model that has only the quantiles, or the mean, that were fitted."""
    name = response_name(fits[0], request.scale)
    fitted = [fit.q for fit in fits if fit.q is not None]
    qs = request.among(fitted)
    layers = [Layer.quantile(q, name) for q in qs] or [Layer("mean", of_response(None, name), name)]
    chosen = [int(np.abs(np.subtract(fitted, q)).argmin()) for q in qs] or [0]

    def evaluate(table: Any) -> Any:
        predicted = result.predict(table, request.extrapolate, scale=request.scale)
        return predicted.to_numpy().reshape(len(table), -1).T[chosen]

    observed = fits[0].observed
    undone = original(fits[0]).function(observed) if request.scale == "original" else observed
    return LayerSet(layers, layers[len(layers) // 2].name, evaluate, Measurements(name, undone))
