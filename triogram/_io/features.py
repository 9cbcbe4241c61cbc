"""The layers of a GIS file, whether they hold sites or regions. pyogrio reads every format."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import FileFormatError, InputError, suggestion, warn
from triogram._io.arrow import nullable
from triogram._io.cells import Places
from triogram._io.crs import defined, is_in_degrees
from triogram._io.sources import Source
from triogram._io.values import Column, Marks

_OFFLINE = {"GML_DOWNLOAD_SCHEMA": "NO", "GML_DOWNLOAD_WFS_SCHEMA": "NO"}
_KML_STYLE = ["altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"]
_PLAIN_DBF = 0, 0x57
"""The code pages in a .dbf that say nothing: none, and whatever the writer's system used."""


def read_features(
    source: Source, layer: int | str | None, encoding: str | None, wanted: str, as_stored: bool
) -> Any:
    """Return a layer as a frame. By default it is the only one of the `wanted` kind of geometry.

    `as_stored` is for a table that will be written again: it keeps the identifiers of the
    features, and leaves as text what the file holds as text. Polygons always keep theirs, unless
    they only count the rows.
    """
    import pyogrio
    import shapely

    with _offline(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Measured \(M\) geometry")  # x, y and z are kept
        path, options = _located(source, layer, wanted)
        if source.format == "shp":
            options["encoding"] = encoding or _dbf_encoding(path, source.name)
        elif source.format == "geojson" and as_stored:
            options["DATE_AS_STRING"] = "YES"
        keeps_identifiers = as_stored or wanted == "Polygon"
        read = partial(pyogrio.read_dataframe, path, fid_as_index=keeps_identifiers, **options)
        try:
            table = read(use_arrow=True, arrow_to_pandas_kwargs={"types_mapper": nullable})
        except (NotImplementedError, shapely.errors.GEOSException):
            table = read()  # GDAL turns curves into straight edges only on this path
        key = "fid"
        if wanted == "Polygon":
            is_geojson = source.format == "geojson"
            key = "id" if is_geojson else pyogrio.read_info(path, **options)["fid_column"] or key
    identifiers = table.index.to_numpy(np.int64)
    table = table.reset_index(drop=True)
    if source.format in ("kml", "gpx"):
        table = _without_blank_fields(table)
    if source.format == "kml" and not as_stored:
        table = _with_numbers(table, source.name)
    counted = np.arange(len(table)) + (source.format in ("gpkg", "gdb"))
    is_a_column = key in table or (source.format == "geojson" and "id" in table)
    has_identifiers = source.format in ("gpkg", "gdb", "geojson", "fgb", "shp")
    is_chosen = key.lower() not in ("fid", "id", "objectid") or (identifiers != counted).any()
    if keeps_identifiers and has_identifiers and not is_a_column and is_chosen:
        table.insert(0, key, identifiers)
    return _with_true_crs(table, source.format)


@contextmanager
def _offline() -> Iterator[None]:
    """Stop GDAL from fetching the schema that a GML file names."""
    import pyogrio

    before = {name: pyogrio.get_gdal_config_option(name) for name in _OFFLINE}
    pyogrio.set_gdal_config_options(_OFFLINE)
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options(before)


def _located(source: Source, asked: int | str | None, wanted: str) -> tuple[Any, dict[str, Any]]:
    """Return the name that GDAL is to open, and the option that picks the layer in it."""
    import pyogrio

    path = source.path
    if source.format == "geojson":
        # Without the prefix, GDAL would offer JSON to each of its drivers, and some fetch data.
        return f"GeoJSON:{path}", {}
    layers: dict[str, tuple[Path, str | None]]
    if source.format == "shp":
        files = sorted(path.glob("*.shp")) if path.is_dir() else [path]
        for file in files:
            _require_parts(file, source.name)
        layers = {file.stem: (file, None) for file in files}
    else:
        layers = {name: (path, name) for name, _ in pyogrio.list_layers(path)}
    path, layer = layers[_chosen(layers, asked, wanted, source.name)]
    return path, {"layer": layer}


def _chosen(layers: dict[str, Any], asked: int | str | None, wanted: str, name: str) -> str:
    """Return the layer that was asked for, or else the only likely one."""
    names = list(layers)
    if isinstance(asked, int) and 0 <= asked < len(names):
        return names[asked]
    if asked is not None:
        if asked not in names:
            raise InputError(
                f"{name} has no layer {asked!r}, only {names}.{suggestion(asked, names)}"
            )
        return str(asked)
    if len(names) > 1:
        # QGIS keeps its styles in a layer without geometries, and a GPX file has empty layers.
        kinds = {one: _kinds(*layers[one]) for one in names}
        names = [one for one in names if kinds[one]] or names
        names = [one for one in names if wanted in kinds[one]] or names
    if not names:
        raise FileFormatError(f"{name} has no layer of features.")
    if len(names) > 1:
        remedy = "with sheet= (--sheet in the command)"
        if wanted != "Point":
            remedy = f"as in '{name}|layername={names[0]}'"
        raise FileFormatError(f"{name} has the layers {names}. Choose one {remedy}.")
    return names[0]


def _kinds(path: Path, layer: str | None) -> set[str]:
    """Return the kinds of geometry that a layer really holds, such as "Point"."""
    import pyogrio

    facts = pyogrio.read_info(path, layer, force_feature_count=True)
    declared = facts["geometry_type"] if facts["features"] else None
    found = [declared] if declared else []
    if str(declared).startswith(("Unknown", "GeometryCollection")):
        shapes = pyogrio.read_dataframe(path, layer, columns=[]).geometry
        found = shapes.explode().geom_type.dropna().unique()
    return {kind.removeprefix("Multi").split()[0] for kind in found}


def _part(path: Path, suffix: str) -> Path | None:
    """Return one of the other files of a shapefile, if it is there."""
    both = path.with_suffix(suffix), path.with_suffix(suffix.upper())
    return next((one for one in both if one.exists()), None)


def _require_parts(path: Path, name: str) -> None:
    if lost := [suffix for suffix in (".dbf", ".shx") if not _part(path, suffix)]:
        raise FileFormatError(
            f"{name} is a shapefile, and needs its {' and '.join(lost)} in the same folder."
        )


def _dbf_encoding(path: Path, name: str) -> str | None:
    """Return the encoding of a shapefile that does not state one, as for a file of text."""
    content = (_part(path, ".dbf") or path).read_bytes()
    if _part(path, ".cpg") or len(content) < 32 or content[29] not in _PLAIN_DBF:
        return None
    # The header has 32 bytes for itself, and 32 for each field, of which 11 hold its name.
    start = int.from_bytes(content[8:10], "little")
    names = [content[at : at + 11] for at in range(32, start - 1, 32)]
    try:
        b" ".join([*names, content[start:]]).decode()
    except UnicodeDecodeError:
        if content[29] == 0:
            warn(
                f"{name} does not state its encoding, and is not UTF-8, so it was read as "
                "Windows-1252. If its text looks wrong, give encoding=."
            )
        return "cp1252"
    return "utf-8"


def _without_blank_fields(table: Any) -> Any:
    """Drop the many fields that the format has, and the file does not use."""
    blank = [name for name, column in table.items() if column.isna().all() and name != "geometry"]
    return table.drop(columns=[*blank, *_KML_STYLE], errors="ignore")


def _with_numbers(table: Any, name: str) -> Any:
    """Read the values of KML, which usually have no types, as the cells of a text file are."""
    places = Places(name, np.arange(1, len(table) + 1, dtype=np.int32), "row")
    for key, column in table.items():
        if pd.api.types.infer_dtype(column) == "string":
            cells = Column(str(key), column.to_numpy(object, na_value=""), places)
            table[key] = cells.values(Marks((), usual="."), dayfirst=None)
    return table


def _with_true_crs(table: Any, form: str) -> Any:
    """Take away a CRS that only stands for the lack of one.

    The standard says that GeoJSON is in WGS 84, but projected GeoJSON is common. It is recognised
    by coordinates too large to be degrees.
    """
    if not hasattr(type(table), "crs") or table.crs is None:
        return table
    crs = defined(table.crs)
    if crs and form == "geojson" and is_in_degrees(crs):
        crs = None if (np.abs(table.total_bounds) > [360, 90, 360, 90]).any() else crs
    return table if crs else table.set_crs(None, allow_override=True)
