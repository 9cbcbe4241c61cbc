"""Following a linear quantile fit as a pull on its coefficients grows.

In its dual the fit is a rank score aᵢ in [0, 1] for each row, with X'a = (1 - τ)X'1. The score is
one above the fit and zero below it. If the right side moves along a line, only the scores of the
basis move, until one of them reaches a bound. That row then leaves the basis, and the fit turns
about the others until it meets another row.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from triogram._errors import SolverError
from triogram._solvers.simplex import ROUNDING, optimal_vertex
from triogram._support.arrays import Floats, Ints, fixed_random

_SHAKE = 1e-7
"""Ties are broken by adding random numbers of this size to the residuals, once those are of order
one. The path then cannot cycle, and the order of the rows does not favour any of them."""
_LEAST_SPREAD = 1e-6
"""Smaller residuals are magnified no further, or their rounding would be as large as the shake."""
_STEPS_FOR_EACH_ROW = 50
"""The whole path from τ = 0 to 1 takes two or three steps for each row."""
_NO_LENGTH, _NO_CHANGE = 1e-11, 1e-10
"""A shorter stretch of τ, or a smaller change in a coefficient of order one, is rounding."""


class Stretch(NamedTuple):
    """A part of the path on which the fit stays the same."""

    start: float
    stop: float
    coefficients: Floats
    basis: Ints
    rates: Floats  # of the scores of the basis


class RankScores:
    """The fit at one quantile, with its rank `scores`. The columns must be independent."""

    def __init__(self, X: Floats, y: Floats, q: float) -> None:
        self._X, self._y = np.asfortranarray(X), y
        # The scores are the same for the residuals from any plane, in any units.
        residuals = y - X @ np.linalg.lstsq(X, y)[0]
        spread = np.abs(residuals).mean()
        # An outlier can pull that plane so far that its residuals are larger than the responses.
        standard = residuals / max(spread, _LEAST_SPREAD) if spread < 1 else y
        shaken = standard + _SHAKE * fixed_random().random(len(y))
        point = optimal_vertex(X, shaken, np.ones(len(y)), q)
        self.scores, self._residuals = point.duals + 1 - q, shaken - X @ point.coefficients
        self._basis = np.argsort(np.abs(self._residuals))[: X.shape[1]]

    def follow(self, pull: Floats) -> Iterator[Stretch]:
        """Yield the fits as X'a moves by t × `pull`, until no scores could give it."""
        X, basis, residuals = self._X, self._basis.copy(), self._residuals.copy()
        own, sides, t = self.scores[basis], np.sign(residuals), 0.0
        sides[basis] = 0
        for _ in range(_STEPS_FOR_EACH_ROW * len(X)):
            edges = np.linalg.inv(X[basis])
            rates = pull @ edges
            speeds = np.maximum(np.abs(rates), ROUNDING**2)
            waits = np.where(speeds > ROUNDING * speeds.max(), np.abs((rates > 0) - own), np.inf)
            k = (waits / speeds).argmin()
            wait, side = waits[k] / speeds[k], np.sign(rates[k])
            yield Stretch(t, t + wait, edges @ self._y[basis], basis.copy(), rates)

            rises = X @ (-side * edges[:, k])
            nearness = (sides * rises - ROUNDING) / (np.abs(residuals) + ROUNDING**2)
            if nearness[joining := nearness.argmax()] <= 0:
                return
            t, own = t + wait, own + wait * rates
            residuals -= rises * (residuals[joining] / rises[joining])
            own[k] = sides[joining] > 0
            sides[basis[k]], sides[joining], basis[k] = side, 0, joining
        raise SolverError("The path of the rank scores did not end.")


def quantile_process(X: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return each τ at which a new fit begins, from zero, and that fit's coefficients as a row.

    The path is followed from the median down to zero and up to one (Koenker and d'Orey 1987).
    """
    median, halves = RankScores(X, y, 0.5), []
    for sign in -1, 1:
        steps = []
        for start, stop, coefficients, _, _ in median.follow(-sign * X.sum(axis=0)):
            is_last = stop > 0.5 - _NO_LENGTH
            stop = 0.5 if is_last else stop
            if stop - start > _NO_LENGTH:
                steps.append((0.5 + min(sign * start, sign * stop), coefficients))
            if is_last:
                break
        else:
            raise SolverError("The path of the quantiles ended early.")
        halves += steps[::sign]
    taus, fits = map(np.array, zip(*halves, strict=True))
    # The median's fit is in both halves, and on tied data many bases give the same fit.
    is_new = ~np.isclose(fits[1:], fits[:-1], _NO_CHANGE, _NO_CHANGE).all(axis=1)
    return taus[np.append(True, is_new)], fits[np.append(True, is_new)]
