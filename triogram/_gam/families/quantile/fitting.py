"""Fitting the default family: a centre, then the spread of its errors, then their distribution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from triogram._design import Program
from triogram._gam.censoring import Censoring, Imputed, censoring_of, limits
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.marginal import PenalizedFit, SmoothingEstimate, fit_at
from triogram._gam.engine.newton import PosteriorMode
from triogram._gam.engine.observations import MANY, Observations
from triogram._gam.engine.pilot import carried
from triogram._gam.engine.predictor import Predictor, PredictorDesign
from triogram._gam.families.quantile.centre import (
    Guess,
    centre_fit,
    centre_lams,
    informative,
    width_and_dispersion,
)
from triogram._gam.families.quantile.gaps import Gaps
from triogram._gam.families.quantile.location_scale import LeftOutRows, LocationScale
from triogram._gam.families.quantile.spread import Regressors, RobustScaler, Sizes, factor_lams
from triogram._gam.families.quantile.tail import with_fitted_tail
from triogram._gam.families.quantile.variance import CentreVariance
from triogram._gam.families.quantile.warp import Scale, own_scale, warped_scale
from triogram._gam.piecewise import PiecewiseLinear, central_spread
from triogram._losses.smooth import SMALLEST_NOISE
from triogram._support.arrays import Floats

_STRAIGHT = 0.995
"""A warp is not tried if its scores have this correlation with the response. It would gain nothing
on the field data, and the trial doubles the work."""
_NEARLY_STRAIGHT = 0.95
"""A response is plain above this correlation, and a fit may then start from a pilot or from the
other scale. Below it, the weights may turn on a few rows, such as a hot spot, which a start that
has not seen them would smooth away."""
_NODES = 31
"""The quantiles at which two scales are compared. They are a quarter of a normal score apart."""
_MANY_ROWS = 5000
"""With this many observations the second scale starts from the weights of the first. In a smaller
sample the start can decide between two maxima of the likelihood, and it saves little time."""


class ScaleFit(NamedTuple):
    """A fit on one scale, with the weights that were chosen for its two predictors."""

    model: LocationScale
    scale: Scale
    of_centre: SmoothingEstimate
    of_factor: SmoothingEstimate

    def guess(self, fitter: LocationScaleFitter, scale: Scale) -> Guess:
        """Return the weights as a start on another scale, or for more of the same data."""
        (width, dispersion), model = width_and_dispersion(self.of_centre.loss), self.model
        stretch = 1.0 if scale.is_warped or model.is_warped else self.scale.unit / scale.unit
        of_centre = carried(
            self.of_centre.lams, model.centre.design.prior, fitter.design.prior, model.noise
        )
        of_factor = carried(
            self.of_factor.lams, model.factor.design.prior, fitter.regressors.prior, 1.0
        )
        return Guess(of_centre / stretch**2, width * stretch, dispersion * stretch, of_factor)


def fit_distribution(
    program: Program,
    observations: Observations,
    warp: bool | str,
    smoothing: float,
    make_pilot: Callable[[bool | str], ScaleFit | None] = lambda _: None,
) -> LocationScale:
    """Fit the model. `warp` is True, False or "auto"."""
    fitter = LocationScaleFitter.of(program, observations)
    chosen = fitter.choose(warp, make_pilot)
    # Every weight is chosen before any is multiplied, or the spread would undo the smoothing.
    final = chosen if smoothing == 1 else fitter.fit(chosen.scale, chosen, smoothing)
    return with_fitted_tail(final.model)


def scales(program: Program, observations: Observations, warp: bool | str) -> list[Scale]:
    """Return the scales to try: the response's own first."""
    values = (program.response - program.offset)[observations.rows]
    own = own_scale(values, program.layout.can_shift)
    if not program.layout.can_shift:
        return [own]
    if (censoring := censoring_of(program, observations)) and censoring.sides.all():
        # Two values have no scale. Their scores meet, which makes the fit a probit regression.
        return [_warped(program, observations)._replace(is_warped=warp is True)]
    if warp is False:
        return [own]
    warped = _warped(program, observations)
    if warp is True or not warped.is_warped:
        return [warped]
    return [own] if _correlation(own, warped, observations) > _STRAIGHT else [own, warped]


def _warped(program: Program, observations: Observations) -> Scale:
    values = (program.response - program.offset)[observations.rows]
    censoring, floor = censoring_of(program, observations), limits(program, observations)[0]
    floor = -np.inf if program.offset.any() else floor
    return warped_scale(values, observations.counts, censoring, floor)


