"""A fitted terrain."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from triogram._errors import ExtrapolationWarning, InputError, warn
from triogram._io.archive import write_archive
from triogram._io.rasters import Raster, write_geotiff
from triogram._results.report import Report, certificate
from triogram._results.summary import Summary
from triogram._solvers import CERTIFIED
from triogram._support.arrays import Floats, State, chunks
from triogram._terrain.spline import PIXELS_AT_ONCE, RasterSpline
from triogram._tiling.raster import cell_counts, observed

if TYPE_CHECKING:
    from triogram._plotting.style import Drawn

TERRAIN = "terrain"
"""The kind of model that its files name."""
_PICTURE_SIDE = 900
"""In pixels: about what a figure has room to show."""


@dataclass(frozen=True, eq=False, repr=False)
class Terrain:
    """A cubic L1 spline of a raster. Call it at a row and a column, which may be fractional.

    Attributes
    ----------
    nodes
        At each corner of a cell: the height, then the slope per grid step along axis 0 and
        along axis 1. NaN inside a tile that was all void.
    shape, cell, alpha, tiles
        The raster's shape, the arguments of the fit, and the number of tiles.
    objective
        The value of the functional for this spline, after any tiles were joined.
    errors
        The mean absolute error, the root mean square error and the largest error.
    seams
        The absolute differences between tiles at the nodes that they share.
    gap
        The largest relative duality gap of a tile.
    """

    nodes: Floats
    shape: tuple[int, int]
    cell: int
    alpha: float
    tiles: int
    gap: float
    seams: pd.DataFrame
    objective: float
    errors: dict[str, float]
    _voids: Any  # one bit for each pixel
    _place: State
    _residuals: Floats | None = None  # thinned, for the picture; not saved

    def __repr__(self) -> str:
        return (
            f"<Terrain of {self.shape[0]} × {self.shape[1]} pixels, compression "
            f"{self.compression:.1f}>"
        )

    def __call__(self, rows: Any, columns: Any = None) -> Floats:
        """Return the height at rows and columns, which broadcast, or at an array of pairs."""
        return self._at(rows, columns, [(0, 0)])[0]

    @property
    def compression(self) -> float:
        """The number of pixels for each number in the spline."""
        return self.shape[0] * self.shape[1] / self.nodes.size

    @property
    def converged(self) -> bool:
        """Whether every tile is certified as optimal by itself."""
        return self.gap <= CERTIFIED

    def slopes(self, rows: Any, columns: Any = None) -> tuple[Floats, Floats]:
        """Return the change in height for a grid step along axis 0, and along axis 1."""
        first, second = self._at(rows, columns, [(1, 0), (0, 1)])
        return first / self.cell, second / self.cell

    def to_array(self, keep_voids: bool = False) -> Floats:
        """Return the spline at every pixel. It bridges the voids, unless asked to keep them."""
        bands = chunks(self.shape[0], PIXELS_AT_ONCE // self.shape[1])
        return np.vstack([self._rows(rows, keep_voids) for rows in bands])

    def to_geotiff(self, path: str | os.PathLike[str], keep_voids: bool = True) -> None:
        """Write the spline at every pixel, with the georeferencing and nodata of its source."""
        write_geotiff(path, self.shape, self._place, lambda rows: self._rows(rows, keep_voids))

    def summary(self) -> Summary:
        """Return the report of the fit."""
        return _TerrainReport(self).summary()

    def plot(self, ax: Any = None) -> Drawn:
        """Draw a hillshade beside a map of the residuals, and return the axes.

        A saved terrain does not keep its residuals. It, or a single `ax`, gets the hillshade alone.
        """
        from triogram._plotting.relief import relief

        rows, columns = (np.arange(0, size, _thinning(self.shape)) for size in self.shape)
        residuals = None if ax is not None and np.size(ax) == 1 else self._residuals
        return relief(self(rows[:, None], columns), residuals, self.shape, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the spline, without the raster, to a file that `triogram.load` reads."""
        state = {
            name.lstrip("_"): value for name, value in vars(self).items() if name != "_residuals"
        }
        write_archive(path, TERRAIN, state)

    @property
    def _spline(self) -> RasterSpline:
        return RasterSpline(self.nodes, self.shape, self.cell)

    def _rows(self, rows: slice, keep_voids: bool) -> Floats:
        heights = self._spline.rows(rows)
        if keep_voids:
            heights[np.unpackbits(self._voids[rows], axis=1, count=self.shape[1]) > 0] = np.nan
        return heights

    def _at(self, rows: Any, columns: Any, orders: list[tuple[int, int]]) -> list[Floats]:
        pairs = rows if columns is None else np.stack(np.broadcast_arrays(rows, columns), -1)
        given = np.asarray(pairs, float)
        if given.shape[-1:] != (2,):
            raise InputError(
                "A terrain takes rows and columns, or an array of (row, column) pairs."
            )
        points = given.reshape(-1, 2)
        is_inside = ((points >= 0) & (points <= np.subtract(self.shape, 1))).all(axis=1)
        if outside := int((~is_inside & ~np.isnan(points).any(axis=1)).sum()):
            warn(
                f"{outside:,} of {len(points):,} points lie outside the raster, and get NaN.",
                ExtrapolationWarning,
            )
        values = np.full((len(orders), len(points)), np.nan)
        values[:, is_inside] = [self._spline.at(points[is_inside], order) for order in orders]
        return [row.reshape(given.shape[:-1])[()] for row in values]


