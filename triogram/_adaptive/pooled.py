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
from triogram._results import log_triograms, plots
from triogram._results.base import Result
from triogram._results.report import Report, side_by_side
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
    """The adaptive fits of several responses or groups, whose meshes grew together.

    You do not construct this class. It is returned by `Adaptive.fit` for a model with several
    responses or with `by`. It is a read-only mapping from the name of each response or group to its
    `AdaptiveResults`, so `keys`, `values`, `items` and `get` work as they do for a dict. Its plots
    show the fits side by side.

    Attributes
    ----------
    model : Adaptive
        The model that was fitted.

    Examples
    --------
    >>> import triogram as tg
    >>> data = tg.datasets.make_ridge(200)
    >>> res = tg.adaptive("z + truth ~ tri(x, y)", data, max_vertices=10).fit()
    >>> list(res)
    ['z', 'truth']
    >>> res.predict({"x": [0.5], "y": [0.5]}).round(1)
         z  truth
    0  7.1    7.2
    """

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
        """The linear coefficients, as a DataFrame with a column for each response or group."""
        return pd.DataFrame({name: one.params for name, one in self.items()})

    @property
    def path(self) -> pd.DataFrame:
        """The `path` of every fit in one table, with the fit's name first in the index."""
        return pd.concat({name: one.path for name, one in self.items()})

    @property
    def smooths(self) -> list[Smooth]:
        """A list of the smooths of all the fits. The name of each begins with that of its fit."""
        return [
            replace(s, name=f"{name}: {s.name}") for name, one in self.items() for s in one.smooths
        ]

    def predict(self, new: Any, extrapolate: str | None = None) -> pd.DataFrame:
        """Return the predictions of every fit at new rows.

        Parameters
        ----------
        new : DataFrame or dict of arrays
            The rows at which to predict.
        extrapolate : {"nan", "nearest", "linear", "raise"}, optional
            What to do at points outside the mesh, as in `AdaptiveResults.predict`.

        Returns
        -------
        DataFrame
            A column for each response or group, and the index of `new`. For the multinomial family,
            a second level of the columns names the class.
        """
        return pd.concat(
            {name: one.predict(new, extrapolate) for name, one in self.items()}, axis=1
        )

    def log_odds(self, a: Any, b: Any) -> LogOdds:
        """Return the logarithm of the ratio of two groups' densities.

        It shows where one group is concentrated relative to the other. This needs a model with
        `family="density"` and `by`.

        Parameters
        ----------
        a : label
            The group whose density is the numerator.
        b : label
            The group whose density is the denominator.

        Returns
        -------
        LogOdds
            A function of x and y, which can also be drawn.
        """
        if self._first.setup.family != "density":
            raise InputError(
                "log_odds() compares two densities, so it needs a model with family='density'."
            )
        for name in {a, b} - set(self):
            raise InputError(
                f"There is no group {name!r}, only {list(self)}.{suggestion(name, self)}"
            )
        return LogOdds(self._fit[a], self._fit[b], f"log-odds of {a} against {b}")

    def summary(self) -> Summary:
        """Return a report of the fits, side by side.

        Returns
        -------
        Summary
            A report that prints as text and shows as HTML in Jupyter.
        """
        return _PooledReport(self._fit).summary()

    def _gallery(self) -> plots.Gallery:
        each = [pictures.gallery(fit, str(name)) for name, fit in self._fit.items()]
        kinds = plots.side_by_side(each, list(each[0].kinds))
        return replace(each[0], more=kinds, is_collection=True)

    def _state(self) -> State:
        return {"estimates": self._first.saved_estimates()}


@dataclass(frozen=True, eq=False, repr=False)
class LogOdds:
    """The logarithm of the ratio of two groups' fitted densities.

    You do not construct this class. It is returned by `PooledResults.log_odds`. Call it as
    `odds(x, y)`, or on a table. It is positive where the first group has the higher density. Each
    density integrates to one, so the sizes of the groups play no part: add the logarithm of their
    ratio to get the log-odds that a point belongs to the first group.

    Attributes
    ----------
    name : str
        A title that names the two groups.

    Examples
    --------
    >>> import triogram as tg
    >>> data = tg.datasets.make_ridge(300)
    >>> side = (data["z"] > 4).map({True: "high", False: "low"})
    >>> options = {"by": side, "start": "rectangle", "max_vertices": 6}
    >>> pooled = tg.adaptive("~ tri(x, y)", data, "density", **options).fit()
    >>> odds = pooled.log_odds("high", "low")
    >>> (odds([0.3, 0.9], [0.3, 0.1]) > 0).tolist()
    [True, False]
    >>> ax = odds.plot()
    """

    _first: FittedAdaptive
    _second: FittedAdaptive
    name: str

    def __call__(self, *coordinates: Any, extrapolate: str = "nan") -> Floats | pd.Series[float]:
        """Evaluate the log ratio at new points.

        Parameters
        ----------
        *coordinates : array_like or DataFrame
            The points: x and y, or one array with a column for each, or a table as for `predict`.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do at points outside the domain of a smooth, as in `Results.predict`.

        Returns
        -------
        ndarray or Series
            The log ratio at each point. A table gives a Series.
        """
        if hasattr(coordinates[0], "columns") or isinstance(coordinates[0], Mapping):
            return self.predict(coordinates[0], extrapolate)
        first = _density_at(self._first, coordinates, extrapolate)
        return np.log(first / _density_at(self._second, coordinates, _quiet(extrapolate)))

    def predict(self, new: Any, extrapolate: str = "nan") -> pd.Series[float]:
        """Evaluate the log ratio at the rows of a table.

        Parameters
        ----------
        new : DataFrame or dict of arrays
            The points, in the two columns that the formula names.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do at points outside the domain of a smooth, as in `Results.predict`.

        Returns
        -------
        Series
            The log ratio, with the index of `new`.
        """
        rows = self._first.setup.frame.replay(new)
        first = log_triograms.predict(self._first.densities(), rows, extrapolate)
        second = log_triograms.predict(self._second.densities(), rows, _quiet(extrapolate))
        return pd.Series(np.log(first.to_numpy() / second.to_numpy()), rows.index)

    def plot(self, ax: Any = None, levels: Any = None) -> Axes:
        """Draw a map that is red where the first group is denser, and blue where the second is.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            The axes to draw on. By default a new figure is made.
        levels : int or array_like, optional
            The heights of the contours, or roughly how many to choose. By default they are
            symmetric about zero, and span the values at 95% of the first group's points.

        Returns
        -------
        matplotlib Axes
            The axes of the map.
        """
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
        bands = style.colour_bands(np.asarray(heights), levels)
        drawn: Axes = surfaces.heat_map(shown, field, self.name, ax, bands, "RdBu_r")
        return drawn


def _density_at(fit: FittedAdaptive, coordinates: tuple[Any, ...], extrapolate: str) -> Floats:
    logs = [one.public()(*coordinates, extrapolate=extrapolate) for one in fit.densities()]
    return np.mean(np.exp(logs), axis=0)


def _quiet(extrapolate: str) -> str:
    """Return an `extrapolate` that will not warn again of points that the first density lacks."""
    return "nearest" if extrapolate == "nan" else extrapolate
