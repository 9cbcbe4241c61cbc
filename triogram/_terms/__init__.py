"""Smooth terms: sites become blocks of the problem, and values become functions."""

from collections.abc import Callable

from triogram._terms.base import EXTRAPOLATIONS, Functions, Sheet, Space, Term
from triogram._terms.block import Block, Roughness, Style
from triogram._terms.curve import Curve, tv
from triogram._terms.qss import qss
from triogram._terms.spline import l1spline
from triogram._terms.surface import Surface
from triogram._terms.tri import tri

TERMS: dict[str, tuple[Callable[..., Term], int]] = {
    "tri": (tri, 2),
    "tv": (tv, 1),
    "l1spline": (l1spline, 2),
    "qss": (qss, 1),
}
"""For each name in a formula: what checks its options, and how many arguments precede them."""

__all__ = [
    "EXTRAPOLATIONS",
    "TERMS",
    "Block",
    "Curve",
    "Functions",
    "Roughness",
    "Sheet",
    "Space",
    "Style",
    "Surface",
    "Term",
]
