"""Additive models of triograms in tension: quantiles and means with nothing to tune."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from triogram._design import Design, Program, design_of
from triogram._design.identify import warn_of_aliases
from triogram._design.responses import read_counts, read_shares
from triogram._errors import ConvergenceWarning, FormulaError, InputError, warn
from triogram._formula import ModelFrame, caller_scope
from triogram._gam.estimate import GamEstimate
from triogram._gam.means import fit_mean
from triogram._gam.observations import Observations
from triogram._gam.quantiles import fit_quantiles
from triogram._losses.likelihoods import FAMILIES
from triogram._models.penalized import restore_terms, terms_state
from triogram._models.quantile import read_quantiles
from triogram._results.gam import GAMQuantileResults, GAMResults
from triogram._results.gam_fit import FittedGam, FittedLinkedGam, FittedQuantileGam
from triogram._results.gam_report import cautions, doubts
from triogram._results.specification import Model, Record, Specification, model_of
from triogram._solvers import Solver
from triogram._support import checks
from triogram._support.arrays import Floats, State
from triogram._support.blas import one_blas_thread
from triogram._support.threads import thread_limit
from triogram._terms import Component, Style, Term
from triogram._terms.tri import require_room

QUANTILE = "quantile"
_READERS = {"binomial": read_shares, "poisson": read_counts}
"""The families that have a link, and how each reads its response."""
_WIDEST_SMOOTHING = 1e6
"""Further from one, either the data or the penalties would be lost in rounding."""


class Additive(Specification, kind="gam"):
    """The specification of `GAM`."""

    def __init__(self, frame: ModelFrame, family: str, terms: Sequence[Component]) -> None:
        self.frame, self.family, self.terms = frame, family, terms
        self.response = _response(frame, family)
        linked = np.zeros(len(self.response)) if family in _READERS else None
        self.program = Program(frame, terms, Style.TENSION, linked)
        if linked is None:
            self.observations = Observations.of(self.program)
        else:  # equal counts or classes at one site are the rule, and no sign of copying
            self.observations = Observations.plain(frame.weights)

    @classmethod
    def of(cls, frame: ModelFrame, family: str) -> Self:
        """Build the terms of a formula as `gam` wants them, and warn of aliased columns."""
        _response(frame, checks.one_of("family", family, (QUANTILE, *FAMILIES)))
        terms = [_for_gam(call.name, frame.term(call)) for call in frame.parsed.calls]
        made = cls(frame, family, [frame.component(j, term) for j, term in enumerate(terms)])
        warn_of_aliases(np.array(frame.labels)[made.program.layout.is_aliased].tolist())
        return made

    def model(self) -> GAM:
        """Return the model that users see."""
        return model_of(GAM, self)

    @cached_property
    def membrane(self) -> Program:
        """The program of the fits to a quantile's errors."""
        return Program(self.frame, self.terms, Style.MEMBRANE)

    def estimates(self, qs: Sequence[float], smoothing: float) -> list[GamEstimate]:
        """Fit each quantile, or else the mean."""
        require_room(sum(block.size for block in self.program.blocks))
        self._require_rows()
        if self.family == QUANTILE:
            return fit_quantiles(self.program, self.membrane, self.observations, qs, smoothing)
        family = FAMILIES[self.family]
        return [fit_mean(self.program, family, self.response, self.observations, smoothing)]

    def fitted(self, estimate: GamEstimate) -> FittedGam:
        """Join an estimate to this model."""
        program = self.program
        parts = program, Solver(program.problem), estimate, self.observations, self.response
        if self.family == QUANTILE:
            return FittedQuantileGam(*parts, self.membrane)
        return FittedLinkedGam(*parts) if self.family in _READERS else FittedGam(*parts)

    def state(self) -> State:
        """Return the frame, the terms and the family."""
        return terms_state(self.frame, self.terms) | {"family": self.family}

    @classmethod
    def restore(cls, state: State, functions: Mapping[str, Any]) -> Self:
        """Undo `state`."""
        frame, terms = restore_terms(state, functions)
        return cls(frame, checks.one_of("family", state["family"], (QUANTILE, *FAMILIES)), terms)

    def results_from(self, state: State) -> GAMResults | GAMQuantileResults:
        """Rebuild one fit, or a collection of quantiles."""
        model, fits = self.model(), []
        for saved in state["fits"]:
            estimate = GamEstimate.from_state(saved)
            estimate.require_consistent(self.program)
            fits.append(GAMResults(Record(model, self, self.fitted(estimate))))
        return GAMQuantileResults(fits, state["noncrossing"]) if "noncrossing" in state else fits[0]

    def _require_rows(self) -> None:
        """Raise unless a row can be left out, and the unpenalized terms still be determined."""
        layout = self.program.layout
        flat = sum(block.null.shape[1] for block in self.program.blocks if block.null is not None)
        unpenalized = (
            flat - sum(map(len, layout.pins)) + layout.has_constant + layout.estimated.sum()
        )
        if (size := len(self.observations.rows)) < unpenalized + 2:
            raise InputError(
                f"gam learns the noise from what a fit leaves over, so {unpenalized:,} unpenalized "
                f"coefficients need at least {unpenalized + 2:,} distinct rows. There are {size:,}."
            )


