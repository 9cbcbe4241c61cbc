"""Turning a formula and a table into a response, linear columns and the inputs of the terms."""

from triogram._formula.frame import ModelFrame, Predictors
from triogram._formula.lookup import caller_scope
from triogram._formula.parse import TermCall

__all__ = ["ModelFrame", "Predictors", "TermCall", "caller_scope"]
