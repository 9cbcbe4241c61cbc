"""A result's surfaces in the formats of other programs."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from triogram._errors import InputError, warn
from triogram._io.crs import named_crs, require_east_first
from triogram._plotting.view import Reach, View
from triogram._results.plots import Gallery
from triogram._results.smooth import piece_position
from triogram._terms import Functions

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from xarray import DataArray


class Exports(ABC):
    """The exports of a fit or of several quantiles. Other terms are held at their averages."""

    @abstractmethod
    def _gallery(self) -> Gallery:
        """Return the plots that can be drawn."""

    def to_grid(
        self,
        shape: Any = (200, 200),
        *,
        term: int | str | None = None,
        by: Any = None,
        scale: str = "response",
        reach: Reach = np.inf,
    ) -> pd.DataFrame:
        """Return a fitted surface on a regular grid, as a table.

        The grid runs from edge to edge of the surface's bounding box. The other terms of the model
        are held at their averages. Unlike `to_xarray`, this needs no optional package.

        Parameters
        ----------
        shape : int or (int, int), default (200, 200)
            The numbers of rows and columns. One number serves for both.
        term : int or str, optional
            The position or name of the smooth. By default, the first surface in the formula.
        by : optional
            For a term with a surface at each level of a factor, the level to export. It is then
            required.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`, as in `Results.predict`.
        reach : float or "auto", default numpy.inf
            Points further than this from every observed site are NaN, as in `to_xarray`. By default
            only the points outside the surface's domain are.

        Returns
        -------
        DataFrame
            The index is y and the columns are x, both increasing. Several quantiles are stacked one
            under another, with `q` as the first level of the index.

        Examples
        --------
        >>> import triogram as tg
        >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar()).fit(lam=0.1)
        >>> grid = res.to_grid((50, 80))
        >>> grid.shape, grid.index.name, grid.columns.name
        ((50, 80), 'y', 'x')
        """
        from triogram._plotting.grids import table

        return table(self._surfaces(term, by, scale, reach, needs_one_level=True), shape)

    def to_xarray(
        self,
        shape: Any = None,
        *,
        term: int | str | None = None,
        by: Any = None,
        scale: str = "response",
        reach: Reach = "auto",
        crs: Any = None,
    ) -> DataArray:
        """Return a fitted surface as a raster, in an xarray.

        Equal cells cover the surface's bounding box, and each holds the fit at its centre. The
        other terms of the model are held at their averages, so use `map` for the model's
        predictions. A mesh with a collar fills some cells beyond the hull of the sites. This needs
        the extra `geo`.

        Parameters
        ----------
        shape : int or (int, int), optional
            The numbers of rows and columns. By default the cells are nearly square, with 500 along
            the longer side.
        term : int or str, optional
            The position or name of the smooth. By default, the first surface in the formula.
        by : optional
            For a term with a surface at each level of a factor, the one level to export. By default
            all are exported.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`, as in `Results.predict`.
        reach : float or "auto", default "auto"
            Cells further than this from every observed site are NaN, as are those outside the
            surface's domain. It is in the units of the coordinates, or in km for longitude and
            latitude. `"auto"` follows the local spacing of the sites, but leaves a density whole.
            `numpy.inf` keeps the whole domain.
        crs : str or pyproj.CRS, optional
            The coordinate reference system of the coordinates, such as `"EPSG:26917"`, if the model
            does not know it. It may not differ from one that the model has.

        Returns
        -------
        xarray.DataArray
            The last two dimensions are y and x, both increasing. Before them come `by`, if the term
            has a surface at each level of a factor, and `q`, if there are several quantiles. The
            coordinate reference system is in the coordinate `spatial_ref`, where rioxarray looks
            for it.

        Examples
        --------
        >>> import triogram as tg
        >>> model = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar())
        >>> dict(model.fit(q=[0.25, 0.75], lam=0.3).to_xarray((20, 30)).sizes)
        {'q': 2, 'y': 20, 'x': 30}
        """
        from triogram._plotting.grids import data_array

        return data_array(self._surfaces(term, by, scale, reach, crs), shape)

    def to_geotiff(
        self,
        path: str | os.PathLike[str],
        shape: Any = None,
        *,
        term: int | str | None = None,
        by: Any = None,
        scale: str = "response",
        reach: Reach = "auto",
        crs: Any = None,
    ) -> None:
        """Write a fitted surface to a GeoTIFF file.

        The cells are those of `to_xarray`, as 32-bit floats with NaN for no data. Each quantile,
        and each level of a factor `by`, gets a band that is named after it. This needs the extra
        `geo`.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced.
        shape : int or (int, int), optional
            The numbers of rows and columns. By default the cells are nearly square, with 500 along
            the longer side.
        term : int or str, optional
            The position or name of the smooth. By default, the first surface in the formula.
        by : optional
            For a term with a surface at each level of a factor, the one level to export. By default
            all are exported.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`, as in `Results.predict`.
        reach : float or "auto", default "auto"
            Ground that is further than this from every observed site is left blank, as in
            `to_xarray`.
        crs : str or pyproj.CRS, optional
            The coordinate reference system of the coordinates, such as `"EPSG:26917"`, if the model
            does not know it. It may not differ from one that the model has.

        Examples
        --------
        >>> import tempfile
        >>> import triogram as tg
        >>> sales = tg.datasets.load_lucas().iloc[::100]
        >>> res = tg.quantreg("log(price) ~ tri(x, y)", sales).fit(lam=0.5)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.to_geotiff(f"{folder}/prices.tif", (60, 100), scale="original", crs="EPSG:2834")
        """
        from triogram._plotting.grids import geotiff

        views = self._surfaces(term, by, scale, reach, crs)
        geotiff(views, path, shape)
        warn_of_other_terms(views[0].others)

    def to_geodataframe(
        self,
        levels: Any = None,
        *,
        term: int | str | None = None,
        by: Any = None,
        scale: str = "response",
        reach: Reach = "auto",
        crs: Any = None,
    ) -> GeoDataFrame:
        """Return the filled contours of a fitted surface, as polygons.

        The other terms of the model are held at their averages. This needs the extra `geo`.

        Parameters
        ----------
        levels : int or array_like, optional
            The heights that separate the bands, or roughly how many round heights to choose, at
            most 10,000. By default about a dozen are chosen. Ground below the first level or above
            the last is left out, so make those infinite to keep it all.
        term : int or str, optional
            The position or name of the smooth. By default, the first surface in the formula.
        by : optional
            For a term with a surface at each level of a factor, the one level to export. By default
            all are exported.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`, as in `Results.predict`.
        reach : float or "auto", default "auto"
            Ground that is further than this from every observed site is left blank, as in
            `to_xarray`.
        crs : str or pyproj.CRS, optional
            The coordinate reference system of the coordinates, such as `"EPSG:26917"`, if the model
            does not know it. It may not differ from one that the model has.

        Returns
        -------
        geopandas.GeoDataFrame
            A row for each band that is not empty, in the model's coordinate reference system. Its
            columns are the `lower` and `upper` level and the `geometry`, with `q` for several
            quantiles and `by` for the levels of a factor.

        Examples
        --------
        >>> import triogram as tg
        >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar()).fit(lam=0.1)
        >>> res.to_geodataframe([0, 16, 18, float("inf")])[["lower", "upper"]]
           lower  upper
        0    0.0   16.0
        1   16.0   18.0
        2   18.0    inf
        """
        from triogram._plotting.contours import filled_bands

        return filled_bands(self._surfaces(term, by, scale, reach, crs), levels)

    def to_geojson(
        self,
        levels: Any = None,
        *,
        term: int | str | None = None,
        by: Any = None,
        scale: str = "response",
        reach: Reach = np.inf,
        crs: Any = None,
    ) -> dict[str, Any]:
        """Return the contour lines of a fitted surface, as GeoJSON.

        The other terms of the model are held at their averages. If the coordinate reference system
        is known, the lines are converted to longitude and latitude (WGS 84), as GeoJSON requires.
        Otherwise the coordinates are left as they are.

        Parameters
        ----------
        levels : int or array_like, optional
            The heights of the lines, or roughly how many round heights to choose, at most 10,000.
            By default about a dozen are chosen.
        term : int or str, optional
            The position or name of the smooth. By default, the first surface in the formula.
        by : optional
            For a term with a surface at each level of a factor, the one level to export. By default
            all are exported.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`, as in `Results.predict`.
        reach : float or "auto", default numpy.inf
            Lines stop at this distance from the observed sites, as in `to_xarray`. By default they
            cross the whole domain.
        crs : str or pyproj.CRS, optional
            The coordinate reference system of the coordinates, such as `"EPSG:26917"`, if the model
            does not know it. It may not differ from one that the model has.

        Returns
        -------
        dict
            A FeatureCollection, ready for `json.dump`. Each feature has the property `level`, with
            `q` for several quantiles and `by` for the levels of a factor.

        Warns
        -----
        TriogramWarning
            If no coordinate reference system is known and the coordinates are too large to be
            degrees.

        Examples
        --------
        >>> import triogram as tg
        >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar()).fit(lam=0.1)
        >>> [line["properties"] for line in res.to_geojson([16, 18])["features"]]
        [{'level': 16.0}, {'level': 18.0}]
        """
        from triogram._plotting.contours import feature_collection

        return feature_collection(self._surfaces(term, by, scale, reach, crs), levels)

    def _surfaces(
        self,
        term: int | str | None,
        by: Any,
        scale: str,
        reach: Reach,
        crs: Any = None,
        needs_one_level: bool = False,
    ) -> list[View]:
        gallery = self._gallery()
        j = gallery.positions(term, 2)[0]
        require_fixed(gallery.smooths[j].space)
        smooth, views = gallery.smooths[j], gallery.views(j)
        if by is not None or needs_one_level:
            level = smooth.space.pieces()[piece_position(smooth, by)].label
            views = [view for view in views if view.properties.get("by") == level]
        views[0].require_scale(scale)
        if known := named_crs(views[0].crs, crs, views[0].sheet.is_lonlat):
            require_east_first(*views[0].axes)
        return [replace(view, crs=known).shown(scale, reach) for view in views]


def require_fixed(space: Functions) -> None:
    """Refuse a surface that changes, since these exports cannot be told a time."""
    if space.is_changing:
        raise InputError(
            "A surface with over= has a map for each time. Use res.map() with the times among its "
            "covariates, as in res.map({'year': [2005, 2007]}), or 'triogram map --over'."
        )


def warn_of_other_terms(others: str | None) -> None:
    """Warn that a file, which will be read without its code, is not the model's prediction."""
    if others:
        warn(
            f"The file holds one surface, with the {others}, so it is not the model's prediction. "
            "For that, use res.map() or 'triogram map', which take a raster or a constant for each "
            "covariate."
        )
