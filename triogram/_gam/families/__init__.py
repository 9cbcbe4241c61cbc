"""The families of `gam`, one to a file. Importing a family's module here registers it."""

from triogram._gam.families import binomial, gaussian, poisson, quantile
from triogram._gam.families.base import FAMILIES, Family, MeanFamily

__all__ = ["FAMILIES", "Family", "MeanFamily", "binomial", "gaussian", "poisson", "quantile"]
