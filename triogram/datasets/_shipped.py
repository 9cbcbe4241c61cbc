"""The data sets that come with the package."""

import pandas as pd

from triogram._support.shipped import read_shipped


def load_cobar() -> pd.DataFrame:
    """Return the width of an ore layer at 38 sites in a mine at Cobar, Australia.

    This is the first example of Koenker and Mizera. The data are from Green and Silverman, as R's
    package quantreg distributes them, and come with this package.

    Returns
    -------
    DataFrame
        38 rows. `x` and `y` are the coordinates of each site, and `z` is the "true width" of the
        ore-bearing layer there. No units are recorded with the data.

    References
    ----------
    Green, P. J. and Silverman, B. W. (1994). Nonparametric Regression and Generalized Linear
    Models: A Roughness Penalty Approach. Chapman and Hall.

    Koenker, R. and Mizera, I. (2004). Penalized triograms: total variation regularization for
    bivariate smoothing. Journal of the Royal Statistical Society, Series B, 66, 145–163.

    Examples
    --------
    >>> import triogram as tg
    >>> tg.datasets.load_cobar().head(3)
        x   y     z
    0 -16 -15  17.0
    1 -14  -4  18.0
    2 -13   4  17.5
    """
    return read_shipped("cobar_ore.csv")


def load_lucas() -> pd.DataFrame:
    """Return 25,357 sales of houses in Lucas County, Ohio, from 1993 to 1998.

    The data are the county auditor's, as R's package spData publishes them under the name `house`
    and the licence CC0. They come with this package.

    Returns
    -------
    DataFrame
        A row for each sale, with these columns:

        - `x`, `y`: the projected coordinates of the house, in metres.
        - `price`: the sale price, in dollars.
        - `parcel_size`: the area of the lot, in square feet.
        - `living_area`: the living area of the house, in square feet.
        - `year_built`, `year_sold`: the years in which it was built and sold.

    Examples
    --------
    >>> import triogram as tg
    >>> houses = tg.datasets.load_lucas()
    >>> houses.shape
    (25357, 7)
    >>> houses[["x", "y", "price", "living_area"]].head(3)
              x         y   price  living_area
    0  484668.1  195270.3  303000         3273
    1  484875.6  195301.3   92000          920
    2  485248.4  195353.8   90000         1956
    """
    names = {
        "lotsize": "parcel_size",
        "TLA": "living_area",
        "yrbuilt": "year_built",
        "syear": "year_sold",
    }
    return read_shipped("lucas_houses.csv").rename(columns=names)
