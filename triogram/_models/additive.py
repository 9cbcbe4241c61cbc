"""The specification of `gam`: a formula bound to data, a family, and the terms built for it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from triogram import _legacy  # noqa: F401 - importing it registers the fits of older files
from triogram._design import Program
from triogram._design.identify import warn_of_aliases
from triogram._errors import FormulaError, InputError, TriogramWarning
from triogram._formula import ModelFrame
from triogram._gam.data import FitOptions, TrainingData, require_rows
from triogram._gam.engine.marginal import WarmStart
from triogram._gam.engine.observations import Observations
from triogram._gam.families import ALIASES, FAMILIES, Family
from triogram._gam.families.multinomial import Multinomial
from triogram._gam.model import FittedModel
from triogram._gam.relevance import PILOT_VERTICES, with_relevance
from triogram._gam.screening import Outliers, Screening, screened
from triogram._models.penalized import restore_terms, terms_state
from triogram._models.tiled import Tiling
from triogram._results.fit import Calibration
from triogram._results.gam import GAMClassResults, GAMQuantileResults, GAMResults
from triogram._results.gam.fit import GamFit
from triogram._results.specification import Model, Record, Specification
from triogram._support import checks
from triogram._support.arrays import Floats, Mask, State
from triogram._support.filters import filtered_warnings
from triogram._support.records import restored
from triogram._terms import Component, Style, Term
from triogram._terms.covariates import Covariates
from triogram._terms.recipe import require_room

QUANTILE = "quantile"
AnyResults = GAMResults | GAMQuantileResults | GAMClassResults
_NO_EXPOSURE = -200.0
"""This stands for the log of a zero exposure. Its mean is nil, and its cube does not underflow."""


class Additive(Specification):
    """All that a `gam` is before it is fitted."""

    def __init__(
        self,
        frame: ModelFrame,
        terms: Sequence[Component],
        family: Family,
        warp: bool | str,
        screening: Screening,
    ) -> None:
        self.frame, self.terms, self.family = frame, terms, family.for_response(frame)
        self.warp, self.screening, self.outcome = warp, screening, self.family.read(frame)
        self.starts: Mapping[str, WarmStart] = {}  # `cross_validate` gives a fold those of another
        frame.drops_codes = True
        if family.has_link and not family.fits_quantiles:
            frame.least_offset = _NO_EXPOSURE
        self.program = Program(frame, terms, Style.PULLED, self.outcome.y * (not family.has_link))
        if warp is True and not self.program.layout.can_shift:
            raise InputError(
                "warp=True moves the zero of the response, so the model needs an intercept. Add "
                "one, or leave warp out."
            )

    @classmethod
    def of(cls, frame: ModelFrame, name: str, warp: bool | str = "auto") -> Self:
        """Read the options, screen the rows, and build the model on them."""
        name = ALIASES.get(name, name) if isinstance(name, str) else name
        family = FAMILIES[checks.one_of("family", name, FAMILIES)]()
        warp = _read_warp(warp, family)
        if not frame.parsed.response:
            raise FormulaError(f"The formula {frame.formula!r} needs a response before its '~'.")
        frame, screening = screened(frame, not family.has_link)
        return cls.on(family.prepared(frame), family, warp, screening)

    @classmethod
    def on(cls, frame: ModelFrame, family: Family, warp: bool | str, screening: Screening) -> Self:
        """Build the terms of a formula as `gam` wants them, and warn of aliased columns."""
        outcome = family.read(frame)  # a bad response should fail before a mesh is built
        has_row_effects = family.can_tell_rows_apart(outcome)
        vertices = family.vertices(_distinct_responses(frame, outcome.y))
        calls, terms = frame.parsed.calls, [frame.term(call) for call in frame.parsed.calls]

        def components(vertices: int | None) -> list[Component]:
            pairs = zip(calls, terms, strict=True)
            for_gam = [_for_gam(call.name, term, has_row_effects, vertices) for call, term in pairs]
            return [frame.component(j, term) for j, term in enumerate(for_gam)]

        built = components(vertices)
        if any(isinstance(term.space, Covariates) for term in built):
            weighted = with_relevance(frame, family, outcome, components(PILOT_VERTICES))
            built = [
                replace(term, space=weighted.get(j, term.space)) for j, term in enumerate(built)
            ]
        specification = cls(frame, built, family, warp, screening)
        warn_of_aliases(np.array(frame.labels)[specification.program.layout.is_aliased].tolist())
        return specification

    def without(self, is_out: Mask) -> Self:
        """Build the model again on the other rows. What it warns of, this one already has."""
        frame = self.frame.for_building_again(self.program.terms)
        with filtered_warnings("ignore", TriogramWarning):
            return self.on(frame.without(is_out), self.family, self.warp, Screening([]))

    def training_data(self) -> TrainingData:
        """Return the terms and the responses, with the copies among the rows merged."""
        observations = self.family.observations(self.program, self.outcome)
        return TrainingData(self.program, self.outcome, observations)

    @abstractmethod
    def model(self) -> Model[Specification]:
        """Return the model that users see."""

    def fits(self, qs: Sequence[float], smoothing: float, tiling: Tiling | None) -> list[GamFit]:
        """Return each quantile, or the mean if the family fits that."""
        family, data = self.family, self.training_data()
        require_room(sum(block.size for block in self.program.blocks), is_tiled=bool(tiling))
        require_rows(self.program, len(data.observations.rows), "distinct rows")
        if tiling and not family.fits_quantiles:
            raise InputError(
                f"tiles= is for the default family, and not for {family.name!r}. For a smaller "
                "fit, use vertices= in tri()."
            )

        def subsample(is_kept: Mask) -> TrainingData:
            return self.without(~is_kept).training_data()

        starts = self.starts if data.can_start_from(len(data.observations.rows)) else {}
        model = family.fit(data, FitOptions(self.warp, smoothing, tiling, subsample, starts))
        estimands = qs if family.fits_quantiles else [None]
        return [self._fit(model, q, Calibration()) for q in estimands]

    def _fit(self, model: FittedModel[Any], q: float | None, calibration: Calibration) -> GamFit:
        return GamFit(model.program, self.family, model, self.screening, q, calibration)

    def state(self) -> State:
        """Return the frame, the terms and the options."""
        notes, outliers = self.screening
        options: State = {"family": self.family.name, "warp": self.warp, "screened": notes}
        options["outliers"] = outliers and outliers._asdict()
        return terms_state(self.frame, self.terms) | options

    @classmethod
    def restore(cls, state: State, functions: Mapping[str, Any]) -> Self:
        """Undo `state`."""
        family = FAMILIES[checks.one_of("family", state["family"], FAMILIES)]()
        outliers = state["outliers"] and Outliers(**state["outliers"])
        warp, screening = _read_warp(state["warp"], family), Screening(state["screened"], outliers)
        return cls(*restore_terms(state, functions), family, warp, screening)

    def results_from(self, state: State) -> AnyResults:
        """Rebuild one fit, or a collection of quantiles."""
        if saved := state["fitted model"]["observations"]:
            data = TrainingData(self.program, self.outcome, restored(Observations, saved))
        else:  # the quantiles of version 2 have none
            data = self.training_data()
        fitted, model = FittedModel.restore(data, state["fitted model"]), self.model()
        fits = [
            self._fit(fitted, fit["q"], Calibration(fit["shift"], fit["share"]))
            for fit in state["fits"]
        ]
        fits[0].require_sound(state["fitted"])
        return self.results(model, fits, state.get("noncrossing"))

    def results(
        self, model: Model[Specification], fits: list[GamFit], noncrossing: bool | None
    ) -> AnyResults:
        """Wrap fits as users see them. Only a collection of quantiles has `noncrossing`."""
        records = [Record(model, self, fit) for fit in fits]
        if isinstance(self.family, Multinomial):
            return GAMClassResults(records[0])
        results = list(map(GAMResults, records))
        return results[0] if noncrossing is None else GAMQuantileResults(results, noncrossing)


def _read_warp(warp: Any, family: Family) -> bool | str:
    if isinstance(warp, bool | np.bool_):
        warp = bool(warp)
    elif not (isinstance(warp, str) and warp == "auto"):
        raise InputError(f'warp must be "auto", True or False, not {warp!r}.')
    if warp is True and not family.fits_quantiles:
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
