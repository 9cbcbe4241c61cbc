"""The fit on one scale: a centre, then the spread of its errors, then their distribution."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from triogram._gam.censoring import Imputed
from triogram._gam.data import TrainingData
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.marginal import (
    SEARCH,
    PenalizedFit,
    Search,
    SmoothingEstimate,
    WarmStart,
    estimate_smoothing,
    fit_at,
    neutral_start,
)
from triogram._gam.engine.newton import PosteriorMode
from triogram._gam.engine.observations import MANY
from triogram._gam.engine.predictor import Predictor
from triogram._gam.families.quantile.centre import (
    carried_loss,
    cold_start,
    posterior_curvature,
    warm_start,
)
from triogram._gam.families.quantile.estimand import FittedQuantiles
from triogram._gam.families.quantile.gaps import Gaps
from triogram._gam.families.quantile.location_scale import LeftOutRows, LocationScale
from triogram._gam.families.quantile.response import Response
from triogram._gam.families.quantile.spread import Regressors, RobustScaler, log_sizes
from triogram._gam.families.quantile.tail import with_fitted_tail
from triogram._gam.families.quantile.variance import CentreVariance
from triogram._gam.families.quantile.warp import Scale
from triogram._gam.model import FittedModel
from triogram._gam.piecewise import PiecewiseLinear, central_spread
from triogram._losses.smooth import SMALLEST_NOISE, SmoothLoss, robust_spread
from triogram._support.arrays import Floats

_MOST_KEPT = 30_000
"""With no more coefficients, the centre's factorization takes little memory, and is kept for the
next scale."""


class Start(NamedTuple):
    """The weights and the loss that an earlier fit suggests, and any search to improve them."""

    of_centre: Floats
    loss: SmoothLoss
    of_spread: Floats
    search: Search | None


class ScaleFit(NamedTuple):
    """A fit on one scale, and the start from which it can be made again with other `smoothing`."""

    model: FittedModel[LocationScale]
    scale: Scale
    start: Start
    seams: Floats | None

    def stretch_to(self, scale: Scale) -> float:
        """Return how many times as large the errors are in the scores of another scale."""
        return 1.0 if scale.is_warped or self.scale.is_warped else self.scale.unit / scale.unit


@dataclass(frozen=True, eq=False)
class LocationScaleFitter:
    """What the fits on every scale share. `dealt` may deal a predictor's design to tiles."""

    data: TrainingData
    response: Response
    design: PredictorDesign
    regressors: Regressors
    dealt: Callable[[PredictorDesign, str], PredictorDesign] = lambda design, _: design

    @staticmethod
    def of(data: TrainingData) -> LocationScaleFitter:
        """Set up the rows."""
        program, _, observations = data = data.with_nugget()
        designs = PredictorDesign.of(program, observations), Regressors(program, observations)
        return LocationScaleFitter(data, Response(data), *designs)

    def start_from(
        self, earlier: Mapping[str, WarmStart], stretch: float = 1.0, search: Search | None = SEARCH
    ) -> Start:
        """Convert the weights of a fit on another scale, or to some of the same rows."""
        centre, rows = earlier["centre"], (self.data.observations.counts, self.response.censoring)
        of_centre = self.design.prior.carried(centre.lams, centre.noise) / stretch**2
        of_spread = self.regressors.prior.carried(earlier["spread"].lams)
        return Start(of_centre, carried_loss(centre.loss, stretch, *rows), of_spread, search)

    def fit(self, scale: Scale, start: Start | None = None, smoothing: float = 1.0) -> ScaleFit:
        """Fit the centre and the spread to the scores of one scale."""
        (program, _, observations), censoring = self.data, self.response.censoring
        y, counts = scale.scores, observations.counts

        design = self.dealt(self.design, "centre")
        of_centre = self._fit_centre(design, y, start, smoothing)
        mode, left_out = of_centre.mode, design.left_out(of_centre.mode)
        found = WarmStart.of(design, of_centre, scale.is_warped)
        centre = replace(Predictor.of(self.design, mode), start=found)
        variance = CentreVariance.of(program, design, mode, left_out, observations.rows)
        diagnostics = Diagnostics.of(program, design, of_centre, scale.unit)
        if design.rows.width > _MOST_KEPT:
            design.release()

        # The spread may follow the height of the smooths. A height that included a row's own error
        # would seem to explain that error, so it is the one from the fit without the row.
        smooths = y - left_out.errors - self._linear_part(centre)
        level = RobustScaler.of(smooths * bool(program.frame.smooths), np.sqrt(left_out.noise))
        # A row that alone determines a coefficient has no error to learn from.
        informative, variances = counts * ~mode.is_alone, left_out.noise + left_out.variances
        widened = self._with_unknown_inputs(centre, left_out.errors, variances)
        standard = Imputed.of(left_out.errors / np.sqrt(widened), informative, censoring)
        plain = self.regressors.design(level(smooths))
        dealt = self.dealt(plain, "spread")
        of_spread, log_factors = _fit_spread(dealt, standard, informative, start, smoothing)
        beside = Diagnostics.of(program, dealt, of_spread, 1).labelled("spread")
        dealt.release()

        # The errors are standardised again, and the censored ones are imputed from their own tail.
        spreads = np.sqrt(widened) * np.exp(log_factors)
        rough = standard._replace(values=standard.values / np.exp(log_factors[standard.rows]))
        restandardised, centres = left_out.errors / spreads, y - left_out.errors
        imputed = Imputed.of(restandardised, informative, censoring, rough.distribution())
        errors, rows = imputed.distribution(), imputed.rows
        latent = imputed._replace(values=centres[rows] + spreads[rows] * imputed.values)

        deviations = np.sqrt(left_out.noise) * np.exp(log_factors) * central_spread(errors)
        centre = replace(centre, curvature=posterior_curvature(mode, deviations))
        pulled = (j for j, block in enumerate(program.blocks) if block.is_pulled)
        sill = left_out.noise + sum(design.prior.sill(j, mode.lams / smoothing) for j in pulled)
        family = FittedQuantiles(
            variance,
            left_out.noise,
            self._within_sites(mode, log_factors, errors),
            level,
            Gaps.of(variances, log_factors, sill, *self._far_spreads(centre, latent, errors)),
            errors,
            scale.unwarp,
            scale.is_warped,
            self.response.limits,
            LeftOutRows(centres, spreads, level(smooths)),
        )
        spread = replace(Predictor.of(plain, of_spread.mode), start=WarmStart.of(dealt, of_spread))
        predictors = {"centre": centre, "spread": spread}
        model = FittedModel(family, self.data, predictors, diagnostics.beside(beside), smoothing)
        again = Start(of_centre.estimate.lams, mode.loss, of_spread.estimate.lams, None)
        return ScaleFit(with_fitted_tail(model), scale, again, mode.seams)

    def _fit_centre(
        self, design: PredictorDesign, y: Floats, start: Start | None, smoothing: float
    ) -> PenalizedFit:
        counts, censoring = self.data.observations.counts, self.response.censoring
        if start is None:
            first = cold_start(design, y, counts, censoring)
        else:
            first = warm_start(design, y, censoring, start.of_centre, start.loss)
        estimate = estimate_smoothing(design, y, first, start.search if start else SEARCH)
        return fit_at(design, y, estimate.reweighted(counts), smoothing)

    def _with_unknown_inputs(self, centre: Predictor, errors: Floats, variances: Floats) -> Floats:
        """Add to the errors' variances what missing covariates cause, so that no other row pays.

        The noise has been estimated from all the rows. So the addition is scaled by the spread of
        the rows that it hardly affects.
        """
        (program, _, observations), unknown = self.data, np.zeros(len(self.data.outcome.y))
        for j, term in enumerate(program.terms):
            values = centre.coefficients[program.layout.columns[j]]
            unknown += term.space.variance_of_unknown(program.inputs[j], values)
        if not (unknown := unknown[observations.rows]).any():
            return variances
        weights = observations.counts * (variances / (variances + unknown)) ** 2
        return variances + unknown / robust_spread(errors / np.sqrt(variances), weights) ** 2

    def _within_sites(
        self, mode: PosteriorMode, log_factors: Floats, errors: PiecewiseLinear
    ) -> Floats:
        """Return the standard deviation of a new visit to each revisited site.

        It is scaled so that the rows, each left out alone, have the spread of the `errors`.
        """
        observations, by_row = self.data.observations, mode.observed
        if (sites := observations.sites) is None or not observations.are_revisits:
            return np.empty(0)
        standard = by_row.left_out / np.sqrt(by_row.noise + by_row.variances) / np.exp(log_factors)
        imputed = Imputed.of(standard, observations.counts, self.response.censoring, errors)
        ratio = central_spread(imputed.distribution()) / central_spread(errors)
        # If the surface changes, a new visit is at a time when the site was not seen.
        is_later = self.design.prior.has_a_product
        of_rows = by_row.variances if is_later else mode.variances[: len(sites)]
        of_sites = np.bincount(sites, of_rows) / np.bincount(sites)
        return np.asarray(ratio * np.sqrt(by_row.noise + of_sites))

    def _far_spreads(
        self, centre: Predictor, latent: Imputed, errors: PiecewiseLinear
    ) -> tuple[float, float]:
        """Return the spread of the rows about a fit with no surface, and the limit on a spread."""
        program, _, observations = self.data
        without_surfaces = self._linear_part(centre)
        for j, block in enumerate(program.blocks[: len(program.frame.smooths)]):
            if not block.is_pulled:
                values = centre.coefficients[program.layout.columns[j]]
                without_surfaces += block.basis[observations.rows] @ values
        departures = latent._replace(values=latent.values - without_surfaces[latent.rows])
        at_sill = central_spread(departures.distribution()) / central_spread(errors)
        half_band = ndtri(1 - MANY) * central_spread(errors)
        return at_sill, max(np.ptp(latent.values), SMALLEST_NOISE) / half_band

    def _linear_part(self, centre: Predictor) -> Floats:
        """Return the constant and the linear terms of the centre, at the observations."""
        layout = self.data.program.layout
        constant, slopes = np.split(centre.coefficients[layout.constant :], [1])
        return np.asarray(constant + layout.covariates[self.data.observations.rows] @ slopes)


def _fit_spread(
    design: PredictorDesign, errors: Imputed, counts: Floats, start: Start | None, smoothing: float
) -> tuple[PenalizedFit, Floats]:
    """Fit the logarithm of the errors' size. Return that, and each row's value without the row."""
    logs, loss, constant = log_sizes(errors, counts)
    flat = np.append(np.zeros(design.rows.width - 1), constant)
    if start is None:
        estimate = estimate_smoothing(design, logs, neutral_start(design, logs, loss, flat), SEARCH)
    else:
        first = SmoothingEstimate(start.of_spread, loss, flat)
        estimate = estimate_smoothing(design, logs, first, start.search)
    fit, seen = fit_at(design, logs, estimate.reweighted(counts), smoothing), logs[counts > 0]
    # One Newton step can overshoot where a row holds most of the weight.
    return fit, np.clip(logs - design.left_out(fit.mode).errors, seen.min(), seen.max())