def _response(frame: ModelFrame, family: str) -> Floats:
    if family not in _READERS:
        return frame.response
    if not frame.parsed.response:
        raise FormulaError(f"The formula {frame.formula!r} needs a response before its '~'.")
    return _READERS[family](frame, frame.parsed.response, np.arange(len(frame.index)))


def _for_gam(name: str, term: Term) -> Term:
    if term.lam is not None or term.default_lam is not None:
        raise InputError(
            f"{name} has a lam= of its own, and gam estimates the weight of every penalty. To fix "
            "λ, use tg.quantreg. For a smoother or rougher fit, use fit(smoothing=)."
        )
    return Term(term.build_for_gam or term.build)


class GAM(Model[Additive]):
    """The model that `gam` returns."""

    def __init__(
        self,
        formula: str,
        data: Any = None,
        family: str = QUANTILE,
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        frame = ModelFrame(formula, data, caller_scope(), weights, subset, missing)
        super().__init__(Additive.of(frame, family))

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._specification.family

    @property
    def endog(self) -> Floats:
        """The response, on the rows that are used."""
        return self._specification.response.copy()

    @property
    def weights(self) -> Floats:
        """Their weights."""
        return self._specification.frame.weights.copy()

    @cached_property
    def design(self) -> Design:
        """The sparse blocks `A` and `H`, with the rows of each of the centre's penalties."""
        return design_of(self._specification.program)

    def fit(
        self,
        q: float | Sequence[float] | None = None,
        smoothing: float = 1.0,
        *,
        tau: float | Sequence[float] | None = None,
        noncrossing: bool = True,
        n_jobs: int | None = None,
        lam: None = None,
    ) -> GAMResults | GAMQuantileResults:
        """Fit the model, with the weight of every penalty chosen by marginal likelihood.

        Parameters
        ----------
        q, tau
            The quantile, 0.5 by default, or a list of them. Only the family "quantile" takes it.
        smoothing
            Multiplies every weight that was chosen: above one for a smoother picture.
        noncrossing
            Whether several quantiles are sorted where they cross.
        n_jobs
            The number of threads for a large fit. By default, all cores.
        lam
            Not taken: to fix λ, use `quantreg`.

        Returns
        -------
        GAMResults, or GAMQuantileResults for a list of quantiles.
        """
        specification = self._specification
        if lam is not None:
            raise InputError(
                "gam estimates the weight of every penalty, so it takes no lam=. To fix λ, use "
                "tg.quantreg. For a smoother or rougher fit, use smoothing=."
            )
        if self.family != QUANTILE and (q is not None or tau is not None):
            raise InputError(f"family={self.family!r} fits the mean, so it takes no q.")
        qs, is_a_list = read_quantiles(q, tau)
        noncrossing = checks.flag("noncrossing", noncrossing)
        if not (
            checks.is_number(smoothing) and 1 / _WIDEST_SMOOTHING <= smoothing <= _WIDEST_SMOOTHING
        ):
            raise InputError(f"smoothing must be a number from 1e-6 to 1e6, not {smoothing!r}.")
        with thread_limit(n_jobs), one_blas_thread():
            estimates = specification.estimates(qs, float(smoothing))
        fits = [specification.fitted(estimate) for estimate in estimates]
        for doubt in dict.fromkeys(doubt for fit in fits for doubt in doubts(fit)):
            warn(doubt, ConvergenceWarning)
        for caution in cautions(fits[0]):
            warn(caution)
        results = [GAMResults(Record(self, specification, fit)) for fit in fits]
        return GAMQuantileResults(results, noncrossing) if is_a_list else results[0]


def gam(
    formula: str,
    data: Any = None,
    family: str = QUANTILE,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> GAM:
    """Set up an additive model for prediction and maps; call `fit` on what it returns.

    Its surfaces are triograms in tension: they bend smoothly, and level off where there are no
    data. The amount of smoothing is estimated, and the quantiles are those of new observations.

    Parameters
    ----------
    formula
        Any sum of `tri`, `tv`, `re`, `offset` and linear terms. A formula is code: never take one
        from someone you do not trust.
    data, weights, subset, missing
        As for `quantreg`. For binomial shares, the weights are the numbers of trials.
    family
        `"quantile"`; or `"gaussian"`, `"binomial"` or `"poisson"`, for the mean.

    References
    ----------
    Wood and Fasiolo (2017), A generalized Fellner–Schall method for smoothing parameter
    optimization, Biometrics.

    Examples
    --------
    >>> import triogram as tg
    >>> data = tg.datasets.make_ridge(300)
    >>> res = tg.gam("z ~ tri(x, y)", data).fit(q=[0.1, 0.5, 0.9])
    >>> res.predict(data.head(2)).shape, res.converged
    ((2, 3), True)
    """
    return GAM(formula, data, family, weights, subset, missing)
