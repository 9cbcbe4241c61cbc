"""Arrow's tables as pandas frames, from Parquet files or from other libraries."""

from __future__ import annotations

from typing import Any

import pandas as pd

from triogram._io.cells import require_size
from triogram._io.sources import Source
from triogram._support.extras import require


def nullable(kind: Any) -> Any:
    """Keep integers with gaps from becoming floats, which would merge long identifiers."""
    name = str(kind)
    if name == "bool":
        return pd.BooleanDtype()
    if name.startswith(("int", "uint")):
        return pd.api.types.pandas_dtype(name.replace("uint", "UInt").replace("int", "Int"))
    return None


def from_arrow(data: Any) -> pd.DataFrame:
    """Return any table that can give a stream of Arrow's, as DuckDB's can."""
    arrow = require("pyarrow", "geo", f"A table of type {type(data).__name__}")
    return arrow.table(data).to_pandas(types_mapper=nullable)


def read_parquet(source: Source, purpose: str) -> pd.DataFrame:
    """Return the table, as a GeoDataFrame if it has geometries."""
    parquet = require("pyarrow.parquet", "geo", purpose)
    with parquet.ParquetFile(source.path) as file:
        facts = file.metadata
        groups = map(facts.row_group, range(facts.num_row_groups))
        # A constant column packs into almost nothing, but takes a byte a cell at the very least.
        size = max(sum(one.total_byte_size for one in groups), facts.num_rows * facts.num_columns)
        require_size(source.name, size, "unpacks to")
        if b"geo" in (facts.metadata or {}):
            geopandas = require("geopandas", "geo", purpose)
            table = geopandas.read_parquet(source.path, to_pandas_kwargs={"types_mapper": nullable})
        else:
            table = file.read().to_pandas(types_mapper=nullable)
    named = [name for name in table.index.names if name is not None and name not in table]
    return (table.reset_index(named) if named else table).reset_index(drop=True)
