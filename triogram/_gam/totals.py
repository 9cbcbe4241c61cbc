"""The part of a total's error that the posterior lacks.

A fit's posterior assumes that its family is right. Real amounts have longer tails, so their total
is less sure than it says. The leave-one-out errors show by how much, as in a sandwich estimate.
What is lacking becomes an error that all places share.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from triogram._gam.engine.observations import Observations
from triogram._gam.engine.predictor import Predictor
from triogram._support.arrays import TINY, Floats


class CommonError(NamedTuple):
    """On the scale of the linear predictor: its variance, and the skewness of a total's error."""

    variance: float
    skewness: float

    def reaches(self, tails: Floats) -> Floats:
        """Return how many more standard errors the two bounds of a total must reach.

        A sample that misses the long tail has both a low total and a small standard error. This is
        the first term of Edgeworth's expansion for that (Hall 1992), on the side of the tail only.
        """
        shifts = self.skewness * (2 * ndtri(tails) ** 2 + 1) / 6
        return np.clip(shifts, [-np.inf, 0], [0, np.inf])

    @classmethod
    def of(
        cls,
        predictor: Predictor,
        observations: Observations,
        rows: csr_array,
        slopes: Floats,
        errors: Floats,
    ) -> CommonError:
        """Compare two variances of the total over the observations.

        Each observation has one of the predictor's `rows`, the slope of its mean in the predictor,
        and its leave-one-out error. The errors of the visits to one site are added up.
        """
        weights = observations.weights / (observations.weights @ np.abs(slopes) + TINY)
        gradient = csr_array((weights * slopes @ rows)[None])
        assumed = float(predictor.covariance.variances(gradient)[0])
        shares = weights * errors
        if observations.sites is not None:
            shares = np.bincount(observations.sites, shares)
        seen = float(shares @ shares)
        return cls(max(seen - assumed, 0), float(np.sum(shares**3) / (seen**1.5 + TINY)))
