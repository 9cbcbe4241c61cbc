"""Finding the coordinates of a table, so that a map needs only the name of a column."""

from __future__ import annotations

import re

import pandas as pd

from triogram._errors import InputError, suggestion
from triogram._formula.table import Table
from triogram._io.crs import coordinate_pairs, is_in_degrees


def formula_for(column: str, data: pd.DataFrame, covariates: list[str]) -> tuple[str, str]:
    """Return the formula of a map of one column, and a sentence on the coordinates that it takes.

    Each covariate gets a curve, or is a factor if it holds text.
    """
    table = Table(data)
    for name in column, *covariates:
        if name not in table.names:
            raise InputError(f"The table has no column {name!r}.{suggestion(name, table.names)}")
    if table.has_geometries:
        surface, remark = "tri(geometry)", "The sites are the table's points."
    else:
        x, y, are_degrees = _pair(table, {table.names[one] for one in (column, *covariates)})
        surface = (
            f"tri({_quoted(x)}, {_quoted(y)}{', coords=' + repr('lonlat') if are_degrees else ''})"
        )
        remark = f"The coordinates are the columns {x} and {y}{', in degrees' * are_degrees}."
    terms = [
        f"tv({_quoted(name)})" if table.column(name).dtype.kind == "f" else _quoted(name)
        for name in covariates
    ]
    return f"{_quoted(column)} ~ {' + '.join([surface, *terms])}", remark


def _pair(table: Table, taken: set[str]) -> tuple[str, str, bool]:
    """Return the likeliest x and y, and whether they are degrees.

    Degrees are preferred, since they need no CRS, unless a projected one was given.
    """
    pairs = coordinate_pairs([name for name in table.names if name not in taken])
    if not pairs:
        raise InputError(
            f"No two columns look like coordinates, among {list(table.names)}. Give a formula, "
            "such as 'z ~ tri(east, north)'."
        )
    wants_degrees = table.declared_crs is None or is_in_degrees(table.declared_crs)
    x, y, are_named_so = min(pairs, key=lambda pair: pair[2] != wants_degrees)
    return x, y, are_named_so and wants_degrees


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name}`"
