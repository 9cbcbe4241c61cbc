"""The specification of `gam`: a formula bound to data, a family, and the terms built for it."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd

from triogram._design import Program
from triogram._design.identify import warn_of_aliases
from triogram._errors import FormulaError, InputError, TriogramWarning
from triogram._formula import ModelFrame
from triogram._gam.data import FitOptions, TrainingData
from triogram._gam.engine.diagnostics import Diagnostics
from triogram._gam.engine.observations import Observations
from triogram._gam.families import ALIASES, FAMILIES, Family, Likelihood
from triogram._gam.families.likelihood import Mean, fit_mean
from triogram._gam.families.quantile.location_scale import LocationScale
from triogram._gam.families.quantile.selection import fit_location_scale
from triogram._gam.screening import Outliers, screened
from triogram._legacy.hurdle import HurdleModel
from triogram._legacy.version_2 import OldQuantileFit, Present
from triogram._losses import CheckLoss
from triogram._losses.links import IDENTITY
from triogram._models.penalized import restore_terms, terms_state
from triogram._models.tiled import Tiling
from triogram._results.fit import Calibration
from triogram._results.gam import GAMQuantileResults, GAMResults
from triogram._results.gam.fit import GamFit
from triogram._results.gam.mean import MeanFit
from triogram._results.gam.quantile import QuantileFit
from triogram._results.specification import Model, Record, Specification
from triogram._support import checks
from triogram._support.arrays import Floats, Mask, State
from triogram._support.blas import one_blas_thread
from triogram._terms import Component, Style, Term
from triogram._terms.recipe import require_room

QUANTILE = "quantile"


class Additive(Specification):
    """All that a `gam` is before it is fitted.

    `screened` has a sentence on each kind of value that was treated as missing, and `outliers`
    has those of the rows that still get fitted values.
    """

    outliers: Outliers | None = None

    def __init__(
        self,
        frame: ModelFrame,
        terms: Sequence[Component],
        family: Family,
        warp: bool | str,
        screened: list[str],
    ) -> None:
        family = family.for_response(frame)
        self.frame, self.terms, self.family = frame, terms, family
        self.warp, self.screened = warp, screened
        self.outcome = family.read(frame)
        self.response = self.outcome.y
        has_link = isinstance(family, Likelihood) and family.link is not IDENTITY
        self.program = Program(frame, terms, Style.PULLED, self.response * (not has_link))
        if warp is True and not self.program.layout.can_shift:
            raise InputError(
                "warp=True moves the zero of the response, so the model needs an intercept. Add "
                "one, or leave warp out."
            )

    @classmethod
    def of(cls, frame: ModelFrame, name: str, warp: bool | str = "auto") -> Self:
        """Read the options, screen the rows, and build the model on them."""
        name = ALIASES.get(name, name) if isinstance(name, str) else name
        family = FAMILIES[checks.one_of("family", name, FAMILIES)]
        warp = _read_warp(warp, family)
        if not frame.parsed.response:
            raise FormulaError(f"The formula {frame.formula!r} needs a response before its '~'.")
        frame, notes, outliers = screened(frame, family.has_stations)
        made = cls.on(family.prepared(frame), family, warp, notes)
        made.outliers = outliers
        return made

    @classmethod
    def on(cls, frame: ModelFrame, family: Family, warp: bool | str, notes: list[str]) -> Self:
        """Build the terms of a formula as `gam` wants them, and warn of aliased columns."""
        family = family.for_response(frame)
        outcome = family.read(frame)  # a bad response should fail before a mesh is built
        has_row_effects = family.can_tell_rows_apart(outcome)
        vertices = family.vertices(_distinct_responses(frame, outcome.y))
        terms = [
            _for_gam(call.name, frame.term(call), has_row_effects, vertices)
            for call in frame.parsed.calls
        ]
        built = [frame.component(j, term) for j, term in enumerate(terms)]
        made = cls(frame, built, family, warp, notes)
        warn_of_aliases(np.array(frame.labels)[made.program.layout.is_aliased].tolist())
        return made

    @abstractmethod
    def model(self) -> Model[Specification]:
        """Return the model that users see."""

    def fits(
        self, qs: Sequence[float], smoothing: float, tiling: Tiling | None = None
    ) -> Sequence[GamFit]:
        """Return each quantile, or the mean if the family fits that."""
        program, observations = self.program, self._observations()
        require_room(sum(block.size for block in program.blocks), is_tiled=bool(tiling))
        self._require_rows(len(observations.rows))
        if isinstance(self.family, Likelihood):
            if tiling:
                raise InputError(
                    f"tiles= is for the default family, and not for {self.family.name!r}. For a "
                    "smaller fit, use vertices= in tri()."
                )
            return [
                self._mean(fit_mean(program, self.family, self.outcome, observations, smoothing))
            ]
        options = FitOptions(self.warp, smoothing, tiling, self._subsample)
        model = fit_location_scale(TrainingData(program, self.outcome, observations), options)
        return [self._quantile(model, q, Calibration()) for q in qs]

    def _subsample(self, is_kept: Mask) -> TrainingData:
        self.frame.require_trusted_options()
        with warnings.catch_warnings(action="ignore", category=TriogramWarning):
            part = self.on(self.frame.without(~is_kept), self.family, self.warp, [])
        return TrainingData(part.program, part.outcome, part._observations())  # noqa: SLF001

    def _observations(self) -> Observations:
        if self.family.has_stations:
            return Observations.of(self.program, self.outcome.sides)
        if self.family.is_continuous:
            return Observations.merged(self.program, self.response)
        return Observations.plain(self.frame.weights)

    def _mean(self, model: Mean) -> MeanFit:
        parts = model.program, self.response, self.screened, model, self.outcome
        return MeanFit(*parts, outliers=self.outliers)

    def _quantile(self, model: LocationScale, q: float, calibration: Calibration) -> QuantileFit:
        parts = model.program, model.imputed_response, self.screened, CheckLoss(q), calibration
        return QuantileFit(*parts, model, outliers=self.outliers)

    def state(self) -> State:
        """Return the frame, the terms and the options."""
        options = {"family": self.family.name, "warp": self.warp, "screened": self.screened}
        outliers = {"outliers": self.outliers and self.outliers._asdict()}
        return terms_state(self.frame, self.terms) | options | outliers

    @classmethod
    def restore(cls, state: State, functions: Mapping[str, Any]) -> Self:
        """Undo `state`."""
        family = FAMILIES[checks.one_of("family", state["family"], FAMILIES)]
        warp = _read_warp(state["warp"], family)
        made = cls(*restore_terms(state, functions), family, warp, state["screened"])
        made.outliers = state["outliers"] and Outliers(**state["outliers"])
        return made

    def results_from(self, state: State) -> GAMResults | GAMQuantileResults:
        """Rebuild one fit, or a collection of quantiles."""
        fits, model = self._restored(state), self.model()
        fits[0].require_sound(state["fitted"])
        results = [GAMResults(Record(model, self, fit)) for fit in fits]
        if "noncrossing" in state:
            return GAMQuantileResults(results, state["noncrossing"])
        return results[0]

    def _restored(self, state: State) -> Sequence[GamFit]:
        if isinstance(self.family, Likelihood):
            program = self.program
            if state["mean"]["shift"] is None:  # before version 4, a mean had no pull
                program = Program(self.frame, self.terms, Style.TENSION, program.response)
            return [self._mean(Mean.restore(program, self.family, state["mean"]))]
        calibrations = [Calibration(saved["shift"], saved["share"]) for saved in state["fits"]]
        each = zip(state["fits"], calibrations, strict=True)
        if "distribution" in state:
            kind = HurdleModel if state["distribution"].get("hurdle") else LocationScale
            model = kind.restore(self.program, state["distribution"])
            return [self._quantile(model, saved["q"], calibration) for saved, calibration in each]

        observations, smoothing = self._observations(), state["smoothing"]

        @cache
        def refit() -> LocationScale:
            with one_blas_thread():
                data = TrainingData(self.program, self.outcome, observations)
                return fit_location_scale(data, FitOptions(False, smoothing))

        present = Present(self.program, observations, smoothing, refit)
        shared = Program(self.frame, self.terms, Style.TENSION), self.response, self.screened
        return [
            OldQuantileFit(
                *shared,
                CheckLoss(saved["q"]),
                calibration,
                saved["optimum"],
                saved["left_out"],
                Diagnostics(**saved["account"]),
                present,
            )
            for saved, calibration in each
        ]

    def _require_rows(self, size: int) -> None:
        """Raise unless a row can be left out, and the unpenalized terms still be determined."""
        layout, frees = self.program.layout, (block.unpenalized for block in self.program.blocks)
        flat = sum(free.shape[1] for free in frees if free is not None) - sum(map(len, layout.pins))
        unpenalized = flat + layout.has_constant + layout.estimated.sum()
        if size < unpenalized + 2:
            raise InputError(
                f"gam estimates the noise from the residuals, so a model with {unpenalized:,} "
                f"unpenalized coefficients needs at least {unpenalized + 2:,} distinct rows. "
                f"There are {size:,}. Use more rows, or fewer terms."
            )


def _read_warp(warp: Any, family: Family) -> bool | str:
    if isinstance(warp, bool | np.bool_):
        warp = bool(warp)
    elif not (isinstance(warp, str) and warp == "auto"):
        raise InputError(f'warp must be "auto", True or False, not {warp!r}.')
    if warp is True and isinstance(family, Likelihood):
        raise InputError(
            f"family={family.name!r} fits a mean, which a warp would change. Leave warp out, or "
            "use the default family, whose distribution() has a mean too."
        )
    return warp


def _distinct_responses(frame: ModelFrame, y: Floats) -> Floats:
    """Return the responses, less any that repeat another at the same coordinates."""
    rows = pd.DataFrame(np.column_stack([y, *frame.sites]))
    return y[~rows.duplicated().to_numpy()]


def _for_gam(name: str, term: Term, has_row_effects: bool, vertices: int | None) -> Term:
    if term.lam is not None or term.default_lam is not None:
        raise InputError(
            f"{name} has a lam= of its own, whether given or by default, and gam estimates the "
            "weight of every penalty. Use tri(), tv() or re() without lam=. To fix λ, use "
            "tg.quantreg. For a smoother or rougher fit, use fit(smoothing=)."
        )
    if term.build_for_counts and has_row_effects:
        return Term(term.build_for_counts)
    if term.build_coarse and vertices:
        coarse = term.build_coarse
        return Term(lambda inputs: coarse(inputs, vertices))
    return Term(term.build_for_gam or term.build)
