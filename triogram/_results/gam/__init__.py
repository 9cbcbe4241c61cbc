"""The results of `gam`."""

from triogram._results.gam.classes import GAMClassResults
from triogram._results.gam.distribution import Distribution
from triogram._results.gam.results import GAMQuantileResults, GAMResults

__all__ = ["Distribution", "GAMClassResults", "GAMQuantileResults", "GAMResults"]
