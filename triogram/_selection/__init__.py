"""Choosing λ."""

from triogram._selection.criteria import Criteria
from triogram._selection.folds import assign_folds
from triogram._selection.rules import Discrepancy, Rule
from triogram._selection.search import choose
from triogram._selection.smoothing import Smoothing
from triogram._selection.trial import Experiment, Trial
from triogram._selection.trials import Trials

__all__ = [
    "Criteria",
    "Discrepancy",
    "Experiment",
    "Rule",
    "Smoothing",
    "Trial",
    "Trials",
    "assign_folds",
    "choose",
]
