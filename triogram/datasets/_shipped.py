"""The data sets that come with the package."""

from pathlib import Path

import pandas as pd


def _read(name: str) -> pd.DataFrame:
    """Read from the copy of data/ in the wheel, or in a checkout from data/ itself."""
    here = Path(__file__).parent
    folder = here / "data" if (here / "data").is_dir() else here.parents[1] / "data"
    return pd.read_csv(folder / name)


def load_cobar() -> pd.DataFrame:
    """Return the width `z` of an ore layer at 38 sites `x`, `y` in a mine at Cobar, Australia.

    From Green and Silverman (1994), *Nonparametric Regression and Generalized Linear Models*.

    Examples
    --------
    >>> load_cobar().shape
    (38, 3)
    """
    return _read("cobar_ore.csv")


def load_lucas() -> pd.DataFrame:
    """Return 25,357 house sales in Lucas County, Ohio, from 1993 to 1998.

    `x` and `y` are projected metres, `price` is dollars, and `parcel_size` and `living_area`
    are square feet. From the county auditor, as the R package spData publishes them (CC0).

    Examples
    --------
    >>> list(load_lucas())
    ['x', 'y', 'price', 'parcel_size', 'living_area', 'year_built', 'year_sold']
    """
    names = {
        "lotsize": "parcel_size",
        "TLA": "living_area",
        "yrbuilt": "year_built",
        "syear": "year_sold",
    }
    return _read("lucas_houses.csv").rename(columns=names)
