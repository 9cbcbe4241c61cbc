"""Penalized quantile regression."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from triogram._errors import InputError, warn_of_no_effect
from triogram._formula import ModelFrame, caller_scope
from triogram._inference.ranks import require_ranks
from triogram._losses import CheckLoss
from triogram._models.penalized import PenalizedModel, Regression
from triogram._models.tiled import fit_in_tiles, read_tiling
from triogram._results import QuantileResults, Results
from triogram._results.calibration import warn_of_tails
from triogram._results.specification import model_of
from triogram._support import checks
from triogram._support.habits import with_our_spelling
from triogram._terms import Style

if TYPE_CHECKING:
    from triogram._solvers.conic import CvxpyProblem


class QuantileRegression(Regression, kind="quantreg"):
    """The specification of `QuantReg`."""

    style = Style.ABSOLUTE

    def model(self) -> QuantReg:
        """Return the model that users see."""
        return model_of(QuantReg, self)


class QuantReg(PenalizedModel):
    """A penalized quantile regression that is ready to be fitted.

    `quantreg` returns one, and describes the model. It holds the data and the meshes, so one model
    can be fitted at many quantiles and values of λ without building them again.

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
    quantreg : The usual way to make this model, with each argument in full.

    Examples
    --------
    >>> import triogram as tg
    >>> model = tg.QuantReg("z ~ tri(x, y)", tg.datasets.load_cobar())
    >>> model
    <QuantReg 'z ~ tri(x, y)' on 38 rows>
    >>> [model.fit(lam=lam).p_lambda for lam in (0.01, 0.1, 100)]
    [38, 20, 3]
    """

    _cov_types = ("robust", "rqss", "cluster", "bootstrap", "nid", "iid", "ker", "rank")

    def __init__(
        self,
        formula: str,
        data: Any = None,
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        frame = ModelFrame(formula, data, caller_scope(), weights, subset, missing)
        super().__init__(QuantileRegression.of(frame))

    @with_our_spelling
    def fit(
        self,
        q: float | Sequence[float] | None = None,
        lam: Any = None,
        solver: str = "auto",
        *,
        tau: float | Sequence[float] | None = None,
        grid: Any = None,
        folds: int = 5,
        groups: Any = None,
        cov_type: str = "robust",
        iid: bool = True,
        interp: bool = True,
        n_boot: int = 200,
        seed: int = 0,
        noncrossing: bool = True,
        tiles: Any = None,
        overlap: int | None = None,
        client: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Results | QuantileResults:
        """Fit one quantile, or several.

        The fit minimises `Σ w ρτ(r) + (λ/2) Σ|Hβ|`. Here r is a residual and w its weight. The
        check loss ρτ(r) is τr for a positive r and (τ − 1)r for a negative one, so that about a
        share τ of the data falls below the fit. `Σ|Hβ|` is the roughness of a smooth, which by
        default is its total change in slope. A larger λ gives a smoother fit, and in the end a
        plane or a line.

        Parameters
        ----------
        q : float or list of float, optional
            The quantile τ, strictly between 0 and 1, or a list of different quantiles. The default
            is 0.5, the median.
        lam : float, list, dict, str or Discrepancy, optional
            The weight λ of the penalty, or a rule that chooses it for each quantile. One number
            applies to every smooth. A list gives one for each smooth, in the order of the formula,
            and a dict gives them by name, as in `{"tri(x, y)": 0.3}`. A smooth that gets None, or
            is not named, has its λ chosen. A term's own `lam=` wins over this argument. The rules
            are:

            - `"gcv"`: generalized cross-validation, which needs no folds.
            - `"cv"`: the check loss on held-out folds. It is slower, and suits dependent data and
              extreme quantiles.
            - `"sic"`: Schwarz's criterion, as in the paper. It tends to smooth too much.
            - `"aic"`: Akaike's criterion. It tends to smooth too little.
            - A `Discrepancy`: the λ that leaves residuals of a given size.

            The default is `"gcv"`. If many responses are tied, or a few rows hold most of the
            weight, the default is cross-validation instead, and the summary says so.
        solver : str, default "auto"
            `"frisch-newton"` is the package's own interior-point method, and `"clarabel"` is a
            general conic solver. `"auto"` uses Clarabel for a final fit of up to 1,000
            coefficients, and otherwise Frisch–Newton. Each hands over to the other if it cannot
            prove its answer optimal. `"simplex"` is for up to 50 linear columns and no smooth. Any
            other solver that cvxpy has, such as `"highs"`, can be named too.
        tau : float or list of float, optional
            R's name for `q`. Give one or the other.
        grid : list, optional
            The values of λ that the rule is to compare, in place of its own search. With several
            smooths to choose for, each entry is one number for them all, or a tuple with a number
            for each.
        folds : int, default 5
            The number of folds, if λ is chosen by cross-validation.
        groups : str or array_like, optional
            A label for each row, or the name of a column of labels, for rows whose errors may be
            dependent. With `lam="cv"` each group stays in one fold. With `cov_type="cluster"` or
            `"bootstrap"` the groups are the clusters. It is an error to give it without one of
            these.
        cov_type : str, default "robust"
            How the standard errors are found. All of these treat λ as given.

            - `"robust"`: a sandwich estimate that allows the spread of the errors to vary.
            - `"cluster"`: the same, for errors that are dependent within `groups`.
            - `"bootstrap"`: `n_boot` refits, with random weights on the rows or on the `groups`.
            - `"rqss"`: the sandwich of R's `rqss`, which is mostly too wide.
            - `"nid"`, `"iid"` or `"ker"`: those of R's `summary.rq`, for a model with no smooth.
              See `rq`.
            - `"rank"`: intervals that invert a rank test, also for a model with no smooth. The
              standard errors and p-values are those of `"nid"`.

        iid : bool, default True
            Whether rank intervals take the errors of all rows to have one density.
        interp : bool, default True
            Whether an end of a rank interval is interpolated between two steps of the test. If not,
            `conf_int` gives the outer step, and the summary gives both.
        n_boot : int, default 200
            The number of bootstrap replicates, from 2 to a million.
        seed : int, default 0
            The seed for the folds and for the bootstrap.
        noncrossing : bool, default True
            Whether the predictions of several quantiles are sorted at each point, so that they
            never cross. Each quantile is fitted separately in either case.
        tiles : int or (int, int), optional
            Solve one very large surface in this many overlapping pieces along x and along y, and
            join them. The model's only smooth must be a `tri` with `collar=True`, and without `by`,
            `constraint` or `boundary`. λ and the linear coefficients come from a first fit on a
            coarser mesh. The joined surface is not proved optimal, so its `converged` is False.
        overlap : int, optional
            How far each tile reaches into its neighbours, in typical spacings between sites. The
            default is 20, and grows to at most 80 with λ.
        client : distributed.Client, optional
            A Dask client on which to solve the tiles. By default they are solved on this machine.
        n_jobs : int, optional
            The number of cores to use, or -1 for all. One large fit uses threads, and many fits use
            processes. By default all cores are used once the work is long enough to gain by it. The
            answer does not depend on the number.
        progress : bool, optional
            Whether to show a progress bar. By default one is shown only for slow work, on a
            terminal or in Jupyter.

        Returns
        -------
        Results or QuantileResults
            The fit. For a list of quantiles it is a `QuantileResults`, which maps each quantile to
            its `Results`.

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
        SeamWarning
            If tiles disagree where they meet.

        Examples
        --------
        Fit the median at a given λ. `p_lambda` is the dimension of the fit, which as a rule is the
        number of observations that it passes through.

        >>> import triogram as tg
        >>> model = tg.quantreg("z ~ tri(x, y, collar=True)", tg.datasets.make_ridge(200))
        >>> model.fit(q=0.5, lam=0.3).p_lambda
        31

        Let a rule choose among three values of λ.

        >>> model.fit(lam="gcv", grid=[0.15, 0.3, 1]).lam
        0.3

        Fit the quartiles, and predict them at one point.

        >>> quartiles = model.fit(q=[0.25, 0.75], lam=0.3)
        >>> quartiles.predict({"x": [0.5], "y": [0.5]}).round(1)
        q  0.25  0.75
        0   5.7   7.1
        """
        qs, is_a_list = read_quantiles(q, tau)
        fitter = self._fitter(
            Style.ABSOLUTE,
            lam,
            solver,
            grid,
            folds,
            groups,
            cov_type,
            n_boot,
            seed,
            n_jobs,
            progress,
        )
        iid, interp = checks.flag("iid", iid), checks.flag("interp", interp)
        if cov_type == "rank":
            require_ranks(fitter.program)
        elif not (iid and interp):
            warn_of_no_effect("interp" if iid else "iid", "the intervals are not by ranks")
        losses = list(map(CheckLoss, qs))
        if tiling := read_tiling(tiles, overlap, client, n_jobs, progress):
            estimates = fit_in_tiles(fitter, losses, *tiling)
        else:
            estimates = [replace(one, iid=iid, interp=interp) for one in fitter.run(losses)]
        warn_of_tails([self._specification.fit_of(estimate) for estimate in estimates])
        fits = [self._specification.results(self, fit) for fit in estimates]
        if is_a_list:
            return QuantileResults(fits, checks.flag("noncrossing", noncrossing))
        return fits[0]

    def to_cvxpy(self, q: float = 0.5, lam: Any = None) -> CvxpyProblem:
        """Return the optimization problem of `fit`, stated in cvxpy.

        Use it to check a fit with another solver, or as the start of a problem with constraints of
        your own.

        Parameters
        ----------
        q : float, default 0.5
            The quantile, strictly between 0 and 1.
        lam : float, list or dict, optional
            The weight λ of the penalty, as in `fit`, except that it cannot be a rule. It is needed
            unless every smooth has a λ of its own.

        Returns
        -------
        cvxpy.Problem
            The problem, not yet solved. Its one variable, `beta`, has an entry for each column of
            `design`, and its minimum is the `objective` of the fit.

        Examples
        --------
        >>> import triogram as tg
        >>> model = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar())
        >>> round(float(model.to_cvxpy(lam=0.1).solve()), 2), round(model.fit(lam=0.1).objective, 2)
        (39.84, 39.84)
        """
        return self._cvxpy(CheckLoss(checks.probability("q", q)), Style.ABSOLUTE, lam)


def read_quantiles(q: Any, tau: Any) -> tuple[list[float], bool]:
    """Return the quantiles that either argument asks for, and whether they came as a list."""
    if q is not None and tau is not None:
        raise InputError("q and tau are the same argument: give only one.")
    name, asked = ("q", q) if tau is None else ("tau", tau)
    asked = 0.5 if asked is None else asked
    is_a_list = np.ndim(asked) > 0
    listed: Any = asked if is_a_list else [asked]
    qs = [checks.probability(name, one) for one in listed]
    if not qs or len(set(qs)) < len(qs):
        raise InputError(f"{name} must list one or more different quantiles, not {asked!r}.")
    return qs, is_a_list


@with_our_spelling
def quantreg(
    formula: str, data: Any = None, weights: Any = None, subset: Any = None, missing: str = "drop"
) -> QuantReg:
    """Set up a penalized quantile regression.

    The model explains a quantile of the response, such as the median, by a sum of surfaces, curves
    and linear terms. Each surface or curve, called a smooth, is piecewise linear and is penalized
    by its total change in slope. So it is flat over wide areas, and folds sharply where the data
    ask for it. Call `fit` on the model to estimate it.

    Use `quantreg` for the exact estimator of Koenker and Mizera, for sharp ridges, and for shape
    constraints. For prediction and maps, try `gam` first.

    Parameters
    ----------
    formula : str
        The response, a `~`, and a sum of terms, as in
        `"log(price) ~ tri(x, y) + tv(age) + size + C(zone)"`. The smooths are `tri`, `tv`, `re`,
        `qss` and `l1spline`, and `offset` adds a known column. Other terms are linear, and may be
        factors, interactions and transforms. Names are looked up in `data`, and then among the
        caller's variables.

        A formula is code, and runs with your rights. Never take one from someone you do not trust.
    data : DataFrame or dict, optional
        A pandas or Polars DataFrame, a GeoDataFrame, or a dict of arrays. Text and categorical
        columns are factors. The model copies what it needs, and never changes the table. By default
        every name in the formula is one of the caller's variables.
    weights : str or array_like, optional
        A weight of at least zero for each row, or the name of a column of weights. It multiplies
        the row's loss, so doubling every weight has the effect of halving λ. Rows of weight zero
        are left out.
    subset : str or array_like, optional
        The rows to use: a condition such as `"year > 1995"`, a boolean mask, or labels of the
        index. By default all rows are used.
    missing : {"drop", "raise"}, default "drop"
        Whether a row that lacks a value in a column of the formula, or lacks its weight, is left
        out or is an error. An infinite or undefined value, such as `log(0)`, is always an error.

    Returns
    -------
    QuantReg
        The model, with its meshes built. `QuantReg.fit` takes the quantile and the amount of
        smoothing.

    Raises
    ------
    FormulaError
        If the formula cannot be read, or names something that does not exist.
    InputError
        If the data or the options of a term cannot be used.

    Warns
    -----
    AliasWarning
        If a linear term is a combination of the other terms, and so is left out.

    See Also
    --------
    gam : Smoother surfaces for prediction, with nothing to tune.
    ols : The same terms, for the mean.
    rqss : The same estimator, with the call and the conventions of R.
    tri : The options of a surface.
    tv : The options of a curve.

    Notes
    -----
    Each smooth is centred to have mean zero over the observations, and the intercept carries the
    level. If there is no intercept, the first smooth carries it.

    References
    ----------
    Koenker, R. and Mizera, I. (2004). Penalized triograms: total variation regularization for
    bivariate smoothing. Journal of the Royal Statistical Society, Series B, 66, 145–163.

    Examples
    --------
    Fit the median of log price as a surface plus a linear effect of log living area, and draw the
    surface.

    >>> import triogram as tg
    >>> houses = tg.datasets.load_lucas().iloc[::60]
    >>> model = tg.quantreg("log(price) ~ tri(x, y, collar=True) + log(living_area)", houses)
    >>> res = model.fit(q=0.5, lam=0.5)
    >>> round(float(res.params["log(living_area)"]), 2)
    1.0
    >>> ax = res.plot()
    """
    return QuantReg(formula, data, weights, subset, missing)
