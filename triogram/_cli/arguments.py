"""The command's arguments and help."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from triogram import __version__

_EXAMPLES = """examples:
  triogram fit sales.csv "log(price) ~ tri(lon, lat, coords='lonlat') + log(area)" \\
      --q 0.25 0.5 0.75 --plot map.png --save sales.triogram
  triogram predict sales.triogram new.csv --output priced.csv
  triogram terrain dem.tif --output smooth.tif --save dem.triogram
"""
_SCALE: dict[str, Any] = {
    "choices": ["response", "original"],
    "default": "response",
    "help": "original undoes a response such as log(price)",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"triogram: error: {message} (see '{self.prog} --help')\n")


def parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    top = _Parser("triogram", description="Quantile surfaces for scattered data.", **style)
    top.add_argument("--version", action="version", version=f"triogram {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, describe in _COMMANDS:
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", **style
        )
        describe(command)
        command.add_argument("--json", action="store_true", help="print JSON in place of text")
    return top


def _fit(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE", help="a text, Excel, Parquet or GIS file, or - for standard input")
    add("formula", metavar="FORMULA", help="such as 'z ~ tri(x, y) + size'; it is run as code")
    add(
        "--model",
        choices=["quantreg", "gam", "ols"],
        default="quantreg",
        help="quantreg (default) for the exact quantile fit, gam to predict, or ols for the mean",
    )
    add("--family", help="of gam: quantile (default), gaussian, binomial or poisson")
    add(
        "--q",
        "--tau",
        nargs="+",
        action="extend",
        type=numbers,
        help="one or more quantiles (default 0.5)",
    )
    add(
        "--lam",
        type=_lam,
        help="a number, one per smooth with commas, or gcv (default), sic, aic, cv",
    )
    add("--weights", metavar="COLUMN", help="the column of weights")
    add("--solver", default="auto", help="auto (default), frisch-newton or clarabel")
    add("--plot", metavar="PNG", help="draw the fit: .png, .pdf or .svg")
    add("--geojson", metavar="PATH", help="write the contours of the surface")
    add("--raster", metavar="TIFF", help="write the surface as a GeoTIFF, a band for each quantile")
    add("--crs", help="of coordinates that have none: such as EPSG:26917")
    add("--scale", **_SCALE)
    add(
        "--reach",
        type=float,
        help="leave blank what is further from every site, in km for degrees; inf for nothing",
    )
    add("--calibrate", action="store_true", help="shift each quantile to its cross-validated share")
    add("--save", metavar="MODEL", help="save the model, for 'triogram predict'")
    _table_options(command)


def _predict(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("model", metavar="MODEL", help="a saved model")
    add("file", metavar="FILE", help="a table with the model's columns, or - for standard input")
    add(
        "--output",
        "-o",
        metavar="PATH",
        help="write here, in place of printing: .csv, .tsv, .xlsx, .parquet, .gpkg, .geojson, .shp",
    )
    add("--crs", help="of points that have none: such as EPSG:26917")
    add("--scale", **_SCALE)
    add(
        "--extrapolate",
        choices=["nan", "nearest", "linear", "raise"],
        default="nan",
        help="what to do outside the model's domain (default: leave the cell empty, and warn)",
    )
    _table_options(command)


def _terrain(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("raster", metavar="RASTER", help="a GeoTIFF, an ESRI ASCII grid or a .npy file")
    add("--cell", type=int, default=8, help="grid steps in a cell of the spline (default 8)")
    add("--alpha", type=float, default=0.2, help="from 0, smooth, to 1, faithful (default 0.2)")
    add("--tile", type=int, help="cells along a tile (default 50, if a side has more than 100)")
    add("--overlap", type=int, help="cells that a tile reaches beyond itself (default: half)")
    add("--jobs", type=int, help="local processes (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run the tiles on this Dask scheduler")
    add("--save", metavar="MODEL", help="save the spline")
    add("--output", "-o", metavar="TIFF", help="write the smoothed heights as a GeoTIFF")
    add("--plot", metavar="PNG", help="draw a hillshade and the residuals")


def _table_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("for a table that is ambiguous").add_argument
    add("--encoding", help="such as cp1250")
    add("--delimiter", type=lambda text: text.replace(r"\t", "\t"), help="one character")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="how to read 01/02/2024")
    add("--sheet", help="the name of an Excel sheet, or of a GeoPackage's layer")
    add(
        "--header",
        type=_header,
        default="infer",
        metavar="ROW",
        help="the row of names, from 0 and not counting empty lines; or none",
    )
    add("--names", type=_names, metavar="A,B,C", help="a name for each column")


def numbers(text: str) -> list[float]:
    """Read numbers that are separated by commas."""
    return [float(part) for part in text.split(",")]


def _header(text: str) -> int | str | None:
    if text.isdecimal():
        return int(text)
    return None if text.lower() == "none" else text


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _lam(text: str) -> Any:
    try:
        values = numbers(text)
    except ValueError:
        return text
    return values[0] if len(values) == 1 else values


_COMMANDS = [
    ("fit", "fit a quantile model to a table, and print its summary", _fit),
    ("predict", "add a saved model's predictions to a table, and print it as CSV", _predict),
    ("terrain", "smooth and compress a raster of heights with a cubic L1 spline", _terrain),
]
