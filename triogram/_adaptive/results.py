"""The result of an adaptive fit."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from triogram._adaptive import pictures
from triogram._adaptive.basis import term_columns
from triogram._adaptive.families import (
    DensityLikelihood,
    Hazard,
    Likelihood,
    Multinomial,
    Pointwise,
)
from triogram._adaptive.samples import Covariates
from triogram._adaptive.search import AdaptiveEstimate
from triogram._errors import InputError
from triogram._formula import Predictors
from triogram._results import density
from triogram._results.base import Drawing, SmoothResults
from triogram._results.coefficients import Coefficients
from triogram._results.results import spread
from triogram._results.smooth import Smooth, Smooths, bases
from triogram._results.summary import Summary
from triogram._support.arrays import Floats, State
from triogram._terms import Inputs, Surface
from triogram._terms.overlay import Overlay

if TYPE_CHECKING:
    from triogram._plotting.view import View


class AdaptiveResults(SmoothResults, Coefficients):
    """A triogram on a mesh that the data chose, or the average of several.

    Attributes
    ----------
    smooths
        The surfaces, on the scale of the linear predictor; for several classes, one for each
        class but the first. They are centred, except that of a density, which is its logarithm.
    params, bse, tvalues, pvalues
        The linear terms. Their errors take the mesh as given.
    fittedvalues, resid, nobs
        On the scale of `predict`.
    dimension, llf, aic, bic
        The number of free parameters, the log-likelihood, and the criteria; for an average,
        the means over its meshes.
    path
        A row for each model that the search saw, with the `statistic` of the step to it and
        its `score`.
    converged
        False if the likelihood has no finite maximum.
    """

    def __init__(
        self, model: Any, estimates: Sequence[Sequence[AdaptiveEstimate]], position: int
    ) -> None:
        self.model, self._estimates, self._position = model, estimates, position
        self._members = members = estimates[position]
        self._likelihood: Likelihood = model._samples[position].likelihood
        self._covariates: Covariates = model._samples[position].covariates
        self.nobs = self._likelihood.n
        self.converged = all(one.is_finite for one in members)
        self.dimension = statistics.mean(one.root.shape[1] for one in members)
        self.df_resid = self.nobs - self.dimension
        paths = [one.path for one in members]
        self.path = (
            paths[0]
            if len(paths) == 1
            else pd.concat(paths, keys=range(len(paths)), names=["mesh", None])
        )
        self.llf = float(np.mean([self._llf(one) for one in members]))
        self.aic, self.bic = (
            -2 * self.llf + k * self.dimension for k in (2, float(np.log(self.nobs)))
        )

        self._surfaces = [list(map(Surface.on, model._projections, one.meshes)) for one in members]
        self._centres = [self._centring(surfaces) for surfaces in self._surfaces]
        self.smooths = Smooths(
            [
                self._smooth(j, k)
                for j in range(len(model._projections))
                for k in range(len(self._likelihood.predictors))
            ]
        )
        self.params, self._covariance = self._linear_terms()

    def __repr__(self) -> str:
        return (
            f"<AdaptiveResults of {self.model.formula!r}: {self.model.family}, dimension "
            f"{self.dimension:g}>"
        )

    @cached_property
    def fittedvalues(self) -> Any:
        """The fit at the rows that were used."""
        own, n = self._likelihood, self.nobs
        index = own.frame.index[own.rows]
        return self._predicted(
            Predictors(index, np.arange(n), own.linear[:n], [Inputs.at(s[:n]) for s in own.sites]),
            "nearest",
        )

    @property
    def resid(self) -> pd.Series[float]:
        """The response less the fit, for the families that predict their response."""
        own = self._likelihood
        if not isinstance(own, Pointwise) or isinstance(own, Hazard | Multinomial):
            raise AttributeError(f"family={self.model.family!r} has no residuals.")
        return own.response[:, 0] - self.fittedvalues

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the linear coefficients, given the mesh."""
        return pd.DataFrame(self._covariance, self.params.index, self.params.index, copy=True)

    def predict(self, new: Any = None, extrapolate: str | None = None) -> Any:
        """Return the mean, probability, hazard or density; for several classes, a column each.

        A hazard needs the time in `new`. `extrapolate` is as in `Results.predict`, but by
        default a density is zero outside its domain.
        """
        if new is None:
            return self.fittedvalues.copy()
        rows = self._likelihood.replay(new)
        if isinstance(self._likelihood, DensityLikelihood):
            return density.predict(self._densities(), rows, extrapolate)
        return self._predicted(rows, extrapolate or "nan")

    def survival(self, new: Any, extrapolate: str = "nan") -> pd.Series[float]:
        """Return the chance that each row of `new` outlasts its time, under a hazard model."""
        own = self._likelihood
        if not isinstance(own, Hazard):
            raise InputError("survival() needs family='hazard'.")
        rows, times = own.frame.replay_with(new, own.time)
        subject, exposure, nodes = own.nodes(new, times, rows.positions)
        hazard = self._predicted(nodes, extrapolate).to_numpy()
        return spread(rows, np.exp(-np.bincount(subject, exposure * hazard, len(times))))

    def sample(self, n: int, seed: int | None = None) -> pd.DataFrame:
        """Draw `n` points from a density."""
        if not isinstance(self._likelihood, DensityLikelihood):
            raise InputError("sample() needs family='density'.")
        return density.draw(self._densities(), self.model._frame, n, seed)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the report of the fit."""
        own, is_gcv = self._likelihood, self._likelihood.has_dispersion
        facts = {
            "Dep. Variable": own.name,
            "Family": self.model.family,
            "No. Observations": self.nobs,
            "Dropped (missing)": own.frame.dropped,
            "Dimension": self.dimension,
            "Meshes averaged": len(self._members),
            "Log-Likelihood": self.llf,
            "AIC": self.aic,
            "BIC": self.bic,
            "GCV" if is_gcv else "Criterion": np.mean(
                [one.path["score"].min() for one in self._members]
            ),
            "Deletion": self.model._rules.deletion,
            "Status": "converged" if self.converged else "NO FINITE MAXIMUM",
        }
        stages = {
            "start": [self.model._starts],
            "largest": [one.largest for one in self._members],
            "final": [one.meshes for one in self._members],
        }
        sizes = {
            stage: np.mean([[len(mesh.vertices) for mesh in meshes] for meshes in each], axis=0)
            for stage, each in stages.items()
        }
        tables = {
            "Linear terms": self._coefficient_table(alpha),
            "Vertices": pd.DataFrame(sizes, [call.name for call in own.frame.smooths]),
        }
        notes = ["Standard errors take the chosen mesh as given."] * bool(len(self.params))
        return Summary("Adaptive Triogram Results", self.model.formula, facts, tables, notes)

    @property
    def _t_df(self) -> float:
        return self.df_resid if self._likelihood.has_dispersion else 1e12

    def _llf(self, member: AdaptiveEstimate) -> float:
        own = self._likelihood
        if isinstance(own, DensityLikelihood):
            return member.value + own.weights.sum() * density.log_jacobian(
                self.model._projections[0]
            )
        if not own.has_dispersion:
            return member.value
        return -own.n / 2 * (np.log(2 * np.pi * max(-2 * member.value, 1e-300) / own.n) + 1)

    def _centring(self, surfaces: list[Surface]) -> list[Floats]:
        """Return each surface's mean tents over the observations."""
        pairs = zip(surfaces, self._likelihood.sites, strict=True)
        return [
            surface.basis(sites[: self.nobs], "nearest")[0].sum(axis=0) / self.nobs
            for surface, sites in pairs
        ]

    def _densities(self) -> list[Smooth]:
        shift = density.log_jacobian(self.model._projections[0])
        name = self.model._frame.smooths[0].name
        pairs = zip(self._surfaces, self._members, strict=True)
        return [
            Smooth(name, np.nan, one.coefficients[:, 0] + shift, surfaces[0])
            for surfaces, one in pairs
        ]

    def _smooth(self, j: int, k: int) -> Smooth:
        own, count = self._likelihood, len(self._members)
        values = [one.coefficients[term_columns(one.meshes)[j], k] for one in self._members]
        values = [
            part - centres[j] @ part for part, centres in zip(values, self._centres, strict=True)
        ]
        if isinstance(own, DensityLikelihood):
            values = [smooth.values for smooth in self._densities()]
        parts = [surfaces[j] for surfaces in self._surfaces]
        name = own.frame.smooths[j].name + (f"[{own.predictors[k]}]" if own.predictors[k] else "")
        return Smooth(
            name,
            np.nan,
            np.concatenate(values) / count,
            parts[0] if count == 1 else Overlay(tuple(parts)),
        )

    def _linear_terms(self) -> tuple[pd.Series[Any], Floats]:
        """Report the level of the centred surfaces as the intercept, then the covariates."""
        own, covariates = self._likelihood, self._covariates
        names = ["Intercept", *np.array(covariates.labels)[covariates.kept].tolist()]
        labels = [
            f"{label}: {name}" if label else name for name in names for label in own.predictors
        ]
        estimates, covariances = [], []
        for member, centres in zip(self._members, self._centres, strict=True):
            size = len(member.coefficients)
            rows = np.vstack(
                [
                    np.concatenate([*centres, -covariates.means]),
                    np.eye(size)[size - len(names) + 1 :],
                ]
            )
            root = np.kron(rows, np.eye(len(own.predictors))) @ member.root
            spare = own.n - root.shape[1]
            dispersion = (
                (-2 * member.value / spare if spare else np.nan) if own.has_dispersion else 1
            )
            estimates.append((rows @ member.coefficients).ravel())
            covariances.append(dispersion * root @ root.T)
        order = [
            name for name in ["Intercept", *covariates.labels] if name in names + covariates.aliased
        ]
        shown = [
            f"{label}: {name}" if label else name
            for label in own.predictors
            for name in dict.fromkeys(order)
        ]
        shown = [] if isinstance(own, DensityLikelihood) else shown
        covariance = pd.DataFrame(np.mean(covariances, axis=0), labels, labels).reindex(
            index=shown, columns=shown
        )
        return pd.Series(np.mean(estimates, axis=0), labels).reindex(shown), covariance.to_numpy()

    def _predicted(self, rows: Predictors, extrapolate: str) -> Any:
        own, covariates = self._likelihood, self._covariates
        if isinstance(own, DensityLikelihood):
            return density.predict(self._densities(), rows, extrapolate)
        tents, outside = bases(self.smooths[:: len(own.predictors)], rows.sites, extrapolate)
        linear = rows.linear[:, covariates.kept].toarray() - covariates.means
        starts = [0] * len(tents)
        total: Any = 0.0
        for member in self._members:
            *columns, rest = term_columns(member.meshes)
            eta = linear @ member.coefficients[rest]
            for j, part in enumerate(member.coefficients[one] for one in columns):
                eta += tents[j][:, starts[j] : starts[j] + len(part)] @ part
                starts[j] += len(part)
            total = total + own.mean(np.where(outside[:, None], 0, eta))
        means = [
            spread(rows, np.where(outside, np.nan, column))
            for column in np.transpose(total) / len(self._members)
        ]
        if isinstance(own, Multinomial):
            return pd.DataFrame(np.column_stack(means), rows.index, own.classes)
        return means[0]

    def _view(self, j: int) -> View:
        return pictures.view(self, j)

    def _own_drawings(self) -> dict[str, Drawing]:
        return {kind: partial(draw, self) for kind, draw in pictures.DRAWINGS.items()}

    def _state(self) -> State:
        estimates = [[one.state() for one in members] for members in self._estimates]
        return {"outcomes": estimates, "only": self._position}
