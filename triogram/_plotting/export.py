"""A fitted surface for other programs: a regular grid, or contours as GeoJSON."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from triogram._mesh.clip import clip
from triogram._plotting.panels import common_levels
from triogram._plotting.view import View
from triogram._support import checks
from triogram._support.arrays import Floats, Ints
from triogram._support.memory import require_memory
from triogram._terms import Surface

_BYTES_PER_CELL = 200
"""The peak memory of locating one point and holding its row of the basis."""


def grid(view: View, shape: Any) -> pd.DataFrame:
    """Evaluate a surface over its bounding box, with NaN outside the domain."""
    rows, columns = checks.pair("shape", shape, least=2)
    require_memory(
        _BYTES_PER_CELL * rows * columns,
        f"A grid of {rows:,} × {columns:,}",
        "Use a smaller shape.",
    )
    corners = view.picture[0]
    x = np.linspace(corners[:, 0].min(), corners[:, 0].max(), columns)
    y = np.linspace(corners[:, 1].min(), corners[:, 1].max(), rows)
    basis, outside = view.sheet.basis(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), "nan")
    heights = np.where(outside, np.nan, basis @ view.values).reshape(rows, columns)
    heights = view.transform(heights) if view.transform else heights
    return pd.DataFrame(heights, pd.Index(y, name=view.axes[1]), pd.Index(x, name=view.axes[0]))


def feature_collection(views: Sequence[View], levels: Any) -> dict[str, Any]:
    """Return the contours of some surfaces as GeoJSON, at levels that serve them all."""
    levels = common_levels(views, levels)
    features = [feature for view in views for feature in _contour_features(view, levels)]
    return {"type": "FeatureCollection", "features": features}


def _contour_features(view: View, levels: Floats) -> list[dict[str, Any]]:
    """Return a GeoJSON feature for each level that the surface crosses."""
    lines: dict[float, list[Any]] = {float(level): [] for level in levels}
    for points, triangles in _sides_of_date_line(view):
        mesh = Triangulation(points[:, 0], points[:, 1], triangles)
        traced = Figure().add_subplot().tricontour(mesh, points[:, 2], levels)
        for level, chains in zip(lines, traced.allsegs, strict=True):
            lines[level] += [chain.tolist() for chain in chains if len(chain) > 1]
    return [
        {
            "type": "Feature",
            "properties": {"level": level, **view.properties},
            "geometry": {"type": "MultiLineString", "coordinates": chains},
        }
        for level, chains in lines.items()
        if chains
    ]


def _sides_of_date_line(view: View) -> list[tuple[Floats, Ints]]:
    """Cut the surface where it crosses the date line, as GeoJSON requires."""
    points, triangles = view.picture
    if not (isinstance(view.space, Surface) and view.space.projection.coords == "lonlat"):
        return [view.picture]
    points = points - [360 * np.floor((points[:, 0].min() + 180) / 360), 0, 0]
    west = clip(points, triangles, 180 - points[:, 0])
    east = clip(points - [360, 0, 0], triangles, points[:, 0] - 180)
    return [side for side in (west, east) if len(side[1])]
