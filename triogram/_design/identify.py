"""Finding what the data cannot determine: aliased columns, and planes shared by smooths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.sparse import csr_array, hstack

from triogram._errors import AliasWarning, InputError, warn
from triogram._support.arrays import Floats, Ints, Mask
from triogram._support.memory import require_memory
from triogram._terms import Block

_DEPENDENT = 1e-6
"""A column is aliased if its part outside the span of the others is under this share of it."""
_CONSTANT = 1e-13
"""A column is constant if centring leaves under this share of it, which is rounding."""
_ROUNDING = 1e-9
"""In a linear relation among the columns, an entry this small beside the largest counts as zero."""
_BYTES_PER_ENTRY = 32
"""The check for aliasing holds four dense matrices of doubles: the Gram matrix, a reordered copy,
its factor, and the relations."""


@dataclass(frozen=True)
class Identification:
    """How to make the coefficients unique without changing the fit.

    Attributes
    ----------
    pins
        For each smooth, the values to hold at zero.
    kept
        The linear columns to estimate.
    ones
        A combination of the linear columns that is constant, if there is one.
    """

    pins: list[Ints]
    kept: Mask
    ones: Floats | None


def identify(
    blocks: Sequence[Block], linear: csr_array, has_constant: bool, penalized: Mask
) -> Identification:
    """Go through the unpenalized functions in order, and drop each that the earlier ones span.

    The order is the constant, then the functions that each smooth's penalty leaves free, such as
    planes, then the linear columns. A monotone smooth goes before the other smooths, because its
    linear trend cannot be moved to another term.
    """
    n, k = linear.shape
    nulls = {j: free for j, block in enumerate(blocks) if (free := block.unpenalized) is not None}
    order = sorted(nulls, key=lambda j: not blocks[j].is_monotone)
    free = np.flatnonzero(~penalized)
    constant = csr_array(np.ones((n, int(has_constant))))
    known = hstack([constant, *(blocks[j].basis @ nulls[j] for j in order)], format="csr")
    is_new, relations = _relations(known, linear[:, free], has_constant)

    pins: list[Ints] = [np.empty(0, np.intp)] * len(blocks)
    start = int(has_constant)
    for j in order:
        own = slice(start, start + nulls[j].shape[1])
        if not is_new[own].all():
            pins[j] = _pins(blocks[j], nulls[j] @ relations[own, own][:, ~is_new[own]])
        start = own.stop

    kept = np.ones(k, bool)
    kept[free] = is_new[start:]
    ones = None
    for column in np.flatnonzero(~is_new[start:]) if has_constant else ():
        candidate = np.zeros(k)
        candidate[free] = relations[start:, start + column]
        candidate[np.abs(candidate) < _ROUNDING * np.abs(candidate).max()] = 0
        total = linear @ candidate
        if abs(total[0]) > _DEPENDENT and np.allclose(total, total[0], rtol=_ROUNDING, atol=0):
            ones = candidate / total[0]
            break
    return Identification(pins, kept, ones)


def adds_to(known: Floats, linear: csr_array) -> Mask:
    """Mark the linear columns that are not aliased with a constant, `known`, or each other."""
    known = np.column_stack([np.ones(len(known)), known])
    return _relations(csr_array(known), linear, centre=True)[0][known.shape[1] :]


def independent(columns: Floats) -> Mask:
    """Mark the columns that are not combinations of earlier ones."""
    return _relations(csr_array((len(columns), 0)), csr_array(columns), centre=False)[0]


def warn_of_aliases(labels: Sequence[str]) -> None:
    """Name the columns that were left out, if there are any."""
    if labels:
        warn(
            f"Aliased, and left out of the fit: {', '.join(labels)}. An aliased column is a "
            "linear combination of the other terms, so its coefficient is NaN and you can take it "
            "out of the formula. A smooth already includes the plane or line in its own "
            "coordinates.",
            AliasWarning,
        )


def dense_columns(linear: csr_array) -> Mask:
    """Mark the columns that are mostly not zero."""
    return np.bincount(linear.indices, minlength=linear.shape[1]) > linear.shape[0] / 2


def _pins(block: Block, functions: Floats) -> Ints:
    """Choose which values of a smooth to hold at zero, to exclude these unpenalized functions."""
    directions = functions[: block.size]
    if np.linalg.matrix_rank(block.basis @ functions) < functions.shape[1]:
        raise InputError(
            "A separate piece of the domain has too few sites to determine a plane. Each piece "
            "needs three sites that are not on one line, so take that piece out of domain=."
        )
    if block.anchor is not None and directions.shape[1] == 1 and np.ptp(directions) == 0:
        return np.array([block.anchor])
    return np.asarray(qr(directions.T, mode="r", pivoting=True)[1][: directions.shape[1]])


def _relations(known: csr_array, linear: csr_array, centre: bool) -> tuple[Mask, Floats]:
    """Mark the columns that earlier ones do not span, and give a relation for each of the rest.

    A relation is a combination of the columns that is zero. The method is a Cholesky factorization
    of the Gram matrix, which skips any column whose pivot is nearly zero.
    """
    size = known.shape[1] + linear.shape[1]
    require_memory(
        _BYTES_PER_ENTRY * size**2,
        f"{linear.shape[1]:,} linear columns",
        "Use factors with fewer levels, or put a large one in re().",
    )
    columns = hstack([known, linear], format="csr")
    is_dense = dense_columns(columns)
    dense, sparse = columns[:, is_dense].toarray(), columns[:, ~is_dense]
    if centre:
        floor = _CONSTANT * np.abs(dense).max(axis=0)
        dense[:, 1:] -= dense[:, 1:].mean(axis=0)
        dense[:, np.abs(dense).max(axis=0) <= floor] = 0
    mixed = sparse.T @ dense
    gram = np.block([[dense.T @ dense, mixed.T], [mixed, (sparse.T @ sparse).toarray()]])
    place = np.argsort(np.argsort(~is_dense, kind="stable"))
    gram = gram[np.ix_(place, place)]

    is_new = np.zeros(size, bool)
    relations = np.eye(size)
    factor = np.zeros((size, size))
    for j in range(size):
        earlier = np.flatnonzero(is_new)
        lower = factor[: len(earlier), : len(earlier)]
        row = solve_triangular(lower, gram[earlier, j], lower=True) if len(earlier) else np.empty(0)
        remainder = gram[j, j] - row @ row
        is_new[j] = remainder > _DEPENDENT**2 * gram[j, j]
        if is_new[j]:
            factor[len(earlier), : len(earlier) + 1] = *row, np.sqrt(remainder)
        elif len(earlier):
            relations[earlier, j] = -solve_triangular(lower.T, row)
    return is_new, relations