def _correlation(own: Scale, warped: Scale, observations: Observations) -> float:
    (a, shared), (_, b) = np.cov(own.scores, warped.scores, aweights=observations.counts)
    return float(shared / np.sqrt(a * b))


def is_plain(program: Program, observations: Observations) -> bool:
    """Tell whether the response is so near to normal that a part of it can stand for all."""
    values = (program.response - program.offset)[observations.rows]
    own, warped = own_scale(values, True), _warped(program, observations)
    return warped.is_warped and _correlation(own, warped, observations) > _NEARLY_STRAIGHT


def better(own: ScaleFit, warped: ScaleFit) -> ScaleFit:
    """Return the trial whose leave-one-out distributions score better.

    Terms that add up in the response's own units are easier to read. So if there are several, the
    warp must gain more than two standard errors.
    """
    program, observations = own.model.program, own.model.observations
    before, after = (
        trial.model.measured_predictive.scored(program.response, _NODES) for trial in (own, warped)
    )
    gains, counts = (before - after)[observations.rows], observations.counts
    gain = np.average(gains, weights=counts)
    error = np.sqrt(np.average((gains - gain) ** 2, weights=counts) / observations.independent)
    return warped if gain > (0 if _is_a_lone_smooth(program) else 2 * error) else own


def _is_a_lone_smooth(program: Program) -> bool:
    return len(program.frame.smooths) == 1 and not program.layout.estimated.any()


