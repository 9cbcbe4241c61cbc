"""Predicting at many points, a strip at a time, with a count of those that are left blank."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from triogram._errors import ExtrapolationWarning, InputError, warn
from triogram._formula import ModelFrame
from triogram._formula.matching import UnknownRowsError
from triogram._io.crs import is_in_degrees, is_same, reachable
from triogram._maps.clip import Clip
from triogram._maps.covariates import Covariates, by_name
from triogram._maps.grid import Grid, read_bounds, read_resolution
from triogram._maps.ground import Ground
from triogram._maps.layers import LayerSet
from triogram._support.arrays import Floats, Mask, chunks
from triogram._support.filters import filtered_warnings
from triogram._support.progress import progress_bar
from triogram._terms import Functions

Answer = TypeVar("Answer")

_CELLS_AT_ONCE, _VALUES_AT_ONCE = 100_000, 2_500_000
"""This many cells, or fewer with this many values of covariates, spread the fixed cost of a
prediction. They need a few hundred megabytes."""


def where_answerable(
    answer: Callable[[pd.DataFrame], Answer], table: pd.DataFrame, unknown: Counter[str]
) -> tuple[Answer | None, Mask]:
    """Return an answer for the rows that can have one, and mark those rows.

    The others are counted in `unknown`, under their cause.
    """
    is_kept = np.ones(len(table), bool)
    while is_kept.any():
        try:
            return answer(table[is_kept].reset_index(drop=True)), is_kept
        except UnknownRowsError as error:
            is_kept[np.flatnonzero(is_kept)[error.positions]] = False
            unknown[error.cause] += len(error.positions)
    return None, is_kept


class Survey:
    """A model with its covariates, to be read at any points. It counts what it leaves blank."""

    def __init__(
        self,
        frame: ModelFrame,
        spaces: Sequence[Functions],
        covariates: Any,
        crs: Any = None,
        more: Sequence[str] = (),
    ) -> None:
        self._frame, self._spaces = frame, spaces
        ground = Ground.of(
            frame, spaces, () if hasattr(covariates, "data_vars") else by_name(covariates), crs
        )
        self.covariates = Covariates(covariates, frame, spaces, ground, more)
        # A model that has no CRS is taken to be in that of its rasters.
        stated = [field.crs for field in self.covariates.fields.values() if field.crs]
        self.ground = replace(ground, crs=stated[0]) if stated and not ground.crs else ground
        self.outside, self.unknown, self.lacking = 0, Counter[str](), Counter[str]()
        self._smooths: dict[str, None] = {}

    @property
    def points_at_once(self) -> int:
        """The number of points in a strip."""
        return min(_CELLS_AT_ONCE, _VALUES_AT_ONCE // max(len(self.covariates.values), 1))

    def table(self, points: Floats) -> tuple[pd.DataFrame, Mask]:
        """Return the rows at those points that have every covariate, and mark those points."""
        columns = dict(zip(self.ground.columns, points.T, strict=False))
        columns |= self.covariates.at(points, self.ground.crs)
        table = pd.DataFrame(columns, pd.RangeIndex(len(points)))
        is_missing = table.isna()
        self.lacking.update(
            {str(name): int(is_blank.sum()) for name, is_blank in is_missing.items()}
        )
        is_complete = ~is_missing.any(axis=1).to_numpy()
        return table[is_complete], is_complete

    def count_outside(self, table: pd.DataFrame) -> None:
        """Note some rows that got no prediction, and the smooths whose domains they are outside."""
        self.outside += len(table)
        if len(table):
            inputs = self._frame.replay(table).inputs
            for call, space, of_call in zip(
                self._frame.smooths, self._spaces, inputs, strict=False
            ):
                if space.columns(of_call, "nan")[1].any():
                    self._smooths[call.name] = None

    @property
    def has_changes(self) -> bool:
        """Whether a surface changes along a third coordinate."""
        return any(space.is_changing for space in self._spaces)

    @property
    def left_domains(self) -> str:
        """The names of the smooths that some points were outside."""
        return " and ".join(self._smooths) or "the model"

    def why_all_blank(self) -> str:
        """Say why no point got a prediction."""
        if self.unknown:
            return next(iter(self.unknown))
        if self.outside:
            return f"all of it is outside the domain of {self.left_domains}"
        if any(self.lacking.values()):
            return f"the raster of {self.lacking.most_common(1)[0][0]} has no values there"
        return "none of it is near the sites"


def grid_of(survey: Survey, resolution: Any, bounds: Any, clip: Clip | None) -> Grid:
    """Return the first raster's grid, unless a resolution or bounds are given."""
    ground, side = survey.ground, read_resolution(resolution)
    first = next((field.grid for field in survey.covariates.fields.values()), None)
    if first and side is None and bounds is None:
        return _beside_the_sites(replace(first, crs=first.crs or ground.crs), ground)
    extent: Floats | None
    if first and first.crs and ground.crs and not is_same(first.crs, ground.crs):
        import shapely

        box = ground.placed(np.array([shapely.box(*first.bounds)]), first.crs)
        first, extent = None, shapely.total_bounds(box.shapes) if box.is_whole.all() else None
    else:
        extent = np.array(first.bounds) if first else None
    if bounds is not None:
        extent = read_bounds(bounds, ground.is_in_degrees)
    elif clip and clip.bounds is not None:
        extent = clip.bounds
    elif ground.bounds is not None:
        extent = ground.bounds
    if extent is None:
        raise InputError(
            "The model has no coordinates and no raster, so nothing says where its map is. Put "
            "tri(x, y) in the formula, or give a raster among the covariates."
        )
    if first and side is None:
        return replace(first, crs=ground.crs).cut_to(extent)
    grid = Grid.over(extent, side, ground.crs)
    return grid.between_the_poles() if ground.is_in_degrees else grid


