"""Fitting the default family: a centre, then the spread of its errors, then their distribution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from triogram._design import Program
from triogram._gam.account import Account
from triogram._gam.centre import centre_weights, informative
from triogram._gam.gaps import Gaps
from triogram._gam.hurdle import Hurdle
from triogram._gam.location_scale import LeftOutRows, LocationScale
from triogram._gam.marginal import Weights, stage_at
from triogram._gam.newton import Minimum
from triogram._gam.observations import MANY, Observations
from triogram._gam.predictor import Form, Predictor
from triogram._gam.ramp import Ramp, central_spread
from triogram._gam.spread import Bulk, Regressors, factor_weights, log_sizes
from triogram._gam.stations import Stations
from triogram._gam.uncertainty import Uncertainty
from triogram._gam.warp import Scale, limits, own_scale, warped_scale
from triogram._losses.smooth import SMALLEST_NOISE
from triogram._support.arrays import Floats

_STRAIGHT = 0.995
"""A warp is not tried if its scores have this correlation with the response. It would gain nothing
on the field data, and the trial doubles the work."""


class _Trial(NamedTuple):
    """A fit on one scale, with the weights that were chosen for its two predictors."""

    model: LocationScale
    scale: Scale
    of_centre: Weights
    of_factor: Weights


def fit_distribution(
    program: Program, observations: Observations, warp: bool | str, smoothing: float
) -> LocationScale:
    """Fit the model. `warp` is True, False or "auto"."""
    fitter = _Fitter(Form.of(program, observations), Regressors(program, observations))
    trials = [fitter.fit(scale) for scale in _scales(program, observations, warp)]
    chosen = trials[0] if len(trials) == 1 else _better(*trials)
    # Every weight is chosen before any is multiplied, or the spread would undo the smoothing.
    return (chosen if smoothing == 1 else fitter.fit(chosen.scale, chosen, smoothing)).model


def _scales(program: Program, observations: Observations, warp: bool | str) -> list[Scale]:
    """Return the scales to try: the response's own first."""
    values = (program.response - program.offset)[observations.rows]
    own = own_scale(values, program.layout.can_shift)
    if warp is False or not program.layout.can_shift:
        return [own]
    warped = warped_scale(values, observations.counts, not _is_a_lone_smooth(program))
    if warp is True or not warped.is_warped:
        return [warped]
    (a, shared), (_, b) = np.cov(own.scores, warped.scores, aweights=observations.counts)
    return [own] if shared > _STRAIGHT * np.sqrt(a * b) else [own, warped]


def _better(own: _Trial, warped: _Trial) -> _Trial:
    """Return the trial whose leave-one-out distributions score better.

    Terms that add up in the response's own units are easier to read. So if there are several, the
    warp must gain more than two standard errors.
    """
    program, observations = own.model.program, own.model.observations
    before, after = (trial.model.left_out_law.crps(program.response) for trial in (own, warped))
    gains, counts = (before - after)[observations.rows], observations.counts
    gain = np.average(gains, weights=counts)
    error = np.sqrt(np.average((gains - gain) ** 2, weights=counts) / observations.independent)
    return warped if gain > (0 if _is_a_lone_smooth(program) else 2 * error) else own


def _hurdle(model: LocationScale) -> Hurdle | None:
    """Fit the chance of being at the floor, if many responses are there and some are not."""
    kept, counts = model.observations.rows, model.observations.counts
    is_tied = model.program.response[kept] == model.limits[0]
    if not MANY <= np.average(is_tied, weights=counts) < 1:
        return None
    return Hurdle.of(model.left_out_law.at_floor()[1][kept], is_tied, counts)


def _is_a_lone_smooth(program: Program) -> bool:
    return len(program.frame.smooths) == 1 and not program.layout.estimated.any()


