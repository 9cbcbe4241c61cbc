"""The lasso: a term with no columns of its own, whose penalties fall on the linear coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array

from triogram._solvers import ABSOLUTE
from triogram._support.arrays import Floats, Mask
from triogram._terms.base import Space
from triogram._terms.block import Block, Roughness, Style
from triogram._terms.inputs import Inputs


@dataclass(frozen=True, eq=False)
class Lasso(Space):
    """Σλⱼ|βⱼ|, with a λ for each linear coefficient. A λ of zero spares its coefficient."""

    kind = "lasso"
    note = "The linear coefficients are shrunk by the lasso."

    lams: Floats

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Return a penalty for each coefficient that is shrunk."""
        each = eye_array(len(self.lams), format="csr")
        penalties = tuple(
            Roughness(each[[j]], ABSOLUTE, (0, np.inf), lam=float(self.lams[j]), on_params=True)
            for j in np.flatnonzero(self.lams)
        )
        return Block(csr_array((inputs.n, 0)), penalties)

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return no columns."""
        return csr_array((inputs.n, 0)), np.zeros(inputs.n, bool)

    def describe(self) -> str:
        """Count the coefficients that are shrunk."""
        return f"{np.count_nonzero(self.lams):,} coefficients"
