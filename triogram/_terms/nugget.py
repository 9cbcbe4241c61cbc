"""An effect for each site of a map, which `gam` adds to a formula if sites are revisited."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.spatial import KDTree

from triogram._support.arrays import Floats, Ints, Mask
from triogram._terms.base import Sheet, Space
from triogram._terms.block import Block, Style
from triogram._terms.inputs import Inputs
from triogram._terms.unseen import NewLevels

_SAME_PLACE = 1e-10
"""Coordinates that differ by this share of their size differ only by rounding."""


@dataclass(frozen=True, eq=False)
class Nugget(Space):
    """A random effect of each site, which holds at exactly its place and nowhere around it.

    Close neighbours may count as one site, so each of the distinct `places` has a number in
    `sites`. Their shared effect matters only for the errors, so it is not `is_predicted`.
    """

    is_local = True

    sheet: Sheet  # of the map, which knows when two longitudes are the same
    places: Floats
    sites: Ints
    is_predicted: bool

    @property
    def size(self) -> int:
        """The number of sites."""
        return int(self.sites.max()) + 1

    def _indicators(self, inputs: Inputs) -> csr_array:
        reach = _SAME_PLACE * np.abs(self.places).max()
        points = self.sheet.unwrap(inputs.sites)
        distances, nearest = KDTree(self.places).query(points, distance_upper_bound=reach)
        rows = np.flatnonzero(np.isfinite(distances))
        entries = np.ones(len(rows)), (rows, self.sites[nearest[rows]])
        return csr_array(entries, shape=(inputs.n, self.size))

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Mark each row's site. The row of a new place is empty."""
        basis = self._indicators(inputs) if self.is_predicted else csr_array((inputs.n, self.size))
        return basis, np.zeros(inputs.n, bool)

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Penalize each effect itself. The weight is not among those that `lam` reports."""
        penalty = Style.SQUARED.roughness(eye_array(self.size, format="csr"), (0, np.inf))
        return Block(self._indicators(inputs), (replace(penalty, lam=np.nan),), is_nugget=True)

    def of_spread(self, inputs: Inputs) -> tuple[Block, csr_array]:
        """Let each site have its own spread in the fit, so that it cannot mislead the map's."""
        return self.block(inputs, Style.MEMBRANE), csr_array((0, self.size))

    def unseen(
        self,
        inputs: Inputs,
        basis: csr_array,
        block: Block,
        values: Floats,
        lams: Floats,
        unit: float,
    ) -> NewLevels:
        """Return the effects of the new places."""
        groups = np.unique(inputs.sites, axis=0, return_inverse=True)[1].ravel()
        return NewLevels(groups, (np.diff(basis.indptr) == 0) * unit**2 / lams[0])

    def describe(self) -> str:
        """Count the sites."""
        return f"{self.size:,} sites"
