"""How much each column of `covariates()` matters: automatic relevance determination (MacKay 1994).

A pilot model has a gentle curve in each column, beside the formula's other terms, and is fitted to
the normal scores of the response. Each curve has a variance of its own. In a few rounds these move
toward the maximum of the marginal likelihood, and are drawn toward their mean, as a surface's
tensions are. Two columns may also matter only together, so the errors are searched for products.

Among many columns, some match the response by chance. So the rounds are repeated without each of
five folds. That shows when to stop, and how far later leave-one-out errors will be too small for
having had a part in the choice, which is called the optimism.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from triogram._design import Program
from triogram._formula import ModelFrame
from triogram._gam.data import Outcome
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.marginal import SEARCH, estimate_smoothing, neutral_start
from triogram._gam.engine.observations import Observations
from triogram._gam.families import Family
from triogram._gam.families.gaussian import Gaussian
from triogram._gam.families.mean.deviance import DevianceLoss
from triogram._losses.smooth import PRIOR_ROWS, SMALLEST_NOISE
from triogram._support.arrays import TINY, Floats, Ints, Mask, evenly_among
from triogram._support.blas import one_blas_thread
from triogram._terms import Component, Style
from triogram._terms.covariates import Covariates
from triogram._terms.gentle_curves import GentleCurves
from triogram._terms.scores import NormalScores

PILOT_VERTICES = 200
"""The pilot's surface need only keep a broad trend from being credited to a covariate."""

_MOST_ROWS = 2000
"""The pilot is fitted to at most this many rows, so that its cost does not grow."""

_ROUNDS, _FOLDS = 4, 5
"""On the field data, more rounds gain nothing."""

_LEAST_VARIANCE = 0.01
"""Curves with less of the scores' variance are as good as flat, and no share of it means much."""

_SEARCH = SEARCH._replace(tolerance=0.05, gain=0.05)
"""The weights of the penalties matter little to the ratios of the variances."""


def with_relevance(
    frame: ModelFrame, family: Family, outcome: Outcome, terms: Sequence[Component]
) -> dict[int, Covariates]:
    """Return the weighted space of each `covariates()` among the terms of a pilot, by position."""
    curves = {
        j: GentleCurves.of(term.space, frame.inputs[j])
        for j, term in enumerate(terms)
        if isinstance(term.space, Covariates)
    }
    terms = [replace(term, space=curves.get(j, term.space)) for j, term in enumerate(terms)]
    program = Program(frame, terms, Style.PULLED, outcome.y)
    responses = family.pilot_responses(outcome, program.offset)
    observations, folds = _sample(program, responses[0], next(iter(curves)))
    program = observations.with_nugget(program)
    design = PredictorDesign.of(program, observations)
    ridges = {j: design.rows.of_penalty(program.penalties_of(j).start) for j in curves}
    scores = np.array([_standard_scores(response[observations.rows]) for response in responses])
    pilot = _Pilot(design, scores, [(curves[j], ridges[j]) for j in curves])

    with one_blas_thread():
        rounds = pilot.rounds(np.minimum(observations.counts, 1))
        chosen, errors, optimism = pilot.cross_validated(rounds, folds)
        # With a link, a variance that is added at new rows would also raise their means.
        share, weighted = optimism * (not family.has_link), {}
        for j, space in curves.items():
            sampled = frame.inputs[j].on(observations.rows)
            products = np.sum([space.interactions(sampled, row) for row in errors], axis=0)
            variances = np.sum(chosen.factors[ridges[j]] / chosen.weights[:, ridges[j]], axis=0)
            relevance = space.relevance(variances, products)
            weighted[j] = space.covariates.weighted(frame.inputs[j], relevance, share)
    return weighted


def _sample(program: Program, response: Floats, j: int) -> tuple[Observations, Ints]:
    """Return observations and their folds, both spread evenly over the response.

    They do not depend on the order of the rows. The visits to one site are in one fold.
    """
    observations, ranks = Observations.of(program), np.full(len(response), -1)
    sizes = program.blocks[j].basis.power(2).sum(axis=1).round(9)
    order = np.lexsort((sizes[observations.rows], response[observations.rows]))
    kept = evenly_among(observations.rows[order], _MOST_ROWS)
    ranks[kept] = np.arange(len(kept))
    sample = observations.among(ranks >= 0)
    return sample, (ranks[sample.rows] if sample.sites is None else sample.sites) % _FOLDS


