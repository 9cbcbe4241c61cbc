"""Triangulate, locate points, measure edge jumps. Knows no statistics."""

from triogram._mesh.delaunay import delaunay, distinct
from triogram._mesh.frame import Frame
from triogram._mesh.locate import Locator
from triogram._mesh.mesh import Mesh

__all__ = ["Frame", "Locator", "Mesh", "delaunay", "distinct"]