@dataclass(frozen=True, eq=False)
class LocationScaleFitter:
    """The rows of the two predictors, which every trial shares."""

    design: PredictorDesign
    regressors: Regressors

    @classmethod
    def of(cls, program: Program, observations: Observations) -> LocationScaleFitter:
        """Set up the rows."""
        program = observations.with_nugget(program)
        return cls(PredictorDesign.of(program, observations), Regressors(program, observations))

    @cached_property
    def censoring(self) -> Censoring | None:
        """The observations that are censored, or are at a floor or a ceiling."""
        return censoring_of(self.regressors.program, self.regressors.observations)

    @property
    def counts(self) -> Floats:
        """How much each observation counts."""
        return self.regressors.observations.counts

    def choose(
        self, warp: bool | str, make_pilot: Callable[[bool | str], ScaleFit | None]
    ) -> ScaleFit:
        """Fit on the better scale. `make_pilot` takes a `warp`, and may give a pilot."""
        program, observations = self.regressors.program, self.regressors.observations
        own, *others = scales(program, observations, warp)
        may_guess = len(observations.rows) >= _MANY_ROWS and is_plain(program, observations)
        if may_guess and (pilot := make_pilot(warp if others else own.is_warped)):
            scale = others[0] if others and pilot.model.is_warped else own
            start = pilot.guess(self, scale)
            del pilot  # the whole fit needs its memory
            return self.fit(scale, start)
        first = self.fit(own)
        if not others:
            return first
        return better(
            first, self.fit(others[0], first.guess(self, others[0]) if may_guess else None)
        )

    def _centre(
        self, y: Floats, start: ScaleFit | Guess | None, smoothing: float
    ) -> tuple[PredictorDesign, PenalizedFit]:
        if isinstance(start, ScaleFit):
            chosen = start.of_centre
        else:
            chosen = centre_lams(self.design, y, self.counts, self.censoring, start)
        return self.design, centre_fit(self.design, y, chosen, smoothing)

    def _factor(
        self,
        design: PredictorDesign,
        sizes: Sizes,
        start: ScaleFit | Guess | None,
        smoothing: float,
    ) -> PenalizedFit:
        chosen = (
            start.of_factor if isinstance(start, ScaleFit) else factor_lams(design, sizes, start)
        )
        return fit_at(design.rows, design.prior, sizes.logs, chosen, smoothing)

    def fit(
        self, scale: Scale, start: ScaleFit | Guess | None = None, smoothing: float = 1.0
    ) -> ScaleFit:
        """Fit on one scale. The weights of a trial are kept, and those of a guess are improved."""
        regressors, y = self.regressors, scale.scores
        program, observations = regressors.program, regressors.observations
        kept, censoring = observations.rows, self.censoring

        design, first = self._centre(y, start, smoothing)
        centre, left = (
            Predictor.of(design, first.minimum, smoothing),
            design.left_out(first.minimum),
        )
        uncertainty = CentreVariance.of(program, design, first.minimum, left, kept)
        design.rows.release()

        # A level that included a row's own error would seem to explain that error.
        smooths = y - left.errors - self._linear_part(centre)
        level = RobustScaler.of(smooths * bool(regressors.columns), np.sqrt(left.noise))
        levels, variances = level(smooths), left.noise + left.variances
        # A row that alone determines a coefficient has no error to learn from.
        counts = self.counts * ~first.minimum.is_alone
        standard = Imputed.of(left.errors / np.sqrt(variances), counts, censoring)
        sizes, of_sizes = Sizes.of(standard, counts), regressors.design(levels)
        second, logs = self._factor(of_sizes, sizes, start, smoothing), sizes.logs[counts > 0]
        # One Newton step can overshoot where a row holds most of the weight.
        log_factors = np.clip(
            sizes.logs - of_sizes.left_out(second.minimum).errors, logs.min(), logs.max()
        )
        account = Diagnostics.of(program, first, scale.unit, (second, regressors.blocks))
        of_sizes.rows.release()

        spreads = np.sqrt(variances) * np.exp(log_factors)
        first_guess = standard._replace(values=standard.values / np.exp(log_factors[standard.rows]))
        imputed = Imputed.of(left.errors / spreads, counts, censoring, first_guess.distribution())
        errors, rows = imputed.distribution(), imputed.rows
        latent = imputed._replace(values=(y - left.errors)[rows] + spreads[rows] * imputed.values)
        limit = max(np.ptp(latent.values), SMALLEST_NOISE) / (
            ndtri(1 - MANY) * central_spread(errors)
        )
        deviations = np.sqrt(left.noise) * np.exp(log_factors) * central_spread(errors)
        model = LocationScale(
            regressors,
            replace(centre, curvature=informative(first.minimum, deviations)),
            Predictor.of(of_sizes, second.minimum, smoothing),
            uncertainty,
            left.noise,
            self._within_sites(first.minimum, log_factors, errors),
            level,
            Gaps.of(
                variances, log_factors, *self._sills(latent, centre, left.noise, errors), limit
            ),
            errors,
            scale.unwarp,
            scale.is_warped,
            limits(program, observations),
            LeftOutRows(y - left.errors, spreads, levels),
            account,
        )
        return ScaleFit(model, scale, first.chosen, second.chosen)

    def _within_sites(
        self,
        found: PosteriorMode,
        log_factors: Floats,
        errors: PiecewiseLinear,
    ) -> Floats:
        """Return the standard deviation of a new visit to each revisited site.

        It is scaled so that the rows, each left out alone, have the spread of the `errors`.
        """
        sites = self.design.sites
        if sites is None or not self.regressors.observations.are_revisits:
            return np.empty(0)
        expected = np.sqrt(found.noise + found.left_out_variances) * np.exp(log_factors)
        by_row = Imputed.of(found.left_out / expected, self.counts, self.censoring, errors)
        ratio = central_spread(by_row.distribution()) / central_spread(errors)
        # If the surface changes, a new visit is at a time when the site was not seen.
        is_later = self.design.prior.has_changes
        of_rows = found.left_out_variances if is_later else found.variances[: len(sites)]
        variances = np.bincount(sites, of_rows) / np.bincount(sites)
        return np.asarray(ratio * np.sqrt(found.noise + variances))

    def _sills(
        self, latent: Imputed, centre: Predictor, noise: float, errors: PiecewiseLinear
    ) -> tuple[float, float]:
        """Return the variance that the centre expects far from any data, and the spread seen.

        That is the spread of the rows about a fit without its surfaces.
        """
        program, observations = self.regressors.program, self.regressors.observations
        smooths = len(program.frame.smooths)
        expected, without_surfaces = noise, self._linear_part(centre)
        for j, (block, own) in enumerate(zip(program.blocks, program.layout.columns, strict=True)):
            if block.is_pulled:
                expected += centre.design.prior.variance_over_rows(
                    j, centre.lams / centre.smoothing
                )
            elif j < smooths:  # an offset is not in y
                without_surfaces += block.basis[observations.rows] @ centre.coefficients[own]
        departures = latent._replace(values=latent.values - without_surfaces[latent.rows])
        seen = central_spread(departures.distribution())
        return expected, seen / central_spread(errors)

    def _linear_part(self, centre: Predictor) -> Floats:
        """Return the constant and the linear terms of the centre, at the observations."""
        layout = self.regressors.program.layout
        constant, slopes = np.split(centre.coefficients[layout.constant :], [1])
        return np.asarray(constant + layout.covariates[self.regressors.observations.rows] @ slopes)
