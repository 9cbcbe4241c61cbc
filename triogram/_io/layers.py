"""Writing points or polygons as a layer of a GIS file."""

from __future__ import annotations

import itertools
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from triogram._errors import InputError, warn
from triogram._io.containers import updating_geopackage
from triogram._io.crs import WGS84, reprojected
from triogram._io.paths import replacing
from triogram._support.extras import require

GIS_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".shp": "ESRI Shapefile"}

_SHAPEFILE_BYTES, _SHAPEFILE_NAME_BYTES = 254, 10
_SHAPEFILE_SIDECARS = ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj", ".shp.xml"


def write_layer(table: Any, path: Path) -> None:
    """Write a GeoDataFrame. In a GeoPackage it is the layer that has the file's name."""
    pyogrio = require("pyogrio", "geo", f"Writing {path.name}")
    driver, options = GIS_DRIVERS[path.suffix.lower()], {}
    if driver == "GeoJSON":
        table, place = _in_degrees(table), replacing(path)
    elif driver == "GPKG":
        table = _with_distinct_names(table)
        options, place = _geopackage_options(table), updating_geopackage(path)
    else:
        stale = [path.stem + suffix for suffix in _SHAPEFILE_SIDECARS]
        table, place = _for_a_shapefile(table), replacing(path, stale)
    if table.crs is None:
        warn(
            f"{path.name} has no CRS (coordinate reference system), so a GIS cannot place it on a "
            "map. Give --crs, as in --crs EPSG:26917."
        )
    with place as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        try:
            pyogrio.write_dataframe(
                table, temporary, driver=driver, use_arrow=True, layer_options=options
            )
        except (RuntimeError, ValueError) as error:
            raise InputError(f"Cannot write {path.name}: {error}") from error


def _in_degrees(table: Any) -> Any:
    if table.crs is None:
        raise InputError(
            "GeoJSON holds longitude and latitude, but these points cannot be converted because "
            "their coordinate reference system (CRS) is not known. Give --crs, as in --crs "
            "EPSG:26917."
        )
    return reprojected(table, WGS84)


def _with_distinct_names(table: Any) -> Any:
    """Add a number to names that differ only in capitals, which a GeoPackage cannot hold."""
    taken, seen, names = {str(name).lower() for name in table}, set(), {}
    for name in table:
        if str(name).lower() in seen:
            numbered = (f"{name}_{count}" for count in itertools.count(1))
            names[name] = next(new for new in numbered if new.lower() not in taken)
            taken.add(names[name].lower())
        seen.add(str(name).lower())
    if changed := [f"{name!r} as {new!r}" for name, new in names.items()]:
        warn(f"A GeoPackage's names must differ in more than case. So it has {', '.join(changed)}.")
    return table.rename(columns=names)


def _geopackage_options(table: Any) -> dict[str, str]:
    """Rename what clashes: the driver takes a column fid for its key, and has one named geom."""
    options, taken = {}, {str(name).lower(): column for name, column in table.items()}
    key = taken.get("fid")
    if key is not None and not (key.dtype.kind == "i" and key.is_unique and key.min() >= 0):
        options["FID"] = "feature_id"
    if "geom" in taken:
        options["GEOMETRY_NAME"] = table.geometry.name
    return options


def _for_a_shapefile(table: Any) -> Any:
    """Shorten the names, which GDAL would cut inside a letter. Refuse to shorten any text."""
    names: dict[str, str] = {}
    fields = [name for name in table if name != table.geometry.name]
    for name in sorted(fields, key=lambda name: len(name.encode()) > _SHAPEFILE_NAME_BYTES):
        column = table[name]
        is_text = pd.api.types.infer_dtype(column) == "string"
        if is_text and any(len(text.encode()) > _SHAPEFILE_BYTES for text in column.dropna()):
            raise InputError(
                f"A shapefile would cut the text in {name!r} at {_SHAPEFILE_BYTES} bytes. "
                "Write a GeoPackage."
            )
        taken, count = {one.lower() for one in names.values()}, 0
        while (short := _cut(name, f"_{count}" if count else "")).lower() in taken:
            count += 1
        names[name] = short
    if changed := [f"{name!r} as {short!r}" for name, short in names.items() if name != short]:
        warn(
            f"A shapefile's names have at most {_SHAPEFILE_NAME_BYTES} bytes, and must differ in "
            f"more than capitals. So it has {', '.join(changed)}."
        )
    return table.rename(columns=names)


def _cut(name: str, ending: str) -> str:
    return name.encode()[: _SHAPEFILE_NAME_BYTES - len(ending)].decode(errors="ignore") + ending
