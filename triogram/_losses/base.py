"""What a loss must answer, and the answers that follow from its values and derivatives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass
from math import gamma
from typing import Any, ClassVar, NamedTuple

import numpy as np

from triogram._solvers import Job, LeastSquares, Solution
from triogram._solvers.certificate import first_certified
from triogram._solvers.methods import Attempts, conic_attempts
from triogram._support.arrays import Floats, Mask, State

_FEWEST_RESIDUAL_DF = 0.5
"""With under half a residual degree of freedom, the residuals are rounding error and cannot give a
standard error."""
LEAST_SPARE_SHARE = 0.1
"""GCV divides by the number of spare rows, which is n less the dimension of the fit. It is erratic
when under this share of the rows are spare."""


class Loss(ABC):
    """What a search for λ needs of a loss: to minimise it, and to judge the fit."""

    degree: ClassVar[int]
    """Multiplying the residuals by c multiplies the loss by c to this power."""
    has_residuals: ClassVar[bool] = True
    """Whether the loss compares the fit with a response. The loss of a density does not."""

    @property
    def penalty_share(self) -> float:
        """What λ is multiplied by in the objective."""
        return 1.0

    @property
    def lam_scale(self) -> float:
        """How large λ should be to smooth as much as λ = 1 does at the median."""
        return 1.0

    @abstractmethod
    def of(self, residuals: Floats) -> Floats:
        """Return the loss of each residual."""

    @abstractmethod
    def minimise(self, job: Job) -> Solution:
        """Return the best solution that can be found, with its duality gap."""

    @abstractmethod
    def dimension(self, job: Job, solution: Solution) -> float:
        """Return the effective number of parameters of a fit."""

    def influence(self, job: Job, solution: Solution) -> tuple[float, Floats]:
        """Return the dimension, and the leverage of each observation as far as it is known."""
        return self.dimension(job, solution), np.zeros(job.problem.n)

    @abstractmethod
    def log_likelihood(self, fidelity: float, n: int) -> float:
        """Return the log-likelihood of a fit to `n` observations whose loss is `fidelity`."""

    def weights_in_likelihood(self, weights: Floats) -> float:
        """Return what the weights add to that log-likelihood, beside their part in the loss."""
        return 0.0

    @abstractmethod
    def sic(self, fidelity: float, n: int, dimension: float) -> float:
        """Return Schwarz's criterion, on the scale that is customary for this loss."""

    def gcv(self, residuals: Floats, weights: Floats, dimension: float, clip: float) -> float:
        """Return the generalized cross-validation score; infinite if too few rows are spare.

        A loss that resists outliers may clip its residuals to ±`clip`.
        """
        n, spare = len(residuals), len(residuals) - dimension
        if spare < LEAST_SPARE_SHARE * n:
            return np.inf
        return float(n * (weights @ self.of(residuals)) / spare**2)

    def most_for_gcv(self, n: int) -> float:
        """Return the largest dimension at which `gcv` can judge a fit to `n` observations."""
        return n


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of a fit on the solver's scale, with what else a covariance needs to know."""

    values: Floats
    weights: Floats
    is_tight: Mask  # the rows that are fitted exactly
    dimension: float
    features: Callable[[], Floats]  # columns that the spread of the errors may depend on
    remoteness: Floats  # the most standard deviations by which a covariate is from its mean


class Scores(NamedTuple):
    """The parts of a sandwich covariance, for each observation of weight one."""

    curvature: Floats  # the expected second derivative of the loss
    spread: Floats  # the standard deviation of its first derivative; NaN if it is unknown
    bias: Floats | None = None  # the mean of that derivative, where it is known not to be zero
    observed: Floats | None = None  # the derivative itself, on the scale of `spread`, for clusters


