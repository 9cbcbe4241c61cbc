"""The Chicago land sales, which have no licence and so are fetched, not shipped."""

import hashlib
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from triogram._errors import FileFormatError, MissingFileError

_NAME = "chiland.R"
_URL = (
    "https://raw.githubusercontent.com/rkoenker/www/8c0de91c0dbb59f8f48da5794217dc30ac229d48/"
    "roger/research/goniolatry/chicago/chiland.R"
)
_SHA256 = "641e4de83c11670a0932660894c83aeff4daa8dbf779e447d61a6e359643da86"


def load_chicago(download: bool = True) -> pd.DataFrame:
    """Return 1,194 sales of vacant land around Chicago, from 1995 to 1997.

    `x` and `y` are miles from the centre, `z` is dollars per square foot, and `parcel_size`
    is square feet; the other columns are as in the source. Peter Colwell and Henry Munneke
    collected the data, and Roger Koenker publishes them.

    The file `chiland.R` is read from the folder in the environment variable `TRIOGRAM_DATA`
    if that is set. Otherwise it is downloaded once, unless `download` is False, and cached.
    """
    path = _find(download)
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != _SHA256:
        raise FileFormatError(f"{path} is not the published file: its hash differs. Get {_URL}.")
    raw = _read_dump(content.decode("ascii"))
    paper = {
        "x": raw["xqtr"],
        "y": raw["yqtr"],
        "z": raw["price"] / raw["sf"],
        "parcel_size": raw["sf"],
    }
    return pd.concat([pd.DataFrame(paper), raw], axis=1)


def _find(download: bool) -> Path:
    import pooch

    given = os.environ.get("TRIOGRAM_DATA")
    path = Path(given or pooch.os_cache("triogram")).expanduser() / _NAME
    advice = f"Get {_URL} and put it in {path.parent}, or in a folder that TRIOGRAM_DATA names."
    if not path.is_file() and (given or not download):
        raise MissingFileError(f"The Chicago data file {_NAME} is not there. {advice}")
    if given or not download:
        return path
    try:
        return Path(pooch.retrieve(_URL, f"sha256:{_SHA256}", _NAME, path.parent))
    except (OSError, ValueError) as error:
        reason = "its hash differs" if "hash" in str(error) else type(error).__name__
        raise MissingFileError(
            f"The Chicago data could not be downloaded ({reason}). {advice}"
        ) from error


def _read_dump(text: str) -> pd.DataFrame:
    """Read the numeric columns of a data frame that R's `dump` wrote."""
    columns = {}
    for name, cells in re.findall(r"(\w+) = c\(([^)\"]*)\)", text):
        values = np.array(cells.replace("NA", "nan").split(","), dtype=float)
        columns[name] = values.astype(np.int64) if (values % 1 == 0).all() else values
    return pd.DataFrame(columns)
