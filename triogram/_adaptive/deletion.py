"""Stepwise deletion: the restriction with the smallest Wald statistic is imposed next."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import block_diag

from triogram._adaptive.solution import MeshSolution
from triogram._mesh.refine import collapse, removals
from triogram._support.arrays import Floats


def remove_vertices(
    fit: MeshSolution, protected: Sequence[int]
) -> Iterator[tuple[MeshSolution, float]]:
    """Yield the fit after each removal, and its statistic. The starting vertices stay."""
    while True:
        meshes = fit.basis.meshes
        moves, blocks = zip(*map(removals, meshes, protected), strict=True)
        rows = _widened(fit, blocks)
        if len(rows) == 0:
            return
        statistics = fit.wald(rows)
        best = int(statistics.argmin())
        term_of_move = np.repeat(np.arange(len(meshes)), list(map(len, moves)))
        j = int(term_of_move[best])
        vertex, neighbour = np.vstack(moves)[best]
        fit = fit.without_vertex(j, collapse(meshes[j], vertex, neighbour), vertex, rows[best])
        yield fit, float(statistics[best])


def flatten_edges(
    fit: MeshSolution, protected: Sequence[int]
) -> Iterator[tuple[MeshSolution, float]]:
    """Yield the fit after each edge is made flat, until each term is a plane."""
    rows = _widened(fit, [mesh.jumps().toarray() for mesh in fit.basis.meshes])
    while not np.isnan(statistics := fit.wald(rows)).all():
        best = int(np.nanargmin(statistics))
        fit = fit.flattened(rows[best])
        yield fit, float(statistics[best])


def _widened(fit: MeshSolution, blocks: Sequence[Floats]) -> Floats:
    return block_diag(*blocks, np.empty((0, fit.basis.linear.shape[1])))


DELETIONS = {"vertex": remove_vertices, "edge": flatten_edges}
