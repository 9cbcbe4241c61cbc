"""The losses. Each answers every question about itself, so no caller asks which one it has."""

from triogram._losses.base import Loss, ResidualLoss, Residuals, Scores
from triogram._losses.check import CheckLoss
from triogram._losses.squared import SquaredLoss

__all__ = ["CheckLoss", "Loss", "ResidualLoss", "Residuals", "Scores", "SquaredLoss"]
