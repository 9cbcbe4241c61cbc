"""ESRI ASCII grids that have words among their heights, such as the NA that R writes."""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path

import numpy as np

from triogram._errors import FileFormatError
from triogram._io.numerals import MISSING_NUMBER
from triogram._support.arrays import Floats

_KEYWORD = re.compile(rb"\W*(ncols|nrows|[xy]ll(corner|center)|cellsize|d[xy]|nodata\w*)\s", re.I)
_WORD = re.compile(rb"[^-+.,0-9eE\s\x1a]|-(?![\d.,])|\.(?<!\d\.)(?!\d)")
_VOIDS = {word.encode() for word in MISSING_NUMBER | {"*", "-nan", "nodata", "1.#qnan"}}


def has_words(path: Path) -> bool:
    """Tell whether any height, or the value for no data, is other than a number."""
    header = _header(path)
    with path.open("rb") as file:
        file.seek(sum(map(len, header)))
        return bool(_WORD.search(_nodata(header) or b"")) or any(map(_WORD.search, file))


@contextmanager
def header_alone(path: Path) -> Iterator[Path]:
    """Yield a grid with the same header and projection, but without the heights."""
    header = _header(path)
    if _WORD.search(_nodata(header) or b""):
        header = [line for line in header if b"nodata" not in line.lower()]
    with tempfile.TemporaryDirectory() as folder:
        stub = Path(folder) / path.name
        stub.write_bytes(b"".join(header) + b"0.0 0.0\n")
        for sidecar in f"{path.stem}.prj", f"{path.stem}.PRJ", f"{path.name}.aux.xml":
            if path.with_name(sidecar).is_file():
                shutil.copy(path.with_name(sidecar), folder)
        yield stub


def read_heights(path: Path, shape: tuple[int, int]) -> Floats:
    """Return all the heights, with NaN for the voids."""
    header = _header(path)
    nodata = (_nodata(header) or b"nan").lower()
    voids = _VOIDS | {nodata}
    rows = [np.empty(0)]
    with path.open("rb") as file:
        file.seek(sum(map(len, header)))
        for number, line in enumerate(file, len(header) + 1):
            words = line.lower().rstrip(b"\x1a").split()
            try:
                rows.append(np.array([np.nan if one in voids else _number(one) for one in words]))
            except ValueError as error:
                raise FileFormatError(f"{path}, line {number}: {error}.") from None
    heights = np.concatenate(rows)
    if len(heights) != shape[0] * shape[1]:
        raise FileFormatError(
            f"{path} has {len(heights):,} heights, but its header says {shape[0]} × {shape[1]}."
        )
    if not _WORD.search(nodata):
        heights[heights == _number(nodata)] = np.nan
    return heights.reshape(shape)


def _number(word: bytes) -> float:
    try:
        return float(word.replace(b",", b"."))
    except ValueError:
        raise ValueError(f"{word.decode(errors='replace')!r} is not a height") from None


def _header(path: Path) -> list[bytes]:
    with path.open("rb") as file:
        return list(takewhile(lambda line: line.isspace() or _KEYWORD.match(line), file))


def _nodata(header: list[bytes]) -> bytes | None:
    return next((line.split()[-1] for line in header if b"nodata" in line.lower()), None)
