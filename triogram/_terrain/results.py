"""A fitted terrain."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from triogram._errors import ExtrapolationWarning, InputError, warn
from triogram._io.archive import write_archive
from triogram._io.rasters import Raster, write_geotiff
from triogram._mesh import sibson
from triogram._results.summary import Summary
from triogram._solvers import CERTIFIED
from triogram._support.arrays import Floats, State, chunks
from triogram._tiling.raster import cell_counts, observed, pixel_shapes, pixel_slots

_PIXELS_AT_ONCE = 1 << 20
_PICTURE_SIDE = 900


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

    _kind: ClassVar[str] = "terrain"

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

    @classmethod
    def _measured(
        cls,
        raster: Raster,
        weighting: Raster | None,
        nodes: Floats,
        cell: int,
        alpha: float,
        seams: pd.DataFrame,
        tiles: int,
        gap: float,
    ) -> Self:
        """Compare the spline with the raster, a band of rows at a time."""
        spline = cls(
            nodes, raster.shape, cell, alpha, tiles, gap, seams, np.nan, {}, None, raster.place
        )
        sums = np.zeros(4)
        largest = 0.0
        voids = []
        thinned = []
        step = spline._thinning
        for rows in chunks(
            raster.shape[0], step * max(_PIXELS_AT_ONCE // (step * raster.shape[1]), 1)
        ):
            heights = raster.reader(window := (rows, slice(None)))()
            weights = observed(heights, weighting.reader(window)() if weighting else None)
            residuals = heights - spline._rows(rows)
            sizes = np.abs(residuals[weights > 0])
            sums += np.array([len(sizes), sizes.sum(), sizes @ sizes, weights[weights > 0] @ sizes])
            largest = max(largest, sizes.max(initial=0))
            voids.append(np.packbits(np.isnan(heights), axis=1))
            thinned.append(residuals[::step, ::step].copy())
        strips = chunks(len(nodes) - 1, _PIXELS_AT_ONCE // (36 * nodes.shape[1]))
        roughness = sum(
            np.nansum(np.abs(spline._by_cell(strip) @ sibson.roughness().T)) for strip in strips
        )
        errors = {
            "mae": float(sums[1] / sums[0]),
            "rmse": float(np.sqrt(sums[2] / sums[0])),
            "max": float(largest),
        }
        objective = float(alpha * sums[3] + (1 - alpha) * roughness)
        return replace(
            spline,
            objective=objective,
            errors=errors,
            _voids=np.vstack(voids),
            _residuals=np.vstack(thinned),
        )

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
        bands = chunks(self.shape[0], _PIXELS_AT_ONCE // self.shape[1])
        return np.vstack([self._rows(rows, keep_voids) for rows in bands])

    def to_geotiff(self, path: str | os.PathLike[str], keep_voids: bool = True) -> None:
        """Write the spline at every pixel, with the georeferencing and nodata of its source."""
        write_geotiff(path, self.shape, self._place, lambda rows: self._rows(rows, keep_voids))

    def summary(self) -> Summary:
        """Return the report of the fit."""
        status = (
            "NOT CERTIFIED"
            if not self.converged
            else "optimal"
            if self.tiles == 1
            else "each tile optimal"
        )
        facts = {
            "Pixels": f"{self.shape[0]:,} × {self.shape[1]:,}",
            "Cells": f"{self.nodes.shape[0] - 1:,} × {self.nodes.shape[1] - 1:,}",
            "Alpha": self.alpha,
            "Tiles": self.tiles,
            "Compression": self.compression,
            "Objective": self.objective,
            "Mean abs. error": self.errors["mae"],
            "RMS error": self.errors["rmse"],
            "Largest error": self.errors["max"],
            "Status": f"{status} (gap {self.gap:.0e})",
        }
        notes = ["The joined tiles are not certified as the global optimum."] * (self.tiles > 1)
        return Summary(
            "Cubic L1 Spline Results",
            "",
            facts,
            {"Seams": self.seams} if self.tiles > 1 else {},
            notes,
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw a hillshade beside a map of the residuals, and return the axes.

        A saved terrain does not keep its residuals. It, or a single `ax`, gets the hillshade alone.
        """
        from triogram._plotting.relief import relief

        rows, columns = (np.arange(0, size, self._thinning) for size in self.shape)
        residuals = None if ax is not None and np.size(ax) == 1 else self._residuals
        return relief(self(rows[:, None], columns), residuals, self.shape, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the spline, without the raster, to a file that `triogram.load` reads."""
        state = {
            name.lstrip("_"): value for name, value in vars(self).items() if name != "_residuals"
        }
        write_archive(path, self._kind, state)

    @classmethod
    def _restore_results(cls, state: State, functions: Mapping[str, Any]) -> Self:
        terrain = cls(
            **{
                f"_{name}" if name in ("voids", "place") else name: value
                for name, value in state.items()
            }
        )
        cells = cell_counts(terrain.shape, terrain.cell)
        if terrain.nodes.shape != (cells[0] + 1, cells[1] + 1, 3):
            raise ValueError("its nodes do not cover its raster")
        return terrain

    @property
    def _thinning(self) -> int:
        return -(-max(self.shape) // _PICTURE_SIDE)

    def _by_cell(self, strip: slice) -> Floats:
        """Return the twelve parameters of each cell in some rows of cells."""
        nodes = self.nodes[strip.start : strip.stop + 1] * [1, self.cell, self.cell]
        return nodes.ravel()[sibson.parameters((len(nodes) - 1, nodes.shape[1] - 1))]

    def _rows(self, rows: slice, keep_voids: bool = False) -> Floats:
        """Return the spline on a band of rows of pixels."""
        cell, (height, width) = self.cell, cell_counts(self.shape, self.cell)
        strip = slice(min(rows.start // cell, height - 1), min((rows.stop - 1) // cell + 1, height))
        local = np.arange(rows.start, rows.stop)[:, None] - strip.start * cell
        slots = pixel_slots(
            local,
            np.arange(self.shape[1]),
            (strip.stop - strip.start, width),
            cell,
            (cell + 1) ** 2,
        )
        heights = (self._by_cell(strip) @ pixel_shapes(cell).T).take(slots)
        if keep_voids:
            heights[np.unpackbits(self._voids[rows], axis=1, count=self.shape[1]) > 0] = np.nan
        return heights

    def _at(self, rows: Any, columns: Any, orders: list[tuple[int, int]]) -> list[Floats]:
        given = np.asarray(
            rows if columns is None else np.stack(np.broadcast_arrays(rows, columns), -1), float
        )
        if given.shape[-1:] != (2,):
            raise InputError(
                "A terrain takes rows and columns, or an array of (row, column) pairs."
            )
        points = given.reshape(-1, 2)
        cells = cell_counts(self.shape, self.cell)
        is_inside = ((points >= 0) & (points <= np.subtract(self.shape, 1))).all(axis=1)
        if outside := int((~is_inside & ~np.isnan(points).any(axis=1)).sum()):
            warn(
                f"{outside:,} of {len(points):,} points lie outside the raster, and get NaN.",
                ExtrapolationWarning,
            )
        values = np.full((len(orders), len(points)), np.nan)
        inside = np.flatnonzero(is_inside)
        for part in chunks(len(inside), _PIXELS_AT_ONCE // 16):
            for row, order in zip(values, orders, strict=True):
                where, weights = sibson.evaluation(cells, points[inside[part]] / self.cell, order)
                row[inside[part]] = (weights * self.nodes.ravel()[where]) @ np.tile(
                    [1, self.cell, self.cell], 4
                )
        return [row.reshape(given.shape[:-1])[()] for row in values]
