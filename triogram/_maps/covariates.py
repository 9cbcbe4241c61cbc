"""The covariates of a map: rasters and constants, which can be read at any points."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from triogram._errors import InputError, suggestion
from triogram._formula import ModelFrame
from triogram._formula.table import Names, is_categorical
from triogram._io.crs import WGS84, coordinate_pairs, is_in_degrees, reachable
from triogram._io.labelled import crs_of, has_degrees, is_labelled, unpacked
from triogram._io.rasters import Raster, Window
from triogram._maps.grid import Grid
from triogram._maps.ground import Ground
from triogram._support.arrays import Floats, Ints, Mask

_PIXELS_AT_ONCE = 1 << 22
"""The most pixels that are read from a file at once, however far apart the points are: 32 MB."""
_EVEN = 1e-3
"""Coordinates are evenly spaced if they stray by less than this share of a step, as those that were
written with few digits do, besides the rounding of their own type."""


@dataclass(frozen=True, eq=False)
class Field:
    """A raster. Its pixel (i, j) covers the positions from (i, j) to (i + 1, j + 1)."""

    shape: tuple[int, int]
    crs: str | None
    positions: Callable[[Floats], Floats]  # from x and y to a row and a column
    read: Callable[[Window], Floats]
    grid: Grid | None  # if its pixels are equal, and square to the axes
    middle: float  # of its x
    levels: Any = None  # if its pixels are the positions of these labels

    @classmethod
    def of_file(cls, path: Any, name: str) -> Self:
        """Open a GeoTIFF or an ASCII grid. Its pixels are read when they are needed."""
        raster = Raster.of(path)
        transform = raster.place.get("transform", [1, 0, 0, 0, 1, 0])
        if transform == [1, 0, 0, 0, 1, 0]:
            raise InputError(f"The raster of {name}, {path}, does not say where its pixels are.")
        (rows, columns), crs = raster.shape, raster.place["crs"]
        width, skew_x, west, skew_y, step, top = transform
        inverse = np.linalg.inv([[skew_x, width], [step, skew_y]])
        grid = None
        if skew_x == skew_y == 0 and width > 0:
            grid = Grid(west, max(top, top + step * rows), width, abs(step), raster.shape, crs)
        return cls(
            raster.shape,
            crs,
            lambda points: (points - [west, top]) @ inverse.T,
            lambda window: raster.reader(window)(),
            grid,
            west + (width * columns + skew_x * rows) / 2,
        )

    @classmethod
    def of_array(cls, array: Any, name: str, ground: Ground, whole: Any = None) -> Self:
        """Take a DataArray, perhaps of a `whole` Dataset. Its coordinates are pixels' centres."""
        crs, axes = crs_of(array, whole, name), ground.columns
        array = unpacked(array.squeeze(drop=True))
        dimensions = (
            axes
            if set(axes) == set(array.dims)
            else next((pair[:2] for pair in coordinate_pairs(array.dims)), ())
        )
        if array.ndim != 2 or not dimensions or not set(dimensions) <= set(array.coords):
            raise InputError(
                f"{name} must have just two dimensions, with coordinates that are called x and y "
                f"or the like, but it has {array.dims}. Select one layer, or rename them."
            )
        if crs is None and not ground.is_in_degrees and has_degrees(array, dimensions):
            crs = WGS84 if ground.crs else None
        array = array.transpose(*dimensions[::-1]).sortby(list(dimensions))
        if (system := crs or ground.crs) and is_in_degrees(system):
            array = _in_one_piece(array, dimensions[0])
        (x, width), (y, height) = (_centres(array[axis].to_numpy()) for axis in dimensions)
        values, levels = array.to_numpy(), None
        if values.dtype.kind not in "biuf":
            codes, levels = pd.factorize(values.ravel())
            values = np.where(codes < 0, np.nan, codes).reshape(values.shape)
        grid = None
        if width and height:
            grid = Grid(x[0] - width / 2, y[-1] + height / 2, width, height, values.shape, crs)
        return cls(
            values.shape,
            crs,
            lambda points: np.column_stack([_along(y, points[:, 1]), _along(x, points[:, 0])]),
            lambda window: values[window].astype(float),
            grid,
            float(x[0] + x[-1]) / 2,
            levels,
        )

    def at(self, points: Floats, crs: str | None, is_a_factor: bool) -> Any:
        """Return the values at some points: NaN off the raster, and in a pixel that has none.

        A number is interpolated between the four nearest pixels, as far as they have values.
        """
        positions, values = self.located(points, crs), np.full(len(points), np.nan)
        inside = np.flatnonzero(((positions >= 0) & (positions <= self.shape)).all(axis=1))
        strips = positions[inside, 0] // max(_PIXELS_AT_ONCE // self.shape[1], 1)
        for strip in np.unique(strips):
            chosen = inside[strips == strip]
            values[chosen] = self._read_at(
                positions[chosen], is_a_factor or self.levels is not None
            )
        if self.levels is None:
            return values
        return pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), self.levels)

    def located(self, points: Floats, crs: str | None) -> Floats:
        """Return the row and the column of some points, which may be off the raster."""
        points = reachable(points, crs, self.crs)
        if (system := self.crs or crs) and is_in_degrees(system):
            points = points - np.round((points[:, :1] - self.middle) / 360) * [360, 0]
        return self.positions(points)

    def _read_at(self, positions: Floats, is_a_factor: bool) -> Floats:
        from scipy.ndimage import map_coordinates

        first = np.maximum(positions.min(axis=0).astype(int) - 1, 0)
        last = np.minimum(positions.max(axis=0).astype(int) + 2, self.shape)
        pixels, within = self.read(tuple(map(slice, first, last))), positions - first
        is_known: Mask = np.isfinite(pixels)
        cells: Ints = np.minimum(within.astype(int), last - first - 1)
        nearest = np.where(is_known, pixels, np.nan)[tuple(cells.T)]
        if is_a_factor:
            return nearest
        total, share = (
            map_coordinates(layer, within.T - 0.5, order=1, mode="nearest")
            for layer in (np.where(is_known, pixels, 0), is_known.astype(float))
        )
        is_at_a_centre = (np.abs(within - cells - 0.5) < _EVEN**2).all(axis=1)
        return np.divide(total, share, out=nearest, where=~np.isnan(nearest) & ~is_at_a_centre)


