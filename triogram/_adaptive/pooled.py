"""The results for several responses or groups whose meshes grew together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from triogram._adaptive.results import AdaptiveResults
from triogram._errors import InputError, suggestion
from triogram._results.saving import Saveable
from triogram._results.summary import Summary
from triogram._support.arrays import State
from triogram._terms.overlay import Overlay


class PooledResults(Saveable, Mapping[Any, AdaptiveResults]):
    """One adaptive fit for each response or group, by its name."""

    def __init__(self, results: Mapping[Any, AdaptiveResults]) -> None:
        self._results = dict(results)
        self.model = next(iter(results.values())).model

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
    def smooths(self) -> list[Any]:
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
        if self.model.family != "density":
            raise InputError("log_odds() needs family='density'.")
        for name in {a, b} - set(self):
            raise InputError(
                f"There is no group {name!r}, only {list(self)}.{suggestion(name, self)}"
            )
        return LogOdds(self[a], self[b], f"log-odds of {a} against {b}")

    def summary(self) -> Summary:
        """Return the fits side by side."""
        each = pd.concat(
            {str(name): one.summary().tables[0]["value"] for name, one in self.items()}, axis=1
        )
        shared = ["Family", "Dropped (missing)", "Meshes averaged", "Deletion"]
        tables = {
            "Linear terms": self.params.rename(columns=str),
            "Fit": each.drop([*shared, "Dep. Variable"]),
        }
        return Summary(
            "Pooled Adaptive Triogram Results",
            self.model.formula,
            {name: each.iloc[:, 0][name] for name in shared},
            tables,
        )

    def plot(
        self, kind: str | None = None, *, term: Any = 0, ax: Any = None, **options: Any
    ) -> Any:
        """Draw a panel for each fit, and return the axes."""
        from triogram._plotting import style

        axes = style.panels(ax, len(self), projection="3d" if kind == "surface" else None)
        for (name, one), panel in zip(self.items(), axes, strict=True):
            one.plot(kind, term=term, ax=panel, **options)
            panel.set_title(
                f"{style.literal(str(name))}: {panel.get_title().rpartition(': ')[2]}",
                fontsize="medium",
            )
        return axes

    def _state(self) -> State:
        return {"outcomes": next(iter(self.values()))._state()["outcomes"]}


@dataclass(frozen=True, eq=False, repr=False)
class LogOdds:
    """log(f / g) for two densities. Call it at x and y, as a smooth, or on a table."""

    _first: AdaptiveResults
    _second: AdaptiveResults
    name: str

    def __call__(self, *coordinates: Any, extrapolate: str = "nan") -> Any:
        """Evaluate at x and y, or at the rows of a table."""
        if hasattr(coordinates[0], "columns") or isinstance(coordinates[0], Mapping):
            return self.predict(coordinates[0], extrapolate)
        first, second = (
            np.mean(
                [np.exp(smooth(*coordinates, extrapolate=way)) for smooth in one._densities()],
                axis=0,
            )
            for one, way in ((self._first, extrapolate), (self._second, _quiet(extrapolate)))
        )
        return np.log(first / second)

    def predict(self, new: Any, extrapolate: str = "nan") -> pd.Series[float]:
        """Evaluate at the rows of a table."""
        return np.log(
            self._first.predict(new, extrapolate) / self._second.predict(new, _quiet(extrapolate))
        )

    def plot(self, ax: Any = None, levels: Any = None) -> Any:
        """Draw a map, red where the first group is the denser, and return the axes."""
        from triogram._plotting import style, surfaces

        parts = [
            smooth._space for one in (self._first, self._second) for smooth in one._densities()
        ]
        overlay = Overlay(tuple(parts))  # type: ignore[arg-type]
        shown = replace(
            self._first._view(0),
            title=self.name,
            space=overlay,
            values=np.zeros(len(overlay.vertices)),
            transform=None,
        )
        points, triangles = shown.picture
        heights = self(points[:, :2], extrapolate="nearest")
        reach = np.quantile(np.abs(self(shown.sites, extrapolate="nearest")), 0.95)
        levels = style.contour_levels(np.array([-reach, reach])) if levels is None else levels
        return surfaces.heat_map(
            shown,
            (np.column_stack([points[:, :2], heights]), triangles),
            self.name,
            ax,
            levels,
            "RdBu_r",
        )


def _quiet(extrapolate: str) -> str:
    """Spare a second warning: the densities share a domain."""
    return "nearest" if extrapolate == "nan" else extrapolate
