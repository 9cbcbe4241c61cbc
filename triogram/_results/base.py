"""What every fit with smooths can do: draw them and export them."""

from __future__ import annotations

import inspect
from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from triogram._errors import InputError, suggestion
from triogram._results.saving import Saveable
from triogram._results.smooth import Smooths
from triogram._results.summary import Summary
from triogram._support.checks import one_of

if TYPE_CHECKING:
    from triogram._plotting.view import View

Drawing = Callable[..., Any]


class SmoothResults(Saveable):
    """The base class of results that have smooths."""

    smooths: Smooths

    @abstractmethod
    def summary(self) -> Summary:
        """Return the report of the fit."""

    @abstractmethod
    def _view(self, j: int) -> View:
        """Return smooth j at the level of the response."""

    def _own_drawings(self) -> dict[str, Drawing]:
        """Return more kinds of plot. Each takes a smooth's position and `ax`."""
        return {}

    def plot(
        self, kind: str | None = None, *, term: Any = None, ax: Any = None, **options: Any
    ) -> Any:
        """Draw the smooths, each with the other terms held at their averages.

        Parameters
        ----------
        kind
            `"contour"`, `"surface"` (in perspective), `"mesh"` (with its folded edges), `"se"`
            (a map of standard errors), `"curve"` or `"path"` (the search). By default a
            surface gets contours and a curve gets a line.
        term
            A smooth's position or name. By default each one that suits `kind` gets a panel.
        ax
            Axes to draw on, one for each panel.
        **options
            For contours: `levels`, `cmap`, `points`, `colorbar`, `legend`. For a perspective
            view: `cmap`, `elev`, `azim`. For curves: `bands` (`"pointwise"` or `"uniform"`),
            `alpha`, `points`, `color`.

        Returns
        -------
        The axes; an array of them if there are several panels.
        """
        from triogram._plotting import style, surfaces

        shared: dict[str, Drawing] = {
            "contour": surfaces.contour,
            "surface": surfaces.perspective,
            "mesh": surfaces.folded_mesh,
        }
        drawings = shared | self._own_drawings()
        one_of("kind", kind, (None, *drawings))
        chosen = self._terms(term, {None: None, "path": None, "curve": 1}.get(kind, 2))
        chosen = chosen[:1] if kind in ("surface", "meshes") else chosen
        kinds = [kind or ("curve", "contour")[self.smooths[j]._space.dimension - 1] for j in chosen]
        accepted = [list(inspect.signature(drawings[name]).parameters)[2:] for name in kinds]
        for name in set(options).difference(*accepted):
            hint = suggestion(name, [option for names in accepted for option in names])
            raise InputError(f"A plot of kind {kinds[0]!r} has no option {name!r}.{hint}")
        panels = [ax] if len(chosen) == 1 else style.panels(ax, len(chosen))
        for at, (j, name, own) in enumerate(zip(chosen, kinds, accepted, strict=True)):
            subject = self._view(j) if drawings[name] is shared.get(name) else j
            given = {option: value for option, value in options.items() if option in own}
            panels[at] = drawings[name](subject, panels[at], **given)
        return panels[0] if len(chosen) == 1 else panels

    def to_grid(self, shape: Any = (200, 200), *, term: Any = None) -> pd.DataFrame:
        """Return a surface on a regular grid, with the other terms at their averages.

        The index is y, rising, and the columns are x. Cells outside the domain are NaN.
        """
        from triogram._plotting.export import grid

        return grid(self._view(self._terms(term, 2)[0]), shape)

    def to_geojson(self, levels: Any = None, *, term: Any = None) -> dict[str, Any]:
        """Return the contours of a surface as a GeoJSON FeatureCollection, for `json.dump`.

        `levels` is a list of heights, or about how many to choose.
        """
        from triogram._plotting.export import contour_features

        features = contour_features(self._view(self._terms(term, 2)[0]), levels)
        return {"type": "FeatureCollection", "features": features}

    def _terms(self, term: Any, dimension: int | None) -> list[int]:
        """Return the positions of the smooths that are asked for and have this dimension."""
        asked = range(len(self.smooths)) if term is None else [self.smooths._position(term)]
        chosen = [j for j in asked if dimension in (None, self.smooths[j]._space.dimension)]
        if not chosen:
            wanted = {None: "smooth", 1: "curve", 2: "surface"}[dimension]
            raise InputError(f"This needs a {wanted}, and {term or 'the model'} has none.")
        return chosen
