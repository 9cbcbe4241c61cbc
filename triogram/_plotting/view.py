"""What a picture needs to know of one fitted smooth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from triogram._errors import InputError
from triogram._mesh.subdivide import subdivided
from triogram._support import checks
from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms import Curve, Functions, Sheet

_MOST_POINTS = 1_000_000
"""Along a curve. A band needs a solve for each point, and no picture can show more."""


@dataclass(frozen=True)
class Panel:
    """One pair of axes in a plot. `draw` takes the axes, and then the plot's options by name."""

    draw: Callable[..., Any]
    size: tuple[float, float] = (5.2, 4.6)  # in inches, when it is one of several
    projection: str | None = None
    shares_axes: bool = False  # only the outer panels of its figure need labels


class Uncertainty(Protocol):
    """The errors of a view's heights, at the places that a basis takes its values to."""

    def errors(self, basis: csr_array) -> Floats:
        """Return the standard errors."""

    def band(self, basis: csr_array, bands: str, alpha: float) -> tuple[Floats, Floats]:
        """Return the standard errors, and half the width of a confidence band."""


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
    transform: Callable[[Floats], Floats] | None = None  # from the fit's scale to the picture's
    uncertainty: Uncertainty | None = None
    properties: dict[str, Any] = field(default_factory=dict)  # tell it from others in an export
    series: str | None = None  # tells it from other curves on its axes
    shade: float | None = None  # its place on a colour scale, if those curves are in order
    heading: str = ""  # the title of those axes: curves with one heading share them

    @property
    def sheet(self) -> Sheet:
        """The space, which must be one of surfaces."""
        if not isinstance(self.space, Sheet):
            raise InputError(f"This needs a surface, and {self.heading} is not one.")
        return self.space

    @property
    def known_uncertainty(self) -> Uncertainty:
        """The uncertainty, which the fit must have."""
        if self.uncertainty is None:
            raise InputError("This kind of model has no standard errors for its smooths.")
        return self.uncertainty

    def band(self, bands: str, alpha: float, size: int) -> pd.DataFrame:
        """Return a confidence band for a curve, at `size` evenly spaced points."""
        assert isinstance(self.space, Curve)
        corners = self.space.picture(self.values)[0]
        x = np.linspace(corners[0], corners[-1], checks.count("size", size, 2, _MOST_POINTS))
        basis = self.space.basis(x[:, None], "nearest")[0]
        fit = basis @ self.values
        se, reach = self.known_uncertainty.band(basis, bands, alpha)
        columns = {"fit": fit, "se": se, "lower": fit - reach, "upper": fit + reach}
        return pd.DataFrame(columns, pd.Index(x, name=self.axes[0]))

    @cached_property
    def picture(self) -> tuple[Floats, Ints]:
        """The surface, as points (x, y, height) and triangles."""
        points, triangles = self.sheet.picture(self.values)
        if self.transform is None:
            return points, triangles
        points, triangles = subdivided(points, triangles)
        return np.column_stack([points[:, :2], self.transform(points[:, 2])]), triangles
