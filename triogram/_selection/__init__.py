"""Choosing λ."""

from triogram._selection.criteria import Criteria
from triogram._selection.rules import RULES, Discrepancy, Rule, assign_folds
from triogram._selection.search import Search
from triogram._selection.trial import Experiment

__all__ = ["RULES", "Criteria", "Discrepancy", "Experiment", "Rule", "Search", "assign_folds"]
