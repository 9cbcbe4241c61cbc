"""The mean triogram: penalized least squares."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from triogram._formula import ModelFrame, caller_scope
from triogram._losses import SquaredLoss
from triogram._models.penalized import PenalizedModel, Regression
from triogram._results import Results
from triogram._results.specification import model_of
from triogram._support import checks
from triogram._terms import Style

if TYPE_CHECKING:
    from triogram._solvers.conic import CvxpyProblem


class MeanRegression(Regression, kind="ols"):
    """The specification of `OLS`."""

    style = Style.SQUARED

    def model(self) -> OLS:
        """Return the model that users see."""
        return model_of(OLS, self)


class OLS(PenalizedModel):
    """The model that `ols` returns."""

    _cov_types = ("robust", "nonrobust", "cluster", "bootstrap")

    def __init__(
        self,
        formula: str,
        data: Any = None,
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        frame = ModelFrame(formula, data, caller_scope(), weights, subset, missing)
        super().__init__(MeanRegression.of(frame))

    def fit(
        self,
        lam: Any = None,
        penalty: str = "l2",
        solver: str = "auto",
        *,
        grid: Any = None,
        folds: int = 5,
        groups: Any = None,
        cov_type: str = "robust",
        n_boot: int = 200,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Results:
        """Minimise Σ w r² + λ Σ(Hβ)², or with `penalty="l1"` Σ w r² + λ Σ|Hβ|.

        `cov_type` is `"robust"` (to unequal variances), `"nonrobust"`, `"cluster"` or
        `"bootstrap"`. The other arguments are those of `QuantReg.fit`.
        """
        options = lam, solver, grid, folds, groups, cov_type, n_boot, seed, n_jobs, progress
        return self._fit_loss(SquaredLoss(), _style(penalty), *options)

    def to_cvxpy(self, lam: Any = None, penalty: str = "l2") -> CvxpyProblem:
        """Return the cvxpy problem. Its one variable, `beta`, has the columns of `design`."""
        return self._cvxpy(SquaredLoss(), _style(penalty), lam)


def _style(penalty: str) -> Style:
    return Style(checks.one_of("penalty", penalty, ("l2", "l1")))


def ols(
    formula: str, data: Any = None, weights: Any = None, subset: Any = None, missing: str = "drop"
) -> OLS:
    """Set up a penalized regression for the mean, with the arguments of `quantreg`.

    Examples
    --------
    >>> import triogram as tg
    >>> res = tg.ols("z ~ tri(x, y)", tg.datasets.load_cobar()).fit(lam=1e6)
    >>> round(res.p_lambda, 2)
    3.0
    """
    return OLS(formula, data, weights, subset, missing)
