"""What a picture needs to know of one fitted smooth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from triogram._errors import InputError
from triogram._formula.scales import SCALES, Rescaling
from triogram._formula.times import Clock
from triogram._mesh.coverage import Coverage, coverage_of
from triogram._mesh.subdivide import subdivided
from triogram._support import checks
from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms import Curve, Functions, Sheet

_MOST_POINTS = 1_000_000
"""Along a curve. A band needs a solve for each point, and no picture can show more."""
Reach = float | str
"""A distance from the sites, or "auto" for one that follows their spacing."""
_HALVINGS = 60
"""Enough to find a height to its last bit."""


@dataclass(frozen=True)
class Panel:
    """One pair of axes in a plot. `draw` takes the axes, and then the plot's options by name."""

    draw: Callable[..., Any]
    size: tuple[float, float] = (5.2, 4.6)  # in inches, when it is one of several
    projection: str | None = None
    shares_axes: bool = False  # only the outer panels of its figure need labels
    is_optional: bool = False  # it is left out if the user gives axes for only the others


class Uncertainty(Protocol):
    """The uncertainty of a view's heights. `basis` has a row for each place that is asked about."""

    def errors(self, basis: csr_array) -> Floats:
        """Return the standard errors."""

    def band(self, basis: csr_array, bands: str, alpha: float) -> tuple[Floats, Floats, Floats]:
        """Return the standard errors, and how far a confidence band reaches below and above."""


