"""Fitting the default family: a centre, then the spread of its errors, then their distribution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from triogram._design import Program
from triogram._gam.account import Account
from triogram._gam.centre import Guess, centre_lams, informative
from triogram._gam.gaps import Gaps
from triogram._gam.hurdle import Hurdle
from triogram._gam.location_scale import LeftOutRows, LocationScale
from triogram._gam.marginal import Chosen, Stage, stage_at
from triogram._gam.newton import Minimum
from triogram._gam.observations import MANY, Observations
from triogram._gam.pilot import carried
from triogram._gam.predictor import Form, Predictor
from triogram._gam.ramp import Ramp, central_spread
from triogram._gam.spread import Bulk, Regressors, factor_lams, log_sizes
from triogram._gam.stations import Stations
from triogram._gam.uncertainty import Uncertainty
from triogram._gam.warp import Scale, limits, own_scale, warped_scale
from triogram._losses.smooth import SMALLEST_NOISE, CentreLoss
from triogram._support.arrays import Floats
from triogram._support.weighted import weighted_quantile

_STRAIGHT = 0.995
"""A warp is not tried if its scores have this correlation with the response. It would gain nothing
on the field data, and the trial doubles the work."""
_NEARLY_STRAIGHT = 0.95
"""A response is plain above this correlation, and a fit may then start from a pilot or from the
other scale. Below it, the weights may turn on a few rows, such as a hot spot, which a start that
has not seen them would smooth away."""
_MOST_TIED = 0.75
"""The largest share of the weight that one value of the response may hold. It must be well under
the 95% at which a robust spread stops looking. The benchmark `gam_ties` tries others."""
_NODES = 31
"""The quantiles at which two scales are compared. They are a quarter of a normal score apart."""
_MANY_ROWS = 5000
"""With this many observations the second scale starts from the weights of the first. In a smaller
sample the start can decide between two maxima of the likelihood, and it saves little time."""


class Trial(NamedTuple):
    """A fit on one scale, with the weights that were chosen for its two predictors."""

    model: LocationScale
    scale: Scale
    of_centre: Chosen
    of_factor: Chosen

    def guess(self, fitter: Fitter, scale: Scale) -> Guess:
        """Return the weights as a start on another scale, or for more of the same data."""
        loss, model = self.of_centre.loss, self.model
        assert isinstance(loss, CentreLoss)
        stretch = 1.0 if scale.is_warped or model.is_warped else self.scale.unit / scale.unit
        of_centre = carried(
            self.of_centre.lams, model.centre.form.prior, fitter.form.prior, model.noise
        )
        of_factor = carried(
            self.of_factor.lams, model.factor.form.prior, fitter.regressors.prior, 1.0
        )
        return Guess(
            of_centre / stretch**2, loss.width * stretch, loss.dispersion * stretch, of_factor
        )


def fit_distribution(
    program: Program,
    observations: Observations,
    warp: bool | str,
    smoothing: float,
    make_pilot: Callable[[bool | str], Trial | None] = lambda _: None,
) -> LocationScale:
    """Fit the model. `warp` is True, False or "auto"."""
    fitter = Fitter.of(program, observations)
    chosen = fitter.choose(warp, make_pilot)
    # Every weight is chosen before any is multiplied, or the spread would undo the smoothing.
    return (chosen if smoothing == 1 else fitter.fit(chosen.scale, chosen, smoothing)).model


def scales(program: Program, observations: Observations, warp: bool | str) -> list[Scale]:
    """Return the scales to try: the response's own first."""
    values = (program.response - program.offset)[observations.rows]
    own = own_scale(values, program.layout.can_shift)
    if warp is False or not program.layout.can_shift:
        return [own]
    warped = warped_scale(values, observations.counts, not _is_a_lone_smooth(program))
    if warp is True or not warped.is_warped:
        return [warped]
    return [own] if _correlation(own, warped, observations) > _STRAIGHT else [own, warped]


def _correlation(own: Scale, warped: Scale, observations: Observations) -> float:
    (a, shared), (_, b) = np.cov(own.scores, warped.scores, aweights=observations.counts)
    return float(shared / np.sqrt(a * b))


