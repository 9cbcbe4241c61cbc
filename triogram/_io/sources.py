"""From a name to a plain file of a known format: standard input, pipes and compressed files."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from triogram._errors import FileFormatError
from triogram._io.cells import require_size
from triogram._io.paths import existing

_SIGNATURES = {
    "zip": rb"PK\x03\x04",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY&SY",
    "xz": rb"\xfd7zXZ\x00",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\x00-\x1f]",
    "gpkg": rb"SQLite format 3\x00",
    "shp": rb"\x00\x00\x27\x0a",
    "fgb": rb"fgb\x03",
    "geojson": rb'(?:\xef\xbb\xbf)?\s*\{\s*"[^"]*"\s*:',
}
_SIGNATURE_BYTES = 1024  # leaves room for the indentation before JSON's first key
_OPENERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_TABLE_SUFFIXES = {".csv", ".tsv", ".xyz", ".xlsx", ".xls", ".parquet", ".gpkg", ".geojson", ".shp"}
_SHAPEFILE_PARTS = {".shx", ".dbf", ".prj", ".cpg"}
# zipfile reports a password and an unknown compression as RuntimeError.
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_COPY_BYTES = 1 << 20


@dataclass(frozen=True)
class Source:
    """A file on disk that is not compressed."""

    path: Path
    name: str  # as messages call it
    format: str  # "text", or a key of _SIGNATURES


@contextmanager
def opened(given: str | os.PathLike[str]) -> Iterator[Source]:
    """Yield the table that a name stands for. Any copy of it lasts as long as the context."""
    if given != "-":
        path, name = existing(given), str(given)
        if path.is_file():
            require_size(name, path.stat().st_size)
            if not _is_packed(found := _format(path)):
                yield Source(path, name, found)
                return
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if given == "-":
            name = "standard input"
            path = _copy(sys.stdin.buffer, folder / "piped", name, "holds")
        elif not path.is_file():
            with path.open("rb") as pipe:
                path = _copy(pipe, folder / "piped", name, "holds")
        if _is_packed(found := _format(path)):
            path = _unpacked(path, found, folder, name)
            if _is_packed(found := _format(path)):
                raise FileFormatError(f"{name} holds another compressed file. Unpack it first.")
        if found in ("gpkg", "fgb") and path.parent == folder:
            path = path.rename(path.with_suffix(f".{found}"))  # GDAL goes by the suffix
        yield Source(path, name, found)


def _is_packed(found: str) -> bool:
    return found == "zip" or found in _OPENERS


def _format(path: Path) -> str:
    """Tell the format by the first bytes, since names often lie."""
    with path.open("rb") as file:
        head = file.read(_SIGNATURE_BYTES)
    found = next((name for name, mark in _SIGNATURES.items() if re.match(mark, head)), "text")
    if found != "zip":
        return found
    try:
        with zipfile.ZipFile(path) as archive:
            return "workbook" if _WORKBOOK_PARTS & set(archive.namelist()) else "zip"
    except _DAMAGE:
        return "zip" if path.suffix.lower() == ".zip" else "workbook"


def _unpacked(path: Path, packing: str, folder: Path, name: str) -> Path:
    try:
        if packing == "zip":
            return _unzipped(path, folder, name)
        with _OPENERS[packing](path) as stream:
            return _copy(stream, folder / f"table{Path(path.stem).suffix}", name, "unpacks to")
    except _DAMAGE as error:
        raise FileFormatError(f"{name} is not a readable {packing} file: {error}.") from error


def _unzipped(path: Path, folder: Path, name: str) -> Path:
    """Extract the one table of an archive. The archive has no say in where it goes."""
    with zipfile.ZipFile(path) as archive:
        members = {
            PurePosixPath(member.filename): member
            for member in archive.infolist()
            if not member.is_dir() and not re.search(r"(^|/)(\.[^./]|__MACOSX)", member.filename)
        }
        tables = [one for one in members if one.suffix.lower() in _TABLE_SUFFIXES] or list(members)
        if len(tables) != 1:
            raise FileFormatError(
                f"{name} must hold one table, but holds {[str(one) for one in tables]}. "
                "Unpack the one that you want."
            )
        parts = tables + [
            one
            for one in members
            if one.suffix.lower() in _SHAPEFILE_PARTS
            and one.with_suffix(tables[0].suffix) == tables[0]
        ]
        require_size(name, sum(members[part].file_size for part in parts), "unpacks to")
        for part in parts:
            with archive.open(members[part]) as stream:
                _copy(stream, folder / f"table{part.suffix.lower()}", name, "unpacks to")
    return folder / f"table{tables[0].suffix.lower()}"


def _copy(stream: Any, target: Path, name: str, verb: str) -> Path:
    with target.open("wb") as copy:
        while block := stream.read(_COPY_BYTES):
            require_size(name, copy.tell() + len(block), verb)
            copy.write(block)
    return target
