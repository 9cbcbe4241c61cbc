"""Minimising a smooth loss plus ½ Σ λₖ‖Pₖθ‖² by Newton's method, for given weights λ.

The penalties are extra rows under those of the observations, with a response of zero. So each step
is one weighted least squares problem, and the Hessian is M = X′WX over all the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array, vstack

from triogram._losses.smooth import Derivatives, FitResiduals, SmoothLoss
from triogram._solvers import NormalEquations
from triogram._solvers.products import RowBlock
from triogram._support.arrays import Floats, Mask, runs
from triogram._support.threads import meanwhile

_One = TypeVar("_One")
_Other = TypeVar("_Other")

ROUNDING = 1e-10
"""A number this small beside another is lost in the rounding of the normal equations. It bounds a
step's length, one minus a leverage, and how far λ may stray."""
MOST_ROUNDS = 200
"""The limit on every iteration in a fit. About ten rounds are usual in each."""
FINAL_GAIN = 1e-7
"""A final fit stops when a step promises to lower the objective by less than this for each row.
Newton's method converges quadratically, so the error after that step is far smaller."""
_MOST_SIDE_BY_SIDE = 400_000
"""With more coefficients, the prior and the Hessian are factored in turn, in the same memory. Each
is then large enough to keep the cores busy alone."""


@dataclass(frozen=True, eq=False)
class ModelRows:
    """The matrix X: the rows of `n` observations, then each penalty's, then any ridge's.

    The rows of a ridge always have the weight one.
    """

    X: csr_array
    n: int
    sizes: Sequence[int]  # the number of rows in each penalty
    places: Floats | None = None  # of the coefficients, to guide the order of elimination

    @classmethod
    def stacked(
        cls,
        observations: csr_array,
        penalties: Sequence[csr_array],
        places: Floats | None = None,
        ridge: csr_array | None = None,
    ) -> ModelRows:
        """Put the three kinds of rows together."""
        X = vstack([observations, *penalties, *([] if ridge is None else [ridge])], format="csr")
        return cls(X, observations.shape[0], [rows.shape[0] for rows in penalties], places)

    @property
    def width(self) -> int:
        """The number of coefficients."""
        return int(self.X.shape[1])

    @cached_property
    def system(self) -> NormalEquations:
        """The normal equations, whose pattern is analysed once."""
        return NormalEquations(self.X, self.n, self.places, is_smooth=True)

    def side_by_side(
        self, of_hessian: Callable[[], _One], of_prior: Callable[[], _Other]
    ) -> tuple[_One, _Other]:
        """Return both values. They are found at the same time, if that is quicker."""
        if self.can_share_the_cores:
            return meanwhile(of_hessian, of_prior)
        first = of_prior()  # so that the Hessian is the latest to be factored
        return of_hessian(), first

    @property
    def can_share_the_cores(self) -> bool:
        """Whether another matrix of this size may be factored at the same time, in a thread."""
        return self.system.is_compiled and self.has_room_for_two

    @property
    def has_room_for_two(self) -> bool:
        """Whether a second factorization of this size may be held beside the Hessian's."""
        return self.width < _MOST_SIDE_BY_SIDE

    def release(self) -> None:
        """Give back the memory of the factorization. It is made again if it is needed."""
        for name in "system", "_penalties":
            vars(self).pop(name, None)

    def of_penalty(self, k: int) -> slice:
        """Return the positions of the rows of penalty k."""
        return runs(self.sizes, self.n)[k]

    def by_penalty(self, values: Floats) -> Floats:
        """Add up a value for each row after the observations, over each penalty."""
        return np.array([values[rows].sum() for rows in runs(self.sizes)], dtype=float)

    def penalty_gradients(self, slopes: Floats) -> Floats:
        """Return Pₖ′sₖ as a column for each penalty, from a slope s for each penalty's row."""
        each = zip(self._penalties, runs(self.sizes), strict=True)
        gradients = [penalty.turned @ slopes[at] for penalty, at in each]
        return np.reshape(gradients, (len(self.sizes), self.width)).T

    @cached_property
    def _penalties(self) -> list[RowBlock]:
        return [RowBlock(self.X, at) for at in runs(self.sizes, self.n)]

    def prior_weights(self, lams: Floats) -> Floats:
        """Return the weight of each row after the observations."""
        ridge = self.X.shape[0] - self.n - sum(self.sizes)
        return np.repeat([*lams, 1.0], [*self.sizes, ridge])

    def fitted(self, coefficients: Floats) -> Floats:
        """Return the linear predictor at the observations."""
        return self.system.times(coefficients)[: self.n]

    def least_squares(self, y: Floats, weights: Floats, lams: Floats) -> Floats:
        """Return the coefficients of the penalized least squares fit to y."""
        system, of_prior = self.system, self.prior_weights(lams)
        system.factor(np.append(weights, of_prior))
        return system.solve(system.transposed(np.pad(weights * y, (0, len(of_prior)))))

    def minimise(
        self, y: Floats, loss: SmoothLoss, lams: Floats, start: Floats, gain: float = FINAL_GAIN
    ) -> PosteriorMode:
        """Step from `start` until a whole step promises less than `gain` for each observation."""
        system, n, of_prior = self.system, self.n, self.prior_weights(lams)

        coefficients, residuals = start, np.pad(y, (0, len(of_prior))) - system.times(start)
        here = loss.derivatives(residuals[:n])
        for _ in range(MOST_ROUNDS):
            slope = np.append(here.slope, of_prior * residuals[n:])
            curvature = np.append(here.curvature, of_prior)
            system.factor(curvature)
            step = system.solve(system.transposed(slope))
            moved = system.times(step)
            descent = float(slope @ moved)
            line = _Line(
                loss, residuals[:n], moved[:n], slope[n:] @ moved[n:], of_prior @ moved[n:] ** 2
            )
            length, here = line.search(descent)
            coefficients, residuals = coefficients + length * step, residuals - length * moved
            is_converged = descent / 2 <= gain * n
            if length <= ROUNDING or (is_converged and length >= 1):
                break
        expansion = residuals, np.append(here.slope, of_prior * residuals[n:]), curvature
        return PosteriorMode(self, loss, lams, coefficients, *expansion, descent / 2, is_converged)


