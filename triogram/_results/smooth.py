"""A fitted smooth: a function that can be called."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from triogram._design import Basis
from triogram._errors import ExtrapolationWarning, InputError, suggestion, warn
from triogram._formula.times import clock_in
from triogram._support.arrays import Floats, Ints, Mask
from triogram._support.checks import one_of
from triogram._terms import EXTRAPOLATIONS, Component, Functions, Geometric, Inputs
from triogram._terms.changing import OVER, Changing
from triogram._terms.inputs import AXES

Evaluate = Callable[[int, Basis], Floats]
"""Gives a piece of a term, by its position, at rows of that piece's basis."""


@dataclass(frozen=True, eq=False)
class FittedTerm:
    """A term and its values, as the package itself uses them."""

    name: str
    space: Functions
    values: Floats
    lam: float = np.nan
    evaluate: Evaluate | None = None  # if the term is not simply its basis times its values

    def public(self) -> Smooth:
        """Return the term as users see it."""
        if isinstance(space := self.space, Changing) and self.evaluate:
            heights = self.evaluate(0, Basis.within(space.columns(space.nodes(), "nearest")[0]))
            table = heights.reshape(space.along.size, -1)
            return Smooth(self.name, self.lam, table, space, self.evaluate)
        labels = [piece.label for piece in self.space.pieces()]
        values = self.values if labels == [None] else self.values.reshape(len(labels), -1)
        return Smooth(self.name, self.lam, values, self.space, self.evaluate)


@dataclass(frozen=True, eq=False, repr=False)
class Smooth:
    """One fitted smooth term: a surface, a curve or a random effect.

    You do not construct this class. Take one from the `smooths` of a result, by position or name.
    Call it to evaluate the term at new points: `surface(x, y)`, `curve(x)`, or for `re`
    `effects(levels)`.

    A smooth is only one part of the fit. As a rule it is centred on zero over the observations, and
    the intercept holds its level. Use `Results.predict` for the whole fit.

    Attributes
    ----------
    name : str
        The term without its options, such as `"tri(x, y)"`.
    lam : float
        The weight λ of its penalty. It is NaN if the term has no penalty, as in an adaptive model,
        or several, as a surface in `gam` has.
    values : ndarray
        The height at each of the `vertices` or `knots`, or for `re` the effect of each of the
        `levels`. A term with a factor `by` has a row of heights for each level, and one with `over`
        has a row for each of its `knots`.

    Examples
    --------
    >>> import triogram as tg
    >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar()).fit(lam=0.1)
    >>> surface = res.smooths["tri(x, y)"]
    >>> surface.vertices.shape, surface.values.shape
    ((38, 2), (38,))
    >>> surface([20, 40], -20).round(1).tolist()
    [1.1, -0.7]
    """

    name: str
    lam: float
    values: Floats
    _space: Functions
    _evaluate: Evaluate | None = None

    def __repr__(self) -> str:
        return f"<Smooth {self.name}: {self._space.describe()}>"

    def __call__(self, *coordinates: Any, by: Any = None, extrapolate: str = "nan") -> Floats:
        """Evaluate the term at new points.

        Parameters
        ----------
        *coordinates : array_like
            For a surface, x and y, which are broadcast against each other, or one array with a
            column for each. A surface with `over` takes that as a third, and reads a date with no
            time zone as UTC. For a curve, x. For `re`, levels of the factor; an unseen level has
            the effect zero.
        by : optional
            For a term with a smooth at each level of a factor, the level to evaluate. Leave it out
            for a term whose `by` is a number, and the result is that number's coefficient.
        extrapolate : {"nan", "nearest", "linear", "raise"}, default "nan"
            What to do at points outside the domain of a smooth, as in `Results.predict`.

        Returns
        -------
        ndarray or float
            The value of the term at each point.
        """
        whole = FittedTerm(self.name, self._space, self.values.ravel())
        position = piece_position(whole, by)
        piece = self._space.pieces()[position]
        own = FittedTerm(self.name, piece.functions, whole.values[piece.columns])
        names = [*AXES[: own.space.dimension], *[OVER] * own.space.is_changing]
        dimension = len(names)
        if not isinstance(own.space, Geometric | Changing):
            return own.space.at(own.values, *coordinates)
        if own.space.is_changing:
            coordinates = tuple(c.days(one) if (c := clock_in(one)) else one for one in coordinates)
        if (
            len(coordinates) == 1
            and dimension > 1
            and np.shape(coordinates[0])[-1:] == (dimension,)
        ):
            coordinates = tuple(np.moveaxis(np.asarray(coordinates[0]), -1, 0))
        if len(coordinates) != dimension:
            raise InputError(f"{self.name} takes {dimension} coordinates, not {len(coordinates)}.")
        stacked = np.stack(np.broadcast_arrays(*coordinates), axis=-1).astype(float)
        points = stacked.reshape(-1, dimension)
        is_known = np.isfinite(points).all(axis=1)
        inputs = [Inputs(dict(zip(names, points[is_known].T, strict=True)), int(is_known.sum()))]
        (rows,), outside = bases([own], inputs, extrapolate)
        if self._evaluate is None:
            known = rows @ own.values
        else:
            inside = bases([own], inputs, "nearest")[0][0] if extrapolate == "linear" else rows
            known = self._evaluate(position, Basis(rows, inside))
        heights = np.full(len(points), np.nan)
        heights[is_known] = np.where(outside, np.nan, known)
        return heights.reshape(stacked.shape[:-1])[()]

    def _part(self, name: str) -> Any:
        space = self._space
        owners = [space.lasting, space.along] if isinstance(space, Changing) else [space]
        for owner in *owners, space.pieces()[0].functions:
            if hasattr(owner, name):
                return getattr(owner, name)
        raise AttributeError(f"{self.name} has no {name}.")

    @property
    def levels(self) -> pd.Index[Any]:
        """The levels of an `re` term or of a factor `by`, in the order of `values`.

        Other terms raise an `AttributeError`.
        """
        return pd.Index(self._part("levels"))

    @property
    def vertices(self) -> Floats:
        """The corners of a surface's triangles, as rows (x, y) in the data's coordinates.

        A term that is not a surface raises an `AttributeError`.
        """
        return np.array(self._part("vertices"))

    @property
    def triangles(self) -> Ints:
        """The triangles of a surface, as rows of three positions in `vertices`.

        A term that is not a surface raises an `AttributeError`.
        """
        return np.array(self._part("triangles"))

    @property
    def knots(self) -> Floats:
        """The places at which a curve may bend or step, or the knots of `over`, in rising order.

        Any other term raises an `AttributeError`.
        """
        return np.array(self._part("knots"))


