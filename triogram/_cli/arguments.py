"""The command's arguments and help."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from triogram import __version__

_EXAMPLES = """examples:
  triogram map soil.csv zinc --crs EPSG:28992 --above 720 --output zinc/
  triogram fit sales.csv 'log(price) ~ tri(lon, lat, coords="lonlat") + log(area)' \\
      --q 0.25 0.5 0.75 --plot map.png --save sales.triogram
  triogram predict sales.triogram new.csv --output priced.csv
  triogram terrain dem.tif --output smooth.tif --save dem.triogram
"""
_SCALE: dict[str, Any] = {
    "choices": ["response", "original"],
    "default": "response",
    "help": (
        "'original' undoes a response such as log(price); 'response' (the default) keeps the scale "
        "of the formula"
    ),
}
_CRS: dict[str, Any] = {
    "help": "the coordinate reference system of the table's coordinates, such as EPSG:26917, if "
    "the file does not give one"
}
_EXTRAPOLATE: dict[str, Any] = {
    "choices": ["nan", "nearest", "linear", "raise"],
    "default": "nan",
    "help": (
        "what to do at points outside the region that was fitted: nan (the default) leaves the "
        "cell empty and warns; nearest takes the value at the nearest edge; linear continues the "
        "slope from there; raise stops with an error"
    ),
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
    top = _Parser(
        "triogram",
        description="Fit quantile surfaces to scattered data, predict from them, and smooth "
        "terrain.",
        **style,
    )
    top.add_argument("--version", action="version", version=f"triogram {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, describe in _COMMANDS:
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", **style
        )
        describe(command)
        command.add_argument(
            "--json", action="store_true", help="print the result as JSON instead of text"
        )
    return top


def _fit(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "file",
        metavar="FILE",
        help="the table to fit: a text, Excel, Parquet or GIS file, or - for standard input",
    )
    add(
        "formula",
        metavar="FORMULA",
        help="the model, such as 'z ~ tri(x, y) + size'; it is run as code, so use only a "
        "formula that you trust",
    )
    add(
        "--model",
        choices=["quantreg", "gam", "ols"],
        default="quantreg",
        help="quantreg (the default) fits a penalized quantile exactly; gam is better for "
        "prediction and maps; ols fits a penalized mean",
    )
    add(
        "--family",
        help="what --model gam fits: quantile (the default), or the mean of a gaussian, poisson, "
        "negative_binomial, gamma, tweedie, delta_gamma, binomial, beta_binomial or beta "
        "response",
    )
    add(
        "--q",
        "--tau",
        nargs="+",
        action="extend",
        type=numbers,
        help="one or more quantiles to fit, each between 0 and 1 (default 0.5, the median)",
    )
    add(
        "--lam",
        type=_lam,
        help="the weight of the roughness penalty, where larger is smoother: a number, or one "
        "for each smooth term, separated by commas; or a rule that chooses it: gcv (the "
        "usual default), sic, aic or cv",
    )
    add("--weights", metavar="COLUMN", help="the column that holds each row's weight")
    add(
        "--solver",
        default="auto",
        help="the solver for --model quantreg: auto (the default), frisch-newton or clarabel",
    )
    add("--plot", metavar="PNG", help="draw the fit in this file: .png, .jpg, .pdf or .svg")
    add(
        "--geojson",
        metavar="PATH",
        help="write the contour lines of the surface to this GeoJSON file",
    )
    add(
        "--raster",
        metavar="TIFF",
        help="write the surface to this GeoTIFF file, with a band for each quantile",
    )
    add("--crs", **_CRS)
    add("--scale", **_SCALE)
    add(
        "--reach",
        type=float,
        metavar="DISTANCE",
        help="in maps, leave blank the ground that is further than this from every observation, "
        "in the units of the coordinates, or in km for longitude and latitude; inf leaves "
        "nothing blank (default: --plot and --raster follow the spacing of the data)",
    )
    add(
        "--calibrate",
        action="store_true",
        help="shift each quantile so that, by cross-validation, the right share of new "
        "observations falls below it",
    )
    add(
        "--save",
        metavar="MODEL",
        help="save the fitted model, with its data, to this file for 'triogram predict'",
    )
    _table_options(command)


def _map(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE", help="the measurements: a text, Excel, Parquet or GIS file")
    add(
        "what",
        metavar="COLUMN",
        help="the column to map, or a formula such as 'zinc ~ tri(x, y) + tv(distance)'; a formula "
        "is run as code, so use only one that you trust",
    )
    add(
        "--output",
        "-o",
        metavar="FOLDER",
        required=True,
        help="the folder for report.html, map.tif, map.png, model.triogram and zones.gpkg",
    )
    add(
        "--covariate",
        action="append",
        default=[],
        type=_covariate,
        metavar="NAME=RASTER",
        help="a raster or a constant that gives a column's value all over the map; may be "
        "repeated. If the table lacks the column, it is read from the raster",
    )
    add(
        "--covariates",
        action="append",
        default=[],
        metavar="PATH",
        help="a folder of rasters, or a file with several bands; may be repeated. Every layer is a "
        "covariate, and the map gets the layer novelty. A layer that the table lacks is read from "
        "its raster",
    )
    add(
        "--factor",
        action="append",
        default=[],
        metavar="NAME",
        help="a layer whose numbers are the codes of classes; may be repeated",
    )
    add(
        "--over",
        metavar="COLUMN",
        help="a date, time or depth along which the map changes; up to 24 of its values are "
        "mapped, unless --covariate COLUMN=A,B,... lists them",
    )
    for side in "above", "below":
        add(
            f"--{side}",
            nargs="+",
            action="extend",
            default=[],
            type=float,
            metavar="LIMIT",
            help=f"add a layer with the chance that a new measurement is {side} this limit",
        )
    add(
        "--q",
        nargs="+",
        action="extend",
        type=numbers,
        help="the quantiles to map (default 0.05 0.5 0.95)",
    )
    add("--zones", metavar="FILE", help="polygons, each of which gets its mean and its total")
    add(
        "--zone-name",
        metavar="COLUMN",
        help="the column that names the zones in the report (default: the likeliest)",
    )
    add(
        "--suggest",
        type=int,
        metavar="N",
        help="suggest N places for new sites, which settle the first limit if there is one",
    )
    add(
        "--of",
        choices=["observation", "mean"],
        help="whether the layers are of a new measurement, or of its expected value (default: of a "
        "measurement, but for presences and shares a limit is on the expected value)",
    )
    add("--title", help="the title of the report and of the picture")
    add("--unit", help="the unit of the measurements, such as mg/kg")
    add("--resolution", type=float, help="the side of a cell, in the units of the coordinates")
    add(
        "--bounds",
        nargs=4,
        type=float,
        metavar=("WEST", "SOUTH", "EAST", "NORTH"),
        help="the region to map (default: that of the first raster, or of the data)",
    )
    add("--clip", metavar="FILE", help="polygons, outside which the map is blank")
    add(
        "--reach",
        type=float,
        metavar="DISTANCE",
        help="leave blank the ground that is further than this from every site; inf leaves "
        "nothing blank (default: follow the spacing of the sites)",
    )
    add("--extrapolate", **_EXTRAPOLATE)
    add(
        "--family",
        help="the family of gam, such as poisson (default: quantile for numbers, and binomial or "
        "multinomial for names)",
    )
    add("--weights", metavar="COLUMN", help="the column that holds each row's weight")
    add("--crs", **_CRS)
    add(
        "--scale",
        choices=_SCALE["choices"],
        help="'response' keeps the scale of a formula such as log(zinc) ~ ...; by default the "
        "logarithm is undone",
    )
    _table_options(command)


def _predict(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("model", metavar="MODEL", help="a model that 'triogram fit --save' wrote")
    add(
        "file",
        metavar="FILE",
        help="a table with the columns that the model uses, or - for standard input",
    )
    add(
        "--output",
        "-o",
        metavar="PATH",
        help="write the table to this file instead of printing it: .csv, .tsv, .xlsx, .parquet, "
        ".gpkg, .geojson or .shp",
    )
    add("--crs", **_CRS)
    add("--scale", **_SCALE)
    add("--extrapolate", **_EXTRAPOLATE)
    _table_options(command)


def _terrain(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "raster", metavar="RASTER", help="the heights: a GeoTIFF, an ESRI ASCII grid or a .npy file"
    )
    add(
        "--cell",
        type=int,
        default=8,
        help="the side of a cell of the spline, in pixels; smaller cells keep more detail "
        "(default 8)",
    )
    add(
        "--alpha",
        type=float,
        default=0.2,
        help="the weight of the data, between 0 and 1; a larger value follows them more closely "
        "(default 0.2)",
    )
    add(
        "--tile",
        type=int,
        help="solve the raster in square tiles with this many cells on a side (default 50 if a "
        "side of the raster has over 100 cells; otherwise it is solved whole)",
    )
    add(
        "--overlap",
        type=int,
        help="the number of cells by which each tile extends into its neighbours (default: half "
        "of --tile)",
    )
    add("--jobs", type=int, help="the number of cores to use on this machine (default: all)")
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="solve the tiles on the Dask cluster whose scheduler has this address",
    )
    add(
        "--save",
        metavar="MODEL",
        help="save the spline to this file, which triogram.load opens in Python",
    )
    add("--output", "-o", metavar="TIFF", help="write the smoothed heights to this GeoTIFF file")
    add(
        "--plot",
        metavar="PNG",
        help="draw the shaded relief and the residuals in this file: .png, .jpg, .pdf or .svg",
    )


def _table_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "how to read the table (needed only if a message says that it is ambiguous)"
    ).add_argument
    add("--encoding", help="the encoding of a text file, such as cp1250")
    add(
        "--delimiter",
        type=lambda text: text.replace(r"\t", "\t"),
        help="the character between the cells of a text file; \\t is a tab",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: '.' or ','")
    add(
        "--dayfirst",
        action=argparse.BooleanOptionalAction,
        help="whether 01/02/2024 is the first of February",
    )
    add("--sheet", help="the name of the Excel sheet or GeoPackage layer to read")
    add(
        "--header",
        type=_header,
        default="infer",
        metavar="ROW",
        help="the position of the row of column names, counted from 0 and ignoring empty lines; "
        "or 'none' if there is no such row",
    )
    add("--names", type=_names, metavar="A,B,C", help="a name for each column, separated by commas")


def numbers(text: str) -> list[float]:
    """Read numbers that are separated by commas."""
    return [float(part) for part in text.split(",")]


def _covariate(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} must be NAME=RASTER or NAME=VALUE")
    return name, value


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
    ("map", "map a column of a table, and write rasters and a report for a browser", _map),
    ("fit", "fit a quantile or a mean to a table, and print its summary", _fit),
    ("predict", "add a saved model's predictions to a table, and print it as CSV", _predict),
    ("terrain", "smooth and compress a raster of heights with a cubic L1 spline", _terrain),
]
