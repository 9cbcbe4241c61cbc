"""Rasters in memory or on disk, read by window: arrays, .npy, GeoTIFF and ESRI ASCII grids."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from triogram._errors import FileFormatError, InputError
from triogram._io.ascii_grids import has_words, header_alone, read_heights
from triogram._io.crs import with_coded_parts
from triogram._io.labelled import is_labelled, unpacked
from triogram._io.paths import beside_its_sidecars, existing, is_stream, replacing
from triogram._support.arrays import Floats, State, chunks
from triogram._support.extras import require
from triogram._support.filters import filtered_warnings

Window = tuple[slice, ...]

_PIXELS_AT_ONCE = 1 << 20  # a few megabytes, however large the raster
_SENSOR_MODELS = "RPC", "GEOLOCATION"  # GDAL's other ways to place pixels, kept as metadata
_SIDECARS = ".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr"
_STEM_SIDECARS = ".aux", ".rrd", ".tfw", ".tifw", ".RPB", "_RPC.TXT"


@dataclass(frozen=True, eq=False)
class Raster:
    """Heights, with NaN for voids. `place` holds the georeferencing and nodata of a file."""

    source: Any
    shape: tuple[int, int]
    place: State = field(default_factory=dict)
    band: int = 1

    @classmethod
    def of(cls, given: Any, name: str = "heights") -> Raster:
        """Take an array or a path. The heights of a file are read when they are needed."""
        if not isinstance(given, str | os.PathLike):
            values = unpacked(given) if is_labelled(given) and hasattr(given, "dtype") else given
            array = _checked(np.asanyarray(values), name)
            return cls(array, array.shape)
        path = beside_its_sidecars(existing(given))
        if _driver(path) == "npy":
            return cls(path, _checked(_mapped(path), str(path)).shape)
        if _driver(path) == "AAIGrid" and has_words(path):
            # GDAL would read each word as a height of zero, so it is shown only the header.
            with header_alone(path) as stub, _opened(stub) as file:
                return cls(read_heights(path, file.shape), file.shape, _place(file))
        with _opened(path) as file:
            if len(bands := _bands(file)) != 1:
                raise FileFormatError(
                    f"{path} has {len(bands)} bands, but a raster of heights must have exactly "
                    "one. Save the band that you want as a file of its own."
                )
            return cls(path, file.shape, _place(file), bands[0])

    @classmethod
    def bands_of(cls, given: str | os.PathLike[str]) -> list[tuple[str | None, Raster]]:
        """Return each band of a file, after its description if it has one."""
        path = beside_its_sidecars(existing(given))
        if _driver(path) != "GTiff":
            return [(None, cls.of(path))]
        with _opened(path) as file:
            place, names = _place(file), file.descriptions
            return [(names[k - 1], cls(path, file.shape, place, k)) for k in _bands(file)]

    def classes(self) -> dict[int, str] | None:
        """Return the names of a file's classes: none for a mere palette, and None for amounts."""
        if not isinstance(self.source, Path) or _driver(self.source) == "npy":
            return None
        # rasterio does not offer the names, which GDAL keeps in a file beside the raster.
        with suppress(OSError, ElementTree.ParseError):
            beside = ElementTree.parse(f"{self.source}.aux.xml")
            found = beside.findall(f"PAMRasterBand[@band='{self.band}']/CategoryNames/Category")
            if names := {code: one.text for code, one in enumerate(found) if one.text}:
                return names
        with _opened(self.source) as file:
            tags = file.tags(self.band).items()
            if names := {int(code): label for code, label in tags if code.isdecimal()}:
                return names
            return {} if file.colorinterp[self.band - 1].name == "palette" else None

    def reader(self, window: Window) -> Callable[[], Floats]:
        """Return a function that reads a window. It can be sent to a worker without the rest."""
        if isinstance(self.source, Path):
            return partial(_read, self.source, window, self.band)
        return partial(_heights, self.source[window].copy())


