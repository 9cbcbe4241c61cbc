"""The mean triogram: penalized least squares."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from triogram._formula import ModelFrame, caller_scope
from triogram._losses import SquaredLoss
from triogram._models.penalized import PenalizedModel, Regression
from triogram._results import Results
from triogram._results.specification import model_of
from triogram._support import checks
from triogram._support.habits import with_our_spelling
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
    """A penalized least-squares regression that is ready to be fitted.

    `ols` returns one, and describes the model. It holds the data and the meshes, so one model can
    be fitted at many values of λ without building them again.

    Parameters
    ----------
    formula : str
        The response and the terms, such as `"z ~ tri(x, y) + size"`.
    data : DataFrame or dict, optional
        The table that holds the columns of the formula.
    weights : str or array_like, optional
        The weight of each row, or the name of a column of weights.
    subset : str or array_like, optional
        The rows to use: a condition, a boolean mask or index labels.
    missing : {"drop", "raise"}, default "drop"
        Whether a row with a missing value is left out, or is an error.

    See Also
    --------
    ols : The usual way to make this model.

    Examples
    --------
    >>> import triogram as tg
    >>> tg.OLS("z ~ tri(x, y)", tg.datasets.load_cobar(), subset="x > 0")
    <OLS 'z ~ tri(x, y)' on 32 rows>
    """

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

    @with_our_spelling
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
        """Fit the mean.

        The fit minimises `Σ w r² + λ Σ(Hβ)²`, where r is a residual and w its weight. The entries
        of Hβ are by default the changes in slope of a smooth, across each edge of its mesh or at
        each knot. A larger λ gives a smoother fit.

        Parameters
        ----------
        lam : float, list, dict, str or Discrepancy, optional
            The weight λ of the penalty, one for each smooth, or a rule that chooses it: `"gcv"`,
            `"cv"`, `"sic"`, `"aic"` or a `Discrepancy`. By default it is chosen as in
            `QuantReg.fit`, which describes the rules.
        penalty : {"l2", "l1"}, default "l2"
            `"l2"` penalizes the squares of the changes in slope, which spreads the bending evenly.
            `"l1"` minimises `Σ w r² + λ Σ|Hβ|` instead, which gives flat facets and sharp folds.
        solver : str, default "auto"
            `"auto"` solves a sparse linear system if the penalty is `"l2"` and there are no shape
            constraints, and otherwise uses Clarabel. `"clarabel"` or another solver that cvxpy has
            can be named.
        grid : list, optional
            The values of λ that the rule is to compare, in place of its own search.
        folds : int, default 5
            The number of folds, if λ is chosen by cross-validation.
        groups : str or array_like, optional
            A label for each row, or the name of a column of labels. The rows of a group stay in one
            fold with `lam="cv"`, and are one cluster with `cov_type="cluster"` or `"bootstrap"`.
        cov_type : {"robust", "nonrobust", "cluster", "bootstrap"}, default "robust"
            How the standard errors are found. `"robust"` allows the errors to have unequal
            variances, and `"nonrobust"` does not. `"cluster"` allows dependence within `groups`.
            `"bootstrap"` refits with random weights.
        n_boot : int, default 200
            The number of bootstrap replicates, from 2 to a million.
        seed : int, default 0
            The seed for the folds and for the bootstrap.
        n_jobs : int, optional
            The number of cores to use, or -1 for all. By default all are used for long work.
        progress : bool, optional
            Whether to show a progress bar. By default one is shown only for slow work.

        Returns
        -------
        Results
            The fit. Its `p_lambda` is the effective number of parameters, which under `"l2"` is the
            trace of the smoother matrix.

        Raises
        ------
        InputError
            If an argument cannot be used, or if λ is zero and the data do not determine the fit.
        SolverError
            If no solver comes near the optimum.

        Warns
        -----
        SelectionWarning
            If the λ that a rule chose is in doubt.
        ConvergenceWarning
            If the fit is near the optimum, but is not proved to be at it.

        Examples
        --------
        As λ grows the surface becomes a plane, which has three parameters.

        >>> import triogram as tg
        >>> model = tg.ols("z ~ tri(x, y)", tg.datasets.load_cobar())
        >>> [round(model.fit(lam=lam).p_lambda, 1) for lam in (0.01, 1, 1e6)]
        [25.6, 6.8, 3.0]
        """
        options = lam, solver, grid, folds, groups, cov_type, n_boot, seed, n_jobs, progress
        return self._fit_loss(SquaredLoss(), _style(penalty), *options)

    def to_cvxpy(self, lam: Any = None, penalty: str = "l2") -> CvxpyProblem:
        """Return the optimization problem of `fit`, stated in cvxpy.

        Parameters
        ----------
        lam : float, list or dict, optional
            The weight λ of the penalty, as in `fit`, except that it cannot be a rule. It is needed
            unless every smooth has a λ of its own.
        penalty : {"l2", "l1"}, default "l2"
            Whether the changes in slope are squared, or taken in absolute value.

        Returns
        -------
        cvxpy.Problem
            The problem, not yet solved. Its one variable, `beta`, has an entry for each column of
            `design`, and its minimum is the `objective` of the fit.
        """
        return self._cvxpy(SquaredLoss(), _style(penalty), lam)


def _style(penalty: str) -> Style:
    return Style(checks.one_of("penalty", penalty, ("l2", "l1")))


@with_our_spelling
def ols(
    formula: str, data: Any = None, weights: Any = None, subset: Any = None, missing: str = "drop"
) -> OLS:
    """Set up a penalized least-squares regression, for the mean of the response.

    It takes the same formulas as `quantreg`, with the same meshes and shape constraints. With no
    smooth in the formula it is ordinary least squares. Call `fit` on the model to estimate it.

    Parameters
    ----------
    formula : str
        The response and the terms, such as `"z ~ tri(x, y) + size"`. See `quantreg`. A formula is
        code: never take one from someone you do not trust.
    data : DataFrame or dict, optional
        A pandas or Polars DataFrame, a GeoDataFrame, or a dict of arrays.
    weights : str or array_like, optional
        A weight for each row's squared residual, or the name of a column of weights. Rows of weight
        zero are left out.
    subset : str or array_like, optional
        The rows to use: a condition such as `"year > 1995"`, a boolean mask or index labels.
    missing : {"drop", "raise"}, default "drop"
        Whether a row with a missing value is left out, or is an error.

    Returns
    -------
    OLS
        The model, with its meshes built. `OLS.fit` takes the amount and the kind of smoothing.

    Raises
    ------
    InputError
        If the formula, the data or the options of a term cannot be used.

    See Also
    --------
    quantreg : The median or another quantile, which wild responses do not disturb.
    gam : With `family="gaussian"`, a mean whose smoothing is estimated by REML.

    References
    ----------
    Koenker, R. and Mizera, I. (2004). Penalized triograms: total variation regularization for
    bivariate smoothing. Journal of the Royal Statistical Society, Series B, 66, 145–163.

    Examples
    --------
    >>> import triogram as tg
    >>> res = tg.ols("z ~ tri(x, y, collar=True)", tg.datasets.make_ridge(200)).fit(lam=0.3)
    >>> round(res.predict({"x": [0.5], "y": [0.5]}).item(), 1)
    6.3
    >>> ax = res.plot()
    """
    return OLS(formula, data, weights, subset, missing)
