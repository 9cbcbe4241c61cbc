"""The penalties as a prior: the rows of a model, and how many dimensions each penalty governs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr
from scipy.sparse import eye_array, vstack

from triogram._solvers import NormalEquations
from triogram._support.arrays import Floats, Ints, runs
from triogram._terms import Block

_START = 5.0
"""The starting weight of a term's first penalty, relative to the weight that the data put on one
coefficient. Any other penalties share its reciprocal. That gives a fairly smooth fit, which a wild
value cannot bend."""


@dataclass(frozen=True, eq=False)
class Prior:
    """The precision S = Σ λₖPₖ′Pₖ that the penalties of some blocks put on their coefficients."""

    blocks: Sequence[Block]

    @cached_property
    def positions(self) -> list[slice]:
        """Where each block's penalties are among them all."""
        return runs(len(block.penalties) for block in self.blocks)

    @cached_property
    def direction_sets(self) -> list[Ints]:
        """For each surface, the positions of its penalties along different directions."""
        each = (
            own.start + np.flatnonzero([one.angle is not None for one in block.penalties])
            for block, own in zip(self.blocks, self.positions, strict=True)
        )
        return [positions for positions in each if len(positions)]

    def start(self) -> Floats:
        """Return weights to start from, for observations whose curvature is one."""
        lams = []
        for block in self.blocks:
            on_data = max(block.basis.power(2).sum() / block.magnitude**2 / max(block.size, 1), 1)
            for k, penalty in enumerate(block.penalties):
                on_penalty = penalty.rows.power(2).sum(axis=0) / block.magnitude**2
                typical = np.median(on_penalty[on_penalty > 0]) if on_penalty.any() else 1
                share = 1 / (_START * (len(block.penalties) - 1)) if k else _START
                lams.append(share * on_data / typical)
        return np.array(lams)

    def shares(self, lams: Floats) -> Floats:
        """Return tr(S⁻¹λₖPₖ′Pₖ) for each penalty. A term's add up to the rank of its S."""
        shares = np.zeros(len(lams))
        for j, (block, own) in enumerate(zip(self.blocks, self.positions, strict=True)):
            if len(block.penalties) > 1:
                shares[own] = _shares(self._systems[j], block, lams[own])
            else:
                shares[own] = block.width - _unpenalized(block)
        return shares

    def variance_over_rows(self, j: int, lams: Floats) -> float:
        """Return the variance over the observations that the prior expects of surface j."""
        mean = self.blocks[j].centring()
        return float(mean @ self.node_variances(j, lams) - mean @ self._systems[j].solve(mean))

    def node_variances(self, j: int, lams: Floats) -> Floats:
        """Return the variance that the prior expects of each value of surface j."""
        _factor(self._systems[j], self.blocks[j], lams[self.positions[j]])
        return self._systems[j].inverse_diagonal()

    @cached_property
    def _systems(self) -> dict[int, NormalEquations]:
        """S for each term that has several penalties, with its null space pinned."""
        blocks = enumerate(self.blocks)
        return {j: _pinned(block) for j, block in blocks if len(block.penalties) > 1}


def _unpenalized(block: Block) -> int:
    return 0 if block.unpenalized is None else int(block.unpenalized.shape[1])


def _pinned(block: Block) -> NormalEquations:
    rows = [penalty.rows / block.magnitude for penalty in block.penalties]
    if (free := block.unpenalized) is not None:
        pins = qr(free.T.toarray(), mode="r", pivoting=True)[1][: free.shape[1]]
        rows.append(eye_array(block.width, format="csr")[pins])
    return NormalEquations(vstack(rows, format="csr"), 0, block.places)


def _factor(system: NormalEquations, block: Block, lams: Floats) -> Floats:
    """Factor S, and return the weight of each row of the penalties."""
    weights = np.repeat(lams, [penalty.rows.shape[0] for penalty in block.penalties])
    system.factor(np.append(weights, np.full(_unpenalized(block), weights.mean())))
    return weights


def _shares(system: NormalEquations, block: Block, lams: Floats) -> Floats:
    sizes, weights = [one.rows.shape[0] for one in block.penalties], _factor(system, block, lams)
    leverages = weights * system.row_variances()[: len(weights)]
    return np.bincount(np.repeat(np.arange(len(sizes)), sizes), leverages, len(sizes))
