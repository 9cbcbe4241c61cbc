"""An adaptive model that has been fitted, and all the numbers that follow from it."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from triogram._adaptive.basis import term_columns
from triogram._adaptive.families import DensityLikelihood, Multinomial
from triogram._adaptive.search import AdaptiveEstimate
from triogram._adaptive.setup import Setup
from triogram._formula import Predictors
from triogram._results import log_triograms
from triogram._results.coefficients import LinearTerms
from triogram._results.report import Report, sample_facts
from triogram._results.smooth import FittedTerm, bases
from triogram._support.arrays import TINY, Floats, State
from triogram._terms import Surface
from triogram._terms.overlay import Overlay

_NORMAL = 1e12
"""Degrees of freedom at which Student's t is the normal distribution, to every digit shown."""


class FittedAdaptive(Report):
    """The fit to one response or group: the average of the estimates in `members`.

    `estimates` has those of every response or group, and this one's are at `position`.
    """

    title = "Adaptive Triogram Results"

    def __init__(
        self, setup: Setup, estimates: Sequence[Sequence[AdaptiveEstimate]], position: int
    ) -> None:
        self.setup, self.estimates, self.position = setup, estimates, position
        self.formula = setup.frame.formula
        self.members = members = estimates[position]
        self.sample = setup.samples[position]
        self.likelihood, self.covariates = self.sample.likelihood, self.sample.covariates
        self.n = self.likelihood.n
        self.is_converged = all(one.is_finite for one in members)
        self.dimension = statistics.mean(one.root.shape[1] for one in members)
        self.llf = float(np.mean([self._llf(one) for one in members]))
        self.aic = -2 * self.llf + 2 * self.dimension
        self.bic = -2 * self.llf + float(np.log(self.n)) * self.dimension

        self._surfaces = [list(map(Surface.on, setup.projections, one.meshes)) for one in members]
        self._centres = [self._centring(surfaces) for surfaces in self._surfaces]
        self.smooths = [
            self._smooth(j, k)
            for j in range(len(setup.projections))
            for k in range(len(self.likelihood.predictors))
        ]
        self.linear = self._linear_terms()

    def facts(self) -> dict[str, object]:
        """Return the model, the size of the fit and its criteria."""
        own = self.likelihood
        score = np.mean([one.path["score"].min() for one in self.members])
        return {
            "Dep. Variable": own.name,
            "Family": self.setup.family,
            **sample_facts(own.frame, self.n),
            "Dimension": self.dimension,
            "Meshes averaged": len(self.members),
            "Log-Likelihood": self.llf,
            "AIC": self.aic,
            "BIC": self.bic,
            "GCV" if own.has_dispersion else "Criterion": score,
            "Deletion": self.setup.rules.deletion,
            "Status": "converged" if self.is_converged else "NO FINITE MAXIMUM",
        }

    def tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        """Return the linear coefficients, and the size of each mesh at each stage."""
        stages = {
            "start": [self.setup.starts],
            "largest": [one.largest for one in self.members],
            "final": [one.meshes for one in self.members],
        }
        sizes = {
            stage: np.mean([[len(mesh.vertices) for mesh in meshes] for meshes in each], axis=0)
            for stage, each in stages.items()
        }
        names = [call.name for call in self.setup.frame.smooths]
        return {"Linear terms": self.linear.table(alpha), "Vertices": pd.DataFrame(sizes, names)}

    def notes(self) -> list[str]:
        """Return the caveat on standard errors, if there are any."""
        return (
            ["The standard errors ignore the search for the mesh, so they are somewhat too small."]
            if len(self.linear.params)
            else []
        )

    def saved_estimates(self) -> list[list[State]]:
        """Return the estimates of every response or group as plain data."""
        return [[one.state() for one in members] for members in self.estimates]

    def densities(self) -> list[FittedTerm]:
        """Return the logarithm of each member's density."""
        shift = log_triograms.log_jacobian(self.setup.projections[0])
        name = self.setup.frame.smooths[0].name
        return [
            FittedTerm(name, surfaces[0], one.coefficients[:, 0] + shift)
            for surfaces, one in zip(self._surfaces, self.members, strict=True)
        ]

    def predicted(self, rows: Predictors, extrapolate: str) -> pd.Series[float] | pd.DataFrame:
        """Return the mean of the members' predictions."""
        own, covariates = self.likelihood, self.covariates
        if isinstance(own, DensityLikelihood):
            return log_triograms.predict(self.densities(), rows, extrapolate)
        tents, outside = bases(self.smooths[:: len(own.predictors)], rows.inputs, extrapolate)
        linear = rows.linear[:, covariates.kept].toarray() - covariates.means
        starts = [0] * len(tents)  # where each member's vertices begin, in each overlay
        total = np.zeros(())
        for member in self.members:
            *columns, rest = term_columns(member.meshes)
            eta = linear @ member.coefficients[rest]
            for j, part in enumerate(member.coefficients[one] for one in columns):
                eta += tents[j][:, starts[j] : starts[j] + len(part)] @ part
                starts[j] += len(part)
            total = total + own.mean(np.where(outside[:, None], 0, eta))
        means = [
            rows.spread(np.where(outside, np.nan, column)) for column in total.T / len(self.members)
        ]
        if isinstance(own, Multinomial):
            return pd.DataFrame(np.column_stack(means), rows.index, own.classes)
        return means[0]

    def _llf(self, member: AdaptiveEstimate) -> float:
        own = self.likelihood
        if isinstance(own, DensityLikelihood):
            shift = log_triograms.log_jacobian(self.setup.projections[0])
            return member.value + own.weights.sum() * shift
        if not own.has_dispersion:
            return member.value
        variance = max(-2 * member.value, TINY) / own.n
        of_weights = np.log(own.weights).sum() / 2  # a row of weight w has the variance σ²/w
        return -own.n / 2 * (np.log(2 * np.pi * variance) + 1) + of_weights

    def _centring(self, surfaces: list[Surface]) -> list[Floats]:
        """Return, for each surface, the row that gives its mean over the observations."""
        return [
            surface.basis(sites[: self.n], "nearest")[0].sum(axis=0) / self.n
            for surface, sites in zip(surfaces, self.likelihood.sites, strict=True)
        ]

    def _smooth(self, j: int, k: int) -> FittedTerm:
        """Return term j of linear predictor k, averaged over the members."""
        own = self.likelihood
        if isinstance(own, DensityLikelihood):
            values = [one.values for one in self.densities()]
        else:
            raw = [one.coefficients[term_columns(one.meshes)[j], k] for one in self.members]
            pairs = zip(raw, self._centres, strict=True)
            values = [part - centres[j] @ part for part, centres in pairs]
        parts = [surfaces[j] for surfaces in self._surfaces]
        name = own.frame.smooths[j].name + (f"[{own.predictors[k]}]" if own.predictors[k] else "")
        space = parts[0] if len(parts) == 1 else Overlay(tuple(parts))
        return FittedTerm(name, space, np.concatenate(values) / len(parts))

    def _linear_terms(self) -> LinearTerms:
        """Report the level of the centred surfaces as the intercept, then the covariates."""
        own, covariates = self.likelihood, self.covariates

        def label(predictor: str, name: str) -> str:
            return f"{predictor}: {name}" if predictor else name

        names = ["Intercept", *np.array(covariates.labels)[covariates.kept].tolist()]
        labels = [label(predictor, name) for name in names for predictor in own.predictors]
        each = [self._coefficients(*pair) for pair in zip(self.members, self._centres, strict=True)]
        mean: Floats = np.mean([values for values, _ in each], axis=0)
        params: pd.Series[Any] = pd.Series(mean, labels)
        covariance = pd.DataFrame(np.mean([matrix for _, matrix in each], axis=0), labels, labels)

        # Aliased columns are shown too, as NaN. A density has no linear terms to show.
        in_order = dict.fromkeys(["Intercept", *covariates.labels])
        listed = [name for name in in_order if name in names + covariates.aliased]
        shown = [label(predictor, name) for predictor in own.predictors for name in listed]
        shown = [] if isinstance(own, DensityLikelihood) else shown
        return LinearTerms(
            params.reindex(shown),
            covariance.reindex(index=shown, columns=shown).to_numpy(),
            self.n - self.dimension if own.has_dispersion else _NORMAL,
        )

    def _coefficients(
        self, member: AdaptiveEstimate, centres: list[Floats]
    ) -> tuple[Floats, Floats]:
        """Return one member's intercept and slopes, and their covariance."""
        own, means = self.likelihood, self.covariates.means
        size = len(member.coefficients)
        rows = np.vstack([np.concatenate([*centres, -means]), np.eye(size)[size - len(means) :]])
        root = np.kron(rows, np.eye(len(own.predictors))) @ member.root
        dispersion, spare = 1.0, own.n - root.shape[1]
        if own.has_dispersion:
            dispersion = -2 * member.value / spare if spare else np.nan
        return (rows @ member.coefficients).ravel(), dispersion * root @ root.T
