"""Reading the responses that are not just any number: shares and counts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._formula.table import is_categorical
from triogram._support.arrays import Floats, Ints

_ROUNDED = 0.05
"""A share that was typed to two digits gives its successes to within this share of them."""


def read_shares(
    frame: ModelFrame,
    code: str,
    rows: Ints,
    advice: str = '. Use family="multinomial"',
    pair: Floats | None = None,
) -> Floats:
    """Return a binomial response as numbers from 0 to 1.

    The column may hold zeros and ones, shares, or two labels, of which the second becomes one.
    `advice` is added to the error for a response with more than two classes. Or the shares
    are those of a `pair` of columns.
    """
    column = frame.column(code) if pair is None else pd.Series(pair[:, 0] / pair.sum(axis=1))
    name = frame.label(code)
    if is_categorical(column):
        if len(column.cat.categories) > 2:
            raise InputError(f"{name} has more than two classes{advice}.")
        column = column.cat.codes
    shares = column.to_numpy(dtype=float)[rows]
    if (bad := ~((shares >= 0) & (shares <= 1))).any():
        where = frame.rows.where(rows[bad])
        raise InputError(f"{name} must lie between 0 and 1, but does not in {where}.")
    if shares.max() == 0 or shares.min() == 1:
        raise InputError(f"{name} has only one class, so there is nothing to fit.")
    return shares


def read_pair(frame: ModelFrame) -> Floats | None:
    """Return the successes and failures of a response that has two columns; or else None."""
    pair, name = frame.matrix(frame.parsed.response), frame.response_name
    if pair.shape[1] == 1:
        return None
    if pair.shape[1] > 2 or pair.dtype.kind not in "biuf":
        raise InputError(f"{name} must be two columns of numbers: cbind(successes, failures).")
    if (bad := ~((pair >= 0) & np.isfinite(pair)).all(axis=1)).any():
        raise InputError(
            f"{name} holds successes and failures, but one is negative or not finite in "
            f"{frame.rows.where(bad)}."
        )
    return np.asarray(pair, float)


def are_fractions(events: Floats) -> bool:
    """Tell whether most of the positive numbers of events are not whole, even roughly."""
    positive = events[events > 0]
    return bool(np.mean(np.abs(positive - np.round(positive)) > _ROUNDED * positive) > 1 / 2)


def read_counts(frame: ModelFrame, code: str, rows: Ints, kind: str = "counts") -> Floats:
    """Return counts, of which none is negative and some are positive."""
    counts, name = frame.numbers(code)[rows], frame.label(code)
    if (counts < 0).any():
        where = frame.rows.where(rows[counts < 0])
        raise InputError(f"{name} holds {kind}, but is negative in {where}.")
    if not counts.any():
        raise InputError(f"{name} is zero in every row, so there is nothing to fit.")
    return counts
