"""Rows whose true value is known only to be beyond a limit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.constants import golden
from scipy.sparse import csr_array, hstack
from scipy.special import expit, logit, ndtr, ndtri

from triogram._design import Program
from triogram._gam.engine.newton import MOST_ROUNDS, ROUNDING
from triogram._gam.piecewise import NODES, PiecewiseLinear, spaced_ranks
from triogram._support.arrays import TINY, Floats, Ints, row_chunks

_IMPUTATIONS = 8
"""A censored row stands for this many values. Rows with neighbouring limits take quantiles that are
a golden section apart, so that together they fill the tail evenly."""
_SCORES = np.linspace(ndtri(ROUNDING), -ndtri(ROUNDING), NODES)
NORMAL = PiecewiseLinear(logit(ndtr(_SCORES)), _SCORES, np.full(2, 1 / _SCORES[-1]))
"""The quantiles of the standard normal distribution, as a table."""


class Censoring(NamedTuple):
    """For each observation, -1 or 1 if it is below or above its value, and its `anchors`."""

    sides: Floats
    anchors: Floats


def anchors(program: Program, rows: Ints, sides: Floats) -> Floats:
    """Return each row's leverage in the linear coefficients that no measured row determines.

    If every row of a factor's level is censored, the likelihood rises without end as that level
    falls. So those rows together also count as one measurement at their limit, as in Laplace's rule
    of succession. In any other model these weights are zero.
    """
    layout = program.layout
    constant = csr_array(np.full((len(rows), 1), float(layout.can_shift)))
    design = hstack([constant, layout.covariates[rows][:, layout.estimated]], format="csr")
    whole, measured = ((part.T @ part).toarray() for part in (design, design[sides == 0]))
    # In these directions the whole design is orthonormal.
    units = np.sqrt(whole.diagonal()) + TINY
    sizes, axes = np.linalg.eigh(whole / units / units[:, None])
    is_seen = sizes > ROUNDING * sizes.max()
    directions = axes[:, is_seen] / np.sqrt(sizes[is_seen]) / units[:, None]
    shares, axes = np.linalg.eigh(directions.T @ measured @ directions)
    free = directions @ axes[:, shares < np.sqrt(ROUNDING) / len(rows)]
    parts = row_chunks(len(rows), free.shape[1])
    return np.concatenate([((design[part] @ free) ** 2).sum(axis=1) for part in parts]) * abs(sides)


def turnbull(values: Floats, weights: Floats, sides: Floats) -> tuple[Floats, Floats]:
    """Return some of the values, and the share of the true values that lie below each.

    This is Turnbull's (1974) estimate: a censored row shares its weight among the values beyond its
    limit, in proportion to their probabilities, until those settle.
    """
    distinct, codes = np.unique(values, return_inverse=True)
    # Each distinct value has three places in the order: just below it, at it, and just above it.
    below, at, above = (
        np.bincount(3 * codes + 1 + side, weights * (sides == side), 3 * len(distinct) + 2)[:-2]
        / weights.sum()
        for side in (-1, 0, 1)
    )
    masses = below + at + above
    for _ in range(MOST_ROUNDS):  # one is enough if all the censored rows share a limit
        at_most, at_least = np.cumsum(masses) + TINY, np.cumsum(masses[::-1])[::-1] + TINY
        shared = np.cumsum((below / at_most)[::-1])[::-1] + np.cumsum(above / at_least)
        masses, last = at + masses * shared, masses
        if np.abs(masses - last).sum() < ROUNDING:
            break
    probabilities = (np.cumsum(masses) - masses / 2)[1::3].clip(ROUNDING, 1 - ROUNDING)
    kept = spaced_ranks(probabilities)
    return distinct[kept], probabilities[kept]


class Imputed(NamedTuple):
    """A sample in which each censored row is replaced by several values that share its weight."""

    rows: Ints
    values: Floats
    weights: Floats

    @classmethod
    def of(
        cls,
        values: Floats,
        weights: Floats,
        censoring: Censoring | None,
        quantiles: PiecewiseLinear = NORMAL,
    ) -> Imputed:
        """Take evenly spaced `quantiles` of a distribution's part beyond each limit."""
        if censoring is None:
            return cls(np.arange(len(values)), values, weights)
        measured, censored = np.flatnonzero(censoring.sides == 0), np.flatnonzero(censoring.sides)
        sides, limits = censoring.sides[censored, None], values[censored, None]
        beyond = expit(-sides * quantiles.inverse(limits))
        ranks = limits.argsort(axis=0).argsort(axis=0)
        shares = (np.arange(_IMPUTATIONS) + (0.5 + ranks * golden) % 1) / _IMPUTATIONS
        imputed = quantiles(-sides * logit(np.maximum(beyond * shares, TINY)))
        imputed = sides * np.maximum(sides * imputed, sides * limits)
        return cls(
            np.append(measured, censored.repeat(_IMPUTATIONS)),
            np.append(values[measured], imputed),
            np.append(weights[measured], weights[censored].repeat(_IMPUTATIONS) / _IMPUTATIONS),
        )

    def distribution(self) -> PiecewiseLinear:
        """Return the quantiles of the values."""
        rows, values, weights = (part[self.weights > 0] for part in self)
        return PiecewiseLinear.of_sample(values, weights, len(np.unique(rows)))
