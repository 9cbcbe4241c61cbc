"""Text and a table become a response, linear columns and the sites of the smooths."""

from triogram._formula.frame import ModelFrame, Predictors, caller_scope
from triogram._formula.parse import SmoothCall

__all__ = ["ModelFrame", "Predictors", "SmoothCall", "caller_scope"]
