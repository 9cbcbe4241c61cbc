"""The default family: a response of any distribution, which is estimated as a whole."""

from triogram._gam.families.base import Family
from triogram._terms import Style


class Quantiles(Family):
    """Any number. Its surfaces are pulled toward the intercept, so their variance has a ceiling."""

    name = "quantile"
    style = Style.PULLED
