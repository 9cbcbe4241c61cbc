"""Finding the coordinates of a table, so that a map needs only the name of a column."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from triogram._cli.rasters import Rasters
from triogram._errors import InputError, suggestion
from triogram._formula.table import Table
from triogram._io.crs import is_in_degrees, likeliest_pair
from triogram._mesh.projection import Projection, is_too_wide
from triogram._support.arrays import Floats


def formula_for(
    column: str, data: pd.DataFrame, rasters: Rasters, over: str | None
) -> tuple[str, str]:
    """Return the formula of a map of one column, and a sentence on the coordinates that it takes.

    Each single covariate gets a curve, or is a factor. The layers of a stack share one term.
    """
    table, covariates = Table(data), list(rasters.single)
    named = [column, *covariates, *filter(None, [over])]
    for name in named:
        if name not in table.names:
            raise InputError(f"The table has no column {name!r}.{suggestion(name, table.names)}")
    if table.has_geometries:
        (sites, crs), options = table.points("geometry"), ["geometry"]
        are_degrees = bool(crs and is_in_degrees(crs))
        remark = "The sites are the table's points."
    else:
        x, y, are_degrees = _pair(table, {table.names[one] for one in named})
        options = [_quoted(x), _quoted(y)]
        sites = table.pair(x, y) if are_degrees else np.empty((0, 2))
        remark = f"The coordinates are the columns {x} and {y}{', in degrees' * are_degrees}."
    if are_degrees and _needs_the_sphere(sites[:, :2]):
        options.append("coords='sphere'")
    elif are_degrees and not table.has_geometries:
        options.append("coords='lonlat'")
    if over:
        options.append(f"over={_quoted(over)}")
        covariates = [name for name in covariates if table.names[name] != table.names[over]]
    surface = f"tri({', '.join(options)})"

    def is_a_number(name: str) -> bool:
        return table.column(name).dtype.kind == "f"

    def marked(name: str) -> str:
        is_coded = name in rasters.factors and is_a_number(name)
        return f"C({_quoted(name)})" if is_coded else _quoted(name)

    terms = [
        f"tv({_quoted(name)})"
        if is_a_number(name) and name not in rasters.factors
        else marked(name)
        for name in covariates
    ]
    terms += [f"covariates({', '.join(map(marked, rasters.stack))})"] * bool(rasters.stack)
    return f"{_quoted(column)} ~ {' + '.join([surface, *terms])}", remark


def _needs_the_sphere(sites: Floats) -> bool:
    """Tell whether some degrees reach too far for a flat map. Codes and (0, 0) do not count."""
    sites = sites[(np.abs(sites) <= [360, 90]).all(axis=1) & sites.any(axis=1)]
    if len(sites) == 0:
        return False
    return (
        is_too_wide(sites[:, 1])
        or np.ptp(Projection.of_the_sphere(sites).unwrap(sites)[:, 0]) > 180
    )


def _pair(table: Table, taken: set[str]) -> tuple[str, str, bool]:
    """Return the likeliest x and y, and whether they are degrees."""
    pair = likeliest_pair([name for name in table.names if name not in taken], table.declared_crs)
    if pair is None:
        raise InputError(
            f"No two columns look like coordinates, among {list(table.names)}. Give a formula, "
            "such as 'z ~ tri(east, north)'."
        )
    return pair


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name}`"
