"""Finding out, by trying it on some of the fitted rows, whether code looks at other rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from triogram._formula.operands import Columns
from triogram._support.arrays import Ints

_ROUNDING = 1e-9
"""Values agree if they differ by no more than this share of the column's largest value. Vectorised
code may round differently on an array of another length."""


def depends_on_other_rows(compute: Callable[[Columns], Any], columns: Columns, fitted: Any) -> bool:
    """Tell whether computing on a reordering or a subset of the rows changes any row's value."""
    expected = as_matrix(fitted)
    for rows in _choices(columns, expected):
        chosen = {alias: pd.Series(column.array[rows]) for alias, column in columns.items()}
        try:
            found = as_matrix(compute(chosen))
        except Exception:  # code that raises cannot give a wrong prediction
            continue
        if not _agree(found, expected, rows):
            return True
    return False


def as_matrix(value: Any) -> Any:
    """Return the value of a piece of code as an array, with a row for each row of the data."""
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict):
        value = np.column_stack([part for key, part in value.items() if str(key)[:2] != "__"])
    array = np.atleast_1d(value.toarray() if issparse(value) else np.asarray(value))
    return array.reshape(len(array), -1)


def _choices(columns: Columns, expected: Any) -> Iterator[Ints]:
    """Yield the rows to try: all of them shuffled, some subsets, and then single rows."""
    n = len(expected)
    shuffled = np.random.default_rng(0).permutation(n)
    yield shuffled
    yield shuffled[: n // 2 + 1]
    for values in [*columns.values(), expected[:, 0]]:
        order = np.argsort(pd.factorize(values, sort=values.dtype != object)[0], kind="stable")
        yield order[: n // 3 + 1]
        yield order[-(n // 3 + 1) :]
        for row in order[[0, n // 2, -1]]:
            yield np.array([row, row])  # twice, since much code mistakes one row for a scalar


def _agree(found: Any, expected: Any, rows: Ints) -> bool:
    wanted = expected[rows]
    if found.shape != wanted.shape:
        return False
    if found.dtype.kind == "f" and wanted.dtype.kind == "f":
        is_same = np.abs(found - wanted) <= _ROUNDING * np.fmax.reduce(np.abs(expected))
    else:
        is_same = found.astype(object) == wanted.astype(object)
    return bool((is_same | (pd.isna(found) & pd.isna(wanted))).all())
