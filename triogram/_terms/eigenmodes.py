"""The prior of a product of two spaces, diagonalised so that it never has to be factored.

Its precision is S = I ⊗ Q₀ + D ⊗ Q₁. Here I and D are the mass and the squared slope of the outer
space, such as time, and Q₀ and Q₁ are sums of penalties on the inner one, such as a mesh. Let D
have the eigenvalues dⱼ against I, and let Q₁ have the eigenvalues μᵢ and the eigenvectors uᵢ
against Q₀. Then S has the eigenvalues 1 + dⱼμᵢ. Along a curve, each uᵢ is a pattern whose amplitude
is an independent Ornstein–Uhlenbeck process. No dense matrix is larger than the inner space.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh, eigvalsh_tridiagonal
from scipy.sparse import csr_array, diags_array, eye_array, kron, triu
from scipy.sparse.linalg import splu

from triogram._support.arrays import Floats, Mask, row_chunks
from triogram._terms.unseen import UnseenEffects

_STIFFEST = 1e12
"""A pattern with a larger dⱼμᵢ is constant over the outer space, but for rounding."""


@dataclass(frozen=True, eq=False)
class KroneckerPrior:
    """The penalties √`mass` ⊗ each of `static`, and then `slopes` ⊗ each of `dynamic`."""

    static: Sequence[csr_array]
    dynamic: Sequence[csr_array]
    mass: Floats
    slopes: csr_array

    @cached_property
    def _grams(self) -> list[csr_array]:
        return [csr_array(rows.T @ rows) for rows in (*self.static, *self.dynamic)]

    @cached_property
    def _rates(self) -> Floats:
        """The eigenvalues dⱼ. The first is that of a constant, which is zero but for rounding."""
        scaled = self.slopes @ diags_array(self.mass**-0.5)
        gram = csr_array(scaled.T @ scaled)
        if triu(gram, 2).nnz:
            rates = np.linalg.eigvalsh(gram.toarray())
        else:
            rates = eigvalsh_tridiagonal(gram.diagonal(), gram.diagonal(1))
        return np.append(0, rates[1:])

    def eigenmodes(self, lams: Floats) -> Eigenmodes:
        """Return the uᵢ and μᵢ, at these weights of the penalties."""
        weighted = [lam * gram.toarray() for lam, gram in zip(lams, self._grams, strict=True)]
        count = len(self.static)
        static, dynamic = np.sum(weighted[:count], axis=0), np.sum(weighted[count:], axis=0)
        # Either may be nearly singular, so the eigenvectors are found against a sum of the two.
        typical = self._rates.mean()
        shares, patterns = eigh(static, static + typical * dynamic)
        shares = shares.clip(np.finfo(float).eps, 1 - np.finfo(float).eps)
        eigenvalues = (1 - shares) / (typical * shares)
        return Eigenmodes(patterns / np.sqrt(shares), eigenvalues, float(np.median(self.mass)))

    def traces(self, lams: Floats) -> Floats:
        """Return tr(S⁻¹λₖPₖ′Pₖ) for each penalty."""
        modes, count = self.eigenmodes(lams), len(self.static)
        inverse = 1 / (1 + np.outer(self._rates, modes.eigenvalues))
        patterns = modes.patterns
        energies = np.array([np.sum(patterns * (gram @ patterns), axis=0) for gram in self._grams])
        of_static = energies[:count] @ inverse.sum(axis=0)
        of_dynamic = energies[count:] @ (self._rates @ inverse)
        return lams * np.append(of_static, of_dynamic)

    def covariance_of(self, combinations: Floats, lams: Floats) -> Floats:
        """Return U′S⁻¹U for some columns U, by one banded system for each pattern."""
        modes, count = self.eigenmodes(lams), combinations.shape[1]
        by_knot = combinations.T.reshape(count, len(self.mass), -1)
        loadings = (by_knot @ modes.patterns).transpose(2, 1, 0).reshape(-1, count)
        eigenvalues = np.minimum(modes.eigenvalues, _STIFFEST / self._rates.max())
        static = kron(eye_array(len(eigenvalues)), diags_array(self.mass))
        precision = static + kron(diags_array(eigenvalues), self.slopes.T @ self.slopes)
        return np.asarray(loadings.T @ splu(precision.tocsc(), "NATURAL").solve(loadings))

    def variances(self, lams: Floats) -> Floats:
        """Return the prior variance of each value, averaged over the outer space."""
        modes = self.eigenmodes(lams)
        inverse = 1 / (1 + np.outer(self._rates, modes.eigenvalues))
        return np.tile(modes.patterns**2 @ inverse.sum(axis=0), len(self._rates))

    def variance_of(self, mean: Floats, lams: Floats) -> float:
        """Return the prior variance of a mean of the values, spread evenly over the outer space."""
        over_inner = mean.reshape(len(self._rates), -1).sum(axis=0)
        return float(np.sum((over_inner @ self.eigenmodes(lams).patterns) ** 2))


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """The patterns uᵢ as columns, their eigenvalues μᵢ, and the usual step between knots."""

    patterns: Floats
    eigenvalues: Floats
    step: float

    @cached_property
    def variances(self) -> Floats:
        """The stationary variance of each pattern's amplitude."""
        return 1 / np.sqrt(self.step**2 + 4 * self.eigenvalues)

    def variogram(self, lags: Floats) -> Floats:
        """Return one minus the autocorrelation of each amplitude, as lags × patterns."""
        decay = 2 * np.arcsinh(self.step / (2 * np.sqrt(self.eigenvalues))) / self.step
        return np.asarray(-np.expm1(-np.abs(lags)[:, None] * decay))

    def paths(self, random: np.random.Generator, size: int, times: Floats) -> Iterator[Floats]:
        """Yield joint draws of the inner space's values, at each of some rising times."""
        amplitudes = np.zeros((len(self.eigenvalues), size))
        for lost in self.variogram(np.diff(times, prepend=-np.inf)):
            deviations = np.sqrt(self.variances * lost * (2 - lost))
            shocks = deviations[:, None] * random.normal(size=amplitudes.shape)
            amplitudes = (1 - lost)[:, None] * amplitudes + shocks
            yield self.patterns @ amplitudes