def write_geotiff(
    path: str | os.PathLike[str],
    shape: tuple[int, int],
    place: State,
    rows: Callable[[slice], Floats],
    names: Sequence[str] = ("",),
    classes: Sequence[Sequence[str]] = (),
) -> None:
    """Write the heights that `rows` gives, as 32-bit floats: a layer for each of the `names`.

    A layer of codes has the `classes` that they stand for, which are kept in its metadata.
    """
    rasterio = require("rasterio", "geo", "Writing GeoTIFF")
    nodata = np.nan if place.get("nodata") is None else place["nodata"]
    with np.errstate(over="ignore"):
        fits_32_bits = np.isnan(nodata) or float(np.float32(nodata)) == nodata
    dtype = "float32" if fits_32_bits else "float64"
    profile = {
        "height": shape[0],
        "width": shape[1],
        "count": len(names),
        "dtype": dtype,
        "nodata": nodata,
        "compress": "deflate",
        "photometric": "minisblack",  # three layers are not red, green and blue
        "bigtiff": "if_safer",
    }
    quietly = filtered_warnings("ignore", rasterio.errors.NotGeoreferencedWarning)
    with (
        replacing(path, sidecars_of(path)) as temporary,
        quietly,
        rasterio.open(temporary, "w", driver="GTiff", **profile) as file,
    ):
        _put_in_place(file, place)
        file.descriptions = names
        for band, labels in enumerate(classes, 1):
            file.update_tags(band, **{str(code): label for code, label in enumerate(labels)})
        for strip in chunks(shape[0], _PIXELS_AT_ONCE // shape[1]):
            heights = _with_nodata(rows(strip).astype(dtype), nodata)
            window = (strip.start, strip.stop), (0, shape[1])
            file.write(heights.reshape(len(names), -1, shape[1]), window=window)


def _place(file: Any) -> State:
    """Return all that ties an open raster to the ground, as plain values."""
    points, points_crs = file.gcps
    crs = file.crs or points_crs
    # A scaled file's nodata is a stored number, which as a height may be an ordinary one.
    is_scaled = (file.scales[0], file.offsets[0]) != (1, 0)
    return {
        "crs": crs.to_wkt() if crs else None,
        "transform": list(file.transform)[:6],
        "nodata": None if is_scaled else file.nodata,
        "control_points": [[one.row, one.col, one.x, one.y, one.z] for one in points],
        "sensor": {kind: tags for kind in _SENSOR_MODELS if (tags := file.tags(ns=kind))},
        "area_or_point": file.tags().get("AREA_OR_POINT"),
        "unit": file.units[0],
    }


def _put_in_place(file: Any, place: State) -> None:
    """Undo `_place`. Any key may be absent, as most are from an array or an early saved model."""
    rasterio = require("rasterio", "geo", "Writing GeoTIFF")
    crs = rasterio.CRS.from_wkt(with_coded_parts(place["crs"])) if place.get("crs") else None
    # GDAL reports the identity for a raster that has no transform.
    transform = rasterio.Affine(*place.get("transform", (1, 0, 0, 0, 1, 0)))
    if transform.is_identity and place.get("control_points"):
        # These are left registered by area. By point, GDAL moves them a pixel at each writing.
        points = [rasterio.control.GroundControlPoint(*one) for one in place["control_points"]]
        file.gcps = points, crs or rasterio.CRS()
    else:
        file.update_tags(AREA_OR_POINT=place.get("area_or_point") or "Area")
        if crs:
            file.crs = crs
    if not transform.is_identity:
        file.transform = transform
    for kind, tags in place.get("sensor", {}).items():
        file.update_tags(ns=kind, **tags)
    if place.get("unit"):
        file.set_band_unit(1, place["unit"])


def _with_nodata(heights: Floats, nodata: float) -> Floats:
    """Mark the voids, and move any true height that GDAL would take for one just clear of it."""
    if np.isfinite(nodata):
        # GDAL compares with nodata to within a few units of the last place of a 32-bit float.
        margin = max(1e-6 * abs(nodata), float(np.finfo(np.float32).tiny))
        is_mistaken = np.abs(heights.astype(float) - nodata) < margin
        heights[is_mistaken] = nodata + margin if nodata <= 0 else nodata - margin
    heights[np.isnan(heights)] = nodata
    return heights


def sidecars_of(path: str | os.PathLike[str]) -> list[str]:
    """Name the files in which a GIS keeps the overviews, mask, statistics or place of a GeoTIFF."""
    old = Path(path).expanduser()
    names = [old.name + suffix for suffix in _SIDECARS]
    # Those that share only its stem may belong to another raster, so GDAL is asked.
    if old.is_file() and not is_stream(old):
        with suppress(FileFormatError), _opened(old) as file:
            names += [Path(one).name for one in file.files if one.endswith(_STEM_SIDECARS)]
    return [name for name in names if name != old.name]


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
        with (
            filtered_warnings("ignore", rasterio.errors.NotGeoreferencedWarning),
            rasterio.open(path, driver=driver, **options) as file,
        ):
            yield file
    except rasterio.errors.RasterioError as error:
        raise FileFormatError(
            f"{path} is not a readable raster: {error.__cause__ or error}"
        ) from error


def _read(path: Path, window: Window, band: int) -> Floats:
    if _driver(path) == "npy":
        return _heights(_mapped(path)[window])
    with _opened(path) as file:
        ranges = tuple(
            part.indices(size)[:2] for part, size in zip(window, file.shape, strict=True)
        )
        stored = _heights(file.read(band, window=ranges, masked=True))
        for alpha in set(file.indexes) - set(_bands(file)):  # GDAL heeds it only among integers
            stored[file.read(alpha, window=ranges) == 0] = np.nan
        return stored * file.scales[band - 1] + file.offsets[band - 1]


def _bands(file: Any) -> list[int]:
    """Return the numbers of the bands that hold values, and not a mask."""
    return [k for k, role in enumerate(file.colorinterp, 1) if role.name != "alpha"]