@dataclass(frozen=True, eq=False)
class View:
    """A smooth, or one piece of it, at the level of the response."""

    title: str
    axes: tuple[str, ...]  # the names of the coordinates
    response: str
    space: Functions
    values: Floats
    sites: Floats
    interpolated: Mask | None = None
    partial: Floats | None = None  # the response, less the other terms
    folds: Floats | None = None  # the jump across each interior edge; zero where it is flat
    # The heights at rows of the basis, if they are not linear between the values.
    profile: Callable[[csr_array], Floats] | None = None
    transform: Callable[[Floats], Floats] | None = None  # from the fit's scale to the picture's
    uncertainty: Uncertainty | None = None
    properties: dict[str, Any] = field(default_factory=dict)  # its `q` and `by`, in exports
    series: str | None = None  # its label in the legend, among other curves
    shade: float | None = None  # its place on a colour scale, if those curves are in order
    heading: str = ""  # the title of those axes: curves with one heading share them
    subject: str = ""  # that heading, if the curves are several quantiles
    others: str = ""  # what was done with the other terms of the model, if it has any
    usual_bands: str | None = None  # the confidence band that a curve has by default
    is_a_height: bool = True  # and not a coefficient or an effect, which has no original scale
    original: Callable[[], Rescaling] | None = None  # raises if the response cannot be undone
    unsorted: View | None = None  # the view as fitted, if it was sorted among quantiles
    clocks: dict[int, Clock] = field(default_factory=dict)  # of the axes that hold dates
    crs: str | None = None  # as WKT
    is_guess_between_sites: bool = True  # False for a density, which is not left blank
    rounding: float = 0.0  # heights that differ by less are equal
    coverage: Coverage | None = None  # the ground near the sites; all else is left blank

    def shown(self, scale: str = "response", reach: Reach = np.inf) -> View:
        """Return the view on the scale that a user asks for, and blank beyond the reach."""
        view = replace(self, coverage=self._coverage(reach))
        if checks.one_of("scale", scale, SCALES) == "response" or not self.is_a_height:
            return view
        if self.original is None:
            raise InputError(
                'scale="original" applies only to the quantiles of quantreg and gam. Leave it '
                "out for this model."
            )
        undo = self.original()
        if undo.name == self.response:
            return view
        title, heading = (
            one.replace(self.response, undo.name, 1) for one in (self.title, self.heading)
        )
        return replace(
            view, title=title, heading=heading, response=undo.name, transform=undo.function
        )

    def require_scale(self, scale: str) -> None:
        """Refuse the original scale for numbers that are not heights, such as a coefficient."""
        if scale == "original" and not self.is_a_height:
            raise InputError(
                'scale="original" is for heights on the scale of the response, but this term is '
                f"the {self.response}. Leave scale out."
            )

    def _coverage(self, reach: Reach) -> Coverage | None:
        is_auto = isinstance(reach, str) and reach == "auto"
        if is_auto and (not self.is_guess_between_sites or self.sheet.is_closed):
            return None
        if checks.is_number(reach) and reach == np.inf:
            return None
        sheet = self.sheet
        return coverage_of(reach, self.sites, sheet.aspect, sheet.is_lonlat, sheet.unwrap)

    def heights(self, basis: csr_array) -> Floats:
        """Return the heights at rows of the basis, on the fit's scale."""
        return basis @ self.values if self.profile is None else self.profile(basis)

    def transformed(self, heights: Floats) -> Floats:
        """Take heights from the fit's scale to the picture's."""
        return heights if self.transform is None else self.transform(heights)

    def untransformed(self, levels: Floats) -> Floats:
        """Convert levels from the picture's scale to the fit's, by bisection.

        A level below or above the whole surface becomes minus or plus infinity.
        """
        heights = self.covered[0][:, 2]
        low, high = np.full(len(levels), heights.min()), np.full(len(levels), heights.max())
        is_below, is_above = levels < self.transformed(low), levels >= self.transformed(high)
        found = levels
        for _ in range(_HALVINGS if self.transform else 0):
            found = (low + high) / 2
            is_over = self.transformed(found) > levels
            low, high = np.where(is_over, low, found), np.where(is_over, found, high)
        return np.select([is_below, is_above], [-np.inf, np.inf], found)

    def cut(self, points: Floats, triangles: Ints) -> tuple[Floats, Ints]:
        """Remove the blank ground from a surface, which may be another one on the same map."""
        if self.coverage is None:
            return points, triangles
        points, triangles = self.coverage.cut(points, triangles)
        if len(triangles) == 0:
            raise InputError(
                "reach is so small that it leaves the whole map blank. Give a larger distance, "
                "in the units of the coordinates or in km for longitude and latitude."
            )
        return points, triangles

    @property
    def sheet(self) -> Sheet:
        """The view's space of surfaces. It is an error if the view is not of a surface."""
        if not isinstance(self.space, Sheet):
            raise InputError(f"This needs a surface, and {self.heading} is not one.")
        return self.space

    @property
    def known_uncertainty(self) -> Uncertainty:
        """The view's uncertainty. It is an error if the model has no standard errors."""
        if self.uncertainty is None:
            raise InputError(
                "This kind of model has no standard errors for its smooths. Fits from quantreg, "
                "ols and gam have them."
            )
        return self.uncertainty

    def band(self, bands: str, alpha: float, size: int) -> pd.DataFrame:
        """Return a confidence band for a curve, at `size` evenly spaced points."""
        assert isinstance(self.space, Curve)
        corners = self.space.picture(self.values)[0]
        x = np.linspace(corners[0], corners[-1], checks.count("size", size, 2, _MOST_POINTS))
        basis = self.space.basis(x[:, None], "nearest")[0]
        fit = self.heights(basis)
        se, below, above = self.known_uncertainty.band(basis, bands, alpha)
        fit, lower, upper = map(self.transformed, (fit, fit - below, fit + above))
        columns = {"fit": fit, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.Index(x, name=self.axes[0]))

    @cached_property
    def whole(self) -> tuple[Floats, Ints]:
        """The surface on the fit's scale, as points (x, y, height) and triangles."""
        points, triangles = self.sheet.picture(self.values)
        if self.profile is not None:
            points, triangles = subdivided(points[:, :2], triangles)
            basis = self.sheet.basis(self.sheet.on_own_side(points, triangles), "nearest")[0]
            points = np.column_stack([points, self.profile(basis)])
        if np.ptp(points[:, 2]) < self.rounding:
            level = points[:, 2].mean()
            flat = np.full(len(points), level if abs(level) > self.rounding else 0)
            points = np.column_stack([points[:, :2], flat])
        return points, triangles

    @cached_property
    def covered(self) -> tuple[Floats, Ints]:
        """The part of `whole` that is not left blank."""
        return self.cut(*self.whole)

    @cached_property
    def picture(self) -> tuple[Floats, Ints]:
        """The part that is not left blank, with its heights on the picture's scale."""
        if self.transform is None:
            return self.covered
        points, triangles = subdivided(*self.covered)
        return np.column_stack([points[:, :2], self.transform(points[:, 2])]), triangles
