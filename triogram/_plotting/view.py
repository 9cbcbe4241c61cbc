"""What a picture needs to know of one fitted smooth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from triogram._errors import InputError
from triogram._mesh.subdivide import subdivided
from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms import Functions, Sheet


@dataclass(frozen=True, eq=False)
class View:
    """A smooth at the level of the response."""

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

    @property
    def sheet(self) -> Sheet:
        """The space, which must be one of surfaces."""
        if not isinstance(self.space, Sheet):
            raise InputError(f"This needs a surface, and the smooth in {self.axes[0]} is a curve.")
        return self.space

    @cached_property
    def picture(self) -> tuple[Floats, Ints]:
        """The surface, as points (x, y, height) and triangles."""
        points, triangles = self.sheet.picture(self.values)
        if self.transform is None:
            return points, triangles
        points, triangles = subdivided(points, triangles)
        return np.column_stack([points[:, :2], self.transform(points[:, 2])]), triangles
