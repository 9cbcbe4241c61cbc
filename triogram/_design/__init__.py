"""Turning the terms of a formula into one problem, and its solution back into coefficients."""

from triogram._design.columns import Basis, Columns
from triogram._design.design import Design, cvxpy_problem, design_of
from triogram._design.estimate import Estimate
from triogram._design.program import Program

__all__ = ["Basis", "Columns", "Design", "Estimate", "Program", "cvxpy_problem", "design_of"]
