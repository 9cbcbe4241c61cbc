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
    """The base class of results. Each wraps one private `Record`, and shows users parts of it."""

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
        """The coordinate reference system of the sites, as a `pyproj.CRS`; or None if unknown.

        It comes from the GeoDataFrame that was fitted, or is WGS 84 for `coords="lonlat"`.
        """
        return self.model.crs

    def plot(
        self,
        kind: str | None = None,
        *,
        term: int | str | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Drawn:
        """Draw the fitted smooths, or a diagnostic of the fit.

        Each smooth is drawn at the level of the response, with the other terms held at their
        averages. As in R, a fit from `rqss` adds only the intercept to each smooth.

        Parameters
        ----------
        kind : str, optional
            What to draw. By default each surface gets `"contour"`, each curve `"curve"` and each
            random effect `"effects"`. The options of each kind are in parentheses.

            - `"contour"`: a map of a surface in filled contours. Dots mark the observed sites, red
              rings the observations that are fitted exactly, and crosses the dummy vertices, which
              are vertices with no observation. Several quantiles share one colour scale. (`levels`,
              `cmap`, `points`, `colorbar`, `legend`, `scale`, `reach`)
            - `"surface"`: a surface in perspective. (`cmap`, `elev`, `azim`, `scale`, `reach`)
            - `"mesh"`: the triangles of a surface. Edges along which it folds are red for a ridge
              and blue for a valley, and thicker for a sharper fold. (`legend`)
            - `"se"`: a map of the standard errors of a surface. Densities and adaptive fits have
              none. (`levels`, `reach`)
            - `"curve"`: a curve over its partial residuals, which are the response minus the other
              terms. (`bands`, `alpha`, `points`, `rug`, `color`, `scale`)
            - `"effects"`: the effects of an `re` term, in increasing order. (`bands`, `alpha`)
            - `"path"`: the criterion and the dimension at each λ that the search tried, with the
              chosen λ marked. It needs a fit whose λ was not given, and `gam` has none. For
              `adaptive` it shows the score of each model that the search visited.
            - `"coefficients"`, for several quantiles: each linear coefficient against the quantile
              τ. It is their default if the model has no smooth. (`bands`, `alpha`, `ols`, `color`)
            - `"residuals"`, for `gam`: the leave-one-out residuals against the fit and on the map,
              where neither should show a pattern. For quantiles a last panel shows the share of
              rows below each, separately for low, middle and high predictions.
            - `"importance"`, for `gam`: a bar for each of the inputs that matter most. It is the
              default for `covariates()`.
            - `"covariates"`, for `gam`: the average effect of each of the six leading columns of
              `covariates()`, or of the one that `term` names, with its band. (`alpha`)
            - `"start"`, `"largest"` and `"final"`, for `adaptive`: the mesh at that stage of the
              search. `"meshes"` draws all three. (`points`)
            - `"rao"`, for `adaptive`: a map of Rao's score statistic, which measures how much a new
              vertex at each place would improve the fit. (`stage`, `candidates`)

        term : int or str, optional
            The position or name of the one smooth to draw. By default every smooth that suits
            `kind` is drawn, but `"surface"` and `"meshes"` draw only the first. So does a
            collection of fits, such as `QuantileResults`, if it is given a `kind` or only enough
            axes for one smooth. For `"coefficients"`, this is the position or name of one
            coefficient.
        ax : matplotlib Axes or array of Axes, optional
            The axes to draw on, one for each panel. `"surface"` needs axes that were made with
            `projection="3d"`. By default a new figure is made.
        **options
            Any of the following that the kind of plot takes. Others raise an `InputError`.

            - `scale`: `"original"` undoes a response such as `log(price)`, as in `Results.predict`.
              The default is `"response"`. Random effects and varying coefficients stay on the scale
              of the fit.
            - `reach`: ground further than this from every site is left blank. It is in the units of
              the coordinates, or in km for longitude and latitude. The default, `"auto"`, follows
              the local spacing of the sites, but leaves a density whole. `numpy.inf` shows the
              whole domain.
            - `levels`: the heights of the contours, or roughly how many to choose. By default there
              are about a dozen, unevenly spaced if the surface has a sharp peak.
            - `cmap`: a matplotlib colour map or its name. The default runs from yellow to purple.
            - `points`: whether to draw the observations. The default is True.
            - `colorbar`: whether to draw the colour scale. The default is True.
            - `legend`: whether to explain the marks. The default is True, except for contour maps
              that stand side by side.
            - `elev`, `azim`: the elevation and azimuth of the viewpoint, in degrees. The defaults
              are 28 and −60.
            - `bands`: the confidence bands to draw. A `"pointwise"` band covers at each point
              separately, and a `"uniform"` band at all points at once. A curve also takes `"both"`,
              and True for `"pointwise"`. The default is `"pointwise"` for the curves of `gam` and
              for `"coefficients"`, which takes only that or None. Otherwise it is None.
            - `alpha`: one minus the confidence level of the bands. The default is 0.05. R's
              `coverage=0.9` may be given in place of `alpha=0.1`.
            - `rug`: whether to mark each observation along the x axis. The default is False.
            - `color`: the matplotlib colour of the line and its band.
            - `ols`: whether to draw the least-squares coefficient as a dashed line. The default is
              True.
            - `stage`: the mesh to which the vertex would be added, `"start"` (the default),
              `"largest"` or `"final"`.
            - `candidates`: how many places to try along each edge, from 2 to 100. The default is
              20.

        Returns
        -------
        matplotlib Axes or array of Axes
            The axes, or an array of them if there are several panels. A collection of fits returns
            those of the first smooth only, as an array unless they are the single axes of its
            curves. The figure's `axes` attribute has them all.

        Examples
        --------
        A surface as a map, and the folds of its mesh:

        >>> import triogram as tg
        >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar()).fit(lam=0.1)
        >>> ax = res.plot()
        >>> ax = res.plot("mesh")

        A curve in dollars, with a confidence band:

        >>> sales = tg.datasets.load_lucas().iloc[::100]
        >>> res = tg.quantreg("log(price) ~ tv(year_built)", sales).fit(lam=30)
        >>> ax = res.plot(bands="pointwise", scale="original")
        """
        return self._gallery().plot(kind, term, ax, options)


class SmoothResults(Result[Fit], Exports):
    """The base class of single fits that have smooths."""

    smooths: Smooths


def fit_of(result: Result[Any]) -> Any:
    """Return the fit behind a result, which users do not see."""
    return Result._record_of(result).fit  # noqa: SLF001