def _in_one_piece(array: Any, axis: str) -> Any:
    """Relabel rising longitudes that were cut across their seam, such as 0 to 10 and 350 to 360."""
    longitudes = array[axis].to_numpy()
    gaps = np.diff(longitudes, append=longitudes[0] + 360)
    if gaps.max() < 2 * gaps[-1] or gaps.max() < 1.5 * np.median(gaps):
        return array
    is_west = longitudes > longitudes[gaps.argmax()]
    turned = longitudes - 360 * is_west if longitudes[-1] > 180 else longitudes + 360 * ~is_west
    return (
        array.assign_coords({axis: turned.astype(longitudes.dtype)})
        .drop_duplicates(axis)
        .sortby(axis)
    )


def _centres(stored: Any) -> tuple[Floats, float | None]:
    """Return the coordinates of an axis, and their step if they are even but for rounding."""
    centres = stored.astype(float)
    even, step = np.linspace(centres[0], centres[-1], len(centres), retstep=True)
    rounding = 2 * np.spacing(np.abs(stored).max()) if stored.dtype.kind == "f" else 0
    if np.abs(np.diff(centres) - step).max() <= min(_EVEN * step + rounding, step / 4):
        return even, float(step)
    return centres, None


def _along(centres: Floats, values: Floats) -> Floats:
    """Return positions along an axis whose pixels have these rising centres."""
    below = np.clip(np.searchsorted(centres, values) - 1, 0, len(centres) - 2)
    return np.asarray(below + 0.5 + (values - centres[below]) / np.diff(centres)[below])


