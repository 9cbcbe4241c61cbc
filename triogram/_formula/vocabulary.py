"""The functions and constants that every formula knows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from triogram._errors import FormulaError
from triogram._formula.limits import CENSORED, SIDES, censored, censored_sides
from triogram._formula.matching import among_levels
from triogram._formula.matrices import JOINED, joined
from triogram._formula.r_terms import cut, from_finite_rows, ns, relevel
from triogram._formula.table import whole_as_integers


def _categorical(values: Any, *args: Any, **options: Any) -> Any:
    """Mark values as categories."""
    series = whole_as_integers(pd.Series(values))
    if "levels" in options:
        options["levels"] = list(options["levels"])
        series = among_levels(series, options["levels"])
    return TRANSFORMS["C"](series, *args, **options)  # type: ignore[operator]


def _factor(values: Any, levels: Any = None) -> Any:
    return _categorical(values) if levels is None else _categorical(values, levels=levels)


def _log(values: Any, base: float | None = None) -> Any:
    return np.log(values) if base is None else np.log(values) / np.log(base)


def _combine(*values: Any) -> Any:
    return np.hstack(values)


def _columns(*values: Any, **named: Any) -> Any:
    return np.column_stack(np.broadcast_arrays(*values, *named.values()))


def _list(*values: Any, **named: Any) -> Any:
    return named or list(*values)


def _survival(*_: Any, **__: Any) -> None:
    raise FormulaError("Surv() is the response of adaptive(..., family='hazard') only.")


def _numeric(values: Any) -> Any:
    return np.asarray(values, dtype=float)


_FROM_FORMULAIC = "I bs cc cr cs poly contr Treatment Sum Diff Helmert Poly"
_STANDARDISING = "center scale standardize"
_FROM_NUMPY = "exp sqrt log10 log2 log1p expm1 abs sin cos tan floor pi"

VOCABULARY: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in _FROM_FORMULAIC.split()},
    **{name: from_finite_rows(TRANSFORMS[name]) for name in _STANDARDISING.split()},
    **{name: getattr(np, name) for name in _FROM_NUMPY.split()},
    "np": np,
    "pd": pd,
    "len": len,
    "log": _log,
    "C": _categorical,
    JOINED: joined,
    CENSORED: censored,
    SIDES: censored_sides,
    # R's spellings. A dot in a name is read as an underscore.
    "ns": ns,
    "cut": cut,
    "relevel": relevel,
    "factor": _factor,
    "as_factor": _factor,
    "as_numeric": _numeric,
    "c": _combine,
    "cbind": _columns,
    "list": _list,
    "data_frame": _list,
    "Surv": _survival,
    "ifelse": np.where,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "TRUE": True,
    "FALSE": False,
    "T": True,
    "F": False,
    "NULL": None,
    "Inf": np.inf,
}

FACTOR_MARKS = ("C", "factor", "as_factor", "relevel")
"""The functions that mark their first argument as a factor."""

RESERVED = {"np", "log", "exp", "sqrt", "C", "I", "c", "cbind", "list", "factor", "Surv"}
"""The functions that a name in the caller's scope cannot replace, because scripts often use these
names for other things."""
