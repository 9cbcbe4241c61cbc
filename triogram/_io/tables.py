"""Reading a table as people save it.

sources    finds the format, and unpacks
typed      reads Parquet and GIS files, which need nothing more
dialect, records, delimited; workbooks
           give the cells of a text file, or of a sheet, as a grid
header, layout
           find the table within the grid
columns, values, numerals, dates
           turn its cells into values
"""

from __future__ import annotations

import os
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError, suggestion
from triogram._io.cells import CellGrid, Places, as_text
from triogram._io.columns import read_columns
from triogram._io.delimited import TextGrid
from triogram._io.dialect import as_utf8, find_dialect
from triogram._io.layout import HeaderOption, TableLayout, find_layout, warn_of_summaries
from triogram._io.names import LOOSE_NAMES, loose
from triogram._io.sources import Source, opened
from triogram._io.typed import FORMATS, read_typed
from triogram._io.workbooks import SheetGrid
from triogram._support.checks import count, one_of

# Leaving each column in its own array saves a copy, but pandas complains of a hundred such.
_SEPARATE_COLUMNS = 50


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: int | str | None = None,
    header: HeaderOption = "infer",
    names: Sequence[str] | None = None,
    dtype: Any = None,
) -> pd.DataFrame:
    r"""Read a table from a text, Excel, Parquet or GIS file.

    The format is recognized from the contents of the file. So are the encoding, the delimiter, the
    decimal mark, thousands separators, currency signs, the header row and the usual spellings of a
    missing value. You need the options only when an error or warning says that the file is
    ambiguous.

    Codes such as the ZIP code 01231 stay text, and a value such as −999 is a number, never missing.
    A formula finds the columns of the result whatever their capitals, and an underscore in it
    matches a space in a name.

    Parameters
    ----------
    path : str or path-like
        The file, of at most 500 MB, or `"-"` for standard input. It may be delimited text, Geo-EAS
        (GSLIB), .xyz, or an Excel or OpenDocument workbook. With the extra `geo` it may also be
        Parquet, GeoJSON, a GeoPackage, FlatGeobuf, a shapefile, KML, GPX, GML or the folder of a
        file geodatabase. Any of the files may be compressed with gzip, bzip2, xz or zip.
    encoding : str, optional
        The encoding of a text file or a shapefile, such as `"cp1250"`. By default UTF-8 and UTF-16
        are recognized, and anything else is read as Windows-1252, with a warning.
    delimiter : str, optional
        The one character that separates the cells of a text file. `" "` stands for any run of
        spaces and tabs. By default it is found from the first rows.
    decimal : {".", ","}, optional
        The decimal mark of the columns that could be read with either, such as one that holds only
        `1,234`.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February. By default a column whose dates do not settle
        the question stays text, with a warning.
    sheet : int or str, optional
        The sheet of a workbook or the layer of a GIS file, by name or by position from 0. It is
        needed only if several hold data.
    header : int, None or "infer", default "infer"
        The position of the row of column names, counted from 0 and ignoring empty lines. None says
        that there is no such row, and the columns are then named `column_1`, `column_2` and so on.
        `"infer"` finds the row, and passes over any title or comments above it.
    names : list of str, optional
        A name for each column. They replace the names in the file, if it has any.
    dtype : type or dict, optional
        A pandas type for every column, or a dict of types by column name. With `str` or
        `"category"`, cells keep their spelling, and only an empty cell is missing.

    Returns
    -------
    DataFrame
        The table. A file with geometries gives a GeoDataFrame, with its coordinate reference
        system.

    Raises
    ------
    MissingFileError
        If there is no such file.
    FileFormatError
        If the file is damaged, too large or ambiguous. The message gives the row at fault, or the
        option that settles the doubt.
    MissingExtraError
        If the format needs the extra `geo`, and that is not installed.

    Warns
    -----
    TriogramWarning
        If the reader had to guess, or left out a row of units, totals or notes.

    Examples
    --------
    >>> import pathlib
    >>> import tempfile
    >>> import triogram as tg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder) / "sales.csv"
    ...     _ = path.write_text("Sales, 2024\n\n Zip ;Price\n01067;1.250,50\n50667;n/a\n")
    ...     tg.read_table(path).to_dict("list")
    {'Zip': ['01067', '50667'], 'Price': [1250.5, nan]}
    """
    options = Options(encoding, delimiter, decimal, dayfirst, sheet, header, names)
    return read_placed(path, options, dtype)[0]


