"""The penalties as a normal prior on the coefficients, whose precision is S = Σ λₖPₖ′Pₖ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.sparse import eye_array

from triogram._gam.engine.newton import ModelRows
from triogram._solvers import NormalEquations
from triogram._support.arrays import Floats, Ints, runs
from triogram._terms import Block
from triogram._terms.eigenmodes import KroneckerPrior

_START = 5.0
"""The starting weight of a term's first penalty, relative to the weight that the data put on one
coefficient. Any other penalties share its reciprocal. That gives a fairly smooth fit, which an
outlier cannot bend."""


class DiagonalBlock(NamedTuple):
    """A set of coefficients that is independent of all others under the prior."""

    term: int
    block: Block
    penalties: slice  # their positions among those of the whole model


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior of the terms that have these `blocks`.

    If the only term is a surface with a pull, its precision has the pattern of the Hessian. It then
    uses the analysis of the model's `rows`, if they are given, with no weight on the observations.
    """

    blocks: Sequence[Block]
    rows: ModelRows | None = None

    @cached_property
    def parts(self) -> list[DiagonalBlock]:
        """The blocks on the diagonal of S. A surface that changes has two, and other terms one."""
        pairs = [
            (j, part) for j, block in enumerate(self.blocks) for part in block.parts or [block]
        ]
        positions = runs(len(part.penalties) for _, part in pairs)
        return [DiagonalBlock(*pair, at) for pair, at in zip(pairs, positions, strict=True)]

    @cached_property
    def tensions(self) -> list[Ints]:
        """For each surface, the positions of its penalties along different directions."""
        directed = (
            at.start + np.flatnonzero([penalty.angle is not None for penalty in block.penalties])
            for _, block, at in self.parts
        )
        return [positions for positions in directed if len(positions)]

    @property
    def has_a_product(self) -> bool:
        """Whether some term is a product, as a surface that changes with time is."""
        return any(part.block.kronecker for part in self.parts)

    @property
    def nugget(self) -> int | None:
        """The position of the penalty on the effects of sites, if there is one."""
        return next((part.penalties.start for part in self.parts if part.block.is_nugget), None)

    @cached_property
    def neutral_lams(self) -> Floats:
        """The weights to start from, for observations whose curvature is one."""
        lams = []
        for _, block, _ in self.parts:
            squares = block.basis.data @ block.basis.data / block.magnitude**2
            # Copies of a row are one observation.
            share = self.rows.n / block.basis.shape[0] if self.rows else 1
            on_data = max(share * squares / max(block.size, 1), 1)
            for k, penalty in enumerate(block.penalties):
                on_penalty = penalty.rows.power(2).sum(axis=0) / block.magnitude**2
                typical = np.median(on_penalty[on_penalty > 0]) if on_penalty.any() else 1
                is_first = k == 0 and block.kronecker is None
                share = _START if is_first else 1 / (_START * (len(block.penalties) - 1))
                lams.append(share * on_data / typical)
        return np.array(lams)

    def portable(self, lams: Floats) -> list[Floats]:
        """Return the weights of each part, in units that do not depend on its mesh."""
        return [lams[at] / _units(block) ** 2 for _, block, at in self.parts]

    def carried(self, portable: Sequence[Floats], noise: float = 1.0) -> Floats:
        """Return the weights that the same terms have on other meshes, converted to these.

        The penalties are integrals, so only their units differ. A penalty that was not there gets a
        neutral weight, for errors of variance `noise`.
        """
        converted = self.neutral_lams / noise
        for lams, (_, block, at) in zip(portable, self.parts, strict=False):
            if len(lams) == len(block.penalties):
                converted[at] = lams * _units(block) ** 2
        return converted

    def traces(self, lams: Floats) -> Floats:
        """Return tr(S⁻¹λₖPₖ′Pₖ) for each penalty. Those of a diagonal block add up to its rank."""
        traces = np.zeros(len(lams))
        for k, (_, block, at) in enumerate(self.parts):
            if k in self._inverses:
                traces[at] = self._inverses[k].traces(lams[at])
            else:
                traces[at] = block.width - block.nullity
        return traces

    def information(self, lams: Floats, slopes: Floats) -> Floats:
        """Return uₖ′S⁻¹uₗ, where uₖ = Pₖ′sₖ and s has a slope for each row of the penalties."""
        sizes = [penalty.rows.shape[0] for part in self.parts for penalty in part.block.penalties]
        rows = runs(sizes)
        information = np.diag([slopes[at] @ slopes[at] for at in rows] / lams)
        for k, inverse in self._inverses.items():
            _, block, at = self.parts[k]
            if isinstance(inverse, _SparsePrior):
                own = slopes[rows[at.start].start : rows[at.stop - 1].stop]
                information[at, at] = inverse.information(lams[at], own)
            else:
                each = zip(block.penalties, rows[at], strict=True)
                gradients = np.column_stack([slopes[own] @ penalty.rows for penalty, own in each])
                information[at, at] = inverse.covariance_of(gradients, lams[at])
        return information

    def release(self) -> None:
        """Give back the memory of any factorizations. They are made again if they are needed."""
        for inverse in vars(self).get("_inverses", {}).values():
            if isinstance(inverse, _SparsePrior):
                inverse.release()

    def variances(self, j: int, lams: Floats) -> list[Floats]:
        """Return the prior variance of each value of a pulled term j, for each of its parts."""
        parts = ((k, part) for k, part in enumerate(self.parts) if part.term == j)
        return [self._inverses[k].variances(lams[part.penalties]) for k, part in parts]

    def sill(self, j: int, lams: Floats) -> float:
        """Return the variance over the observations that the prior expects of a pulled term j."""
        total = 0.0
        for k, (term, block, at) in enumerate(self.parts):
            if term == j:
                inverse, mean = self._inverses[k], block.centring()
                total += mean @ inverse.variances(lams[at]) - inverse.variance_of(mean, lams[at])
        return float(total)

    @cached_property
    def _inverses(self) -> dict[int, _SparsePrior | KroneckerPrior]:
        """What gives the entries of S⁻¹, for each diagonal block that has several penalties."""
        if self.rows and len(self.parts) == 1 and (lone := self.blocks[0]).is_pulled:
            return {0: lone.kronecker or _SparsePrior(lone, self.rows)}
        return {
            k: block.kronecker or _SparsePrior(block, _with_pins(block))
            for k, (_, block, _) in enumerate(self.parts)
            if len(block.penalties) > 1
        }


