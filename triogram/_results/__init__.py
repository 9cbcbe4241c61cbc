"""Fitted models: their numbers, predictions, summaries and pictures."""

from triogram._results.coefficients import Prediction
from triogram._results.contrasts import ContrastResults, WaldTestResults
from triogram._results.density import DensityResults
from triogram._results.intervals import Intervals
from triogram._results.quantile_process import QuantileProcess
from triogram._results.quantiles import QuantileResults
from triogram._results.results import Results
from triogram._results.smooth import Smooth
from triogram._results.summary import Summary

__all__ = [
    "ContrastResults",
    "DensityResults",
    "Intervals",
    "Prediction",
    "QuantileProcess",
    "QuantileResults",
    "Results",
    "Smooth",
    "Summary",
    "WaldTestResults",
]
