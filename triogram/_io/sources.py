"""From a name to a plain file of a known format: standard input, pipes and compressed files."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import re
import shutil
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
from triogram._io.paths import beside_its_sidecars, existing, same_stem

_XML_PROLOGUE = rb"(?s)(?:\xef\xbb\xbf)?(?:\s|<\?[^>]*>|<!--(?:(?!-->).)*-->)*<(?:\w+:)?"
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
    "kml": _XML_PROLOGUE + rb"kml[\s>]",
    "gpx": _XML_PROLOGUE + rb"gpx[\s>]",
    "gml": _XML_PROLOGUE + rb"\w*(?:Collection|DataSet)\s[^>]*opengis\.net/gml",
    "xml": rb"(?:\xef\xbb\xbf)?\s*<\?xml\s",
}
_SIGNATURE_BYTES = 4096  # leaves room for the comments and namespaces at the top of XML
_OPENERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_TABLE_SUFFIXES = {
    *(".csv", ".tsv", ".xyz", ".xlsx", ".xls", ".parquet"),
    *(".gpkg", ".geojson", ".shp", ".fgb", ".kml", ".gpx", ".gml"),
}
_SHAPEFILE_PARTS = {".shp", ".shx", ".dbf", ".prj", ".cpg"}
# zipfile reports a password and an unknown compression as RuntimeError.
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_COPY_BYTES = 1 << 20


@dataclass(frozen=True)
class Source:
    """A file on disk that is not compressed; or a folder, of shapefiles or of a geodatabase."""

    path: Path
    name: str  # as messages call it
    format: str  # "text", "gdb", or a key of _SIGNATURES


@contextmanager
def opened(given: str | os.PathLike[str]) -> Iterator[Source]:
    """Yield the table that a name stands for. Any copy of it lasts as long as the context."""
    with _found(given) as source:
        if source.format == "xml":
            raise FileFormatError(
                f"{source.name} is XML, but not KML, GPX or GML. Save it as CSV, as a workbook or "
                "as a GeoPackage."
            )
        yield source


@contextmanager
def _found(given: str | os.PathLike[str]) -> Iterator[Source]:
    if (path := Path(given).expanduser()).suffix.lower() == ".gdb" and path.is_dir():
        require_size(str(given), sum(one.stat().st_size for one in path.iterdir()))
        yield Source(path.resolve(), str(given), "gdb")
        return
    if given != "-":
        path, name = existing(given), str(given)
        if path.is_file():
            found = _format(path)
            if found in ("shp", "gml"):
                path = beside_its_sidecars(path)
            others = same_stem(path) if found == "shp" else []
            parts = {path, *(one for one in others if one.suffix.lower() in _SHAPEFILE_PARTS)}
            require_size(name, sum(one.stat().st_size for one in parts))
            if not _is_packed(found) and found != "gml":
                yield Source(path.absolute(), name, found)
                return
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if given == "-":
            name = "standard input"
            path = _copy(sys.stdin.buffer, folder / "piped", name, "holds")
        elif not path.is_file():
            with path.open("rb") as pipe:
                path = _copy(pipe, folder / "piped", name, "holds")
        elif found == "gml":  # GDAL would leave a file of its own beside the user's
            for part in path, *filter(Path.is_file, [path.with_suffix(".xsd")]):
                shutil.copy(part, folder)
            path = folder / path.name
        if _is_packed(found := _format(path)):
            path = _unpacked(path, found, folder, name)
            if _is_packed(found := _format(path)):
                raise FileFormatError(f"{name} holds another compressed file. Unpack it first.")
        if found in ("gpkg", "fgb", "kml") and path.parent == folder:
            path = path.rename(path.with_suffix(f".{found}"))  # GDAL goes by the suffix
        yield Source(path, name, found)


def _is_packed(found: str) -> bool:
    return found == "zip" or found in _OPENERS


def _format(path: Path) -> str:
    """Tell the format by the first bytes, since names often lie."""
    if path.is_dir():
        return "shp"  # only an archive of several shapefiles is unpacked to a folder
    with path.open("rb") as file:
        head = file.read(_SIGNATURE_BYTES)
    found = next((name for name, mark in _SIGNATURES.items() if re.match(mark, head)), "text")
    if found != "zip":
        return found
    try:
        with zipfile.ZipFile(path) as archive:
            return "workbook" if _WORKBOOK_PARTS & set(archive.namelist()) else "zip"
    except _DAMAGE:
        return "zip" if path.suffix.lower() in (".zip", ".kmz") else "workbook"


def _unpacked(path: Path, packing: str, folder: Path, name: str) -> Path:
    try:
        if packing == "zip":
            return _unzipped(path, folder, name)
        with _OPENERS[packing](path) as stream:
            return _copy(stream, folder / f"table{Path(path.stem).suffix}", name, "unpacks to")
    except _DAMAGE as error:
        raise FileFormatError(f"{name} is not a readable {packing} file: {error}.") from error


def _unzipped(path: Path, folder: Path, name: str) -> Path:
    """Extract an archive's one table, or its shapefiles. It has no say in where they go."""
    with zipfile.ZipFile(path) as archive:
        members = {
            PurePosixPath(member.filename): member
            for member in archive.infolist()
            if not member.is_dir() and not re.search(r"(^|/)(\.[^./]|__MACOSX)", member.filename)
        }
        tables = [one for one in members if one.suffix.lower() in _TABLE_SUFFIXES] or list(members)
        shapefiles = [one for one in tables if one.suffix.lower() == ".shp"]
        are_layers = 1 < len(tables) == len({one.stem.lower() for one in shapefiles})
        if len(tables) != 1 and not are_layers:
            raise FileFormatError(
                f"{name} must hold one table, but holds {[str(one) for one in tables]}. "
                "Unpack the one that you want."
            )
        stems = {one.with_suffix("") for one in shapefiles}
        parts = [
            one
            for one in members
            if one in tables
            or (one.suffix.lower() in _SHAPEFILE_PARTS and one.with_suffix("") in stems)
        ]
        require_size(name, sum(members[part].file_size for part in parts), "unpacks to")
        for part in parts:
            stem = re.sub(r"[^\w .-]", "_", part.stem) if are_layers else "table"
            with archive.open(members[part]) as stream:
                _copy(stream, folder / f"{stem}{part.suffix.lower()}", name, "unpacks to")
    return folder if are_layers else folder / f"table{tables[0].suffix.lower()}"


def _copy(stream: Any, target: Path, name: str, verb: str) -> Path:
    with target.open("wb") as copy:
        while block := stream.read(_COPY_BYTES):
            require_size(name, copy.tell() + len(block), verb)
            copy.write(block)
    return target
