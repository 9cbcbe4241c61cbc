"""What the commands share in reading and writing."""

from __future__ import annotations

import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from triogram._errors import InputError
from triogram._io.cells import PLACES, Places
from triogram._io.crs import DECLARED_CRS, as_wkt, is_same
from triogram._io.paths import is_stream, replacing, require_writable
from triogram._io.tables import Options, read_placed

_PICTURES = ".png", ".pdf", ".svg", ".jpg", ".jpeg"
_DOTS_PER_INCH = 150  # sharp on a slide or a page, and still a small file


def table_options(options: Namespace) -> Options:
    """Gather the flags that say how to read the command's table."""
    return Options(**{field.name: getattr(options, field.name) for field in fields(Options)})


def table(options: Namespace) -> pd.DataFrame:
    """Read the command's table."""
    return declared(placed(*read_placed(options.file, table_options(options))), options.crs)


def declared(table: pd.DataFrame, crs: str | None) -> pd.DataFrame:
    """Note the CRS that --crs gives a table's points. It may not contradict their own."""
    if crs:
        given = table.attrs[DECLARED_CRS] = as_wkt(crs, "--crs")
        own = table.crs if hasattr(type(table), "crs") else None  # type: ignore[attr-defined]
        if own is not None and not is_same(as_wkt(own), given):
            raise InputError(
                f"--crs is {crs}, but the table has a CRS of its own: {own.name}. Leave --crs "
                "out; it is only for coordinates that have none."
            )
    return table


def placed(table: pd.DataFrame, places: Places | None) -> pd.DataFrame:
    """Attach the rows' places in the file, so that messages can give the file's row numbers."""
    table.attrs[PLACES] = places
    return table


def require_outputs(
    outputs: Iterable[str | None], inputs: Iterable[str], picture: str | None = None
) -> None:
    """Refuse, before any work, to write over an input or to write one file twice."""
    if picture and Path(picture).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot needs a name that ends in one of {', '.join(_PICTURES)}.")
    # Standard input may have been redirected from the very file that is to be written.
    taken = [Path("/dev/stdin" if name == "-" else name).expanduser() for name in inputs]
    for output in (Path(name).expanduser() for name in [*outputs, picture] if name):
        require_writable(output)
        if is_stream(output) and not output.is_file():
            continue
        for other in taken:
            is_linked = output.exists() and other.exists() and output.samefile(other)
            if is_linked or output.resolve() == other.resolve():
                raise InputError(
                    f"Will not overwrite {output}, which this command also reads or writes. "
                    "Choose another name for the output."
                )
        taken.append(output)


def write_text(path: str, text: str) -> None:
    """Write UTF-8, atomically."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_picture(path: str, draw: Callable[[], Any]) -> None:
    """Draw without a screen, and write the figure."""
    import matplotlib
    import matplotlib.pyplot as plt

    matplotlib.use("agg")
    draw()
    with replacing(path) as temporary:
        plt.savefig(temporary, dpi=_DOTS_PER_INCH, bbox_inches="tight")
    plt.close()


def tell(text: str, is_aside: bool) -> None:
    """Print a remark. It goes to standard error if standard output is to hold only JSON."""
    print(text, file=sys.stderr if is_aside else sys.stdout, flush=True)


def as_json(value: Any) -> str:
    """Return strict JSON, with null for what is not finite."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.Series) and value.index.nlevels > 1:
        value = {name: value[name] for name in value.index.unique(0)}
    if hasattr(value, "items"):
        return {str(key): _plain(item) for key, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