@dataclass(frozen=True, eq=False)
class Innovation(UnseenEffects):
    """The process at some new times, less the line between the knots before and after each.

    Beyond the last knot it is the change since that knot, so a forecast's band widens.
    """

    modes: Eigenmodes
    is_new: Mask  # the rows that the other fields describe
    basis: csr_array  # of the inner space
    t: Floats
    before: Floats
    after: Floats

    @cached_property
    def _fractions(self) -> Floats:
        """How far each time is along the way from one knot to the next."""
        gaps = self.after - self.before
        return (self.t - self.before) * (gaps > 0) / np.where(gaps > 0, gaps, 1)

    def variances(self) -> Floats:
        """Return the variance at each row."""
        modes, rows = self.modes, np.flatnonzero(self.is_new)
        variances = np.zeros(len(self.is_new))
        for part in row_chunks(len(rows), len(modes.eigenvalues)):
            u = self._fractions[part, None]
            t = self.t[part]
            a = self.before[part]
            b = self.after[part]
            of_error = (1 - u) * modes.variogram(t - a) + u * modes.variogram(t - b)
            of_error -= u * (1 - u) * modes.variogram(b - a)
            loadings = self.basis[part] @ modes.patterns
            variances[rows[part]] = 2 * (of_error * loadings**2) @ modes.variances
        return np.maximum(variances, 0)

    def draws(self, random: np.random.Generator, size: int) -> Floats:
        """Return joint draws, as an array of draws × rows."""
        count, rows = len(self.t), np.flatnonzero(self.is_new)
        times, codes = np.unique([self.t, self.before, self.after], return_inverse=True)
        weights = np.concatenate([np.ones(count), self._fractions - 1, -self._fractions])
        by_time = csr_array((weights, (codes.ravel(), np.tile(np.arange(count), 3))))
        draws = np.zeros((len(self.is_new), size))
        for k, values in enumerate(self.modes.paths(random, size, times)):
            using = by_time[[k]]
            draws[rows[using.indices]] += using.data[:, None] * (self.basis[using.indices] @ values)
        return draws.T
