"""Joint draws from a fitted model, with the part of a total's error that its posterior lacks."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from triogram._design import Columns
from triogram._formula.scales import Rescaling
from triogram._gam.distributions import SCORES, Tabulated
from triogram._gam.draws import Conditional, PredictorDraws
from triogram._gam.model import FittedModel
from triogram._support.arrays import TINY, Floats
from triogram._terms import Inputs


class CommonError(NamedTuple):
    """An error of the model's last predictor that all places share, and the skewness of a total's.

    A posterior assumes that the family is right. Real amounts have longer tails, so their total is
    less sure than it says. The leave-one-out errors show by how much, as in a sandwich estimate.
    """

    variance: float
    skewness: float

    @staticmethod
    def of(model: FittedModel[Any], undo: Rescaling | None) -> CommonError:
        """Compare two variances of the total over the observations, on one scale."""
        program, observations = model.program, model.observations
        columns, kept = program.over_ground(model.own_columns), observations.rows
        rows = program.rows_at(columns)
        variances = {name: model.variances(name, columns) + TINY for name in model.family.drawn}
        changes = changes_in_means(model, columns, variances, undo)
        slopes = [(changes[name] / np.sqrt(variances[name]))[kept] for name in variances]
        weights = observations.weights / (observations.weights @ np.abs(slopes[-1]) + TINY)
        assumed = 0.0
        for name, slope in zip(variances, slopes, strict=True):
            gradient = csr_array((weights * slope @ rows[kept])[None])
            assumed += model.predictors[name].covariance.variances(gradient)[0]
        errors = weights * model.family.left_out_errors(model, undo)[kept]
        if observations.sites is not None:  # the errors of the visits to one site are dependent
            errors = np.bincount(observations.sites, errors)
        seen = float(errors @ errors)
        return CommonError(max(seen - assumed, 0), float(np.sum(errors**3) / (seen**1.5 + TINY)))

    def reaches(self, tails: Floats) -> Floats:
        """Return how many more standard errors the two bounds of a total must reach.

        A sample that misses the long tail has both a low total and a small standard error. This is
        the first term of Edgeworth's expansion for that (Hall 1992), on the side of the tail only.
        """
        shifts = self.skewness * (2 * ndtri(tails) ** 2 + 1) / 6
        return np.clip(shifts, [-np.inf, 0], [0, np.inf])


def changes_in_means(
    model: FittedModel[Any], columns: Columns, variances: dict[str, Floats], undo: Rescaling | None
) -> dict[str, Floats]:
    """Return the change in each row's mean for one standard deviation of each predictor."""
    changes, either_way = {}, np.array([[-1.0], [1.0]])
    for moved in variances:
        draws = {k: PredictorDraws(either_way * (k == moved), v) for k, v in variances.items()}
        low, high = model.family.conditional(model, columns, draws, undo).means()
        changes[moved] = (high - low) / 2
    return changes


class Sampler:
    """Draws of a model's coefficients and of its `common` error, to be read at any rows.

    If a surface changes, each of its knots has a common error of its own, since the total at one
    time rests on the rows of that time. The response joins the seed, so that the draws of other
    fits are independent.
    """

    def __init__(
        self,
        model: FittedModel[Any],
        undo: Rescaling | None,
        common: CommonError,
        size: int,
        seed: int,
    ) -> None:
        self._model, self._undo, self._size, self.common = model, undo, size, common
        self.random = np.random.default_rng([seed, zlib.crc32(np.sort(model.outcome.y).tobytes())])
        self._coefficients = {
            name: model.predictors[name].covariance.draws(self.random, size)
            for name in model.family.drawn
        }
        times = self._time_weights(model.program.inputs)
        knots = 1 if times is None else times.shape[1]
        self._of_knot = common.variance * knots
        self._at_knots = np.sqrt(self._of_knot) * self.random.normal(size=(knots, size))

    def at(self, columns: Columns, with_nugget: bool = False) -> Conditional:
        """Return the distribution of some rows given each draw.

        The effect of a new site is part of each row's own noise, unless it is drawn `with_nugget`.
        """
        draws = {name: self._draws(name, columns, with_nugget) for name in self._coefficients}
        return self._model.family.conditional(self._model, columns, draws, self._undo)

    def of_means(self, columns: Columns) -> Tabulated:
        """Return the distribution of each row's expected value. It uses none of the draws.

        Several predictors are moved together in the direction in which the mean rises fastest,
        which gives its quantiles to first order.
        """
        model, undo = self._model, self._undo
        draws = {name: self._draws(name, columns, False) for name in self._coefficients}
        shares: dict[str, Floats] = dict.fromkeys(draws, np.ones(1))
        if len(draws) > 1:
            variances = {name: draws[name].variance for name in draws}
            changes = changes_in_means(model, columns, variances, undo)
            length = np.hypot.reduce(list(changes.values())) + TINY
            shares = {name: change / length for name, change in changes.items()}
        at_scores = {name: draws[name].at(SCORES[:, None] * shares[name]) for name in draws}
        table = model.family.conditional(model, columns, at_scores, undo).means()
        return Tabulated(SCORES, table, model.predictive(columns).undone(undo).mean())

    def _draws(self, name: str, columns: Columns, with_nugget: bool) -> PredictorDraws:
        model = self._model
        errors = model.program.rows_at(columns) @ self._coefficients[name]
        variance = model.variances(name, columns) + TINY
        if name == model.family.drawn[-1]:
            common, variance = self._at_knots, variance + self._of_knot
            if (times := self._time_weights(columns.inputs)) is not None:
                common = times @ common / np.sqrt(times.power(2).sum(axis=1))[:, None]
            errors += common
        unseen = [
            effects
            for j, effects in model.unseen(name, columns).items()
            if with_nugget or not model.program.blocks[j].is_nugget
        ]
        drawn = sum(effects.draws(self.random, self._size) for effects in unseen)
        of_effects = sum(effects.variances() for effects in unseen)
        scores = errors.T / np.sqrt(variance)
        return PredictorDraws(scores, variance, drawn, of_effects, with_nugget)

    def _time_weights(self, inputs: Sequence[Inputs]) -> csr_array | None:
        pairs = zip(self._model.program.terms, inputs, strict=True)
        weights = (term.space.time_weights(of_term) for term, of_term in pairs)
        return next((matrix for matrix in weights if matrix is not None), None)
