"""Speed and memory. Run it while nothing else does: python -m benchmarks.speed [part ...]."""

from benchmarks import fitting
from benchmarks.harness import main

PARTS = [fitting.solvers, fitting.whole_fits, fitting.growth, fitting.prediction, fitting.importing]

if __name__ == "__main__":
    main(__doc__, PARTS)
