"""A map as users see it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from triogram._io.crs import as_pyproj
from triogram._io.labelled import with_crs
from triogram._io.rasters import write_geotiff
from triogram._maps.picture import Picture
from triogram._support import checks
from triogram._support.extras import require

if TYPE_CHECKING:
    from pyproj import CRS
    from xarray import Dataset

    from triogram._plotting.style import Drawn

_MOST_PANELS = 9


class Map:
    """The predictions of a whole model on a grid, as named layers.

    You do not construct this class. It is returned by `Results.map`. Each cell holds the prediction
    at its centre, or NaN if it is blank. If a list of times was given for a surface with `over=`,
    the map is a stack, which has every layer at each of those times.

    Examples
    --------
    >>> import triogram as tg
    >>> res = tg.gam("z ~ tri(x, y)", tg.datasets.load_cobar()).fit()
    >>> ore = res.map(above=18, resolution=2)
    >>> ore.layers
    ['q0.05', 'q0.5', 'q0.95', 'mean', 'std', 'above 18']
    >>> ax = ore.plot("above 18")
    """

    def __init__(self, picture: Picture) -> None:
        self._picture = picture

    def __getstate__(self) -> Picture:
        return self._picture

    def __setstate__(self, picture: Any) -> None:
        self._picture = picture

    def __repr__(self) -> str:
        rows, columns = self.shape
        stack = self._picture.stack
        times = "" if stack is None else f" at {len(stack.values):,} values of {stack.name}"
        return f"<Map of {rows:,} × {columns:,} cells{times}: {', '.join(self.layers)}>"

    @property
    def layers(self) -> list[str]:
        """The names of the layers."""
        return self._picture.names

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self._picture.grid.shape

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The west, south, east and north edges of the grid."""
        return self._picture.grid.bounds

    @property
    def crs(self) -> CRS | None:
        """The coordinate reference system of the grid, as a `pyproj.CRS`; or None if unknown."""
        return as_pyproj(self._picture.grid.crs)

    def to_xarray(self) -> Dataset:
        """Return the layers as an xarray. This needs the extra `geo`.

        Returns
        -------
        xarray.Dataset
            A variable for each layer. The dimensions are y and x, both increasing, and take the
            names of the model's coordinates. A stack has its times before them, in UTC if they have
            a time zone, since NetCDF has no other. The coordinate reference system is in
            `spatial_ref`, where rioxarray looks for it.
        """
        xarray, picture = require("xarray", "geo", "to_xarray()"), self._picture
        (x, y), grid = picture.axes, picture.grid
        axes: dict[str, Any] = {y: grid.y[::-1], x: grid.x}
        if picture.stack:
            axes = {picture.stack.name: picture.stack.axis} | axes
        shape, variables = [len(values) for values in axes.values()], {}
        for k, name in enumerate(picture.names):
            values = picture.values[picture.positions(name), ::-1].reshape(shape)
            attributes: dict[str, Any] = {"long_name": picture.layers[k].title}
            if classes := picture.layers[k].classes:
                attributes["flag_values"] = np.arange(len(classes), dtype=float)
                attributes["flag_meanings"] = " ".join("_".join(one.split()) for one in classes)
            variables[name] = list(axes), values, attributes
        dataset = xarray.Dataset(variables, axes)
        return with_crs(dataset, picture.axes, grid.crs)

    def to_geotiff(self, path: str | os.PathLike[str]) -> None:
        """Write a GeoTIFF with a band for each layer. This needs the extra `geo`.

        Each band is described by its layer's name, and holds 32-bit floats with NaN for no data.
        A stack has all the layers of each time in turn, with names such as `"mean, year = 2005"`.
        The metadata of the band `"class"` have the name of each class under its code.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced.
        """
        grid, values = self._picture.grid, self._picture.values
        place = {"crs": grid.crs, "transform": grid.transform}
        names = [layer.described(layer.name) for layer in self._picture.layers]
        classes = [layer.classes for layer in self._picture.layers]
        write_geotiff(path, grid.shape, place, lambda rows: values[:, rows], names, classes)

    def plot(
        self,
        layer: str | Sequence[str] | None = None,
        *,
        ax: Any = None,
        levels: Any = None,
        cmap: Any = None,
        points: bool = True,
        title: str | None = None,
        unit: str | None = None,
    ) -> Drawn:
        """Draw a layer, or several side by side.

        Each has a scale bar. A map in degrees also has a grid, and coastlines if it is wide enough.

        Parameters
        ----------
        layer : str or list of str, optional
            The name of the layer. By default it is the one that was fitted, or the middle quantile.
            Several quantiles share one colour scale. A stack shows up to nine of its times.
        ax : matplotlib Axes or array of Axes, optional
            The axes to draw on, one for each layer. By default a new figure is made.
        levels : int or array_like, optional
            The values that separate the colours, or roughly how many to choose.
        cmap : str or Colormap, optional
            A matplotlib colour map.
        points : bool, default True
            Whether to mark the sites. A stack marks each time's own. A censored one is hollow.
        title : str, optional
            The title of the picture. By default each panel is headed by its layer.
        unit : str, optional
            The unit of the response, such as `"mg/kg"`, which is written beside its values.

        Returns
        -------
        matplotlib Axes or array of Axes
            The axes, or an array of them for several layers.
        """
        asked = self._picture.main if layer is None else layer
        names = [checks.one_of("layer", name, self.layers) for name in np.ravel(asked).tolist()]
        panels = [
            self._picture.positions(name, max(_MOST_PANELS // len(names), 1)) for name in names
        ]
        shown = np.ravel(panels, order="F").tolist()
        return self._picture.in_unit(unit).draw(shown, ax, levels, cmap, points, title)

    def to_html(
        self, path: str | os.PathLike[str], *, title: str | None = None, unit: str | None = None
    ) -> None:
        """Write the map as one page that opens in a browser with no network.

        The page has a switch for the layers, zooms, and shows the value and any measurement under
        the pointer. A stack has a slider. A large map is thinned, so that the page of a thousand
        sites is under 10 MB. This needs the extra `geo`.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced.
        title : str, optional
            The heading of the page, which is also on the picture that it saves.
        unit : str, optional
            The unit of the response, such as `"mg/kg"`, which is written beside its values.
        """
        from triogram._maps.page import write_page

        write_page(path, self._picture.in_unit(unit), None if title is None else str(title))


def picture_of(given: Map) -> Picture:
    """Return the arrays behind a map, which users do not see."""
    return given.__getstate__()
