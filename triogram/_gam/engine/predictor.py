"""A fitted linear predictor, and its posterior covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from triogram._design import Columns, Program
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.newton import PosteriorMode
from triogram._inference.posterior import Posterior
from triogram._support.arrays import Floats, State
from triogram._terms.unseen import UnseenEffects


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
        weights = np.append(self.curvature, rows.prior_weights(self.lams))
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
