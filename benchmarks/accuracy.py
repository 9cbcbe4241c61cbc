"""Accuracy, by simulation and on held-out data: python -m benchmarks.accuracy [part ...]."""

from benchmarks import adaptive, covariance_constants, inference, selection, smoothing, terrain
from benchmarks.harness import main

PARTS = [
    smoothing.monte_carlo,
    smoothing.lucas,
    selection.default_lambda,
    selection.calibration,
    inference.coverage,
    inference.level,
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
