"""Which columns of a model place a row on a map, and the region that its data cover."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import ConvexHull

from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._formula.geometry import axis_pairs
from triogram._io.crs import degrees_of, is_in_degrees, named_crs, reachable, require_east_first
from triogram._io.placing import Placed, placed
from triogram._mesh.coverage import Coverage, coverage_of
from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms import Functions, Sheet

_BEYOND_THE_HULL = 0.015
"""A map reaches this share of its extent beyond the sites, so that the outermost get a cell."""


@dataclass(frozen=True, eq=False)
class Ground:
    """The coordinates of a model. One that has none is placed by its covariates alone."""

    columns: tuple[str, ...]  # the names of x and y in the formula, or nothing
    crs: str | None
    sites: Floats | None  # of the rows that were fitted, if the formula reads both coordinates
    sheet: Sheet | None  # the surface on them, if there is one

    @classmethod
    def of(
        cls,
        frame: ModelFrame,
        spaces: Sequence[Functions],
        covariates: Collection[str] = (),
        crs: Any = None,
    ) -> Self:
        """Find the coordinates, given the space of each smooth. A covariate is never one."""
        used = {frame.label(alias): column for alias, column in frame.rows.columns.items()}
        sheets: dict[tuple[str, ...], Sheet] = {}
        for call, space in zip(frame.smooths, spaces, strict=False):
            names, sheet = tuple(map(frame.label, call.coordinates)), space.pictured()[0].functions
            if isinstance(sheet, Sheet) and set(names) <= set(used):
                sheets.setdefault(names, sheet)
        known: dict[tuple[str, ...], str | None] = {place[:2]: place.crs for place in frame.places}
        pairs = [*known, *sheets, *axis_pairs(used)]
        pairs = [pair for pair in pairs if not set(pair) & set(covariates)]
        # Of two surfaces, the map is the one on x and y, and not the one on height and slope.
        pairs.sort(key=lambda pair: not (pair in known or axis_pairs(pair)))
        if not pairs:
            return cls((), named_crs(None, crs, False), None, None)

        columns, surface = pairs[0], sheets.get(pairs[0])
        is_lonlat = surface is not None and surface.is_lonlat
        system = named_crs(known.get(columns), crs, is_lonlat)
        if system:
            require_east_first(*columns)
        sites = None
        if set(columns) <= set(used):
            sites = np.column_stack([used[name].to_numpy(float) for name in columns])
        return cls(
            columns,
            system,
            sites if surface is None or sites is None else surface.unwrap(sites),
            surface,
        )

    @property
    def axes(self) -> tuple[str, ...]:
        """What a map calls x and y."""
        is_of_points = not self.columns or self.columns[0].endswith(".x")
        return ("x", "y") if is_of_points else self.columns

    @property
    def is_in_degrees(self) -> bool:
        """Whether x and y are longitude and latitude."""
        return self.crs is not None and is_in_degrees(self.crs)

    @property
    def is_round(self) -> bool:
        """Whether the map goes all the way round the globe, so that no longitude is off it."""
        return self.sheet is not None and self.sheet.is_closed

    @property
    def aspect(self) -> float:
        """The length of a unit of y in units of x."""
        if self.is_in_degrees and self.sites is not None and not self.is_round:
            return float(1 / np.cos(np.radians(np.median(self.sites[:, 1]))))
        return 1.0 if self.sheet is None else self.sheet.aspect

    @cached_property
    def region(self) -> tuple[Floats, Ints] | None:
        """The points and triangles of the surface's domain, or else of the hull of its sites."""
        if self.sheet is None or self.sites is None:
            return None
        return self.sheet.region(self.sites)

    @property
    def bounds(self) -> Floats | None:
        """The west, south, east and north of the data, if they are known."""
        points = self.sites if self.region is None else self.region[0]
        return None if points is None else np.append(points.min(axis=0), points.max(axis=0))

    def is_on_the_surface(self, points: Floats) -> Mask:
        """Mark the points that are on the mesh and, if that has a collar, close to the hull."""
        assert self.sheet is not None and self.region is not None
        stretch, marked = np.array([1, self.aspect]), ~self.sheet.basis(points, "nan")[1]
        flat = self.unwrap(points) * stretch
        margin = _BEYOND_THE_HULL * np.ptp(self.region[0] * stretch, axis=0).max()
        for *normal, offset in self._hull:
            marked &= flat @ normal + offset <= margin
        return marked

    @cached_property
    def _hull(self) -> Floats:
        assert self.region is not None
        return np.asarray(ConvexHull(self.region[0] * [1, self.aspect]).equations)

    def unwrap(self, points: Floats) -> Floats:
        """Keep longitudes on the side of the date line where the sites are."""
        return points if self.sheet is None or self.is_round else self.sheet.unwrap(points)

    def placed(self, shapes: Any, crs: str | None, in_degrees: bool = False) -> Placed:
        """Take polygons from their CRS to the model's, or to the degrees that are behind it."""
        is_beyond_degrees = self.sites is not None and (np.abs(self.sites) > [360, 90]).any()
        if self.crs is None and crs and is_in_degrees(crs) and is_beyond_degrees:
            raise InputError(
                "The polygons are in longitude and latitude, but the sites are not, and the model "
                "has no CRS (coordinate reference system) to convert them to. Name it, as in "
                "crs='EPSG:26917', or --crs in the command."
            )
        target = degrees_of(self.crs) if in_degrees else self.crs
        sites = None if self.sites is None else reachable(self.sites, self.crs, target)
        return placed(shapes, crs or self.crs, target, sites)

    def coverage(self, reach: Any) -> Coverage | None:
        """Return the ground within a reach of the sites, or None for all of it.

        By default a model with no surface on the map has no need of nearby sites, and a map of the
        world has no blanks.
        """
        is_auto = isinstance(reach, str) and reach == "auto"
        if self.sites is None or (is_auto and (self.sheet is None or self.is_round)):
            return None
        return coverage_of(reach, self.sites, self.aspect, self.is_in_degrees, self.unwrap)
