"""Points in the plane, as users give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from triogram._errors import InputError
from triogram._support.arrays import Floats

_ON_A_LINE = 1e-7
"""Points within this share of their extent from one line cannot be triangulated."""


def as_points(name: str, given: Any) -> Floats:
    """Read an array with two columns, or anything with `x` and `y`."""
    try:
        names = given if isinstance(given, Mapping) else getattr(given, "columns", ())
        if "x" in names and "y" in names:
            given = np.column_stack([given["x"], given["y"]])
        elif hasattr(given, "x") and hasattr(given, "y"):
            given = np.column_stack([given.x, given.y])
        points = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be points, with columns x and y: {error}") from error
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(
            f"{name} must be points, as two columns or with x and y, but has shape {points.shape}."
        )
    if not np.isfinite(points).all():
        raise InputError(f"{name} has missing or infinite coordinates.")
    return points


def require_spread(points: Floats, name: str = "sites") -> None:
    """Raise unless three of the points make a triangle, whatever the units of the axes."""
    x, y = (values - values[0] for values in points.T)
    if x.any() and y.any():
        x, y = x / np.abs(x).max(), y / np.abs(y).max()
        far = (x * x + y * y).argmax()
        if np.abs(x * y[far] - y * x[far]).max() > _ON_A_LINE:
            return
    found = len(np.unique(points, axis=0))
    problem = f"there are fewer than three distinct {name}" if found < 3 else "they lie on one line"
    raise InputError(
        f"A surface needs {name} that span a triangle, but {problem}. For a curve, use tv()."
    )
