"""Maximum likelihood on fixed meshes, and the Rao and Wald statistics of small changes to them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from triogram._adaptive.basis import Basis
from triogram._adaptive.families import Likelihood
from triogram._mesh import Mesh
from triogram._mesh.refine import Candidates
from triogram._support.arrays import Floats

_REDUNDANT = 1e-11
_NOT_NEW = 1e-7
_MOST_STEPS = 100


@dataclass(frozen=True, eq=False)
class MeshSolution:
    """A maximum of a likelihood.

    Attributes
    ----------
    coefficients
        Columns × predictors.
    flat
        Rows that the coefficients must leave at zero: the edges that have been flattened.
    root
        R such that RR' is the inverse of the information, on the flattened coefficients. Its
        columns are the free directions, so their number is the dimension of the model.
    is_finite
        False if the likelihood goes on rising as some coefficient goes to infinity.
    """

    likelihood: Likelihood
    basis: Basis
    coefficients: Floats
    flat: Floats
    value: float
    root: Floats
    is_finite: bool

    @property
    def dimension(self) -> int:
        """The number of free parameters."""
        return int(self.root.shape[1])

    @property
    def deviance(self) -> float:
        """-2 × the log-likelihood: for least squares, the residual sum of squares."""
        return -2 * self.value

    def rao(self, j: int, new: Candidates) -> Floats:
        """Return the score statistic of each candidate for term j; NaN if it adds nothing new."""
        score, own, cross = map(
            new.total, self.likelihood.extend(self.basis, self.coefficients, j, new)
        )
        explained = cross @ self.root
        sizes, directions = np.linalg.eigh(own - explained @ explained.transpose(0, 2, 1))
        is_new = sizes[:, 0] > _NOT_NEW * np.trace(own, axis1=1, axis2=2) / own.shape[1]
        parts = np.einsum("cab,ca->cb", directions, score) ** 2
        return (parts / np.where(is_new[:, None], sizes, np.nan)).sum(axis=1)

    def wald(self, rows: Floats) -> Floats:
        """Return the statistic for each row's being zero; NaN if it already is."""
        effects, roots = rows @ self.coefficients, self._roots(rows)
        is_free = np.linalg.norm(rows @ _free(self.flat), axis=1) > 1e-8 * np.linalg.norm(
            rows, axis=1
        )
        precisions = np.linalg.pinv(roots @ roots.transpose(0, 2, 1), hermitian=True)
        return np.where(is_free, np.einsum("ra,rab,rb->r", effects, precisions, effects), np.nan)

    def with_vertex(self, j: int, mesh: Mesh, row: Floats) -> MeshSolution:
        """Refit after `Candidates.insert`."""
        own = self.basis.columns(j)
        start = np.insert(self.coefficients, own.stop, row @ self.coefficients[own], axis=0)
        return maximise(self.likelihood, self.basis.with_mesh(j, mesh), start)

    def without_vertex(self, j: int, mesh: Mesh, vertex: int, row: Floats) -> MeshSolution:
        """Refit after `collapse`."""
        start = np.delete(self._restricted(row), self.basis.columns(j).start + vertex, axis=0)
        return maximise(self.likelihood, self.basis.with_mesh(j, mesh), start)

    def flattened(self, row: Floats) -> MeshSolution:
        """Refit with one more row held at zero."""
        flat = np.vstack([self.flat, row / np.linalg.norm(row)])
        return maximise(self.likelihood, self.basis, self._restricted(row), flat)

    def _roots(self, rows: Floats) -> Floats:
        size, m = self.coefficients.shape
        return (rows @ self.root.reshape(size, -1)).reshape(len(rows), m, self.dimension)

    def _restricted(self, row: Floats) -> Floats:
        """Return the maximum of the quadratic approximation, with the row at zero."""
        step = self.root @ np.linalg.lstsq(self._roots(row[None])[0], row @ self.coefficients)[0]
        return self.coefficients - step.reshape(self.coefficients.shape)


def constant(likelihood: Likelihood, basis: Basis) -> Floats:
    """Return the coefficients of the best constant."""
    coefficients = np.zeros((basis.matrix.shape[1], len(likelihood.predictors)))
    coefficients[basis.columns(0)] = likelihood.level(basis.meshes[0])
    return coefficients


def maximise(
    likelihood: Likelihood, basis: Basis, start: Floats, flat: Floats | None = None
) -> MeshSolution:
    """Run Newton's method, halving any step that does not climb.

    Several terms share their constant, and may share a line, so the steps keep to the
    directions that the information can tell apart.
    """
    flat = np.empty((0, len(start))) if flat is None else flat
    coefficients, is_finite = start, False
    here = likelihood.expand(basis, coefficients)
    if not likelihood.has_dispersion:
        # Far from the maximum the information may underflow, and would then hide a direction.
        level = constant(likelihood, basis)
        neutral = likelihood.expand(basis, level)
        coefficients, here = (start, here) if here.value > neutral.value else (level, neutral)
    free = np.kron(_free(flat), np.eye(start.shape[1]))
    directions = _whitened(
        free, (here if likelihood.has_dispersion else neutral).information, _REDUNDANT
    )
    for _ in range(_MOST_STEPS):
        root = _whitened(directions, here.information, 0)
        slope = here.gradient.ravel() @ root
        step = (root @ slope).reshape(start.shape)
        if likelihood.has_dispersion:
            value = likelihood.value(basis, coefficients + step)
            return MeshSolution(likelihood, basis, coefficients + step, flat, value, root, True)
        if slope @ slope < 1e-13 * (1 + abs(here.value)):
            # At a true maximum the step vanishes too. On the way to infinity it does not.
            is_finite = (
                np.abs(step[: basis.columns(-2).stop]).max() < 0.01
                and np.abs(basis.matrix @ step).max() < 0.01
            )
            coefficients = coefficients + is_finite * step
            break
        for _ in range(60):
            if likelihood.value(basis, coefficients + step) >= here.value:
                break
            step /= 2
        coefficients = coefficients + step
        here = likelihood.expand(basis, coefficients)
    return MeshSolution(likelihood, basis, coefficients, flat, here.value, root, bool(is_finite))


def _free(flat: Floats) -> Floats:
    """Return a basis for the coefficients that leave these rows at zero."""
    used = flat.any(axis=0)
    if not used.any():
        return np.eye(flat.shape[1])
    identity = np.eye(flat.shape[1])
    return np.hstack([identity[:, used] @ null_space(flat[:, used], 1e-10), identity[:, ~used]])


def _whitened(directions: Floats, information: Floats, cutoff: float) -> Floats:
    """Return combinations of the directions on which the information is the identity."""
    reduced = directions.T @ information @ directions
    scale = np.sqrt(np.maximum(reduced.diagonal(), 1e-300))
    sizes, vectors = np.linalg.eigh(reduced / scale / scale[:, None])
    kept = sizes > cutoff if cutoff else np.ones(len(sizes), bool)
    return directions / scale @ vectors[:, kept] / np.sqrt(np.maximum(sizes[kept], 1e-15))
