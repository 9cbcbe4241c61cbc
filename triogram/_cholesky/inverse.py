"""The selected inverse: the entries of Z = A⁻¹ wherever L has one, in the layout of L.

Since ZL = L⁻ᵀ is upper triangular, a panel with the columns J and the rows R below them has

    W = -Z_RR L_RJ,    Z_RJ = W L_JJ⁻¹,    Z_JJ = L_JJ⁻ᵀ (I - L_RJ' W) L_JJ⁻¹.

All of Z_RR lies in the targets of the panel's links, so the panels are taken from the last to
the first, and no other entry of Z is ever needed. The recurrence is that of Takahashi, Fagan
and Chen (1973). No other panel needs those of a finished subtree, so their storage is used again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from triogram._cholesky.blas import BY_HAND, PLAIN, TRANSPOSED, at, gemm, scale, subtract_multiple
from triogram._cholesky.panels import Entries, Links, Panels
from triogram._support.arrays import Floats, Ints
from triogram._support.compiling import kernel, subroutine


class Store(NamedTuple):
    """Where the panels of Z are: with those that all threads read, or in one thread's own room."""

    start: Ints
    is_shared: Ints
    shared: Floats
    own: Floats


@subroutine
def _multiply(
    panels: Panels,
    links: Links,
    p: int,
    left: int,
    right: int,
    L: Floats,
    store: Store,
    block: Floats,
) -> None:
    """Put I - L_RJ' W above W, in the columns from `left` to `right` of a panel of Z.

    Here and below, `L` and `Z` start at that panel.
    """
    width, height = panels.first[p + 1] - panels.first[p], panels.height[p]
    Z = (store.shared if store.is_shared[p] else store.own)[store.start[p] :]
    start, count = left * height, right - left
    for j in range(count):
        for i in range(np.uint64(width)):
            Z[np.uint64(start + j * height) + i] = 0.0
        Z[start + j * height + left + j] = 1.0

    for link in range(links.start[p], links.start[p + 1]):
        # Gather the link's columns of Z_RR, from their diagonal block down.
        target, span = links.target[link], links.span[link]
        top, depth = start + links.top[link], height - links.top[link]
        positions = links.positions[links.position_start[link] :]
        known = (store.shared if store.is_shared[target] else store.own)[store.start[target] :]
        for j in range(span):
            column = np.uint64(positions[j] * panels.height[target])
            for i in range(np.uint64(depth)):
                block[np.uint64(j * depth) + i] = known[column + positions[i]]
        keep = 0.0 if link == links.start[p] else 1.0  # the first link reaches all of W
        gemm(
            PLAIN, PLAIN, depth, count, span,
            -1.0, at(block, 0), depth, at(L, top), height, keep, at(Z, top), height,
        )  # fmt: skip
        # The part below the diagonal block stands for its mirror image too.
        if depth > span:
            gemm(
                TRANSPOSED, PLAIN, span, count, depth - span,
                -1.0, at(block, span), depth, at(L, top + span), height, 1.0, at(Z, top), height,
            )  # fmt: skip

    if height > width:
        L_RJ, W = at(L, width), at(Z, start + width)
        gemm(
            TRANSPOSED, PLAIN, width, count, height - width,
            -1.0, L_RJ, height, W, height, 1.0, at(Z, start), height,
        )  # fmt: skip


@subroutine
def _divide(panels: Panels, p: int, rows: int, L: Floats, Z: Floats) -> None:
    """Multiply the first rows of a panel of Z by L_JJ⁻¹, on the right.

    The columns are halved recursively as in the factorization, but from the last to the first.
    """
    width, height = panels.first[p + 1] - panels.first[p], panels.height[p]
    for done in range(1, width + 1):
        j = width - done
        column = j * height
        for ahead in range(1, (done - 1) % BY_HAND + 1):
            subtract_multiple(Z, column, column + ahead * height, rows, L[column + j + ahead])
        scale(Z, column, rows, 1 / L[column + j])

        if done % BY_HAND == 0 and done < width:
            half = done & -done
            preceding = half if half < j else j
            left = column - preceding * height
            gemm(
                PLAIN, PLAIN, rows, preceding, half,
                -1.0, at(Z, column), height, at(L, left + j), height, 1.0, at(Z, left), height,
            )  # fmt: skip


@subroutine
def _finish(panels: Panels, p: int, L: Floats, Z: Floats) -> None:
    """Turn what `_multiply` left in a panel into Z_JJ above Z_RJ."""
    width, height = panels.first[p + 1] - panels.first[p], panels.height[p]
    _divide(panels, p, height, L, Z)
    # For a symmetric S, the transpose of S L_JJ⁻¹ is L_JJ⁻ᵀ S.
    for j in range(width):
        for i in range(j):
            above, below = np.uint64(j * height + i), np.uint64(i * height + j)
            Z[above], Z[below] = Z[below], Z[above]
    _divide(panels, p, width, L, Z)
    # Earlier panels read both halves of Z_JJ, which must agree to the last bit.
    for j in range(width):
        for i in range(j):
            Z[np.uint64(j * height + i)] = Z[np.uint64(i * height + j)]


@kernel
def invert_panels(
    panels: Panels,
    links: Links,
    entries: Entries,
    batch: Ints,
    left: int,
    right: int,
    finish: bool,
    L: Floats,
    store: Store,
    selected: Floats,
    scratch: Floats,
) -> None:
    """Apply `_multiply` to the columns from `left` to `right` of each panel, last panel first.

    If `finish` is set, also apply `_finish` to each panel, and copy to `selected` its entries at
    the places where A has stored values.
    """
    for turn in range(len(batch) - 1, -1, -1):
        p = batch[turn]
        width, own = panels.first[p + 1] - panels.first[p], L[panels.start[p] :]
        Z = (store.shared if store.is_shared[p] else store.own)[store.start[p] :]
        if left < right:
            _multiply(
                panels, links, p, left, right if right < width else width, own, store, scratch
            )
        if finish:
            _finish(panels, p, own, Z)
            for entry in range(entries.start[p], entries.start[p + 1]):
                selected[entries.number[entry]] = Z[entries.position[entry]]
