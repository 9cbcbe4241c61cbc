"""Positive definite matrices of many shapes, each with places for some of its unknowns."""

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

KINDS = ["random", "mesh", "disconnected", "diagonal", "dense", "arrow", "band", "crossed", "one"]


def _mesh(size, rng):
    places = rng.random((size + 3, 2))
    corners = Delaunay(places).simplices
    edges = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
    joined = sparse.csr_array((np.ones(corners.size), edges))
    return joined + joined @ joined, places


def _pattern(kind, size, rng):
    if kind == "random":
        density = min(rng.uniform(0.3, 6) / size, 1)
        return sparse.random_array((size, size), density=density, rng=rng), rng.random((size, 2))
    if kind == "mesh":
        return _mesh(size, rng)
    if kind == "disconnected":
        pieces = [_mesh(size // 3, rng) for _ in range(3)]
        joined = sparse.block_diag([piece[0] for piece in pieces] + [sparse.eye_array(2)])
        return joined, np.vstack([piece[1] for piece in pieces])
    if kind == "crossed":  # a mesh, and the levels of a factor, which have no places
        mesh, places = _mesh(size, rng)
        levels = sparse.random_array((len(places), size // 2 + 1), density=1 / (size + 1), rng=rng)
        places[rng.random(len(places)) < 0.1] = np.nan
        return sparse.block_array([[mesh, levels], [levels.T, None]]), places
    size = 1 if kind == "one" else size
    i, j = np.indices((size, size))
    hubs = rng.integers(size, size=3)
    shapes = {"dense": i >= 0, "arrow": np.isin(i, hubs), "band": abs(i - j) <= rng.integers(1, 5)}
    return sparse.csr_array(shapes.get(kind, i == j)), None


def positive_matrix(kind, size, seed):
    """Return an upper triangle and the places."""
    rng = np.random.default_rng(seed)
    pattern, places = _pattern(kind, size, rng)
    above = sparse.csc_array(sparse.triu(pattern + pattern.T, 1), dtype=float)
    above.data = rng.normal(size=above.nnz)
    diagonal = abs(above + above.T).sum(axis=0) + rng.uniform(0.01, 1, above.shape[0])
    upper = sparse.csc_array(above + sparse.diags_array(diagonal))
    upper.sort_indices()
    return upper, places


def whole(upper):
    """Return the symmetric matrix, as a dense one."""
    return (upper + sparse.triu(upper, 1).T).toarray()
