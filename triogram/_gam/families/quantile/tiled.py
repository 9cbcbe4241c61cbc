"""The default family in tiles, with the scale and the penalties' weights taken from a pilot."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy.sparse import csr_array

from triogram._cholesky import LARGE
from triogram._design import Program
from triogram._errors import InputError, SeamWarning, warn
from triogram._gam.engine.marginal import SEARCH, PenalizedFit, SmoothingEstimate
from triogram._gam.engine.observations import Observations
from triogram._gam.engine.predictor import PredictorDesign
from triogram._gam.engine.prior import Prior
from triogram._gam.engine.tiles import SHARED, TiledMode, TiledRows
from triogram._gam.families.quantile.centre import Guess, width_and_dispersion
from triogram._gam.families.quantile.fitting import (
    LocationScaleFitter,
    ScaleFit,
    better,
    is_plain,
    scales,
)
from triogram._gam.families.quantile.location_scale import LocationScale
from triogram._gam.families.quantile.spread import Sizes
from triogram._gam.families.quantile.tail import with_fitted_tail
from triogram._gam.families.quantile.warp import Scale
from triogram._losses.smooth import OUTLIER_LIMIT, CentreLoss, RobustLoss, SmoothLoss, robust_spread
from triogram._support.arrays import Floats, Ints, runs
from triogram._terms import Surface
from triogram._terms.globe import Globe
from triogram._tiling.execute import Team, Workers
from triogram._tiling.seams import LARGE_SEAM, seam_table
from triogram._tiling.surface import Tiles

_OVERLAP, _RANGES = 16, 3
"""The default overlap is the first number of spacings, or the second number of times the distance
over which the pilot smooths, if that is more."""
_WIDEST_OVERLAP = 80
"""A surface that is smoother than this allows is so nearly flat that its tiles agree anyway."""
_MOST_SWEEPS = 12
"""Two or three are usual."""
_SETTLED = 1e-4
"""The sweeps end once one gains less than this for each row. The move that it made is kept, so the
error that remains is far smaller."""
_SAME_TRUST = 0.1
"""They also go on while the trust in some row changes by more than this."""


def tileable(program: Program) -> Surface:
    """Return the model's one surface, or raise if it cannot be cut into tiles."""
    spaces = [term.space for term in program.terms[: len(program.frame.smooths)]]
    if (
        len(spaces) != 1
        or not isinstance(surface := spaces[0], Surface)
        or isinstance(surface, Globe)
    ):
        raise InputError(
            "tiles= needs a model whose one smooth is a tri() without by=, over= or "
            'coords="sphere". Linear terms and offsets may stand beside it. For other models, use '
            "vertices= in tri()."
        )
    return surface


def fit_in_tiles(
    program: Program,
    observations: Observations,
    warp: bool | str,
    smoothing: float,
    make_pilot: Callable[[bool | str], ScaleFit],
    shape: tuple[int, int],
    overlap: int | None,
    workers: Workers,
) -> LocationScale:
    """Fit the model, with no more than a tile of it in any factorization but the pilot's."""
    surface = tileable(program)
    tried = {scale.is_warped: scale for scale in scales(program, observations, warp)}
    if len(tried) > 1 and is_plain(program, observations):
        pilots = [make_pilot(warp)]
        tried = {pilots[0].model.is_warped: tried[pilots[0].model.is_warped]}
    else:
        pilots = list(map(make_pilot, tried))
    sites = surface.projection.forward(program.frame.sites[0][observations.rows])
    sites = sites if observations.sites is None else np.unique(sites, axis=0)
    reach = max(_reach(pilot.model) for pilot in pilots)
    overlap = overlap or round(np.clip(_RANGES * reach, _OVERLAP, _WIDEST_OVERLAP))
    tiles, whole = (
        Tiles(surface.mesh, sites, shape, overlap),
        LocationScaleFitter.of(program, observations),
    )
    is_large, differences = any(len(region) > LARGE for region in tiles.regions), {}
    with workers.team(len(tiles.names), whole.design.rows.X.shape[0], is_large) as team:

        def trial(scale: Scale, pilot: ScaleFit) -> ScaleFit:
            fitter = _TiledFitter(whole.design, whole.regressors, pilot, tiles, team)
            found = fitter.fit(scale, pilot.guess(whole, scale), smoothing)
            differences[scale.is_warped] = fitter.differences[0]
            return found

        chosen = reduce(better, map(trial, tried.values(), pilots))
    return with_fitted_tail(_with_seams(chosen, differences[chosen.scale.is_warped], tiles))


def _reach(model: LocationScale) -> float:
    """Return about how many spacings of the sites a fit smooths over."""
    return float(np.sqrt(model.observations.independent / max(model.account.dimension, 1)))


def _with_seams(trial: ScaleFit, differences: Floats, tiles: Tiles) -> LocationScale:
    model, seams = trial.model, seam_table({"height": trial.scale.unit * differences})
    errors = np.sqrt(model.noise + model.uncertainty.at_nodes[0][tiles.on_seam] ** 2)
    if (differences > LARGE_SEAM * errors).any():
        warn(
            f"Tiles differ by up to {seams['max'].max():.3g} in height where they meet, which is "
            "much of the error of a prediction there. Use a larger overlap= or fewer tiles.",
            SeamWarning,
        )
    return replace(model, account=replace(model.account, seams=seams))


