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
    """Add a known column to a formula, with a coefficient that is fixed at one.

    Write it in the text of a formula, as in `"cases ~ tri(x, y) + offset(log(population))"`. Its
    usual purpose is to allow for unequal exposures in a model of counts. The column is added in the
    fit and in every prediction, so new data must have it too.

    Parameters
    ----------
    column : column
        A numeric column or an expression, on the scale of the other terms. For the Poisson family
        of `gam` that is the logarithm of the mean, and for the binomial family the log odds.

    Returns
    -------
    term
        A term with nothing to estimate. It is in neither the `params` nor the `smooths` of the
        result.

    Examples
    --------
    With this offset the intercept is the logarithm of the rate: 60 cases in 3,000 people.

    >>> import triogram as tg
    >>> import numpy as np
    >>> towns = {"cases": [8, 22, 30], "people": [500, 1000, 1500]}
    >>> res = tg.gam("cases ~ offset(log(people))", towns, family="poisson").fit()
    >>> round(float(np.exp(res.params["Intercept"])), 3)
    0.02
    """
    return Term(lambda _: Offset())


@dataclass(frozen=True, eq=False)
class Offset(Space):
    """The space of an offset: a single coefficient, which is fixed at one."""

    kind = "offset"
    is_local = True

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return the column."""
        return csr_array(inputs["column"][:, None]), np.zeros(inputs.n, bool)

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Fix its coefficient."""
        return Block(self.columns(inputs, "nan")[0], (), fixed=np.ones(1), is_a_height=False)

    def describe(self) -> str:
        """Say that nothing is estimated."""
        return "fixed"
