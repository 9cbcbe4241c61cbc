"""`triogram terrain`."""

from __future__ import annotations

from argparse import Namespace
from contextlib import nullcontext

from triogram._cli import files
from triogram._io.rasters import Raster
from triogram._support.extras import require
from triogram._terrain import fit_terrain

_FACTS = "shape cell alpha compression objective errors seams converged gap"


def run(options: Namespace) -> None:
    """Fit, write what was asked for, and print the summary."""
    files.require_outputs([options.save, options.output], [options.raster], options.plot)
    if options.output:
        require("rasterio", "geo", "--output")
    is_large = max(Raster.of(options.raster).shape) > 100 * options.cell + 1
    tile = 50 if options.tile is None and is_large else options.tile
    cluster = options.scheduler and require("distributed", "dask", "--scheduler").Client(
        options.scheduler
    )
    with cluster or nullcontext() as client:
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
    print(
        files.as_json({name: getattr(res, name) for name in _FACTS.split()})
        if options.json
        else res.summary()
    )
