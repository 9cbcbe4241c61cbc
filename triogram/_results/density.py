"""The result of a penalized density."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from triogram._formula import ModelFrame
from triogram._plotting.view import View
from triogram._results import log_triograms
from triogram._results.base import SmoothResults
from triogram._results.plots import Gallery, path_kind
from triogram._results.report import Report, certificate, lam_fact, sample_facts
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
            "Density",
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
    """A fitted density in the plane, whose logarithm is a penalized triogram.

    You do not construct this class. It is returned by `Density.fit`.

    Attributes
    ----------
    model : Density
        The model that was fitted.
    smooths : sequence of Smooth
        One surface, which is the logarithm of the density.
    fittedvalues : Series
        The density at each point that was fitted, per unit of area in the data's coordinates.
    nobs : int
        The number of points that were used.
    lam : float
        The weight λ of the penalty, as it was given or chosen. A larger λ gives a smoother density.
    path : DataFrame or None
        A row for each λ that the search tried, as in `Results`. It is None if λ was given.
    p_lambda : int
        The effective dimension: the number of free parameters that remain when every edge across
        which the log-density does not bend is held flat.
    llf : float
        The log-likelihood, which is the weighted sum of the log-density at the points.
    penalty : float
        The roughness of the log-density: the sum over the edges of the absolute change in slope
        times the edge's length.
    objective : float
        The value that was minimised, `lam * penalty - llf`.
    gap : float
        The relative duality gap, which bounds how far `objective` is above the true minimum.
    converged : bool
        Whether `gap` is at most 1e-6, which certifies the fit as optimal.

    Examples
    --------
    >>> import triogram as tg
    >>> sales = tg.datasets.load_lucas().iloc[::100]
    >>> res = tg.density("~ tri(x, y)", sales).fit(lam=0.3)
    >>> res.nobs, res.converged
    (254, True)
    >>> res.sample(100, seed=0).shape
    (100, 2)
    >>> ax = res.plot()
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
        """Return the density at new points.

        Parameters
        ----------
        new : DataFrame or dict of arrays, optional
            The points, in the two columns that the formula names. By default, the points that were
            fitted.
        extrapolate : {"nan", "nearest", "linear", "raise"}, optional
            What to do outside the domain, as in `Results.predict`. By default the density there is
            zero, and an `ExtrapolationWarning` is given.

        Returns
        -------
        Series
            The density per unit of area, with the index of `new`.
        """
        if new is None:
            return self.fittedvalues.copy()
        return log_triograms.predict([self._fit.term], self._fit.frame.replay(new), extrapolate)

    def sample(self, n: int, seed: int | None = None) -> pd.DataFrame:
        """Draw random points from the fitted density.

        Parameters
        ----------
        n : int
            The number of points to draw.
        seed : int, optional
            The seed of the random numbers. By default each call gives different points.

        Returns
        -------
        DataFrame
            A row for each point, and a column for each of the two coordinates.
        """
        return log_triograms.draw([self._fit.term], self._fit.frame, n, seed)

    def summary(self) -> Summary:
        """Return a report of the fit, with its λ, dimension and log-likelihood.

        Returns
        -------
        Summary
            A report that prints as text and shows as HTML in Jupyter.
        """
        return self._fit.summary()

    def _gallery(self) -> Gallery:
        estimate = self._fit.estimate
        path = path_kind(estimate.path, estimate.rule, [estimate.lam], lambda _: range(1))
        return Gallery([self._fit.term], lambda _: [self._fit.view()], {"path": path})

    def _state(self) -> State:
        return {"fit": vars(self._fit.estimate)}
