"""The covariates of a map: rasters and constants, which can be read at any points."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError, suggestion
from triogram._formula import ModelFrame
from triogram._formula.codes import compared_as_codes
from triogram._formula.matching import with_levels
from triogram._formula.table import Names, is_categorical
from triogram._io.bands import RASTER_SUFFIXES, named_bands
from triogram._io.labelled import is_labelled
from triogram._io.rasters import Raster
from triogram._maps.field import Field, Reading
from triogram._maps.ground import Ground
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._terms import Functions
from triogram._terms.closed_curve import ClosedCurve

_OTHER_UNITS = 10
"""Units differ by at least this factor, if they differ enough for a raster to show it."""


def as_mapping(given: Any) -> Any:
    """Return covariates as a dict or a Dataset, opening any folder, file or list of files."""
    paths = given if isinstance(given, list | tuple) else [given]
    are_paths = all(isinstance(path, str | os.PathLike) for path in paths)
    return named_bands(paths) if are_paths else given


def by_name(given: Any) -> dict[str, Any]:
    """Return the covariates as a dict, from a dict or a Dataset."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            "covariates must be an xarray Dataset, a dict such as {'elevation': 'dem.tif'}, or the "
            f"path of a folder or a file of rasters, not {type(given).__name__}."
        )
    return {str(name): given[name] for name in given}


class Covariates:
    """A raster or a constant for each column of a formula that is not a coordinate."""

    def __init__(
        self,
        given: Any,
        frame: ModelFrame,
        spaces: Sequence[Functions],
        ground: Ground,
        more: Collection[str] = (),
    ) -> None:
        """Read the covariates. `more` names any further columns that a prediction needs."""
        supplied = by_name(given)
        aliases = frame.predictor_aliases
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
        self.values = {
            name: read_covariate(
                supplied[names[name]], name, ground, whole, _is_text(frame, aliases.get(name))
            )
            for name in needed
        }
        # An exposure, such as the people in a cell, need not be like those that were fitted.
        offsets = [call.inputs["column"] for call in frame.parsed.calls if call.kind == "offset"]
        exposures = frame.parsed.symbols.used(" ".join(offsets))
        self._fitted = {
            name: frame.rows.columns[alias]
            for name, alias in aliases.items()
            if alias not in exposures
        }
        self._readings = {name: _reading(frame, spaces, aliases.get(name)) for name in self.fields}
        self._known, self._unlike = Counter[str](), Counter[str]()

    @property
    def fields(self) -> dict[str, Field]:
        """The rasters, in the order in which they were given."""
        return {name: value for name, value in self.values.items() if isinstance(value, Field)}

    def at(self, points: Floats, crs: str | None) -> dict[str, Any]:
        """Return each covariate at some points."""
        found = dict(self.values)
        for name, reading in self._readings.items():
            found[name] = self.values[name].at(points, crs, reading)
            if name not in self._fitted:
                continue
            known = pd.Series(found[name]).dropna()
            self._known[name] += len(known)
            if reading.fitted and reading.period is None and known.dtype.kind == "f":
                self._unlike[name] += int(_are_far(known, *reading.fitted).sum())
            elif reading.is_a_class:
                self._unlike[name] += int(_are_new(known, self._fitted[name]).sum())
        return found

    def cautions(self, has_blanks: bool) -> Iterator[str]:
        """Say which rasters held a code, and which were unlike the data.

        If the model left blanks, their own warning tells of the values that it could not take.
        """
        for name, reading in self._readings.items():
            yield from reading.cautions(name)
            share = 0 if has_blanks else self._unlike[name] / max(self._known[name], 1)
            if reading.fitted and share > 1 / 2:
                low, high = reading.fitted
                yield (
                    f"{share:.0%} of the raster of {name} is far outside the range that was "
                    f"fitted, {low:.4g} to {high:.4g}. Check that it has the units of the data."
                )
            elif share == 1:
                yield (
                    f"No value in the raster of {name} is a level that was fitted, such as "
                    f"{self._fitted[name].iloc[0]}. Check that both have codes, or both names."
                )


def _are_far(values: pd.Series[Any], low: float, high: float) -> Any:
    """Mark the values that are a whole range beyond the fitted ones, or of a smaller order."""
    span, is_clear_of_zero = high - low, low > high / _OTHER_UNITS
    is_tiny = is_clear_of_zero & (values.abs() < low / _OTHER_UNITS)
    return is_tiny | ~values.between(low - span, high + span)


def _are_new(values: pd.Series[Any], fitted: pd.Series[Any]) -> Any:
    """Mark the values that match no level of a column."""
    levels = pd.Index(fitted.dropna().unique().tolist())
    return with_levels(values, levels).cat.codes >= len(levels)


def _reading(frame: ModelFrame, spaces: Sequence[Functions], alias: str | None) -> Reading:
    """Return how a raster must be read to stand for a column, by what the formula does with it."""
    if alias is None:
        return Reading()
    if not (fitted := frame.fitted_range(alias)):
        kind = frame.column_kinds[frame.label(alias)]
        is_a_factor = frame.is_a_factor(alias) or is_categorical(frame.rows.columns[alias])
        return Reading(is_a_factor, wants_labels=kind == "category")
    curves = zip(frame.smooths, (space.pictured()[0].functions for space in spaces), strict=False)
    periods = (
        curve.period
        for call, curve in curves
        if isinstance(curve, ClosedCurve) and list(call.coordinates) == [alias]
    )
    is_a_class = alias in compared_as_codes(frame.parsed)
    return Reading(
        is_a_class, period=next(periods, None), fitted=fitted, drops_codes=frame.drops_codes
    )


def read_weights(given: Any, ground: Ground) -> Field:
    """Return the raster of weights that `zonal_stats` is given."""
    is_a_raster = isinstance(given, str | os.PathLike | tuple) or (
        is_labelled(given) and given.ndim > 1
    )
    field = (
        read_covariate(given, "weights", ground, None, takes_text=False) if is_a_raster else None
    )
    if not isinstance(field, Field) or not field.has_codes:
        raise InputError("weights must be the path of a raster, or a DataArray of numbers.")
    return field


def _is_text(frame: ModelFrame, alias: str | None) -> bool:
    """Tell whether a column takes text: as a level, or as a date."""
    return alias is not None and frame.column_kinds[frame.label(alias)] != "number"


def read_covariate(given: Any, name: str, ground: Ground, whole: Any, takes_text: bool) -> Any:
    """Return a raster or a constant. `whole` is the Dataset that it is from, if any."""
    if isinstance(given, tuple) and len(given) == 2 and hasattr(given[0], "layers"):
        made, layer = given
        given = made.to_xarray()[checks.one_of(f"The layer of {name}", layer, made.layers)]
    if is_labelled(given):
        return (
            given.to_numpy().ravel()[0]
            if given.size == 1
            else Field.of_array(given, name, ground, whole)
        )
    is_a_path = isinstance(given, os.PathLike | Raster) or (
        isinstance(given, str)
        and (not takes_text or os.path.isfile(given) or given.lower().endswith(RASTER_SUFFIXES))
    )
    if is_a_path:
        return Field.of_file(given, name)
    if np.ndim(given) != 0 or pd.isna(given):
        raise InputError(
            f"{name} must be the path of a raster, a DataArray or one value. A plain array does "
            "not say where its cells are, and only the column of over= takes a list."
        )
    return given
