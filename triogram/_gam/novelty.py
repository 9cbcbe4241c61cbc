"""How unlike the fitted rows a new one is: the dissimilarity index of Meyer and Pebesma (2021).

Each covariate is standardised, and multiplied by its importance. The index is the distance to the
nearest fitted row, over a distance within which nearly every fitted row has another.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from triogram._design import Program
from triogram._errors import InputError
from triogram._formula.table import is_categorical
from triogram._gam.engine.observations import MANY
from triogram._gam.importance import Importance
from triogram._support.arrays import TINY, Floats, evenly_among
from triogram._terms.scores import Dummies

_NEAR = 0.1
"""However dense the data, a row within this many standard deviations of one is like them."""

_MOST_QUERIES = 2000
"""The usual distance is found from this many rows, which fixes it to a few per cent."""

_NEW_LEVEL = 4.0
"""How far a level that was not seen is from the others: twice as far as they are apart."""


class Novelty:
    """The index of one fitted model. `aliases` are the columns that it reads."""

    def __init__(self, program: Program, importances: Sequence[Importance]) -> None:
        frame, weights = program.frame, _of_columns(program, importances)
        if not weights:
            raise InputError(
                "Novelty is a distance among covariates, and the formula has none. To see where a "
                "map is far from the sites, look at its layer 'std'."
            )
        self.aliases = list(weights)
        self._weights = np.array([*weights.values()]) + np.sqrt(TINY)
        self._weights /= np.linalg.norm(self._weights)
        self._encoders = [
            _encoder(frame.rows.columns[alias], frame.is_a_factor(alias)) for alias in weights
        ]
        points = np.unique(self._points(frame.rows.columns), axis=0)
        self._tree = KDTree(points)
        by_size = points[np.argsort(np.linalg.norm(points, axis=1))]
        gaps = self._tree.query(evenly_among(by_size, _MOST_QUERIES), k=[2])[0]
        self._usual = max(np.quantile(gaps, 1 - MANY / 2), _NEAR) if len(points) > 1 else _NEAR

    def _points(self, columns: Mapping[str, pd.Series[Any]]) -> Floats:
        parts = zip(self.aliases, self._encoders, self._weights, strict=True)
        return np.hstack([weight * encode(columns[alias]) for alias, encode, weight in parts])

    def __call__(self, columns: Mapping[str, pd.Series[Any]]) -> Floats:
        """Return the index at some rows."""
        return np.asarray(self._tree.query(self._points(columns))[0] / self._usual)


def _of_columns(program: Program, importances: Sequence[Importance]) -> dict[str, float]:
    """Return the importance of all that reads each column, by its alias.

    The coordinates of the map are no covariates, and nor are the groups of a random effect.
    """
    frame, totals = program.frame, Counter[str]()
    surfaces = [call for call in frame.smooths if len(call.coordinates) == 2]
    linear = {frame.label(str(term)): str(term) for term in frame.parsed.linear}
    for name, value, j, k in importances:
        if j is None:
            codes = [linear[name]]
        elif k is not None:
            codes = [list(program.inputs[j])[k]]
        elif (call := frame.smooths[j]).kind in ("covariates", "re"):
            continue
        else:
            is_the_map = call is (frame.map_call or next(iter(surfaces), None))
            codes = [c for c in call.inputs.values() if not (is_the_map and c in call.coordinates)]
        totals.update(dict.fromkeys(frame.parsed.symbols.used(" ".join(codes)), value))  # type: ignore[arg-type]
    return {alias: totals[alias] for alias in frame.rows.columns if alias in totals}


def _encoder(fitted: pd.Series[Any], is_a_factor: bool) -> Callable[[pd.Series[Any]], Floats]:
    """Return what standardises a column. A missing value counts as the mean."""
    dummies = Dummies.of(pd.Categorical(fitted)) if is_categorical(fitted) or is_a_factor else None
    # A number that the formula cuts into classes is still a number.
    if dummies and (is_categorical(fitted) or dummies.shares.sum() > 1 / 2):

        def of_levels(column: pd.Series[Any]) -> Floats:
            levels = pd.Categorical(column)
            is_new = dummies.is_unknown(levels) & (levels.codes >= 0)
            return np.column_stack([dummies(levels), _NEW_LEVEL * is_new])

        return of_levels
    numbers = fitted.astype(float)
    mean, deviation = numbers.mean(), numbers.std(ddof=0) or np.inf
    return lambda column: np.nan_to_num((column.to_numpy(float) - mean) / deviation)[:, None]
