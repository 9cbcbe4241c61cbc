"""One quantile of a fitted distribution, told as the effects of the formula's terms.

The terms add up on the warped scale, and the spread depends on them too. So in the response's units
a linear coefficient is an average marginal effect, and a smooth is the quantile along that smooth
with the other terms at their averages. Their errors have three independent sources: the centre, the
spread, and the quantile of the errors.
"""

from __future__ import annotations

import re
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, lil_array

from triogram._gam.distributions import Warped
from triogram._gam.engine.confounding import with_levels_in_linear_terms
from triogram._gam.families.quantile.curves import QuantileFunction
from triogram._gam.families.quantile.terms import Contribution
from triogram._gam.piecewise import NODES
from triogram._support.arrays import TINY, Floats, row_chunks

_CONFOUNDING = 2.2
"""In the error of a coefficient, the variance that a surface's prior accounts for is multiplied by
this. Real surfaces have more of their variation at the scale of a smooth covariate than the prior
gives them. Without it, 95% intervals for such a covariate cover only 82% to 88%."""


class _Contrast(NamedTuple):
    """A linear column at two values, on the rows over which its effect is averaged."""

    low: Warped
    high: Warped
    step: float
    positions: slice  # of its regressors in the spread
    changes: Floats  # of the log factor from low to high, for a unit of each one's coefficient
    share: float  # of the way from low to high at which its mean lies


