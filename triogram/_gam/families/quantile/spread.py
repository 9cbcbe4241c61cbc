"""The factor by which the errors are larger or smaller than the centre expects.

Its logarithm is a second linear predictor, fitted to the sizes of the leave-one-out errors. Every
term enters it. A smooth pays only for its slope, so that the factor levels off in a gap. A linear
column enters with its square. The height of the centre's smooths, called the level, enters too,
because errors often grow with it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, hstack

from triogram._design import Program
from triogram._gam.censoring import Imputed
from triogram._gam.engine.design import PredictorDesign
from triogram._gam.engine.newton import ModelRows
from triogram._gam.engine.observations import Observations
from triogram._gam.engine.prior import Prior
from triogram._losses.robust import OUTLIER_LIMIT, LogScaleLoss
from triogram._losses.smooth import SMALLEST_NOISE, robust_spread
from triogram._solvers import typical_size
from triogram._support.arrays import Floats, runs
from triogram._support.weighted import weighted_quantile

_EFFECT = 0.3
"""The prior standard deviation of a linear coefficient: a typical change in a column may well
change the spread by a third. That leaves a clear effect as it is, and keeps a rare level sane."""


@dataclass(frozen=True)
class RobustScaler:
    """A standardisation of a column that resists outliers, and clips them."""

    low: float
    high: float
    middle: float
    unit: float

    @classmethod
    def of(cls, column: Floats, least_unit: float = 0.0) -> Self:
        """Take the median, the typical size, and the range of the values that are not outliers."""
        middle = float(np.median(column))
        unit = max(typical_size(column - middle), least_unit)
        reach = OUTLIER_LIMIT * unit
        low, high = np.clip([column.min(), column.max()], middle - reach, middle + reach)
        return cls(float(low), float(high), middle, unit)

    def __call__(self, column: Floats) -> Floats:
        """Return values of the column, clipped and standardised."""
        return (np.clip(column, self.low, self.high) - self.middle) / self.unit


@dataclass(frozen=True, eq=False, kw_only=True)
class SpreadDesign(PredictorDesign):
    """The design of the spread, with the `regressors` that give its rows at new data."""

    regressors: Regressors


class Regressors:
    """The columns of the factor: each smooth's, the linear ones, the level, and a constant.

    `dummies` are the linear columns that hold only zeros and ones, and `numbers` has a scaler for
    each of the others.
    """

    def __init__(self, program: Program, observations: Observations) -> None:
        self.program, self.observations = program, observations
        layout = program.layout
        terms = zip(program.terms, program.inputs, program.blocks, strict=True)
        pairs = [term.space.of_spread(inputs) for term, inputs, b in terms if b.fixed is None]
        self.blocks, self._lifts = [block for block, _ in pairs], [lift for _, lift in pairs]
        covariates = layout.covariates[observations.rows].tocsc()
        is_a_dummy = abs(covariates.power(2) - covariates).sum(axis=0) == 0
        self.dummies = np.flatnonzero(layout.estimated & is_a_dummy)
        self.numbers = {
            int(k): RobustScaler.of(covariates[:, [k]].toarray())
            for k in np.flatnonzero(layout.estimated & ~is_a_dummy)
        }
        sizes = [lift.shape[0] for lift in self._lifts[: len(program.frame.smooths)]]
        *self.columns, self.linear = runs([*sizes, len(self.dummies) + 2 * len(self.numbers)])
        self.level, self.constant = self.linear.stop, self.linear.stop + 1

    @property
    def prior(self) -> Prior:
        """The prior of the `design`, which does not depend on the level."""
        return Prior(self.blocks)

    def of_column(self, k: int, values: Floats) -> tuple[slice, Floats]:
        """Return the positions of the regressors that linear column k gives, and their values."""
        if k not in self.numbers:
            first = self.linear.start + int(np.searchsorted(self.dummies, k))
            return slice(first, first + 1), _as_a_dummy(values[:, None])
        first = self.linear.start + len(self.dummies) + 2 * list(self.numbers).index(k)
        standard = self.numbers[k](values)
        # At the limit of outliers, the square is as large as the column.
        return slice(first, first + 2), np.column_stack([standard, standard**2 / OUTLIER_LIMIT])

    def of_linear(self, covariates: csr_array) -> csr_array:
        """Return the regressors that all the linear columns give."""
        numbers = zip(self.numbers, covariates[:, list(self.numbers)].toarray().T, strict=True)
        of_numbers = (csr_array(self.of_column(k, column)[1]) for k, column in numbers)
        return hstack([_as_a_dummy(covariates[:, self.dummies]), *of_numbers], "csr")

    def rows(self, bases: list[csr_array], covariates: csr_array, level: Floats) -> csr_array:
        """Return every regressor at some rows."""
        last = csr_array(np.column_stack([level, np.ones(len(level))]))
        return hstack([*bases[: len(self.columns)], self.of_linear(covariates), last], format="csr")

    def design(self, level: Floats) -> SpreadDesign:
        """Return the predictor to fit, given the level of each observation."""
        kept, blocks = self.observations.rows, self.blocks
        others = self.constant + 1 - self.linear.start
        *columns, last = runs([*(block.width for block in blocks), others])
        deviations, places = np.full(last.stop, _EFFECT), np.full((last.stop, 2), np.nan)
        identity, penalties = eye_array(last.stop, format="csr"), []
        largest = max(blocks, key=lambda b: b.width * (b.places is not None), default=None)
        for block, at in zip(blocks, columns, strict=True):
            # The ridge gives a smooth's mean a standard deviation of one, and spares its shape.
            deviations[at] = np.sqrt(block.width)
            penalties += [p.rows @ identity[at] / block.magnitude for p in block.penalties]
            if block is largest and block.places is not None:
                places[at] = block.places
        bases = [block.basis[kept] / block.magnitude for block in blocks]
        X = hstack([*bases, self.rows([], self.program.layout.covariates[kept], level)], "csr")
        ridge = diags_array(1 / deviations, format="csr")[:-1]
        rows = ModelRows.stacked(X, penalties, places, ridge)
        lifts = (lift / block.magnitude for lift, block in zip(self._lifts, blocks, strict=True))
        transform = csr_array(block_diag([*lifts, eye_array(others)], format="csr"))
        sites = self.observations.sites
        return SpreadDesign(rows, self.prior, transform, sites=sites, regressors=self)


def _as_a_dummy(columns: Floats | csr_array) -> Floats | csr_array:
    """Scale dummies as other columns are: an even one has a standard deviation of one half."""
    return 2 * columns


def log_sizes(errors: Imputed, counts: Floats) -> tuple[Floats, LogScaleLoss, float]:
    """Return the logarithm of the size of each error, their loss, and their best constant.

    Both tails inform the sizes. That of a censored row's error is not known, so it gets the one
    that pulls on a constant as its imputed values do together.
    """
    rows, values, weights = errors
    sizes = np.abs(values - weighted_quantile(values, weights, 0.5))
    logs = np.log(sizes + SMALLEST_NOISE * robust_spread(values, weights))
    loss, constant = LogScaleLoss(weights / np.maximum(counts[rows], 1)).around(logs)
    if len(rows) > len(counts):
        slopes = np.bincount(rows, loss.pointwise(logs - constant)[1]) / np.bincount(rows)
        logs = constant + loss.residual_of(slopes)
    return logs, replace(loss, weights=np.minimum(counts, 1)), constant
