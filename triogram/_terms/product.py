"""The tensor product of two spaces, which is itself a space (Wood 2017, section 5.6)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array, kron

from triogram._support.arrays import Floats, Mask
from triogram._terms.base import Space
from triogram._terms.block import Block, Roughness, Style
from triogram._terms.curve import RESOLUTION
from triogram._terms.eigenmodes import KroneckerPrior
from triogram._terms.inputs import Inputs


def row_products(left: csr_array, right: csr_array) -> csr_array:
    """Return the matrix whose row i is the Kronecker product of those of two matrices."""
    entries = left.tocoo()
    picked = right[entries.row].tocoo()
    rows, blocks = entries.row[picked.row], entries.col[picked.row].astype(np.int64)
    columns, width = blocks * right.shape[1] + picked.col, left.shape[1] * right.shape[1]
    values = entries.data[picked.row] * picked.data
    return csr_array((values, (rows, columns)), shape=(left.shape[0], width))


def without_rounding(basis: csr_array) -> csr_array:
    """Drop the weights that are rounding errors, each of which would fill in the factorization."""
    basis = csr_array(basis.multiply(abs(basis) > RESOLUTION))
    basis.eliminate_zeros()
    return basis


@dataclass(frozen=True, eq=False)
class Product(Space):
    """A function of the `inner` space at each node of the `outer` one, pulled toward zero.

    The outer space takes the inputs named `axes` for its coordinates. The penalties are the inner
    space's own, integrated over the outer one, and then the slope along the outer one of each of
    the inner space's `norms`.
    """

    kind = "product"
    is_nodal = False

    outer: Space
    inner: Space
    axes: tuple[str, ...]

    @property
    def is_local(self) -> bool:
        """Whether both factors interpolate a few neighbouring values."""
        return self.outer.is_local and self.inner.is_local

    @property
    def mass(self) -> Floats:
        """The integral of each basis function."""
        return np.kron(self.outer.mass, self.inner.mass)

    def outer_inputs(self, inputs: Inputs) -> Inputs:
        """Return the inputs of the outer space."""
        return Inputs.at(np.column_stack([inputs[name] for name in self.axes]))

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Multiply each basis function of one space by each of the other."""
        outer, outside_outer = self.outer.columns(self.outer_inputs(inputs), extrapolate)
        inner, outside_inner = self.inner.columns(inputs, extrapolate)
        basis = row_products(without_rounding(outer), without_rounding(inner))
        return basis, outside_outer | outside_inner

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Return the product's rows. Each penalty is a Kronecker product."""
        outer = self.outer.block(self.outer_inputs(inputs), Style.MEMBRANE)
        inner, dynamic = self.inner.block(inputs, style), self.inner.norms(inputs)
        pull = [] if inner.is_pulled else [replace(dynamic[0], name="pull")]
        static, (slopes,) = [*inner.penalties, *pull], outer.penalties
        mass = self.outer.mass / self.outer.mass.sum()
        integral = diags_array(np.sqrt(mass), format="csr")

        def times(rows: csr_array, unit: float, penalty: Roughness, name: str) -> Roughness:
            product = csr_array(kron(rows, penalty.rows, format="csr"))
            return replace(penalty, rows=product, unit=unit * penalty.unit, name=name)

        # Products may be nested, so the slope of a plain height is named for its axes.
        along = f"along {', '.join(self.axes)}"
        penalties = [times(integral, 1.0, penalty, penalty.name) for penalty in static]
        penalties += [times(slopes.rows, slopes.unit, norm, norm.name or along) for norm in dynamic]
        rows = [penalty.rows for penalty in static], [norm.rows for norm in dynamic]
        return Block(
            row_products(without_rounding(outer.basis), without_rounding(inner.basis)),
            tuple(penalties),
            is_pulled=True,
            kronecker=KroneckerPrior(*rows, mass, slopes.rows),
        )

    def describe(self) -> str:
        """Give the sizes of both factors."""
        return f"{self.outer.describe()} × {self.inner.describe()}"
