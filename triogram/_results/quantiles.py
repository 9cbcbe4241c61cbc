"""Several quantiles of one model, and prediction intervals calibrated on held-out data."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from triogram._errors import InputError
from triogram._formula import ModelFrame, Predictors
from triogram._maps.layers import LayerSet, Request
from triogram._plotting.view import View
from triogram._results import effects
from triogram._results.base import Result
from triogram._results.by_quantile import Predictions, TablesByQuantile
from triogram._results.calibration import calibrated
from triogram._results.coefficients import Prediction
from triogram._results.exports import Exports
from triogram._results.fit import Fit
from triogram._results.intervals import Intervals
from triogram._results.mapping import Mappable, fitted_layers
from triogram._results.plots import Gallery, side_by_side
from triogram._results.processes import coefficient_plots
from triogram._results.regression_report import QuantilesReport
from triogram._results.results import Results
from triogram._results.scales import rescaled, rescaled_prediction
from triogram._results.specification import Record
from triogram._results.summary import Summary
from triogram._support import checks
from triogram._support.arrays import Floats, State
from triogram._support.habits import with_our_spelling
from triogram._terms import Functions

_ROUNDING = 1e-9
"""Quantiles and ranks that differ by less are equal: 0.1 + 0.2 asks for the fit at 0.3."""


class QuantileResults(Result[list[Fit]], Exports, Mappable, TablesByQuantile):
    """The fits of one model at several quantiles.

    You do not construct this class. It is returned by `QuantReg.fit`, `rq` and `rqss` when they are
    given a list of quantiles. It is a read-only mapping from each quantile to its `Results`, so
    `res[0.25]` is one fit, and `keys`, `values`, `items` and `get` work as they do for a dict.

    Each quantile is fitted separately on the same mesh, so the fits may cross. By default
    `predict`, `fittedvalues`, the plots and the exports sort the quantiles at each point, which can
    only bring them nearer to the true ones. A single fit such as `res[0.25]` is not sorted.

    Attributes
    ----------
    model : QuantReg
        The model that was fitted.
    q : list of float
        The quantiles, in increasing order.
    nobs : int
        The number of rows that were used.
    noncrossing : bool
        Whether the quantiles are sorted where they cross.

    See Also
    --------
    Results : The fit at one quantile.

    Examples
    --------
    >>> import triogram as tg
    >>> data = tg.datasets.make_ridge(200)
    >>> res = tg.quantreg("z ~ tri(x, y)", data).fit(q=[0.25, 0.5, 0.75], lam=0.3)
    >>> res.predict({"x": [0.3, 0.5], "y": [0.6, 0.5]}).round(1)
    q  0.25  0.50  0.75
    0   4.0   4.2   5.1
    1   5.7   6.5   7.1
    >>> res[0.25].q
    0.25
    >>> axes = res.plot()
    """

    def __init__(self, results: Sequence[Results], noncrossing: bool = True) -> None:
        self._results = dict(sorted((float(one.q or 0), one) for one in results))
        self._first = self._results[min(self._results)]
        records = [self._record_of(one) for one in self._results.values()]
        fits = [record.fit for record in records]
        super().__init__(Record(records[0].model, records[0].specification, fits))
        self._frame = self._record.specification.frame
        self.noncrossing = noncrossing
        self.nobs = self._first.nobs
        self.q = list(self._results)

    def __getitem__(self, q: float) -> Results:
        for known, results in self._results.items():
            if checks.is_number(q) and math.isclose(q, known, rel_tol=_ROUNDING):
                return results
        raise KeyError(f"{q!r} is not among the fitted quantiles {self.q}")

    def __iter__(self) -> Iterator[float]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<QuantileResults of {self.model.formula!r}: q={self.q}>"

    @property
    def params(self) -> pd.DataFrame:
        """The linear coefficients, as a DataFrame with a column for each quantile."""
        return self._table([one.params for one in self.values()], self._first.params.index)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `params`, as a DataFrame with a column for each quantile."""
        return self._table([one.bse for one in self.values()], self._first.params.index)

    @property
    def lam(self) -> pd.Series[float] | pd.DataFrame:
        """The weight λ of each smooth's penalty, at each quantile.

        With one penalty this is a Series indexed by quantile. Otherwise it is a DataFrame with a
        row for each penalty and a column for each quantile.
        """
        table = self._table([fit.lams for fit in self._fit], self._fit[0].lams.index)
        return table.iloc[0] if len(table) == 1 else table

    @property
    def share_below(self) -> pd.Series[float]:
        """The share of new observations that are expected to fall below each quantile.

        It is a Series indexed by quantile. `Results.share_below` says how it is estimated.
        """
        shares = [one.share_below for one in self.values()]
        return pd.Series(shares, pd.Index(self.q, name="q"), dtype=float, name="share_below")

    @property
    def prsquared(self) -> pd.Series[float]:
        """Koenker and Machado's R¹ at each quantile; see `Results`."""
        return pd.Series([res.prsquared for res in self.values()], self.params.columns, float)

    @property
    def converged(self) -> bool:
        """Whether the fit converged at every quantile."""
        return all(one.converged for one in self.values())

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fits at the rows that were used, as a DataFrame with a column for each quantile.

        Each row is sorted if `noncrossing` is True.
        """
        fits = self._sorted([one.fittedvalues for one in self.values()])
        return self._table(list(fits), self._first.fittedvalues.index)

    @with_our_spelling
    def predict(
        self,
        new: Any = None,
        extrapolate: str = "nan",
        noncrossing: bool | None = None,
        *,
        scale: str = "response",
    ) -> pd.DataFrame:
        """Return every fitted quantile at new rows.

        Parameters
        ----------
        new : DataFrame or dict of arrays, optional
            The rows at which to predict. By default, the rows that were fitted.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do at points outside the domain of a smooth, as in `Results.predict`.
        noncrossing : bool, optional
            Whether to sort each row, so that the quantiles never cross. By default the attribute
            `noncrossing` decides.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`, as in `Results.predict`.

        Returns
        -------
        DataFrame
            A column for each quantile, and the index of `new`. A row with a missing value gets NaN.

        Examples
        --------
        >>> import triogram as tg
        >>> sales = tg.datasets.load_lucas().iloc[::100]
        >>> res = tg.quantreg("log(price) ~ tri(x, y)", sales).fit(q=[0.25, 0.75], lam=0.5)
        >>> res.predict({"x": [505_000], "y": [222_000]}, scale="original").round(-3)
        q     0.25      0.75
        0  62000.0  108000.0
        """
        rows = self._frame.own() if new is None else self._frame.replay(new)
        whole = np.full((len(self), len(rows.index)), np.nan)
        whole[:, rows.positions] = self._sorted(self._heights(rows, extrapolate), noncrossing)
        return rescaled(self._table(list(whole), rows.index), self._fit[0], scale)

    @with_our_spelling
    def get_prediction(
        self,
        new: Any = None,
        extrapolate: str = "nan",
        noncrossing: bool | None = None,
        *,
        scale: str = "response",
    ) -> Prediction:
        """Return every fitted quantile at new rows, with its standard error.

        Parameters
        ----------
        new : DataFrame or dict of arrays, optional
            The rows at which to predict. By default, the rows that were fitted.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do at points outside the domain of a smooth, as in `Results.predict`.
        noncrossing : bool, optional
            As in `predict`. Where the quantiles are sorted, each takes its interval with it.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`, as in `Results.get_prediction`.

        Returns
        -------
        Prediction
            Its `predicted_mean` and `se` have a column for each quantile. Its `summary_frame` has
            the columns of one fit under each quantile.

        Examples
        --------
        >>> import triogram as tg
        >>> fits = tg.rq("z ~ x", tau=[0.25, 0.75], data=tg.datasets.make_ridge(200))
        >>> list(fits.get_prediction({"x": [0.5]}).summary_frame()[0.25])
        ['fit', 'se', 'lower', 'upper']
        """
        rows = self._frame.own() if new is None else self._frame.replay(new)
        columns = self._fit[0].columns_at(rows, extrapolate)
        each = {
            q: rescaled_prediction(fit.prediction(rows, columns), fit, scale)
            for q, fit in zip(self.q, self._fit, strict=True)
        }
        return Predictions.of(each, self.noncrossing if noncrossing is None else noncrossing)

    @overload
    def calibrate(
        self,
        *,
        folds: int = 10,
        groups: Any = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> QuantileResults: ...

    @overload
    def calibrate(
        self, held_out: Any, coverage: float = 0.9, extrapolate: str = "nan"
    ) -> Intervals: ...

    def calibrate(
        self,
        held_out: Any = None,
        coverage: float | None = None,
        extrapolate: str = "nan",
        *,
        folds: int = 10,
        groups: Any = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> QuantileResults | Intervals:
        """Adjust the quantiles, or make prediction intervals, to hold for new observations.

        A flexible fit to an outer quantile tends to lie too near the median. This method has two
        remedies.

        - Without `held_out`, each quantile is shifted by cross-validation, as in
          `Results.calibrate`.
        - With `held_out`, the band between the lowest and the highest quantile is widened or
          narrowed by split-conformal prediction. If new rows are drawn in the same way as the
          held-out ones, the band covers at least a share `coverage` of them on average. It need not
          cover that share at each place.

        Parameters
        ----------
        held_out : DataFrame or dict of arrays, optional
            Rows that took no part in the fit, with their response.
        coverage : float, optional
            The share of new observations that the intervals should cover, 0.9 by default. It needs
            `held_out`.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            How to predict held-out rows outside the domain of a smooth, as in `Results.predict`.
            Under `"nan"` they are not used. The intervals take this as their own default.
        folds : int, default 10
            The number of folds of the cross-validation. It is not for use with `held_out`, and
            neither are `groups` and `seed`.
        groups : str or array_like, optional
            The name of a column, or a label for each row. Rows with the same label stay in one
            fold.
        seed : int, default 0
            The seed with which rows are assigned to folds.
        n_jobs : int, optional
            The number of cores to use. By default all are used, once the work is long enough to
            gain from them.
        progress : bool, optional
            Whether to show a progress bar. By default one is shown for slow work, in a terminal or
            in Jupyter.

        Returns
        -------
        QuantileResults or Intervals
            The shifted quantiles, or with `held_out` the intervals. This result is unchanged.

        Raises
        ------
        InputError
            If intervals are asked of a single quantile, or if there are too few held-out rows for
            the coverage. A coverage of 0.9 needs at least 9.

        Examples
        --------
        >>> import triogram as tg
        >>> data = tg.datasets.make_ridge(300)
        >>> res = tg.quantreg("z ~ tri(x, y)", data[:150]).fit(q=[0.1, 0.9], lam=0.1)
        >>> res.calibrate(folds=3).share_below.round(1).tolist()
        [0.1, 0.9]

        With held-out rows, the result gives an interval for each new observation:

        >>> intervals = res.calibrate(data[150:], coverage=0.8, extrapolate="nearest")
        >>> intervals.predict({"x": [0.5], "y": [0.5]}).round(1)
           lower  upper
        0    4.9    7.8
        """
        if held_out is not None:
            if groups is not None or (folds, seed) != (10, 0):
                raise InputError(
                    "folds=, groups= and seed= set up cross-validation, which calibrate() does "
                    "not use when it is given held_out. Leave them out, or leave held_out out."
                )
            return self._intervals(held_out, 0.9 if coverage is None else coverage, extrapolate)
        if coverage is not None:
            raise InputError(
                "coverage= needs held-out rows, as in calibrate(held_out, coverage=0.9). Without "
                "such rows, fit q=[0.05, 0.95] for a 90% band and call calibrate() with no "
                "arguments."
            )
        fits = calibrated(self._fit, folds, groups, seed, n_jobs, progress)
        records = [Record(self.model, self._record.specification, fit) for fit in fits]
        return type(self)(list(map(type(self._first), records)), self.noncrossing)

    def _intervals(self, held_out: Any, coverage: float, extrapolate: str) -> Intervals:
        coverage = checks.probability("coverage", coverage)
        frame = self._frame
        if len(self) < 2:
            raise InputError(
                "An interval needs two quantiles. Fit the model with a pair such as q=[0.05, 0.95]."
            )
        rows, response = frame.replay_with(held_out, frame.parsed.response)
        fits = self._sorted(self._heights(rows, extrapolate), True)
        misses = np.maximum(fits[0] - response, response - fits[-1])
        misses = np.sort(misses[~np.isnan(misses)])
        rank = math.ceil((len(misses) + 1) * coverage - _ROUNDING)
        if rank > len(misses):
            needed = math.ceil(coverage / (1 - coverage) - _ROUNDING)
            raise InputError(
                f"coverage={coverage:g} needs at least {needed} usable held-out rows, but there "
                f"are {len(misses)}. A row is not usable if it has a missing value, or if it is "
                "outside the domain and extrapolate is 'nan'."
            )
        return Intervals(self, float(misses[rank - 1]), coverage, extrapolate)

    @with_our_spelling
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a report of the fits, side by side.

        Its tables give the coefficients, their standard errors and the measures of fit, each with a
        column for each quantile. For tests and intervals, see `pvalues` and `conf_int`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level of rank intervals, which replace the standard errors.

        Returns
        -------
        Summary
            A report that prints as text and shows as HTML in Jupyter.
        """
        return QuantilesReport(self._fit).summary(alpha)

    def _mapped_terms(self) -> tuple[ModelFrame, list[Functions]]:
        return self._fit[0].frame, [term.space for term in self._fit[0].program.terms]

    def _layer_set(self, request: Request) -> LayerSet:
        return fitted_layers(self, self._fit, request)

    def _gallery(self) -> Gallery:
        each = [effects.gallery(fit) for fit in self._fit]
        # A mesh shows the folds of one fit, which sorting would not keep.
        unsorted = side_by_side(each, ["mesh", "path"])
        more = unsorted | {"coefficients": coefficient_plots(self._fit, self.q)}
        return Gallery(self._fit[0].smooths, self._views, more, is_collection=True)

    def _views(self, j: int) -> list[View]:
        """Return each piece of smooth j at each quantile in turn."""
        pieces = self._fit[0].smooths[j].space.pictured()
        by_piece = zip(*(fit.views(j) for fit in self._fit), strict=True)
        views = []
        for piece, own in zip(pieces, by_piece, strict=True):
            are_heights = piece.functions.is_nodal and piece.quantity is None
            values = self._sorted([view.values for view in own], None if are_heights else False)
            is_sorted = are_heights and self.noncrossing
            views += [
                replace(
                    view,
                    values=heights,
                    unsorted=view if is_sorted else None,
                    profile=_ranked(own, k) if is_sorted and view.profile else view.profile,
                    properties={"q": q} | view.properties,
                    series=f"τ = {q:g}",
                    shade=q,
                    heading=view.subject,
                )
                for k, (view, heights, q) in enumerate(zip(own, values, self.q, strict=True))
            ]
        return views

    def _heights(self, rows: Predictors, extrapolate: str) -> list[Floats]:
        first = self._fit[0]
        return first.heights_of(self._fit, first.columns_at(rows, extrapolate))

    def _sorted(self, fits: Sequence[Any], noncrossing: bool | None = None) -> Floats:
        wanted = self.noncrossing if noncrossing is None else noncrossing
        return np.sort(fits, axis=0) if wanted else np.array(fits)

    def _table(self, columns: Sequence[Any], index: pd.Index[Any]) -> pd.DataFrame:
        return pd.DataFrame(np.column_stack(columns), index, pd.Index(self.q, name="q"))

    def _state(self) -> State:
        return self._fit[0].state_of(self._fit) | {"noncrossing": self.noncrossing}


def _ranked(views: Sequence[View], k: int) -> Callable[[csr_array], Floats]:
    """Return the profile that is kth from the lowest at each point."""
    return lambda basis: np.sort([view.heights(basis) for view in views], axis=0)[k]
