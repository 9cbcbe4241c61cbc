"""Minimising a smooth loss plus ½ Σ λₖ‖Pₖθ‖² by Newton's method, for given weights λ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from triogram._losses.smooth import Derivatives, Residuals, SmoothLoss
from triogram._solvers import NormalEquations
from triogram._support.arrays import Floats, Mask, runs

ROUNDING = 1e-10
"""A number this small beside another is lost in the rounding of the normal equations. It bounds a
step's length, one minus a leverage, and how far λ may stray."""
_NEARLY_AS_STEEP = 0.9
"""A true Newton step leaves at most 1/e of the slope, even of an exponential."""


@dataclass(frozen=True, eq=False)
class ModelRows:
    """The `n` observations' rows of X, then those of each penalty, with their pattern analysed.

    Last come any rows of a ridge, whose weight is always one.
    """

    X: csr_array
    n: int
    sizes: Sequence[int]  # of the penalties
    places: Floats | None = None

    @classmethod
    def stacked(
        cls,
        observations: csr_array,
        penalties: Sequence[csr_array],
        places: Floats | None = None,
        ridge: csr_array | None = None,
    ) -> ModelRows:
        """Put the rows together."""
        X = vstack([observations, *penalties, *([] if ridge is None else [ridge])], format="csr")
        return cls(X, observations.shape[0], [rows.shape[0] for rows in penalties], places)

    @property
    def width(self) -> int:
        """The number of coefficients."""
        return int(self.X.shape[1])

    @property
    def before_ridge(self) -> int:
        """The number of rows of the observations and the penalties."""
        return self.n + sum(self.sizes)

    @cached_property
    def system(self) -> NormalEquations:
        """The normal equations."""
        return NormalEquations(self.X, self.n, self.places)

    def release(self) -> None:
        """Give back the memory of the factorization. It is made again if it is needed."""
        vars(self).pop("system", None)

    def least_squares(self, y: Floats, weights: Floats, lams: Floats) -> Floats:
        """Return the coefficients of the penalized least squares fit to y."""
        system, stiffness = self.system, self.stiffness(lams)
        system.factor(np.append(weights, stiffness))
        return system.solve(system.transposed(np.pad(weights * y, (0, len(stiffness)))))

    def by_penalty(self, values: Floats) -> Floats:
        """Add up a value for each row after the observations, over each penalty."""
        return np.array([values[own].sum() for own in runs(self.sizes)], dtype=float)

    def stiffness(self, lams: Floats) -> Floats:
        """Return the weight of each row after the observations."""
        return np.repeat([*lams, 1.0], [*self.sizes, self.X.shape[0] - self.before_ridge])


