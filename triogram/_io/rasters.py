"""Rasters in memory or on disk, read by window: arrays, .npy, GeoTIFF and ESRI ASCII grids."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from triogram._errors import FileFormatError, InputError
from triogram._io.paths import existing, replacing
from triogram._support.arrays import Floats, State, chunks
from triogram._support.extras import require

Window = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Raster:
    """Heights, with NaN for voids. `place` holds the georeferencing and nodata of a file."""

    source: Any
    shape: tuple[int, int]
    place: State = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any, name: str = "heights") -> Raster:
        """Take an array or a path. Of a file, only the header is read."""
        if not isinstance(given, str | os.PathLike):
            array = _checked(np.asanyarray(given), name)
            return cls(array, array.shape)
        path = existing(given).resolve()
        if _driver(path) == "npy":
            return cls(path, _checked(_mapped(path), str(path)).shape)
        with _opened(path) as file:
            if file.count != 1:
                raise FileFormatError(
                    f"{path} has {file.count} bands, but heights need exactly one."
                )
            crs = file.crs.to_wkt() if file.crs else None
            return cls(
                path,
                file.shape,
                {"crs": crs, "transform": list(file.transform)[:6], "nodata": file.nodata},
            )

    def reader(self, window: Window) -> Callable[[], Floats]:
        """Return what reads a window in any process, and carries no more than that window."""
        if isinstance(self.source, Path):
            return partial(_read, self.source, window)
        return partial(_heights, self.source[window].copy())


def write_geotiff(
    path: str | os.PathLike[str],
    shape: tuple[int, int],
    place: State,
    rows: Callable[[slice], Floats],
) -> None:
    """Write the heights that `rows` gives, band by band, as 32-bit floats."""
    rasterio = require("rasterio", "geo", "Writing GeoTIFF")
    nodata = np.nan if place.get("nodata") is None else place["nodata"]
    dtype = (
        "float32"
        if np.isnan(nodata) or (abs(nodata) < 3.5e38 and float(np.float32(nodata)) == nodata)
        else "float64"
    )
    profile = {
        "height": shape[0],
        "width": shape[1],
        "count": 1,
        "dtype": dtype,
        "nodata": nodata,
        "compress": "deflate",
        "bigtiff": "if_safer",
    }
    if place:
        profile |= {"crs": place["crs"], "transform": rasterio.Affine(*place["transform"])}
    with replacing(path) as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(temporary, "w", driver="GTiff", **profile) as file:
            for band in chunks(shape[0], 2**20 // shape[1]):
                heights = np.nan_to_num(rows(band), nan=nodata).astype(dtype)
                file.write(heights, 1, window=((band.start, band.stop), (0, shape[1])))


def _checked(array: Any, name: str) -> Any:
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must be a 2-D array of numbers, not {array.dtype} of shape {array.shape}."
        )
    return array


def _heights(array: Any) -> Floats:
    return np.ma.filled(array.astype(float), np.nan)


def _driver(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(200)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return "GTiff"
    if b"ncols" in head.lower():
        return "AAIGrid"
    raise FileFormatError(f"{path} is not a GeoTIFF, an ESRI ASCII grid or a .npy file.")


def _mapped(path: Path) -> Any:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise FileFormatError(f"{path} is not a readable array: {error}") from error


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    rasterio = require("rasterio", "geo", f"Reading {path.name}")
    driver = _driver(path)
    options = {"DATATYPE": "Float64"} if driver == "AAIGrid" else {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path, driver=driver, **options) as file:
                yield file
    except rasterio.errors.RasterioError as error:
        raise FileFormatError(
            f"{path} is not a readable raster: {error.__cause__ or error}"
        ) from error


def _read(path: Path, window: Window) -> Floats:
    if _driver(path) == "npy":
        return _heights(_mapped(path)[window])
    with _opened(path) as file:
        ranges = tuple(
            part.indices(size)[:2] for part, size in zip(window, file.shape, strict=True)
        )
        return _heights(file.read(1, window=ranges, masked=True)) * file.scales[0] + file.offsets[0]
