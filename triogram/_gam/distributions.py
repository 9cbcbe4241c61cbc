"""The distributions of new observations, with one for each of some rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, stdtr, stdtrit

from triogram._formula.scales import Rescaling
from triogram._gam.piecewise import NODES, PiecewiseLinear
from triogram._support.arrays import TINY, Floats, Ints

CUT = 1e-4
"""Moments and scores take each tail to end at this probability. That changes a normal standard
deviation by 0.01%, and keeps the mean finite when a logarithm is undone."""
_NODES_IN_A_STEP = 7
"""A map needs the moments of millions of rows, so this many nodes share one step at their mean
error. That keeps the mean of the errors, and takes 0.1% off their standard deviation."""


class Predictive(ABC):
    """A distribution for each row. Its moments and scores are integrals of its quantiles."""

    @abstractmethod
    def quantile(self, q: Floats | float) -> Floats:
        """Return each row's quantile q."""

    @abstractmethod
    def cdf(self, values: Floats) -> Floats:
        """Return the probability that each row is at most its value."""

    def steps(self) -> Iterator[tuple[float, Floats]]:
        """Yield the distribution as a staircase: the mass of each step, and each row's value."""
        return ((mass, self.quantile(ndtr(score))) for score, mass in normal_nodes())

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        median = self.quantile(0.5)
        first, second = np.zeros((2, *median.shape))
        for mass, values in self.steps():
            excess = values - median
            first += mass * excess
            second += mass * excess**2
        return median + first, np.sqrt(np.maximum(second - first**2, 0))

    def mean(self) -> Floats:
        """Return each row's mean."""
        return self._moments[0]

    def std(self) -> Floats:
        """Return each row's standard deviation."""
        return self._moments[1]

    def sample(self, random: np.random.Generator) -> Floats:
        """Draw each row once, independently."""
        return self.quantile(random.random(self.quantile(0.5).shape))

    def undone(self, undo: Rescaling | None) -> Predictive:
        """Return the distribution on the original scale, if that is another."""
        return self if undo is None else BackTransformed(self, undo)

    def crps(self, observed: Floats, is_rough: bool = False) -> Floats:
        """Return the continuous ranked probability score: twice the mean check loss over all τ.

        If it `is_rough`, the integral may use the coarse rule.
        """
        total = np.zeros(len(observed))
        for score, mass in coarse_nodes() if is_rough else normal_nodes():
            q = float(ndtr(score))
            errors = observed - self.quantile(q)
            total += 2 * mass * errors * (q - (errors < 0))
        return total

    def ranks(self, observed: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of less than, and of at most, each observation."""
        return self.cdf(np.nextafter(observed, -np.inf)), self.cdf(observed)


def normal_nodes() -> Iterator[tuple[float, float]]:
    """Yield evenly spaced values of a standard normal variable, and the mass of each."""
    scores = np.linspace(ndtri(CUT), -ndtri(CUT), NODES)
    masses = np.diff(ndtr((scores[1:] + scores[:-1]) / 2), prepend=0, append=1)
    yield from zip(scores.tolist(), masses.tolist(), strict=True)


_SCORES, _MASSES = np.reshape(list(normal_nodes()), (-1, _NODES_IN_A_STEP, 2)).T
SCORES = np.average(_SCORES, 0, _MASSES)
"""The mean normal score in each step of the coarse rule."""


def coarse_nodes() -> Iterator[tuple[float, float]]:
    """Yield the score and the mass of each step of the coarse rule."""
    return zip(SCORES, _MASSES.sum(axis=0), strict=True)


@dataclass(frozen=True, eq=False)
class Warped(Predictive):
    """The distribution of offset + unwarp(centre + spread × error), kept within some limits."""

    centre: Floats
    spread: Floats
    offset: Floats | float
    errors: PiecewiseLinear  # their quantile, at the log odds of τ
    unwarp: PiecewiseLinear
    limits: tuple[Floats | float, Floats | float]

    def on(self, rows: Ints) -> Warped:
        """Return the distributions of some of the rows."""
        centre, spread, offset, floor, ceiling = (
            part[rows] if isinstance(part, np.ndarray) and part.ndim else part
            for part in (self.centre, self.spread, self.offset, *self.limits)
        )
        return Warped(
            np.asarray(centre),
            np.asarray(spread),
            offset,
            self.errors,
            self.unwarp,
            (floor, ceiling),
        )

    def score(self, q: Floats | float) -> Floats:
        """Return the quantile on the warped scale."""
        return self.centre + self.spread * self.errors(logit(q))

    def response(self, scores: Floats) -> Floats:
        """Return the responses that some scores stand for."""
        return np.clip(self.offset + self.unwarp(scores), *self.limits)

    def quantile(self, q: Floats | float) -> Floats:
        """Return each row's quantile q."""
        return self.response(self.score(q))

    def steps(self) -> Iterator[tuple[float, Floats]]:
        """Yield the staircase of the coarse rule."""
        errors = np.average(self.errors(logit(ndtr(_SCORES))), 0, _MASSES)
        for mass, error in zip(_MASSES.sum(axis=0), errors, strict=True):
            yield mass, self.response(self.centre + self.spread * error)

    def cdf(self, values: Floats) -> Floats:
        """Return the probability that each row is at most its value."""
        errors = (self.unwarp.inverse(values - self.offset) - self.centre) / self.spread
        floor, ceiling = self.limits
        inside = expit(self.errors.inverse(errors))
        return np.select([values < floor, values >= ceiling], [0, 1], inside)


@dataclass(frozen=True, eq=False)
class Student(Predictive):
    """Student's t: a normal distribution whose variance was estimated."""

    centre: Floats
    spread: Floats
    df: float

    def quantile(self, q: Floats | float) -> Floats:
        """Return each row's quantile q."""
        return self.centre + self.spread * stdtrit(self.df, q)

    def cdf(self, values: Floats) -> Floats:
        """Return the probability that each row is at most its value."""
        return stdtr(self.df, (values - self.centre) / self.spread)


@dataclass(frozen=True, eq=False)
class ScipyPredictive(Predictive):
    """A distribution of `scipy.stats`, with an array for each parameter."""

    distribution: Any

    def quantile(self, q: Floats | float) -> Floats:
        """Return each row's quantile q."""
        return np.asarray(self.distribution.ppf(q))

    def cdf(self, values: Floats) -> Floats:
        """Return the probability that each row is at most its value."""
        return np.asarray(self.distribution.cdf(values))

    def mean(self) -> Floats:
        """Return each row's mean."""
        return np.asarray(self.distribution.mean())

    def std(self) -> Floats:
        """Return each row's standard deviation."""
        return np.asarray(self.distribution.std())

    def sample(self, random: np.random.Generator) -> Floats:
        """Draw each row once, independently."""
        given = [*self.distribution.args, *self.distribution.kwds.values()]
        shape = np.broadcast_shapes(*map(np.shape, given))
        return np.asarray(self.distribution.rvs(shape, random_state=random), float)


class Discrete(ScipyPredictive):
    """A distribution on the whole numbers."""

    def crps(self, observed: Floats, is_rough: bool = False) -> Floats:
        """Integrate (F(t) - 1{observed ≤ t})² step by step, several at once if there are many."""
        first, last = self.quantile(CUT), self.quantile(1 - CUT)
        stride = np.ceil((last - first + 1) / NODES)
        count = int(np.max((last - first) // stride, initial=0)) + 1
        total = np.maximum(first - observed, 0) + np.maximum(observed - first - count * stride, 0)
        for k in range(count):
            start = first + k * stride
            height, before = self.cdf(start + stride // 2), np.clip(observed - start, 0, stride)
            total += height**2 * before + (1 - height) ** 2 * (stride - before)
        return np.asarray(total)


@dataclass(frozen=True, eq=False)
class Tabulated(Predictive):
    """A distribution whose quantiles are straight between some rising normal `scores`.

    `table` has a row of values for each score. The `means` are known exactly.
    """

    scores: Floats
    table: Floats
    means: Floats

    def at(self, scores: Floats | float) -> Floats:
        """Return each row's value at a normal score, or at each of several."""
        positions = np.interp(scores, self.scores, np.arange(len(self.scores)))
        before = np.minimum(positions, len(self.scores) - 2).astype(np.intp)
        count = self.table.shape[1]
        cells = before * count + np.arange(count)  # one flat index is thrice as quick as two
        low, high = self.table.take(cells), self.table.take(cells + count)
        return np.asarray(low + (positions - before) * (high - low))

    def quantile(self, q: Floats | float) -> Floats:
        """Return each row's quantile q."""
        return self.at(ndtri(q))

    def cdf(self, values: Floats) -> Floats:
        """Return the probability that each row is at most its value."""
        count, rows = (self.table <= values).sum(axis=0), np.arange(self.table.shape[1])
        after = count.clip(1, len(self.scores) - 1)
        low, high = self.table[after - 1, rows], self.table[after, rows]
        share = (np.clip(values, low, high) - low) / np.maximum(high - low, TINY)
        scores = self.scores[after - 1] + share * np.diff(self.scores)[after - 1]
        return np.select([count == 0, count == len(self.scores)], [0, 1], ndtr(scores))

    def steps(self) -> Iterator[tuple[float, Floats]]:
        """Yield the staircase of the coarse rule."""
        return ((mass, self.at(score)) for score, mass in coarse_nodes())

    def mean(self) -> Floats:
        """Return each row's mean."""
        return self.means


@dataclass(frozen=True, eq=False)
class BackTransformed(Predictive):
    """The distribution of a column, given that of its logarithm or its root."""

    predictive: Predictive
    undo: Rescaling

    def quantile(self, q: Floats | float) -> Floats:
        """Return each row's quantile q."""
        return self.undo.function(self.predictive.quantile(q))

    def sample(self, random: np.random.Generator) -> Floats:
        """Draw each row once, independently."""
        return self.undo.function(self.predictive.sample(random))

    def steps(self) -> Iterator[tuple[float, Floats]]:
        """Yield the staircase of the transformed column, undone."""
        return ((mass, self.undo.function(values)) for mass, values in self.predictive.steps())

    def cdf(self, values: Floats) -> Floats:
        """Return the probability that each row is at most its value."""
        with np.errstate(divide="ignore", invalid="ignore"):
            transformed = self.undo.transform(values)
        is_possible = transformed > -np.inf  # a negative value has no logarithm
        return np.where(is_possible, self.predictive.cdf(np.where(is_possible, transformed, 0)), 0)
