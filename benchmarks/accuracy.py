"""Accuracy, by simulation and on held-out data: python -m benchmarks.accuracy [part ...]."""

from benchmarks import (
    adaptive,
    covariance_constants,
    families,
    gam_accuracy,
    gam_constants,
    gam_coverage,
    inference,
    layers,
    linear,
    maps,
    selection,
    shapes,
    smoothing,
    terrain,
)
from benchmarks.harness import main

PARTS = [
    smoothing.monte_carlo,
    smoothing.lucas,
    selection.default_lambda,
    selection.calibration,
    shapes.shapes,
    gam_accuracy.field_data,
    gam_accuracy.trials,
    gam_accuracy.tuning_splits,
    gam_accuracy.horseshoe,
    gam_accuracy.satellite,
    gam_accuracy.houses,
    gam_coverage.gam_coverage,
    gam_coverage.gam_bands,
    layers.layers,
    layers.globe,
    families.families,
    families.family_meshes,
    maps.zones,
    gam_constants.gam_constants,
    gam_constants.gam_confounding,
    inference.coverage,
    inference.level,
    linear.wald_level,
    inference.chosen_lam,
    inference.skewed,
    inference.small_groups,
    inference.clusters,
    covariance_constants.constants,
    adaptive.adaptive_ridge,
    adaptive.hinge,
    adaptive.densities,
    terrain.overshoot,
    terrain.perturbation,
    terrain.seams,
]

if __name__ == "__main__":
    main(__doc__, PARTS)
