"""Files whose columns have types of their own: Parquet, and the formats of a GIS."""

from __future__ import annotations

import codecs

import pandas as pd

from triogram._errors import FileFormatError, InputError
from triogram._io.arrow import read_parquet
from triogram._io.features import read_features
from triogram._io.sources import Source
from triogram._support.extras import require

FORMATS = {
    "parquet": "Parquet",
    "geojson": "GeoJSON",
    "gpkg": "GeoPackage",
    "shp": "shapefile",
    "fgb": "FlatGeobuf",
    "gdb": "file geodatabase",
    "kml": "KML",
    "gpx": "GPX",
    "gml": "GML",
}


def read_typed(
    source: Source,
    layer: int | str | None,
    encoding: str | None = None,
    wanted: str = "Point",
    as_stored: bool = False,
) -> pd.DataFrame:
    """Return the table, as a GeoDataFrame if it has geometries. `read_features` has the options."""
    form = FORMATS[source.format]
    purpose = f"Reading {source.name}, a {form} file,"
    arrow = require("pyarrow", "geo", purpose)
    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known. Use one like 'cp1252'.") from None
    try:
        if source.format == "parquet":
            table = read_parquet(source, purpose)
        else:
            for module in "geopandas", "pyogrio":
                require(module, "geo", purpose)
            table = read_features(source, layer, encoding, wanted, as_stored)
        for _, column in table.items():
            if isinstance(column.dtype, pd.StringDtype):
                arrow.array(column).validate(full=True)  # or bad text would fail at its first use
    except InputError:
        raise
    except (arrow.ArrowException, OSError, RuntimeError, ValueError) as error:
        is_text = source.format == "shp" and (
            "utf" in str(error).lower() or "Wrapping" in str(error)
        )
        hint = " If its text is in another encoding, give encoding=." * is_text
        raise FileFormatError(
            f"{source.name} is not a readable {form} file: {error}{hint}"
        ) from error
    if len(table) == 0:
        raise FileFormatError(f"{source.name} has no rows of data.")
    for name, column in table.items():
        is_nullable = isinstance(column.array, pd.arrays.IntegerArray | pd.arrays.BooleanArray)
        if is_nullable and not column.hasnans:
            table[name] = column.to_numpy(column.dtype.numpy_dtype)  # type: ignore[union-attr]
    return table
