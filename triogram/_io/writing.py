"""Writing a table in the format that its name asks for, without changing what any cell says."""

from __future__ import annotations

import bz2
import datetime
import gzip
import json
import lzma
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError, warn
from triogram._io.cells import as_text
from triogram._io.containers import OWN_SHEET, require_no_other_sheets, write_member
from triogram._io.layers import GIS_DRIVERS, write_layer
from triogram._io.paths import replacing
from triogram._support.arrays import chunks
from triogram._support.extras import require

_PARQUET = ".parquet", ".pq", ".geoparquet"
_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_UNWRITTEN = (
    *(".xls", ".xlsm", ".xlsb", ".ods", ".dbf", ".feather", ".sqlite", ".tif", ".tiff"),
    *(".fgb", ".kml", ".kmz", ".gpx", ".gml", ".gdb"),
)
_ROWS_AT_ONCE = 50_000

_FORMULA = re.compile(r" *[=+\-@\t\r]")
_NEGATIVE = re.compile(r" *-[.,]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?%? *")

# The limits of the formats.
_SHEET_ROWS, _SHEET_COLUMNS, _SHEET_LETTERS, _SHEET_DIGITS = 1_048_576, 16_384, 32_767, 15


def require_format(path: str) -> None:
    """Raise unless a table can be written in the format of this name."""
    suffix = Path(path).suffix.lower()
    inner = Path(Path(path).stem).suffix.lower() if suffix in (*_OPENERS, ".zip") else ""
    if suffix in _UNWRITTEN or inner in (*_UNWRITTEN, *_PARQUET, *GIS_DRIVERS, ".xlsx"):
        raise InputError(
            f"Cannot write {path} in the format that its name implies. "
            f"Use .csv, .tsv, .xlsx, .parquet, {', '.join(GIS_DRIVERS)} or .csv.gz."
        )
    needs = ["pyarrow", "geopandas", "pyogrio"] if suffix in GIS_DRIVERS else []
    for module in ["pyarrow"] if suffix in _PARQUET else needs:
        require(module, "geo", f"Writing {path}")
    if suffix == ".xlsx":
        require_no_other_sheets(Path(path).expanduser())


def write_table(table: pd.DataFrame, path: str, is_text: bool) -> None:
    """Write by the suffix, and as CSV if that means nothing.

    If the table `is_text`, a format with types gets numbers where they spell the same.
    """
    require_format(path)
    name = Path(path).expanduser()
    suffix = name.suffix.lower()
    if suffix in GIS_DRIVERS:
        write_layer(with_types(table, is_text), name)
    elif suffix == ".zip":
        member = name.stem if name.suffixes[1:] else f"{name.stem}.csv"
        write_member(name, member, b"".join(_encoded(table, name)))
    else:
        with replacing(path) as temporary:
            if suffix == ".xlsx":
                _write_workbook(table, temporary, is_text)
            elif suffix in _PARQUET:
                with_types(table, is_text).to_parquet(temporary, index=False)
            else:
                with _OPENERS.get(suffix, open)(temporary, "wb") as file:
                    file.writelines(_encoded(table, name))


def delimited(table: pd.DataFrame, delimiter: str = ",") -> Iterator[str]:
    """Yield CSV, some rows at a time, in which no text could be taken for a formula."""
    # Python's own writer leaves a carriage return unquoted, unless rows end in one.
    needs_quotes = re.compile(f'["\r\n{delimiter}]').search

    def field(cell: Any) -> str:
        text = _spelled(cell)
        if isinstance(cell, str) and _FORMULA.match(text) and not _NEGATIVE.fullmatch(text):
            text = f"'{text}"
        return '"' + text.replace('"', '""') + '"' if needs_quotes(text) else text

    yield delimiter.join(map(field, table.columns)) + "\n"
    for rows in chunks(len(table), _ROWS_AT_ONCE):
        columns = [map(field, _cells(column)) for _, column in table.iloc[rows].items()]
        yield "".join(delimiter.join(row) + "\n" for row in zip(*columns, strict=True))


def _cells(column: pd.Series[Any]) -> list[Any]:
    """Return plain objects, and "" for what is missing."""
    if column.dtype.name == "geometry":
        column = column.to_wkt(rounding_precision=-1)  # type: ignore[operator]
    if column.dtype == np.float32:
        column = column.astype(str).astype(float)  # 0.1 stays 0.1
    return column.astype(object).where(column.notna(), "").tolist()


def _spelled(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bytes):
        return cell.hex()
    if isinstance(cell, np.ndarray | list | dict):
        return json.dumps(cell, ensure_ascii=False, default=_listed)
    return as_text(cell)


