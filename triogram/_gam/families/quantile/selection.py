"""Choosing the scale of the default family, and the start of a fit that is large or in tiles."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np

from triogram._cholesky import LARGE
from triogram._design import Program
from triogram._errors import InputError, SeamWarning, warn
from triogram._gam.data import FitOptions, TrainingData
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.pilot import largest_surface, patches
from triogram._gam.engine.tiles import in_tiles
from triogram._gam.families.quantile.fitting import LocationScaleFitter, ScaleFit
from triogram._gam.families.quantile.location_scale import LocationScale
from triogram._gam.families.quantile.warp import Scale
from triogram._gam.model import FittedModel
from triogram._terms import Surface
from triogram._terms.covariates import Covariates
from triogram._terms.globe import Globe
from triogram._tiling.seams import LARGE_SEAM
from triogram._tiling.surface import Tiles

_NEARLY_NORMAL = 0.95
"""Above this correlation with its normal scores, a response may start from a fit to other rows or
on the other scale. Below it, the weights may turn on a few rows, such as a hot spot, which a start
that has not seen them would smooth away."""
_LEAST_PILOT = 1200
"""With fewer rows, a pilot would cost as much as it saved, and choose the scale less surely."""
_PILOT_SHARE, _MOST_PILOT_SITES = 1 / 8, 25_000
"""A pilot has this share of the rows, which makes it cheap beside the whole fit. It needs no more
than this many sites to settle the weights to a few per cent. Tiles keep those, so theirs has all
these sites."""
_OVERLAP, _RANGES, _WIDEST_OVERLAP = 16, 3, 80
"""Tiles overlap by the first number of spacings, or by the second number of times the distance over
which the pilot smooths. A surface that would need more than the third is so nearly flat that its
tiles agree anyway."""


def fit_location_scale(data: TrainingData, options: FitOptions) -> FittedModel[LocationScale]:
    """Fit the model on the scale that predicts better."""
    fitter = LocationScaleFitter.of(data)
    if options.tiling:
        best = _fit_in_tiles(fitter, options)
    else:
        best = _fit_whole(fitter, options)
        if options.smoothing != 1:
            # Every weight is chosen before any is multiplied, or the spread would undo that.
            best = fitter.fit(best.scale, best.start, options.smoothing)
    fitter.design.release()
    return best.model


def _fit_whole(fitter: LocationScaleFitter, options: FitOptions) -> ScaleFit:
    (program, _, observations), scales = fitter.data, fitter.response.scales(options.warp)
    is_nearly_normal = fitter.response.normality > _NEARLY_NORMAL
    if (earlier := options.starts.get("centre")) and (is_nearly_normal or earlier.is_warped):
        return fitter.fit(scales[-1 if earlier.is_warped else 0], fitter.start_from(options.starts))
    surface = largest_surface(program)
    size = _PILOT_SHARE * min(surface.width, len(observations.rows)) if surface else 0
    is_worth_a_pilot = size >= _LEAST_PILOT and fitter.data.can_start_from(size)
    if is_nearly_normal and options.subsample and is_worth_a_pilot:
        warp = options.warp if len(scales) > 1 else scales[0].is_warped
        try:
            pilot = _pilot(program, options._replace(warp=warp), _PILOT_SHARE)
        except InputError:  # the patches may lack what a term needs, such as a second level
            pass
        else:
            scale = scales[-1 if pilot.scale.is_warped else 0]
            start = fitter.start_from(pilot.model.starts, pilot.stretch_to(scale))
            del pilot  # the whole fit needs its memory
            return fitter.fit(scale, start)
    first = fitter.fit(scales[0])
    if len(scales) == 1:
        return first
    is_warm = is_nearly_normal and fitter.data.can_start_from(len(observations.rows))
    warm = fitter.start_from(first.model.starts) if is_warm else None
    return _better(first, fitter.fit(scales[1], warm))


def _pilot(program: Program, options: FitOptions, share: float) -> ScaleFit:
    """Fit the model to patches of the rows."""
    assert options.subsample is not None
    rows = options.subsample(patches(program, share, _MOST_PILOT_SITES))
    return _fit_whole(LocationScaleFitter.of(rows), FitOptions(options.warp))


def _better(plain: ScaleFit, warped: ScaleFit) -> ScaleFit:
    """Return the fit whose leave-one-out distributions have the lower ranked probability score.

    Terms that add up in the response's own units are easier to read. So if there are several, the
    warp must gain more than two standard errors. The columns of `covariates()` do not add up on
    either scale. The extreme gain at each end is winsorized, or a wild value could win the choice
    for a warp that reaches it.
    """
    program, observations = plain.model.program, plain.model.observations
    before, after = (
        fit.model.family.left_out_as_measured(fit.model).crps(program.response, is_rough=True)
        for fit in (plain, warped)
    )
    gains, counts = (before - after)[observations.rows], observations.counts
    gains = gains.clip(*np.sort(gains)[[1, -2]])
    gain = np.average(gains, weights=counts)
    error = np.sqrt(np.average((gains - gain) ** 2, weights=counts) / observations.independent)
    is_a_lone_smooth = len(program.frame.smooths) == 1 and not program.layout.estimated.any()
    has_covariates = any(isinstance(term.space, Covariates) for term in program.terms)
    return warped if gain > (0 if is_a_lone_smooth or has_covariates else 2 * error) else plain


def _fit_in_tiles(fitter: LocationScaleFitter, options: FitOptions) -> ScaleFit:
    """Fit at the weights of a pilot, with no more than a tile in any other factorization."""
    assert options.tiling is not None
    (program, _, observations), (shape, overlap, workers) = fitter.data, options.tiling
    surface = _only_surface(program)
    scales = {scale.is_warped: scale for scale in fitter.response.scales(options.warp)}
    can_choose = len(scales) > 1 and fitter.response.normality > _NEARLY_NORMAL
    warps = [options.warp] if can_choose else list(scales)
    pilots = [_pilot(program, options._replace(warp=warp), 1) for warp in warps]
    tried = [scales[pilots[0].model.family.is_warped]] if can_choose else scales.values()

    sites = surface.projection.forward(program.frame.sites[0][observations.rows])
    sites = sites if observations.sites is None else np.unique(sites, axis=0)
    models = [pilot.model for pilot in pilots]
    rows_per_edf = max(m.observations.independent / max(m.diagnostics.dimension, 1) for m in models)
    overlap = overlap or round(np.clip(_RANGES * np.sqrt(rows_per_edf), _OVERLAP, _WIDEST_OVERLAP))
    tiles = Tiles(surface.mesh, sites, shape, overlap)
    is_large = any(len(region) > LARGE for region in tiles.regions)
    with workers.team(len(tiles.names), fitter.design.rows.X.shape[0], is_large) as team:

        def fit(scale: Scale, pilot: ScaleFit) -> ScaleFit:
            def dealt(design: PredictorDesign, name: str) -> PredictorDesign:
                return in_tiles(design, tiles, team, pilot.model.predictors[name])

            start = fitter.start_from(pilot.model.starts, pilot.stretch_to(scale), None)
            return replace(fitter, dealt=dealt).fit(scale, start, options.smoothing)

        best = reduce(_better, map(fit, tried, pilots))

    assert best.seams is not None
    family = best.model.family
    errors = np.sqrt(family.noise + family.variance.roots[0][tiles.on_seam] ** 2)
    if (best.seams > LARGE_SEAM * errors).any():
        warn(
            f"Tiles differ by up to {best.scale.unit * best.seams.max():.3g} in height where they "
            "meet, which is much of the error of a prediction there. Use a larger overlap= or "
            "fewer tiles.",
            SeamWarning,
        )
    return best


def _only_surface(program: Program) -> Surface:
    """Return the model's one surface, or raise if it cannot be cut into tiles."""
    spaces = [term.space for term in program.terms[: len(program.frame.smooths)]]
    surface = spaces[0] if len(spaces) == 1 else None
    if not isinstance(surface, Surface) or isinstance(surface, Globe):
        raise InputError(
            "tiles= needs a model whose one smooth is a tri() without by=, over= or "
            'coords="sphere". Linear terms and offsets may stand beside it. For other models, use '
            "vertices= in tri()."
        )
    return surface
