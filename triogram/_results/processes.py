"""The plot of a collection's linear coefficients against the quantile."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import spsolve

from triogram._errors import InputError
from triogram._plotting.view import Panel
from triogram._results.coefficients import warn_of
from triogram._results.fit import Fit
from triogram._results.plots import PlotKind
from triogram._support.arrays import Floats

_PANEL = 4.2, 3.2
"""In inches. A model may have many coefficients, and each picture is simple."""


def coefficient_plots(fits: Sequence[Fit], qs: list[float]) -> PlotKind:
    """Return the kind of plot that has a panel for each coefficient that is not aliased."""

    @cache
    def limits(alpha: float) -> list[pd.DataFrame]:
        warn_of(next(filter(None, (fit.intervals.caveat for fit in fits)), None))
        return [fit.intervals.limits(alpha) for fit in fits]

    def limits_of(name: str, alpha: float) -> Floats:
        return np.transpose([table.loc[name] for table in limits(alpha)])

    middle = fits[int(np.argmin(np.abs(np.subtract(qs, 0.5))))]
    return _plots(middle, qs, lambda name: np.array([fit.params[name] for fit in fits]), limits_of)


def process_plots(median: Fit, taus: Floats, params: Floats) -> PlotKind:
    """Return the same for the whole process, whose coefficients are steps and have no bands."""

    def values_of(name: str) -> Floats:
        return np.repeat(params[median.params.index.get_loc(name), :-1], 2)

    def no_limits(name: str, alpha: float) -> Floats:
        raise InputError("The whole process has no bands. For those, fit a list of quantiles.")

    return _plots(median, np.repeat(taus, 2)[1:-1].tolist(), values_of, no_limits, bands=None)


def _plots(
    middle: Fit,
    qs: list[float],
    values_of: Callable[[str], Floats],
    limits_of: Callable[[str, float], Floats],
    **defaults: Any,
) -> PlotKind:
    names, line = list(middle.params.dropna().index), cache(partial(_least_squares, middle))
    key = "least squares"
    if middle.smooths:
        key += f", given the smooths of {middle.label}"

    def line_of(name: str) -> float:
        return float(line()[name])

    def panels(chosen: int | None = None) -> list[Panel]:
        from triogram._plotting.coefficients import Process, process

        if not names:
            raise InputError("The model has no linear coefficient to draw.")
        shown = names if chosen is None else [names[chosen]]
        each = [
            Process(
                name,
                qs,
                values_of(name),
                partial(limits_of, name),
                partial(line_of, name),
                key if name == shown[0] else None,
            )
            for name in shown
        ]
        return [Panel(partial(process, one, **defaults), _PANEL) for one in each]

    return PlotKind(lambda _: panels(), is_of_the_fit=True, parts=(names, panels))


def _least_squares(fit: Fit) -> pd.Series[float]:
    """Return the linear coefficients by weighted least squares, with any smooths held as fitted."""
    program, layout = fit.program, fit.program.layout
    linear = program.transform[:, np.unique(program.transform[layout.constant :].indices)]
    X = program.observed_rows() @ linear
    weighted = X.T @ diags_array(fit.frame.weights)
    change = np.atleast_1d(spsolve(csc_array(weighted @ X), weighted @ fit.resid))
    return fit.params + (layout.param_rows @ (linear @ change))[layout.is_shown]
