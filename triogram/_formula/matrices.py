"""A matrix as a covariate, as in `y ~ X`.

A table holds the matrix as the columns `X[0]`, `X[1]` and so on, or under the names that its own
columns have. So its rows are dropped, saved and replayed as those of any column are.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from triogram._errors import InputError

JOINED = "_joined_"
"""In a formula's code, the function that puts the columns of a matrix together again."""


def is_matrix(value: Any) -> bool:
    """Tell whether a value has rows and columns."""
    is_nested = isinstance(value, list) and bool(value) and isinstance(value[0], list | tuple)
    return is_nested or len(getattr(value, "shape", ())) == 2


def columns_of(name: str, matrix: Any) -> dict[str, Any]:
    """Return the columns of a matrix, by their names in a table."""
    if hasattr(matrix, "columns"):
        columns = {f"{name}[{key}]": matrix[key] for key in matrix.columns}
    else:
        dense = matrix.toarray() if issparse(matrix) else np.ma.asarray(matrix)
        columns = {f"{name}[{j}]": np.ma.ravel(column) for j, column in enumerate(dense.T)}
    if not columns:
        raise InputError(f"The matrix {name} has no columns.")
    return columns


def flattened(data: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Return a dict of arrays with each matrix replaced by its columns."""
    if not any(map(is_matrix, data.values())):
        return data
    flat: dict[Any, Any] = {}
    for key, value in data.items():
        flat |= columns_of(str(key), value) if is_matrix(value) else {key: value}
    return flat


def parts_of(name: str, columns: Iterable[str]) -> list[str]:
    """Return those of a table's columns that make up the matrix of this name."""
    part = re.compile(rf"{re.escape(name)}\[.*\]")
    return [column for column in columns if part.fullmatch(column)]


def joined(*columns: pd.Series[Any]) -> Any:
    """Return columns of numbers as a matrix."""
    if any(isinstance(column.dtype, pd.CategoricalDtype) for column in columns):
        raise ValueError("a matrix must hold numbers only. Give a factor as a column of its own")
    return np.column_stack(columns).astype(float)
