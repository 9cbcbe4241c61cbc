"""The term `covariates(a, b, ...)`: one flexible function of many columns.

Each column becomes scores, which are multiplied by the root of its relevance. The basis is those
scores, under one ridge penalty, and features of a Matérn kernel among them, under another. The
features are Nyström's (Williams and Seeger 2001): the kernel at some landmarks, whitened so that
independent coefficients give the kernel's own covariance.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn, Self

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.spatial.distance import cdist

from triogram._errors import FormulaError, InputError
from triogram._support.arrays import TINY, Floats, Mask, State, evenly_among, row_chunks, runs
from triogram._support.records import state_of
from triogram._terms.base import Space, Term
from triogram._terms.block import Block, Style
from triogram._terms.inputs import Input, Inputs
from triogram._terms.registry import Arguments, TermKind, term
from triogram._terms.scores import Dummies, Encoding, NormalScores, encoding_of
from triogram._terms.unseen import NewLevels, variogram

_LANDMARKS = 100
"""On the field data, twice as many predict no better."""

_RANGE = 0.6
"""Of the kernel. Two rows are typically √2 apart, and then have a correlation of a third."""

_JITTER = 1e-6
"""Added to the kernel's eigenvalues, since landmarks may nearly coincide."""


class _AnyNumberOfColumns(TermKind):
    """Every argument is an input, which is named by its own code."""

    takes_any_columns = True

    def input(self, name: str) -> Input:
        return Input(name, "either")

    def read(
        self,
        unnamed: list[ast.expr],
        named: dict[str, ast.expr],
        is_column: Callable[[ast.expr], bool],
    ) -> Arguments:
        if not unnamed:
            raise FormulaError("needs some columns, or a dot for all that are not otherwise used.")
        return {ast.unparse(code): code for code in unnamed}, []


@term(syntax=_AnyNumberOfColumns)
def covariates() -> Term:
    """Add one flexible function of many columns to a formula for `gam`.

    Write it in the text of a formula, as in `"z ~ tri(x, y) + covariates(height, slope, C(rock))"`.
    It finds which columns matter, how their effects bend, and how they interact. There is nothing
    to tune, and the result does not depend on the order or the units of the columns.

    Text is a factor, and so is a column inside `C()`. `covariates(.)` takes every column that the
    formula does not otherwise use, less the weights and any geometry. It leaves out, with a
    warning, a column that is constant or has a level for nearly every row.

    A row is kept if one of these columns is missing, or in new data has a level that the fit did
    not see. The value then counts as typical, and the band is wider. Beyond the fitted range of a
    column the function is level, and the band widens too.

    Parameters
    ----------
    *columns : column
        The covariates, as columns or expressions, or a dot.

    Returns
    -------
    Smooth
        Once the model is fitted, the term is an entry of the result's `smooths`. Its `values` are
        coefficients with no meaning of their own, so read it through `GAMResults.importance` and
        `plot("covariates")`.

    Notes
    -----
    Of a factor, only the hundred commonest levels have effects of their own. Put one with more
    levels in `re`.

    References
    ----------
    Williams, C. K. I. and Seeger, M. (2001). Using the Nyström method to speed up kernel machines.
    Advances in Neural Information Processing Systems, 13, 682–688.

    Examples
    --------
    >>> import triogram as tg
    >>> sales = tg.datasets.load_lucas().iloc[::50]
    >>> formula = "log(price) ~ tri(x, y) + covariates(living_area, parcel_size, year_built)"
    >>> res = tg.gam(formula, sales).fit()
    >>> res.importance().index[-1]
    'parcel_size'
    """

    def refuse(_: Inputs) -> NoReturn:
        raise InputError(
            "This term needs its penalties estimated, which only gam does. Use tg.gam, or give "
            "each column a linear term or a tv() of its own."
        )

    return Term(refuse, build_for_gam=Covariates.of)


