"""The times of a stack of maps, and the covariates at each of them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from triogram._errors import InputError
from triogram._formula import ModelFrame
from triogram._formula.table import Names
from triogram._io.labelled import is_labelled
from triogram._maps.covariates import by_name
from triogram._terms.changing import OVER


def over_column(frame: ModelFrame) -> str | None:
    """Return the column along which a model's surface changes, if one does."""
    codes = [call.inputs[OVER] for call in frame.smooths if OVER in call.inputs]
    used = [
        alias for alias in frame.parsed.symbols.used(" ".join(codes)) if alias in frame.rows.columns
    ]
    return frame.label(used[0]) if used else None


class Stack(NamedTuple):
    """A column such as a date or a depth, and the values of it that are mapped."""

    name: str
    values: pd.Index[Any]

    @classmethod
    def of(cls, covariates: Any, frame: ModelFrame) -> Stack | None:
        """Return the stack that a list of values among the covariates asks for, if there is one."""
        name, listed = _asked(covariates, frame)
        if np.ndim(listed) != 1:
            return None
        values = pd.Index(listed.to_index() if is_labelled(listed) else listed)
        if values.empty or values.hasnans or values.has_duplicates:
            raise InputError(f"{name} must list different values, none of them missing.")
        return cls(name, _as_the_model_reads(values, frame).rename(over_column(frame)))

    @property
    def axis(self) -> pd.Index[Any]:
        """The values as NetCDF can hold them: in UTC, and in nanoseconds for xarray before 2025."""
        values = self.values.rename(None)
        if isinstance(values, pd.DatetimeIndex):
            values = values if values.tz is None else values.tz_convert(None)
            with suppress(pd.errors.OutOfBoundsDatetime):
                values = values.as_unit("ns")
        return values

    @property
    def labels(self) -> list[str]:
        """Each value as text. Dates lose their times if all are at midnight."""
        is_float = self.values.dtype.kind == "f"
        return (
            [f"{value:.10g}" for value in self.values]
            if is_float
            else list(self.values.astype(str))
        )


def at_each_time(covariates: Any, frame: ModelFrame, stack: Stack | None) -> Iterator[Any]:
    """Yield the covariates at each time of a stack, or at the one time that they name.

    A raster that has layers for times gives that time's.
    """
    name, asked = _asked(covariates, frame)
    if stack and _is_a_dataset(covariates):
        for k in range(len(stack.values)):
            yield covariates.isel({name: k}).reset_coords(name)
    elif stack or (not _is_a_dataset(covariates) and np.ndim(asked) == 0 and pd.notna(asked)):
        for value in stack.values if stack else [asked]:
            given = by_name(covariates).items()
            yield {key: _layer(key, one, name, value, frame) for key, one in given} | {name: value}
    else:
        yield covariates


def _asked(covariates: Any, frame: ModelFrame) -> tuple[str, Any]:
    """Return what the covariates call the column of over=, and what they give for it, or None."""
    name = over_column(frame)
    given = covariates.coords if _is_a_dataset(covariates) else by_name(covariates)
    names = Names(list(given), is_loose=True)
    return (names[name], given[names[name]]) if name and name in names else ("", None)


def _as_the_model_reads(values: pd.Index[Any], frame: ModelFrame) -> pd.Index[Any]:
    """Read text as `predict` does: a time that states no zone is in that of the fit."""
    name = str(over_column(frame))
    clock = frame.clocks.get(name)
    if clock is None or clock.is_span or values.dtype.kind != "O":
        return values
    try:
        return pd.DatetimeIndex(clock.times(clock.days(pd.Series(values.astype(str)))))
    except ValueError:
        raise InputError(f"{name} must list dates of the form 2020-03-01.") from None


def _layer(key: str, given: Any, name: str, value: Any, frame: ModelFrame) -> Any:
    """Return a covariate at one value of the column `name`."""
    if key == name or not (is_labelled(given) and name in given.dims):
        return given
    own: Any = given[name].to_index()
    asked = pd.Index([value.to_numpy()[()] if is_labelled(value) else value])
    wanted = _as_the_model_reads(asked, frame)[0]
    if isinstance(own, pd.DatetimeIndex) and isinstance(wanted, pd.Timestamp):
        # By CF, times with no zone are in UTC. But an axis of whole days is a calendar.
        if own.tz is None and wanted.tz is not None:
            wanted = wanted.tz_localize(None) if own.is_normalized else wanted.tz_convert(None)
        elif own.tz is not None and wanted.tz is None:
            wanted = wanted.tz_localize("UTC")
    try:
        return given.sel({name: wanted})
    except KeyError:
        raise InputError(f"{key} has no layer where {name} is {value}.") from None


def _is_a_dataset(given: Any) -> bool:
    return hasattr(given, "data_vars")
