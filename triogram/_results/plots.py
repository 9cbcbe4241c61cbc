"""Choosing what a call to `plot` draws, for every kind of result."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from triogram._errors import InputError, suggestion
from triogram._plotting.view import Panel, View
from triogram._results.smooth import FittedTerm, position
from triogram._support.checks import count, one_of, probability
from triogram._terms.base import USUAL_PLOTS

if TYPE_CHECKING:
    from triogram._plotting.style import Drawn

_NOUN = {None: "smooth", 0: "random effect", 1: "curve", 2: "surface"}
"""The name of a smooth in messages, by the number of its coordinates."""
_HOW_TO_ADD_ONE = "A smooth is a term such as tri(x, y), tv(x) or re(group)."


@dataclass(frozen=True)
class PlotKind:
    """A kind of plot: the panels that it makes of a smooth, and the smooths that it suits."""

    panels: Callable[[int], list[Panel]]
    dimension: int | None = None
    is_first_only: bool = False  # only the first smooth that suits it is drawn
    is_of_the_fit: bool = False  # it shows the whole fit, so the model needs no smooth
    # For a kind whose `term` is not a smooth: the names to choose from, and the panels of each.
    parts: tuple[list[str], Callable[[int], list[Panel]]] | None = None


@dataclass(frozen=True)
class Gallery:
    """The plots that one result can draw.

    `views` gives the drawable pieces of the smooth at a position, which is all that contours,
    curves and the other common kinds need. A result adds kinds of its own in `more`.
    """

    smooths: Sequence[FittedTerm]
    views: Callable[[int], list[View]]
    more: Mapping[str, PlotKind] = field(default_factory=dict)
    is_collection: bool = False

    @property
    def kinds(self) -> dict[str, PlotKind]:
        """Every kind of plot, by name."""
        from triogram._plotting import panels

        def of_views(make: Callable[[list[View]], list[Panel]]) -> Callable[[int], list[Panel]]:
            return lambda j: make(self.views(j))

        contours = partial(panels.contours, is_a_set=self.is_collection)
        return {
            "contour": PlotKind(of_views(contours), 2),
            "surface": PlotKind(of_views(panels.perspectives), 2, is_first_only=True),
            "mesh": PlotKind(of_views(panels.meshes), 2),
            "se": PlotKind(of_views(panels.error_maps), 2),
            "curve": PlotKind(of_views(panels.curves), 1),
            "effects": PlotKind(of_views(panels.effects), 0),
            **self.more,
        }

    def plot(
        self, kind: str | None, term: int | str | None, ax: Any, options: Mapping[str, Any]
    ) -> Drawn:
        """Draw the panels that the arguments of `Result.plot` ask for."""
        from triogram._plotting import panels

        kinds, options = self.kinds, _with_alpha(options)
        one_of("kind", kind, (None, *kinds))
        if kind is None and not self.smooths and "coefficients" in kinds:
            kind = "coefficients"
        if kind and term is not None and (parts := kinds[kind].parts):
            kinds[kind] = replace(kinds[kind], panels=parts[1])
            chosen = [_part_position(parts[0], term)]
        elif kind and kinds[kind].is_of_the_fit:
            chosen = [0]
        else:
            chosen = self.positions(term, kinds[kind].dimension if kind else None)
        if kind and (self.is_collection or kinds[kind].is_first_only):
            chosen = chosen[:1]
        names = [kind or self.smooths[j].space.usual_plot for j in chosen]
        by_smooth = [kinds[name].panels(j) for j, name in zip(chosen, names, strict=True)]
        if self.is_collection and ax is not None and np.size(ax) == len(by_smooth[0]):
            by_smooth, names = by_smooth[:1], names[:1]
        made = [panel for own in by_smooth for panel in own]
        if ax is not None and np.size(ax) < len(made):
            made = [panel for panel in made if not panel.is_optional]

        accepted = [list(inspect.signature(panel.draw).parameters)[1:] for panel in made]
        for option in set(options).difference(*accepted):
            known = list(dict.fromkeys(name for own in accepted for name in own))
            hint = suggestion(option, known) or f" Its options are: {', '.join(known) or 'none'}."
            raise InputError(f"A plot of kind {names[0]!r} has no option {option!r}.{hint}")
        each = [{name: options[name] for name in own if name in options} for own in accepted]
        drawn = panels.draw(made, each, ax, as_array=self.is_collection)
        if not self.is_collection:
            return drawn
        # Programs rely on getting the axes of one smooth, and its curves share a single one.
        first: Any = np.ravel(np.asarray(drawn))[: len(by_smooth[0])]
        return first[0] if names[0] == "curve" and len(first) == 1 else first

    def positions(self, term: int | str | None, dimension: int | None) -> list[int]:
        """Return the positions of the smooths that are asked for and have this dimension."""
        names = [smooth.name for smooth in self.smooths]
        asked = range(len(names)) if term is None else [position(names, term)]
        kind = None if dimension is None else USUAL_PLOTS[dimension]
        chosen = [j for j in asked if kind in (None, self.smooths[j].space.usual_plot)]
        if not chosen:
            subject = "the model" if term is None else names[asked[0]]
            present = f"The smooths are: {', '.join(names)}." if names else _HOW_TO_ADD_ONE
            raise InputError(f"This needs a {_NOUN[dimension]}, and {subject} has none. {present}")
        return chosen


def _with_alpha(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with R's `coverage` turned into `alpha`."""
    others = dict(options)
    if "coverage" in others:
        if "alpha" in others:
            raise InputError(
                "Give only one of coverage and alpha: coverage=0.9 means the same as alpha=0.1."
            )
        others["alpha"] = 1 - probability("coverage", others.pop("coverage"))
    return others


def _part_position(names: list[str], term: int | str) -> int:
    if isinstance(term, str):
        return names.index(one_of("term", term, names))
    return count("term", term, most=len(names) - 1)


def side_by_side(galleries: Sequence[Gallery], names: Sequence[str]) -> dict[str, PlotKind]:
    """Join the named kinds of plot of several fits, so that each draws one fit after another."""

    def joined(name: str, j: int) -> list[Panel]:
        return [panel for gallery in galleries for panel in gallery.kinds[name].panels(j)]

    first = galleries[0].kinds
    return {name: PlotKind(partial(joined, name), first[name].dimension) for name in names}


def path_kind(
    path: pd.DataFrame | None, rule: str | None, lams: Sequence[float], of: Callable[[int], range]
) -> PlotKind:
    """Return the plot of a search for λ. `of` gives the positions of a smooth's penalties."""

    def panels(j: int) -> list[Panel]:
        from triogram._plotting.curves import lam_path

        if path is None or rule is None:
            raise InputError(
                "λ was given, so there is no path of a search to draw. To have λ chosen, fit "
                "again without lam, or with a rule such as lam='sic'."
            )
        return [Panel(partial(lam_path, path, rule, lams, k)) for k in of(j)]

    return PlotKind(panels)
