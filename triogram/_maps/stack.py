"""The times of a stack of maps, and the covariates at each of them."""

from __future__ import annotations

from collections.abc import Iterator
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
        name = over_column(frame)
        given = covariates.coords if _is_a_dataset(covariates) else by_name(covariates)
        names = Names(list(given), is_loose=True)
        if name is None or name not in names or np.ndim(listed := given[names[name]]) != 1:
            return None
        values = pd.Index(listed.to_index() if is_labelled(listed) else listed)
        if values.empty or values.hasnans or values.has_duplicates:
            raise InputError(f"{name} must list different values, none of them missing.")
        if frame.column_kinds[name] == "date" and values.dtype.kind == "O":
            try:
                values = pd.to_datetime(values.astype(str), format="ISO8601")
            except ValueError:
                raise InputError(f"{name} must list dates of the form 2020-03-01.") from None
        return cls(names[name], values.rename(name))

    @property
    def labels(self) -> list[str]:
        """Each value as text. Dates lose their times if all are at midnight."""
        is_float = self.values.dtype.kind == "f"
        return (
            [f"{value:.10g}" for value in self.values]
            if is_float
            else list(self.values.astype(str))
        )

    def covariates(self, given: Any) -> Iterator[Any]:
        """Yield the covariates at each value. One that has this dimension gives its own layer."""
        for k, value in enumerate(self.values):
            if _is_a_dataset(given):
                yield given.isel({self.name: k}).reset_coords(self.name)
            else:
                layers = {
                    name: self._layer(name, covariate, value)
                    for name, covariate in by_name(given).items()
                }
                yield layers | {self.name: value}

    def _layer(self, name: str, given: Any, value: Any) -> Any:
        if name == self.name or not (is_labelled(given) and self.name in given.dims):
            return given
        try:
            return given.sel({self.name: value})
        except KeyError:
            raise InputError(f"{name} has no layer where {self.name} is {value}.") from None


def _is_a_dataset(given: Any) -> bool:
    return hasattr(given, "data_vars")
