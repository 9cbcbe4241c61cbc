"""The default family: a response of any distribution, which is estimated as a whole."""

from triogram._gam.data import FitOptions, TrainingData
from triogram._gam.families.base import Family
from triogram._gam.families.quantile.location_scale import LocationScale
from triogram._gam.families.quantile.selection import fit_location_scale
from triogram._gam.model import FittedModel


class QuantileFamily(Family):
    """Any number, which may be `censored()`."""

    name, has_link = "quantile", False
    fits_quantiles = is_continuous = takes_censored = True

    def fit(self, data: TrainingData, options: FitOptions) -> FittedModel[LocationScale]:
        """Fit the warp, the centre, the spread and the distribution of the errors."""
        return fit_location_scale(data, options)
