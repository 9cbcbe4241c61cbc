"""The rasters of `triogram map`, and reading from them the columns that the table lacks."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from triogram._errors import InputError, suggestion
from triogram._formula.table import Names, Table
from triogram._io.bands import named_bands
from triogram._io.rasters import Raster
from triogram._maps.extraction import extract


class Rasters(NamedTuple):
    """What `--covariate`, `--covariates` and `--factor` give."""

    single: dict[str, str]  # a path or a constant, for a column that has a term of its own
    stack: dict[str, Raster]  # the layers that share one covariates()
    factors: set[str]  # the names of either kind whose numbers are the codes of classes

    @staticmethod
    def of(options: Namespace) -> Rasters:
        """Open the stack. A layer that is the response, or is also given singly, is left out."""
        single = dict(options.covariate)
        taken = Names([options.what, *single], is_loose=True)
        stack = {k: one for k, one in named_bands(options.covariates).items() if k not in taken}
        names = Names([*single, *stack], is_loose=True)
        for name in options.factor:
            if name not in names:
                raise InputError(
                    f"--factor names {name!r}, which is neither a layer of --covariates nor a "
                    f"--covariate.{suggestion(name, names)}"
                )
        factors = {name for name, raster in stack.items() if raster.classes() is not None}
        return Rasters(single, stack, factors | {names[name] for name in options.factor})

    def joined_to(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table with each covariate that it lacks, as read at its points."""
        names = Table(table).names
        files = {k: path for k, path in self.single.items() if Path(path).expanduser().is_file()}
        layers: dict[str, Any] = {**self.stack, **files}
        lacking = {name: layer for name, layer in layers.items() if name not in names}
        return extract(lacking, table, factors=self.factors & set(lacking)) if lacking else table
