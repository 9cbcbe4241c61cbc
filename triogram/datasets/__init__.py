"""Example data: three real sets, and two generators."""

from triogram.datasets._chicago import load_chicago
from triogram.datasets._shipped import load_cobar, load_lucas
from triogram.datasets._synthetic import make_cone, make_ridge

__all__ = ["load_chicago", "load_cobar", "load_lucas", "make_cone", "make_ridge"]
