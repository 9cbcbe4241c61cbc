"""The columns that `covariates(.)` leaves out, since they can tell nothing of a new row."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from triogram._formula.parse import Parsed
from triogram._formula.table import is_categorical, is_meant_as_numbers, stray_cells
from triogram._support.arrays import Ints

_NEARLY_EVERY_ROW = 0.8
"""With levels for this share of its rows, a column is a label of which a few are repeated."""


def idle_columns(
    parsed: Parsed, columns: Mapping[str, pd.Series[Any]], positions: Ints
) -> dict[str, str]:
    """Return why each such column is left out, by its alias, judging by some of its rows."""
    reasons = {}
    for alias in (alias for call in parsed.calls for alias in call.implied):
        known = columns[alias].iloc[positions].dropna()
        if (count := known.nunique()) < 2:
            reasons[alias] = "is constant"
        elif is_categorical(known) and count > _NEARLY_EVERY_ROW * len(known):
            reasons[alias] = "has a level for nearly every row"
            if is_meant_as_numbers(known):
                reasons[alias] += f", since {known[stray_cells(known)].iloc[0]!r} is not a number"
    return reasons


def remarks_on_idle(parsed: Parsed, reasons: Mapping[str, str]) -> list[str]:
    """Return a sentence that names those columns, if there are any."""
    if not reasons:
        return []
    names = parsed.symbols.names
    listed = "; ".join(f"{names[alias]}, which {reason}" for alias, reason in reasons.items())
    return [f"covariates(.) leaves out {listed}. To silence this, drop such columns from the data."]
