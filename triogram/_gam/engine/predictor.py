"""A fitted linear predictor, and its posterior covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.marginal import WarmStart
from triogram._gam.engine.newton import PosteriorMode
from triogram._inference.posterior import Posterior
from triogram._support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Predictor:
    """The coefficients of a linear predictor η, and what rebuilds the Hessian at them.

    That is the weights `lams` of the penalties and the `curvature` of the loss at each observation,
    which are on the solver's scale. The next four fields are for the predictor of a likelihood.
    """

    design: PredictorDesign
    coefficients: Floats
    lams: Floats
    curvature: Floats
    influence: Floats | None = None  # what each row of the frame has added to its own η (DFFIT)
    left_out_variances: Floats | None = None  # of η without the row; not in files of version 2
    shift: Floats | None = None  # from the mode to the posterior mean; not before version 4
    balance: float = 0.0  # added to η, it makes the expected values add up to the observed total
    start: WarmStart | None = None  # it is not saved

    def __post_init__(self) -> None:
        rows = self.design.rows
        sizes = (len(self.coefficients), len(self.lams), len(self.curvature))
        if sizes != (self.design.transform.shape[0], len(rows.sizes), rows.n):
            raise ValueError("its coefficients do not match its terms")

    @staticmethod
    def of(design: PredictorDesign, mode: PosteriorMode, base: Floats | float = 0) -> Predictor:
        """Keep what is needed of a mode. `base` is what the solver's zero stands for."""
        coefficients = base + design.transform @ mode.coefficients
        return Predictor(design, coefficients, mode.lams, mode.curvature[: design.rows.n])

    @cached_property
    def covariance(self) -> Posterior:
        """The posterior covariance of the coefficients, which is factored once."""
        rows = self.design.rows
        weights = np.append(self.curvature, rows.prior_weights(self.lams))
        return Posterior(rows.X, rows.n, rows.places, weights, self.design.transform)
