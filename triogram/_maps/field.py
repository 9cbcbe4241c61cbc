"""One raster, from a file or an xarray, which can be read at points in any CRS."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._io.crs import WGS84, coordinate_pairs, is_in_degrees, reachable
from triogram._io.labelled import crs_of, flags_of, has_degrees, unpacked
from triogram._io.rasters import Raster, Window
from triogram._maps.grid import Grid
from triogram._maps.ground import Ground
from triogram._support.arrays import Floats, Ints, Mask
from triogram._support.codes import missing_codes

_PIXELS_AT_ONCE = 1 << 22
"""The most pixels that are read from a file at once, however far apart the points are: 32 MB."""
_EVEN = 1e-3
"""Coordinates are evenly spaced if they stray by less than this share of a step, as those that were
written with few digits do, besides the rounding of their own type."""


@dataclass(frozen=True)
class Reading:
    """How a raster's pixels are to be taken."""

    is_a_class: bool = False  # so a point takes its own pixel
    wants_labels: bool = False  # of the classes, and not their codes
    period: float | None = None
    fitted: tuple[float, ...] = ()  # the range of the measurements in a fit
    drops_codes: bool = False  # such as -9999
    codes: set[float] = field(default_factory=set)  # those that have been dropped

    def cautions(self, name: str) -> Iterator[str]:
        """Tell of the codes that have been dropped from a raster."""
        for code in sorted(self.codes):
            yield (
                f"The raster of {name} has {code:.10g}, which looks like a code for a missing "
                "value, so it is treated as one. To silence this, make it the raster's value for "
                "no data."
            )


@dataclass(frozen=True, eq=False)
class Field:
    """A raster. Its pixel (i, j) covers the positions from (i, j) to (i + 1, j + 1)."""

    shape: tuple[int, int]
    crs: str | None
    positions: Callable[[Floats], Floats]  # from x and y to a row and a column
    read: Callable[[Window], Floats]
    grid: Grid | None  # if its pixels are equal, and square to the axes
    middle: float  # of its x
    classes: dict[int, Any] | None = None  # if its pixels are codes: the label of each, if known
    has_codes: bool = True  # as opposed to labels, which were numbered only to be read

    @classmethod
    def of_file(cls, given: Any, name: str) -> Self:
        """Open a GeoTIFF or an ASCII grid. Its pixels are read when they are needed."""
        raster = given if isinstance(given, Raster) else Raster.of(given)
        transform = raster.place.get("transform", [1, 0, 0, 0, 1, 0])
        if transform == [1, 0, 0, 0, 1, 0]:
            path = raster.source if raster is given else given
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
            raster.classes(),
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
        values, classes = array.to_numpy(), flags_of(array)
        if not (has_codes := values.dtype.kind in "biuf"):
            codes, levels = pd.factorize(values.ravel())
            classes = dict(enumerate(levels))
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
            classes,
            has_codes,
        )

    def at(self, points: Floats, crs: str | None, reading: Reading) -> Any:
        """Return the values at some points: NaN off the raster, and in a pixel that has none.

        A number is interpolated between the four nearest pixels, as far as they have values.
        """
        positions, values = self.located(points, crs), np.full(len(points), np.nan)
        inside = np.flatnonzero(((positions >= 0) & (positions <= self.shape)).all(axis=1))
        strips = positions[inside, 0] // max(_PIXELS_AT_ONCE // self.shape[1], 1)
        for strip in np.unique(strips):
            chosen = inside[strips == strip]
            values[chosen] = self._read_at(positions[chosen], reading)
        if not self.classes or (self.has_codes and not reading.wants_labels):
            return values
        which, codes = pd.factorize(values)
        labels = [self.classes.get(int(code), f"{code:g}") for code in codes]
        return pd.Categorical(np.array([*labels, None], object)[which])

    def located(self, points: Floats, crs: str | None) -> Floats:
        """Return the row and the column of some points, which may be off the raster."""
        points = reachable(points, crs, self.crs)
        if (system := self.crs or crs) and is_in_degrees(system):
            points = points - np.round((points[:, :1] - self.middle) / 360) * [360, 0]
        return self.positions(points)

    def _read_at(self, positions: Floats, reading: Reading) -> Floats:
        from scipy.ndimage import map_coordinates

        first = np.maximum(positions.min(axis=0).astype(int) - 1, 0)
        last = np.minimum(positions.max(axis=0).astype(int) + 2, self.shape)
        pixels, within = self.read(tuple(map(slice, first, last))), positions - first
        codes = missing_codes(pixels, reading.fitted) if reading.drops_codes else []
        reading.codes.update(codes)
        is_known: Mask = np.isfinite(pixels) & ~np.isin(pixels, codes)
        cells: Ints = np.minimum(within.astype(int), last - first - 1)
        nearest = np.where(is_known, pixels, np.nan)[tuple(cells.T)]
        is_at_a_centre = (np.abs(within - cells - 0.5) < _EVEN**2).all(axis=1)
        if reading.is_a_class or self.classes is not None or is_at_a_centre.all():
            return nearest

        def interpolated(layer: Any) -> Any:
            known = np.where(is_known, layer, 0)
            return map_coordinates(known, within.T - 0.5, order=1, mode="nearest")

        share = interpolated(1.0)
        if reading.period is None:
            total = interpolated(pixels)
        else:  # half way from 359° to 1° is 0°
            radians = 2 * np.pi / reading.period
            direction = interpolated(np.exp(1j * radians * np.where(is_known, pixels, 0)))
            turn = np.angle(direction * np.exp(-1j * radians * nearest)) / radians
            total = (nearest + turn) * share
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
