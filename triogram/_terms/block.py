"""A term's share of the problem: its columns, its penalties and its constraints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from triogram._solvers import ABSOLUTE, PAIRED, SQUARED, Norm
from triogram._support.arrays import Floats, runs
from triogram._terms.eigenmodes import KroneckerPrior

_RESTRICTS = 1e-6
"""A constraint restricts a function unless their product is this small a share of its terms."""


@dataclass(frozen=True, eq=False)
class Roughness:
    """One penalty of a term: λ times the norm of some rows."""

    rows: csr_array  # free of units: `unit` times these is the paper's H
    norm: Norm
    lam_range: tuple[float, float]  # from a rough fit to a flat one, for `rows`
    unit: float = 1.0
    name: str = ""  # tells it from the term's other penalties
    angle: float | None = None  # in degrees, if it is one of a set along different directions
    lam: float | None = None  # fixed by a term that is not a smooth
    on_params: bool = False  # the rows are on the linear coefficients, and not on the term's values


class Style(Enum):
    """The kind of penalty that a model asks of each of its terms."""

    ABSOLUTE = "l1"
    SQUARED = "l2"
    TENSION = "tension"
    """Integrals of squared curvature, and for a surface of its squared slope along four axes."""
    PULLED = "pulled"
    """The same, and the integral of a surface's square, which pulls it toward the intercept."""
    MEMBRANE = "membrane"
    """Only the integral of the squared slope."""

    @property
    def is_integral(self) -> bool:
        """Whether the penalties are integrals of squares, which do not depend on the mesh."""
        return self in (Style.TENSION, Style.PULLED, Style.MEMBRANE)

    def roughness(
        self,
        rows: csr_array,
        lam_range: tuple[float, float],
        unit: float = 1.0,
        paired: bool = False,
    ) -> Roughness:
        """Return the penalty of this style on `rows`.

        `lam_range` is the range to search if the penalty is absolute, and is squared for a squared
        penalty. If `paired`, the rows come in twos, and an absolute penalty takes the Euclidean
        length of each pair.
        """
        if self is Style.ABSOLUTE:
            return Roughness(rows, PAIRED if paired else ABSOLUTE, lam_range, unit)
        low, high = lam_range
        return Roughness(rows, SQUARED, (low**2, high**2), unit)


@dataclass(frozen=True, eq=False)
class Block:
    """One term's part of the optimization problem.

    Its columns are the term's values, followed by any helper variables, such as the slopes of a
    curve. `lift` is the matrix that computes all the columns from the values. The solver gets the
    same relation from `links`, whose rows must be zero, because that form is numerically stable.
    """

    basis: csr_array  # observations × columns: the paper's A
    penalties: tuple[Roughness, ...]
    null: csr_array | None = None  # columns × functions that have no roughness, the constant first
    shape: csr_array | None = None  # rows that must be non-negative
    fixed: Floats | None = None  # given values, and NaN where they are free
    anchor: int | None = None  # the value that is zero, in place of the mean
    links: csr_array | None = None  # rows that must be zero
    lift: csr_array | None = None
    is_a_height: bool = True  # its values are on the scale of the response, and are centred
    groups: csr_array | None = None  # columns × null functions that are one on a group of rows
    magnitude: float = 1.0  # the typical size of the basis, if it is not one
    places: Floats | None = None  # where each column is, in a plane or a solid
    limits: tuple[csr_array, Floats] | None = None  # R and r: the linear coefficients obey Rβ ≥ r
    is_pulled: bool = False  # a penalty is on its height, and so on the `null` functions too
    is_nugget: bool = False  # it has an effect for each site, and a site is left out as a whole
    parts: tuple[Block, ...] = ()  # if it is several blocks side by side, whose priors are apart
    kronecker: KroneckerPrior | None = None  # its penalties, if it is the product of two spaces

    @property
    def unpenalized(self) -> csr_array | None:
        """The functions that only the data can determine, as columns."""
        return None if self.is_pulled else self.null

    @property
    def nullity(self) -> int:
        """The number of those functions."""
        return 0 if self.unpenalized is None else int(self.unpenalized.shape[1])

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.basis.shape[1])

    @property
    def size(self) -> int:
        """The number of values."""
        return self.width if self.lift is None else int(self.lift.shape[1])

    @property
    def constant(self) -> Floats:
        """The values of the function that is one everywhere; zeros if it is not allowed."""
        return (
            np.zeros(self.size)
            if self.null is None
            else self.null[: self.size, [0]].toarray()[:, 0]
        )

    @property
    def is_monotone(self) -> bool:
        """Whether the shape constraints restrict the functions that have no roughness."""
        if self.shape is None or self.null is None:
            return False
        rounding = _RESTRICTS * (abs(self.shape) @ abs(self.null))
        return bool((abs(self.shape @ self.null) > rounding).sum())

    @property
    def roughness(self) -> csr_array:
        """The rows of the penalties on the values, in the units of the data: the paper's H."""
        own = [penalty for penalty in self.penalties if not penalty.on_params]
        each = [penalty.unit * self.on_values(penalty.rows) for penalty in own]
        return vstack([csr_array((0, self.size)), *each], format="csr")

    @property
    def constraints(self) -> csr_array:
        """The rows on the values that must be non-negative."""
        return csr_array((0, self.size)) if self.shape is None else self.on_values(self.shape)

    def on_values(self, rows: csr_array) -> csr_array:
        """Rewrite rows without the helper variables."""
        return rows if self.lift is None else rows @ self.lift

    def centring(self) -> Floats:
        """Return the row that fixes the term's level: its product with the columns is made zero.

        That is the mean over the observations, or the value at the `anchor` if there is one.
        """
        if self.anchor is None:
            return np.asarray(self.basis.sum(axis=0)) / self.basis.shape[0]
        return (np.arange(self.width) == self.anchor).astype(float)


def side_by_side(parts: Sequence[Block]) -> Block:
    """Return the block of a sum of functions. The first of them holds the level of the whole."""
    width, first = sum(part.width for part in parts), parts[0]

    def widened(rows: csr_array, own: slice) -> csr_array:
        return csr_array(rows @ eye_array(rows.shape[1], width, k=own.start))

    each = list(zip(parts, runs(part.width for part in parts), strict=True))
    assert first.null is not None
    return Block(
        hstack([part.basis for part in parts], format="csr"),
        tuple(
            replace(one, rows=widened(one.rows, at)) for part, at in each for one in part.penalties
        ),
        csr_array(widened(csr_array(first.null.T), each[0][1]).T),
        is_pulled=first.is_pulled,
        parts=tuple(parts),
    )
