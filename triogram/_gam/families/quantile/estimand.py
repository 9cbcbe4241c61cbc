"""One quantile of a fitted distribution, and what it is along each smooth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logit

from triogram._design import Basis
from triogram._gam.distributions import Warped
from triogram._gam.engine.newton import ROUNDING
from triogram._gam.families.quantile.location_scale import LocationScale, Parts
from triogram._gam.piecewise import NODES
from triogram._support.arrays import Floats
from triogram._terms import Piece


@dataclass(frozen=True, eq=False)
class Quantile:
    """The quantile q of a model, with `shift` added."""

    model: LocationScale
    q: float
    shift: float = 0.0

    def shifted(self, predictive: Warped) -> Warped:
        """Return a distribution whose quantile q has the shift."""
        return replace(predictive, offset=predictive.offset + self.shift)

    def predictive(self, *each: Parts) -> Warped:
        """Return the shifted distribution at rows where the terms add these parts."""
        return self.shifted(self.model.predictive(Parts.total(each)))

    @cached_property
    def error(self) -> float:
        """The quantile of the standardised errors."""
        return float(self.model.errors(logit(self.q)))

    @cached_property
    def error_deviation(self) -> float:
        """The standard error of `error`: a quarter of the width of its confidence interval."""
        reach = 2 / np.sqrt(self.q * (1 - self.q) * self.model.observations.independent)
        low, high = self.model.errors(logit(self.q) + np.array([-reach, reach]))
        return float(high - low) / 4

    def steepness(self, predictive: Warped, reach: Floats | float) -> Floats:
        """Return the slope of the response in the score, over the quantile's score ± `reach`."""
        scores = predictive.score(self.q)
        reach = np.maximum(reach, ROUNDING)
        return (predictive.response(scores + reach) - predictive.response(scores - reach)) / (
            2 * reach
        )

    def others(self, j: int, piece: Piece) -> Parts:
        """Return the average of all terms but j, on the rows of one of its pieces."""
        rows, each = piece.rows(self.model.program.frame.inputs[j]), self.model.own_parts
        return Parts.total(parts for k, parts in enumerate(each) if k != j).on(rows).mean()

    def profile(self, j: int, piece: Piece, basis: Basis) -> Floats:
        """Return what a picture shows of a piece of smooth j, at rows of the whole term's basis.

        That is a height, or an effect if the piece is not a height.
        """
        model, others = self.model, self.others(j, piece)
        own, usual = model.of_term(j, basis), model.own_parts[j].mean()
        if piece.quantity is None:
            return self.predictive(others, own).quantile(self.q)
        # An effect is a change in the quantile, not in how well the quantile is known.
        rest = Parts.total([others, Parts(variance=usual.variance)])
        moved = own._replace(variance=0.0, unseen=0.0)
        size = model.program.blocks[j].magnitude
        if model.program.blocks[j].is_a_height:
            return self.predictive(rest, moved).quantile(self.q) - self.predictive(rest).quantile(
                self.q
            )
        # The coefficient of a number w is the slope in w, at its mean.
        block = model.program.blocks[j]
        assert block.null is not None
        middle, step = block.centring() @ block.constant, size / NODES
        low, high = (
            self.predictive(rest, Parts(*(w * part for part in moved))).quantile(self.q)
            for w in (middle - step, middle + step)
        )
        return (high - low) / (2 * step)

    def term_at(self, j: int, piece: Piece, basis: Basis) -> Floats:
        """Return what a piece of smooth j adds to the quantile, before it is centred."""
        heights = self.profile(j, piece, basis)
        if piece.quantity is not None:
            return heights
        return heights - self.predictive(self.others(j, piece)).quantile(self.q)
