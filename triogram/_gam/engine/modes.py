"""The prior of a surface's changes, which falls apart into modes.

Its precision is S = I ⊗ Q₀ + D ⊗ Q₁. Here I and D are the mass and the squared slope along t, and
Q₀ and Q₁ are sums of penalties over the mesh. Let D have the eigenvalues dⱼ against I, and let Q₁
have the eigenvalues μᵢ and the eigenvectors uᵢ against Q₀. Then S has the eigenvalues 1 + dⱼμᵢ, and
each uᵢ is a pattern on the map whose height wanders by itself, as an Ornstein–Uhlenbeck process.
So S is never factored. The dense matrices here are no larger than one knot's block of the fit's.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh, eigvalsh_tridiagonal
from scipy.sparse import csr_array, diags_array

from triogram._support.arrays import Floats, Mask, chunks
from triogram._terms.block import Factors

_ENTRIES_AT_ONCE = 1 << 21


class ProductPrior:
    """What does not depend on the weights of the penalties."""

    def __init__(self, factors: Factors) -> None:
        self._held = len(factors.held)
        self._grams = [csr_array(rows.T @ rows) for rows in (*factors.held, *factors.moving)]
        scaled = factors.steps @ diags_array(factors.mass**-0.5)
        slope, self._step = csr_array(scaled.T @ scaled), float(np.median(factors.mass))
        if factors.steps.shape[0] < len(factors.mass):
            rates = eigvalsh_tridiagonal(slope.diagonal(), slope.diagonal(1))
        else:  # the last knot is joined to the first
            rates = np.linalg.eigvalsh(slope.toarray())
        self._rates = np.append(0, rates[1:])  # a constant has no slope, but for rounding

    def modes(self, lams: Floats) -> Eigenmodes:
        """Return the patterns at some weights."""
        each = [lam * gram.toarray() for lam, gram in zip(lams, self._grams, strict=True)]
        held, moving = np.sum(each[: self._held], axis=0), np.sum(each[self._held :], axis=0)
        # Either may be nearly singular, so the eigenvectors are found against a sum of the two.
        typical = self._rates.mean()
        shares, patterns = eigh(held, held + typical * moving)
        shares = shares.clip(np.finfo(float).eps, 1 - np.finfo(float).eps)
        return Eigenmodes(patterns / np.sqrt(shares), (1 - shares) / (typical * shares), self._step)

    def _gains(self, modes: Eigenmodes) -> Floats:
        """Return 1 / (1 + dⱼμᵢ)."""
        return 1 / (1 + np.outer(self._rates, modes.inertia))

    def shares(self, lams: Floats) -> Floats:
        """Return tr(S⁻¹λₖPₖ′Pₖ) for each penalty."""
        modes = self.modes(lams)
        gains, patterns = self._gains(modes), modes.patterns
        of_held, of_moving = gains.sum(axis=0), self._rates @ gains
        energies = np.array([np.sum(patterns * (gram @ patterns), axis=0) for gram in self._grams])
        return lams * np.append(
            energies[: self._held] @ of_held, energies[self._held :] @ of_moving
        )

    def node_variances(self, lams: Floats) -> Floats:
        """Return the variance of each value, taken to be the same at every knot."""
        modes = self.modes(lams)
        return np.tile(modes.patterns**2 @ self._gains(modes).sum(axis=0), len(self._rates))

    def variance_of(self, mean: Floats, lams: Floats) -> float:
        """Return the variance of a mean of the values, if its weights were even along t."""
        over_the_map = mean.reshape(len(self._rates), -1).sum(axis=0)
        return float(np.sum((over_the_map @ self.modes(lams).patterns) ** 2))


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """The patterns uᵢ as columns, their μᵢ, and the usual step between knots."""

    patterns: Floats
    inertia: Floats
    step: float

    @cached_property
    def variances(self) -> Floats:
        """Of each pattern's height, on a long run of knots."""
        return 1 / np.sqrt(self.step**2 + 4 * self.inertia)

    def lost(self, lags: Floats) -> Floats:
        """Return one minus the correlation of each pattern's height, at each lag."""
        decay = 2 * np.arcsinh(self.step / (2 * np.sqrt(self.inertia))) / self.step
        return np.asarray(-np.expm1(-np.abs(lags)[:, None] * decay))

    def walk(self, random: np.random.Generator, size: int, times: Floats) -> Iterator[Floats]:
        """Yield joint draws of the departure at the vertices, at each of some rising times."""
        state = np.zeros((len(self.inertia), size))
        for lost in self.lost(np.diff(times, prepend=-np.inf)):
            fresh = np.sqrt(self.variances * lost * (2 - lost))
            state = (1 - lost)[:, None] * state + fresh[:, None] * random.normal(size=state.shape)
            yield self.patterns @ state


@dataclass(frozen=True, eq=False)
class Innovation:
    """The departure at some new times, less the line between the knots before and after each.

    Beyond the last knot it is the change since that knot, so a forecast's band widens.
    """

    modes: Eigenmodes
    is_new: Mask  # the rows that the other fields describe
    across: csr_array
    t: Floats
    before: Floats
    after: Floats

    @cached_property
    def _share(self) -> Floats:
        """Of the way from one knot to the next."""
        gaps = self.after - self.before
        return (self.t - self.before) * (gaps > 0) / np.where(gaps > 0, gaps, 1)

    def variances(self) -> Floats:
        """Return the variance at every row."""
        modes, found, rows = self.modes, np.zeros(len(self.is_new)), np.flatnonzero(self.is_new)
        for own in chunks(len(rows), _ENTRIES_AT_ONCE // len(modes.inertia)):
            u, t, a, b = self._share[own, None], self.t[own], self.before[own], self.after[own]
            lost = (1 - u) * modes.lost(t - a) + u * modes.lost(t - b)
            lost -= u * (1 - u) * modes.lost(b - a)
            loadings = self.across[own] @ modes.patterns
            found[rows[own]] = 2 * (lost * loadings**2) @ modes.variances
        return np.maximum(found, 0)

    def draws(self, random: np.random.Generator, size: int) -> Floats:
        """Return joint draws, as draws × rows."""
        count, rows = len(self.t), np.flatnonzero(self.is_new)
        times, events = np.unique([self.t, self.before, self.after], return_inverse=True)
        weights = np.concatenate([np.ones(count), self._share - 1, -self._share])
        uses = csr_array((weights, (events.ravel(), np.tile(np.arange(count), 3))))
        found = np.zeros((len(self.is_new), size))
        for event, heights in enumerate(self.modes.walk(random, size, times)):
            own = uses[[event]]
            found[rows[own.indices]] += own.data[:, None] * (self.across[own.indices] @ heights)
        return found.T
