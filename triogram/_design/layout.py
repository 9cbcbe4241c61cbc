"""Where each term's coefficients sit, and which term reports the model's overall constant."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array, hstack
from scipy.sparse.linalg import spsolve

from triogram._design.groups import Groups
from triogram._design.identify import identify
from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._support.arrays import Floats, Mask, runs
from triogram._terms import Block

INTERCEPT = "Intercept"


class Layout:
    """The full coefficient vector: each smooth's columns, a constant, the other linear columns.

    The constant is estimated whenever the model can shift up and down, even if the formula has no
    intercept. It is reported in the intercept; if there is none, in the dummies of a factor that
    add up to one; and if there are none, in the first smooth. A smooth for each level of a factor
    is centred level by level, and its means are reported in the factor's main effect.
    """

    def __init__(self, frame: ModelFrame, blocks: Sequence[Block]) -> None:
        self.blocks, labels = blocks, np.array(frame.labels, dtype=object)
        self.n = len(frame.index)
        heights = {j: block for j, block in enumerate(blocks) if block.is_a_height}
        self.is_intercept: Mask = (labels == INTERCEPT) & (np.arange(len(labels)) == 0)
        self.is_shown = ~self.is_intercept | all(block.fixed is None for block in heights.values())
        has_intercept = bool((self.is_intercept & self.is_shown).any())
        shifting = [j for j, block in heights.items() if block.null is not None]
        self.floating = [j for j in shifting if blocks[j].groups is None]
        self.has_constant = has_intercept or bool(shifting)

        self.columns = runs(block.width for block in blocks)
        self.constant = sum(block.width for block in blocks)
        self.covariates = frame.linear[:, ~self.is_intercept]
        self.width = self.constant + 1 + self.covariates.shape[1]
        is_penalized = np.zeros(len(labels), bool)
        for penalty in (one for block in blocks for one in block.penalties if one.on_params):
            is_penalized[penalty.rows.indices] = True
        self.is_penalized = is_penalized[~self.is_intercept]
        self.is_intercept_penalized = bool(is_penalized[self.is_intercept].any())

        found = identify(blocks, self.covariates, self.has_constant, self.is_penalized)
        self.pins, self.estimated = found.pins, found.kept
        self._groups = {
            j: Groups(block, frame.linear, self.is_shown)
            for j, block in heights.items()
            if block.groups is not None
        }
        self._level = np.zeros(len(labels))  # the linear coefficients that add one to the fit
        if has_intercept:
            self._level[0] = 1
        elif self._groups:
            self._level = next(iter(self._groups.values())).main_effect.sum(axis=1)
        elif found.ones is not None:
            self._level[~self.is_intercept] = found.ones
        self.carrier = self.floating[0] if self.floating and not self._level.any() else None

        # A column that the solver leaves out is not aliased if a smooth's mean is reported in it.
        self.is_aliased = np.zeros(len(labels), bool)
        self.is_aliased[~self.is_intercept] = ~self.estimated
        self.is_aliased &= self._level == 0
        for groups in self._groups.values():
            self.is_aliased &= ~groups.main_effect.any(axis=1)
        has_smooths = bool(frame.smooths)
        if not has_smooths and not (self.is_shown & ~self.is_aliased).any():
            raise InputError(
                f"The formula {frame.formula!r} leaves nothing to estimate. Add a term, or keep "
                "the intercept."
            )

    def rows(self, linear: csr_array, bases: Sequence[csr_array]) -> csr_array:
        """Return the rows that give the fit, from linear columns and each smooth's basis."""
        size = linear.shape[0]
        padded = [
            csr_array((basis.data, basis.indices, basis.indptr), shape=(size, block.width))
            for basis, block in zip(bases, self.blocks, strict=True)
        ]
        constant = csr_array(np.full((size, 1), float(self.has_constant)))
        return hstack([*padded, constant, linear[:, ~self.is_intercept]], format="csr")

    def embed(self, j: int, rows: csr_array, first: int = 0) -> csr_array:
        """Widen rows on the columns of term j, from its column `first` on, to the full vector."""
        shift = self.columns[j].start + first
        parts = rows.data, rows.indices + shift if shift else rows.indices, rows.indptr
        return csr_array(parts, shape=(rows.shape[0], self.width))

    def centring(self, j: int) -> Floats:
        """Return the row that gives the constant which centring subtracts from smooth j."""
        row = np.zeros(self.width)
        if j in self.floating:
            row[self.columns[j]] = self.blocks[j].centring()
        return row

    def level(self) -> Floats:
        """Return the row that gives the constant, once every smooth is centred."""
        row = sum((self.centring(j) for j in self.floating), np.zeros(self.width))
        row[self.constant] = self.has_constant
        return row

    @cached_property
    def ones(self) -> Floats:
        """The full vector that comes nearest, by least squares, to adding one to every row."""
        full = np.zeros(self.width)
        full[self.constant] = self.has_constant
        if not self.has_constant and self.estimated.any():
            columns = self.covariates[:, self.estimated]
            gram = csc_array(columns.T @ columns)
            full[self.constant + 1 :][self.estimated] = spsolve(gram, columns.sum(axis=0))
        return full

    @property
    def can_shift(self) -> bool:
        """Whether the fit can move up as a whole, as it also can by the dummies of a factor."""
        return self.has_constant or np.allclose(self.covariates @ self.ones[self.constant + 1 :], 1)

    @cached_property
    def param_rows(self) -> csr_array:
        """The rows that give the reported linear coefficients."""
        first = self.constant + 1 - self.is_intercept.sum()
        own = eye_array(len(self._level), self.width, k=first) * ~self.is_intercept[:, None]
        rows = own + csr_array(self._level[:, None]) @ csr_array(self.level()[None])
        for j, groups in self._groups.items():
            rows = rows + csr_array(groups.main_effect) @ self.embed(j, groups.means)
        return csr_array(rows)

    def unpack(self, full: Floats) -> tuple[Floats, list[Floats]]:
        """Return the linear coefficients, zero where aliased, and each smooth's values."""
        values = []
        for j, (block, columns) in enumerate(zip(self.blocks, self.columns, strict=True)):
            shift = (self.level() * (j == self.carrier) - self.centring(j)) @ full
            own = self._groups[j].centred(full[columns]) if j in self._groups else full[columns]
            values.append(own[: block.size] + shift * block.constant)
        return self.param_rows @ full, values
