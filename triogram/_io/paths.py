"""Checking the paths that users give, and writing so that a failure leaves the old file whole."""

from __future__ import annotations

import glob
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from triogram._errors import InputError, MissingFileError

_STANDARD = {"/dev/stdout": 1, "/dev/stderr": 2}
_MOST_LINKS = 40  # as many as Linux follows


@contextmanager
def replacing(path: str | os.PathLike[str], sidecars: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a temporary path of the same name, and move it into place on success.

    Any file written beside it follows it. `sidecars` names the files that would describe the
    old one, and those are removed. A pipe or an open descriptor is written to, not replaced.
    """
    require_writable(path)
    given = Path(path).expanduser()
    target = given.resolve()
    streams = is_stream(given)
    with tempfile.TemporaryDirectory(prefix=".", dir=None if streams else target.parent) as folder:
        temporary = Path(folder) / given.name
        yield temporary
        if streams:
            _pour(temporary, given)
            return
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
        for name in sidecars:
            given.with_name(name).unlink(missing_ok=True)
        for sidecar in list(Path(folder).iterdir()):
            shutil.move(sidecar, given.with_name(sidecar.name))


@contextmanager
def filling_folder(folder: Path, stale: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files are moved into `folder` on success.

    That is made if need be. It keeps its other files, except the `stale` ones.
    """
    nearest = next(one for one in (folder.absolute(), *folder.absolute().parents) if one.exists())
    with tempfile.TemporaryDirectory(prefix=".", dir=nearest) as scratch:
        yield Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for name in stale:
            (folder / name).unlink(missing_ok=True)
        for file in list(Path(scratch).iterdir()):
            shutil.move(file, (folder / file.name).resolve())


def existing(path: str | os.PathLike[str]) -> Path:
    """Return the path of a file to read."""
    found = Path(path).expanduser()
    if found.is_dir() or not found.exists():
        remark = " That is the name of a folder." if found.is_dir() else ""
        raise MissingFileError(f"{path}: No such file.{remark}")
    return found


def beside_its_sidecars(path: Path) -> Path:
    """Return the name under which GDAL will find a file's .prj and the like.

    They lie beside a symbolic link if a store such as DVC made it, and otherwise beside its target.
    """
    if path.is_symlink() and any(one != path for one in same_stem(path)):
        return path.absolute()
    return path.resolve()


def same_stem(path: Path) -> list[Path]:
    """Return the files whose names differ from this one's only in their suffixes."""
    return [one for one in path.parent.glob(f"{glob.escape(path.stem)}.*") if one.is_file()]


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise unless a file can take this name."""
    if is_stream(Path(path).expanduser()):
        return
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device, not a file.")


def is_stream(path: Path) -> bool:
    """Tell whether a path stands for a pipe, an open descriptor or the null device."""
    return _descriptor(path) is not None or path.is_fifo() or str(path) == os.devnull


def _descriptor(path: Path) -> int | None:
    """Return the file descriptor that a path names, such as 1 for /dev/stdout; or None.

    Links are followed one at a time. Resolving the path would give the file behind `>> log`.
    """
    for _ in range(_MOST_LINKS):
        name = os.path.abspath(path)
        if numbered := re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", name):
            return int(numbered[1])
        if name in _STANDARD or not path.is_symlink():
            return _STANDARD.get(name)
        path = path.parent / path.readlink()
    return None


def _pour(file: Path, stream: Path) -> None:
    descriptor = _descriptor(stream)
    sys.stdout.flush()
    with (
        file.open("rb") as source,
        open(stream if descriptor is None else os.dup(descriptor), "wb") as sink,
    ):
        shutil.copyfileobj(source, sink)