def _beside_the_sites(grid: Grid, ground: Ground) -> Grid:
    """Start a grid of the world half a turn away, if its seam runs among the sites."""
    is_of_the_world = abs(grid.width * grid.shape[1] - 360) < grid.width / 2
    if ground.sites is None or not (is_of_the_world and grid.crs and is_in_degrees(grid.crs)):
        return grid
    longitudes = reachable(ground.sites, ground.crs, grid.crs)[:, 0]
    for shift in 0, grid.shape[1] // 2 * grid.width * (-1 if grid.west > -90 else 1):
        if np.ptp((longitudes - grid.west - shift) % 360) < 180:
            return replace(grid, west=grid.west + shift)
    return grid


def fill(
    layers: Floats,
    survey: Survey,
    layer_set: LayerSet,
    grid: Grid,
    is_wanted: Callable[[Floats], Mask],
) -> None:
    """Fill blank layers × rows × columns. `is_wanted` marks the points that are part of the map."""
    count, ground = grid.shape[0] * grid.shape[1], survey.ground
    values = layers.reshape(-1, count)
    with progress_bar("Mapping", count) as bar:
        for strip in chunks(count, survey.points_at_once):
            points = reachable(grid.centres(strip), grid.crs, ground.crs)
            cells = np.flatnonzero(~np.isnan(points[:, 0]))
            cells = cells[is_wanted(points[cells])] if len(cells) else cells
            table, is_complete = survey.table(points[cells])
            with filtered_warnings("ignore", ExtrapolationWarning):
                predicted, is_known = where_answerable(layer_set.evaluate, table, survey.unknown)
            if predicted is not None:
                values[:, strip.start + cells[is_complete][is_known]] = predicted
                survey.count_outside(table[is_known][np.isnan(predicted[0])])
            bar.update(len(points))
    if np.isnan(values[0]).all():
        advice = (
            "Check that the sites, the rasters and the bounds have the coordinate reference "
            "systems that they claim. If a cell is wider than the region, give resolution=."
        )
        if survey.unknown:
            advice = "Check that the raster and the data have the same codes or names for classes."
        if survey.outside and survey.has_changes:
            advice = 'For a time before or after those of the data, use extrapolate="nearest".'
        raise InputError(f"The whole map is blank, because {survey.why_all_blank()}. {advice}")


def warn_of_rasters(surveys: Sequence[Survey]) -> None:
    """Say once what is amiss in the rasters that were read."""
    each = (one.covariates.cautions(bool(one.outside or one.unknown)) for one in surveys)
    for caution in dict.fromkeys(itertools.chain(*each)):
        warn(caution)


def warn_of_blanks(surveys: Sequence[Survey], count: int) -> None:
    """Say once how many of `count` cells have no prediction, and why."""
    unknown = sum((survey.unknown for survey in surveys), Counter[str]())
    if outside := sum(survey.outside for survey in surveys):
        domains = max(surveys, key=lambda survey: survey.outside).left_domains
        warn(
            f"{outside:,} of {count:,} cells lie outside the domain of {domains}, and are blank. "
            'To fill them, use extrapolate="nearest" or "linear".',
            ExtrapolationWarning,
        )
    if unknown:
        cause = next(iter(unknown))
        remedy = " To predict at new levels, put that factor in re()." * ("the level" in cause)
        warn(f"{unknown.total():,} cells are blank, because {cause}.{remedy}")


def wanted(
    ground: Ground, reach: Any, clip: Clip | None, stops_at_the_mesh: bool
) -> Callable[[Floats], Mask]:
    """Return a function that marks the points which are part of a map."""
    coverage = ground.coverage(reach)

    def is_wanted(points: Floats) -> Mask:
        marked = (
            np.ones(len(points), bool) if coverage is None else coverage.margins(points)[0] >= 0
        )
        if clip:
            marked[marked] = clip.holds(points[marked])
        if stops_at_the_mesh and ground.sheet is not None and not ground.is_round and marked.any():
            marked[marked] = ground.is_on_the_surface(points[marked])
        return marked

    return is_wanted
