"""How much each input matters to a fitted model: permutation importance, on the linear predictor.

It is half the mean squared change in the predictor when the input is shuffled among the rows, over
the predictor's variance. For a term that only adds, that is its own variance over the predictor's.
For a column of `covariates()` it is Jansen's (1999) estimate of the total effect.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from triogram._design import Program
from triogram._gam.model import FittedModel
from triogram._support.arrays import TINY, Floats, Ints
from triogram._terms.covariates import Covariates

_SHUFFLED = 2000
"""With this many pairs of rows, an importance has a standard error of about 3% of itself."""


class Importance(NamedTuple):
    """The importance of a term, or of one column of a `covariates()`."""

    name: str
    value: float
    term: int | None  # its position, unless it is linear
    column: int | None = None  # its position within a `covariates()`


def importances(model: FittedModel[Any]) -> list[Importance]:
    """Return those of the whole terms and of the covariates, the greatest first.

    Several predictors are pooled, by adding up both the changes and the variances. An offset is
    known, so it is in neither.
    """
    program, weights = model.program, model.outcome.weights
    changes: dict[tuple[str, int | None, int | None], float] = {}
    total = TINY
    for coefficients in model.family.locations(model):
        terms = dict(_terms_at_rows(program, coefficients))
        eta = sum(terms.values(), np.zeros(len(weights)))
        total += _variance(eta, weights)
        for (name, j), heights in terms.items():
            of_columns = [] if j is None else _of_columns(program, j, coefficients, eta, weights)
            for label, k, change in [(name, None, _variance(heights, weights)), *of_columns]:
                changes[label, j, k] = changes.get((label, j, k), 0.0) + change
    shares = (Importance(name, value / total, j, k) for (name, j, k), value in changes.items())
    return sorted(shares, key=lambda importance: -importance.value)


def typical_rows(order: Floats, weights: Floats, size: int) -> Ints:
    """Return a systematic sample of the rows in some order. A heavy row may be taken many times."""
    rows = np.argsort(order, kind="stable")
    steps = (np.arange(size) + 0.5) / size * weights.sum()
    return np.asarray(rows[np.searchsorted(np.cumsum(weights[rows]), steps)])


def _terms_at_rows(
    program: Program, coefficients: Floats
) -> Iterator[tuple[tuple[str, int | None], Floats]]:
    """Yield the name and the position of each estimated term, and what it adds at each row."""
    frame, layout = program.frame, program.layout
    for j, term in enumerate(program.terms[: len(frame.smooths)]):
        yield (term.name, j), program.blocks[j].basis @ coefficients[layout.columns[j]]
    slopes = layout.param_rows @ coefficients
    for name, at in frame.linear_terms.items():
        yield (name, None), frame.linear[:, at] @ slopes[at]


def _of_columns(
    program: Program, j: int, coefficients: Floats, eta: Floats, weights: Floats
) -> Iterator[tuple[str, int, float]]:
    """Yield the name, the position and half the mean squared change of each column of term j."""
    if isinstance(space := program.terms[j].space, Covariates):
        inputs = program.inputs[j]
        points = space.points(inputs.on(typical_rows(eta, weights, _SHUFFLED)))
        shuffled = np.random.default_rng(0).permutation(points)
        changes = space.changes(points, shuffled, coefficients[program.layout.columns[j]])
        for k, (code, change) in enumerate(zip(inputs, changes, strict=True)):
            yield program.frame.label(code), k, float(np.mean(change**2) / 2)


def _variance(values: Floats, weights: Floats) -> float:
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))