class _Line(NamedTuple):
    """The objective along a step, which takes `moved` off the observations' residuals.

    The penalties are a parabola in the step's length, with this `descent` and `curvature`.
    """

    loss: SmoothLoss
    residuals: Floats
    moved: Floats
    descent: float
    curvature: float

    def at(self, length: float) -> tuple[float, float, Derivatives]:
        """Return the objective less a constant, its rate of descent, and the loss's derivatives."""
        of_data = self.loss.derivatives(self.residuals - length * self.moved)
        total = of_data.total - length * (self.descent - length * self.curvature / 2)
        return total, of_data.slope @ self.moved + self.descent - length * self.curvature, of_data

    def search(self, descent: float) -> tuple[float, Derivatives]:
        """Return a length that gains, given the rate of descent at the start."""
        length, (total, remaining, there) = 1.0, self.at(1)
        # A true Newton step leaves at most 1/e of the slope, even of an exponential. If more is
        # left, the factorization's ridge has cut it short, and the secant finds its length.
        if descent / 2 < remaining < descent:
            length = descent / (descent - remaining)
            total, remaining, there = self.at(length)
        # The objective is convex, so a step that still descends at its end has gained. That shows
        # even when one outlier makes the total so large that rounding hides the gain.
        while not remaining >= 0 and length > ROUNDING:
            nearer = self.at(length / 2)
            if total <= nearer[0] < np.inf:
                break
            (total, remaining, there), length = nearer, length / 2
        return length, there


@dataclass(frozen=True, eq=False)
class PosteriorMode:
    """The coefficients θ that minimise the objective, and its expansion near them.

    The `residuals` y - Xθ, and the objective's `slope` and `curvature` in each of them, are for
    every row, the penalties' too. The curvatures are the weights W of the Hessian.
    """

    rows: ModelRows
    loss: SmoothLoss
    lams: Floats
    coefficients: Floats
    residuals: Floats
    slope: Floats
    curvature: Floats
    gain: float  # what the last step promised to take off the objective
    is_converged: bool

    @property
    def seams(self) -> Floats | None:
        """The differences in height where tiles meet, if the fit was made in tiles."""
        return None

    @property
    def hessian(self) -> NormalEquations:
        """The normal equations, with M factored."""
        system = self.rows.system
        if system.weights is not self.curvature:
            system.factor(self.curvature)
        return system

    @cached_property
    def variances(self) -> Floats:
        """The posterior variance x′M⁻¹x of every row."""
        return np.maximum(self.hessian.row_variances(), 0)

    def centred_variances(self, picks: csr_array, mean: Floats) -> Floats:
        """Return the variance of each row of `picks` minus `mean`. A row picks one coefficient."""
        system = self.hessian
        with_mean = system.solve(mean)
        uncentred = picks.power(2) @ system.inverse_diagonal()
        return np.asarray(uncentred - 2 * picks @ with_mean + mean @ with_mean)

    @cached_property
    def leverages(self) -> Floats:
        """How far each row pulls the fit at itself."""
        return np.minimum(self.curvature * self.variances, 1)

    @property
    def edf(self) -> float:
        """The effective degrees of freedom, which are the trace of the smoother."""
        return float(self.leverages[: self.rows.n].sum())

    @cached_property
    def is_alone(self) -> Mask:
        """The observations that alone determine a coefficient, as a level's only row does."""
        spare = 1 - self.leverages[: self.rows.n]
        # In a fit to exact data every leverage is near one, and no row is alone for that.
        return np.asarray(spare < np.sqrt(ROUNDING) * np.median(spare))

    @cached_property
    def skewness(self) -> Floats:
        """The vector M⁻¹X′(ℓ‴v). The posterior mean of θ is the mode less half of it."""
        n = self.rows.n
        third = self.loss.third_derivatives(self.residuals[:n])
        if third is None:
            return np.zeros(self.rows.width)
        on_rows = np.pad(third * self.variances[:n], (0, len(self.residuals) - n))
        return self.hessian.solve(self.hessian.transposed(on_rows))

    @cached_property
    def log_det_slopes(self) -> Floats:
        """The derivative of log det M in a force on each row, which moves the fit and so W."""
        if not self.skewness.any():
            return np.zeros(len(self.residuals))
        return np.asarray(self.rows.X @ self.skewness)

    @cached_property
    def observed(self) -> FitResiduals:
        """The observations' residuals and leverages, and by one Newton step their left-out ones.

        Without an observation that is alone there would be no fit, so it gets a typical variance.
        """
        n, is_alone = self.rows.n, self.is_alone
        residuals, leverages = self.residuals[:n], self.leverages[:n]
        variances = self.variances[:n] / np.maximum(1 - leverages, ROUNDING)
        variances = np.where(is_alone, np.median(variances[~is_alone]), variances)
        left_out = residuals + self.slope[:n] * variances
        noise = self.loss.noise(self.curvature[:n])
        slopes = self.log_det_slopes[:n]
        return FitResiduals(residuals, left_out, variances, noise, leverages, slopes)
