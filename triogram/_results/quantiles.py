"""Several quantiles of one model, and prediction intervals calibrated on held-out data."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._formula import Predictors
from triogram._results import report
from triogram._results.results import Results
from triogram._results.saving import Saveable
from triogram._results.smooth import bases
from triogram._results.summary import Summary
from triogram._support import checks
from triogram._support.arrays import Floats, State

if TYPE_CHECKING:
    from triogram._plotting.view import View


class QuantileResults(Saveable, Mapping[float, Results]):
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
        self.model = self._first.model
        self.noncrossing = noncrossing
        self.nobs = self._first.nobs
        self.q = list(self._results)

    def __getitem__(self, q: float) -> Results:
        for known, results in self._results.items():
            if checks.is_number(q) and math.isclose(q, known, rel_tol=1e-9):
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
    def lam(self) -> Any:
        """λ at each quantile: a Series with one smooth, a DataFrame with several."""
        names = pd.Index([smooth.name for smooth in self._first.smooths])
        table = self._table([one._fit.lams for one in self.values()], names)
        return table.iloc[0] if len(table) == 1 else table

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
        self, new: Any = None, extrapolate: str = "nan", noncrossing: bool | None = None
    ) -> pd.DataFrame:
        """Return a column for each quantile; see `Results.predict`."""
        rows = self.model._frame.own() if new is None else self.model._frame.replay(new)
        whole = np.full((len(self), len(rows.index)), np.nan)
        whole[:, rows.positions] = self._sorted(self._heights(rows, extrapolate), noncrossing)
        return self._table(list(whole), rows.index)

    def calibrate(
        self, held_out: Any, coverage: float = 0.9, extrapolate: str = "nan"
    ) -> Intervals:
        """Widen or narrow the band between the outer quantiles to cover new observations.

        This is split-conformal prediction: if `held_out` took no part in the fit, and new rows
        are drawn as its rows were, the intervals cover at least `coverage` of them on average.
        """
        coverage = checks.probability("coverage", coverage)
        frame = self.model._frame
        if len(self) < 2:
            raise InputError("An interval needs two quantiles, such as q=[0.05, 0.95].")
        rows, response = frame.replay_with(held_out, frame.parsed.response)
        fits = self._sorted(self._heights(rows, extrapolate), True)
        misses = np.maximum(fits[0] - response, response - fits[-1])
        misses = np.sort(misses[~np.isnan(misses)])
        rank = math.ceil((len(misses) + 1) * coverage - 1e-9)
        if rank > len(misses):
            needed = math.ceil(coverage / (1 - coverage) - 1e-9)
            raise InputError(
                f"coverage={coverage:g} needs at least {needed} usable held-out rows, "
                f"but there are {len(misses)}."
            )
        return Intervals(self, float(misses[rank - 1]), coverage, extrapolate)

    def summary(self) -> Summary:
        """Return the fits side by side."""
        frame, columns = self.model._frame, {}
        for q, one in self.items():
            lams = {f"λ of {smooth.name}": smooth.lam for smooth in one.smooths}
            facts: dict[str, Any] = {
                "p_lambda": one.p_lambda,
                "Fidelity": one.fidelity,
                "SIC": one.sic,
                "AIC": one.aic,
            }
            facts = lams | facts | {"Solver": one.solver, "Status": report.status(one)}
            columns[f"τ = {q:g}"] = pd.Series(facts, dtype=object)
        tables = {
            "Coefficients": self.params.set_axis(list(columns), axis=1),
            "Standard errors": self.bse.set_axis(list(columns), axis=1),
            "Fit": pd.DataFrame(columns),
        }
        overview = {
            "Dep. Variable": frame.response_name,
            "No. Observations": self.nobs,
            "Dropped (missing)": frame.dropped,
            "Covariance Type": self._first.cov_type,
        }
        sizes = [f"{smooth.name}: {smooth._space.describe()}." for smooth in self._first.smooths]
        notes = dict.fromkeys(note for one in self.values() for note in report.notes(one))
        title = "Penalized Quantile Regression Results"
        return Summary(title, frame.formula, overview, tables, [*sizes, *notes])

    def plot(
        self, kind: str | None = None, *, term: Any = None, ax: Any = None, **options: Any
    ) -> Any:
        """Draw one smooth at every quantile: contours on one colour scale, or curves together.

        Any other `kind` gets a panel for each quantile. Returns the axes.
        """
        from triogram._plotting import panels, style

        j = self._first._terms(term, {None: None, "path": None, "curve": 1}.get(kind, 2))[0]
        if kind in (None, "contour", "curve"):
            views = self._views(j)
            draw = panels.contours if views[0].space.dimension == 2 else panels.curves
            return draw(views, self.q, ax, **options)
        axes = style.panels(ax, len(self), projection="3d" if kind == "surface" else None)
        for one, panel in zip(self.values(), axes, strict=True):
            one.plot(kind, term=j, ax=panel, **options)
        return axes

    def to_geojson(self, levels: Any = None, *, term: Any = None) -> dict[str, Any]:
        """Return the contours of every quantile, each feature with its `q` and `level`."""
        from triogram._plotting.export import contour_features
        from triogram._plotting.panels import common_levels

        views = self._views(self._first._terms(term, 2)[0])
        levels = common_levels(views, levels)
        pairs = zip(self, views, strict=True)
        features = [one for q, view in pairs for one in contour_features(view, levels, q=q)]
        return {"type": "FeatureCollection", "features": features}

    def _views(self, j: int) -> list[View]:
        views = [one._view(j) for one in self.values()]
        if not views[0].space.is_nodal:
            return views
        values = self._sorted([view.values for view in views])
        return [replace(view, values=own) for view, own in zip(views, values, strict=True)]

    def _heights(self, rows: Predictors, extrapolate: str) -> list[Floats]:
        found = bases(self._first.smooths, rows.sites, extrapolate)
        return [one._heights(rows, *found) for one in self.values()]

    def _sorted(self, fits: Sequence[Any], noncrossing: bool | None = None) -> Floats:
        wanted = self.noncrossing if noncrossing is None else noncrossing
        return np.sort(fits, axis=0) if wanted else np.array(fits)

    def _table(self, columns: Sequence[Any], index: pd.Index[Any]) -> pd.DataFrame:
        return pd.DataFrame(np.column_stack(columns), index, pd.Index(self.q, name="q"))

    def _state(self) -> State:
        return {
            "fits": [one._fit.state() for one in self.values()],
            "noncrossing": self.noncrossing,
        }


@dataclass(frozen=True, eq=False)
class Intervals:
    """Prediction intervals: the outer quantiles of `results`, moved apart by `margin`."""

    results: QuantileResults
    margin: float
    coverage: float
    extrapolate: str

    def predict(self, new: Any, extrapolate: str | None = None) -> pd.DataFrame:
        """Return `lower` and `upper` for each row."""
        fits = self.results.predict(new, extrapolate or self.extrapolate, noncrossing=True)
        lower, upper = fits.to_numpy()[:, [0, -1]].T
        margin = np.maximum(self.margin, (lower - upper) / 2)
        return pd.DataFrame(
            {"lower": lower - margin, "upper": np.maximum(upper + margin, lower - margin)},
            fits.index,
        )
