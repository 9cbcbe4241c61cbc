"""Regions, in any of the forms in which users have them."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from triogram._errors import FileFormatError, InputError
from triogram._io.crs import defined
from triogram._io.sources import Source, opened
from triogram._io.typed import FORMATS, read_typed
from triogram._support.extras import require

LAYER_MARK = "|layername="
"""After a file's name, it introduces one of its layers. This is how QGIS spells a source."""
_WORDS = {"Polygon": "polygon", "LineString": "line"}


def read_polygons(given: Any, name: str) -> tuple[Any, str | None]:
    """Return the geometries of a region, and their CRS."""
    frame = read_zones(given, name)
    return np.asarray(frame.geometry.array), defined(frame.crs)


def read_zones(given: Any, name: str) -> Any:
    """Return a GeoDataFrame with every row that was given.

    Some must be polygons, and none lines. The rest may have no geometry, or be points, since a KML
    file often holds a survey's sites together with its outline.
    """
    shapely = require("shapely", "geo", f"{name}=")
    frame = read_shapes(given, name)
    parts = shapely.get_parts(shapely.get_parts(np.asarray(frame.geometry.array)))
    dimensions = set(shapely.get_dimensions(parts[~shapely.is_empty(parts)]))
    if dimensions - {0} != {2}:
        raise InputError(f"{name} must hold polygons, and nothing else.")
    return frame if defined(frame.crs) else frame.set_crs(None, allow_override=True)


def read_shapes(given: Any, name: str, wanted: str = "Polygon") -> Any:
    """Return a GeoDataFrame. Of a file's layers, that of the `wanted` geometry is taken."""
    geopandas = require("geopandas", "geo", f"{name}=")
    import shapely

    if isinstance(given, geopandas.GeoSeries | geopandas.GeoDataFrame):
        return given.to_frame("geometry") if given.ndim == 1 else given
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.lstrip()[:1] != "{"):
        path, _, layer = os.fspath(given).partition(LAYER_MARK)
        with opened(path) as source:
            return _from_file(source, layer or None, name, wanted)
    shapes = [given] if isinstance(given, shapely.Geometry) else given
    if isinstance(shapes, list | tuple | np.ndarray) and shapely.is_geometry(list(shapes)).all():
        return geopandas.GeoDataFrame(geometry=list(shapes))
    given = getattr(given, "__geo_interface__", given)
    try:
        if not isinstance(given, str | Mapping):
            return geopandas.GeoDataFrame(geometry=[shapely.Polygon(np.asarray(given, float))])
        text = given if isinstance(given, str) else json.dumps(dict(given), default=_listed)
    except (ValueError, TypeError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{name} must be a shapely {_WORDS[wanted]}, GeoJSON or an array of corners: {error}"
        ) from error
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "given.geojson"
        path.write_text(text, "utf-8")
        return _from_file(Source(path, name, "geojson"), None, name, wanted)


def _from_file(source: Source, layer: str | None, name: str, wanted: str) -> Any:
    frame = read_typed(source, layer, wanted=wanted) if source.format in FORMATS else None
    if not hasattr(type(frame), "crs"):
        raise FileFormatError(
            f"{name} needs {_WORDS[wanted]}s, but {source.name} is not a GIS file that has "
            "geometries. Use a GeoPackage, a shapefile, GeoJSON or KML."
        )
    return frame


def _listed(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