@dataclass(frozen=True, eq=False)
class PosteriorMode:
    """Coefficients θ for some weights, and the expansion of the objective near them.

    `residuals` are y - Xθ on every row, the penalties' too. `curvature` holds the weights of the
    rows in the Hessian M.
    """

    rows: ModelRows
    loss: SmoothLoss
    lams: Floats
    coefficients: Floats
    residuals: Floats
    slope: Floats
    curvature: Floats
    gain: float  # what the last step promised to take off the objective

    @property
    def hessian(self) -> NormalEquations:
        """The system, with M factored."""
        system = self.rows.system
        if system.weights is not self.curvature:
            system.factor(self.curvature)
        return system

    @cached_property
    def variances(self) -> Floats:
        """x'M⁻¹x for every row."""
        return np.maximum(self.hessian.row_variances(), 0)

    def centred_variances(self, own: csr_array, mean: Floats) -> Floats:
        """Return the variance of each row of `own` minus `mean`. A row picks one coefficient."""
        system = self.hessian
        with_mean = system.solve(mean)
        alone = own.power(2) @ system.inverse_diagonal()
        return np.asarray(alone - 2 * own @ with_mean + mean @ with_mean)

    @cached_property
    def leverages(self) -> Floats:
        """How far each row pulls the fit at itself."""
        return np.minimum(self.curvature * self.variances, 1)

    @property
    def dimension(self) -> float:
        """The trace of the smoother."""
        return float(self.leverages[: self.rows.n].sum())

    @cached_property
    def is_alone(self) -> Mask:
        """The observations that alone determine a coefficient, as a level's only row does."""
        spare = 1 - self.leverages[: self.rows.n]
        # In a fit to exact data every leverage is near one, and no row is alone for that.
        return np.asarray(spare < np.sqrt(ROUNDING) * np.median(spare))

    @cached_property
    def left_out_variances(self) -> Floats:
        """The variance of the fit at each observation, had that observation been left out.

        Without an observation that is alone there would be no fit, so it gets a typical value.
        """
        n = self.rows.n
        variances = self.variances[:n] / np.maximum(1 - self.leverages[:n], ROUNDING)
        return np.where(self.is_alone, np.median(variances[~self.is_alone]), variances)

    @property
    def left_out(self) -> Floats:
        """Each observation's residual from the fit without it, by one Newton step."""
        n = self.rows.n
        return self.residuals[:n] + self.slope[:n] * self.left_out_variances

    @property
    def noise(self) -> float:
        """The variance of the normal errors that would tell as much as these observations do."""
        return self.loss.noise(self.curvature[: self.rows.n])

    @property
    def leftovers(self) -> Residuals:
        """What the loss needs in order to retune itself."""
        n = self.rows.n
        left_out = self.left_out, self.left_out_variances, self.noise
        return Residuals(self.residuals[:n], *left_out, self.leverages[:n], self.drift[:n])

    @cached_property
    def skewness(self) -> Floats:
        """The vector M⁻¹X′(ℓ‴v). The posterior mean of θ is the minimum less half of it."""
        n = self.rows.n
        skew = self.loss.skew(self.residuals[:n])
        if skew is None:
            return np.zeros(self.rows.width)
        system = self.hessian
        on_rows = np.pad(skew * self.variances[:n], (0, len(self.residuals) - n))
        return system.solve(system.transposed(on_rows))

    @cached_property
    def drift(self) -> Floats:
        """How log det M answers to a pull on each row, since the curvatures follow the fit."""
        if not self.skewness.any():
            return np.zeros(len(self.residuals))
        return np.asarray(self.rows.X @ self.skewness)


def minimise(
    rows: ModelRows,
    y: Floats,
    loss: SmoothLoss,
    lams: Floats,
    start: Floats,
    tolerance: float,
    most_steps: int,
) -> PosteriorMode:
    """Step from `start` until a whole step promises to gain less than `tolerance`."""
    system, n, stiffness = rows.system, rows.n, rows.stiffness(lams)

    def expand(residuals: Floats) -> Derivatives:
        own, rough = loss.expand(residuals[:n]), residuals[n:]
        pull = stiffness * rough
        return Derivatives(
            own.total + pull @ rough / 2,
            np.append(own.slope, pull),
            np.append(own.curvature, stiffness),
        )

    coefficients, residuals = start, np.pad(y, (0, len(stiffness))) - system.times(start)
    here = expand(residuals)
    for _ in range(most_steps):
        curvature = here.curvature
        system.factor(curvature)
        step = system.solve(system.transposed(here.slope))
        moved = system.times(step)
        descent, length = float(here.slope @ moved), 1.0
        there = expand(residuals - moved)
        # The ridge of an ill-conditioned factorization cuts a step short, so the slope is nearly
        # as steep at its end. The secant then finds its proper length.
        if _NEARLY_AS_STEEP * descent < (remaining := there.slope @ moved) < descent:
            length = descent / (descent - remaining)
            there = expand(residuals - length * moved)
        # The objective is convex, so a step that still descends at its end has gained. That shows
        # even when one wild response makes the total so large that rounding hides the gain.
        while not there.slope @ moved >= 0 and length > ROUNDING:
            nearer = expand(residuals - length / 2 * moved)
            if there.total <= nearer.total < np.inf:
                break
            there, length = nearer, length / 2
        coefficients, residuals, here = (
            coefficients + length * step,
            residuals - length * moved,
            there,
        )
        if length <= ROUNDING or (descent / 2 <= tolerance and length >= 1):
            break
    gain = descent / 2
    return PosteriorMode(rows, loss, lams, coefficients, residuals, here.slope, curvature, gain)
