"""Penalized quantile regression."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from triogram._errors import InputError, warn_of_no_effect
from triogram._formula import ModelFrame, caller_scope
from triogram._losses import CheckLoss
from triogram._models.penalized import PenalizedModel, Regression
from triogram._models.tiled import fit_in_tiles
from triogram._results import QuantileResults, Results
from triogram._results.calibration import warn_of_tails
from triogram._results.specification import model_of
from triogram._support import checks
from triogram._terms import Style
from triogram._tiling.execute import Workers

if TYPE_CHECKING:
    from triogram._solvers.conic import CvxpyProblem


class QuantileRegression(Regression, kind="quantreg"):
    """The specification of `QuantReg`."""

    style = Style.ABSOLUTE

    def model(self) -> QuantReg:
        """Return the model that users see."""
        return model_of(QuantReg, self)


class QuantReg(PenalizedModel):
    """The model that `quantreg` returns."""

    _cov_types = ("robust", "rqss", "cluster", "bootstrap", "nid", "iid", "ker")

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
        n_boot: int = 200,
        seed: int = 0,
        noncrossing: bool = True,
        tiles: Any = None,
        overlap: int | None = None,
        client: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Results | QuantileResults:
        """Minimise Σ w ρτ(r) + (λ/2) Σ|Hβ|.

        Parameters
        ----------
        q, tau
            The quantile, 0.5 by default, or a list of them. Give one or the other.
        lam
            A number, a list with one for each smooth, or a rule: `"gcv"`, `"sic"`, `"aic"`,
            `"cv"` or a `Discrepancy`. The default is `"gcv"`, or cross-validation if many
            responses are tied or a few rows hold most of the weight. A term's own `lam=` wins.
        solver
            `"auto"`, `"frisch-newton"`, `"clarabel"`, or another of cvxpy's solvers. A model
            with no smooth can also use `"simplex"`.
        grid
            The values of λ for the rule to try, in place of a search.
        folds, groups
            For `"cv"`: how many folds, and a column or array of groups that stay together.
        cov_type
            `"robust"`, `"rqss"` (R's), `"cluster"` or `"bootstrap"`, which takes `n_boot`
            replicates, at most a million. The last two allow the rows within each of `groups` to
            be dependent. A model with no smooth can also have R's `"nid"`, `"iid"` or `"ker"`.
        seed
            For the folds and the bootstrap.
        noncrossing
            Whether several quantiles are sorted where they cross.
        tiles, overlap, client
            Solve one large surface in this many pieces along x and y, which overlap by this
            many typical spacings (20 by default, and more for a large λ): locally, or on a
            Dask client. It needs `collar=True`.
        n_jobs
            The number of cores to use, in threads for one large fit and in processes for many
            fits. By default, all of them once the work is long enough.
        progress
            Whether to show progress. By default, only for slow work on a terminal or in Jupyter.

        Returns
        -------
        Results, or QuantileResults for a list of quantiles.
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
        losses = list(map(CheckLoss, qs))
        if tiles is not None:
            workers = Workers(client, n_jobs, progress)
            estimates = fit_in_tiles(
                fitter,
                losses,
                checks.pair("tiles", tiles),
                None if overlap is None else checks.count("overlap", overlap, 1),
                workers,
            )
        elif client is not None:
            raise InputError("client is for a fit in tiles: give tiles= too.")
        else:
            if overlap is not None:
                warn_of_no_effect("overlap", "the fit is not in tiles")
            estimates = fitter.run(losses)
        warn_of_tails([self._specification.fit_of(estimate) for estimate in estimates])
        fits = [self._specification.results(self, fit) for fit in estimates]
        if is_a_list:
            return QuantileResults(fits, checks.flag("noncrossing", noncrossing))
        return fits[0]

    def to_cvxpy(self, q: float = 0.5, lam: Any = None) -> CvxpyProblem:
        """Return the cvxpy problem. Its one variable, `beta`, has the columns of `design`."""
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


def quantreg(
    formula: str, data: Any = None, weights: Any = None, subset: Any = None, missing: str = "drop"
) -> QuantReg:
    """Set up a penalized quantile regression; call `fit` on what it returns.

    Parameters
    ----------
    formula
        Such as `"z ~ tri(x, y) + tv(u) + size"`. A formula is code: never take one from
        someone you do not trust.
    data
        A pandas or Polars frame, or a dict of arrays. It is never changed.
    weights
        A column's name or an array. Rows of weight zero are left out.
    subset
        A mask, index labels, or a condition such as `"year > 1995"`.
    missing
        `"drop"` leaves out the rows that lack a value, and `"raise"` makes them an error.

    Examples
    --------
    >>> import triogram as tg
    >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar()).fit(q=0.5, lam=1e6)
    >>> res.p_lambda
    3
    """
    return QuantReg(formula, data, weights, subset, missing)
