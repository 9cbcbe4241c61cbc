"""The one interface that the stepwise search sees: a log-likelihood and its derivatives."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from triogram._adaptive.basis import MeshBasis
from triogram._formula import ModelFrame, Predictors
from triogram._losses.links import SOFTENING
from triogram._mesh import Mesh
from triogram._mesh.mesh import sparse_rows
from triogram._mesh.refine import Candidates
from triogram._support.arrays import Floats, Ints, chunks

CHUNK = 2048
"""Points at a time. With the 80 columns of the largest usual mesh, that is 1.3 MB: in the cache."""


class Expansion(NamedTuple):
    """The log-likelihood to second order, in coefficients that are columns × predictors."""

    value: float
    gradient: Floats
    information: Floats  # over the flattened coefficients


class Extension(NamedTuple):
    """The derivatives that each candidate vertex would add to an `Expansion`.

    The first two axes are the triangle, and the candidate's position (its slot) in that triangle.
    """

    score: Floats  # … × predictors
    own: Floats  # … × predictors × predictors
    cross: Floats  # … × predictors × flattened coefficients


class SearchLikelihood(ABC):
    """One response on some rows of a frame.

    Attributes
    ----------
    sites, linear
        The right-hand side at the points where the likelihood looks. The first `n` are
        the observations.
    predictors
        A name for each linear predictor; most families have one, with no name.
    """

    quantity: ClassVar[str]
    has_dispersion: ClassVar[bool] = False
    rounding = -np.inf  # a deviance this small is a perfect fit
    predictors: tuple[str, ...] = ("",)
    extra_labels: tuple[str, ...] = ()

    def __init__(self, frame: ModelFrame, code: str, rows: Ints) -> None:
        self.frame = frame
        self.code = code
        self.rows = rows
        self.n = len(rows)
        self.name, self.weights = frame.label(code), frame.weights[rows]
        self.sites = [sites[rows] for sites in frame.sites]
        self.linear = frame.linear[rows]
        self._read()

    def __getstate__(self) -> dict[str, Any]:
        """Leave the frame behind: a search in another process has no use for it."""
        return vars(self) | {"frame": None}

    @abstractmethod
    def _read(self) -> None:
        """Read and check the response."""

    @abstractmethod
    def level(self, mesh: Mesh) -> Floats:
        """Return the best constant for each predictor."""

    @abstractmethod
    def value(self, basis: MeshBasis, coefficients: Floats) -> float:
        """Return the log-likelihood; for a family with a dispersion, at dispersion one."""

    @abstractmethod
    def expand(self, basis: MeshBasis, coefficients: Floats) -> Expansion:
        """Return the log-likelihood with its derivatives."""

    @abstractmethod
    def extend(self, basis: MeshBasis, coefficients: Floats, j: int, new: Candidates) -> Extension:
        """Return the derivatives in the tent of each candidate for term j."""

    @abstractmethod
    def softened(self) -> Self:
        """Return the likelihood of the data after they are moved slightly toward their average.

        Its maximum is finite even where part of the domain has no events, or only one class.
        """

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Turn linear predictors, as points × predictors, into what `predict` gives."""

    def coverage(self, basis: MeshBasis, neutral: Floats) -> Floats:
        """Return a matrix that is singular just where the data cannot tell coefficients apart.

        The information at a constant, `neutral`, will usually do.
        """
        return neutral

    def replay(self, data: Any) -> Predictors:
        """Evaluate the right-hand side on new data."""
        return self.frame.replay(data)


class Pointwise(SearchLikelihood):
    """A log-likelihood that is a sum of functions of the predictors at single points."""

    response: Floats  # points × predictors

    @abstractmethod
    def terms(self, eta: Floats) -> Floats:
        """Return each point's log-likelihood, unweighted."""

    @abstractmethod
    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return each point's gradient and negative Hessian in its predictors, unweighted."""

    def average(self) -> Floats:
        """Return the response that the best constant expects."""
        return np.average(self.response, axis=0, weights=self.weights)

    def softened(self) -> Self:
        """Mix a little of the average into the response."""
        other = copy.copy(self)
        other.response = self.response + SOFTENING * (self.average() - self.response)
        return other

    def value(self, basis: MeshBasis, coefficients: Floats) -> float:
        """Return the weighted sum of the points' log-likelihoods."""
        return float(self.weights @ self.terms(basis.matrix @ coefficients))

    def expand(self, basis: MeshBasis, coefficients: Floats) -> Expansion:
        """Add up the points' derivatives."""
        size, m = coefficients.shape
        gradient = np.zeros((size, m))
        information = np.zeros((size, m * m * size))
        for _, X, slope, curvature in self._pieces(basis, coefficients):
            gradient += X.T @ slope
            information += X.T @ _times(curvature, X)
        information = information.reshape(size * m, size * m)
        return Expansion(self.value(basis, coefficients), gradient, information)

    def extend(self, basis: MeshBasis, coefficients: Floats, j: int, new: Candidates) -> Extension:
        """Return the derivatives for each candidate, from the points in its own triangle."""
        size, m = coefficients.shape
        count, slots = new.owner.shape
        located = basis.located[j]
        score = np.zeros((count * slots, m))
        own = np.zeros((count * slots, m * m))
        cross = np.zeros((count * slots, m * m * size))
        for part, X, slope, curvature in self._pieces(basis, coefficients):
            triangle = located.triangle[part]
            heights = new.ratios(triangle, located.weights[part]).min(axis=0)
            candidates = triangle[:, None] * slots + np.arange(slots)
            tents = sparse_rows(candidates, heights, count * slots).T
            score += tents @ slope
            cross += tents @ _times(curvature, X)
            tents.data **= 2
            own += tents @ curvature.reshape(-1, m * m)
        shape = count, slots, m
        return Extension(score.reshape(shape), own.reshape(*shape, m), cross.reshape(*shape, -1))

    def _pieces(
        self, basis: MeshBasis, coefficients: Floats
    ) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        """Yield the columns and weighted derivatives, in pieces that stay in the cache."""
        slope, curvature = self.derivatives(basis.matrix @ coefficients)
        slope = slope * self.weights[:, None]
        curvature = curvature * self.weights[:, None, None]
        for part in chunks(len(slope), CHUNK):
            yield part, basis.matrix[part].toarray(), slope[part], curvature[part]


def _times(curvature: Floats, X: Floats) -> Floats:
    """Return W[a, b] X[c] for each point, flattened in the order a, c, b."""
    return (curvature[:, :, None, :] * X[:, None, :, None]).reshape(len(X), -1)