@dataclass(frozen=True, eq=False)
class _Fitter:
    """The rows of the two predictors, which every trial shares."""

    form: Form
    regressors: Regressors

    def fit(self, scale: Scale, earlier: _Trial | None = None, smoothing: float = 1.0) -> _Trial:
        """Fit on one scale, with the weights of an `earlier` trial if there is one."""
        form, regressors, y = self.form, self.regressors, scale.scores
        program, observations = regressors.program, regressors.observations
        kept, counts = observations.rows, observations.counts

        of_centre = earlier.of_centre if earlier else centre_weights(form, y, counts)
        first = stage_at(form.rows, form.prior, y, of_centre, smoothing)
        centre, left = Predictor.of(form, first.minimum, smoothing), form.left_out(first.minimum)
        uncertainty = Uncertainty.of(program, form, first.minimum, left, kept)
        stations = Stations.of(form, first.minimum)
        form.rows.release()

        # A level that included a row's own error would seem to explain that error.
        smooths = y - left.errors - self._linear_part(centre)
        level = Bulk.of(smooths * bool(regressors.blocks), np.sqrt(left.noise))
        levels, variances = level(smooths), left.noise + left.variances
        logs = log_sizes(left.errors / np.sqrt(variances), counts)
        of_sizes = regressors.form(levels)
        of_factor = earlier.of_factor if earlier else factor_weights(of_sizes, logs, counts)
        second = stage_at(of_sizes.rows, of_sizes.prior, logs, of_factor, smoothing)
        # One Newton step can overshoot where a row holds most of the weight.
        log_factors = np.clip(
            logs - of_sizes.left_out(second.minimum).errors, logs.min(), logs.max()
        )
        account = Account.of(program, first, scale.unit, (second, regressors.blocks))
        of_sizes.rows.release()

        spreads = np.sqrt(variances) * np.exp(log_factors)
        errors = Ramp.of_sample(left.errors / spreads, counts)
        limit = max(np.ptp(y), SMALLEST_NOISE) / (ndtri(1 - MANY) * central_spread(errors))
        deviations = np.sqrt(left.noise) * np.exp(log_factors) * central_spread(errors)
        model = LocationScale(
            regressors,
            replace(centre, curvature=informative(first.minimum, deviations)),
            Predictor.of(of_sizes, second.minimum, smoothing),
            uncertainty,
            left.noise,
            stations,
            self._within_sites(first.minimum, stations, log_factors, errors),
            level,
            Gaps.of(variances, log_factors, *self._sills(y, centre, left.noise, errors), limit),
            errors,
            scale.unwarp,
            scale.is_warped,
            limits(program.response[kept], counts),
            LeftOutRows(y - left.errors, spreads, levels),
            account,
        )
        return _Trial(replace(model, hurdle=_hurdle(model)), scale, of_centre, of_factor)

    def _within_sites(
        self, found: Minimum, stations: Stations | None, log_factors: Floats, errors: Ramp
    ) -> Floats:
        """Return the standard deviation of a new visit to each revisited site.

        It is scaled so that the rows, each left out alone, have the spread of the `errors`.
        """
        if stations is None:
            return np.empty(0)
        counts = self.regressors.observations.counts
        expected = np.sqrt(found.noise + found.left_out_variances) * np.exp(log_factors)
        ratio = central_spread(Ramp.of_sample(found.left_out / expected, counts)) / central_spread(
            errors
        )
        variances, sites = stations.variances, self.form.sites
        if self.form.prior.has_changes:  # a new visit is at a time when the site was not seen
            assert sites is not None
            variances = np.bincount(sites, found.left_out_variances) / np.bincount(sites)
        return np.asarray(ratio * np.sqrt(found.noise + variances))

    def _sills(
        self, y: Floats, centre: Predictor, noise: float, errors: Ramp
    ) -> tuple[float, float]:
        """Return the variance that the centre expects far from any data, and the spread seen.

        That is the spread of the rows about a fit without its surfaces.
        """
        program, observations = self.regressors.program, self.regressors.observations
        smooths = len(program.frame.smooths)
        expected, departures = noise, y - self._linear_part(centre)
        for j, (block, own) in enumerate(zip(program.blocks, program.layout.columns, strict=True)):
            if block.is_pulled:
                expected += self.form.prior.variance_over_rows(j, centre.lams / centre.smoothing)
            elif j < smooths:  # an offset is not in y
                departures -= block.basis[observations.rows] @ centre.coefficients[own]
        seen = central_spread(Ramp.of_sample(departures, observations.counts))
        return expected, seen / central_spread(errors)

    def _linear_part(self, centre: Predictor) -> Floats:
        """Return the constant and the linear terms of the centre, at the observations."""
        layout = self.regressors.program.layout
        constant, slopes = np.split(centre.coefficients[layout.constant :], [1])
        return np.asarray(constant + layout.covariates[self.regressors.observations.rows] @ slopes)
