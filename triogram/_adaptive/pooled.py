"""The results for several responses or groups whose meshes grew together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from triogram._adaptive import pictures
from triogram._adaptive.fitted import FittedAdaptive
from triogram._adaptive.results import AdaptiveResults
from triogram._errors import InputError, suggestion
from triogram._results import density, plots
from triogram._results.report import Report, side_by_side
from triogram._results.result import Result
from triogram._results.smooth import Smooth
from triogram._results.specification import Record
from triogram._results.summary import Summary
from triogram._support.arrays import Floats, State
from triogram._terms import Surface
from triogram._terms.overlay import Overlay

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARED_FACTS = ("Family", "Dropped (missing)", "Meshes averaged", "Deletion")


class _PooledReport(Report):
    title = "Pooled Adaptive Triogram Results"

    def __init__(self, fits: Mapping[Any, FittedAdaptive]) -> None:
        self._fits = {str(name): fit for name, fit in fits.items()}
        self._first = next(iter(fits.values()))
        self.formula = self._first.formula

    def facts(self) -> dict[str, object]:
        facts = self._first.facts()
        return {name: facts[name] for name in _SHARED_FACTS}

    def tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        fits = self._fits.items()
        each = side_by_side({name: fit.facts() for name, fit in fits})
        return {
            "Linear terms": pd.DataFrame({name: fit.linear.params for name, fit in fits}),
            "Fit": each.drop([*_SHARED_FACTS, "Dep. Variable"]),
        }


class PooledResults(Result[dict[Any, FittedAdaptive]], Mapping[Any, AdaptiveResults]):
    """One adaptive fit for each response or group, by its name."""

    def __init__(self, results: Mapping[Any, AdaptiveResults]) -> None:
        self._results = dict(results)
        records = {name: self._record_of(one) for name, one in results.items()}
        first = next(iter(records.values()))
        fits = {name: record.fit for name, record in records.items()}
        super().__init__(Record(first.model, first.specification, fits))
        self._first: FittedAdaptive = first.fit

    def __getitem__(self, name: Any) -> AdaptiveResults:
        return self._results[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<PooledResults of {self.model.formula!r}: {list(self)}>"

    @property
    def params(self) -> pd.DataFrame:
        """The linear coefficients, with a column for each fit."""
        return pd.DataFrame({name: one.params for name, one in self.items()})

    @property
    def path(self) -> pd.DataFrame:
        """The path of each fit, one under another."""
        return pd.concat({name: one.path for name, one in self.items()})

    @property
    def smooths(self) -> list[Smooth]:
        """The smooths of each fit in turn, named after it."""
        return [
            replace(s, name=f"{name}: {s.name}") for name, one in self.items() for s in one.smooths
        ]

    def predict(self, new: Any, extrapolate: str | None = None) -> pd.DataFrame:
        """Return a column for each fit; see `AdaptiveResults.predict`."""
        return pd.concat(
            {name: one.predict(new, extrapolate) for name, one in self.items()}, axis=1
        )

    def log_odds(self, a: Any, b: Any) -> LogOdds:
        """Return the logarithm of the ratio of two groups' densities."""
        if self._first.setup.family != "density":
            raise InputError("log_odds() needs family='density'.")
        for name in {a, b} - set(self):
            raise InputError(
                f"There is no group {name!r}, only {list(self)}.{suggestion(name, self)}"
            )
        return LogOdds(self._fit[a], self._fit[b], f"log-odds of {a} against {b}")

    def summary(self) -> Summary:
        """Return the fits side by side."""
        return _PooledReport(self._fit).summary()

    def _gallery(self) -> plots.Gallery:
        each = [pictures.gallery(fit, str(name)) for name, fit in self._fit.items()]
        kinds = plots.side_by_side(each, list(each[0].kinds))
        return replace(each[0], more=kinds, is_collection=True)

    def _state(self) -> State:
        return {"estimates": self._first.saved_estimates()}


@dataclass(frozen=True, eq=False, repr=False)
class LogOdds:
    """log(f / g) for two densities. Call it at x and y, as a smooth, or on a table."""

    _first: FittedAdaptive
    _second: FittedAdaptive
    name: str

    def __call__(self, *coordinates: Any, extrapolate: str = "nan") -> Floats | pd.Series[float]:
        """Evaluate at x and y, or at the rows of a table."""
        if hasattr(coordinates[0], "columns") or isinstance(coordinates[0], Mapping):
            return self.predict(coordinates[0], extrapolate)
        first = _density_at(self._first, coordinates, extrapolate)
        return np.log(first / _density_at(self._second, coordinates, _quiet(extrapolate)))

    def predict(self, new: Any, extrapolate: str = "nan") -> pd.Series[float]:
        """Evaluate at the rows of a table."""
        rows = self._first.setup.frame.replay(new)
        first = density.predict(self._first.densities(), rows, extrapolate)
        second = density.predict(self._second.densities(), rows, _quiet(extrapolate))
        return pd.Series(np.log(first.to_numpy() / second.to_numpy()), rows.index)

    def plot(self, ax: Any = None, levels: Any = None) -> Axes:
        """Draw a map, red where the first group is the denser, and return the axes."""
        from triogram._plotting import style, surfaces

        spaces = [one.space for fit in (self._first, self._second) for one in fit.densities()]
        overlay = Overlay(tuple(space for space in spaces if isinstance(space, Surface)))
        shown = replace(
            pictures.view(self._first, 0),
            title=self.name,
            space=overlay,
            values=np.zeros(len(overlay.vertices)),
            transform=None,
        )
        points, triangles = shown.picture
        heights = self(points[:, :2], extrapolate="nearest")
        # The ratio runs wild where neither group has data, so the sites set the colour scale.
        reach = np.quantile(np.abs(self(shown.sites, extrapolate="nearest")), 0.95)
        levels = style.contour_levels(np.array([-reach, reach])) if levels is None else levels
        field = np.column_stack([points[:, :2], heights]), triangles
        drawn: Axes = surfaces.heat_map(shown, field, self.name, ax, levels, "RdBu_r")
        return drawn


def _density_at(fit: FittedAdaptive, coordinates: tuple[Any, ...], extrapolate: str) -> Floats:
    logs = [one.public()(*coordinates, extrapolate=extrapolate) for one in fit.densities()]
    return np.mean(np.exp(logs), axis=0)


def _quiet(extrapolate: str) -> str:
    """Spare a second warning: the densities share a domain."""
    return "nearest" if extrapolate == "nan" else extrapolate
