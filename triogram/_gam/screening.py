"""Finding values that are not measurements: codes for a missing value, and misplaced sites.

A robust loss protects the centre from a few of them. It cannot protect an outer quantile, a mean, a
coefficient or a mesh. So their rows are treated as missing, and the user is told.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from triogram._formula import ModelFrame
from triogram._formula.table import is_categorical
from triogram._gam.engine.observations import MANY
from triogram._support.arrays import Floats, Mask
from triogram._support.codes import missing_codes

_FAR = 100
"""Any other value must be this many times as far from the middle as all the rest. Cauchy's errors
do that once in a hundred samples, and no measurement in the field data comes within a tenth of it.
"""


class Outliers(NamedTuple):
    """Rows whose responses were left out of the fit, but which still have fitted values."""

    labels: pd.Index[Any]  # of these rows and the fitted ones together
    is_outlier: Mask
    responses: Floats
    columns: dict[str, Any]

    @classmethod
    def of(cls, frame: ModelFrame, is_outlier: Mask) -> Outliers:
        """Take some rows of a frame."""
        columns = {}
        for alias, column in frame.rows.columns.items():
            values = column.array if is_categorical(column) else column.to_numpy()
            columns[frame.label(alias)] = values[is_outlier]
        responses = frame.uncensored(frame.parsed.response)[is_outlier]
        return cls(frame.index, is_outlier, responses, columns)

    def table(self, frame: ModelFrame) -> pd.DataFrame:
        """Return the rows in the form that `replay` takes."""
        clocks = {name: clock for name, clock in frame.clocks.items() if not clock.is_span}
        dates = {name: clock.times(pd.Series(self.columns[name])) for name, clock in clocks.items()}
        return pd.DataFrame(self.columns | dates)

    def joined(self, fitted: Floats, at_outliers: Floats) -> pd.Series[float]:
        """Return values at the fitted rows and at these, in the order of the data."""
        values = np.empty(len(self.labels))
        values[~self.is_outlier], values[self.is_outlier] = fitted, at_outliers
        return pd.Series(values, self.labels)


class Screening(NamedTuple):
    """A sentence on each kind of value that was treated as missing, and any outliers among them."""

    notes: list[str]
    outliers: Outliers | None = None


def screened(frame: ModelFrame, has_no_link: bool) -> tuple[ModelFrame, Screening]:
    """Return the frame without the rows that are not measurements, and what they were.

    Only a response with no link is searched for strays. A huge count may have a huge exposure. A
    stray value that is repeated is a code, and any other is an outlier.
    """
    notes, outliers = list(frame.remarks), None
    # covariates() keeps a row that lacks a value, so there a code costs only its own cell.
    blanks: dict[str, Mask] = {}
    for alias in filter(frame.parsed.may_be_missing.__contains__, frame.rows.columns):
        for kind in _codes_in(frame, alias):
            blanks[alias] = blanks.get(alias, False) | kind[0]
            notes.append(_note(frame, *kind))
    frame = frame.with_blanks(blanks) if blanks else frame
    for find in [_codes, _stray_sites] + [_stray_responses] * has_no_link:
        kinds = list(find(frame))
        notes += [_note(frame, *kind) for kind in kinds]
        if kinds:
            is_out = np.any([rows for rows, _, _ in kinds], axis=0)
            if find is _stray_responses:
                strays = Outliers.of(frame, is_out)
                outliers = strays if pd.Index(strays.responses).is_unique else None
            frame = frame.without(is_out)
    return frame, Screening(notes, outliers)


def _note(frame: ModelFrame, rows: Mask, what: str, why: str) -> str:
    count = f"{rows.sum():,} rows" if rows.sum() > 1 else "one row"
    return (
        f"{what} in {count} ({frame.rows.where(rows)}). {why}, so it is treated as missing. To "
        "silence this, put NaN in its place."
    )


def _codes(frame: ModelFrame) -> Iterator[tuple[Mask, str, str]]:
    """Yield each code in each column that a row must have."""
    optional = frame.parsed.may_be_missing
    for alias in frame.rows.columns:
        yield from () if alias in optional else _codes_in(frame, alias)


def _codes_in(frame: ModelFrame, alias: str) -> Iterator[tuple[Mask, str, str]]:
    """Yield each code in a column, if that holds measurements."""
    if frame.fitted_range(alias):
        values = frame.rows.columns[alias].to_numpy(dtype=float)
        for code in missing_codes(values):
            why = "That looks like a code for a missing value, and is far from the other values"
            yield values == code, f"{frame.label(alias)} is {code:.10g}", why


def _stray_sites(frame: ModelFrame) -> Iterator[tuple[Mask, str, str]]:
    """Yield the origin if it is outside a map, and the few sites that are very far from it."""
    for call, sites in zip(frame.parsed.calls, frame.sites, strict=True):
        if sites.shape[1] < 2:
            continue
        is_stray, is_origin = _far(sites), ~sites.any(axis=1)
        rest = sites[~is_origin]
        if is_origin.any() and len(rest) > 1 / MANY:
            is_apart = np.linalg.norm(rest, axis=1).min() > np.ptp(rest, axis=0).max()
            is_stray |= is_origin & is_apart
        if is_stray.any():
            place = ", ".join(f"{value:.10g}" for value in sites[is_stray.argmax()])
            why = "That is far from all the other sites, as a failed geocode is"
            yield is_stray, f"The site of {call.name} is ({place})", why


def _stray_responses(frame: ModelFrame) -> Iterator[tuple[Mask, str, str]]:
    """Yield the responses that are very far from the rest, and unlike their neighbours."""
    values = frame.uncensored(frame.parsed.response)
    is_stray = _far(values[:, None])
    if is_stray.any() and not any(_are_together(is_stray, at) for at in _neighbourhoods(frame)):
        why = "That is far beyond the other values, and unlike its neighbours"
        yield is_stray, f"{frame.response_name} is {values[is_stray][0]:.10g}", why


def _far(points: Floats) -> Mask:
    """Mark the few points that lie beyond a huge gap in their distances from the middle.

    Distinct points count once, so that neither many zeros nor many copies of a code can hide it.
    """
    distinct = np.unique(points, axis=0)
    middle = np.median(distinct, axis=0)
    outer = np.sort(np.abs(distinct - middle).max(axis=1))[-int(MANY * len(distinct)) - 1 :]
    gaps = np.flatnonzero(outer[1:] / _FAR > outer[:-1])
    if len(gaps) == 0:
        return np.zeros(len(points), bool)
    return np.asarray(np.abs(points - middle).max(axis=1) > outer[gaps[0]])


def _neighbourhoods(frame: ModelFrame) -> Iterator[Floats]:
    """Yield the places of the rows on each map, and along each column but the response's."""
    yield from (sites for sites in frame.sites if sites.shape[1] > 1)
    for alias in frame.parsed.symbols.used(" ".join(frame.parsed.predictors)):
        if alias in frame.rows.columns:
            yield pd.factorize(frame.rows.columns[alias], sort=True)[0][:, None]


def _are_together(is_marked: Mask, places: Floats) -> bool:
    """Tell whether most neighbours of the marked rows are marked too.

    A row's neighbours are the other rows at its place, or if there are none, those at the next.
    """
    distinct, place = np.unique(places, axis=0, return_inverse=True)
    counts, marked = np.bincount(place.ravel()), np.bincount(place.ravel(), is_marked)
    marked_places = place.ravel()[is_marked]
    nearest = np.minimum(
        KDTree(distinct).query(distinct[marked_places], k=2)[1][:, 1], len(distinct) - 1
    )
    at_place = (marked[marked_places] - 1) / np.maximum(counts[marked_places] - 1, 1)
    return bool(
        np.mean(np.where(counts[marked_places] > 1, at_place, (marked / counts)[nearest])) > 1 / 2
    )
