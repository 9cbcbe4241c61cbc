"""The features of the rows that can mislead a rule for λ: unequal weights, copies and ties."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from triogram._design import Program
from triogram._support.arrays import Floats, Ints, counting

_MANY_TIES = 0.02
"""Responses are tied if two of them are equal this often: as with fifty values that are equally
likely, or with a seventh of the rows at one value. Prices in round figures stay well below it."""
_UNEQUAL_WEIGHTS = 0.2
"""If the effective share of the rows, (Σw)²/nΣw², is below this, a few rows decide a GCV score."""
_FEWEST_FOR_FOLDS = 20
"""With fewer observations than this a fold holds too few to judge a fit."""
_BEYOND_CHANCE = 4
"""By chance, two rows with the same predictors have equal responses about half as often as
responses one step apart. If they are equal over this many times as often, the rows are copies."""
_NEARLY_ALL = 0.9
"""Rows are also copies if this share of the pairs with the same predictors have equal responses."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of a fit, as independent observations.

    Attributes
    ----------
    weights
        Of each row.
    observations
        The observation of each row. Copies of a row, such as a join leaves, are one observation.
    ties
        The chance that two observations have the same response.
    step
        The typical distance from one value of the response to the next.
    """

    weights: Floats
    observations: Ints
    ties: float = 0.0
    step: float = 0.0

    @classmethod
    def plain(cls, weights: Floats) -> Sample:
        """Return a sample without copies or ties."""
        return cls(weights, np.arange(len(weights)))

    @classmethod
    def of(cls, program: Program) -> Sample:
        """Examine the rows of a regression. Their order does not affect the numbering."""
        places = _places(program)
        values, ranks = np.unique(program.problem.y[: len(places)], return_inverse=True)
        observations = _observations(places, ranks)
        first = np.unique(observations, return_index=True)[1]
        step = program.scale * float(np.median(np.diff(values))) if len(values) > 1 else 0.0
        return cls(program.frame.weights, observations, _chance_of_a_tie(ranks[first]), step)

    @cached_property
    def first_rows(self) -> Ints:
        """One row of each observation."""
        return np.unique(self.observations, return_index=True)[1]

    @property
    def size(self) -> int:
        """The number of observations."""
        return len(self.first_rows)

    @property
    def has_copies(self) -> bool:
        """Whether any observation has several rows."""
        return self.size < len(self.weights)

    @property
    def is_tied(self) -> bool:
        """Whether responses vary, but are tied so often that a count of dimensions misleads."""
        return _MANY_TIES < self.ties < 1 and self.size >= _FEWEST_FOR_FOLDS

    @property
    def objection(self) -> str | None:
        """Why no rule that counts dimensions can be trusted here, if there is a reason."""
        if self.is_tied:
            return "many responses are tied"
        weights = self.totals(self.weights / self.weights.max())
        effective_share = weights.mean() ** 2 / np.mean(weights**2)
        if effective_share < _UNEQUAL_WEIGHTS and self.size >= _FEWEST_FOR_FOLDS:
            return "a few rows hold most of the weight"
        return None

    def totals(self, values: Floats) -> Floats:
        """Add up the values of the rows of each observation."""
        return np.bincount(self.observations, values).astype(float)


def copies(program: Program, y: Floats) -> Ints:
    """Return the observation that each row is, for a fit that estimates its noise.

    If rows with the same predictors never differ in their response `y`, they are all copies,
    however common it is. As separate rows they would prove that there is no noise.
    """
    places, ranks = _places(program), np.unique(y, return_inverse=True)[1]
    never_differ = len(np.unique(places * (ranks.max() + 1) + ranks)) == places.max() + 1
    return places if never_differ else _observations(places, ranks)


def _places(program: Program) -> Ints:
    """Return a code for each row's predictors. Only equal rows have equal random projections."""
    X, n = program.problem.X, program.problem.n
    return np.unique(X[:n] @ np.random.default_rng(0).random(X.shape[1]), return_inverse=True)[1]


def _observations(places: Ints, ranks: Ints) -> Ints:
    """Return the number of the observation that each row is. Copies of a row share one.

    Rows with the same predictors have the same entry in `places`, and `ranks` numbers the distinct
    responses in order. Rows that agree in both only by chance, as counts at one site may, stay
    separate observations.
    """
    width = ranks.max() + 2  # leaves a gap, so that only a place's own keys are adjacent
    keys, kind, sizes = np.unique(places * width + ranks, return_inverse=True, return_counts=True)
    # Agreement that is down to chance makes no copies, unless the whole table is repeated.
    each = np.full(len(sizes), np.gcd.reduce(sizes))
    is_evidence = keys % width != _common_rank(places, ranks)
    if _are_copies(keys, sizes, width):
        if is_evidence.all():
            return kind
        enough = is_evidence.sum() >= _FEWEST_FOR_FOLDS
        if enough and _are_copies(keys[is_evidence], sizes[is_evidence], width):
            each = np.where(sizes <= sizes[is_evidence].max(), sizes, each)
    observations = np.empty(len(kind), np.intp)
    is_first = counting(sizes) % np.repeat(each, sizes) == 0
    observations[np.argsort(kind, kind="stable")] = np.cumsum(is_first) - 1
    return observations


def _common_rank(places: Ints, ranks: Ints) -> int:
    """Return a response, such as zero, that is so common that rows share it by chance; or -1.

    Among many places, a response that only one of them has is one row's, copied many times.
    """
    counts = np.bincount(ranks)
    commonest = int(counts.argmax())
    is_common = _MANY_TIES < (counts[commonest] / len(ranks)) ** 2 < 1
    is_one_row = np.ptp(places[ranks == commonest]) == 0 and places.max() >= _FEWEST_FOR_FOLDS
    return commonest if is_common and not is_one_row else -1


def _are_copies(keys: Ints, sizes: Ints, width: int) -> bool:
    """Tell whether rows with the same place and response agree more often than chance explains."""
    agreeing = _pairs(sizes)
    one_step_apart = (sizes[:-1] * sizes[1:])[np.diff(keys) == 1].sum()
    is_rare = _chance_of_a_tie(keys % width) <= _MANY_TIES
    return bool(
        agreeing >= _NEARLY_ALL * _pairs(np.bincount(keys // width, sizes))
        or (is_rare and agreeing > _BEYOND_CHANCE * one_step_apart)
    )


def _pairs(sizes: Ints) -> float:
    """Count the pairs within groups of these sizes."""
    return float(sizes @ (sizes - 1.0) / 2)


def _chance_of_a_tie(ranks: Ints) -> float:
    return _pairs(np.bincount(ranks)) / max(_pairs(np.array([len(ranks)])), 1)