@dataclass(frozen=True, eq=False)
class Covariates(Space):
    """The functions of some encoded columns. It has no kernel until it is `weighted`."""

    kind = "covariates"
    is_nodal, usual_plot = False, "importance"

    encodings: list[Encoding]
    relevance: Floats  # of each score; it adds up to one
    landmarks: Floats  # rows of weighted scores
    means: Floats  # of the kernel at each landmark, over the fitted rows
    optimism: float = 0.0  # the share of its variance by which its errors are understated

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        """Learn how to encode each column."""
        encodings = list(map(encoding_of, inputs.values()))
        size = sum(encoding.width for encoding in encodings)
        space = cls(encodings, np.ones(size), np.empty((0, size)), np.empty(0))
        if not (size and space.scores(inputs).any()):
            raise InputError("None of its columns varies. Leave the term out.")
        return space

    def weighted(self, inputs: Inputs, relevance: Floats, optimism: float = 0.0) -> Self:
        """Return the space with this relevance, and with landmarks among the fitted rows."""
        points = self.scores(inputs) * np.sqrt(relevance)
        # The distance from the middle orders the rows whatever the order and the signs of columns.
        ordered = points[np.argsort(np.round(np.sum(points**2, axis=1), 9), kind="stable")]
        first = np.unique(ordered, axis=0, return_index=True)[1]
        landmarks = ordered[evenly_among(np.sort(first), _LANDMARKS)]
        parts = row_chunks(inputs.n, len(landmarks))
        totals = np.sum([_matern(cdist(points[at], landmarks)).sum(axis=0) for at in parts], axis=0)
        return type(self)(self.encodings, relevance, landmarks, totals / inputs.n, optimism)

    @cached_property
    def positions(self) -> list[slice]:
        """Where each covariate's scores are, among them all."""
        return runs(encoding.width for encoding in self.encodings)

    @cached_property
    def _whitening(self) -> Floats:
        """The inverse root of the kernel among the landmarks."""
        values, vectors = np.linalg.eigh(_matern(cdist(self.landmarks, self.landmarks)))
        return np.asarray(vectors / np.sqrt(values + _JITTER) @ vectors.T)

    def scores(self, inputs: Inputs) -> Floats:
        """Return every covariate's scores, side by side."""
        pairs = zip(self.encodings, inputs.values(), strict=True)
        return np.hstack([encoding(values) for encoding, values in pairs])

    def points(self, inputs: Inputs) -> Floats:
        """Return the scores, weighted by their relevance."""
        return np.asarray(self.scores(inputs) * np.sqrt(self.relevance))

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return the weighted scores and the features of the kernel. No row is outside."""
        points = self.points(inputs)
        features = (_matern(cdist(points, self.landmarks)) - self.means) @ self._whitening
        return stored_in_full(np.hstack([points, features])), np.zeros(inputs.n, bool)

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Penalize the coefficients of the scores and those of the features, each by themselves."""
        # Copies are found only if they are equal to the last digit, which BLAS does not promise.
        keys = stored_in_full(self.points(inputs)) @ np.random.default_rng(0).random(
            len(self.relevance)
        )
        _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
        basis, size = self.columns(inputs.on(first), "nan")[0][kind], len(self.relevance)
        each = eye_array(basis.shape[1], format="csr")
        penalties = tuple(
            replace(Style.SQUARED.roughness(rows, (0, np.inf)), name=name)
            for name, rows in (("lines", each[:size]), ("kernel", each[size:]))
        )
        return Block(basis, penalties)

    def of_spread(self, inputs: Inputs) -> tuple[Block, csr_array]:
        """Give the spread no columns. The term's fitted value enters it as part of the level."""
        width = len(self.relevance) + len(self.landmarks)
        return Block(csr_array((inputs.n, 0)), ()), csr_array((width, 0))

    def changes(self, points: Floats, others: Floats, values: Floats) -> Iterator[Floats]:
        """Yield the function's change at some points, as each covariate takes the others' value."""
        slopes, weights = np.split(values, [len(self.relevance)])
        weights, squares = self._whitening @ weights, cdist(points, self.landmarks, "sqeuclidean")
        before = _matern(np.sqrt(squares)) @ weights
        for at in self.positions:
            old, new = points[:, at], others[:, at]
            # Only this covariate's part of each squared distance changes.
            moved = squares + np.sum(new**2 - old**2, axis=1)[:, None]
            moved -= 2 * (new - old) @ self.landmarks[:, at].T
            after = _matern(np.sqrt(np.maximum(moved, 0))) @ weights
            yield (new - old) @ slopes[at] + after - before

    def _effects(self, values: Floats) -> Floats:
        """Return what each covariate adds at each landmark, over having a typical value there.

        The effects make up for the landmarks at which that covariate is missing.
        """
        changes = np.array([*self.changes(self.landmarks, np.zeros_like(self.landmarks), values)])
        known = np.array([self.landmarks[:, at].any(axis=1).mean() for at in self.positions])
        return np.asarray(-changes / np.sqrt(known + TINY)[:, None])

    def _unknown(self, inputs: Inputs) -> Mask:
        pairs = zip(self.encodings, inputs.values(), strict=True)
        return np.column_stack([encoding.is_unknown(column) for encoding, column in pairs])

    def variance_of_unknown(self, inputs: Inputs, values: Floats) -> Floats | float:
        """Return the mean square of what each row's unknown covariates add at the landmarks."""
        if not (is_unknown := self._unknown(inputs)).any():
            return 0.0
        return np.asarray(np.mean((is_unknown @ self._effects(values)) ** 2, axis=1))

    def unseen(
        self,
        inputs: Inputs,
        basis: csr_array,
        block: Block,
        values: Floats,
        lams: Floats,
        unit: float,
    ) -> NewLevels | None:
        """Return the effects of unknown values, of those beyond the ranges, and of the optimism.

        Rows share one if they have the same new levels, or are furthest beyond the same end of a
        range. A missing value has an effect of its own.
        """
        pairs = list(zip(self.encodings, inputs.values(), strict=True))
        excess = np.column_stack([encoding.excess(column) for encoding, column in pairs])
        factors = ((e, column) for e, column in pairs if isinstance(e, Dummies))
        new_levels = [np.where(e.is_unknown(column), column.codes, -1) for e, column in factors]
        has_new_level = np.any([codes >= 0 for codes in new_levels], axis=0)
        unknown = np.zeros(inputs.n) + self.variance_of_unknown(inputs, values)
        shared, own = unknown * has_new_level, unknown * ~has_new_level
        if excess.any():
            shared += variogram(excess) @ self._effects(values).var(axis=1)
        if self.optimism:
            own += self.optimism * np.var(block.basis @ values)
        furthest = np.abs(excess).argmax(axis=1)
        keys = [furthest, np.sign(excess[np.arange(inputs.n), furthest]), *new_levels]
        groups = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
        return NewLevels(groups, shared, own) if shared.any() or own.any() else None

    def remainder(self, lams: Floats) -> float:
        """Return the sum of the kernel's variance at each landmark, given all the others."""
        return float(np.sum(1 / np.sum(self._whitening**2, axis=1)) / lams[1])

    def probes(self, inputs: Inputs) -> Floats:
        """Return the basis at equal relevance, since the fitted one has seen the response."""
        equal = self.weighted(inputs, np.full(len(self.relevance), 1 / len(self.relevance)))
        return np.asarray(equal.columns(inputs, "nan")[0].toarray())

    def describe(self) -> str:
        """Count the covariates."""
        return f"{len(self.encodings):,} covariate{'s' * (len(self.encodings) > 1)}"

    def state(self) -> State:
        """Return the fields as plain data."""
        return state_of(self)

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Undo `state`."""
        encodings = [(Dummies if "levels" in s else NormalScores)(**s) for s in state["encodings"]]
        return cls(
            encodings, state["relevance"], state["landmarks"], state["means"], state["optimism"]
        )


def stored_in_full(matrix: Floats) -> csr_array:
    """Return a dense matrix as a sparse one that shares its memory, and stores its zeros too."""
    rows, width = matrix.shape
    index_type = np.int32 if matrix.size < 2**31 else np.int64
    indices, starts = np.arange(width, dtype=index_type), np.arange(rows + 1, dtype=index_type)
    return csr_array((matrix.ravel(), np.tile(indices, rows), starts * width), shape=matrix.shape)


def _matern(distances: Floats) -> Floats:
    """Return Matérn's correlation of smoothness 3/2."""
    scaled = distances / _RANGE
    return np.asarray((1 + scaled) * np.exp(-scaled))
