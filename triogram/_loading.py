"""Opening a saved model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, TypeAlias, cast

from triogram import _models  # noqa: F401 - importing a model registers its kind
from triogram._adaptive import AdaptiveResults, PooledResults
from triogram._errors import FileFormatError, FormulaError, TooLargeError
from triogram._formula.stored import replaceable_calls, require_loadable
from triogram._io.archive import DAMAGE, read_archive
from triogram._migration import migrate
from triogram._results import DensityResults, Intervals, QuantileProcess, QuantileResults, Results
from triogram._results.gam import GAMClassResults
from triogram._results.specification import Specification
from triogram._terrain.results import TERRAIN, Terrain, restore_terrain

Loaded: TypeAlias = (
    Results
    | QuantileResults
    | QuantileProcess
    | GAMClassResults
    | DensityResults
    | AdaptiveResults
    | PooledResults
    | Terrain
    | Intervals
)


def load(path: str | os.PathLike[str], functions: Mapping[str, Any] | None = None) -> Loaded:
    """Open a fitted model that was written by its `save` method.

    Loading does not use pickle, and runs no code from the file. The formula is evaluated again, but
    may use only arithmetic, comparisons, the functions that are built into formulas, and common
    functions and methods of NumPy and pandas. You must supply any other function that it calls.

    Parameters
    ----------
    path : str or path-like
        The file. One that an earlier release wrote can still be opened.
    functions : dict, optional
        The other functions that the formula calls, under the names that it uses for them, such as
        `{"boxcox": boxcox, "special.expit": scipy.special.expit}`.

    Returns
    -------
    object
        A result of the class that was saved: `Results`, `QuantileResults`, `GAMResults`,
        `GAMQuantileResults`, `GAMClassResults`, `DensityResults`, `AdaptiveResults`,
        `PooledResults`, `QuantileProcess`, `Intervals` or `Terrain`.

    Raises
    ------
    MissingFileError
        If there is no such file.
    FileFormatError
        If the file is damaged, is not a saved model, has a newer format than this release reads, or
        unpacks to more than 4 GiB.
    FormulaError
        If the formula calls a function that is neither allowed nor in `functions`.

    Examples
    --------
    >>> import tempfile
    >>> import triogram as tg
    >>> res = tg.quantreg("z ~ tri(x, y)", tg.datasets.load_cobar()).fit(lam=0.1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/ore.triogram")
    ...     loaded = tg.load(f"{folder}/ore.triogram")
    >>> loaded.predict().equals(res.predict())
    True
    """
    version, kind, state = read_archive(path)
    if str(kind) not in (TERRAIN, *Specification.kinds):
        raise FileFormatError(
            f"{path} holds a model of unknown kind {kind!r}, which a later release may have "
            "written. Upgrade triogram."
        )
    hint = ", or the functions supplied are not those of the fit" if functions else ""
    try:
        kind, state = migrate(version, kind, state)
        if kind == TERRAIN:
            return restore_terrain(state)
        require_loadable(state["model"]["frame"], functions or {})
        if not functions and (names := replaceable_calls(state["model"]["frame"])):
            hint = (
                f", or its formula called your own {'() or '.join(names)}(), which you must supply "
                f"with tg.load(path, functions={{{names[0]!r}: ...}})"
            )
        results = Specification.kinds[kind].restore_results(state, functions or {})
        if "intervals" in state and isinstance(results, QuantileResults):
            return Intervals(results, **state["intervals"])
        if "process" in state and isinstance(results, Results):
            return QuantileProcess(results, **state["process"])
        return cast(Loaded, results)
    except (FormulaError, TooLargeError):
        raise
    except DAMAGE as error:
        raise FileFormatError(f"{path} is damaged{hint}: {error}") from error
