"""Surfaces on regular grids: as a table, an xarray or a GeoTIFF."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from triogram._io.labelled import with_crs
from triogram._io.rasters import write_geotiff
from triogram._plotting.view import View
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._support.extras import require
from triogram._support.memory import require_memory

_BYTES_PER_CELL = 200
"""The peak memory of locating one point and holding its row of the basis."""
_USUAL_CELLS = 500
"""Along the longer side: finer than most meshes, and a megabyte for each band."""


@dataclass(frozen=True)
class Cells:
    """Equal cells that together cover the bounding box of a surface."""

    low: Floats
    step: Floats
    shape: tuple[int, int]

    @classmethod
    def over(cls, views: Sequence[View], shape: Any) -> Self:
        """Return cells in this many rows and columns; by default, ones that are nearly square."""
        corners = views[0].whole[0][:, :2]
        spans = np.ptp(corners, axis=0)
        if shape is None:
            sides = spans[::-1] * [views[0].sheet.aspect, 1]
            shape = np.maximum(np.round(_USUAL_CELLS * sides / sides.max()), 2).tolist()
        rows, columns = _affordable(checks.pair("shape", shape), len(views))
        return cls(corners.min(axis=0), spans / [columns, rows], (rows, columns))

    @property
    def centres(self) -> tuple[Floats, Floats]:
        """The x of each column and the y of each row, both rising."""
        x, y = (self.low[k] + self.step[k] * (np.arange(self.shape[1 - k]) + 0.5) for k in (0, 1))
        return x, y

    @property
    def transform(self) -> list[float]:
        """The affine map from a column and a row to x and y, if the rows run from the north."""
        (west, south), (width, height) = self.low.tolist(), self.step.tolist()
        return [width, 0, west, 0, -height, south + height * self.shape[0]]


def table(views: Sequence[View], shape: Any) -> pd.DataFrame:
    """Evaluate from edge to edge of the bounding box. Quantiles come one under another."""
    rows, columns = _affordable(checks.pair("shape", shape, least=2), len(views))
    corners, (x_name, y_name) = views[0].whole[0], views[0].axes
    x = np.linspace(corners[:, 0].min(), corners[:, 0].max(), columns)
    y = np.linspace(corners[:, 1].min(), corners[:, 1].max(), rows)
    index: pd.Index[Any] = pd.Index(y, name=y_name)
    if "q" in views[0].properties:
        quantiles = [view.properties["q"] for view in views]
        index = pd.MultiIndex.from_product([quantiles, y.tolist()], names=["q", y_name])
    return pd.DataFrame(_layers(views, x, y).reshape(-1, columns), index, pd.Index(x, name=x_name))


def data_array(views: Sequence[View], shape: Any) -> Any:
    """Return the cells as an xarray, with the CRS where CF, GDAL and rioxarray look for it."""
    xarray, first = require("xarray", "geo", "to_xarray()"), views[0]
    centres = Cells.over(views, shape).centres
    heights = _layers(views, *centres)
    dimensions: dict[str, Any] = {}
    for key in "by", "q":
        if key in first.properties:
            name = f"{key}_" if key in first.axes else key
            dimensions[name] = list(dict.fromkeys(view.properties[key] for view in views))
    for k in 1, 0:
        is_a_date = k in first.clocks
        dimensions[first.axes[k]] = first.clocks[k].times(centres[k]) if is_a_date else centres[k]
    indexes = {name: pd.Index(values, name=name) for name, values in dimensions.items()}
    heights = heights.reshape([len(index) for index in indexes.values()])
    array = xarray.DataArray(heights, indexes, list(indexes), first.response)
    array.attrs["long_name"] = _described(first, first.response)
    return with_crs(array, first.axes, first.crs)


def _described(view: View, name: str) -> str:
    return f"{name} ({view.others})" if view.others else name


def geotiff(views: Sequence[View], path: str | os.PathLike[str], shape: Any) -> None:
    """Write a band for each view."""
    cells = Cells.over(views, shape)
    x, y = cells.centres
    names = [
        ", ".join([view.response, *(f"{key}={value}" for key, value in view.properties.items())])
        for view in views
    ]
    names = list(map(_described, views, names))
    place = {"crs": views[0].crs, "transform": cells.transform}
    write_geotiff(path, cells.shape, place, lambda rows: _layers(views, x, y[::-1][rows]), names)


def _affordable(shape: tuple[int, int], layers: int) -> tuple[int, int]:
    rows, columns = shape
    needed = (_BYTES_PER_CELL + 16 * layers) * rows * columns  # each layer is copied once
    require_memory(needed, f"A grid of {rows:,} × {columns:,}", "Use a smaller shape.")
    return shape


def _layers(views: Sequence[View], x: Floats, y: Floats) -> Floats:
    """Return views × y × x, with NaN where a view is blank. The views share their mesh."""
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    basis, outside = views[0].sheet.basis(points, "nan")
    heights = np.empty((len(views), len(points)))
    for level in dict.fromkeys(view.properties.get("by") for view in views):
        own = [k for k, view in enumerate(views) if view.properties.get("by") == level]
        first, is_blank = views[own[0]], outside.copy()
        if first.coverage is not None:
            is_blank[~outside] = first.coverage.margins(points[~outside])[0] < 0
        if first.unsorted is None:
            found = np.array([views[k].heights(basis) for k in own])
        else:
            # As `predict` does: quantiles that cross are sorted at each point, not each vertex.
            found = np.sort([views[k].unsorted.heights(basis) for k in own], axis=0)  # type: ignore[union-attr]
        heights[own] = first.transformed(np.where(is_blank, np.nan, found))
    return heights.reshape(len(views), len(y), len(x))
