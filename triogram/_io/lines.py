"""Lines, in any of the forms in which users have them, as straight segments in a model's CRS."""

from __future__ import annotations

from typing import Any

import numpy as np

from triogram._errors import InputError
from triogram._io.crs import crs_name, defined, is_in_degrees, is_same, reachable
from triogram._io.polygons import read_shapes
from triogram._support.arrays import Floats, counting
from triogram._support.extras import require

_STRAY = 1e-3
"""A converted segment stays straight unless its course bends by this share of the sites' extent.
Few lines are drawn so well, and a crease folds most freely if it is straight."""
_MOST_PARTS = 1000


def read_segments(given: Any, name: str, crs: str | None, sites: Floats) -> Floats:
    """Return an array of segments × ends × coordinates. A polygon gives its outline."""
    shapely = require("shapely", "geo", f"{name}=")
    frame = read_shapes(_as_lines(given, name), name, "LineString")
    parts = shapely.get_parts(shapely.get_parts(np.asarray(frame.geometry.array)))
    is_a_line = shapely.get_dimensions(parts) == 1
    points, line = shapely.get_coordinates(
        np.append(parts[is_a_line], shapely.get_rings(parts)), return_index=True
    )
    if not np.isfinite(points).all():
        raise InputError(f"{name} has a point whose coordinates are missing or infinite.")
    is_a_segment = (np.diff(line) == 0) & np.diff(points, axis=0).any(axis=1)
    segments = np.stack([points[:-1], points[1:]], axis=1)[is_a_segment]
    if len(segments) == 0:
        raise InputError(f"{name} must hold lines, each of two or more points, but it has none.")
    source = defined(frame.crs)
    if source is None or crs is None or is_same(source, crs):
        return segments
    moved = _converted(segments, source, crs, _STRAY * np.ptp(sites, axis=0).max())
    if len(moved) == 0:
        raise InputError(f"{name} is on ground that {crs_name(crs)} cannot show. Check its CRS.")
    return moved


def _as_lines(given: Any, name: str) -> Any:
    """Turn an array of points, or a list of such arrays, into shapely lines."""
    import shapely

    if getattr(given, "ndim", None) == 2 and not hasattr(type(given), "crs"):
        given = np.asarray(given)
    if not isinstance(given, list | tuple | np.ndarray):
        return given
    try:
        chains = [given] if len(given) and np.ndim(given[0]) == 1 else given
        with np.errstate(invalid="ignore"):
            return list(map(_line, chains))
    except (ValueError, TypeError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{name} must be shapely lines, or arrays with a row (x, y) for each point: {error}"
        ) from error


def _line(points: Any) -> Any:
    import shapely

    return points if isinstance(points, shapely.Geometry) else shapely.LineString(points)


def _converted(segments: Floats, source: str, target: str, tolerance: float) -> Floats:
    """Convert segments, and cut those that bend into parts. Drop any that the CRS cannot show."""
    start, step = segments[:, 0], segments[:, 1] - segments[:, 0]

    def at(shares: Any, rows: Any = slice(None)) -> Floats:
        points = np.where(shares == 1, segments[rows, 1], start[rows] + shares * step[rows])
        return reachable(points, source, target)

    off_course = at(0) + at(1) - 2 * at(0.5)
    if is_in_degrees(target):
        off_course -= 360 * np.round(off_course / 360)
    strays = np.nan_to_num(np.hypot(*off_course.T) / 2, nan=np.inf)
    parts = np.ceil(np.sqrt(strays / tolerance)).clip(1, _MOST_PARTS).astype(np.intp)
    rows, position = np.repeat(np.arange(len(parts)), parts), counting(parts)
    ends = [at(((position + end) / parts[rows])[:, None], rows) for end in (0, 1)]
    moved = np.stack(ends, axis=1)
    return np.asarray(moved[np.isfinite(moved).all(axis=(1, 2))])