class MarginalEffects:
    """The effects of the terms on one quantile, averaged over an even sample of the rows."""

    def __init__(self, quantile: QuantileFunction) -> None:
        self._quantile = quantile
        self._terms = quantile.terms
        self._program = quantile.model.program
        layout, total = self._program.layout, Contribution.total(self._terms.at_frame)
        stride = len(list(row_chunks(layout.n, layout.estimated.sum())))  # bounds the work
        rows = np.argsort(np.add(total.smooth, total.linear))[stride // 2 :: stride]
        weights = self._program.frame.weights[rows]
        self._total, self._weights = total.on(rows), weights / weights.sum()
        self._covariates = layout.covariates[rows].tocsc()
        labels = np.array(self._program.frame.labels)[~layout.is_intercept]
        self._factors = np.array([re.sub(r"\[.*\]$", "", label) for label in labels])

    @cached_property
    def coefficients(self) -> Floats:
        """The effects, as the layout's full vector. They add up to the quantile on average."""
        program, quantile, layout = self._program, self._quantile, self._program.layout
        full = np.zeros(layout.width)
        for k in np.flatnonzero(layout.estimated).tolist():
            full[layout.constant + 1 + k] = self._effect(self._contrast(k))
        rest = quantile(*self._terms.at_frame) - program.offset
        rest -= layout.covariates @ full[layout.constant + 1 :]
        for j, (block, columns) in enumerate(zip(program.blocks, layout.columns, strict=True)):
            if block.fixed is not None:
                full[columns] = block.fixed
            elif not block.is_nugget:
                full[columns], at_rows = self._of_smooth(j)
                rest -= at_rows
        return np.asarray(full + rest.mean() * layout.ones)

    def _of_smooth(self, j: int) -> tuple[Floats, Floats]:
        """Return the values of term j, and what it adds at each row of the frame."""
        program, added_by = self._program, self._quantile.added_by
        block, space = program.blocks[j], program.terms[j].space
        if space.is_changing:  # its values are not heights, so they hold only its level
            at_rows = added_by(j, space.pieces()[0], block.basis)
            return at_rows.mean() * block.constant, at_rows
        # A value is the effect of a step in its column, no longer than the data take.
        longest = abs(block.basis).max(axis=0).toarray() + TINY
        steps = np.ones(block.width) if space.is_local else longest
        nodes = csr_array(eye_array(block.width) * steps)
        values, at_rows = np.zeros(block.width), np.zeros(program.layout.n)
        for piece in space.pieces():
            columns, rows = piece.columns, piece.rows(program.inputs[j])
            values[columns] = added_by(j, piece, nodes[columns]) / steps[columns]
            if piece.quantity is None:
                at_rows[rows] = added_by(j, piece, block.basis[rows])
            else:
                at_rows[rows] = block.basis[rows][:, columns] @ values[columns]
        return values, at_rows

    @cached_property
    def _baselines(self) -> dict[str, Contribution]:
        """For each factor, the total with every row moved to the factor's first level."""
        dummies, baselines = self._terms.regressors.dummies, {}
        whole = self._terms.of_linear(self._covariates.tocsr())
        for name in set(self._factors[dummies]):
            is_kept = np.ones(len(self._factors))
            is_kept[dummies[self._factors[dummies] == name]] = 0
            rest = self._terms.of_linear(csr_array(self._covariates @ diags_array(is_kept)))
            linear, log_factor = rest.linear - whole.linear, rest.log_factor - whole.log_factor
            change = Contribution(linear=linear, log_factor=log_factor)
            baselines[name] = Contribution.total([self._total, change])
        return baselines

    def _contrast(self, k: int) -> _Contrast:
        """Move every row from a factor's first level to that of a dummy, or a number a little.

        For a number the spread moves along its least squares line in that column. Its own slope
        would depend on how it bends at the ends of the column, where it is least sure.
        """
        regressors = self._terms.regressors
        predictive = self._quantile.predictive
        weights = self._weights
        slope = self._terms.centre[self._program.layout.constant + 1 + k]
        column = self._covariates[:, [k]].toarray()[:, 0]
        if k not in regressors.numbers:
            positions, values = regressors.of_column(k, np.ones(len(column)))
            change = Contribution(linear=slope, log_factor=values @ self._terms.spread[positions])
            baseline = self._baselines[self._factors[k]]
            ends = predictive(baseline), predictive(baseline, change)
            return _Contrast(*ends, 1.0, positions, values, float(weights @ column))

        positions, values = regressors.of_column(k, column)
        values -= weights @ values
        factor, centred = np.exp(values @ self._terms.spread[positions]), column - weights @ column
        to_slope = weights * centred / max(weights @ centred**2, TINY)
        step, of_log = regressors.numbers[k].unit / NODES, to_slope @ factor / factor
        low, high = (
            predictive(self._total, Contribution(linear=move * slope, log_factor=move * of_log))
            for move in (-step / 2, step / 2)
        )
        changes = step * np.outer(1 / factor, (to_slope * factor) @ values)
        return _Contrast(low, high, step, positions, changes, 1 / 2)

    def _effect(self, contrast: _Contrast, move: float = 0.0) -> float:
        """Return an average effect, with the quantile of the errors moved by `move`."""
        low, high = (
            end.response(end.score(self._quantile.q) + move * end.spread) for end in contrast[:2]
        )
        return float(self._weights @ (high - low) / contrast.step)

    def _gradients(self) -> tuple[Floats, csr_array, Floats, float]:
        """Return the slopes of each effect in its own coefficients of the centre and of the spread.

        Then come its slope in the quantile of the errors, times that one's standard error, and the
        same for the overall level.
        """
        quantile, layout, regressors = self._quantile, self._program.layout, self._terms.regressors
        weights, deviations = self._weights, np.sqrt(self._total.variance)
        usual = quantile.predictive(self._total)
        steepness = quantile.steepness(usual, deviations)
        by_spread = weights @ (steepness * usual.spread)
        to_centre, to_error = np.full(layout.width, weights @ steepness), np.zeros(layout.width)
        to_spread = lil_array((layout.width, regressors.constant + 1))
        smooths = np.arange(regressors.linear.start)
        to_spread[smooths, smooths] = quantile.error * by_spread
        for k in np.flatnonzero(layout.estimated).tolist():
            contrast, at = self._contrast(k), layout.constant + 1 + k
            reach = np.sqrt(self._terms.variance.covariance[k, k]) * contrast.step + deviations
            # The mean of a column is pinned by the data, so its rarer end moves more.
            low = contrast.share * weights * quantile.steepness(contrast.low, reach)
            high = (1 - contrast.share) * weights * quantile.steepness(contrast.high, reach)
            to_centre[at] = low.sum() + high.sum()
            spreads = low * contrast.low.spread + high * contrast.high.spread
            slopes = spreads @ contrast.changes / contrast.step
            to_spread[at, contrast.positions] = quantile.error * slopes
            up, down = (self._effect(contrast, side * quantile.error_deviation) for side in (1, -1))
            to_error[at] = (up - down) / 2
        return to_centre, to_spread.tocsr(), to_error, quantile.error_deviation * by_spread

    def covariance(self, rows: csr_array) -> Floats:
        """Return the covariance of some combinations of `coefficients`."""
        program, model = self._program, self._quantile.model
        to_centre, to_spread, to_error, of_level = self._gradients()
        # The quantile of the errors sets the overall level, and makes up for any error in it.
        level = rows @ program.layout.ones
        centred = rows - csr_array(level[:, None]) @ csr_array(self._terms.mean_rows[0][None])
        of_centre = csr_array(centred @ diags_array(to_centre))
        of_centre = with_levels_in_linear_terms(program, of_centre)
        of_error = centred @ to_error + of_level * level

        # An observation that counts for more is no less noisy for that.
        centre, by_penalty = model.predictors["centre"], np.ones(len(program.penalties))
        for j, term in enumerate(program.terms):
            if term.space.dimension > 1:
                by_penalty[program.penalties_of(j)] = _CONFOUNDING
        of_prior = centre.design.rows.prior_weights(by_penalty)
        inflation = np.append(model.observations.counts, of_prior)
        return (
            centre.covariance.sandwich(of_centre, inflation)
            + model.predictors["spread"].covariance.between(csr_array(centred @ to_spread))
            + np.outer(of_error, of_error)
        )