def by_name(given: Any) -> dict[str, Any]:
    """Return the covariates as a dict, from a dict or a Dataset."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            "covariates must be an xarray Dataset, or a dict such as {'elevation': 'dem.tif'}, "
            f"not {type(given).__name__}."
        )
    return {str(name): given[name] for name in given}


class Covariates:
    """A raster or a constant for each column of a formula that is not a coordinate."""

    def __init__(
        self,
        given: Any,
        frame: ModelFrame,
        ground: Ground,
        more: Collection[str] = (),
    ) -> None:
        """Read the covariates. `more` names any further columns that a prediction needs."""
        supplied = by_name(given)
        used = frame.parsed.symbols.used(" ".join(frame.parsed.predictors))
        aliases = {frame.label(alias): alias for alias in used if alias in frame.rows.columns}
        names = Names(list(supplied), is_loose=True)
        needed = [name for name in {**aliases, **dict.fromkeys(more)} if name not in ground.columns]
        if lacking := [name for name in needed if name not in names]:
            hint = suggestion(lacking[0], supplied)
            raise InputError(
                f"The model needs {' and '.join(lacking)} at every place. Give a raster or a "
                f"constant for each, as in covariates={{{lacking[0]!r}: 'raster.tif'}}, or "
                f"--covariate {lacking[0]}=raster.tif in the command.{hint}"
            )
        order = list(supplied)
        needed.sort(key=lambda name: order.index(names[name]))
        whole = given if is_labelled(given) else None
        self.factors = {
            name
            for name, alias in aliases.items()
            if frame.is_a_factor(alias) or is_categorical(frame.rows.columns[alias])
        }
        self.values = {
            name: _read(
                supplied[names[name]], name, ground, whole, _is_text(frame, aliases.get(name))
            )
            for name in needed
        }

    @property
    def fields(self) -> dict[str, Field]:
        """The rasters, in the order in which they were given."""
        return {name: value for name, value in self.values.items() if isinstance(value, Field)}

    def at(self, points: Floats, crs: str | None) -> dict[str, Any]:
        """Return each covariate at some points."""
        return {
            name: value.at(points, crs, name in self.factors) if isinstance(value, Field) else value
            for name, value in self.values.items()
        }


def read_weights(given: Any, ground: Ground) -> Field:
    """Return the raster of weights that `zonal_stats` is given."""
    is_a_raster = isinstance(given, str | os.PathLike) or (is_labelled(given) and given.ndim > 1)
    field = _read(given, "weights", ground, None, takes_text=False) if is_a_raster else None
    if not isinstance(field, Field) or field.levels is not None:
        raise InputError("weights must be the path of a raster, or a DataArray of numbers.")
    return field


def _is_text(frame: ModelFrame, alias: str | None) -> bool:
    """Tell whether a column takes text: as a level, or as a date."""
    return alias is not None and frame.column_kinds[frame.label(alias)] != "number"


def _read(given: Any, name: str, ground: Ground, whole: Any, takes_text: bool) -> Any:
    if is_labelled(given):
        return (
            given.to_numpy().ravel()[0]
            if given.size == 1
            else Field.of_array(given, name, ground, whole)
        )
    is_a_path = isinstance(given, os.PathLike) or (
        isinstance(given, str)
        and (not takes_text or os.path.isfile(given) or _is_a_rasters_name(given))
    )
    if is_a_path:
        return Field.of_file(given, name)
    if np.ndim(given) != 0 or pd.isna(given):
        raise InputError(
            f"{name} must be the path of a raster, a DataArray or one value. A plain array does "
            "not say where its cells are, and only the column of over= takes a list."
        )
    return given


def _is_a_rasters_name(text: str) -> bool:
    return text.lower().endswith((".tif", ".tiff", ".asc"))
