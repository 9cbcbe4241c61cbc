"""The option `by=`: a smooth that multiplies a number, or one for each level of a factor."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array, eye_array, hstack, kron

from triogram._errors import InputError
from triogram._support.arrays import TINY, Floats, Ints, Mask, runs
from triogram._support.memory import require_memory
from triogram._terms.base import BYTES_PER_VERTEX, Piece, Space
from triogram._terms.block import Block, Style
from triogram._terms.curve import Curve
from triogram._terms.inputs import Input, Inputs
from triogram._terms.levels import folded_indicators, level_codes
from triogram._terms.surface import Surface
from triogram._terms.unseen import NewLevels

BY = Input("by", "either", is_optional=True, needs_main_effect=True)
_SINGULAR = 1e-12
"""The ratio of eigenvalues of a Gram matrix at which its columns count as dependent."""
_MOST_PROBES = 200
"""The most columns that `test_smooths` may use, since they are dense. This is enough to test four
levels of a surface separately, or sixteen of a curve."""


def varied(space: Curve | Surface, inputs: Inputs) -> Space:
    """Return the space that `by=` makes of a smooth's; without `by=`, the smooth's own."""
    if "by" not in inputs:
        return space
    by = inputs["by"]
    if not isinstance(by, pd.Categorical):
        if np.ptp(by) == 0:
            raise InputError(
                f"by is {by[0]:g} in every row, so it only rescales the smooth. Leave by= out."
            )
        return Varying(space)
    if len(by.categories) == 1:
        raise InputError(
            f"by has only one level, {by.categories.tolist()[0]!r}, so there is only one smooth "
            "to fit. Leave by= out."
        )
    return ByLevel(space, by.categories)


@dataclass(frozen=True, eq=False)
class _Wrapper(Space):
    """A space that is made from that of an ordinary smooth."""

    is_local = True

    inner: Curve | Surface

    @property
    def dimension(self) -> int:
        return self.inner.dimension

    def bulge(self, basis: csr_array, values: Floats) -> Floats | float:
        parts = (piece.columns for piece in self.pieces())
        return sum(self.inner.bulge(basis[:, own], values[own]) for own in parts)

    def lines(self) -> dict[str, Floats]:
        return self.inner.lines()

    def site_codes(self, inputs: Inputs) -> Ints | None:
        return self.inner.site_codes(inputs)

    def unseen(
        self,
        inputs: Inputs,
        basis: csr_array,
        block: Block,
        values: Floats,
        lams: Floats,
        unit: float,
    ) -> NewLevels | None:
        if not (isinstance(curve := self.inner, Curve) and curve.columns(inputs, "nan")[1].any()):
            return None
        groups, variances = np.zeros(inputs.n, np.intp), np.zeros(inputs.n)
        for k, piece in enumerate(self.pieces()):
            at, rows = piece.columns, piece.rows(inputs)
            if beyond := curve.beyond_the_ends(inputs.on(rows), block.basis[:, at], values[at]):
                groups[rows], variances[rows] = 2 * k + beyond.groups, beyond.variance
        # A row of the basis adds up to the number that multiplies the curve.
        return NewLevels(groups, variances * basis.sum(axis=1) ** 2)


@dataclass(frozen=True, eq=False)
class Varying(_Wrapper):
    """A number w times a smooth g. It is not centred, so it holds the main effect of w."""

    kind = "varying"

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Multiply each row of the smooth's basis by w."""
        basis, outside = self.inner.columns(inputs, extrapolate)
        return csr_array(diags_array(inputs["by"]) @ basis), outside

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Return the smooth's rows, scaled so that the solver does not see the units of w."""
        if style is Style.PULLED:
            style = Style.TENSION  # a pull would shrink the main effect of w, which g holds
        own, w = self.inner.block(inputs, style), inputs["by"]
        size = float(np.sqrt(np.mean(w**2)))
        basis = csr_array(diags_array(w) @ own.basis)
        if len(_undetermined(basis, own.null, np.zeros(inputs.n, np.intp))):
            rows = np.count_nonzero(w)
            raise InputError(f"by is zero in all but {rows:,} of the rows, {_too_few(self)}")
        return replace(
            own,
            basis=basis,
            penalties=tuple(
                replace(one, rows=one.rows * size, unit=one.unit / size) for one in own.penalties
            ),
            shape=None if own.shape is None else own.shape * size,
            links=None if own.links is None else own.links * size,
            magnitude=size,
            is_a_height=False,
        )

    def pieces(self) -> list[Piece]:
        """Return g."""
        return [Piece(self.inner, quantity="coefficient of {by}")]

    def probes(self, inputs: Inputs) -> Floats | None:
        """Multiply the smooth's probes by w."""
        own, w = self.inner.probes(inputs), inputs["by"]
        return None if own is None else own * (w / np.sqrt(np.mean(w**2)))[:, None]

    def describe(self) -> str:
        """Describe g."""
        return self.inner.describe()