def _units(block: Block) -> Floats:
    return np.array([penalty.unit for penalty in block.penalties]) * block.magnitude


def _with_pins(block: Block) -> ModelRows:
    """Return the rows of a block's penalties, under rows that pin their null space."""
    pins = np.empty(0, np.intp)
    if (null := block.unpenalized) is not None:
        pins = qr(null.T.toarray(), mode="r", pivoting=True)[1][: block.nullity]
    penalties = [penalty.rows / block.magnitude for penalty in block.penalties]
    return ModelRows.stacked(eye_array(block.width, format="csr")[pins], penalties, block.places)


class _SelectedInverse(NamedTuple):
    """All that is wanted of S⁻¹ at some weights."""

    lams: Floats
    traces: Floats
    variances: Floats
    with_mean: Floats  # the covariance of each value with the mean over the observations


class _SparsePrior:
    """The precision of one mesh, whose values are the first columns of some `rows`."""

    def __init__(self, block: Block, rows: ModelRows) -> None:
        self._rows, self._width, self._is_pinned = rows, block.width, not block.is_pulled
        self._mean = np.pad(block.centring(), (0, rows.width - block.width))
        self._latest: _SelectedInverse | None = None

    @cached_property
    def _system(self) -> NormalEquations:
        """If there is room, S has a factor of its own, which may be made in another thread."""
        return self._rows.system.twin() if self._rows.has_room_for_two else self._rows.system

    def release(self) -> None:
        vars(self).pop("_system", None)
        self._rows.release()

    def _factored(self, lams: Floats) -> NormalEquations:
        rows, system, weights = self._rows, self._system, self._rows.prior_weights(lams)
        weights = np.append(np.full(rows.n, weights.mean() * self._is_pinned), weights)
        if system.weights is None or not np.array_equal(system.weights, weights):
            system.factor(weights)
        return system

    def _inverse(self, lams: Floats) -> _SelectedInverse:
        if (latest := self._latest) is not None and np.array_equal(latest.lams, lams):
            return latest
        rows, system = self._rows, self._factored(lams)
        self._latest = latest = _SelectedInverse(
            lams.copy(),
            lams * rows.by_penalty(system.row_variances()[rows.n :]),
            system.inverse_diagonal()[: self._width],
            system.solve(self._mean)[: self._width],
        )
        return latest

    def information(self, lams: Floats, slopes: Floats) -> Floats:
        gradients = self._rows.penalty_gradients(slopes)
        return gradients.T @ self._factored(lams).solve(gradients)

    def traces(self, lams: Floats) -> Floats:
        return self._inverse(lams).traces

    def variances(self, lams: Floats) -> Floats:
        return self._inverse(lams).variances

    def variance_of(self, mean: Floats, lams: Floats) -> float:
        return float(mean @ self._inverse(lams).with_mean)
