"""What the commands share in reading and writing."""

from __future__ import annotations

import json
import math
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from triogram._errors import InputError
from triogram._io.paths import replacing, require_writable
from triogram._io.tables import read_table

_PICTURES = ".png", ".pdf", ".svg", ".jpg", ".jpeg"


def table(options: Namespace) -> pd.DataFrame:
    """Read the command's table."""
    names = "encoding", "delimiter", "decimal", "dayfirst", "sheet"
    return read_table(options.file, **{name: getattr(options, name) for name in names})


def require_outputs(
    outputs: Iterable[str | None], inputs: Iterable[str], picture: str | None = None
) -> None:
    """Refuse, before any work, to write over an input or to write one file twice."""
    if picture and Path(picture).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot needs a name that ends in one of {', '.join(_PICTURES)}.")
    taken = [Path(name).expanduser() for name in inputs]
    for output in (Path(name).expanduser() for name in [*outputs, picture] if name):
        require_writable(output)
        for other in taken:
            is_linked = output.exists() and other.exists() and output.samefile(other)
            if is_linked or output.resolve() == other.resolve():
                raise InputError(
                    f"Will not overwrite {output}, which this command also reads or writes."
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
        plt.savefig(temporary, dpi=150, bbox_inches="tight")
    plt.close()


def as_json(value: Any) -> str:
    """Return strict JSON, with null for what is not finite."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "items"):
        return {str(key): _plain(item) for key, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