def _standard_scores(response: Floats) -> Floats:
    scores = NormalScores.of(response)(response)[:, 0]
    return np.asarray(scores / (scores.std() + TINY))


class _Round(NamedTuple):
    """The weight of every row of the design, which for the curves is then divided by a factor."""

    weights: Floats  # responses × rows
    factors: Floats


@dataclass(frozen=True, eq=False)
class _Pilot:
    """Least squares fits to each row of `scores`, which share the factors of their `curves`."""

    design: PredictorDesign
    scores: Floats
    curves: list[tuple[GentleCurves, slice]]  # with the rows of their ridges

    def rounds(self, counts: Floats) -> list[_Round]:
        """Return equal factors and each update of them, with the weights that suit each."""
        X, zeros = self.design.rows.X, np.zeros(len(counts))  # a deviance holds its own response
        outcomes = (Outcome(y, counts) for y in self.scores)
        losses = (DevianceLoss(counts, Gaussian(), y, y, 0.0, PRIOR_ROWS) for y in outcomes)
        starts = [neutral_start(self.design, zeros, loss, np.zeros(X.shape[1])) for loss in losses]
        rounds: list[_Round] = []
        for _ in range(_ROUNDS + 1):
            factors = self._fit(rounds[-1])[1] if rounds else np.ones(X.shape[0])
            rows = replace(self.design.rows, X=csr_array(diags_array(factors**-0.5) @ X))
            scaled = replace(self.design, rows=rows)
            starts = [estimate_smoothing(scaled, zeros, start, _SEARCH) for start in starts]
            weights = [
                [*counts / at.loss.dispersion, *rows.prior_weights(at.lams)] for at in starts
            ]
            rounds.append(_Round(np.array(weights), factors))
        return rounds

    def cross_validated(self, rounds: list[_Round], folds: Ints) -> tuple[_Round, Floats, float]:
        """Return the round that predicts best, its errors, and its optimism.

        That is what the mean squared error gains if the factors have not seen the fold either. It
        is given as a share of the variance of the curves' sum.
        """
        unseen, seen = np.zeros((len(rounds), *self.scores.shape)), np.zeros(self.scores.shape)
        masks = [folds == fold for fold in np.unique(folds)]
        for is_out in masks:
            factors = rounds[0].factors
            for errors, (weights, _) in zip(unseen, rounds, strict=True):
                coefficients, factors = self._fit(_Round(weights, factors), is_out)
                errors[:, is_out] = self._errors(coefficients)[:, is_out]
        best = int(np.argmin(np.sum(unseen**2, axis=(1, 2))))
        for is_out in masks:
            seen[:, is_out] = self._errors(self._fit(rounds[best], is_out)[0])[:, is_out]
        gain = max(np.mean(unseen[best] ** 2 - seen**2), 0)
        variance = max(self._variance_of_curves(rounds[best]), gain, _LEAST_VARIANCE)
        return rounds[best], unseen[best], gain / variance

    def _errors(self, coefficients: Floats) -> Floats:
        return np.asarray(self.scores - [*map(self.design.rows.fitted, coefficients)])

    def _variance_of_curves(self, at: _Round) -> float:
        rows = self.design.rows
        columns = np.concatenate([rows.X[ridge].indices for _, ridge in self.curves])
        return float(np.var(rows.X[: rows.n, columns] @ self._fit(at)[0][:, columns].T))

    def _fit(self, at: _Round, is_out: Mask | None = None) -> tuple[Floats, Floats]:
        """Fit each response without some rows. Return the coefficients and the next factors."""
        rows, coefficients = self.design.rows, []
        system, (penalties, edf) = rows.system, np.zeros((2, len(at.factors)))
        for y, weights in zip(self.scores, at.weights / at.factors, strict=True):
            if is_out is not None:
                # A trace of weight keeps a level that only this fold has from being undetermined.
                weights[: rows.n][is_out] *= SMALLEST_NOISE
            system.factor(weights)
            response = np.pad(y, (0, len(weights) - rows.n))
            coefficients.append(system.solve(system.transposed(weights * response)))
            penalties += weights * system.times(coefficients[-1]) ** 2
            edf += np.maximum(1 - weights * system.row_variances(), 0)
        factors = at.factors.copy()
        for curves, ridge in self.curves:
            factors[ridge] = curves.updated(factors[ridge], penalties[ridge], edf[ridge])
        return np.array(coefficients), factors
