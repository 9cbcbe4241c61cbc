"""R's `rqss`: its call, its defaults and its numbers."""

from __future__ import annotations

from typing import Any

import numpy as np

from triogram._errors import InputError
from triogram._formula import ModelFrame, caller_scope
from triogram._models.quantile import QuantileRegression
from triogram._results import QuantileResults, Results
from triogram._results.regression import FittedRegression
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._terms import Component, Lasso, Piece


class _FittedAsInR(FittedRegression):
    """R counts zero residuals, leaves the weights out, and draws terms on top of the intercept."""

    @property
    def dimension(self) -> float:
        return int(self.estimate.tight[: self.n].sum())

    @property
    def fidelity(self) -> float:
        return float(self.estimate.loss.of(self.estimate.resid).sum())

    def level(self, j: int, piece: Piece) -> float:
        return float(self.params.get("Intercept", 0))

    def level_row(self, j: int, piece: Piece) -> Floats:
        layout = self.program.layout
        if not layout.is_intercept.any():
            return super().level_row(j, piece)
        return layout.level() - layout.centring(j)


class _Rqss(QuantileRegression, kind="rqss"):
    fitted = _FittedAsInR


def rqss(
    formula: str,
    tau: Any = 0.5,
    data: Any = None,
    weights: Any = None,
    subset: Any = None,
    method: str = "sfn",
    lam: Any = None,
    *,
    missing: str = "drop",
    cov_type: str = "rqss",
    **options: Any,
) -> Results | QuantileResults:
    """Fit at once, as R's `quantreg::rqss` does.

    Parameters
    ----------
    formula
        As typed in R, such as `'z ~ qss(cbind(x, y), lambda = .25) + factor(zone)'`.
    tau
        The quantile, or a list of them.
    data, weights, subset, missing
        As for `quantreg`. The weights count in the fit but, as in R, not in `fidelity`.
    method, lam
        `method="lasso"` adds (λⱼ/2)|βⱼ| for the linear coefficients. `lam` is one number,
        1 by default, which spares the intercept; or one for each coefficient.
    cov_type, **options
        Passed to `QuantReg.fit`.

    Examples
    --------
    >>> import triogram as tg
    >>> tg.rqss("z ~ qss(cbind(x, y), lambda = .08)", data=tg.datasets.load_cobar()).p_lambda
    21
    """
    if hasattr(tau, "columns") or isinstance(tau, dict):
        raise InputError("As in R, the second argument of rqss is tau. Pass the table as data=.")
    lam = options.pop("lambda", lam)
    if checks.one_of("method", method, ("sfn", "lasso")) != "lasso" and lam is not None:
        raise InputError(
            "lam is the lasso's, and needs method='lasso'. A smooth's λ goes in its term: "
            "qss(x, lambda = 2)."
        )
    frame = ModelFrame(formula, data, caller_scope(), weights, subset, missing)
    lasso = [Component("lasso", Lasso(read_lasso(lam, frame.labels)))] if method == "lasso" else []
    return _Rqss.of(frame, lasso).model().fit(tau=tau, cov_type=cov_type, **options)


def read_lasso(lam: Any, labels: list[str]) -> Floats:
    """Return the λ of each linear coefficient."""
    if np.ndim(lam) == 0:
        each = checks.non_negative("lam", 1 if lam is None else lam)
        return np.where(np.array(labels) == "Intercept", 0.0, each)
    if len(lam) != len(labels):
        raise InputError(
            f"The lasso's lam has {len(lam)} values, but needs one for each of the "
            f"{len(labels)} linear coefficients: {', '.join(labels)}."
        )
    return np.array([checks.non_negative("lam", value) for value in lam])
