"""A linear predictor: its rows, its fit, and its values and variances at new rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from triogram._design import Columns, Program
from triogram._gam.engine.newton import ROUNDING, ModelRows, PosteriorMode
from triogram._gam.engine.observations import Observations
from triogram._gam.engine.prior import Prior
from triogram._inference.posterior import Posterior
from triogram._support.arrays import Floats, Ints, Mask, State, runs
from triogram._terms.unseen import UnseenEffects

_FOLDS = 5
"""Of the sites of a changing surface. Each fit lacks a fifth of them, which adds little to the
errors. The sites are numbered across the map, so a fold's are far apart."""
_TRACE = 1e-6


class LeftOut(NamedTuple):
    """What a fit would have made of each observation without it, or without its whole site."""

    errors: Floats
    variances: Floats  # of the fit at the observation
    noise: float  # the variance that no fit could remove: the row's own, and its site's


@dataclass(frozen=True, eq=False)
class PredictorDesign:
    """A linear predictor before it is fitted: its rows, and the prior that its penalties are.

    `transform` takes the solver's coefficients to the predictor's own, and `unit` is one of the
    solver's units. `sites` has the site of each observation, if the prior has a nugget.
    """

    rows: ModelRows
    prior: Prior
    transform: csr_array
    unit: float = 1.0
    sites: Ints | None = None

    @classmethod
    def of(cls, program: Program, observations: Observations, unit: float = 1.0) -> Self:
        """Return the predictor that a formula describes. Its own coefficients are the layout's."""
        problem = program.problem
        X, n = problem.X, len(observations.rows)
        if not np.array_equal(observations.rows, np.arange(problem.n)) or problem.soft < len(
            problem.y
        ):
            X = X[np.append(observations.rows, np.arange(problem.n, problem.soft))]
        rows = ModelRows(X, n, [penalty.size for penalty in problem.penalties], problem.places)
        prior = Prior(program.blocks, rows)
        return cls(rows, prior, unit * program.transform, unit, observations.sites)

    def left_out(self, found: PosteriorMode) -> LeftOut:
        """Return the errors of prediction at new places, by one Newton step from a fit.

        To leave out a site is to leave out the row of the prior that holds its effect near zero.
        The site then has a level of its own, and tells nothing about any other. But if the surface
        changes, its rows still tell of each other's times, so they must really be left out.
        """
        by_row = LeftOut(found.left_out, found.left_out_variances, found.noise)
        if (sites := self.sites) is None or (k := self.prior.nugget) is None:
            return by_row
        n, precision = self.rows.n, found.lams[k]
        of_prior = runs(self.rows.sizes, n)[k]
        leverages = found.leverages[of_prior]
        spare = np.maximum(1 - leverages, ROUNDING)
        curvature = np.bincount(sites, found.curvature[:n])
        within = found.residuals[:n] - (np.bincount(sites, found.slope[:n]) / curvature)[sites]
        between = -found.residuals[of_prior] / spare
        variances = np.maximum((1 / spare - 1) / precision - 1 / curvature, 0)
        # A site cannot be left out if a linear term has a level for it alone.
        is_needed = (spare * (1 + precision / curvature) < np.sqrt(ROUNDING))[sites]
        errors, variances = within + between[sites], variances[sites]
        if self.prior.has_changes:
            errors, variances = _by_folds(found, sites % _FOLDS, is_needed)
            variances = np.maximum(variances - 1 / precision, 0)
        return LeftOut(
            np.where(is_needed, by_row.errors, errors),
            np.where(is_needed, 0, variances),
            found.noise + (0 if is_needed.all() else 1 / precision),
        )


def _by_folds(found: PosteriorMode, folds: Ints, is_needed: Mask) -> tuple[Floats, Floats]:
    """Return each row's error and the variance of the fit, one Newton step without its fold."""
    system, n = found.rows.system, found.rows.n
    errors, variances = found.residuals[:n].copy(), np.zeros(n)
    for fold in np.unique(folds):
        out = np.flatnonzero((folds == fold) & ~is_needed)
        curvature, pull = found.curvature.copy(), np.zeros(len(found.slope))
        # A trace of the curvature keeps a level that only this fold has from being undetermined.
        curvature[out], pull[out] = _TRACE * curvature[out], found.slope[out]
        system.factor(curvature)
        errors[out] += system.times(system.solve(system.transposed(pull)))[out]
        variances[out] = system.row_variances()[out]
    return errors, variances


@dataclass(frozen=True, eq=False)
class Predictor:
    """A fitted linear predictor.

    The `coefficients` are its own, and the weights `lams` and the `curvature` of the loss at each
    observation are on the solver's scale. Together they give the Hessian. The weights are the
    estimated ones times `smoothing`.
    """

    design: PredictorDesign
    coefficients: Floats
    lams: Floats
    curvature: Floats
    smoothing: float

    @classmethod
    def of(
        cls,
        design: PredictorDesign,
        found: PosteriorMode,
        smoothing: float,
        base: Floats | float = 0,
    ) -> Self:
        """Keep what is needed of a minimum. `base` is what the solver's zero stands for."""
        own = base + design.transform @ found.coefficients
        return cls(design, own, found.lams, found.curvature[: design.rows.n], smoothing)

    @cached_property
    def covariance(self) -> Posterior:
        """The posterior covariance of the coefficients, which is factored once."""
        rows = self.design.rows
        weights = np.append(self.curvature, rows.stiffness(self.lams))
        return Posterior(rows.X, rows.n, rows.places, weights, self.design.transform)

    def prior_variance(self, k: int) -> float:
        """Return the variance of the effects that penalty k holds near zero."""
        return float(self.design.unit**2 * self.smoothing / self.lams[k])

    def unseen(self, program: Program, j: int, columns: Columns) -> UnseenEffects | None:
        """Return the part of term j at some rows that is a new draw from its prior."""
        lams = self.lams[program.penalties_of(j)] / self.smoothing
        rows = columns.inputs[j], columns.terms[j].inside
        return program.terms[j].space.unseen(*rows, program.blocks[j], lams, self.design.unit)

    def state(self) -> State:
        """Return the predictor as plain data, less its form."""
        return {
            name: getattr(self, name) for name in ("coefficients", "lams", "curvature", "smoothing")
        }

    @classmethod
    def restore(cls, design: PredictorDesign, state: State) -> Self:
        """Undo `state`, and check that it suits the form."""
        made = cls(design, **state)
        sizes = len(made.coefficients), len(made.lams), len(made.curvature)
        if sizes != (design.transform.shape[0], len(design.rows.sizes), design.rows.n):
            raise ValueError("its coefficients do not match its terms")
        return made