class Smooths(Sequence[Smooth]):
    """The fitted smooths of a result, which may be taken by position or by name."""

    def __init__(self, terms: Sequence[FittedTerm]) -> None:
        self._smooths = [term.public() for term in terms]

    def __len__(self) -> int:
        return len(self._smooths)

    def __repr__(self) -> str:
        return repr(self._smooths)

    @overload
    def __getitem__(self, key: int | str) -> Smooth: ...
    @overload
    def __getitem__(self, key: slice) -> list[Smooth]: ...
    def __getitem__(self, key: int | str | slice) -> Smooth | list[Smooth]:
        names = [smooth.name for smooth in self._smooths]
        return self._smooths[position(names, key) if isinstance(key, str) else key]


def position(names: list[str], key: int | str) -> int:
    """Return the position of the smooth that a name or a position asks for."""
    if key in names:
        return names.index(str(key))
    if isinstance(key, int | np.integer) and -len(names) <= key < len(names):
        return int(key) % len(names)
    raise InputError(f"There is no smooth {key!r} among {names}.{suggestion(key, names)}")


def piece_position(term: FittedTerm, by: Any) -> int:
    """Return the position of the piece of a term that the level `by` asks for."""
    labels = [piece.label for piece in term.space.pieces()]
    if labels == [None] and by is not None:
        raise InputError(
            f"by= chooses one level of a factor, but {term.name} was not fitted with a factor "
            "by=. Leave it out."
        )
    return labels.index(one_of(f"For {term.name}, by", by, labels))


def bases(
    terms: Sequence[FittedTerm | Component], inputs: Sequence[Inputs], extrapolate: str
) -> tuple[list[csr_array], Mask]:
    """Return each term's columns at its inputs, and the rows that must be NaN."""
    one_of("extrapolate", extrapolate, EXTRAPOLATIONS)
    found = [term.space.columns(at, extrapolate) for term, at in zip(terms, inputs, strict=True)]
    outside = np.any([beyond for _, beyond in found], axis=0) & (extrapolate in ("nan", "raise"))
    if outside.any():
        names = [term.name for term, (_, beyond) in zip(terms, found, strict=True) if beyond.any()]
        fact = (
            f"{outside.sum():,} of {len(outside):,} points lie outside the domain of "
            f"{', '.join(names)}"
        )
        advice = 'To get values there, use extrapolate="nearest" or "linear".'
        if extrapolate == "raise":
            raise InputError(f"{fact}. {advice}")
        warn(f"{fact}, and get NaN. {advice}", ExtrapolationWarning)
    return [basis for basis, _ in found], outside
