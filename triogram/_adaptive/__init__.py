"""Adaptive triograms: a stepwise search for a small mesh, under any of several likelihoods."""

from triogram._adaptive.model import Adaptive, adaptive
from triogram._adaptive.pooled import LogOdds, PooledResults
from triogram._adaptive.results import AdaptiveResults

__all__ = ["Adaptive", "AdaptiveResults", "LogOdds", "PooledResults", "adaptive"]
