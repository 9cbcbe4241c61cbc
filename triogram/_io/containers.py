"""Writing into a file that may hold other things: a GeoPackage, a zip archive or a workbook.

What else the file holds is kept, and a failure leaves the whole file as it was.
"""

from __future__ import annotations

import shutil
import sqlite3
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from triogram._errors import InputError
from triogram._io.paths import is_stream, replacing, require_writable

OWN_SHEET = "Sheet1"
_LOGS = "-wal", "-shm", "-journal"


@contextmanager
def updating_geopackage(path: Path) -> Iterator[Path]:
    """Yield a copy of a GeoPackage in which to write a layer, and then put that copy in its place.

    SQLite itself makes both copies. So they include what a GIS has left in its write-ahead log,
    and the second is one transaction, which respects that program's locks.
    """
    require_writable(path)
    if not _begins_with(path, b"SQLite format 3\x00"):
        # SQLite would apply the log of an earlier file to the new one.
        with replacing(path, [path.name + suffix for suffix in _LOGS]) as temporary:
            yield temporary
        return
    try:
        with (
            closing(sqlite3.connect(path)) as live,
            TemporaryDirectory(prefix=".", dir=path.resolve().parent) as folder,
        ):
            temporary, version = Path(folder) / path.name, _version(live)
            with closing(sqlite3.connect(temporary)) as copy:
                live.backup(copy, progress=_refuse_if_busy)
                tables = _tables(copy)
            yield temporary
            with closing(sqlite3.connect(temporary)) as copy:
                own = path.stem.lower()
                lost = [
                    one for one in tables - _tables(copy) if not one.startswith(f"rtree_{own}_")
                ]
                if lost:
                    raise sqlite3.OperationalError(f"its table {min(lost)} would be lost")
                if _version(live) != version:
                    raise sqlite3.OperationalError("another program has just changed it")
                copy.backup(live, progress=_refuse_if_busy)
    except sqlite3.Error as error:
        raise InputError(
            f"Cannot add a layer to {path}: {error}. It is left as it was. Close it in other "
            "programs, or choose another name."
        ) from error


def _refuse_if_busy(status: int, remaining: int, total: int) -> None:
    """Stop a copy that would otherwise wait for a lock without end."""
    if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        raise sqlite3.OperationalError("another program is writing to it")


def _version(database: sqlite3.Connection) -> int:
    return int(database.execute("pragma data_version").fetchone()[0])


def _tables(database: sqlite3.Connection) -> set[str]:
    found = database.execute("select name from sqlite_master where type in ('table', 'view')")
    return {name.lower() for (name,) in found}


def write_member(path: Path, name: str, content: bytes) -> None:
    """Write one member of a zip archive."""
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as new:
        if _begins_with(path, b"PK\x03\x04"):
            try:
                _copy_members(path, new, but=name)
            except (zipfile.BadZipFile, RuntimeError) as error:  # the second is for a password
                raise InputError(f"Cannot add to {path}: {error}. Choose another name.") from error
        new.writestr(name, content)


def _copy_members(path: Path, new: zipfile.ZipFile, but: str) -> None:
    with zipfile.ZipFile(path) as old:
        new.comment = old.comment
        for member in old.infolist():
            if member.filename != but:
                with old.open(member) as source, new.open(member, "w") as target:
                    shutil.copyfileobj(source, target)


def require_no_other_sheets(path: Path) -> None:
    """Refuse to write over a workbook's other sheets. No library can keep all that is on them."""
    from python_calamine import CalamineError, CalamineWorkbook

    if not _begins_with(path, b"PK\x03\x04"):
        return
    try:
        with path.open("rb") as file:
            others = [
                one for one in CalamineWorkbook.from_filelike(file).sheet_names if one != OWN_SHEET
            ]
    except CalamineError:
        return
    if others:
        raise InputError(
            f"Will not overwrite {path}, because its sheets {others} would be lost. Choose another "
            "name for the output."
        )


def _begins_with(path: Path, signature: bytes) -> bool:
    if is_stream(path) or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(signature)) == signature
