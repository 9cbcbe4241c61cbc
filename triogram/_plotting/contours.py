"""Contours for other programs: lines as GeoJSON, and filled bands as a GeoDataFrame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from triogram._errors import InputError, warn
from triogram._io.crs import WGS84, converted, require_east_first
from triogram._mesh.clip import clip
from triogram._plotting.panels import common_levels
from triogram._plotting.view import View
from triogram._support.arrays import Floats, Ints
from triogram._support.extras import require


def feature_collection(views: Sequence[View], levels: Any) -> dict[str, Any]:
    """Return the contours of some surfaces as GeoJSON, at levels that serve them all."""
    levels, first = common_levels(views, levels), views[0]
    require_east_first(*first.axes)
    if first.crs is None and (np.abs(first.whole[0][:, :2]) > [360, 90]).any():
        warn(
            "Other programs read GeoJSON as longitude and latitude, but "
            f"{' and '.join(first.axes)} are too large to be degrees. To have them converted, "
            'give their coordinate reference system (CRS), as in crs="EPSG:26917" or --crs '
            "EPSG:26917."
        )
    features = [feature for view in views for feature in _line_features(view, levels)]
    remark = {"description": first.others} if first.others else {}
    return {"type": "FeatureCollection", **remark, "features": features}


def _line_features(view: View, levels: Floats) -> list[dict[str, Any]]:
    """Return a GeoJSON feature for each level that the surface crosses."""
    points, triangles = view.covered
    mesh, ax = Triangulation(points[:, 0], points[:, 1], triangles), Figure().add_subplot()
    features = []
    for level, height in zip(levels.tolist(), view.untransformed(levels), strict=True):
        traced = ax.tricontour(mesh, points[:, 2], [height]).allsegs if np.isfinite(height) else []
        chains = [chain for group in traced for chain in group if len(chain) > 1]
        if not chains:
            continue
        if view.crs is not None:
            ends = np.cumsum([len(chain) for chain in chains])[:-1]
            in_degrees = np.split(converted(np.vstack(chains), view.crs, WGS84), ends)
            chains = [part for chain in in_degrees for part in _cut_at_date_line(chain)]
        geometry = {"type": "MultiLineString", "coordinates": [one.tolist() for one in chains]}
        properties = {"level": level, **view.properties}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    return features


def _cut_at_date_line(chain: Floats) -> list[Floats]:
    """Return a line in parts whose longitudes are within ±180°, as GeoJSON requires."""
    longitude = np.unwrap(chain[:, 0], period=360)
    turns = np.floor((longitude + 180) / 360)
    chain = np.column_stack([longitude, chain[:, 1]])
    starts = np.flatnonzero(np.diff(turns)) + 1
    parts = np.split(chain, starts)
    for k, start in enumerate(starts):
        before, after = chain[start - 1 : start + 1]
        meridian = 360 * turns[start - 1 : start + 1].max() - 180
        latitude = np.interp(meridian, *np.array(sorted([tuple(before), tuple(after)])).T)
        parts[k] = np.vstack([parts[k], [meridian, latitude]])
        parts[k + 1] = np.vstack([[meridian, latitude], parts[k + 1]])
    return [part - [360 * turn, 0] for part, turn in zip(parts, turns[[0, *starts]], strict=True)]


def filled_bands(views: Sequence[View], levels: Any) -> Any:
    """Return a row for each view and each band between two levels, in the model's own CRS."""
    geopandas = require("geopandas", "geo", "to_geodataframe()")
    levels = common_levels(views, levels)
    if len(levels) < 2:
        raise InputError(
            "levels must hold at least two values, because each band lies between two of them. "
            "The first and last may be infinite."
        )
    rows = []
    for view in views:
        heights = view.untransformed(levels)
        sides = _sides_of_date_line(view)
        for k in np.flatnonzero(heights[:-1] < heights[1:]):
            shape = _band(sides, heights[k], heights[k + 1])
            if not shape.is_empty:
                rows.append([*view.properties.values(), levels[k], levels[k + 1], shape])
    columns = [*views[0].properties, "lower", "upper", "geometry"]
    return geopandas.GeoDataFrame(rows, columns=columns, geometry="geometry", crs=views[0].crs)


def _band(sides: list[tuple[Floats, Ints]], lower: float, upper: float) -> Any:
    """Return the ground on which the height is above `lower`, and at most `upper`."""
    import shapely

    rings, ax = [], Figure().add_subplot()
    for points, triangles in sides:
        heights = points[:, 2]
        margin = 1 + np.abs(heights).max()
        limits = np.clip([lower, upper], heights.min() - margin, heights.max() + margin)
        if limits[0] < limits[1]:
            mesh = Triangulation(points[:, 0], points[:, 1], triangles)
            rings += ax.tricontourf(mesh, heights, limits).allsegs[0]
    # Outlines and holes come mixed. Making them valid keeps what is inside an odd number of them.
    mixed = shapely.MultiPolygon([shapely.Polygon(ring) for ring in rings if len(ring) > 3])
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(mixed)))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def _sides_of_date_line(view: View) -> list[tuple[Floats, Ints]]:
    """Cut a surface in degrees where it crosses the date line."""
    points, triangles = view.covered
    if not view.sheet.is_lonlat:
        return [view.covered]
    points = points - [360 * np.floor((points[:, 0].min() + 180) / 360), 0, 0]
    west = clip(points, triangles, 180 - points[:, 0])
    east = clip(points - [360, 0, 0], triangles, points[:, 0] - 180)
    return [side for side in (west, east) if len(side[1])]
