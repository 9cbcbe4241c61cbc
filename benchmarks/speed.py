"""Speed and memory. Run it while nothing else does: python -m benchmarks.speed [part ...]."""

from benchmarks import (
    adaptive,
    covariates,
    fitting,
    gam_speed,
    layers,
    linear,
    maps,
    reading,
    sampling,
    search,
    terms,
    terrain,
)
from benchmarks.harness import main

PARTS = [
    fitting.solvers,
    fitting.factorization,
    fitting.panel_costs,
    fitting.compiling,
    fitting.whole_fits,
    fitting.outside_the_solver,
    fitting.growth,
    linear.many_quantiles,
    linear.rank_intervals,
    linear.whole_process,
    search.automatic_lambda,
    search.five_smooths,
    gam_speed.gam_fits,
    gam_speed.ordinary_sizes,
    gam_speed.gam_rounds,
    gam_speed.kernels,
    gam_speed.against_gpboost,
    gam_speed.gam_growth,
    gam_speed.gam_tiles,
    gam_speed.gam_quantiles,
    gam_speed.gam_smooths,
    gam_speed.gam_memory,
    layers.long_records,
    covariates.many_covariates,
    covariates.large_stack,
    maps.many_zones,
    maps.large_map,
    sampling.suggesting,
    fitting.prediction,
    fitting.importing,
    reading.reading,
    terms.many_levels,
    adaptive.adaptive_search,
    terrain.terrain_tiles,
    terrain.nine_tiles,
    terrain.tiled_triograms,
]

if __name__ == "__main__":
    main(__doc__, PARTS)
