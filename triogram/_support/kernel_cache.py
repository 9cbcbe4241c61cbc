"""Keeping compiled code on disk, so that no stale or damaged copy is ever run.

numba's own cache notices a change only in a kernel's own file, though a kernel takes in code and
constants from others. It also fails for good on a file that a crash has cut short. So each kernel
is kept in one file, behind a checksum of its content and of every source file of the package.
"""

from __future__ import annotations

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class KernelCache(FunctionCache):  # type: ignore[misc]
    """numba's cache of one function, in the folder that numba chooses."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = f"{_sources()} {numba.__version__} {self._impl.locator.get_source_stamp()}"
        self._cache_file = _CheckedFiles(Path(self.cache_path), self._impl.filename_base, stamp)


class _CheckedFiles:
    """A file for each key, which stands for a signature and a kind of processor."""

    def __init__(self, folder: Path, name: str, stamp: str) -> None:
        self._folder, self._name, self._stamp = folder, name, stamp.encode()

    def save(self, key: Any, data: Any) -> None:
        path, content = self._path(key), dumps(data)
        temporary = path.with_suffix(f".{os.getpid()}.tmp")
        with suppress(OSError):  # a full disk stops a kernel from being kept, and not from running
            temporary.write_bytes(self._checksum(content) + content)
            temporary.replace(path)
        temporary.unlink(missing_ok=True)

    def load(self, key: Any) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        length = len(self._checksum(b""))
        checksum, content = stored[:length], stored[length:]
        return pickle.loads(content) if checksum == self._checksum(content) else None

    def _path(self, key: Any) -> Path:
        signature, processor = key[:2]
        kind = hashlib.sha256(f"{signature} {processor}".encode()).hexdigest()[:12]
        return self._folder / f"{self._name}.{kind}.nbc"

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stamp + content).digest()


@cache
def _sources() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
