"""The covariates of a map: rasters and constants, which can be read at any points."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError, suggestion
from triogram._formula import ModelFrame
from triogram._formula.table import Names, is_categorical
from triogram._io.labelled import is_labelled
from triogram._maps.field import Field
from triogram._maps.ground import Ground
from triogram._support.arrays import Floats


def by_name(given: Any) -> dict[str, Any]:
    """Return the covariates as a dict, from a dict or a Dataset."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            "covariates must be an xarray Dataset, or a dict such as {'elevation': 'dem.tif'}, "
            f"not {type(given).__name__}."
        )
    return {str(name): given[name] for name in given}


class Covariates:
    """A raster or a constant for each column of a formula that is not a coordinate."""

    def __init__(
        self,
        given: Any,
        frame: ModelFrame,
        ground: Ground,
        more: Collection[str] = (),
    ) -> None:
        """Read the covariates. `more` names any further columns that a prediction needs."""
        supplied = by_name(given)
        used = frame.parsed.symbols.used(" ".join(frame.parsed.predictors))
        aliases = {frame.label(alias): alias for alias in used if alias in frame.rows.columns}
        names = Names(list(supplied), is_loose=True)
        needed = [name for name in {**aliases, **dict.fromkeys(more)} if name not in ground.columns]
        if lacking := [name for name in needed if name not in names]:
            hint = suggestion(lacking[0], supplied)
            raise InputError(
                f"The model needs {' and '.join(lacking)} at every place. Give a raster or a "
                f"constant for each, as in covariates={{{lacking[0]!r}: 'raster.tif'}}, or "
                f"--covariate {lacking[0]}=raster.tif in the command.{hint}"
            )
        order = list(supplied)
        needed.sort(key=lambda name: order.index(names[name]))
        whole = given if is_labelled(given) else None
        self.factors = {
            name
            for name, alias in aliases.items()
            if frame.is_a_factor(alias) or is_categorical(frame.rows.columns[alias])
        }
        self.values = {
            name: _read(
                supplied[names[name]], name, ground, whole, _is_text(frame, aliases.get(name))
            )
            for name in needed
        }

    @property
    def fields(self) -> dict[str, Field]:
        """The rasters, in the order in which they were given."""
        return {name: value for name, value in self.values.items() if isinstance(value, Field)}

    def at(self, points: Floats, crs: str | None) -> dict[str, Any]:
        """Return each covariate at some points."""
        return {
            name: value.at(points, crs, name in self.factors) if isinstance(value, Field) else value
            for name, value in self.values.items()
        }


def read_weights(given: Any, ground: Ground) -> Field:
    """Return the raster of weights that `zonal_stats` is given."""
    is_a_raster = isinstance(given, str | os.PathLike) or (is_labelled(given) and given.ndim > 1)
    field = _read(given, "weights", ground, None, takes_text=False) if is_a_raster else None
    if not isinstance(field, Field) or field.levels is not None:
        raise InputError("weights must be the path of a raster, or a DataArray of numbers.")
    return field


def _is_text(frame: ModelFrame, alias: str | None) -> bool:
    """Tell whether a column takes text: as a level, or as a date."""
    return alias is not None and frame.column_kinds[frame.label(alias)] != "number"


def _read(given: Any, name: str, ground: Ground, whole: Any, takes_text: bool) -> Any:
    if is_labelled(given):
        return (
            given.to_numpy().ravel()[0]
            if given.size == 1
            else Field.of_array(given, name, ground, whole)
        )
    is_a_path = isinstance(given, os.PathLike) or (
        isinstance(given, str)
        and (not takes_text or os.path.isfile(given) or _is_a_rasters_name(given))
    )
    if is_a_path:
        return Field.of_file(given, name)
    if np.ndim(given) != 0 or pd.isna(given):
        raise InputError(
            f"{name} must be the path of a raster, a DataArray or one value. A plain array does "
            "not say where its cells are, and only the column of over= takes a list."
        )
    return given


def _is_a_rasters_name(text: str) -> bool:
    return text.lower().endswith((".tif", ".tiff", ".asc"))