def _listed(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _encoded(table: pd.DataFrame, path: Path) -> Iterator[bytes]:
    has_tabs = ".tsv" in [suffix.lower() for suffix in path.suffixes[-2:]]
    return (part.encode() for part in delimited(table, "\t" if has_tabs else ","))


def _as_numbers(cells: list[Any], spell: Callable[[float], str]) -> list[Any] | None:
    """Return numbers for text, if `spell` then gives back each cell as it was."""
    try:
        numbers = [float(cell) if isinstance(cell, str) and cell else cell for cell in cells]
    except ValueError:
        return None
    for cell, number in zip(cells, numbers, strict=True):
        is_converted = number is not cell
        if is_converted and not (abs(number) < 10**_SHEET_DIGITS and spell(number) == cell):
            return None
    return None if "-0" in cells else numbers


def _write_workbook(table: pd.DataFrame, path: Path, is_text: bool) -> None:
    import xlsxwriter

    if len(table) >= _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
        raise InputError(
            f"The table has {len(table):,} rows and {table.shape[1]:,} columns, more than a "
            "sheet holds. Write CSV or Parquet."
        )
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet(OWN_SHEET)
        formats = {
            datetime.datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
            datetime.date: book.add_format({"num_format": "yyyy-mm-dd"}),
            datetime.time: book.add_format({"num_format": "hh:mm:ss"}),
            datetime.timedelta: book.add_format({"num_format": "[h]:mm:ss"}),
        }
        for at, (name, column) in enumerate(table.items()):
            cells = _cells(column)
            if is_text:
                # XlsxWriter keeps sixteen digits.
                cells = _as_numbers(cells, lambda number: f"{number:.16g}") or cells
            for row, cell in enumerate([str(name), *cells]):
                _write_cell(sheet, (row, at), cell, formats)
            if any(isinstance(cell, datetime.date) for cell in cells):
                sheet.set_column(at, at, len("yyyy-mm-dd hh:mm:ss"))  # or Excel shows ####


def _write_cell(sheet: Any, at: tuple[int, int], cell: Any, formats: dict[Any, Any]) -> None:
    """Write a value if Excel can hold it, and else its text. Nothing becomes a formula or link."""
    time_format = next((one for kind, one in formats.items() if isinstance(cell, kind)), None)
    # Excel has no time zones, and no dates before 1900.
    is_plain_time = not getattr(cell, "tzinfo", None) and getattr(cell, "year", 1900) >= 1900
    if isinstance(cell, bool):
        sheet.write_boolean(*at, cell)
    elif isinstance(cell, float | int) and abs(cell) < _largest(cell):
        sheet.write_number(*at, cell)
    elif time_format and is_plain_time:
        sheet.write_datetime(*at, cell, time_format)
    elif len(text := _spelled(cell)) > _SHEET_LETTERS:
        raise InputError(
            f"Row {at[0] + 1}, column {at[1] + 1}, has {len(text):,} characters, and a cell of a "
            f"sheet holds {_SHEET_LETTERS:,}. Write CSV or Parquet."
        )
    elif text.startswith("<r>"):
        sheet.write_rich_string(*at, "<", "r", text[2:])  # whole, it would pass as markup
    elif text:
        sheet.write_string(*at, text)


def _largest(number: float) -> float:
    return np.inf if isinstance(number, float) else 10**_SHEET_DIGITS


def with_types(table: pd.DataFrame, is_text: bool) -> pd.DataFrame:
    """Give each column one type and a name of its own, as Parquet and the GIS formats require."""
    typed = table.copy(deep=False)
    for at, (_, column) in enumerate(table.items()):
        if column.dtype == object:
            typed.isetitem(at, _of_one_type(column, is_text))
    names: list[str] = []
    for at, given in enumerate(map(str, table.columns)):
        name = given or f"column_{at + 1}"
        while name in names or (name != given and name in table.columns):
            name += "_"
        if given and name != given:
            warn(f"The second column named {given!r} is written as {name!r}.")
        names.append(name)
    typed.columns = pd.Index(names)
    return typed


def _of_one_type(column: pd.Series[Any], is_text: bool) -> Any:
    cells = _cells(column)
    numbers = is_text and (_as_numbers(cells, as_text) or _as_numbers(cells, repr))
    if numbers and any(cells):
        values = pd.Series([np.nan if one == "" else one for one in numbers], column.index)
        if any("." in cell or "e" in cell for cell in cells):
            return values
        return values.astype("Int64" if values.hasnans else "int64")
    types = {type(cell) for cell in cells if not (isinstance(cell, str) and cell == "")}
    if types == {str} and not is_text:
        return column
    if types == {datetime.date, datetime.datetime}:
        return pd.to_datetime(pd.Series([cell or None for cell in cells], column.index))
    if len(types) > 1 and types != {int, float}:
        cells = list(map(_spelled, cells))
    cells = [None if isinstance(cell, str) and cell == "" else cell for cell in cells]
    return pd.Series(cells, column.index, None if types else "string")