class _TerrainReport(Report):
    title = "Cubic L1 Spline Results"

    def __init__(self, terrain: Terrain) -> None:
        self._terrain, self._is_tiled = terrain, terrain.tiles > 1

    def facts(self) -> dict[str, object]:
        terrain = self._terrain
        return {
            "Pixels": f"{terrain.shape[0]:,} × {terrain.shape[1]:,}",
            "Cells": f"{terrain.nodes.shape[0] - 1:,} × {terrain.nodes.shape[1] - 1:,}",
            "Alpha": terrain.alpha,
            "Tiles": terrain.tiles,
            "Compression": terrain.compression,
            "Objective": terrain.objective,
            "Mean abs. error": terrain.errors["mae"],
            "RMS error": terrain.errors["rmse"],
            "Largest error": terrain.errors["max"],
            "Status": certificate(
                terrain.gap, "each tile optimal" if self._is_tiled else "optimal"
            ),
        }

    def tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        return {"Seams": self._terrain.seams} if self._is_tiled else {}

    def notes(self) -> list[str]:
        return ["The joined tiles are not certified as the global optimum."] * self._is_tiled


def measured_terrain(
    raster: Raster,
    weighting: Raster | None,
    nodes: Floats,
    cell: int,
    alpha: float,
    seams: pd.DataFrame,
    tiles: int,
    gap: float,
) -> Terrain:
    """Compare a spline with its raster, a band of rows at a time."""
    spline, (height, width) = RasterSpline(nodes, raster.shape, cell), raster.shape
    count, total, squares, fidelity, largest = 0, 0.0, 0.0, 0.0, 0.0
    voids, thinned, step = [], [], _thinning(raster.shape)
    for rows in chunks(height, step * max(PIXELS_AT_ONCE // (step * width), 1)):
        window = rows, slice(None)
        heights = raster.reader(window)()
        weights = observed(heights, weighting.reader(window)() if weighting else None)
        residuals = heights - spline.rows(rows)
        sizes = np.abs(residuals[weights > 0])
        count += len(sizes)
        total += sizes.sum()
        squares += sizes @ sizes
        fidelity += weights[weights > 0] @ sizes
        largest = max(largest, sizes.max(initial=0))
        voids.append(np.packbits(np.isnan(heights), axis=1))
        thinned.append(residuals[::step, ::step].copy())
    errors = {"mae": total / count, "rmse": np.sqrt(squares / count), "max": largest}
    return Terrain(
        nodes,
        raster.shape,
        cell,
        alpha,
        tiles,
        gap,
        seams,
        float(alpha * fidelity + (1 - alpha) * spline.roughness()),
        {name: float(error) for name, error in errors.items()},
        np.vstack(voids),
        raster.place,
        np.vstack(thinned),
    )


def restore_terrain(state: State) -> Terrain:
    """Rebuild what `Terrain.save` wrote."""
    private = ("voids", "place")
    terrain = Terrain(**{f"_{k}" if k in private else k: value for k, value in state.items()})
    cells = cell_counts(terrain.shape, terrain.cell)
    if terrain.nodes.shape != (cells[0] + 1, cells[1] + 1, 3):
        raise ValueError("its nodes do not cover its raster")
    return terrain


def _thinning(shape: tuple[int, int]) -> int:
    """Return the step between the pixels that a picture shows."""
    return math.ceil(max(shape) / _PICTURE_SIDE)
