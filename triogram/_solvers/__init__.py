"""A problem becomes a certified solution. Solvers see only matrices."""

from triogram._solvers.certificate import CERTIFIED
from triogram._solvers.least_squares import LeastSquares
from triogram._solvers.losses import CheckLoss, Loss, SquaredLoss
from triogram._solvers.normal import NormalEquations
from triogram._solvers.problem import Penalty, Problem, Solution, check_loss, typical_size
from triogram._solvers.solver import LOOSE, TIGHT, Solver

__all__ = [
    "CERTIFIED",
    "LOOSE",
    "TIGHT",
    "CheckLoss",
    "LeastSquares",
    "Loss",
    "NormalEquations",
    "Penalty",
    "Problem",
    "Solution",
    "Solver",
    "SquaredLoss",
    "check_loss",
    "typical_size",
]