@dataclass(frozen=True)
class ResidualLoss(Loss):
    """A convex loss ℓ of the residuals of a regression. Its fields are saved with a fit.

    A subclass gives ℓ, its derivatives, its conjugate and its cvxpy form. It then has a conic
    solver with a certificate, a dimension, criteria, and the sandwich of an M-estimator.
    """

    kinds: ClassVar[dict[str, type[ResidualLoss]]] = {}
    kind: ClassVar[str]
    """The name under which it is saved."""
    title: ClassVar[str]
    """What it estimates, for the title of a summary."""
    has_kink: ClassVar[bool] = False
    """Whether ℓ has a corner at zero, so that a fit passes through some observations."""

    def __init_subclass__(cls) -> None:
        ResidualLoss.kinds[cls.kind] = cls

    @staticmethod
    def restore(state: State) -> ResidualLoss:
        """Undo `state`."""
        fields = {name: value for name, value in state.items() if name != "kind"}
        return ResidualLoss.kinds[state["kind"]](**fields)

    def state(self) -> State:
        """Return the loss as plain values."""
        return {"kind": self.kind, **asdict(self)}

    @property
    def quantile(self) -> float | None:
        """The quantile that it estimates, if it estimates one."""
        return None

    @property
    def label(self) -> str:
        """What it estimates, for the title of a picture."""
        return self.title.lower()

    def facts(self, penalty: str) -> dict[str, object]:
        """Return what a summary should say of the loss, given the name of the penalty."""
        return {"Penalty type": penalty}

    @property
    def slopes(self) -> tuple[float, float]:
        """The least and the greatest slope of ℓ."""
        return -np.inf, np.inf

    @abstractmethod
    def derivatives(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Return ℓ′ and ℓ″ at each residual."""

    @abstractmethod
    def conjugate(self, slopes: Floats) -> Floats:
        """Return the most that ar - ℓ(r) can be, for each slope a."""

    @abstractmethod
    def expression(self, residuals: Any, weights: Floats) -> Any:
        """Return Σwℓ(r) of a cvxpy expression."""

    def attempts(self, job: Job) -> Attempts:
        """Yield the ways to solve a job, in order of preference."""
        return conic_attempts(job, self)

    def minimise(self, job: Job) -> Solution:
        """Return the first certified solution."""
        return first_certified(self.attempts(job))

    def dimension(self, job: Job, solution: Solution) -> float:
        """Return the trace of the hat matrix: the derivative of the fit in the responses."""
        return self.influence(job, solution)[0]

    def influence(self, job: Job, solution: Solution) -> tuple[float, Floats]:
        """Return the trace and the diagonal of the hat matrix."""
        problem = job.problem
        on_data = problem.weights * self.derivatives(solution.residuals[: problem.n])[1]
        on_penalties = [self.penalty_share * lam for lam in job.lams]
        curvatures = problem.curvatures(on_data, on_penalties, solution.tight)
        # The second derivative of wr² is 2w, so the least squares weights are half the curvatures.
        leverages = LeastSquares(problem, job.system(), curvatures / 2).leverages()
        return float(leverages.sum()), leverages

    def log_likelihood(self, fidelity: float, n: int) -> float:
        """Return the log-likelihood if errors have density ∝ exp(-ℓ(r / σ)), maximised over σ."""
        # With d the degree, exp(-ℓ(r)) is exp(-c|r|^d), where c is ℓ(1) on the right and ℓ(-1) on
        # the left. Each side integrates to Γ(1 + 1/d) / c^(1/d).
        power = 1 / self.degree
        area = gamma(1 + power) * np.sum(self.of(np.array([-1.0, 1.0])) ** -power)
        log_sigma = power * (log_mean_loss(fidelity, n) + np.log(self.degree))
        return float(-n * (np.log(area) + log_sigma + power))

    def sic(self, fidelity: float, n: int, dimension: float) -> float:
        """Return Schwarz's criterion, on the scale of the logarithm of the loss."""
        return log_mean_loss(fidelity, n) + self.degree / 2 * dimension * float(np.log(n)) / n

    def scores(self, residuals: Residuals) -> Scores:
        """Return the parts of the sandwich, taking |ℓ′| at each residual as that row's spread.

        The spread is multiplied by √(n/(n - p)), to allow for the dimension p of the fit.
        """
        slope, curvature = self.derivatives(residuals.values)
        n = len(slope)
        spare = n - residuals.dimension
        inflation = np.sqrt(n / spare) if spare > _FEWEST_RESIDUAL_DF else np.nan
        return Scores(curvature, np.abs(slope) * inflation, observed=slope * inflation)

    def null_scores(self, duals: Floats, weights: Floats, spare: float) -> tuple[Floats, float]:
        """Return the size of each weighted score under the null hypothesis, and their kurtosis.

        The kurtosis is the excess over the normal's. Here only the signs of the scores are taken to
        be random, and a fair sign has an excess kurtosis of -2.
        """
        return np.abs(duals), -2.0


def log_mean_loss(fidelity: float, n: int) -> float:
    """Return the logarithm of the mean loss, which is minus infinity for a perfect fit."""
    return float(np.log(fidelity / n)) if fidelity > 0 else -np.inf
