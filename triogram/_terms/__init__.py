"""Terms: inputs become blocks of the problem, and values become functions.

Importing a term's module here registers it.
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
    "l1spline",
    "offset",
    "qss",
    "re",
    "term",
    "tri",
    "tv",
]
