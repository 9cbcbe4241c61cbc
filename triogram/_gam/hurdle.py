"""The chance of being exactly at a floor, where many responses are tied.

Errors of one shape cannot give that chance: where it is always dry, half of them would still lift
the rain above zero. So the chance is fitted by itself, to the leave-one-out distributions.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, log_expit

from triogram._gam.newton import ROUNDING
from triogram._support.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Hurdle:
    """A logistic regression on some `signs` of a row."""

    low: Floats  # each sign is kept within the range that was seen
    high: Floats
    coefficients: Floats  # of the signs, and last of a constant

    @classmethod
    def of(cls, signs: Floats, is_tied: Mask, weights: Floats) -> Self:
        """Fit the chance that a row is tied at the floor."""
        from scipy.optimize import minimize

        middles, units = signs.mean(axis=0), signs.std(axis=0) + ROUNDING
        design = np.column_stack([(signs - middles) / units, np.ones(len(signs))])
        sides = np.where(is_tied, 1, -1)

        def objective(b: Floats) -> tuple[float, Floats]:
            # A wide normal prior keeps the slopes finite if the two kinds of rows are separated.
            margins, shrunk = sides * (design @ b), np.append(b[:-1], 0) / len(signs)
            slope = shrunk - (weights * sides * expit(-margins)) @ design
            return shrunk @ b / 2 - weights @ log_expit(margins), slope

        *slopes, constant = minimize(objective, np.zeros(design.shape[1]), jac=True, tol=1e-9).x
        coefficients = np.append(slopes / units, constant - (slopes / units) @ middles)
        return cls(signs.min(axis=0), signs.max(axis=0), coefficients)

    def chance(self, signs: Floats) -> Floats:
        """Return the probability that each row is at the floor."""
        odds = signs.clip(self.low, self.high) @ self.coefficients[:-1] + self.coefficients[-1]
        return np.asarray(expit(odds).clip(ROUNDING, 1 - ROUNDING))
