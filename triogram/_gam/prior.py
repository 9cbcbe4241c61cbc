"""The penalties as a prior: the rows of a model, and how many dimensions each penalty governs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr
from scipy.sparse import eye_array, vstack

from triogram._gam.modes import Modes, ProductPrior
from triogram._solvers import NormalEquations
from triogram._support.arrays import Floats, Ints, runs
from triogram._terms import Block

_START = 5.0
"""The starting weight of a term's first penalty, relative to the weight that the data put on one
coefficient. Any other penalties share its reciprocal. That gives a fairly smooth fit, which a wild
value cannot bend."""


@dataclass(frozen=True, eq=False)
class Prior:
    """The precision S = Σ λₖPₖ′Pₖ that the penalties of some blocks put on their coefficients.

    S is block diagonal in the independent `parts` of those blocks.
    """

    blocks: Sequence[Block]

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
        return any(part.factors for _, part, _ in self.parts)

    def start(self) -> Floats:
        """Return weights to start from, for observations whose curvature is one."""
        lams = []
        for _, part, _ in self.parts:
            on_data = max(part.basis.power(2).sum() / part.magnitude**2 / max(part.size, 1), 1)
            for k, penalty in enumerate(part.penalties):
                on_penalty = penalty.rows.power(2).sum(axis=0) / part.magnitude**2
                typical = np.median(on_penalty[on_penalty > 0]) if on_penalty.any() else 1
                is_first = k == 0 and part.factors is None
                share = _START if is_first else 1 / (_START * (len(part.penalties) - 1))
                lams.append(share * on_data / typical)
        return np.array(lams)

    def shares(self, lams: Floats) -> Floats:
        """Return tr(S⁻¹λₖPₖ′Pₖ) for each penalty. A part's add up to the rank of its S."""
        shares = np.zeros(len(lams))
        for k, (_, part, own) in enumerate(self.parts):
            if len(part.penalties) > 1:
                shares[own] = self._priors[k].shares(lams[own])
            else:
                shares[own] = part.width - _unpenalized(part)
        return shares

    def variance_over_rows(self, j: int, lams: Floats) -> float:
        """Return the variance over the observations that the prior expects of surface j."""
        each = ((prior, part.centring(), lams[own]) for prior, part, own in self._of(j))
        return sum(
            float(mean @ prior.node_variances(own) - prior.variance_of(mean, own))
            for prior, mean, own in each
        )

    def node_variances(self, j: int, lams: Floats) -> list[Floats]:
        """Return the variance that the prior expects of each value, for each part of surface j."""
        return [prior.node_variances(lams[own]) for prior, _, own in self._of(j)]

    def modes(self, j: int, lams: Floats) -> Modes:
        """Return the modes of the changes of surface j, which are its last part."""
        prior, _, own = self._of(j)[-1]
        assert isinstance(prior, ProductPrior)
        return prior.modes(lams[own])

    def _of(self, j: int) -> list[tuple[_SparsePrior | ProductPrior, Block, slice]]:
        each = enumerate(self.parts)
        return [(self._priors[k], part, own) for k, (owner, part, own) in each if owner == j]

    @cached_property
    def _priors(self) -> dict[int, _SparsePrior | ProductPrior]:
        """S for each part that has several penalties."""
        return {
            k: ProductPrior(part.factors) if part.factors else _SparsePrior(part)
            for k, (_, part, _) in enumerate(self.parts)
            if len(part.penalties) > 1
        }


def _unpenalized(block: Block) -> int:
    return 0 if block.unpenalized is None else int(block.unpenalized.shape[1])


class _SparsePrior:
    """The S of one mesh, with its null space pinned."""

    def __init__(self, block: Block) -> None:
        rows = [penalty.rows / block.magnitude for penalty in block.penalties]
        self._sizes, self._pins = [own.shape[0] for own in rows], _unpenalized(block)
        if (free := block.unpenalized) is not None:
            pins = qr(free.T.toarray(), mode="r", pivoting=True)[1][: free.shape[1]]
            rows.append(eye_array(block.width, format="csr")[pins])
        self._system = NormalEquations(vstack(rows, format="csr"), 0, block.places)

    def _factor(self, lams: Floats) -> Floats:
        """Factor S unless that is done, and return the weight of each row of the penalties."""
        own = np.repeat(lams, self._sizes)
        weights, last = np.append(own, np.full(self._pins, own.mean())), self._system.weights
        if last is None or not np.array_equal(last, weights):
            self._system.factor(weights)
        return own

    def shares(self, lams: Floats) -> Floats:
        weights, count = self._factor(lams), len(self._sizes)
        leverages = weights * self._system.row_variances()[: len(weights)]
        return np.bincount(np.repeat(np.arange(count), self._sizes), leverages, count)

    def node_variances(self, lams: Floats) -> Floats:
        self._factor(lams)
        return self._system.inverse_diagonal()

    def variance_of(self, mean: Floats, lams: Floats) -> float:
        self._factor(lams)
        return float(mean @ self._system.solve(mean))
