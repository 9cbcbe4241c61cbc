"""A fitted smooth: a function that can be called."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from scipy.sparse import csr_array

from triogram._errors import ExtrapolationWarning, InputError, suggestion, warn
from triogram._support.arrays import Floats, Ints, Mask
from triogram._support.checks import one_of
from triogram._terms import EXTRAPOLATIONS, Functions, Inputs


@dataclass(frozen=True, eq=False, repr=False)
class Smooth:
    """One fitted smooth term.

    Attributes
    ----------
    name
        The term without its options, such as `"tri(x, y)"`.
    lam
        Its λ; NaN in an adaptive model.
    values
        Its height at each vertex or knot.
    vertices, triangles
        The mesh of a surface, in the coordinates of the data.
    knots
        The knots of a curve.

    Examples
    --------
    >>> import triogram as tg
    >>> (surface,) = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar()).fit(lam=0.1).smooths
    >>> surface.vertices.shape, surface([20, 30], [-20, -20]).shape
    ((38, 2), (2,))
    """

    name: str
    lam: float
    values: Floats
    _space: Functions

    def __repr__(self) -> str:
        return f"<Smooth {self.name}: {self._space.describe()}>"

    def __call__(self, *coordinates: Any, extrapolate: str = "nan") -> Floats:
        """Evaluate at x and y, which broadcast, or at an array with a column for each."""
        dimension = self._space.dimension
        if len(coordinates) == 1 and dimension == 2 and np.shape(coordinates[0])[-1:] == (2,):
            coordinates = tuple(np.moveaxis(np.asarray(coordinates[0]), -1, 0))
        if len(coordinates) != dimension:
            raise InputError(f"{self.name} takes {dimension} coordinates, not {len(coordinates)}.")
        stacked = np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(float)
        points = stacked.reshape(-1, dimension)
        is_known = np.isfinite(points).all(axis=1)
        (basis,), outside = bases([self], [points[is_known]], extrapolate)
        heights = np.full(len(points), np.nan)
        heights[is_known] = np.where(outside, np.nan, basis @ self.values)
        return heights.reshape(stacked.shape[:-1])[()]

    def _part(self, name: str) -> Any:
        if not hasattr(self._space, name):
            raise AttributeError(f"{self.name} has no {name}.")
        return getattr(self._space, name)

    @property
    def vertices(self) -> Floats:
        """The vertices of a surface."""
        return np.array(self._part("vertices"))

    @property
    def triangles(self) -> Ints:
        """The triangles of a surface, as rows of three vertices."""
        return np.array(self._part("triangles"))

    @property
    def knots(self) -> Floats:
        """The knots of a curve."""
        return np.array(self._part("knots"))


class Smooths(Sequence[Smooth]):
    """The smooths of a fit, by position or by name."""

    def __init__(self, smooths: Sequence[Smooth]) -> None:
        self._smooths = list(smooths)

    def __len__(self) -> int:
        return len(self._smooths)

    def __repr__(self) -> str:
        return repr(self._smooths)

    @overload
    def __getitem__(self, key: int | str) -> Smooth: ...
    @overload
    def __getitem__(self, key: slice) -> list[Smooth]: ...
    def __getitem__(self, key: int | str | slice) -> Smooth | list[Smooth]:
        return self._smooths[self._position(key) if isinstance(key, str) else key]

    def _position(self, key: int | str) -> int:
        names = [smooth.name for smooth in self._smooths]
        if key in names:
            return names.index(str(key))
        if isinstance(key, int | np.integer) and -len(names) <= key < len(names):
            return int(key) % len(names)
        raise InputError(f"There is no smooth {key!r} among {names}.{suggestion(key, names)}")


def bases(
    smooths: Sequence[Smooth], sites: Sequence[Floats], extrapolate: str
) -> tuple[list[csr_array], Mask]:
    """Return each smooth's basis at its points, and the rows that must be NaN."""
    one_of("extrapolate", extrapolate, EXTRAPOLATIONS)
    found = [
        smooth._space.columns(Inputs.at(at), extrapolate)
        for smooth, at in zip(smooths, sites, strict=True)
    ]
    outside = np.any([beyond for _, beyond in found], axis=0) & (extrapolate in ("nan", "raise"))
    if outside.any():
        names = [
            smooth.name for smooth, (_, beyond) in zip(smooths, found, strict=True) if beyond.any()
        ]
        fact = (
            f"{outside.sum():,} of {len(outside):,} points lie outside the domain of "
            f"{', '.join(names)}"
        )
        if extrapolate == "raise":
            raise InputError(f"{fact}.")
        advice = 'To reach them, use extrapolate="nearest" or "linear".'
        warn(f"{fact}, and get NaN. {advice}", ExtrapolationWarning)
    return [basis for basis, _ in found], outside
