"""A model's columns at some rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from scipy.sparse import csr_array

from triogram._support.arrays import Floats, Mask
from triogram._terms import Functions, Inputs


class Basis(NamedTuple):
    """One term's columns at some rows.

    `inside` has them at the nearest points of the domain. The two differ only where a smooth is
    continued along its slope.
    """

    rows: csr_array
    inside: csr_array

    @classmethod
    def within(cls, rows: csr_array) -> Basis:
        """Return the basis of rows that need no extrapolation."""
        return cls(rows, rows)

    def heights(self, space: Functions, values: Floats) -> Floats:
        """Return the function that has these values."""
        return self.rows @ values + space.bulge(self.inside, values)


class Columns(NamedTuple):
    """A model's columns on some rows, and which of the rows have no prediction."""

    linear: csr_array
    terms: Sequence[Basis]
    outside: Mask
    inputs: Sequence[Inputs]

    def on(self, is_kept: Mask) -> Columns:
        """Return the columns on some of their rows."""
        terms = [Basis(basis.rows[is_kept], basis.inside[is_kept]) for basis in self.terms]
        inputs = [one.on(is_kept) for one in self.inputs]
        return Columns(self.linear[is_kept], terms, self.outside[is_kept], inputs)
