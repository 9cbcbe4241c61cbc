"""Linear constraints: a term with no columns of its own, which binds the linear coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from triogram._support.arrays import Floats, Mask
from triogram._terms.base import Space
from triogram._terms.block import Block, Style
from triogram._terms.inputs import Inputs


@dataclass(frozen=True, eq=False)
class Restrictions(Space):
    """Rβ ≥ r, where R has a column for each linear coefficient."""

    kind = "restrictions"
    note = "The coefficients obey Rβ ≥ r. Tests and intervals are not valid near those bounds."

    R: Floats
    r: Floats

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Return the constraints."""
        return Block(csr_array((inputs.n, 0)), (), limits=(csr_array(self.R), self.r))

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return no columns."""
        return csr_array((inputs.n, 0)), np.zeros(inputs.n, bool)

    def describe(self) -> str:
        """Count the constraints."""
        return f"{len(self.r):,} constraints"
