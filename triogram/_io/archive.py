"""The file of a saved model: a zip of one JSON document and NumPy arrays, with no pickle."""

from __future__ import annotations

import io
import json
import math
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from triogram._errors import FileFormatError
from triogram._io.encoding import decode, encode
from triogram._io.paths import existing, replacing
from triogram._support.arrays import State
from triogram._support.memory import memory_limit

FORMAT, VERSION = "triogram-model", 4
MAX_BYTES, MAX_HEADER_BYTES = 4 << 30, 256 << 20
_HEADER = "model.json"
DAMAGE = (ValueError, TypeError, LookupError, AttributeError, RecursionError, ArithmeticError)
"""What reading raises when a file's contents are not what its format promises."""


def write_archive(path: str | os.PathLike[str], kind: str, state: State) -> None:
    """Write a model atomically."""
    arrays: list[Any] = []
    document = {"format": FORMAT, "version": VERSION, "kind": kind, "state": encode(state, arrays)}
    header = json.dumps(document, allow_nan=False)
    _require_size(path, len(header), sum(array.nbytes + 128 for array in arrays), MAX_BYTES)
    with (
        replacing(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as file,
    ):
        file.writestr(_HEADER, header)
        for number, array in enumerate(arrays):
            with file.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_archive(path: str | os.PathLike[str]) -> tuple[int, str, State]:
    """Return a file's format version, the kind of model in it, and the model's state."""
    with existing(path).open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as file:
                return _read(file, path)
        except FileFormatError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, *DAMAGE) as error:
            raise FileFormatError(f"{path} is damaged, or is not a saved model: {error}") from error


def _read(file: zipfile.ZipFile, path: object) -> tuple[int, str, State]:
    total = sum(member.file_size for member in file.infolist())
    _require_size(path, file.getinfo(_HEADER).file_size, total, min(MAX_BYTES, memory_limit()))
    document = json.loads(_member(file, _HEADER))
    if document["format"] != FORMAT or document["version"] < 1:
        raise ValueError("its header names another format")
    if document["version"] > VERSION:
        raise FileFormatError(
            f"{path} has format version {document['version']}, which is newer than this triogram "
            f"reads ({VERSION}). Upgrade triogram."
        )
    arrays = [_array(_member(file, f"arrays/{k}.npy")) for k in range(len(file.infolist()) - 1)]
    return document["version"], document["kind"], decode(document["state"], arrays)


def _member(file: zipfile.ZipFile, name: str) -> bytes:
    """Unpack no more than the size that was declared and checked."""
    with file.open(name) as member:
        return member.read(file.getinfo(name).file_size + 1)


def _array(content: bytes) -> Any:
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    if (
        dtype.kind not in "biufMm"
        or math.prod(shape) * dtype.itemsize != len(content) - stream.tell()
    ):
        raise ValueError("an array is not of the size or type that it should be")
    return np.load(io.BytesIO(content), allow_pickle=False)


def _require_size(path: object, header: int, total: int, limit: int) -> None:
    for size, most in (header, MAX_HEADER_BYTES), (total, limit):
        if size > most:
            raise FileFormatError(
                f"{path} is too large: {size / 1e6:,.0f} MB unpacked, "
                f"and the limit is {most / 1e6:,.0f} MB."
            )
