"""The named layers in a folder of rasters, a list of them, or a file with several bands."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from triogram._errors import InputError
from triogram._io.rasters import Raster

RASTER_SUFFIXES = ".tif", ".tiff", ".asc"


def named_bands(paths: Iterable[str | os.PathLike[str]]) -> dict[str, Raster]:
    """Return every band under its description, or else under the name of its file.

    A description that several bands share, such as "Band 1", names none of them.
    """
    bands = [(file, Raster.bands_of(file)) for path in paths for file in _files(path)]
    uses = Counter(name for _, of_file in bands for name, _ in of_file)
    layers: dict[str, Raster] = {}
    for file, of_file in bands:
        for description, raster in of_file:
            numbered = file.stem if len(of_file) == 1 else f"{file.stem}_{raster.band}"
            name = description if description and uses[description] == 1 else numbered
            if name in layers:
                raise InputError(
                    f"Two layers are called {name!r}: in {layers[name].source} and in {file}. "
                    "Rename one, or leave it out."
                )
            layers[name] = raster
    return layers


def _files(given: str | os.PathLike[str]) -> list[Path]:
    path = Path(given).expanduser()
    if not path.is_dir():
        return [path]
    shown = (one for one in sorted(path.iterdir()) if not one.name.startswith("."))
    if not (files := [one for one in shown if one.suffix.lower() in RASTER_SUFFIXES]):
        raise InputError(f"The folder {path} has no GeoTIFF and no ASCII grid.")
    return files
