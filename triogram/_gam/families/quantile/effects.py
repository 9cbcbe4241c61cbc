"""One quantile of a fitted distribution, told as the effects of the formula's terms.

The terms add up on the warped scale, and the spread depends on them too. So in the response's units
a linear coefficient is an average effect, and a smooth is the quantile along that smooth with the
other terms at their averages. Their errors have three independent sources: the centre, the factor
of the spread, and the quantile of the errors.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, lil_array

from triogram._design import Basis
from triogram._gam.distributions import Warped
from triogram._gam.engine.confounding import with_levels_in_linear_terms
from triogram._gam.families.quantile.estimand import Quantile
from triogram._gam.families.quantile.location_scale import LocationScale, Parts
from triogram._gam.piecewise import NODES
from triogram._support.arrays import TINY, Floats, Ints

_MOST_PAIRS = 10_000_000
"""The effects are averaged over no more rows than make this many pairs of a row and a column, which
take about a second."""
_CONFOUNDING = 2.2
"""In the error of a coefficient, the variance that a surface's prior accounts for is multiplied by
this. Real surfaces have more of their variation at the scale of a smooth covariate than the prior
gives them. Without it, 95% intervals for such a covariate cover only 82% to 88%."""


class _Contrast(NamedTuple):
    """A linear column at two values, on the rows over which its effect is averaged."""

    low: Warped
    high: Warped
    step: float
    positions: slice  # of its regressors in the factor
    changes: Floats  # of the log factor from low to high, for a unit of each one's coefficient
    share: float  # of the way from low to high at which its mean lies


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects of the terms on one quantile."""

    quantile: Quantile

    @property
    def model(self) -> LocationScale:
        """The distribution that the quantile is of."""
        return self.quantile.model

    @cached_property
    def coefficients(self) -> Floats:
        """The effects, as the layout's full vector. They add up to the quantile on average."""
        program = self.model.program
        layout, full = program.layout, np.zeros(program.layout.width)
        for k in np.flatnonzero(layout.estimated).tolist():
            full[layout.constant + 1 + k] = self._effect(self._contrast(k))
        left = (
            self.quantile.predictive(*self.model.own_parts).quantile(self.quantile.q)
            - program.offset
        )
        left -= layout.covariates @ full[layout.constant + 1 :]
        for j, (block, columns) in enumerate(zip(program.blocks, layout.columns, strict=True)):
            if block.fixed is not None:
                full[columns] = block.fixed
                continue
            if block.is_nugget:
                continue
            if program.terms[j].space.is_changing:
                # Its values are not heights. It is read through `term_at`, and this is its level.
                (piece,) = program.terms[j].space.pieces()
                heights = self.quantile.term_at(j, piece, Basis.within(block.basis))
                full[columns], left = heights.mean() * block.constant, left - heights
                continue
            nodes = diags_array(np.ones(block.width), format="csr")
            for piece in program.terms[j].space.pieces():
                at_nodes = self.quantile.term_at(j, piece, Basis.within(nodes[piece.columns]))
                full[columns][piece.columns] = at_nodes
                rows = piece.rows(program.frame.inputs[j])
                if piece.quantity is None:
                    left[rows] -= self.quantile.term_at(j, piece, Basis.within(block.basis[rows]))
                else:
                    left[rows] -= block.basis[rows][:, piece.columns] @ at_nodes
        return np.asarray(full + left.mean() * layout.ones)

    @cached_property
    def _rows(self) -> tuple[Ints, Parts, Floats]:
        """The rows over which effects are averaged, their parts and their weights."""
        program = self.model.program
        stride = -(-program.layout.n * max(program.layout.estimated.sum(), 1) // _MOST_PAIRS)
        rows = np.argsort(self.model.own_predictive.centre)[stride // 2 :: stride]
        weights = program.frame.weights[rows]
        return rows, Parts.total(self.model.own_parts).on(rows), weights / weights.sum()

    @cached_property
    def _covariates(self) -> csr_array:
        return self.model.program.layout.covariates[self._rows[0]].tocsc()

    @cached_property
    def _factors(self) -> Floats:
        """For each linear column, the name of its term: its label without any level."""
        program = self.model.program
        labels = np.array(program.frame.labels)[~program.layout.is_intercept]
        return np.array([re.sub(r"\[.*\]$", "", label) for label in labels])

    @cached_property
    def _baselines(self) -> dict[str, Parts]:
        """For each factor, the parts with every row moved to the factor's first level."""
        model, dummies = self.model, self.model.regressors.dummies
        whole, found = model.of_linear(self._covariates.tocsr()), {}
        for name in set(self._factors[dummies]):
            is_kept = np.ones(len(self._factors))
            is_kept[dummies[self._factors[dummies] == name]] = 0
            rest = model.of_linear(csr_array(self._covariates @ diags_array(is_kept)))
            change = Parts(
                linear=rest.linear - whole.linear, log_factor=rest.log_factor - whole.log_factor
            )
            found[name] = Parts.total([self._rows[1], change])
        return found

    def _contrast(self, k: int) -> _Contrast:
        return self._of_number(k) if k in self.model.regressors.numbers else self._of_dummy(k)

    def _of_dummy(self, k: int) -> _Contrast:
        """Move every row from its factor's first level to the level of dummy k."""
        model, baseline = self.model, self._baselines[self._factors[k]]
        positions, regressor = model.regressors.of_column(k, np.ones(len(self._rows[0])))
        change = Parts(
            linear=model.centre.coefficients[model.program.layout.constant + 1 + k],
            log_factor=regressor @ model.factor.coefficients[positions],
        )
        share = float((self._rows[2] @ self._covariates[:, [k]])[0])
        low, high = self.quantile.predictive(baseline), self.quantile.predictive(baseline, change)
        return _Contrast(low, high, 1.0, positions, regressor, share)

    def _of_number(self, k: int) -> _Contrast:
        """Move column k a little each way.

        The factor moves along its least squares line in that column. Its own slope would depend
        on how it bends at the ends of the column, where it is least sure.
        """
        model, (_, parts, weights) = self.model, self._rows
        column = self._covariates[:, [k]].toarray()[:, 0]
        positions, regressors = model.regressors.of_column(k, column)
        regressors -= weights @ regressors
        factor = np.exp(regressors @ model.factor.coefficients[positions])
        centred = column - weights @ column
        to_slope = weights * centred / max(weights @ centred**2, TINY)
        step = model.regressors.numbers[k].unit / NODES
        change = np.array([model.centre.coefficients[model.program.layout.constant + 1 + k]])
        low, high = (
            self.quantile.predictive(
                parts, Parts(linear=side * change, log_factor=side * (to_slope @ factor) / factor)
            )
            for side in (-step / 2, step / 2)
        )
        changes = step * np.outer(1 / factor, (to_slope * factor) @ regressors)
        return _Contrast(low, high, step, positions, changes, 1 / 2)

    def _effect(self, contrast: _Contrast, move: float = 0.0) -> float:
        """Return an average effect, with the quantile of the errors moved by `move`."""
        low, high = (
            predictive.response(predictive.score(self.quantile.q) + move * predictive.spread)
            for predictive in contrast[:2]
        )
        return float(self._rows[2] @ (high - low) / contrast.step)

    def covariance(self, rows: csr_array) -> Floats:
        """Return the covariance of some combinations of `coefficients`."""
        model, (_, parts, weights) = self.model, self._rows
        layout, regressors, own = (
            model.program.layout,
            model.regressors,
            self.quantile.predictive(parts),
        )
        # How each effect answers to its coefficients in the centre and in the factor, and to the
        # quantile of the errors.
        steepness = self.quantile.steepness(own, np.sqrt(parts.variance))
        to_centre = np.full(layout.width, weights @ steepness)
        to_factor = lil_array((layout.width, regressors.constant + 1))
        smooth = np.arange(regressors.linear.start)
        to_factor[smooth, smooth] = self.quantile.error * weights @ (steepness * own.spread)
        to_error = np.zeros(layout.width)
        for k in np.flatnonzero(layout.estimated).tolist():
            contrast, at = self._contrast(k), layout.constant + 1 + k
            reach = np.sqrt(model.uncertainty.covariance[k, k]) * contrast.step
            low, high = (
                self.quantile.steepness(predictive, reach + np.sqrt(parts.variance))
                for predictive in contrast[:2]
            )
            # The mean of a column is pinned by the data, so its rarer end moves more.
            low, high = contrast.share * weights * low, (1 - contrast.share) * weights * high
            to_centre[at] = low.sum() + high.sum()
            to_spread = low * contrast.low.spread + high * contrast.high.spread
            to_factor[at, contrast.positions] = (
                self.quantile.error * to_spread @ contrast.changes / contrast.step
            )
            up, down = (
                self._effect(contrast, side * self.quantile.error_deviation) for side in (1, -1)
            )
            to_error[at] = (up - down) / 2

        # The quantile of the errors sets the overall level, and makes up for any error in it.
        level = csr_array((rows @ layout.ones)[:, None])
        centred = rows - level @ csr_array(self.model.mean_rows[0][None])
        overall = self.quantile.error_deviation * weights @ (steepness * own.spread)
        of_centre = csr_array(centred @ diags_array(to_centre))
        of_centre = with_levels_in_linear_terms(model.program, of_centre)
        of_error = centred @ to_error + overall * level.toarray()[:, 0]
        return (
            model.centre.covariance.sandwich(of_centre, _inflation(model))
            + model.factor.covariance.between(csr_array(centred @ to_factor.tocsr()))
            + np.outer(of_error, of_error)
        )


def _inflation(model: LocationScale) -> Floats:
    """Return how much more each row of the centre's problem varies than its weight says.

    An observation that counts for more is no less noisy for that.
    """
    program, design = model.program, model.centre.design
    by_penalty = np.ones(len(design.rows.sizes))
    for j, term in enumerate(program.terms):
        if term.space.dimension > 1:
            by_penalty[program.penalties_of(j)] = _CONFOUNDING
    return np.append(model.observations.counts, design.rows.prior_weights(by_penalty))