@dataclass(frozen=True, eq=False)
class ByLevel(_Wrapper):
    """A copy of a smooth for each level of a factor. The values are each level's in turn."""

    kind = "by level"

    levels: pd.Index[Any]

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Move each row of the smooth's basis to the columns of its level."""
        basis, outside = self.inner.columns(inputs, extrapolate)
        return self._spread(basis, self._codes(inputs)), outside

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Repeat the smooth's rows for each level. Each penalty keeps one λ."""
        own, codes, count = self.inner.block(inputs, style), self._codes(inputs), len(self.levels)
        require_memory(
            count * own.size * BYTES_PER_VERTEX,
            f"A smooth of {own.size:,} values for each of {count:,} levels",
            "Make it smaller, with vertices= or knots=.",
        )
        if len(short := _undetermined(own.basis, own.unpenalized, codes)):
            raise InputError(
                f"The level {self.levels.tolist()[short[0]]!r} of by has only "
                f"{np.sum(codes == short[0]):,} of the rows, {_too_few(self)} "
                "Merge it with another level, or leave it out."
            )

        def repeated(rows: csr_array) -> csr_array:
            """Put every level's values first, and then every level's helper variables."""
            parts = rows[:, : own.size], rows[:, own.size :]
            return hstack([kron(eye_array(count), part, "csr") for part in parts], format="csr")

        def repeated_columns(columns: csr_array) -> csr_array:
            return csr_array(repeated(csr_array(columns.T)).T)

        assert own.null is not None, "a smooth with fixed values takes no by="
        basis = self._spread(own.basis[:, : own.size], codes)
        basis.resize(inputs.n, count * own.width)
        return Block(
            basis,
            tuple(replace(one, rows=repeated(one.rows)) for one in own.penalties),
            null=repeated_columns(own.null),
            shape=None if own.shape is None else repeated(own.shape),
            links=None if own.links is None else repeated(own.links),
            lift=None if own.lift is None else repeated_columns(own.lift),
            groups=repeated_columns(own.null[:, [0]]),
            places=None if own.places is None else np.tile(own.places, (count, 1)),
            is_pulled=own.is_pulled,
        )

    def pieces(self) -> list[Piece]:
        """Return the smooth of each level."""
        parts = runs([self.inner.size] * len(self.levels))
        return [
            Piece(self.inner, columns, partial(self._is_level, k), label)
            for k, (columns, label) in enumerate(zip(parts, self.levels.tolist(), strict=True))
        ]

    def probes(self, inputs: Inputs) -> Floats | None:
        """Return the smooth's probes on the rows of each level."""
        own = self.inner.probes(inputs)
        if own is None:
            return None
        most = _MOST_PROBES // own.shape[1]
        marks = folded_indicators(self._codes(inputs), len(self.levels), most)
        return (marks[:, :, None] * own[:, None, :]).reshape(inputs.n, -1)

    def describe(self) -> str:
        """Count the levels, and describe each one's smooth."""
        return f"{len(self.levels):,} × {self.inner.describe()}"

    def _is_level(self, k: int, inputs: Inputs) -> Mask:
        return np.asarray(self._codes(inputs) == k)

    def _codes(self, inputs: Inputs) -> Ints:
        codes = level_codes(self.levels, inputs["by"])
        if (codes < 0).any():
            unknown = np.asarray(inputs["by"], dtype=object)[codes < 0][0]
            raise InputError(
                f"by has a level that the model does not know: {unknown!r}. Only the levels in "
                "the data of the fit have a smooth, so correct those rows or leave them out."
            )
        return codes

    def _spread(self, basis: csr_array, codes: Ints) -> csr_array:
        n, size = basis.shape
        moved = basis.indices + size * np.repeat(codes, np.diff(basis.indptr))
        return csr_array((basis.data, moved, basis.indptr), shape=(n, size * len(self.levels)))


def _undetermined(basis: csr_array, null: csr_array | None, codes: Ints) -> Ints:
    """Return the groups whose rows are too few to determine the unpenalized part of a smooth.

    That part is spanned by the columns of `null`, and is a plane or a line.
    """
    if null is None:
        return np.empty(0, np.intp)
    functions = (basis @ null).toarray()
    grams = np.zeros((codes.max() + 1, *[functions.shape[1]] * 2))
    np.add.at(grams, codes, functions[:, :, None] * functions[:, None, :])
    sizes = np.linalg.eigvalsh(grams)
    return np.flatnonzero(sizes[:, 0] <= _SINGULAR * sizes[:, -1] + TINY)


def _too_few(space: Space) -> str:
    shape = "plane" if space.dimension == 2 else "line"
    return f"and their sites are too few to determine even a {shape}."
