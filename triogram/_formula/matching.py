"""Reading a column of new data as the kind that it was in the fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError, suggestion, warn
from triogram._formula.table import (
    Table,
    as_series,
    is_categorical,
    is_exact,
    not_a_number,
    plain,
    stray_cells,
)
from triogram._formula.times import Clock, clock_of, is_not_iso
from triogram._support.arrays import Ints, Mask
from triogram._terms.levels import level_codes


def read_like(
    fitted: pd.Series[Any], clock: Clock | None, name: str, table: Table
) -> pd.Series[Any]:
    """Return a plain column of new data. `clock` is that of the fitted column, if it has one."""
    if name not in table.names:
        raise InputError(f"The new data has no column {name!r}.{suggestion(name, table.names)}")
    given = as_series(table.raw(name), name)
    if is_categorical(fitted):
        return with_levels(given, fitted.cat.categories, bool(fitted.cat.ordered))
    if is_categorical(given):
        given = given.astype(object)
    if clock is not None and not clock.is_span:
        return _dates(given, clock, name, table)
    return _numbers(plain(given, name), is_exact(fitted), name, table)


def with_levels(
    values: pd.Series[Any], levels: pd.Index[Any], is_ordered: bool = False
) -> pd.Series[Any]:
    """Return values as categories: the levels of the fit, and then any that it did not see."""
    codes, found = pd.factorize(values)
    distinct = pd.Index(list(found), tupleize_cols=False)
    places = level_codes(levels, pd.Categorical.from_codes(np.arange(len(distinct)), distinct))
    if (is_unseen := places < 0).any():
        places[is_unseen] = len(levels) + np.arange(is_unseen.sum())
        levels = levels.astype(object).append(distinct[is_unseen].astype(object))
        is_ordered = False  # an unseen level has no place in the order
    return pd.Series(pd.Categorical.from_codes(np.append(places, -1)[codes], levels, is_ordered))


class UnknownLevelError(InputError):
    """Some values are not among the levels. Callers add the column and rows to the message."""

    def __init__(self, values: pd.Series[Any], is_unknown: Mask, levels: list[Any]) -> None:
        unknown = values[is_unknown].unique().tolist()
        if pd.api.types.infer_dtype(levels) == "string":
            unknown = list(map(str, unknown))
        self.is_unknown, self.hint = is_unknown, suggestion(unknown[0], levels)
        super().__init__(", ".join(map(repr, unknown[:5])) + ", …" * (len(unknown) > 5))


class UnknownRowsError(InputError):
    """Some rows can have no prediction. It has their `positions` in the table, and the `cause`."""

    positions: Ints
    cause: str


def among_levels(values: pd.Series[Any], levels: list[Any]) -> pd.Series[Any]:
    """Return values as categories with these levels, and refuse any other."""
    column = with_levels(values, pd.Index(levels, tupleize_cols=False))
    if (is_unknown := column.cat.codes.to_numpy() >= len(levels)).any():
        raise UnknownLevelError(column, is_unknown, levels)
    return column


def _numbers(
    column: pd.Series[Any], needs_every_digit: bool, name: str, table: Table
) -> pd.Series[Any]:
    if is_categorical(column):
        if stray_cells(column).any():
            raise InputError(not_a_number(name, column, table.first_rows))
        texts = column.cat.categories
        if needs_every_digit and texts.str.fullmatch(r"\s*[+-]?\d+\s*").all():
            integers = np.array([*map(int, texts), None], dtype=object)
            return pd.Series(integers[column.cat.codes], dtype=object)
    return column if needs_every_digit and is_exact(column) else column.astype(float)


def _dates(given: pd.Series[Any], clock: Clock, name: str, table: Table) -> pd.Series[float]:
    column, found = plain(given, name), clock_of(given)
    if found is not None and found.is_span:
        raise InputError(
            f"{name} held dates in the fit, but the new data has spans of time. Give dates, or "
            "text such as '2024-02-01'."
        )
    if found == Clock() and str(clock.zone) not in ("None", "UTC"):
        warn(
            f"{name} had the time zone {clock.zone} in the fit, but has none in the new data, "
            "so it is taken as UTC. Give it a zone with .dt.tz_localize()."
        )
    if found is not None or column.isna().all():
        return column.astype(float)
    if is_categorical(column) and stray_cells(column).any():
        return _spelled_dates(column.astype(object), clock, name, table)
    days = column.astype(float)
    warn(
        f"{name} held dates in the fit, but the new data has numbers, such as "
        f"{days.dropna().iloc[0]:g}. They are taken as days since 1970, which is wrong if they "
        "are a spreadsheet's serial numbers. Give dates, or text such as '2024-02-01'."
    )
    return days


def _spelled_dates(
    texts: pd.Series[Any], clock: Clock, name: str, table: Table
) -> pd.Series[float]:
    if len(bad := np.flatnonzero(is_not_iso(texts))):
        raise InputError(
            f"{name} held dates in the fit, but has {texts.iloc[bad[0]]!r} in "
            f"{table.first_rows(bad)}. Give dates, or text such as '2024-02-01'."
        )
    try:
        return pd.Series(clock.days(texts))
    except ValueError as error:
        raise InputError(f"{name} holds text that is not a date: {error}.") from error
