"""Means, totals and shares over zones, with intervals from joint draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from triogram._design import Columns
from triogram._errors import ExtrapolationWarning, InputError, warn
from triogram._formula.scales import Rescaling
from triogram._gam.distributions import CUT
from triogram._gam.simulation import Sampler
from triogram._maps.covariates import Field
from triogram._maps.filling import Survey, without_unknown_levels
from triogram._maps.zones import Nodes, Zones, batches
from triogram._results.gam.distribution import PredictableRows
from triogram._results.gam.fit import GamFit
from triogram._support.arrays import Floats, Ints, Mask
from triogram._support.filters import filtered_warnings
from triogram._support.parallel import progress_bar

_POINTS_PER_SITE = 8
"""A surface has about two triangles for each site, so this puts four points in each."""
_POINTS_AT_ONCE = 20_000
"""With all their draws, this many points take 64 MB for each array."""
_WHOLE = 1 - 1e-9


class _ZonePoints(NamedTuple):
    """The points of some zones that have a prediction, and how much of each zone they cover."""

    columns: Columns | None
    averaging: csr_array  # zones × points
    covered_area: Floats
    covered_weight: Floats  # the integral of the weights over that area
    whole_weight: Floats


@dataclass(frozen=True, eq=False)
class Zonal:
    """What is to be averaged over zones. `shares` has the limit of each column of shares."""

    DRAWS: ClassVar[int] = 400
    """The ends of a 90% interval are then within a tenth of a standard deviation, typically."""

    fit: GamFit
    survey: Survey
    extrapolate: str
    undo: Rescaling | None
    shares: dict[str, float]
    weights: Field | None

    def table(self, zones: Zones, sampler: Sampler, coverage: float) -> Any:
        """Return the zones' frame with their statistics.

        Rasters may be much finer than the surface, whose error is what the draws follow. So the
        estimates may use more points than the intervals do.
        """
        for_draws = zones.counts(self._area_for_the_surface(zones))
        for_estimates = np.maximum(for_draws, zones.counts(self._area_of_a_pixel(zones)))
        tails, runs = np.array([1 - coverage, 1 + coverage]) / 2, []
        with progress_bar("Zones", len(for_draws)) as bar:
            for run in batches(for_estimates, _POINTS_AT_ONCE):
                runs.append(self._run(zones, run, (for_estimates, for_draws), sampler, tails))
                bar.update(run.stop - run.start)
        stats = {name: np.hstack([part[name] for part in runs]) for name in runs[0]}
        areas, mean, error = zones.areas, stats["mean"][:3], stats["mean"][3]
        whole = areas if self.weights is None else stats["whole weight"]
        with np.errstate(invalid="ignore"):
            columns = {"area": areas, "covered": np.round(stats["covered area"] / areas, 12)}
        # Where there is no weight there is no mean, but there is a total.
        is_weightless = (whole == 0) & (stats["covered area"] > 0)

        def with_bounds(name: str, values: Floats) -> dict[str, Floats]:
            return dict(zip([name, f"{name}_lower", f"{name}_upper"], values, strict=False))

        def integral(values: Floats, weight: Floats) -> Floats:
            return np.where(is_weightless, 0, weight * values)

        columns |= with_bounds("mean", mean) | with_bounds("total", integral(mean, whole))
        for name in self.shares:
            columns |= with_bounds(name, stats[name])
        columns |= {"mean_se": error, "total_se": integral(error, whole)}
        columns |= with_bounds("total_covered", integral(mean, stats["covered weight"]))
        clashes = {name: f"zone_{name}" for name in zones.frame if str(name).lower() in columns}
        return zones.frame.rename(columns=clashes).assign(**columns)

    def _run(
        self, zones: Zones, run: slice, counts: tuple[Ints, Ints], sampler: Sampler, tails: Floats
    ) -> dict[str, Floats]:
        """Return how much of each zone is covered, and each statistic, its bounds and its error."""
        size = run.stop - run.start
        sample = self._read(zones.nodes(run, counts[0]), size)
        statistics = {name: np.full((4, size), np.nan) for name in ("mean", *self.shares)}
        statistics |= {
            "covered area": sample.covered_area,
            "covered weight": sample.covered_weight,
            "whole weight": sample.whole_weight,
        }
        (columns, averaging, *_), has_mean = sample, sample.covered_weight > 0
        if columns is None:
            return statistics
        predictive, count = self.fit.model.predictive(columns).undone(self.undo), averaging.shape[1]
        estimates = {"mean": averaging @ predictive.mean()}
        for name, limit in self.shares.items():
            estimates[name] = 1 - averaging @ predictive.cdf(np.full(count, limit))
        extremes = [averaging @ predictive.quantile(q) for q in (CUT, 1 - CUT)]

        if (counts[0][run] != counts[1][run]).any() and self.weights is None:
            coarse = self._read(zones.nodes(run, counts[1]), size)
            # A zone that is barely covered may have no point left among the fewer ones.
            if coarse.columns is not None and (coarse.covered_weight > 0)[has_mean].all():
                columns, averaging = coarse.columns, coarse.averaging
        draws = sampler.at(columns)
        for name, estimate in estimates.items():
            is_the_mean = name not in self.shares
            drawn = draws.means() if is_the_mean else draws.exceedances(self.shares[name])
            averages, (low, high) = averaging @ drawn.T, extremes if is_the_mean else (0, 1)
            # The draws give the shape of the interval, and the exact mean its place.
            reaches = np.quantile(averages, tails, axis=1) - averages.mean(axis=1)
            error = averages.std(axis=1, ddof=1)
            reaches += is_the_mean * np.outer(sampler.common.reaches(tails), error)
            limits = np.minimum(low, estimate), np.maximum(high, estimate)
            bounds = np.clip(estimate + reaches, *limits)
            statistic = np.vstack([estimate, bounds, error])
            statistics[name][:, has_mean] = statistic[:, has_mean]
        return statistics

    def _read(self, nodes: Nodes, size: int) -> _ZonePoints:
        """Find the nodes that have a prediction and a weight."""
        survey, is_kept = self.survey, np.zeros(len(nodes.zones), bool)
        weights = self._weights_at(nodes.points)
        has_weight = np.flatnonzero(~np.isnan(weights))
        table, is_complete = survey.table(nodes.points[has_weight])
        with filtered_warnings("ignore", ExtrapolationWarning):
            rows, is_known = without_unknown_levels(self._rows, table, survey.unknown)
        if rows is not None:
            is_inside: Mask = np.isin(np.arange(is_known.sum()), rows.predictors.positions)
            is_kept[has_weight[is_complete][is_known][is_inside]] = True
            survey.count_outside(table[is_known][~is_inside])
        weighted = nodes._replace(areas=nodes.areas * np.nan_to_num(weights))
        averaging, covered_weight = weighted.averaging(is_kept, size)
        return _ZonePoints(
            rows.columns if rows and is_kept.any() else None,
            averaging,
            np.bincount(nodes.zones, nodes.areas * is_kept, size),
            covered_weight,
            np.bincount(nodes.zones, weighted.areas, size),
        )

    def _weights_at(self, points: Floats) -> Floats:
        """Return the weight of each point's own pixel, which keeps the raster's integral."""
        if self.weights is None:
            return np.ones(len(points))
        weights = np.asarray(self.weights.at(points, self.survey.ground.crs, is_a_factor=True))
        if (weights < 0).any():
            raise InputError(
                f"weights must not be negative, but the raster has {np.nanmin(weights):g}. If that "
                "marks a missing value, put NaN in its place."
            )
        self.survey.lacking["the raster of weights"] += int(np.isnan(weights).sum())
        return weights

    def _rows(self, table: pd.DataFrame) -> PredictableRows:
        return PredictableRows.of(self.fit, table, self.extrapolate, are_visits=False)

    def _area_for_the_surface(self, zones: Zones) -> float:
        sites = self.survey.ground.sites
        if sites is None:
            return np.inf
        distinct = zones.flattened(np.unique(sites, axis=0))
        area = float(np.prod(np.ptp(distinct, axis=0)))
        return area / (_POINTS_PER_SITE * len(distinct)) or np.inf

    def _area_of_a_pixel(self, zones: Zones) -> float:
        fields = [*self.survey.covariates.fields.values(), *filter(None, [self.weights])]
        middle, crs = zones.middle, self.survey.ground.crs
        areas = (field.pixel_area(middle, crs, zones.flattened) for field in fields)
        return min(areas, default=np.inf)

    def warn_of_gaps(self, covered: Floats) -> None:
        """Say why some zones are not wholly covered, if any is not."""
        survey, partly = self.survey, covered < _WHOLE
        if not partly.any():
            return
        causes = [f"outside the domain of {survey.left_domains}"] * bool(survey.outside)
        causes += [f"where {name} is missing" for name, count in survey.lacking.items() if count]
        causes += [f"where the model does not know {levels}" for levels in list(survey.unknown)[:1]]
        remedy = ' To reach further, use extrapolate="nearest".' * bool(survey.outside)
        warn(
            f"{partly.sum():,} of {len(covered):,} zones have ground {', or '.join(causes)}. Their "
            "means are over the rest, whose share is in the column 'covered'."
            + f" {(covered == 0).sum():,} have no such rest, and get NaN."
            * bool((covered == 0).any())
            + remedy,
            ExtrapolationWarning,
        )