@dataclass(frozen=True)
class Options:
    """How to read a file; see `read_table`."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    sheet: int | str | None = None
    header: HeaderOption = "infer"
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        one_of("decimal", self.decimal, (None, ".", ","))
        if self.header not in (None, "infer"):
            if isinstance(self.header, bool | str):
                raise InputError(
                    f"header must be a row's position, None or 'infer', not {self.header!r}."
                )
            count("header", self.header)
        if self.names is not None:
            is_list = np.ndim(self.names) == 1 and all(isinstance(one, str) for one in self.names)
            if not is_list or len(set(self.names)) < len(self.names):
                raise InputError(f"names must be a list of distinct names, not {self.names!r}.")
            object.__setattr__(self, "names", list(self.names))


def read_placed(
    path: str | os.PathLike[str], options: Options, dtype: Any = None
) -> tuple[pd.DataFrame, Places | None]:
    """Return the table and, if it was text or a sheet, where its rows are in the file."""
    places = None
    with opened(path) as source:
        if source.format in FORMATS:
            table = renamed(
                read_typed(source, options.sheet, options.encoding), options.names, source.name
            )
            types = _types(dtype, [name for name in table if table[name].dtype.name != "geometry"])
        else:
            with laid_out(source, options) as (grid, layout):
                types = _types(dtype, layout.names.values())
                kinds = {at: _kind(types.get(name)) for at, name in layout.names.items()}
                values = read_columns(grid, layout, options.decimal, options.dayfirst, kinds)
                places = Places.of(grid, layout.rows)
            table = pd.DataFrame(values, copy=len(values) > _SEPARATE_COLUMNS)
            table.columns = pd.Index(layout.names.values())  # which may repeat
            _check_labels(table, places)
    for at, name in enumerate(table.columns):
        if name in types:
            table.isetitem(at, _converted(table.iloc[:, at], types[name], source.name))
    table.attrs[LOOSE_NAMES] = True
    return table, places


@contextmanager
def laid_out(
    source: Source, options: Options, expected: Collection[str] = ()
) -> Iterator[tuple[CellGrid, TableLayout]]:
    """Yield the cells of a text file or a sheet, and where the table is among them."""
    header, names = options.header, options.names
    if source.format == "workbook":
        grid: CellGrid = SheetGrid(source, options.sheet)
        yield grid, find_layout(grid, header, names, (), expected)
        return
    with source.path.open("rb") as file:
        text = as_utf8(file, source.name, options.encoding)
        dialect = find_dialect(text, options.delimiter, expected)
        grid = TextGrid(text, dialect, source.name)
        if dialect.names:
            header, names = None, names or dialect.names
        default_names = ("x", "y", "z") if source.path.suffix.lower() == ".xyz" else ()
        yield grid, find_layout(grid, header, names, default_names, expected)


def renamed(table: pd.DataFrame, names: Sequence[str] | None, source: str) -> pd.DataFrame:
    """Give new names to the columns of a typed table, its geometries aside."""
    if names is None:
        return table
    old = [name for name in table if table[name].dtype.name != "geometry"]
    if len(names) != len(old):
        raise InputError(f"names has {len(names)} names, but {source} has {len(old)} columns.")
    return table.rename(columns=dict(zip(old, names, strict=True)))


def _check_labels(table: pd.DataFrame, places: Places) -> None:
    """Look for totals in the first column of text, which is where people label them."""
    for _, column in table.items():
        if pd.api.types.is_string_dtype(column.dtype):
            warn_of_summaries(column.to_numpy(object), places)
            return


def _types(dtype: Any, names: Collection[Any]) -> dict[Hashable, Any]:
    """Return the type that the caller asks of each column, by the column's own name."""
    if dtype is None:
        return {}
    given = dtype if isinstance(dtype, Mapping) else dict.fromkeys(names, dtype)
    by_loose = {loose(str(name)): name for name in names}
    types = {}
    for name, asked in given.items():
        if name not in names and loose(str(name)) not in by_loose:
            raise InputError(
                f"dtype names {name!r}, but there is no column of that "
                f"name.{suggestion(name, names)}"
            )
        try:
            own = name if name in names else by_loose[loose(str(name))]
            types[own] = pd.api.types.pandas_dtype(asked)
        except TypeError as error:
            raise InputError(
                f"dtype has {asked!r}, which is not a type that pandas knows. Use one such as "
                "str, float or 'category'."
            ) from error
    return types


def _kind(dtype: Any) -> str | None:
    """Say how to read the cells of a column that is to have this type."""
    if dtype is None or dtype.kind in "bMm":
        return None
    if isinstance(dtype, pd.CategoricalDtype) and dtype.categories is not None:
        return _kind(dtype.categories.dtype)
    # Integers are read as usual, so that a code of eighteen digits never passes through a float.
    return {"f": "number", "i": None, "u": None}.get(dtype.kind, "text")


def _converted(column: pd.Series[Any], dtype: Any, source: str) -> Any:
    try:
        if dtype.kind == "U":
            return column.astype(object).map(as_text).where(column.notna(), None).infer_objects()
        if dtype.kind == "b" and not column.dropna().isin([0, 1]).all():
            raise ValueError("it holds more than true and false")
        if dtype.kind in "iu" and column.dtype.kind == "f" and (column % 1 > 0).any():
            raise ValueError("it holds fractions")
        return column.astype(dtype)
    except (ValueError, TypeError, OverflowError) as error:
        message = f"{source}: the column {column.name!r} cannot be converted to {dtype}: {error}."
        raise InputError(message) from error
