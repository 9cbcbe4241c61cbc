"""Cutting triangles finer, to draw a curved function of a triogram."""

import numpy as np

from triogram._mesh.mesh import Mesh
from triogram._support.arrays import Floats, Ints

_ENOUGH = 8000


def subdivided(points: Floats, triangles: Ints) -> tuple[Floats, Ints]:
    """Quarter every triangle until there are enough. All columns of `points` are interpolated."""
    while len(triangles) < _ENOUGH:
        sides = np.sort(Mesh(points, triangles).sides, axis=1)
        edges, label = np.unique(sides, axis=0, return_inverse=True)
        nodes = np.hstack([triangles, len(points) + label.reshape(-1, 3)])
        triangles = nodes[:, [[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]]].reshape(-1, 3)
        points = np.vstack([points, points[edges].mean(axis=1)])
    return points, triangles
