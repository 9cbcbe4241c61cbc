"""The whole stepwise search: add, delete, and keep the best model that was seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from triogram._adaptive.addition import Addition
from triogram._adaptive.deletion import DELETIONS
from triogram._adaptive.samples import SearchSample
from triogram._adaptive.solution import MeshSolution, maximise
from triogram._mesh import Mesh
from triogram._support.arrays import Floats, State
from triogram._support.blas import one_blas_thread
from triogram._support.progress import progress_bar

_AVERAGED = 0.625
"""Averaging reduces the variance that a parameter adds, so its cost is multiplied by this."""
_GCV_COST = 4
"""A parameter's cost in GCV, as in the paper. It covers choosing a vertex's place and height."""


@dataclass(frozen=True)
class Rules:
    """How to add, how to delete, and the cost of a parameter if it is not the usual one."""

    addition: Addition
    deletion: str
    penalty: float | None


@dataclass(frozen=True, eq=False)
class AdaptiveEstimate:
    """The model that one search chose for one likelihood, without the data."""

    meshes: list[Mesh]
    largest: list[Mesh]
    coefficients: Floats
    root: Floats
    value: float
    is_finite: bool
    path: pd.DataFrame

    def state(self) -> State:
        """Return the fields as plain values."""
        plain = {
            name: [[m.vertices, m.triangles] for m in getattr(self, name)]
            for name in ("meshes", "largest")
        }
        return vars(self) | plain

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `state`."""
        meshes, largest = ([Mesh(*one) for one in state[name]] for name in ("meshes", "largest"))
        return replace(cls(**state), meshes=meshes, largest=largest)


class _Sequence:
    """The models seen so far for one likelihood. Of their fits, only the best is kept."""

    def __init__(self, first: MeshSolution, penalty: float | None, is_averaged: bool) -> None:
        self._n = first.likelihood.n
        self._is_gcv = first.likelihood.has_dispersion
        usual = (_GCV_COST if self._is_gcv else np.log(self._n)) * (_AVERAGED if is_averaged else 1)
        self._penalty = usual if penalty is None else penalty
        self.rows: list[dict[str, Any]] = []
        self.best, self._best_rank = first, (np.inf, np.inf)
        self.record("start", first, np.nan)

    def record(self, phase: str, fit: MeshSolution, statistic: float) -> None:
        cost, score = self._penalty * fit.dimension, np.inf
        if not self._is_gcv:
            score = fit.deviance + cost
        elif cost < self._n:
            mean_square = max(fit.deviance, fit.likelihood.rounding) / self._n
            score = mean_square / (1 - cost / self._n) ** 2
        if (score, fit.dimension) < self._best_rank:
            self.best, self._best_rank = fit, (score, fit.dimension)
        self.rows.append(
            {
                "phase": phase,
                "vertices": sum(len(mesh.vertices) for mesh in fit.basis.meshes),
                "dimension": fit.dimension,
                "statistic": statistic,
                **({"rss": fit.deviance} if self._is_gcv else {"llf": fit.value}),
                "score": score,
            }
        )


def search(
    samples: Sequence[SearchSample],
    starts: Sequence[Mesh],
    rules: Rules,
    progress: bool | None,
    rng: np.random.Generator | None,
) -> list[AdaptiveEstimate]:
    """Add vertices for all the samples together, then delete for each alone."""
    addition = replace(rules.addition, rng=rng)
    sizes = [len(mesh.vertices) for mesh in starts]
    most = sum(addition.max_vertices - size for size in sizes)
    with one_blas_thread(), progress_bar("Adding vertices", most, progress) as bar:
        fits = [sample.fit(starts) for sample in samples]
        sequences = [_Sequence(fit, rules.penalty, rng is not None) for fit in fits]
        for fits, statistic in addition.steps(fits):  # noqa: B020
            bar.update()
            for sequence, fit in zip(sequences, fits, strict=True):
                sequence.record("add", fit, statistic)
        for sequence, fit in zip(sequences, fits, strict=True):
            for smaller, statistic in DELETIONS[rules.deletion](fit, sizes):
                sequence.record("delete", smaller, statistic)
        return [
            _estimate(*each, fits[0].basis.meshes) for each in zip(samples, sequences, strict=True)
        ]


def _estimate(sample: SearchSample, sequence: _Sequence, largest: list[Mesh]) -> AdaptiveEstimate:
    """Refit the best model to the data as they are, if that has a finite maximum."""
    best, likelihood = sequence.best, sample.likelihood
    exact = maximise(likelihood, best.basis, best.coefficients, best.flat)
    fit = exact if exact.is_finite else best
    path = pd.DataFrame(sequence.rows)
    value = likelihood.value(fit.basis, fit.coefficients)
    return AdaptiveEstimate(
        fit.basis.meshes, largest, fit.coefficients, fit.root, value, exact.is_finite, path
    )
