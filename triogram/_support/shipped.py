"""The tables that come with the package."""

from pathlib import Path

import pandas as pd


def read_shipped(name: str) -> pd.DataFrame:
    """Read from the copy of data/ in the wheel, or in a checkout from data/ itself."""
    package = Path(__file__).parents[1]
    in_a_wheel = package / "datasets" / "data"
    return pd.read_csv((in_a_wheel if in_a_wheel.is_dir() else package.parent / "data") / name)
