"""Cubic L1 smoothing splines of rasters."""

from triogram._terrain.fit import fit_terrain
from triogram._terrain.results import Terrain

__all__ = ["Terrain", "fit_terrain"]
