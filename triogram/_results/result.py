"""What every result of a formula can do: be saved and drawn."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic

from triogram._formula.stored import foreign_functions
from triogram._results.exports import Exports
from triogram._results.plots import Gallery
from triogram._results.savable import Savable
from triogram._results.smooth import Smooths
from triogram._results.specification import Fit, Record, Specification
from triogram._support.arrays import State

if TYPE_CHECKING:
    from pyproj import CRS

    from triogram._plotting.style import Drawn


class Result(Savable, Generic[Fit]):
    """The base class of results. Each is a public face on one record."""

    def __init__(self, record: Record[Fit]) -> None:
        self._record, self._fit = record, record.fit
        self.model = record.model

    @staticmethod
    def _record_of(member: Result[Any]) -> Record[Any]:
        """Return the record of a result that a collection is made from."""
        return member._record

    @abstractmethod
    def _state(self) -> State:
        """Return the result as plain data, less its model."""

    @abstractmethod
    def _gallery(self) -> Gallery:
        """Return the plots that can be drawn."""

    def _saved(self) -> tuple[Specification, State]:
        specification = self._record.specification
        return specification, {"model": specification.state(), **self._state()}

    def __reduce__(self) -> tuple[Callable[..., object], tuple[Any, ...]]:
        specification, state = self._saved()
        return specification.restore_results, (state, foreign_functions(specification.frame))

    @property
    def crs(self) -> CRS | None:
        """The coordinate reference system of the sites, if the data had one."""
        return self.model.crs

    def plot(
        self,
        kind: str | None = None,
        *,
        term: int | str | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Drawn:
        """Draw the smooths, each with the other terms held at their averages.

        Parameters
        ----------
        kind
            `"contour"`, `"surface"` (in perspective), `"mesh"` (with its folded edges), `"se"`
            (a map of standard errors), `"curve"`, `"effects"` (of `re`) or `"path"` (the
            search). By default a surface gets contours and a curve gets a line. A collection
            also has `"coefficients"`, each against τ, which is its default if it has no smooth.
        term
            A smooth's position or name. By default each one that suits `kind` gets a panel.
            A collection of fits that is given a `kind`, or axes enough for only one smooth,
            draws the first. For `"coefficients"` it is the position or name of one of them.
        ax
            Axes to draw on, one for each panel.
        **options
            `scale="original"` undoes a response such as `log(price)`. A map leaves blank what is
            further than `reach` from every site, in the units of the coordinates or in km for
            longitude and latitude: by default it follows the local spacing, and `np.inf` blanks
            nothing. For contours: `levels`, `cmap`, `points`, `colorbar`, `legend`. For a
            perspective view: `cmap`, `elev`, `azim`. For curves: `bands` (`"pointwise"`,
            `"uniform"` or `"both"`), `alpha`, `points`, `rug`, `color`. For effects: `bands` and
            `alpha`. For coefficients: `bands` (None for none), `alpha`, `ols`, `color`. R's
            `coverage=0.9` is `alpha=0.1`.

        Returns
        -------
        The axes; an array of them if there are several panels.
        """
        return self._gallery().plot(kind, term, ax, options)


class SmoothResults(Result[Fit], Exports):
    """The base class of single fits that have smooths."""

    smooths: Smooths
