"""Cross-validation of a whole model: its folds, its refits and its result."""

from triogram._validation.result import Validation
from triogram._validation.run import cross_validate

__all__ = ["Validation", "cross_validate"]
