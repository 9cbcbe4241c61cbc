"""The result of a penalized density."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from triogram._results import density, effects
from triogram._results.base import Drawing, SmoothResults
from triogram._results.smooth import Smooth, Smooths
from triogram._results.summary import Summary
from triogram._solvers import CERTIFIED
from triogram._support.arrays import Floats, Mask, State

if TYPE_CHECKING:
    from triogram._plotting.view import View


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


class DensityResults(SmoothResults):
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

    def __init__(self, model: Any, fit: DensityEstimate) -> None:
        self.model, self._fit, frame = model, fit, model._frame
        self.smooths = Smooths([Smooth(frame.smooths[0].name, fit.lam, fit.values, model._surface)])
        self.lam = fit.lam
        self.path = fit.path
        self.p_lambda = round(fit.dimension)
        self.nobs = len(frame.index)
        self.gap, self.converged = fit.gap, fit.gap <= CERTIFIED
        logs = model._block.basis @ fit.values
        self.fittedvalues = pd.Series(np.exp(logs), frame.index)
        self.llf = float(frame.weights @ logs)
        self._jumps = model._block.roughness @ fit.values
        self.penalty = 0.0 if fit.is_flat.all() else float(np.abs(self._jumps).sum())
        self.objective = fit.lam * self.penalty - self.llf

    def __repr__(self) -> str:
        return f"<DensityResults of {self.model.formula!r}: lam={self.lam:.4g}>"

    def predict(self, new: Any = None, extrapolate: str | None = None) -> pd.Series[float]:
        """Return the density: outside the domain zero, unless `extrapolate` says otherwise."""
        if new is None:
            return self.fittedvalues.copy()
        return density.predict(self.smooths, self.model._frame.replay(new), extrapolate)

    def sample(self, n: int, seed: int | None = None) -> pd.DataFrame:
        """Draw `n` points."""
        return density.draw(self.smooths, self.model._frame, n, seed)

    def summary(self) -> Summary:
        """Return the report of the fit."""
        facts = {
            "No. Observations": self.nobs,
            "Dropped (missing)": self.model._frame.dropped,
            "Lambda (λ)": f"{self.lam:.4g}" + (f" ({self._fit.rule})" if self._fit.rule else ""),
            "Dimension (p_lambda)": self.p_lambda,
            "Log-Likelihood": self.llf,
            "Objective": self.objective,
            "Constraint": self.model._surface.constraint or "none",
            "Status": f"{'optimal' if self.converged else 'NOT CERTIFIED'} (gap {self.gap:.0e})",
        }
        row = {"size": self.model._surface.describe(), "lam": self.lam, "penalty": self.penalty}
        tables = {"Smooth terms": pd.DataFrame(row, [self.smooths[0].name])}
        return Summary("Penalized Density Results", self.model.formula, facts, tables)

    def _view(self, j: int) -> View:
        from triogram._plotting.view import View

        frame = self.model._frame
        folds = np.where(self._fit.is_flat, 0, self._jumps)
        axes = tuple(map(frame.label, frame.smooths[0].coordinates))
        title = f"{self.smooths[0].name}: λ = {self.lam:.3g}"
        return View(
            title,
            axes,
            "density",
            self.model._surface,
            self._fit.values,
            frame.sites[0],
            folds=folds,
            transform=np.exp,
        )

    def _own_drawings(self) -> dict[str, Drawing]:
        return {"path": partial(effects.draw_path, self)}

    def _state(self) -> State:
        return {"fit": vars(self._fit)}
