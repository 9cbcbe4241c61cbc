"""The method `suggest_sites`: the ground, the candidates, and how much each cell counts."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from triogram._design import Columns
from triogram._errors import ExtrapolationWarning, InputError, warn
from triogram._formula.scales import Rescaling
from triogram._formula.table import Table
from triogram._gam.families.multinomial import Multinomial
from triogram._gam.model import FittedModel
from triogram._gam.sampling import Outlook, chosen_in_turn, variances_of
from triogram._gam.simulation import changes_in_means
from triogram._io.crs import reachable
from triogram._maps.clip import Clip
from triogram._maps.covariates import as_mapping
from triogram._maps.filling import Survey, grid_of, wanted, warn_of_rasters, where_answerable
from triogram._maps.ground import Ground
from triogram._results.gam.distribution import caution_on_means, predictives, undoing
from triogram._results.gam.fit import GamFit
from triogram._results.mapping import Mappable
from triogram._support import checks
from triogram._support.arrays import TINY, Floats, Mask
from triogram._support.blas import one_blas_thread
from triogram._terms import Space
from triogram._terms.points import as_points
from triogram._terms.recipe import widened
from triogram._terms.surface import Surface

_CELLS, _CELLS_PER_SITE = 4000, 10
"""The ground is about this many cells, or more for very many new sites. A place within half a cell
of the best one is then as good, beside the distance between the new sites."""
_FINEST = 1 / 250
"""A region may be this small a share of its bounding box before it gets fewer cells than that."""


class NextSites(Mappable):
    """The choice of new sites, which every result of `gam` has."""

    @property
    @abstractmethod
    def _fits(self) -> Sequence[GamFit]:
        """The quantiles that were fitted, or the one mean."""

    def suggest_sites(
        self,
        n: int,
        covariates: Any = None,
        *,
        region: Any = None,
        candidates: Any = None,
        above: float | None = None,
        scale: str = "response",
        seed: int = 0,
    ) -> pd.DataFrame:
        """Return the places at which new observations would do the map most good.

        The cells with the highest standard error lie in one clump. These places are chosen in turn,
        each by how much it would lower the mean variance of the map, given those before it. The
        model is not fitted again, so the amount of smoothing is taken to be right.

        Parameters
        ----------
        n : int
            The number of places.
        covariates : dict, xarray.Dataset, path or list of paths, optional
            A raster or a constant for each covariate, as in `map`. If the `candidates` are a table
            that has the covariates, this can be left out, and they then stand for the ground too.
        region : polygons, optional
            The ground that matters, in any form that `domain=` takes. By default it is what `map`
            draws, which leaves out wide gaps. It may reach beyond the sites, except that a surface
            with `domain`, `by` or `over` ends at its mesh.
        candidates : DataFrame, GeoDataFrame or array of points, optional
            The places to choose among, each at most once. By default they are a grid on the region.
        above : float, optional
            A limit. Ground then counts by p(1 − p), where p is its chance of being over the limit.
            That is the chance for a new observation, or for the mean if the response is a share.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`, for the limit and the variance.
        seed : int, default 0
            The candidates are compared by a random estimate, so another seed gives other places
            that are about as good.

        Returns
        -------
        DataFrame or GeoDataFrame
            The places, with the best first, under the model's names for the coordinates. Given
            candidates keep their index. `variance_left` is the mean variance of the expected value
            after each, as a share of today's. It has geometries if the CRS is known.

        Examples
        --------
        >>> import triogram as tg
        >>> res = tg.gam("z ~ tri(x, y)", tg.datasets.make_ridge(100)).fit()
        >>> sites = res.suggest_sites(5)
        >>> list(sites), sites["variance_left"].is_monotonic_decreasing
        (['x', 'y', 'variance_left'], True)
        """
        fit, n = self._fits[0], checks.count("n", n, 1)
        random = np.random.default_rng(checks.count("seed", seed))
        undo, ground = undoing(fit, scale), Ground.of(*self._mapped_terms())
        if not (above is None or (checks.is_number(above) and np.isfinite(above))):
            raise InputError(f"above must be one finite number, not {above!r}.")
        if (sites := ground.sites) is None:
            raise InputError("The model has no coordinates. Put tri(x, y) in the formula.")
        caution_on_means(fit)
        survey = self._survey(_own_covariates(fit, ground, covariates, candidates))
        ground, clip = survey.ground, None if region is None else Clip.of(region, survey.ground)
        offered = None if candidates is None else _offered(fit, survey, candidates, covariates)
        if offered is not None and covariates is None and survey.covariates.values:
            cells = offered[clip.holds(_points(offered, ground))] if clip else offered
        else:
            cells = _cells(fit, survey, clip, max(_CELLS, _CELLS_PER_SITE * n))
        offered = cells if offered is None else offered
        warn_of_rasters([survey])
        if len(cells) == 0:
            raise InputError("The model predicts nothing in the region. Check where it is.")
        if len(offered) < n:
            raise InputError(f"n is {n:,}, but there are only {len(offered):,} candidates.")

        table = pd.concat([cells, offered], ignore_index=True)
        columns = fit.program.over_ground(fit.columns_at(fit.frame.replay(table), "nearest"))
        points = _points(table, ground)
        areas = np.cos(np.radians(points[: len(cells), 1] * ground.is_in_degrees))
        with one_blas_thread():
            on_ground = columns.on(np.arange(len(table)) < len(cells))
            wider = {j: widened(space, sites, points) for j, space in _open(fit, ground)}
            spaces: dict[int, Space] = {j: space for j, space in wider.items() if space}
            outlooks = [
                Outlook(model, name, columns, areas * weights, spaces, random)
                for model, name, weights in _weighted(fit, on_ground, above, undo)
            ]
            chosen, left = chosen_in_turn(outlooks, n)
        places = pd.DataFrame(points[len(cells) + chosen], columns=list(ground.axes))
        places.index = places.index if candidates is None else offered.index[chosen]
        return _located(places.assign(variance_left=left), ground)


def _points(table: pd.DataFrame, ground: Ground) -> Floats:
    return table[list(ground.columns)].to_numpy(float)


def _located(places: pd.DataFrame, ground: Ground) -> pd.DataFrame:
    if ground.crs is None or not find_spec("geopandas"):
        return places
    import geopandas

    points = geopandas.points_from_xy(*places.to_numpy().T[:2], crs=ground.crs)
    return geopandas.GeoDataFrame(places, geometry=points)


def _own_covariates(fit: GamFit, ground: Ground, covariates: Any, candidates: Any) -> Any:
    """Return the covariates. If the candidates have their own, one fitted row stands in."""
    names = [name for name in fit.frame.predictor_aliases if name not in ground.columns]
    if covariates is None and isinstance(candidates, pd.DataFrame) and set(names) <= {*candidates}:
        return {name: fit.frame.table()[name].dropna().iloc[0] for name in names}
    return as_mapping(covariates)


def _offered(fit: GamFit, survey: Survey, candidates: Any, covariates: Any) -> pd.DataFrame:
    """Return the rows of those candidates that the model can predict, with their own index."""
    ground = survey.ground
    if isinstance(candidates, pd.Series):
        candidates = candidates.to_frame("geometry")
    is_a_table = isinstance(candidates, pd.DataFrame)
    if is_a_table and (table := Table(candidates)).has_geometries:
        sites, crs = table.points("geometry")
        points = reachable(sites[:, :2], crs, ground.crs)
    elif is_a_table and set(ground.columns) <= set(candidates):
        points = as_points("candidates", candidates[list(ground.columns)].to_numpy())
    else:
        points = as_points("candidates", candidates)
    is_placed = np.isfinite(points).all(axis=1)
    rows, is_complete = survey.table(points[is_placed])
    positions = np.flatnonzero(is_placed)[is_complete]
    if covariates is None:
        rows = rows.assign(**{k: candidates[k].array[positions] for k in survey.covariates.values})
    rows.index = candidates.index[positions] if is_a_table else pd.Index(positions)
    rows = rows[_is_predicted(fit, ground, rows)]
    if 0 < len(rows) < len(points):
        warn(
            f"{len(points) - len(rows):,} of the {len(points):,} candidates are left out, because "
            "they lack a covariate or are outside the domain of the surface.",
            ExtrapolationWarning,
        )
    return rows


def _cells(fit: GamFit, survey: Survey, clip: Clip | None, count: int) -> pd.DataFrame:
    """Return the rows at about so many cells of a grid on the ground."""
    ground = survey.ground
    is_wanted = wanted(ground, np.inf if clip else "auto", clip, clip is None)
    bounds = ground.bounds if clip is None or clip.bounds is None else clip.bounds
    assert bounds is not None

    def rows_on(side: float) -> pd.DataFrame:
        points = grid_of(survey, side, None, clip).centres(slice(None))
        rows = survey.table(points[is_wanted(points)])[0]
        return rows[_is_predicted(fit, ground, rows)]

    side = float(np.sqrt(np.prod(bounds[2:] - bounds[:2]) / count))
    share = max(len(rows := rows_on(side)) / count, _FINEST)
    return rows if share > 1 / 2 else rows_on(side * share**0.5)


def _open(fit: GamFit, ground: Ground) -> list[tuple[int, Surface]]:
    """Return the map's term, if it is a plain surface that ends only because the sites do."""
    spaces = ((j, term.space) for j, term in enumerate(fit.program.terms))
    return [
        (j, space)
        for j, space in spaces
        if isinstance(space, Surface) and space is ground.sheet and space.hull is not None
    ]


def _is_predicted(fit: GamFit, ground: Ground, rows: pd.DataFrame) -> Mask:
    is_kept = where_answerable(fit.frame.replay, rows, Counter())[1] & rows.notna().all(axis=1)
    if ground.sheet is not None and len(rows) and not _open(fit, ground):
        is_kept &= ~ground.sheet.basis(_points(rows, ground), "nan")[1]
    return np.asarray(is_kept)


def _weighted(
    fit: GamFit, columns: Columns, above: float | None, undo: Rescaling | None
) -> list[tuple[FittedModel[Any], str, Floats]]:
    """Return each predictor of each model, with what its variance counts for at each row.

    That is the square of its effect on the mean. With a limit, those add up to p(1 - p) instead.
    """
    models: list[FittedModel[Any]] = [fit.model]
    if isinstance(family := fit.model.family, Multinomial):
        if above is not None:
            raise InputError("Classes are not above or below a limit. Leave out above=.")
        models = list(family.against_the_rest(fit.model).values())
    weighted = []
    for model in models:
        variances = {name: variances_of(model, name, columns) for name in model.family.drawn}
        changes = changes_in_means(model, columns, variances, undo)
        weighted += [(model, name, changes[name] ** 2 / variances[name]) for name in variances]
    # Where the mean is at its floor the weights are zero. If all are, the ground counts equally.
    total = sum(weights for _, _, weights in weighted)
    if not np.any(total):
        weighted, total = [(m, name, weights + 1) for m, name, weights in weighted], len(weighted)
    if above is None:
        return weighted
    of = "mean" if fit.wording(undo).is_a_share else "observation"
    below = predictives(fit, undo, of)(columns).cdf(np.full(len(columns.outside), above))
    if not (doubt := below * (1 - below)).any():
        raise InputError(
            f"No ground is in any doubt of being above {above:g} or not. Check the limit and its "
            "scale=, or leave it out."
        )
    return [(model, name, doubt * weights / (total + TINY)) for model, name, weights in weighted]
