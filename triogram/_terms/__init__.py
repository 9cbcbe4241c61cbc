"""The terms of a formula.

A term turns its columns of the data into its part of the optimization problem, which is a `Block`.
After the fit, it turns its coefficients, called values, into a function that can be evaluated and
drawn. Importing a term's module here registers the term.
"""

from triogram._terms.base import (
    EXTRAPOLATIONS,
    Component,
    Functions,
    Geometric,
    Piece,
    Sheet,
    Space,
    Term,
)
from triogram._terms.block import Block, Roughness, Style
from triogram._terms.covariates import covariates
from triogram._terms.curve import Curve
from triogram._terms.inputs import Input, Inputs
from triogram._terms.lasso import Lasso
from triogram._terms.offset import offset
from triogram._terms.qss import qss
from triogram._terms.random_effect import re
from triogram._terms.registry import TERMS, term
from triogram._terms.restrictions import Restrictions
from triogram._terms.spline import l1spline
from triogram._terms.surface import Surface
from triogram._terms.tri import tri
from triogram._terms.tv import tv

__all__ = [
    "EXTRAPOLATIONS",
    "TERMS",
    "Block",
    "Component",
    "Curve",
    "Functions",
    "Geometric",
    "Input",
    "Inputs",
    "Lasso",
    "Piece",
    "Restrictions",
    "Roughness",
    "Sheet",
    "Space",
    "Style",
    "Surface",
    "Term",
    "covariates",
    "l1spline",
    "offset",
    "qss",
    "re",
    "term",
    "tri",
    "tv",
]