@dataclass(frozen=True, eq=False)
class _KnownPrior(Prior):
    """A prior whose variances have been found already."""

    at_nodes: Floats = field(kw_only=True)
    over_rows: float = field(kw_only=True)

    def node_variances(self, j: int, lams: Floats) -> list[Floats]:
        return [self.at_nodes]

    def variance_over_rows(self, j: int, lams: Floats) -> float:
        return self.over_rows


@dataclass(frozen=True, eq=False)
class _TiledFitter(LocationScaleFitter):
    pilot: ScaleFit
    tiles: Tiles
    team: Team
    differences: list[Floats] = field(default_factory=list)  # of each stage, at the seams

    def _centre(
        self, y: Floats, start: ScaleFit | Guess | None, smoothing: float
    ) -> tuple[PredictorDesign, PenalizedFit]:
        assert isinstance(start, Guess)
        design, counts = self.design, self.counts
        values = design.transform[self.regressors.program.layout.columns[0]]
        rows, loss = self._dealt(design, values), start.loss(counts, self.censoring)
        coefficients = np.zeros(design.rows.width)
        if isinstance(loss, CentreLoss):
            # From afar it is nearly a kink. A wider loss, of the same curvature, leads up to it.
            wider = max(OUTLIER_LIMIT * robust_spread(y, counts) / loss.width, 1)
            gentle = replace(loss, width=loss.width * wider, dispersion=loss.dispersion / wider)
            lams = smoothing * start.of_centre
            coefficients = rows.sweep(y, gentle, lams, coefficients).coefficients
        stage, variances = self._stage(rows, y, loss, start.of_centre, coefficients, smoothing)

        centre, width = self.pilot.model.centre, width_and_dispersion(self.pilot.of_centre.loss)[0]
        prior, stretch = centre.design.prior, (start.width / width) ** 2
        usual = prior.blocks[0].centring() @ prior.node_variances(0, centre.lams)[0]
        # A tile's prior varies too much if the surface's range is longer than the tile.
        at_nodes = np.minimum(values @ variances, stretch * usual / smoothing)
        over_rows = stretch * prior.variance_over_rows(0, centre.lams)
        known = _KnownPrior(design.prior.blocks, at_nodes=at_nodes, over_rows=over_rows)
        return replace(design, prior=known), stage

    def _factor(
        self,
        design: PredictorDesign,
        sizes: Sizes,
        start: ScaleFit | Guess | None,
        smoothing: float,
    ) -> PenalizedFit:
        assert isinstance(start, Guess)
        rows = self._dealt(design, design.transform[self.regressors.columns[0]])
        loss = replace(sizes.loss, weights=sizes.counts)
        return self._stage(rows, sizes.logs, loss, start.of_factor, sizes.flat(design), smoothing)[
            0
        ]

    def _dealt(self, design: PredictorDesign, values: csr_array) -> TiledRows:
        """Deal a predictor's rows to the tiles. `values` picks the coefficient of each vertex."""
        homes: Ints = np.full(design.rows.width, SHARED)
        homes[values.indices] = np.arange(values.shape[0])
        if design.sites is not None:
            basis = self.regressors.program.blocks[0].basis[self.regressors.observations.rows]
            rows, k = design.rows, design.prior.nugget or 0
            effects = rows.X[runs(rows.sizes, rows.n)[k]].indices
            homes[effects[design.sites]] = basis.indices[basis.indptr[:-1]]
        return TiledRows(design.rows, homes, self.tiles, self.team)

    def _stage(
        self,
        rows: TiledRows,
        y: Floats,
        loss: SmoothLoss,
        lams: Floats,
        start: Floats,
        smoothing: float,
    ) -> tuple[PenalizedFit, Floats]:
        """Sweep until the fit settles. Return it, and the prior variance of each coefficient."""
        n, sweeps, is_settled = len(y), 0, False
        while not is_settled and sweeps < _MOST_SWEEPS:
            found: TiledMode = rows.sweep(y, loss, smoothing * lams, start)
            start, sweeps, is_settled = found.coefficients, sweeps + 1, found.gain < _SETTLED * n
            if isinstance(loss, RobustLoss) and sweeps < _MOST_SWEEPS // 2:
                refreshed = loss.refreshed(found.leftovers)
                is_settled &= bool(
                    np.abs(refreshed.robustness - loss.robustness).max() < _SAME_TRUST
                )
                is_settled &= refreshed.distance(loss) < SEARCH.tolerance
                loss = refreshed
        self.differences.append(found.differences)
        shares, variances = rows.prior(found.lams)
        edf = np.maximum(shares - found.rows.by_penalty(found.leverages[n:]), 0)
        chosen = SmoothingEstimate(lams, found.loss, start, sweeps, is_settled=True)
        return _TiledFit(chosen, found, edf), variances


class _TiledFit(PenalizedFit):
    @property
    def is_converged(self) -> bool:
        return self.minimum.gain < _SETTLED * self.minimum.rows.n
