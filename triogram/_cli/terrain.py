"""`triogram terrain`."""

from __future__ import annotations

from argparse import Namespace
from contextlib import nullcontext
from typing import Any

from triogram._cli import files
from triogram._io.rasters import Raster
from triogram._support.extras import require
from triogram._terrain import fit_terrain

_FACTS = "shape cell alpha compression objective errors seams converged gap"
# Cells along a tile. With its overlap a tile spans twice as many, so a raster that is no
# larger than that is solved whole.
_TILE = 50


def run(options: Namespace) -> None:
    """Fit, write what was asked for, and print the summary."""
    files.require_outputs([options.save, options.output], [options.raster], options.plot)
    if options.output:
        require("rasterio", "geo", "--output")
    is_large = max(Raster.of(options.raster).shape) > 2 * _TILE * options.cell + 1
    tile = _TILE if options.tile is None and is_large else options.tile
    cluster: Any = nullcontext()
    if options.scheduler:
        cluster = require("distributed", "dask", "--scheduler").Client(options.scheduler)
    with cluster as client:
        res = fit_terrain(
            options.raster,
            options.cell,
            options.alpha,
            tile,
            options.overlap,
            client,
            n_jobs=options.jobs,
        )
    if options.save:
        res.save(options.save)
    if options.output:
        res.to_geotiff(options.output)
    if options.plot:
        files.write_picture(options.plot, res.plot)
    if options.json:
        print(files.as_json({name: getattr(res, name) for name in _FACTS.split()}))
    else:
        print(res.summary())
