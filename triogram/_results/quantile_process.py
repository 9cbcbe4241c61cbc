"""A linear fit at every quantile from zero to one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._results.base import Result
from triogram._results.fit import Fit
from triogram._results.plots import Gallery
from triogram._results.processes import process_plots
from triogram._results.results import Results
from triogram._results.scales import rescaled
from triogram._support.arrays import Floats, State
from triogram._support.habits import with_our_spelling
from triogram._support.memory import require_memory


class QuantileProcess(Result[Fit]):
    """The coefficients of a linear quantile regression, as step functions of the quantile τ.

    You do not construct this class. It is returned by `rq` with `tau=-1`. It has no standard
    errors. For those, fit a list of quantiles.

    Attributes
    ----------
    model : QuantReg
        The model that was fitted.
    nobs : int
        The number of rows that were used.
    taus : ndarray
        The breakpoints, at which the fit changes. They begin with 0 and end with 1.
    params : DataFrame
        A column of coefficients for each breakpoint. As in R, each holds from its own breakpoint to
        the next, and the column of 1 repeats the one before it.

    References
    ----------
    Koenker, R. and d'Orey, V. (1987). Computing regression quantiles. Applied Statistics, 36,
    383–393.

    Examples
    --------
    >>> import triogram as tg
    >>> process = tg.rq("y ~ 1", tau=-1, data={"y": [3, 1, 4, 9]})
    >>> process.params.round(6)
    q          0.00  0.25  0.50  0.75  1.00
    Intercept   1.0   3.0   4.0   9.0   9.0
    >>> axes = process.plot()
    """

    def __init__(self, median: Results, taus: Floats, params: Floats) -> None:
        super().__init__(self._record_of(median))
        if params.shape != (len(median.params), len(taus)):
            raise ValueError("its coefficients do not match its breakpoints")
        self._taus, self._params = taus, params
        self.nobs, self.taus = median.nobs, taus.copy()
        self.params = pd.DataFrame(params, median.params.index, pd.Index(taus, name="q"), copy=True)

    def __repr__(self) -> str:
        return f"<QuantileProcess of {self.model.formula!r}: {len(self._taus):,} breakpoints>"

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return QuantileProcess, (Results(self._record), self._taus, self._params)

    @with_our_spelling
    def predict(
        self, new: Any = None, q: Any = None, *, scale: str = "response"
    ) -> pd.Series[float] | pd.DataFrame:
        """Return any quantiles at new rows. As in R, they are not sorted where they cross.

        Parameters
        ----------
        new : DataFrame or dict of arrays, optional
            The rows at which to predict. By default, the rows that were fitted.
        q : float or list of float, optional
            The quantiles, from 0 to 1. By default, every breakpoint.
        scale : {"response", "original"}, default "response"
            `"original"` undoes a response such as `log(price)`, as in `Results.predict`.

        Returns
        -------
        Series or DataFrame
            The predictions, with the index of `new`. Unless `q` is one number, there is a column
            for each quantile.
        """
        fit, asked = self._fit, self._taus if q is None else np.atleast_1d(q)
        if (
            asked.ndim > 1
            or asked.dtype.kind not in "iuf"
            or not ((asked >= 0) & (asked <= 1)).all()
        ):
            raise InputError(f"q must be a number from 0 to 1, or a list of them, not {q!r}.")
        rows = fit.frame.own() if new is None else fit.frame.replay(new)
        require_memory(
            16 * len(rows.index) * len(asked), "Predicting at every quantile", "Give fewer as q=."
        )
        steps = np.searchsorted(self._taus, asked, side="right") - 1
        # The median's fit brings any offset with it.
        changes = np.nan_to_num(self._params[:, steps] - fit.params.to_numpy()[:, None])
        heights = np.full((len(rows.index), len(asked)), np.nan)
        of_median = fit.heights(fit.columns_at(rows, "nan"))
        heights[rows.positions] = of_median[:, None] + rows.linear @ changes
        table = rescaled(pd.DataFrame(heights, rows.index, pd.Index(asked, name="q")), fit, scale)
        return table if q is None or np.ndim(q) else table.iloc[:, 0].rename(None)

    def _gallery(self) -> Gallery:
        plots = process_plots(self._fit, self._taus, self._params)
        return Gallery([], self._fit.views, {"coefficients": plots}, is_collection=True)

    def _state(self) -> State:
        process = {"taus": self._taus, "params": self._params}
        return self._fit.state_of([self._fit]) | {"process": process}
