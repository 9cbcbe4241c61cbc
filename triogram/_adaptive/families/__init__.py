"""The likelihoods, one to a file."""

from triogram._adaptive.families.base import Expansion, Likelihood, Pointwise
from triogram._adaptive.families.binomial import Binomial
from triogram._adaptive.families.density import DensityLikelihood
from triogram._adaptive.families.gaussian import Gaussian
from triogram._adaptive.families.hazard import Hazard
from triogram._adaptive.families.multinomial import Multinomial
from triogram._adaptive.families.poisson import Poisson

FAMILIES: dict[str, type[Likelihood]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "multinomial": Multinomial,
    "hazard": Hazard,
    "density": DensityLikelihood,
}

__all__ = [
    "FAMILIES",
    "DensityLikelihood",
    "Expansion",
    "Hazard",
    "Likelihood",
    "Multinomial",
    "Pointwise",
]