def is_plain(program: Program, observations: Observations) -> bool:
    """Tell whether the response is so near to normal that a part of it can stand for all."""
    values = (program.response - program.offset)[observations.rows]
    own, warped = own_scale(values, True), warped_scale(values, observations.counts, False)
    return warped.is_warped and _correlation(own, warped, observations) > _NEARLY_STRAIGHT


def better(own: Trial, warped: Trial) -> Trial:
    """Return the trial whose leave-one-out distributions score better.

    Terms that add up in the response's own units are easier to read. So if there are several, the
    warp must gain more than two standard errors.
    """
    program, observations = own.model.program, own.model.observations
    before, after = (
        trial.model.left_out_law.scored(program.response, _NODES) for trial in (own, warped)
    )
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
class Fitter:
    """The rows of the two predictors, which every trial shares."""

    form: Form
    regressors: Regressors

    @classmethod
    def of(cls, program: Program, observations: Observations) -> Fitter:
        """Set up the rows."""
        return cls(Form.of(program, observations), Regressors(program, observations))

    @cached_property
    def counts(self) -> Floats:
        """How much each observation counts, once ties are kept from swamping the other rows.

        Every robust spread would else be that of the ties, which is zero, and all the other rows
        would be taken for outliers. The hurdle is fitted to the true counts.
        """
        observations = self.regressors.observations
        values, counts = self.regressors.program.response[observations.rows], observations.counts
        is_tied = values == weighted_quantile(values, counts, 0.5)
        tied, allowed = (
            counts[is_tied].sum(),
            counts[~is_tied].sum() * _MOST_TIED / (1 - _MOST_TIED),
        )
        return np.where(is_tied, counts * allowed / tied, counts) if 0 < allowed < tied else counts

    def choose(self, warp: bool | str, make_pilot: Callable[[bool | str], Trial | None]) -> Trial:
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
        self, y: Floats, start: Trial | Guess | None, smoothing: float
    ) -> tuple[Form, Stage]:
        form, counts = self.form, self.counts
        chosen = (
            start.of_centre if isinstance(start, Trial) else centre_lams(form, y, counts, start)
        )
        return form, stage_at(form.rows, form.prior, y, chosen, smoothing)

    def _factor(
        self, form: Form, logs: Floats, start: Trial | Guess | None, smoothing: float
    ) -> Stage:
        counts = self.counts
        chosen = (
            start.of_factor if isinstance(start, Trial) else factor_lams(form, logs, counts, start)
        )
        return stage_at(form.rows, form.prior, logs, chosen, smoothing)

    def fit(
        self, scale: Scale, start: Trial | Guess | None = None, smoothing: float = 1.0
    ) -> Trial:
        """Fit on one scale. The weights of a trial are kept, and those of a guess are improved."""
        regressors, y = self.regressors, scale.scores
        program, observations = regressors.program, regressors.observations
        kept, counts = observations.rows, self.counts

        form, first = self._centre(y, start, smoothing)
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
        second = self._factor(of_sizes, logs, start, smoothing)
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
            limits(program.response[kept], observations.counts),
            LeftOutRows(y - left.errors, spreads, levels),
            account,
        )
        return Trial(replace(model, hurdle=_hurdle(model)), scale, first.chosen, second.chosen)

    def _within_sites(
        self, found: Minimum, stations: Stations | None, log_factors: Floats, errors: Ramp
    ) -> Floats:
        """Return the standard deviation of a new visit to each revisited site.

        It is scaled so that the rows, each left out alone, have the spread of the `errors`.
        """
        if stations is None:
            return np.empty(0)
        counts = self.counts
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
                expected += centre.form.prior.variance_over_rows(j, centre.lams / centre.smoothing)
            elif j < smooths:  # an offset is not in y
                departures -= block.basis[observations.rows] @ centre.coefficients[own]
        seen = central_spread(Ramp.of_sample(departures, self.counts))
        return expected, seen / central_spread(errors)

    def _linear_part(self, centre: Predictor) -> Floats:
        """Return the constant and the linear terms of the centre, at the observations."""
        layout = self.regressors.program.layout
        constant, slopes = np.split(centre.coefficients[layout.constant :], [1])
        return np.asarray(constant + layout.covariates[self.regressors.observations.rows] @ slopes)
