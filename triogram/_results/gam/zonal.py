"""Means, totals and shares over zones, with intervals from joint draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from triogram._design import Columns
from triogram._errors import ExtrapolationWarning, warn
from triogram._formula.scales import Rescaling
from triogram._gam.joint import Sampler
from triogram._gam.laws import CUT
from triogram._maps.filling import Survey, without_unknown_levels
from triogram._maps.zones import Nodes, Zones, batches
from triogram._results.gam.distribution import Rows
from triogram._results.gam.fit import GamFit
from triogram._support.arrays import Floats, Ints, Mask
from triogram._support.filters import filtered_warnings
from triogram._support.parallel import progress_bar

_POINTS_PER_SITE = 8
"""A surface has about two triangles for each site, so this puts four points in each."""
_POINTS_AT_ONCE = 20_000
"""With all their draws they take 64 MB for each array."""
_WHOLE = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Zonal:
    """What is to be averaged over zones."""

    DRAWS: ClassVar[int] = 400
    """The ends of a 90% interval are then within a tenth of a standard deviation, typically."""

    fit: GamFit
    survey: Survey
    extrapolate: str
    undo: Rescaling | None
    limit: float | None

    def table(self, zones: Zones, sampler: Sampler, coverage: float) -> Any:
        """Return the zones' frame with their statistics.

        Rasters may be much finer than the surface, whose error is what the draws follow. So the
        estimates may use more points than the intervals do.
        """
        for_draws = zones.counts(self._area_for_the_surface(zones))
        for_estimates = np.maximum(for_draws, zones.counts(self._area_of_a_pixel(zones)))
        tails, found = np.array([1 - coverage, 1 + coverage]) / 2, []
        with progress_bar("Zones", len(for_draws)) as bar:
            for run in batches(for_estimates, _POINTS_AT_ONCE):
                found.append(self._run(zones, run, (for_estimates, for_draws), sampler, tails))
                bar.update(run.stop - run.start)
        covered, *rest = np.hstack(found)
        areas = zones.areas
        with np.errstate(invalid="ignore"):
            columns = {"area": areas, "covered": np.round(covered / areas, 12)}
        statistics: dict[str, Any] = {
            "mean": rest[:3],
            "total": areas * rest[:3],
            "share_above": rest[3:],
        }
        for name, own in statistics.items():
            columns |= dict(zip([name, f"{name}_lower", f"{name}_upper"], own, strict=False))
        clashes = {name: f"zone_{name}" for name in zones.frame if str(name).lower() in columns}
        return zones.frame.rename(columns=clashes).assign(**columns)

    def _run(
        self, zones: Zones, run: slice, counts: tuple[Ints, Ints], sampler: Sampler, tails: Floats
    ) -> Floats:
        """Return the covered area of some zones, and each statistic with its interval."""
        size, statistics = run.stop - run.start, 1 + (self.limit is not None)
        found = np.full((1 + 3 * statistics, size), np.nan)
        columns, averaging, found[0] = self._read(zones.nodes(run, counts[0]), size)
        if columns is None:
            return found
        law = self.fit.law(columns).undone(self.undo)
        estimates = [averaging @ law.mean()]
        extremes = [[averaging @ law.quantile(q) for q in (CUT, 1 - CUT)], [0, 1]]
        if self.limit is not None:
            estimates.append(1 - averaging @ law.cdf(np.full(averaging.shape[1], self.limit)))

        has_draws = found[0] > 0
        if (counts[0][run] != counts[1][run]).any():
            coarse, thinned, covered = self._read(zones.nodes(run, counts[1]), size)
            # A zone that is barely covered may have no point left among the fewer ones.
            if coarse is not None and (covered > 0)[has_draws].all():
                columns, averaging = coarse, thinned
        draws = self.fit.draws(columns, sampler.at(columns, are_visits=False), self.undo)
        each = [draws.means()] + ([] if self.limit is None else [draws.exceedances(self.limit)])
        for k, (estimate, drawn, ends) in enumerate(zip(estimates, each, extremes, strict=False)):
            averages = averaging @ drawn.T
            # The draws give the shape of the interval, and the exact mean its place.
            reaches = np.quantile(averages, tails, axis=1) - averages.mean(axis=1)
            bounds = np.clip(
                estimate + reaches, np.minimum(ends[0], estimate), np.maximum(ends[1], estimate)
            )
            found[1 + 3 * k : 4 + 3 * k, has_draws] = np.vstack([estimate, bounds])[:, has_draws]
        return found

    def _read(self, nodes: Nodes, size: int) -> tuple[Columns | None, Any, Floats]:
        """Return the columns at the nodes that have a prediction, and their `averaging`."""
        survey, is_kept = self.survey, np.zeros(len(nodes.zones), bool)
        table, is_complete = survey.table(nodes.points)
        with filtered_warnings("ignore", ExtrapolationWarning):
            rows, is_known = without_unknown_levels(self._rows, table, survey.unknown)
        if rows is not None:
            is_inside: Mask = np.isin(np.arange(is_known.sum()), rows.predictors.positions)
            is_kept[np.flatnonzero(is_complete)[is_known][is_inside]] = True
            survey.count_outside(table[is_known][~is_inside])
        return rows.columns if rows and is_kept.any() else None, *nodes.averaging(is_kept, size)

    def _rows(self, table: pd.DataFrame) -> Rows:
        return Rows.of(self.fit, table, self.extrapolate)

    def _area_for_the_surface(self, zones: Zones) -> float:
        sites = self.survey.ground.sites
        if sites is None:
            return np.inf
        distinct = zones.flattened(np.unique(sites, axis=0))
        return (
            float(np.prod(np.ptp(distinct, axis=0)) / (_POINTS_PER_SITE * len(distinct))) or np.inf
        )

    def _area_of_a_pixel(self, zones: Zones) -> float:
        fields, crs = self.survey.covariates.fields.values(), self.survey.ground.crs
        middle = zones.middle
        return min(
            (field.pixel_area(middle, crs, zones.flattened) for field in fields), default=np.inf
        )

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
