"""Checking the paths that users give, and writing so that a failure leaves the old file whole."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from triogram._errors import InputError, MissingFileError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it into place on success."""
    target = Path(path).expanduser().resolve()
    require_writable(path)
    temporary = target.with_name(f".{target.stem[:50]}-{secrets.token_hex(4)}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def existing(path: str | os.PathLike[str]) -> Path:
    """Return the path of a file to read."""
    found = Path(path).expanduser()
    if found.is_dir() or not found.exists():
        raise MissingFileError(f"{path}: No such file{', but a folder' * found.is_dir()}.")
    return found


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise unless a file can take this name."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device, not a file.")
