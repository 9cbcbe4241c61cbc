"""A result's surfaces in the formats of other programs."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._io.crs import WGS84, as_wkt, crs_name, is_in_degrees, is_same
from triogram._plotting.view import Reach, View
from triogram._results.plots import Gallery
from triogram._results.smooth import piece_position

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
        """Return a surface on a regular grid, from edge to edge of its bounding box.

        The index is y, rising, and the columns are x. Several quantiles come one under another,
        with `q` first in the index. For a surface at each level of a factor, `by` must name the
        level. Only what is outside the domain is NaN, unless `reach` is given. The options are
        those of `to_xarray`.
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
        """Return a surface at the centres of cells that cover its bounding box.

        Parameters
        ----------
        shape
            The numbers of rows and columns. By default the cells are nearly square, with 500
            along the longer side.
        term
            A smooth's position or name. By default, the first surface.
        by
            One level of a factor `by`. By default, all of them.
        scale
            `"original"` undoes a response such as `log(price)`; see `Results.predict`.
        reach
            Cells further than this from every site are NaN, as are those outside the domain. It
            is in the units of the coordinates, or in km for longitude and latitude. `"auto"`
            follows the local spacing of the sites, and `np.inf` blanks nothing.
        crs
            The CRS of the coordinates, such as `"EPSG:26917"`, if the model does not know it.

        Returns
        -------
        An array whose last two dimensions are y and x, both rising. Before them come `by` for
        the levels of a factor, and `q` for several quantiles. The CRS is in the coordinate
        `spatial_ref`, as rioxarray and the CF conventions have it.

        Examples
        --------
        >>> import triogram as tg
        >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.make_ridge(100)).fit([0.25, 0.75], 0.3)
        >>> dict(res.to_xarray((20, 30)).sizes)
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
        """Write the cells of `to_xarray` as a GeoTIFF of 32-bit floats, with NaN for no data.

        Each quantile, and each level of a factor `by`, gets a band that is named after it.
        """
        from triogram._plotting.grids import geotiff

        geotiff(self._surfaces(term, by, scale, reach, crs), path, shape)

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
        """Return filled contours as polygons, in the CRS of the model.

        Parameters
        ----------
        levels
            The heights between the bands, or about how many to choose. Nothing is returned
            beyond the first and the last, which may be infinite.
        term, by, scale, reach, crs
            As in `to_xarray`.

        Returns
        -------
        A row for each band, with its `lower` and `upper` level, and any `q` and `by`.

        Examples
        --------
        >>> import triogram as tg
        >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.make_ridge(100)).fit(lam=0.3)
        >>> res.to_geodataframe([0, 4, 8])["upper"].tolist()
        [4.0, 8.0]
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
        """Return contour lines as a GeoJSON FeatureCollection, for `json.dump`.

        `levels` is a list of heights, or about how many to choose. Each feature has its `level`,
        and any `q` and `by`. The lines are converted to WGS 84 if their CRS is known. Nothing is
        left blank unless `reach` is given. The options are those of `to_xarray`.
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
        smooth, views = gallery.smooths[j], gallery.views(j)
        if by is not None or needs_one_level:
            level = smooth.space.pieces()[piece_position(smooth, by)].label
            views = [view for view in views if view.properties.get("by") == level]
        if scale == "original" and not views[0].is_a_height:
            raise InputError(f'scale="original" is for heights, not the {views[0].response}.')
        known = _crs(views[0], crs)
        return [replace(view, crs=known).shown(scale, reach) for view in views]


def _crs(view: View, given: Any) -> str | None:
    """Return the CRS of a view. A user may supply one, but not contradict the model."""
    if given is None:
        return view.crs or (WGS84 if view.sheet.is_lonlat else None)
    crs = as_wkt(given)
    if view.crs and not is_same(view.crs, crs):
        raise InputError(
            f"The model is in {crs_name(view.crs)}, not {crs_name(crs)}. crs= only names a CRS "
            "that the model lacks. To convert an export, use its to_crs() or gdalwarp."
        )
    if view.sheet.is_lonlat and not is_in_degrees(crs):
        raise InputError(f"The model is in longitude and latitude, which {crs_name(crs)} is not.")
    return crs
