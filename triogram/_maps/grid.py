"""The cells of a map."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from triogram._errors import InputError, TooLargeError
from triogram._io.crs import is_in_degrees, reachable
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._support.memory import require_memory

MOST_CELLS = 100_000_000
"""At this limit each layer takes 0.8 GB, and a map of `gam` about ten minutes."""
_USUAL_CELLS = 400
"""By default the longer side has at least this many cells, which is finer than most meshes."""
_ROUND_SIDES = np.array([1, 2, 2.5, 5])
_SNAP = 1e-6
"""An edge within this share of a cell of a line of the grid is on that line."""


@dataclass(frozen=True)
class Grid:
    """Rectangular cells, counted from the north-west."""

    west: float
    north: float
    width: float
    height: float
    shape: tuple[int, int]  # rows and columns
    crs: str | None

    @classmethod
    def over(cls, bounds: Floats, side: float | None, crs: str | None) -> Self:
        """Return square cells that cover some bounds, with their edges on multiples of the side."""
        if side is None:
            coarsest = max(bounds[2:] - bounds[:2]) / _USUAL_CELLS
            sides = _ROUND_SIDES * 10.0 ** np.floor(np.log10(coarsest))
            side = float(sides[sides <= coarsest * (1 + _SNAP)][-1])
        return cls(0, 0, side, side, (0, 0), crs).cut_to(bounds)

    def cut_to(self, bounds: Floats) -> Self:
        """Return the cells, on the same lines as these, that cover some bounds."""
        west, south, east, north = bounds
        steps = np.array([self.width, self.height])
        first = np.floor(np.array([west - self.west, self.north - north]) / steps + _SNAP)
        last = np.ceil(np.array([east - self.west, self.north - south]) / steps - _SNAP)
        columns, rows = np.maximum(last - first, 1)
        _require_few(rows, columns)
        left, top = (first * steps).tolist()
        shape = int(rows), int(columns)
        return type(self)(
            self.west + left, self.north - top, self.width, self.height, shape, self.crs
        )

    def between_the_poles(self) -> Self:
        """Drop any rows whose centres are beyond a pole."""
        rows = np.flatnonzero(np.abs(self.y) <= 90)
        if len(rows) == 0:
            return self
        north = self.north - int(rows[0]) * self.height
        return replace(self, north=north, shape=(len(rows), self.shape[1]))

    def require_room(self, layers: int) -> None:
        """Refuse a map that is too large, before any of it is worked out."""
        rows, columns = self.shape
        _require_few(rows, columns)
        what = f"A map of {rows:,} × {columns:,} cells with {layers} layers"
        require_memory(8 * layers * rows * columns, what, "Give a larger resolution=.")

    @property
    def x(self) -> Floats:
        """The centres of the columns, from the west."""
        return self.west + self.width * (np.arange(self.shape[1]) + 0.5)

    @property
    def y(self) -> Floats:
        """The centres of the rows, from the north."""
        return self.north - self.height * (np.arange(self.shape[0]) + 0.5)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The west, south, east and north edges."""
        rows, columns = self.shape
        return (
            self.west,
            self.north - rows * self.height,
            self.west + columns * self.width,
            self.north,
        )

    @property
    def transform(self) -> list[float]:
        """The affine map from a column and a row to x and y."""
        return [self.width, 0, self.west, 0, -self.height, self.north]

    def placed(self, points: Floats, crs: str | None) -> Floats:
        """Take points from a CRS to this one, and in degrees to this side of the date line."""
        points = reachable(points, crs, self.crs)
        if self.crs and is_in_degrees(self.crs):
            return np.asarray(points - np.round((points[:, :1] - self.x.mean()) / 360) * [360, 0])
        return points

    def centres(self, cells: slice) -> Floats:
        """Return the centres of a run of cells, which are counted along each row in turn."""
        rows, columns = np.divmod(
            np.arange(*cells.indices(self.shape[0] * self.shape[1])), self.shape[1]
        )
        return np.column_stack([self.x[columns], self.y[rows]])


def _require_few(rows: float, columns: float) -> None:
    if not rows * columns <= MOST_CELLS:
        raise TooLargeError(
            f"The map would have {rows:,.0f} × {columns:,.0f} cells, and the limit is "
            f"{MOST_CELLS:,}. Give a larger resolution=, which is in the units of the coordinates, "
            "or smaller bounds=."
        )


def read_resolution(given: Any) -> float | None:
    """Check the side of a cell."""
    if given is not None and not (checks.is_number(given) and 0 < given < np.inf):
        raise InputError(
            f"resolution must be the side of a cell, a positive number, not {given!r}."
        )
    return None if given is None else float(given)


def read_bounds(given: Any, is_in_degrees: bool) -> Floats:
    """Check some bounds. In degrees, an east that is less than the west is across the date line."""
    problem = f"bounds must be four numbers (west, south, east, north), not {given!r}."
    try:
        bounds = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(problem) from None
    if bounds.shape == (4,) and is_in_degrees and bounds[2] < 0 < bounds[0]:
        bounds[2] += 360
    if bounds.shape != (4,) or not (np.isfinite(bounds).all() and (bounds[:2] < bounds[2:]).all()):
        raise InputError(problem)
    return bounds
