"""The likelihoods, one to a file."""

from triogram._adaptive.families.base import Expansion, Pointwise, SearchLikelihood
from triogram._adaptive.families.binomial import LogisticRegression
from triogram._adaptive.families.density import DensityLikelihood
from triogram._adaptive.families.gaussian import NormalRegression
from triogram._adaptive.families.hazard import Hazard
from triogram._adaptive.families.multinomial import Multinomial
from triogram._adaptive.families.poisson import PoissonRegression

FAMILIES: dict[str, type[SearchLikelihood]] = {
    "gaussian": NormalRegression,
    "binomial": LogisticRegression,
    "poisson": PoissonRegression,
    "multinomial": Multinomial,
    "hazard": Hazard,
    "density": DensityLikelihood,
}

__all__ = [
    "FAMILIES",
    "DensityLikelihood",
    "Expansion",
    "Hazard",
    "Multinomial",
    "Pointwise",
    "SearchLikelihood",
]
