"""What stands in for `covariates()` in the pilot that finds each column's relevance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.special import chdtri

from triogram._support.arrays import TINY, Floats, Ints, Mask
from triogram._terms.base import Space
from triogram._terms.block import Block, Style
from triogram._terms.covariates import Covariates, stored_in_full
from triogram._terms.inputs import Inputs

_SAME = 1e-10
"""Scores are copies if the mean square of their difference is under this, which is rounding."""

_TOWARD_THE_MEAN = 0.5
"""The strength of the prior on a curve's variance, as a share of the curves' mean degrees of
freedom. With more, columns of noise blur the kernel. With less, small samples are overfitted."""

_FALSE_ALARMS = 0.01
"""The chance that some product of columns which do not interact is given any variance."""


@dataclass(frozen=True, eq=False)
class GentleCurves(Space):
    """A line, a bend and a wave in each distinct score, under one ridge. A dummy has a line."""

    covariates: Covariates
    originals: Ints  # for each score, the first that it is a copy of
    owners: Ints  # the score of each column: all the lines, then the bends, then the waves

    @staticmethod
    def of(covariates: Covariates, inputs: Inputs) -> GentleCurves:
        """Find which scores are copies, and which can bend."""
        scores = covariates.scores(inputs)
        gram = np.abs(scores.T @ scores)
        squares = gram.diagonal()
        originals = (squares + squares[:, None] - 2 * gram <= _SAME * inputs.n).argmax(axis=1)
        lines = np.unique(originals[squares > 0])
        is_between = (scores > scores.min(axis=0)) & (scores < scores.max(axis=0))
        curved = lines[is_between.any(axis=0)[lines]]
        return GentleCurves(covariates, originals, np.concatenate([lines, curved, curved]))

    def columns(self, inputs: Inputs, extrapolate: str) -> tuple[csr_array, Mask]:
        """Return the centred curves. No row is outside."""
        basis, count = self.covariates.scores(inputs)[:, self.owners], len(set(self.owners))
        bends, waves = np.split(basis[:, count:], 2, axis=1)
        # For normal scores, the bend has a quarter of the line's variance and the wave an eighth.
        bends[:], waves[:] = np.abs(bends) / 1.2, np.sin(2 * waves) / 2
        return stored_in_full(basis - basis.mean(axis=0)), np.zeros(inputs.n, bool)

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Penalize each coefficient itself."""
        ridge = Style.SQUARED.roughness(eye_array(len(self.owners), format="csr"), (0, np.inf))
        return Block(self.columns(inputs, "nan")[0], (ridge,))

    def describe(self) -> str:
        """Count the covariates."""
        return self.covariates.describe()

    def updated(self, variances: Floats, penalties: Floats, edf: Floats) -> Floats:
        """Take MacKay's step in each column's variance, given its penalty and degrees of freedom.

        A curve is also taken to have been seen at the mean variance, which is kept at one.
        """
        _, first, curve = np.unique(self.owners, return_index=True, return_inverse=True)
        variances, penalties, edf = (
            variances[first],
            *(np.bincount(curve, x) for x in (penalties, edf)),
        )
        prior = _TOWARD_THE_MEAN * edf.mean() + TINY
        variances = variances * (penalties + prior) / (edf + prior * variances)
        return np.asarray(variances / variances.mean())[curve]

    def interactions(self, inputs: Inputs, errors: Floats) -> Floats:
        """Return the variance of some errors that each score's best product with another explains.

        What each explains is reduced by the most that a robust score test puts down to chance.
        """
        lines, explained = np.unique(self.owners), np.zeros(len(self.originals))
        scores = self.covariates.scores(inputs)[:, lines]
        squares, products = scores**2, (scores.T * errors @ scores) ** 2
        by_chance = chdtri(1, _FALSE_ALARMS / max(len(lines) * (len(lines) - 1) / 2, 1))
        excess = np.maximum(products - by_chance * (squares.T * errors**2 @ squares), 0)
        np.fill_diagonal(excess, 0)
        explained[lines] = np.max(excess / (squares.T @ squares + TINY), axis=1) / len(errors)
        return explained / 2  # two scores share a product

    def relevance(self, variances: Floats, interactions: Floats) -> Floats:
        """Return each score's share of all the variance. Copies divide their original's."""
        of_scores = interactions.copy()
        of_scores[self.owners] += variances  # a curve's three columns have one variance
        shares = of_scores[self.originals] / np.bincount(self.originals)[self.originals]
        return np.asarray(shares / shares.sum())
