"""Choosing λ."""

from triogram._selection.criteria import Criteria
from triogram._selection.folds import assign_folds
from triogram._selection.rules import Discrepancy, Rule
from triogram._selection.search import Search, choose
from triogram._selection.smoothing import Smoothing
from triogram._selection.trial import Experiment, Trial

__all__ = [
    "Criteria",
    "Discrepancy",
    "Experiment",
    "Rule",
    "Search",
    "Smoothing",
    "Trial",
    "assign_folds",
    "choose",
]
