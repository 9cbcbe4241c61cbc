"""The families of `gam`, one to a file. Importing a family's module here registers it."""

from triogram._gam.families import (  # noqa: F401
    beta,
    beta_binomial,
    binomial,
    delta_gamma,
    gamma,
    gaussian,
    multinomial,
    negative_binomial,
    poisson,
    tweedie,
)
from triogram._gam.families.base import ALIASES, FAMILIES, Family
from triogram._gam.families.quantile import family  # noqa: F401

__all__ = ["ALIASES", "FAMILIES", "Family"]
