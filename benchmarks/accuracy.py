"""Accuracy, by simulation and on held-out data: python -m benchmarks.accuracy [part ...]."""

from benchmarks import inference, smoothing
from benchmarks.harness import main

PARTS = [smoothing.monte_carlo, smoothing.lucas, inference.coverage, inference.level]

if __name__ == "__main__":
    main(__doc__, PARTS)
