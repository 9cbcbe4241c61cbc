"""`triogram predict`."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from triogram._cli import files
from triogram._errors import InputError
from triogram._formula.table import Table
from triogram._io.crs import require_east_first
from triogram._io.layers import GIS_DRIVERS
from triogram._io.names import loose
from triogram._io.verbatim import Verbatim, read_verbatim
from triogram._io.writing import delimited, require_format, write_table
from triogram._loading import load
from triogram._results import QuantileResults, Results
from triogram._support.extras import require
from triogram._terrain import Terrain


def run(options: Namespace) -> None:
    """Predict, and print or write the user's own cells with the new columns after them."""
    files.require_outputs([options.output], [options.model, options.file])
    if options.output and not options.json:
        require_format(options.output)
    res = load(options.model)
    if isinstance(res, Terrain):
        raise InputError(
            f"{options.model} holds a terrain, which cannot predict from a table. To evaluate it, "
            "open it in Python with triogram.load."
        )
    table = read_verbatim(options.file, files.table_options(options), res.model.column_kinds)
    new = files.declared(files.placed(table.values, table.places), options.crs)
    asked: dict[str, Any] = {"extrapolate": options.extrapolate}
    if options.scale != "response":
        if not isinstance(res, Results | QuantileResults):
            raise InputError("--scale original is for the quantiles of quantreg and gam.")
        asked["scale"] = options.scale
    predicted = _named(res.predict(new, **asked), table.values.columns)

    if options.json:
        text = files.as_json(predicted) + "\n"
        if options.output:
            files.write_text(options.output, text)
        else:
            sys.stdout.write(text)
        return
    whole = pd.concat([table.cells, predicted.set_axis(table.positions)], axis=1)
    if not options.output:
        sys.stdout.writelines(delimited(whole))
        return
    is_for_a_gis = Path(options.output).suffix.lower() in GIS_DRIVERS
    if is_for_a_gis or (options.crs and res.model.coordinates):
        whole = _with_points(whole, table, res.model, options.crs)
    write_table(whole, options.output, table.is_text)


def _named(predicted: Any, taken: pd.Index[Any]) -> pd.DataFrame:
    """Name the new columns so that they differ from the user's, even if capitals are ignored."""
    if isinstance(predicted, pd.Series):
        predicted = predicted.to_frame("prediction")
    else:
        predicted = predicted.add_prefix("q" if predicted.columns.name == "q" else "prediction_")
    names = {loose(str(name)) for name in taken}
    while names & set(map(loose, predicted.columns)):
        predicted = predicted.add_suffix("_new")
    return predicted


def _with_points(whole: Any, table: Verbatim, model: Any, crs: str | None) -> Any:
    """Return a GeoDataFrame: the table's own geometries, or the sites of the model's surface."""
    geopandas = require("geopandas", "geo", "Writing points")
    if isinstance(table.cells, geopandas.GeoDataFrame):
        return whole.set_crs(crs) if crs and table.cells.crs is None else whole

    new, names, own = Table(table.values), model.coordinates, None
    if len(names) == 2 and all(name in new.names for name in names):
        require_east_first(*names)
        sites = new.pair(*names)
    elif len(names) == 1 or new.has_geometries:
        sites, own = new.points(names[0] if len(names) == 1 else "geometry")
    else:
        raise InputError(
            "A GIS file needs a point for each row, but the table has no geometries, and no two "
            "of its columns are the coordinates of a surface in the model. Write CSV, Excel or "
            "Parquet instead."
        )
    known = pd.DataFrame(sites[:, :2], table.positions).dropna()
    given = own or crs or model.crs
    points = geopandas.GeoSeries.from_xy(*known.to_numpy().T, index=known.index, crs=given)
    name = "geometry"
    while name in whole:
        name += "_new"
    whole[name] = points
    return geopandas.GeoDataFrame(whole, geometry=name)
