"""Where to sample next: places in turn, each of which most lowers the variance of the map.

Let Σ be the posterior covariance of a predictor's coefficients, and R its weighted rows over the
ground. An observation with the row a, whose noise has the variance τ, takes kk′ from Σ, where
k = Σa / √(a′Σa + τ). So it takes ‖Rk‖² from the variance of the map. That needs no response.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack

from triogram._design import Basis, Columns, Program
from triogram._gam.data import TrainingData
from triogram._gam.model import FittedModel
from triogram._inference.posterior import Posterior
from triogram._support.arrays import TINY, Floats, Ints
from triogram._terms import Space
from triogram._terms.unseen import NewLevels

_PROBES = 300
"""‖RΣa‖² is estimated from this many random signs on the ground (Hutchinson 1989), to about 8%. So
each place chosen is nearly the best, and the variance that it leaves is then found exactly."""

_ROWS_ALIKE = 30
"""A new site is as precise as the fitted rows whose predictor is nearest, in groups of so many."""


class Outlook:
    """What new observations at some candidates would do to one predictor's variance on the ground.

    The rows of `columns` are the ground, which has the `weights`, and then the candidates.
    """

    def __init__(
        self,
        model: FittedModel[Any],
        name: str,
        columns: Columns,
        weights: Floats,
        wider: dict[int, Space],
        random: np.random.Generator,
    ) -> None:
        self._posterior, rows = _on_spaces(model, name, columns, wider)
        unseen, count = _unseen_rows(model, name, columns), len(weights)
        variances = self._posterior.variances(rows) + unseen.power(2).sum(axis=1)
        both = hstack([rows, unseen], format="csr")
        self._ground = csr_array(both[:count] * np.sqrt(weights)[:, None])
        self._candidates = both[count:]
        self.variance = float(weights @ variances[:count])
        self._of_observations = variances[count:] + _noise(model, name, columns)[count:]
        self._probes = self._ground.T @ random.choice([-1.0, 1.0], (count, _PROBES))
        self._probed = self._candidates @ self._covariance_times(self._probes)
        self._taken = np.empty((both.shape[1], 0))

    def _covariance_times(self, vectors: Floats) -> Floats:
        """Multiply by today's covariance. That of the unseen effects is the identity."""
        fitted, unseen = np.split(vectors, [self._posterior.transform.shape[0]])
        return np.vstack([self._posterior.times(fitted), unseen])

    def gains(self) -> Floats:
        """Return the fall in variance that each candidate would bring."""
        squares = np.einsum("cp,cp->c", self._probed, self._probed) / _PROBES
        return np.asarray(squares / self._of_observations)

    def observe(self, candidate: int) -> None:
        """Update everything for an observation at a candidate."""
        row = self._candidates[[candidate]].toarray().T
        with_row = self._covariance_times(row) - self._taken @ (self._taken.T @ row)
        taken = with_row[:, 0] / np.sqrt(self._of_observations[candidate])
        at_candidates = self._candidates @ taken
        self.variance -= float(np.sum((self._ground @ taken) ** 2))
        self._of_observations = np.maximum(self._of_observations - at_candidates**2, TINY)
        self._probed -= np.outer(at_candidates, taken @ self._probes)
        self._taken = np.column_stack([self._taken, taken])


def chosen_in_turn(outlooks: Sequence[Outlook], count: int) -> tuple[Ints, Floats]:
    """Return distinct candidates, and the share of the variance that is left after each."""
    chosen: list[int] = []
    left = [sum(outlook.variance for outlook in outlooks) + TINY]
    for _ in range(count):
        gains = np.sum([outlook.gains() for outlook in outlooks], axis=0)
        gains[chosen] = -np.inf
        chosen.append(int(gains.argmax()))
        for outlook in outlooks:
            outlook.observe(chosen[-1])
        left.append(sum(outlook.variance for outlook in outlooks))
    return np.array(chosen), np.maximum(left[1:], 0) / left[0]


def variances_of(model: FittedModel[Any], name: str, columns: Columns) -> Floats:
    """Return the variance of a predictor at some rows that new observations could lower."""
    unseen = _unseen_rows(model, name, columns).power(2).sum(axis=1)
    return np.asarray(model.variances(name, columns) + unseen + TINY)


def _noise(model: FittedModel[Any], name: str, columns: Columns) -> Floats:
    """Return the variance of a new observation on the scale of a predictor, at each row.

    The curvature of the loss is an observation's precision. In most families it follows the mean.
    """
    predictor, rows = model.predictors[name], model.family.rows_of(model, name)
    counted = np.union1d(rows, model.observations.rows)
    precisions = np.bincount(rows, predictor.curvature, counted.max() + 1)[counted]
    etas = model.eta(name, model.own_columns)[counted]
    groups = np.argsort(np.argsort(etas)) * max(len(etas) // _ROWS_ALIKE, 1) // len(etas)
    middles, typical = (np.bincount(groups, x) / np.bincount(groups) for x in (etas, precisions))
    precision = np.interp(model.eta(name, columns), middles, typical)
    floor = np.finfo(float).eps * precisions.mean()
    return predictor.design.unit**2 / np.maximum(precision, floor) + model.nugget(name)


def _unseen_rows(model: FittedModel[Any], name: str, columns: Columns) -> csr_array:
    """Return a column for each effect that rows share and the fit did not see, as of a gap."""
    count, parts = len(columns.outside), []
    for j, effects in model.unseen(name, columns).items():
        if isinstance(effects, NewLevels) and not model.program.blocks[j].is_nugget:
            parts.append(csr_array((np.sqrt(effects.variance), (np.arange(count), effects.groups))))
    return hstack([csr_array((count, 0)), *parts], format="csr")


def _on_spaces(
    model: FittedModel[Any], name: str, columns: Columns, spaces: dict[int, Space]
) -> tuple[Posterior, csr_array]:
    """Return a predictor's covariance and its rows, with other meshes for some terms.

    The penalties are integrals, so their weights hold on any mesh, and nothing is fitted again.
    """
    predictor, program = model.predictors[name], model.program
    if spaces:
        terms, bases = list(program.terms), list(columns.terms)
        for j, space in spaces.items():
            terms[j] = replace(terms[j], space=space)
            bases[j] = Basis.within(space.columns(columns.inputs[j], "nearest")[0])
        program = Program(program.frame, terms, program.style, program.response)
        design = model.family.designs(TrainingData(program, *model.data[1:]))[name]
        lams = design.prior.carried(predictor.design.prior.portable(predictor.lams))
        zeros = np.zeros(design.transform.shape[0])
        predictor = replace(predictor, design=design, coefficients=zeros, lams=lams)
        columns = columns._replace(terms=bases)
    return predictor.covariance, program.rows_at(columns)
