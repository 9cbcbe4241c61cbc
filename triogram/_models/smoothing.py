"""Reading the `lam` argument of a fit, and running the search that it may ask for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from triogram._errors import InputError, suggestion
from triogram._selection import RULES, Discrepancy
from triogram._support import checks


@dataclass(frozen=True)
class Smoothing:
    """The λ of each smooth, or None where `rule` is to choose it, on `grid` if there is one."""

    given: list[float | None]
    rule: str | Discrepancy
    grid: list[tuple[float, ...]] | None

    @classmethod
    def read(
        cls,
        lam: Any,
        grid: Any,
        names: Sequence[str],
        own: Sequence[Sequence[float | None]],
    ) -> Smoothing:
        """Combine the arguments with each term's `own` λ and default λ."""
        rule: str | Discrepancy = "gcv"
        if isinstance(lam, str | Discrepancy):
            rule = lam if isinstance(lam, Discrepancy) else checks.one_of("lam", lam.lower(), RULES)
            asked: list[float | None] = [None] * len(names)
        elif lam is None:
            asked = [default if grid is None else None for _, default in own]
        else:
            asked = _numbers(lam, names)
        given = [
            wanted if fixed is None else fixed
            for (fixed, _), wanted in zip(own, asked, strict=True)
        ]
        return cls(given, rule, None if grid is None else _grid(grid, given.count(None)))


def _numbers(lam: Any, names: Sequence[str]) -> list[float | None]:
    if isinstance(lam, Mapping) or (isinstance(lam, pd.Series) and lam.index.dtype.kind == "O"):
        for name in set(lam.keys()) - set(names):
            raise InputError(f"lam names {name!r}, which is not a smooth.{suggestion(name, names)}")
        lam = [lam.get(name) for name in names]
    if np.ndim(lam) == 0:
        return [checks.non_negative("lam", np.asarray(lam).item())] * len(names)
    if len(lam) != len(names):
        raise InputError(
            f"lam has {len(lam)} values for {len(names)} smooth{'s' * (len(names) != 1)}. "
            "To try several values, use fit(lam='sic', grid=[...])."
        )
    return [None if value is None else checks.non_negative("lam", value) for value in lam]


def _grid(grid: Any, free: int) -> list[tuple[float, ...]]:
    if free == 0:
        raise InputError(
            "grid has no use here: every smooth's λ is given. Use a rule, such as lam='sic'."
        )
    rows = [] if np.isscalar(grid) else [row if np.ndim(row) else [row] * free for row in grid]
    if not rows or any(len(row) != free for row in rows):
        raise InputError(
            "grid must list values of λ, or tuples with one for each smooth to choose."
        )
    return [tuple(checks.non_negative("grid", value) for value in row) for row in rows]
