"""The penalties as a prior: the rows of a model, and how many dimensions each penalty governs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.sparse import eye_array

from triogram._gam.engine.newton import ModelRows
from triogram._support.arrays import Floats, Ints, runs
from triogram._terms import Block
from triogram._terms.eigenmodes import KroneckerPrior

_START = 5.0
"""The starting weight of a term's first penalty, relative to the weight that the data put on one
coefficient. Any other penalties share its reciprocal. That gives a fairly smooth fit, which a wild
value cannot bend."""


@dataclass(frozen=True, eq=False)
class Prior:
    """The precision S = Σ λₖPₖ′Pₖ that the penalties of some blocks put on their coefficients.

    S is block diagonal in the independent `parts` of those blocks. A lone surface that is pulled
    uses the analysis of the model's `rows`, if given, with no weight on the observations.
    """

    blocks: Sequence[Block]
    rows: ModelRows | None = None

    @cached_property
    def parts(self) -> list[tuple[int, Block, slice]]:
        """Each part, with the number of its block, and where its penalties are among them all."""
        each = [(j, part) for j, block in enumerate(self.blocks) for part in block.parts or [block]]
        positions = runs(len(part.penalties) for _, part in each)
        return [(j, part, own) for (j, part), own in zip(each, positions, strict=True)]

    @cached_property
    def direction_sets(self) -> list[Ints]:
        """For each surface, the positions of its penalties along different directions."""
        each = (
            own.start + np.flatnonzero([one.angle is not None for one in part.penalties])
            for _, part, own in self.parts
        )
        return [positions for positions in each if len(positions)]

    @property
    def has_changes(self) -> bool:
        """Whether a surface changes along a third coordinate."""
        return any(part.kronecker for _, part, _ in self.parts)

    @property
    def nugget(self) -> int | None:
        """The position of the penalty on the effects of sites, if there is one."""
        return next((own.start for _, part, own in self.parts if part.is_nugget), None)

    def start(self) -> Floats:
        """Return weights to start from, for observations whose curvature is one."""
        lams = []
        for _, part, _ in self.parts:
            on_data = max(part.basis.power(2).sum() / part.magnitude**2 / max(part.size, 1), 1)
            for k, penalty in enumerate(part.penalties):
                on_penalty = penalty.rows.power(2).sum(axis=0) / part.magnitude**2
                typical = np.median(on_penalty[on_penalty > 0]) if on_penalty.any() else 1
                is_first = k == 0 and part.kronecker is None
                share = _START if is_first else 1 / (_START * (len(part.penalties) - 1))
                lams.append(share * on_data / typical)
        return np.array(lams)

    def shares(self, lams: Floats) -> Floats:
        """Return tr(S⁻¹λₖPₖ′Pₖ) for each penalty. A part's add up to the rank of its S."""
        shares = np.zeros(len(lams))
        for k, (_, part, own) in enumerate(self.parts):
            if len(part.penalties) > 1:
                shares[own] = self._priors[k].traces(lams[own])
            else:
                shares[own] = part.width - _unpenalized(part)
        return shares

    def variance_over_rows(self, j: int, lams: Floats) -> float:
        """Return the variance over the observations that the prior expects of surface j."""
        each = ((prior, part.centring(), lams[own]) for prior, part, own in self._of(j))
        return sum(
            float(mean @ prior.variances(own) - prior.variance_of(mean, own))
            for prior, mean, own in each
        )

    def node_variances(self, j: int, lams: Floats) -> list[Floats]:
        """Return the variance that the prior expects of each value, for each part of surface j."""
        return [prior.variances(lams[own]) for prior, _, own in self._of(j)]

    def _of(self, j: int) -> list[tuple[_SparsePrior | KroneckerPrior, Block, slice]]:
        each = enumerate(self.parts)
        return [(self._priors[k], part, own) for k, (owner, part, own) in each if owner == j]

    @cached_property
    def _priors(self) -> dict[int, _SparsePrior | KroneckerPrior]:
        """S for each part that has several penalties."""
        if self.rows and len(self.parts) == 1 and (lone := self.blocks[0]).is_pulled:
            return {0: _SparsePrior(lone, self.rows)}
        return {
            k: part.kronecker if part.kronecker else _SparsePrior(part, _pinned(part))
            for k, (_, part, _) in enumerate(self.parts)
            if len(part.penalties) > 1
        }


def _unpenalized(block: Block) -> int:
    return 0 if block.unpenalized is None else int(block.unpenalized.shape[1])


class _Traces(NamedTuple):
    """All that is wanted of S⁻¹ at some weights."""

    lams: Floats
    shares: Floats
    node_variances: Floats
    with_mean: Floats  # the covariance of each node with the mean over the observations


def _pinned(block: Block) -> ModelRows:
    """Return the penalties' rows. In place of observations come some that pin the null space."""
    pins = np.empty(0, np.intp)
    if (free := block.unpenalized) is not None:
        pins = qr(free.T.toarray(), mode="r", pivoting=True)[1][: free.shape[1]]
    penalties = [penalty.rows / block.magnitude for penalty in block.penalties]
    return ModelRows.stacked(eye_array(block.width, format="csr")[pins], penalties, block.places)


class _SparsePrior:
    """The S of one mesh, whose values are the first columns of some `rows`."""

    def __init__(self, block: Block, rows: ModelRows) -> None:
        self._rows, self._width, self._is_pinned = rows, block.width, not block.is_pulled
        self._mean = np.pad(block.centring(), (0, rows.width - block.width))
        self._last: _Traces | None = None

    def _at(self, lams: Floats) -> _Traces:
        if (last := self._last) is not None and np.array_equal(last.lams, lams):
            return last
        rows, system, own = self._rows, self._rows.system, self._rows.stiffness(lams)
        system.factor(np.append(np.full(rows.n, own.mean() * self._is_pinned), own))
        last = _Traces(
            lams.copy(),
            lams * rows.by_penalty(system.row_variances()[rows.n :]),
            system.inverse_diagonal()[: self._width],
            system.solve(self._mean)[: self._width],
        )
        if system.is_compiled:  # the next call may come from another thread
            system.forget()
        self._last = last
        return last

    def traces(self, lams: Floats) -> Floats:
        return self._at(lams).shares

    def variances(self, lams: Floats) -> Floats:
        return self._at(lams).node_variances

    def variance_of(self, mean: Floats, lams: Floats) -> float:
        return float(mean @ self._at(lams).with_mean)
