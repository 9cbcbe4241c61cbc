"""Several quantiles of one model, and prediction intervals calibrated on held-out data."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._formula import Predictors
from triogram._plotting.view import View
from triogram._results import effects
from triogram._results.calibration import calibrated
from triogram._results.exports import Exports
from triogram._results.intervals import Intervals
from triogram._results.plots import Gallery, side_by_side
from triogram._results.processes import coefficient_plots
from triogram._results.regression import FittedRegression
from triogram._results.regression_report import QuantilesReport
from triogram._results.result import Result
from triogram._results.results import Results
from triogram._results.scales import rescaled
from triogram._results.specification import Record
from triogram._results.summary import Summary
from triogram._support import checks
from triogram._support.arrays import Floats, State

_ROUNDING = 1e-9
"""Quantiles and ranks that differ by less are equal: 0.1 + 0.2 asks for the fit at 0.3."""


class QuantileResults(Result[list[FittedRegression]], Exports, Mapping[float, Results]):
    """Fits at several quantiles on one mesh. `res[0.25]` is one of them.

    Each is fitted alone. Where they cross, `predict`, `fittedvalues` and `plot` sort them,
    which can only bring them nearer to the true quantiles.

    Examples
    --------
    >>> import triogram as tg
    >>> data = tg.datasets.make_ridge(300, seed=1)
    >>> res = tg.quantreg("z ~ tri(x, y)", data).fit(q=[0.25, 0.5, 0.75], lam=0.3)
    >>> res.predict(data.head(2)).shape, res[0.25].q
    ((2, 3), 0.25)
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
        """The linear coefficients, with a column for each quantile."""
        return self._table([one.params for one in self.values()], self._first.params.index)

    @property
    def bse(self) -> pd.DataFrame:
        """Their standard errors."""
        return self._table([one.bse for one in self.values()], self._first.params.index)

    @property
    def lam(self) -> pd.Series[float] | pd.DataFrame:
        """λ at each quantile: a Series with one smooth, a DataFrame with several."""
        table = self._table([fit.lams for fit in self._fit], self._fit[0].lams.index)
        return table.iloc[0] if len(table) == 1 else table

    @property
    def share_below(self) -> pd.Series[float]:
        """The share of new observations to expect below each quantile; see `Results`."""
        shares = [one.share_below for one in self.values()]
        return pd.Series(shares, pd.Index(self.q, name="q"), dtype=float, name="share_below")

    @property
    def converged(self) -> bool:
        """Whether every fit is certified."""
        return all(one.converged for one in self.values())

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fits at the rows that were used."""
        fits = self._sorted([one.fittedvalues for one in self.values()])
        return self._table(list(fits), self._first.fittedvalues.index)

    def predict(
        self,
        new: Any = None,
        extrapolate: str = "nan",
        noncrossing: bool | None = None,
        *,
        scale: str = "response",
    ) -> pd.DataFrame:
        """Return a column for each quantile; see `Results.predict`."""
        rows = self._frame.own() if new is None else self._frame.replay(new)
        whole = np.full((len(self), len(rows.index)), np.nan)
        whole[:, rows.positions] = self._sorted(self._heights(rows, extrapolate), noncrossing)
        return rescaled(self._table(list(whole), rows.index), self._fit[0], scale)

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
        """Make the quantiles, or the band between the outer two, hold for new observations.

        Parameters
        ----------
        held_out, coverage, extrapolate
            Rows that took no part in the fit. The band between the outer quantiles is widened or
            narrowed by split-conformal prediction: if new rows are drawn as these were, it covers
            at least `coverage` of them on average, which is 0.9 by default.
        folds, groups, seed, n_jobs, progress
            With no held-out rows, each quantile is shifted as by `Results.calibrate`.

        Returns
        -------
        QuantileResults, or Intervals if there are held-out rows.

        Examples
        --------
        >>> import triogram as tg
        >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.make_ridge(300)).fit([0.1, 0.9], 0.1)
        >>> res.calibrate(folds=5).share_below.round(2).tolist()
        [0.1, 0.9]
        """
        if held_out is not None:
            if groups is not None or (folds, seed) != (10, 0):
                raise InputError("folds=, groups= and seed= are for calibrate() without held_out.")
            return self._intervals(held_out, 0.9 if coverage is None else coverage, extrapolate)
        if coverage is not None:
            raise InputError(
                "coverage= needs held-out rows. Without them, calibrate() gives each quantile "
                "its own share: for 90% intervals, fit q=[0.05, 0.95]."
            )
        fits = calibrated(self._fit, folds, groups, seed, n_jobs, progress)
        records = [Record(self.model, self._record.specification, fit) for fit in fits]
        return type(self)(list(map(type(self._first), records)), self.noncrossing)

    def _intervals(self, held_out: Any, coverage: float, extrapolate: str) -> Intervals:
        coverage = checks.probability("coverage", coverage)
        frame = self._frame
        if len(self) < 2:
            raise InputError("An interval needs two quantiles, such as q=[0.05, 0.95].")
        rows, response = frame.replay_with(held_out, frame.parsed.response)
        fits = self._sorted(self._heights(rows, extrapolate), True)
        misses = np.maximum(fits[0] - response, response - fits[-1])
        misses = np.sort(misses[~np.isnan(misses)])
        rank = math.ceil((len(misses) + 1) * coverage - _ROUNDING)
        if rank > len(misses):
            needed = math.ceil(coverage / (1 - coverage) - _ROUNDING)
            raise InputError(
                f"coverage={coverage:g} needs at least {needed} usable held-out rows, "
                f"but there are {len(misses)}."
            )
        return Intervals(self, float(misses[rank - 1]), coverage, extrapolate)

    def summary(self) -> Summary:
        """Return the fits side by side."""
        return QuantilesReport(self._fit).summary()

    def _gallery(self) -> Gallery:
        each = [effects.gallery(fit) for fit in self._fit]
        # A mesh shows the folds of one fit, which sorting would not keep.
        unsorted = side_by_side(each, ["mesh", "path"])
        more = unsorted | {"coefficients": coefficient_plots(self._fit, self.q)}
        return Gallery(self._fit[0].smooths, self._views, more, is_collection=True)

    def _views(self, j: int) -> list[View]:
        """Return each piece of smooth j at each quantile in turn."""
        pieces = self._fit[0].smooths[j].space.pieces()
        by_piece = zip(*(effects.views(fit, j) for fit in self._fit), strict=True)
        views = []
        for piece, own in zip(pieces, by_piece, strict=True):
            are_heights = piece.functions.is_nodal and piece.quantity is None
            values = self._sorted([view.values for view in own], None if are_heights else False)
            views += [
                replace(
                    view,
                    values=heights,
                    unsorted=view.values if are_heights and self.noncrossing else None,
                    properties={"q": q} | view.properties,
                    series=f"τ = {q:g}",
                    shade=q,
                    heading=view.title.rpartition(": ")[0],
                )
                for view, heights, q in zip(own, values, self.q, strict=True)
            ]
        return views

    def _heights(self, rows: Predictors, extrapolate: str) -> list[Floats]:
        columns = self._fit[0].columns_at(rows, extrapolate)
        return [fit.heights(columns) for fit in self._fit]

    def _sorted(self, fits: Sequence[Any], noncrossing: bool | None = None) -> Floats:
        wanted = self.noncrossing if noncrossing is None else noncrossing
        return np.sort(fits, axis=0) if wanted else np.array(fits)

    def _table(self, columns: Sequence[Any], index: pd.Index[Any]) -> pd.DataFrame:
        return pd.DataFrame(np.column_stack(columns), index, pd.Index(self.q, name="q"))

    def _state(self) -> State:
        return {
            "fits": [fit.estimate.state() for fit in self._fit],
            "noncrossing": self.noncrossing,
        }
