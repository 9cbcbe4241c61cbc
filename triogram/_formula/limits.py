"""The function `censored` of a formula."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._io.numerals import readings

CENSORED, SIDES = "censored", "_censored_sides"
_SIGNS = {"<": -1, "≤": -1, ">": 1, "≥": 1}
_FLAGS = {"true": 1, "t": 1, "yes": 1, "y": 1, "1": 1, "false": 0, "f": 0, "no": 0, "n": 0, "0": 0}


def censored(values: Any, below: Any = None, above: Any = None) -> pd.Series[float]:
    """Mark a response whose values are, in some rows, only limits.

    It is for measurements under a detection limit or over the range of an instrument, and needs
    `gam`, with the default family or the Gaussian. It may stand inside another function, as in
    `log(censored(zinc))`.

    Parameters
    ----------
    values : column
        The measurement, or in a censored row its limit. Limits may differ by row. A cell such as
        `<150` or `>2000` is censored by its own sign.
    below, above : column or condition, optional
        True in the rows whose true value is below, or above, the one given. A blank is false.

    Returns
    -------
    Series
        The values and limits, as numbers.

    Examples
    --------
    >>> import triogram as tg
    >>> ore = tg.datasets.load_cobar().eval("thin = z < 15")
    >>> ore["z"] = ore["z"].clip(lower=15)
    >>> res = tg.gam("censored(z, below=thin) ~ tri(x, y)", ore, family="gaussian").fit()
    """
    return _cells(values)[0]


def censored_sides(values: Any, below: Any = None, above: Any = None) -> pd.Series[float]:
    """Return -1 for each row that is below its value, 1 for each that is above, and else 0."""
    signs = _cells(values)[1]
    is_below, is_above = (
        read_flag(below, "below") | (signs < 0),
        read_flag(above, "above") | (signs > 0),
    )
    if (is_below & is_above).any():
        raise InputError(f"{(is_below & is_above).sum():,} rows are censored both below and above.")
    return is_above.astype(float) - is_below


def _cells(values: Any) -> tuple[pd.Series[float], pd.Series[float]]:
    """Return the number in each cell, and the side that its sign gives."""
    column = pd.Series(values)
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float), pd.Series(0.0, column.index)
    codes, distinct = pd.factorize(column.astype(str).str.strip())
    signs = np.array([_SIGNS.get(text[:1], 0) for text in distinct], float)
    found = readings([text.lstrip("<>≤≥= ") for text in distinct])
    numbers = min(found.values(), key=lambda one: np.isnan(one).sum())
    if np.isnan(numbers).any():
        cell = distinct[int(np.isnan(numbers).argmax())]
        raise InputError(
            f"censored() cannot read {cell!r}. A censored cell needs its limit, as in '<150'."
        )
    return pd.Series(numbers[codes], column.index), pd.Series(signs[codes], column.index)


def read_flag(given: Any, name: str) -> Any:
    """Return the argument `below` or `above` as booleans."""
    if given is None:
        return False
    column = pd.Series(given)
    if not pd.api.types.is_numeric_dtype(column):
        column = column.astype(str).str.strip().str.lower().map(_FLAGS | {"": 0})
    column = column.astype(float).where(pd.Series(given).notna(), 0)
    if not column.isin([0, 1]).all():
        raise InputError(
            f"In censored(), {name}= must be true or false in each row, such as flag == '<'."
        )
    return column.to_numpy() == 1
