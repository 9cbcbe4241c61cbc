"""Means, totals and shares over zones, with intervals from joint draws."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from triogram._errors import ExtrapolationWarning, InputError, warn
from triogram._maps.covariates import read_weights
from triogram._maps.field import Field, Reading
from triogram._maps.filling import Survey, warn_of_rasters, where_answerable
from triogram._maps.stack import Stack
from triogram._maps.zones import Nodes, Zones, batches
from triogram._results.gam.distribution import PredictableRows
from triogram._results.gam.fit import GamFit
from triogram._results.gam.integrands import MEAN, Integrands
from triogram._support import checks
from triogram._support.arrays import TINY, Floats, Ints, Mask, chunks
from triogram._support.filters import filtered_warnings
from triogram._support.progress import progress_bar
from triogram._terms import EXTRAPOLATIONS

_POINTS_PER_SITE = 8
"""A surface has about two triangles for each site, so this puts four points in each."""
_FEWEST, _MOST = 13, 4181
"""The limits on a zone's points for the surface. Fibonacci's numbers give the evenest lattices."""
_POINTS_PER_PIXEL = 64
"""This many points measure a pixel's part of a zone to about 2% of the pixel. They are then
merged, so that the model is read once for each pixel."""
_MOST_IN_A_ZONE, _MOST_IN_ALL = 1 << 20, 1 << 23
"""The limits on the points for a raster, which keep a call within a gigabyte and about a minute."""
_POINTS_AT_ONCE = 20_000
"""With all their draws, this many points take 64 MB for each array."""
_WHOLE = 1 - 1e-9


class _Counts(NamedTuple):
    """How finely each zone is read."""

    for_draws: Ints  # enough for the surface, whose error is what the draws follow
    points: Ints  # enough for the finest raster too
    pixels: Floats  # of that raster
    raster: Field | None


def zonal_table(
    fit: GamFit,
    integrands: Integrands,
    zones: Any,
    stack: Stack | None,
    surveys: Sequence[Survey],
    coverage: float,
    extrapolate: str,
    weights: Any,
) -> Any:
    """Check the arguments of `zonal_stats`, and return its table, with any times in turn."""
    field = None if weights is None else read_weights(weights, surveys[0].ground)
    extrapolate = checks.one_of("extrapolate", extrapolate, EXTRAPOLATIONS)
    coverage, read = checks.probability("coverage", coverage), Zones.of(zones, surveys[0].ground)
    zonals = [_Zonal(fit, integrands, survey, extrapolate, field) for survey in surveys]
    tables = [zonal.table(read, coverage) for zonal in zonals]
    covered = np.min([table["covered"] for table in tables], axis=0)
    warn_of_rasters(surveys)
    _warn_of_gaps(surveys, covered, MEAN in integrands.names)
    if stack is None:
        return tables[0]
    whole: Any = pd.concat(tables).rename(columns={stack.name: f"zone_{stack.name}"})
    whole.insert(whole.columns.get_loc("area"), stack.name, stack.values.repeat(len(covered)))
    return whole


@dataclass(frozen=True, eq=False)
class _Zonal:
    """What is to be averaged over zones, at one time."""

    fit: GamFit
    integrands: Integrands
    survey: Survey
    extrapolate: str
    weights: Field | None

    def table(self, zones: Zones, coverage: float) -> Any:
        """Return the zones' frame with their statistics."""
        counts, tails, runs = self._counts(zones), np.array([1 - coverage, 1 + coverage]) / 2, []
        work = np.maximum(counts.for_draws, counts.points // _POINTS_PER_PIXEL)
        with progress_bar("Zones", len(work)) as bar:
            for run in batches(work, _POINTS_AT_ONCE):
                runs.append(self._run(zones, run, counts, tails))
                bar.update(run.stop - run.start)
        stats = {name: np.hstack([part[name] for part in runs]) for name in runs[0]}
        with np.errstate(invalid="ignore"):
            covered = np.round(stats["covered area"] / zones.areas, 12)
        columns = {"area": zones.areas, "covered": covered}
        shares: dict[str, Floats] = {}
        for name in self.integrands.names:
            shares |= {} if name == MEAN else _with_bounds(name, stats[name])
        columns |= self._with_totals(stats, zones.areas, shares) if MEAN in stats else shares
        clashes = {name: f"zone_{name}" for name in zones.frame if str(name).lower() in columns}
        return zones.frame.rename(columns=clashes).assign(**columns)

    def _with_totals(
        self, stats: dict[str, Floats], areas: Floats, shares: dict[str, Floats]
    ) -> dict[str, Floats]:
        """Return the columns of the means and the totals, around those of the shares."""
        mean, error = stats[MEAN][:3], stats[MEAN][3]
        whole = areas if self.weights is None else stats["whole weight"]
        # Where there is no weight there is no mean, but there is a total.
        is_weightless = (whole == 0) & (stats["covered area"] > 0)

        def integral(values: Floats, weight: Floats) -> Floats:
            return np.where(is_weightless, 0, weight * values)

        return {
            **_with_bounds("mean", mean),
            **_with_bounds("total", integral(mean, whole)),
            **shares,
            "mean_se": error,
            "total_se": integral(error, whole),
            **_with_bounds("total_covered", integral(mean, stats["covered weight"])),
        }

    def _counts(self, zones: Zones) -> _Counts:
        ground, wanted = self.survey.ground, np.zeros(len(zones.shapes))
        if ground.sites is not None:
            distinct = np.unique(ground.sites, axis=0)
            extent = np.prod(np.ptp(distinct, axis=0)) or np.inf
            wanted = zones.areas_in(lambda at: at) / extent * _POINTS_PER_SITE * len(distinct)
        for_draws = np.clip(np.ceil(wanted), _FEWEST, _MOST).astype(np.intp)

        rasters = [*self.survey.covariates.fields.values(), *filter(None, [self.weights])]
        if not rasters:
            return _Counts(for_draws, for_draws, np.zeros(len(wanted)), None)
        each = [zones.areas_in(partial(raster.located, crs=ground.crs)) for raster in rasters]
        finest = int(np.argmax(np.sum(each, axis=1)))
        most = np.clip(_MOST_IN_ALL // len(wanted), _MOST, _MOST_IN_A_ZONE)
        points = np.clip(np.ceil(_POINTS_PER_PIXEL * each[finest]), for_draws, most)
        return _Counts(for_draws, points.astype(np.intp), each[finest], rasters[finest])

    def _nodes(self, zones: Zones, run: slice, counts: _Counts) -> Nodes:
        """Return a node for each pixel of a zone, or for each part of one if the pixels are few."""
        nodes = zones.nodes(run, counts.points)
        if counts.raster is None or len(nodes.zones) == 0:
            return nodes
        cuts = np.ceil(np.sqrt(counts.for_draws[run] / np.maximum(counts.pixels[run], TINY)))
        positions = counts.raster.located(nodes.points, self.survey.ground.crs)
        return nodes.merged(np.floor(positions * cuts[nodes.zones, None]))

    def _run(self, zones: Zones, run: slice, counts: _Counts, tails: Floats) -> dict[str, Floats]:
        """Return how much of each zone is covered, and each statistic, its bounds and its error."""
        size, nodes = run.stop - run.start, self._nodes(zones, run, counts)
        names, weights = self.integrands.names, self._weights_at(nodes.points)
        is_kept, values = self._values_at(nodes.points, ~np.isnan(weights))
        weighted = nodes._replace(areas=nodes.areas * np.nan_to_num(weights))
        statistics = {name: np.full((4, size), np.nan) for name in names}
        statistics["covered area"] = np.bincount(nodes.zones, nodes.areas * is_kept, size)
        statistics["whole weight"] = np.bincount(nodes.zones, weighted.areas, size)
        is_kept &= weighted.areas > 0
        kept, values = Nodes(*(one[is_kept] for one in weighted)), values[:, is_kept]
        averaging, statistics["covered weight"] = kept.averaging(size)
        if not is_kept.any():
            return statistics

        sizes = np.abs(values[2]) if MEAN in names else np.ones(len(values[2]))
        sample = kept.thinned(sizes, 2 * counts.for_draws[run])
        draws = self.integrands.draws(self._rows(self.survey.table(sample.points)[0]).columns)
        over_sample = sample.averaging(size)[0]
        has_mean, extremes = statistics["covered weight"] > 0, values[:2] @ averaging.T
        sparsity = np.minimum(counts.pixels[run] / counts.points[run], 1)
        for name, at_nodes, drawn in zip(names, values[2:], draws, strict=True):
            is_the_mean, estimate = name == MEAN, averaging @ at_nodes
            averages = over_sample @ drawn.T
            # The draws give the shape of the interval, and the exact mean its place.
            reaches = np.quantile(averages, tails, axis=1) - averages.mean(axis=1)
            error = averages.std(axis=1, ddof=1)
            reaches += is_the_mean * np.outer(self.integrands.reaches(tails), error)
            missed = _lattice_error(kept, at_nodes - estimate[kept.zones], sparsity)
            reaches = np.copysign(np.hypot(reaches, np.outer(ndtri(tails), missed)), reaches)
            low, high = extremes if is_the_mean else (0, 1)
            limits = np.minimum(low, estimate), np.maximum(high, estimate)
            bounds = np.clip(estimate + reaches, *limits)
            statistic = np.vstack([estimate, bounds, np.hypot(error, missed)])
            statistics[name][:, has_mean] = statistic[:, has_mean]
        return statistics

    def _values_at(self, points: Floats, is_wanted: Mask) -> tuple[Mask, Floats]:
        """Mark the points that have a prediction. Return the integrands at them all."""
        survey, is_kept = self.survey, np.zeros(len(points), bool)
        values, is_shown = (
            np.zeros((2 + len(self.integrands.names), len(points))),
            ~np.isnan(points[:, 0]),
        )
        survey.outside += int(np.sum(~is_shown))
        wanted = np.flatnonzero(is_wanted & is_shown)
        for strip in chunks(len(wanted), survey.points_at_once):
            table, is_complete = survey.table(points[wanted[strip]])
            with filtered_warnings("ignore", ExtrapolationWarning):
                rows, is_known = where_answerable(self._rows, table, survey.unknown)
            if rows is None:
                continue
            is_inside = np.isin(np.arange(is_known.sum()), rows.predictors.positions)
            survey.count_outside(table[is_known][~is_inside])
            if len(found := wanted[strip][is_complete][is_known][is_inside]):
                values[:, found] = self.integrands.at(rows.columns)
                is_kept[found] = True
        return is_kept, values

    def _weights_at(self, points: Floats) -> Floats:
        """Return the weight of each point's own pixel, which keeps the raster's integral."""
        if self.weights is None:
            return np.ones(len(points))
        weights = np.asarray(
            self.weights.at(points, self.survey.ground.crs, Reading(is_a_class=True))
        )
        if (weights < 0).any():
            raise InputError(
                f"weights must not be negative, but the raster has {np.nanmin(weights):g}. If that "
                "marks a missing value, put NaN in its place."
            )
        self.survey.lacking["the raster of weights"] += int(np.isnan(weights).sum())
        return weights

    def _rows(self, table: pd.DataFrame) -> PredictableRows:
        return PredictableRows.of(self.fit, table, self.extrapolate, are_visits=False)


def _with_bounds(name: str, values: Floats) -> dict[str, Floats]:
    return dict(zip([name, f"{name}_lower", f"{name}_upper"], values, strict=False))


def _lattice_error(nodes: Nodes, residuals: Floats, sparsity: Floats) -> Floats:
    """Return the standard error that the lattice leaves in each zone's mean, if a raster is rough.

    This is the estimator of systematic sampling, from successive differences. A pixel's count of
    points is off by about one, so its area is off by the `sparsity`, which is pixels per point.
    """
    zones, count = nodes.zones, len(sparsity)
    shares = nodes.areas / np.bincount(zones, nodes.areas)[zones]
    squares = np.diff(shares * residuals) ** 2 / 2 * (np.diff(zones) == 0)
    return np.asarray(np.sqrt(np.bincount(zones[1:], squares, count)) * sparsity)


def _warn_of_gaps(surveys: Sequence[Survey], covered: Floats, has_totals: bool) -> None:
    """Say why some zones are not wholly covered, if any is not."""
    if not (partly := covered < _WHOLE).any():
        return
    furthest = max(surveys, key=lambda survey: survey.outside)
    lacking = sum((survey.lacking for survey in surveys), Counter[str]())
    unknown = sum((survey.unknown for survey in surveys), Counter[str]())
    causes = [f"outside the domain of {furthest.left_domains}"] * bool(furthest.outside)
    causes += [f"where {name} is missing" for name in lacking]
    causes += [f"where {cause}" for cause in list(unknown)[:1]]
    blank = int(np.sum(covered == 0))
    warn(
        f"{partly.sum():,} of {len(covered):,} zones have ground {', or '.join(causes)}. Their "
        f"{'means' if has_totals else 'shares'} are over the rest, whose share is in the column "
        "'covered'."
        + (
            " 'total' counts the ground that has no prediction as if it were like the rest, and "
            "'total_covered' leaves it out."
        )
        * has_totals
        + f" {blank:,} have no such rest, and get NaN." * bool(blank)
        + ' To reach further, use extrapolate="nearest".' * bool(furthest.outside),
        ExtrapolationWarning,
    )
