"""The function `rqss`, which has the arguments, defaults and results of R's."""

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
    """A fit that is reported as R's `rqss` reports it.

    The dimension is the number of zero residuals, the fidelity ignores the weights, and a plot
    shows the intercept plus the term.
    """

    @property
    def dimension(self) -> float:
        return int(self.estimate.tight[: self.n].sum())

    @property
    def fidelity(self) -> float:
        return float(self.estimate.loss.of(self.estimate.resid).sum())

    @property
    def others(self) -> str:
        return "other terms left out"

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
    """Fit an additive quantile regression, as `rqss` does in R's package quantreg.

    Use it to repeat an analysis from R: paste the formula into a string. It is the estimator of
    `quantreg`, with R's arguments, defaults and reported numbers. It fits at once and returns the
    result.

    Parameters
    ----------
    formula : str
        The formula as it is typed in R, such as
        `"z ~ qss(cbind(x, y), lambda = .25) + factor(zone)"`. Each `qss` term has its own λ, which
        is 1 unless it says otherwise.
    tau : float or list of float, default 0.5
        The quantile, strictly between 0 and 1, or a list of different quantiles.
    data : DataFrame or dict, optional
        The table, as for `quantreg`. As in R it is the third argument, so pass it by name.
    weights : str or array_like, optional
        A weight for each row, or the name of a column of weights. They count in the fit but, as in
        R, not in the result's `fidelity`.
    subset : str or array_like, optional
        The rows to use: a condition such as `"year > 1995"`, a boolean mask or index labels.
    method : {"sfn", "lasso"}, default "sfn"
        `"sfn"` is the plain fit. `"lasso"` also shrinks each linear coefficient β, by adding
        `(λ/2)|β|` to the loss.
    lam : float or list of float, optional
        R's `lambda`, which is the λ of the lasso and not of the smooths. One number, 1 by default,
        applies to every linear coefficient but the intercept. A list has a number for each, with
        the intercept first.
    missing : {"drop", "raise"}, default "drop"
        Whether a row with a missing value is left out, or is an error.
    cov_type : str, default "rqss"
        How the standard errors are found. The default gives R's, which are mostly too wide and
        depend on the units of the response. Unless you are matching R, use `"robust"`.
        `QuantReg.fit` lists the others.
    **options
        Other arguments of `QuantReg.fit`, such as `solver`, `n_boot` and `seed`.

    Returns
    -------
    Results or QuantileResults
        The fit, or for a list of quantiles a collection of fits. As in R, `p_lambda` (R's `edf`) is
        the number of zero residuals, and a plot shows the intercept plus the term.

    Raises
    ------
    InputError
        If the formula or the data cannot be used, or if `lam` is given without `method="lasso"`.

    See Also
    --------
    quantreg : The same estimator, with λ chosen from the data.
    rq : R's linear quantile regression.

    Notes
    -----
    On a surface, `constraint = "V"` is convex and `"C"` is concave, as R's manual says. Version 6.1
    of R's package does the reverse, so swap the letter to repeat one of its fits.

    References
    ----------
    Koenker, R., Ng, P. and Portnoy, S. (1994). Quantile smoothing splines. Biometrika, 81, 673–680.

    Koenker, R. and Mizera, I. (2004). Penalized triograms: total variation regularization for
    bivariate smoothing. Journal of the Royal Statistical Society, Series B, 66, 145–163.

    Examples
    --------
    >>> import triogram as tg
    >>> fit = tg.rqss("z ~ qss(cbind(x, y), lambda = .08)", data=tg.datasets.load_cobar())
    >>> fit.p_lambda, round(fit.fidelity, 2)
    (21, 18.88)
    >>> ax = fit.plot()
    """
    if hasattr(tau, "columns") or isinstance(tau, dict):
        raise InputError("As in R, the second argument of rqss is tau. Pass the table as data=.")
    lam = options.pop("lambda", lam)
    if checks.one_of("method", method, ("sfn", "lasso")) != "lasso" and lam is not None:
        raise InputError(
            "In rqss, lam is the λ of the lasso, and needs method='lasso'. The λ of a smooth goes "
            "in its term, as in qss(x, lambda = 2)."
        )
    frame = ModelFrame(formula, data, caller_scope(), weights, subset, missing)
    lasso = [Component("lasso", Lasso(read_lasso(lam, frame.labels)))] if method == "lasso" else []
    return _Rqss.of(frame, lasso).model().fit(tau=tau, cov_type=cov_type, **options)


def read_lasso(lam: Any, labels: list[str]) -> Floats:
    """Return the lasso's λ for each linear coefficient. One number spares the intercept."""
    if np.ndim(lam) == 0:
        each = checks.non_negative("lam", 1 if lam is None else lam)
        return np.where(np.array(labels) == "Intercept", 0.0, each)
    if len(lam) != len(labels):
        raise InputError(
            f"The lasso's lam has {len(lam)} values, but needs one for each of the "
            f"{len(labels)} linear coefficients: {', '.join(labels)}."
        )
    return np.array([checks.non_negative("lam", value) for value in lam])
