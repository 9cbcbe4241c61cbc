"""Splitting a text or Excel file into cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from triogram._errors import FileFormatError, InputError, suggestion, warn

MAX_BYTES = 500_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DELIMITERS = ";\t|,"  # in order of preference: a comma may also be a decimal mark
_SAMPLE_ROWS = 200


def read_cells(
    path: Path, encoding: str | None, delimiter: str | None, sheet: int | str | None
) -> tuple[pd.DataFrame, str | None]:
    """Return the cells, indexed by row number, and the delimiter if the file is text.

    A cell is None where its row ends early.
    """
    with path.open("rb") as file:
        _require_size(path, path.stat().st_size)
        content = file.read(MAX_BYTES + 1)
    _require_size(path, len(content))
    if content.startswith(_WORKBOOKS):
        cells, delimiter = _read_sheet(path, content, sheet), None
    else:
        text = _decode(path, content, encoding).lstrip("\ufeff").rstrip("\x1a")
        if declared := re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text):
            text, delimiter = text[declared.end() :], delimiter or declared[1]
        delimiter = delimiter or _find_delimiter(text)
        cells = _split(path, text, delimiter)
    return cells.set_axis(cells.index + 1), delimiter


def _require_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise FileFormatError(
            f"{path} holds {size / 1e6:,.0f} MB, and the limit for a table is "
            f"{MAX_BYTES / 1e6:,.0f} MB. Read it with pandas or Polars."
        )


def _decode(path: Path, content: bytes, encoding: str | None) -> str:
    known = encoding or next(
        (name for mark, name in _MARKS.items() if content.startswith(mark)), None
    )
    head = content[:2000]
    if not known and head.count(0) > len(head) / 4:
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(known or "utf-8")
    except LookupError as error:
        raise InputError(f"encoding={encoding!r} is not an encoding that Python knows.") from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if known:
            raise FileFormatError(f"{path}, line {line}, is not valid {known}.") from error
        text = content.decode("cp1252", errors="backslashreplace")
        if "\0" not in text:
            warn(
                f"{path} is not UTF-8 (line {line}), and was read as Windows-1252. If letters "
                "come out wrong, give its encoding."
            )
    if re.search(r"[\x00-\x08]", text):
        raise FileFormatError(f"{path} is neither text nor an Excel workbook.")
    return text


def _reader(text: str, delimiter: str, strict: bool) -> Any:
    if delimiter == " ":
        text = re.sub(r" +(?=[\r\n]|$)", "", text)
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_delimiter(text: str) -> str:
    """Return the delimiter that gives the most rows of one length."""

    def agreement(delimiter: str) -> int:
        try:
            rows = list(islice(_reader(text[:100_000], delimiter, False), _SAMPLE_ROWS))
        except csv.Error:
            return 0
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    best, blank = max(_DELIMITERS, key=agreement), agreement(" ")
    return " " if blank > 2 * agreement(best) else best if agreement(best) else ","


def _split(path: Path, text: str, delimiter: str) -> pd.DataFrame:
    if len(delimiter) != 1:
        raise InputError(f"delimiter must be one character, not {delimiter!r}.")
    # Spaces after a closing quote are harmless, but a strict reader objects to them.
    spaced = rf'(?<=[^"]") +(?=[\r\n{re.escape(delimiter)}]|$)'
    reader = _reader(
        text if delimiter == " " or '" ' not in text else re.sub(spaced, "", text), delimiter, True
    )
    try:
        return pd.DataFrame(dict(enumerate(zip_longest(*reader))), dtype=object)
    except csv.Error as error:
        raise FileFormatError(
            f"{path}, line {reader.line_num}: unbalanced quotes ({error})."
        ) from error


def _read_sheet(path: Path, content: bytes, sheet: int | str | None) -> pd.DataFrame:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(io.BytesIO(content)):
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            _require_size(path, sum(member.file_size for member in members))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is None:
            filled = [name for name in names if book.get_sheet_by_name(name).height > 1] or names
            if len(filled) > 1:
                raise FileFormatError(
                    f"{path} has data on several sheets, {filled}: say which sheet."
                )
            sheet = filled[0]
        if isinstance(sheet, int) and 0 <= sheet < len(names):
            sheet = names[sheet]
        if sheet not in names:
            raise InputError(
                f"{path} has no sheet {sheet!r}, only {names}.{suggestion(sheet, names)}"
            )
        rows = book.get_sheet_by_name(str(sheet)).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise FileFormatError(f"{path} is not a readable Excel workbook: {error}.") from error
    return pd.DataFrame(rows, dtype=object)
