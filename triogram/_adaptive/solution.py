"""Maximum likelihood on fixed meshes, and the Rao and Wald statistics of small changes to them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from triogram._adaptive.basis import MeshBasis
from triogram._adaptive.families import SearchLikelihood
from triogram._adaptive.families.base import Expansion
from triogram._mesh import Mesh
from triogram._mesh.refine import Candidates
from triogram._support.arrays import TINY, Floats

_REDUNDANT = 1e-11
"""A smaller eigenvalue is zero. Where they average one, rounding is about 1e-15 for each column."""
_NOT_NEW = 1e-7
"""A tent is in the model already if under this share of its information is unexplained. The share
is a difference, so it keeps only half of the digits."""
_ALREADY_FLAT = 1e-8
"""A row is held at zero if under this share of its length is free: again half of the digits."""
_DEPENDENT_ROWS = 1e-10
"""Flattened edges round a vertex depend on each other exactly, so only rounding is below this."""
_MOST_STEPS = 100
"""Newton's method needs under ten. On the way to infinity it gains about one unit a step."""
_MOST_HALVINGS = 60
"""By then a step is below the rounding of the coefficients."""
_NO_GAIN = 1e-13
"""A step that promises under this share of the log-likelihood is lost in its rounding."""
_VANISHED = 0.01
"""When the likelihood stops rising, the step is near zero at a maximum and near one otherwise."""
_SINGULAR = 1e-15
"""A floor at the level of rounding, for the eigenvalues of an information that underflows."""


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

    likelihood: SearchLikelihood
    basis: MeshBasis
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
        extension = self.likelihood.extend(self.basis, self.coefficients, j, new)
        score, own, cross = map(new.total, extension)
        explained = cross @ self.root
        unexplained = own - explained @ explained.transpose(0, 2, 1)
        sizes, directions = np.linalg.eigh(unexplained)
        mean_information = np.trace(own, axis1=1, axis2=2) / own.shape[1]
        is_new = sizes[:, 0] > _NOT_NEW * mean_information
        parts = np.einsum("cab,ca->cb", directions, score) ** 2
        return (parts / np.where(is_new[:, None], sizes, np.nan)).sum(axis=1)

    def wald(self, rows: Floats) -> Floats:
        """Return the statistic for each row's being zero; NaN if it already is."""
        effects, roots = rows @ self.coefficients, self._roots(rows)
        free_lengths = np.linalg.norm(rows @ _free(self.flat), axis=1)
        is_free = free_lengths > _ALREADY_FLAT * np.linalg.norm(rows, axis=1)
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


def constant(likelihood: SearchLikelihood, basis: MeshBasis) -> Floats:
    """Return the coefficients of the best constant."""
    coefficients = np.zeros((basis.matrix.shape[1], len(likelihood.predictors)))
    coefficients[basis.columns(0)] = likelihood.level(basis.meshes[0])
    return coefficients


def maximise(
    likelihood: SearchLikelihood, basis: MeshBasis, start: Floats, flat: Floats | None = None
) -> MeshSolution:
    """Run Newton's method, halving any step that does not climb.

    Several terms share their constant, and may share a line, so the steps keep to the
    directions that the information can tell apart.
    """
    flat = np.empty((0, len(start))) if flat is None else flat
    free = np.kron(_free(flat), np.eye(start.shape[1]))
    here = likelihood.expand(basis, start)
    if likelihood.has_dispersion:  # least squares: one step reaches the maximum
        directions = _whitened(free, here.information, _REDUNDANT)
        root, step, _ = _newton_step(directions, here)
        value = likelihood.value(basis, start + step)
        return MeshSolution(likelihood, basis, start + step, flat, value, root, True)

    # Far from the maximum the information may underflow, and would then hide a direction.
    level = constant(likelihood, basis)
    neutral = likelihood.expand(basis, level)
    directions = _whitened(free, likelihood.coverage(basis, neutral.information), _REDUNDANT)
    coefficients, here = (start, here) if here.value > neutral.value else (level, neutral)
    is_finite = False
    for _ in range(_MOST_STEPS):
        root, step, gain = _newton_step(directions, here)
        if gain < _NO_GAIN * (1 + abs(here.value)):
            if is_finite := _has_vanished(step, basis):
                coefficients = coefficients + step
            break
        for _ in range(_MOST_HALVINGS):
            if likelihood.value(basis, coefficients + step) >= here.value:
                break
            step /= 2
        coefficients = coefficients + step
        here = likelihood.expand(basis, coefficients)
    return MeshSolution(likelihood, basis, coefficients, flat, here.value, root, is_finite)


def _newton_step(directions: Floats, here: Expansion) -> tuple[Floats, Floats, float]:
    """Return a root of the inverse information, the step, and the fall in deviance it promises."""
    root = _whitened(directions, here.information)
    slope = here.gradient.ravel() @ root
    return root, (root @ slope).reshape(here.gradient.shape), float(slope @ slope)


def _has_vanished(step: Floats, basis: MeshBasis) -> bool:
    """Tell whether the last Newton step is near zero, as it is only at a finite maximum."""
    vertices = sum(len(mesh.vertices) for mesh in basis.meshes)
    return bool(max(np.abs(step[:vertices]).max(), np.abs(basis.matrix @ step).max()) < _VANISHED)


def _free(flat: Floats) -> Floats:
    """Return a basis for the coefficients that leave these rows at zero."""
    used = flat.any(axis=0)
    if not used.any():
        return np.eye(flat.shape[1])
    identity = np.eye(flat.shape[1])
    return np.hstack(
        [identity[:, used] @ null_space(flat[:, used], _DEPENDENT_ROWS), identity[:, ~used]]
    )


def _whitened(directions: Floats, information: Floats, cutoff: float = -np.inf) -> Floats:
    """Return combinations of the directions on which the information is the identity.

    Those whose information is below `cutoff`, once each direction's is one, are left out.
    """
    reduced = directions.T @ information @ directions
    scale = np.sqrt(np.maximum(reduced.diagonal(), TINY))
    sizes, vectors = np.linalg.eigh(reduced / scale / scale[:, None])
    kept = sizes > cutoff
    return directions / scale @ vectors[:, kept] / np.sqrt(np.maximum(sizes[kept], _SINGULAR))
