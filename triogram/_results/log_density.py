"""The result of a penalized density."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from triogram._formula import ModelFrame
from triogram._plotting.view import View
from triogram._results import density
from triogram._results.plots import Gallery, path_kind
from triogram._results.report import Report, certificate, lam_fact, sample_facts
from triogram._results.result import SmoothResults
from triogram._results.smooth import FittedTerm, Smooths
from triogram._results.specification import Record
from triogram._results.summary import Summary
from triogram._solvers import CERTIFIED
from triogram._support.arrays import Floats, Mask, State
from triogram._terms import Block, Surface


@dataclass(frozen=True, eq=False)
class DensityEstimate:
    """A log-density at the vertices, and how it was found."""

    lam: float
    values: Floats
    is_flat: Mask
    dimension: float
    gap: float
    rule: str | None = None
    path: pd.DataFrame | None = None


class FittedDensity(Report):
    """An estimate together with its model, and the numbers that follow from the two."""

    title = "Penalized Density Results"

    def __init__(
        self, frame: ModelFrame, surface: Surface, block: Block, estimate: DensityEstimate
    ) -> None:
        self.frame, self.surface, self.estimate = frame, surface, estimate
        self.formula = frame.formula
        self.term = FittedTerm(frame.smooths[0].name, surface, estimate.values, estimate.lam)
        self.logs = block.basis @ estimate.values
        self.llf = float(frame.weights @ self.logs)
        self.jumps = block.roughness @ estimate.values
        self.penalty = 0.0 if estimate.is_flat.all() else float(np.abs(self.jumps).sum())
        self.objective = estimate.lam * self.penalty - self.llf

    def facts(self) -> dict[str, object]:
        """Return the facts at the head of the summary."""
        estimate = self.estimate
        return {
            **sample_facts(self.frame),
            **lam_fact([estimate.lam], estimate.rule),
            "Dimension (p_lambda)": round(estimate.dimension),
            "Log-Likelihood": self.llf,
            "Objective": self.objective,
            "Constraint": self.surface.constraint or "none",
            "Status": certificate(estimate.gap),
        }

    def tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        """Return a row for the surface."""
        row = {"size": self.surface.describe(), "lam": self.term.lam, "penalty": self.penalty}
        return {"Smooth terms": pd.DataFrame(row, [self.term.name])}

    def view(self) -> View:
        """Return the density, to be drawn."""
        return View(
            f"{self.term.name}: λ = {self.term.lam:.3g}",
            self.frame.axes_of(0),
            "density",
            self.surface,
            self.term.values,
            self.frame.sites[0],
            folds=np.where(self.estimate.is_flat, 0, self.jumps),
            transform=np.exp,
            clocks=self.frame.dates_of(0),
            crs=self.frame.crs[0],
            is_guess_between_sites=False,
        )


class DensityResults(SmoothResults[FittedDensity]):
    """A fitted density.

    Attributes
    ----------
    smooths
        Its logarithm, in the units of the coordinates.
    lam, path, p_lambda
        λ, the search for it, and the number of directions that the flat edges leave free.
    llf, penalty, objective
        The log-likelihood, Σ|Hβ|, and the value that was minimised.
    converged, gap
        Whether the duality gap for each observation is within 1e-6, and that gap.
    """

    def __init__(self, record: Record[FittedDensity]) -> None:
        super().__init__(record)
        fit, estimate = record.fit, record.fit.estimate
        self.smooths = Smooths([fit.term])
        self.lam, self.path = estimate.lam, estimate.path
        self.p_lambda = round(estimate.dimension)
        self.nobs = len(fit.frame.index)
        self.gap, self.converged = estimate.gap, estimate.gap <= CERTIFIED
        self.fittedvalues = pd.Series(np.exp(fit.logs), fit.frame.index)
        self.llf, self.penalty, self.objective = fit.llf, fit.penalty, fit.objective

    def __repr__(self) -> str:
        return f"<DensityResults of {self.model.formula!r}: lam={self.lam:.4g}>"

    def predict(self, new: Any = None, extrapolate: str | None = None) -> pd.Series[float]:
        """Return the density: outside the domain zero, unless `extrapolate` says otherwise."""
        if new is None:
            return self.fittedvalues.copy()
        return density.predict([self._fit.term], self._fit.frame.replay(new), extrapolate)

    def sample(self, n: int, seed: int | None = None) -> pd.DataFrame:
        """Draw `n` points."""
        return density.draw([self._fit.term], self._fit.frame, n, seed)

    def summary(self) -> Summary:
        """Return the report of the fit."""
        return self._fit.summary()

    def _gallery(self) -> Gallery:
        estimate = self._fit.estimate
        path = path_kind(estimate.path, estimate.rule, [estimate.lam], lambda _: range(1))
        return Gallery([self._fit.term], lambda _: [self._fit.view()], {"path": path})

    def _state(self) -> State:
        return {"fit": vars(self._fit.estimate)}
