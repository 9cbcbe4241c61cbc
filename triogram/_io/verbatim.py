"""A table read twice over: as it was typed, to be written again, and as values for a model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from triogram._io.cells import CellGrid, Places, as_text
from triogram._io.columns import read_columns
from triogram._io.layout import TableLayout
from triogram._io.names import LOOSE_NAMES, loose
from triogram._io.sources import Source, opened
from triogram._io.tables import Options, laid_out, renamed
from triogram._io.typed import FORMATS, read_typed
from triogram._io.values import Column, Marks
from triogram._support.arrays import Ints


@dataclass(frozen=True)
class Verbatim:
    """Every row and cell below a table's header, and the values of those that are data."""

    cells: pd.DataFrame
    is_text: bool  # whether the file had no types but text
    values: pd.DataFrame
    positions: Ints  # of the rows of `values`, among those of `cells`
    places: Places  # of the same rows, in the file


def read_verbatim(
    path: str | os.PathLike[str], options: Options, kinds: Mapping[str, str]
) -> Verbatim:
    """Read a table, and convert only the columns that have a kind: number, category or date."""
    with opened(path) as source:
        if source.format in FORMATS:
            found = _from_typed(source, options, kinds)
        else:
            with laid_out(source, options, kinds) as (grid, layout):
                found = _from_grid(grid, layout, options, kinds)
    found.values.attrs[LOOSE_NAMES] = True
    return found


def _kind_of(name: object, kinds: Mapping[str, str]) -> str | None:
    by_loose = {loose(known): kind for known, kind in kinds.items()}
    return kinds.get(str(name)) or by_loose.get(loose(str(name)))


def _from_grid(
    grid: CellGrid, layout: TableLayout, options: Options, kinds: Mapping[str, str]
) -> Verbatim:
    header, outline = layout.header, grid.outline
    rows = header.first_row + np.flatnonzero(outline.lengths[header.first_row :])
    width = max(len(header.cells), int(outline.reach[rows].max()))
    if width == 1:
        rows = np.arange(header.first_row, rows[-1] + 1)  # an empty line is then an empty cell
    columns = grid.cells(rows, range(width))
    positions = np.searchsorted(rows, layout.rows)

    wanted = {at: kind for at, name in layout.names.items() if (kind := _kind_of(name, kinds))}
    converted = read_columns(grid, layout, options.decimal, options.dayfirst, wanted)
    # The other columns are there, unconverted, so that an error can suggest one of their names.
    values = pd.DataFrame({at: converted.get(at, columns[at][positions]) for at in layout.names})
    values.columns = pd.Index(layout.names.values())

    names = [layout.names.get(at, "") for at in range(width)]
    if header.row is not None and options.names is None:
        typed = [column[0] for column in grid.cells(np.array([header.row]), range(width))]
        # A comment's sign, or R's row labels, shift the header against its columns.
        is_aligned = outline.lengths[header.row] == len(header.cells)
        names = list(map(as_text, typed)) if is_aligned else names
    cells = pd.DataFrame(dict(enumerate(columns)), dtype=object).set_axis(names, axis=1)
    is_text = grid.delimiter is not None
    return Verbatim(cells, is_text, values, positions, Places.of(grid, layout.rows))


def _from_typed(source: Source, options: Options, kinds: Mapping[str, str]) -> Verbatim:
    stored = read_typed(source, options.sheet, options.encoding, as_stored=True)
    cells = renamed(stored, options.names, source.name)
    positions = np.arange(len(cells))
    places = Places(source.name, (positions + 1).astype(np.int32), "row")
    values = cells.copy(deep=False)
    for name, column in cells.items():
        kind = _kind_of(name, kinds)
        if kind in ("number", "date") and pd.api.types.infer_dtype(column) == "string":
            spelled = Column(str(name), column.to_numpy(object, na_value=""), places)
            marks = Marks(options.decimal or "", usual=".")
            values[name] = spelled.values(marks, options.dayfirst, kind)
    return Verbatim(cells, False, values, positions, places)
