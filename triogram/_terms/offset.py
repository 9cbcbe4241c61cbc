"""The term `offset(x)`: a column whose coefficient is fixed at one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from triogram._support.arrays import Mask
from triogram._terms.base import Space, Term
from triogram._terms.block import Block, Style
from triogram._terms.inputs import Input, Inputs
from triogram._terms.registry import term


@term(Input("column"), is_smooth=False)
def offset() -> Term:
    """Add a column to the fit as it stands."""
    return Term(lambda _: Offset())


@dataclass(frozen=True, eq=False)
class Offset(Space):
    """One value, which is one."""

    kind = "offset"

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return the column."""
        return csr_array(inputs["column"][:, None]), np.zeros(inputs.n, bool)

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Fix its coefficient."""
        return Block(self.columns(inputs, "nan")[0], (), fixed=np.ones(1), is_a_height=False)

    def describe(self) -> str:
        """Say that nothing is estimated."""
        return "fixed"
