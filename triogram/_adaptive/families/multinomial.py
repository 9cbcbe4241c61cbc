"""Classification into several classes."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from triogram._adaptive.families.base import Pointwise
from triogram._errors import InputError
from triogram._formula.table import whole_as_integers
from triogram._mesh import Mesh
from triogram._support.arrays import Floats

_MOST_CLASSES = 30
"""The information is dense, with a block for each pair of classes. More is likely a mistake."""


class Multinomial(Pointwise):
    """Each class but the first has a predictor: its log-odds against the first."""

    quantity = "probability"

    def _read(self) -> None:
        column = whole_as_integers(self.frame.column(self.code).iloc[self.rows])
        codes, classes = pd.factorize(column, sort=True)
        if not 2 <= len(classes) <= _MOST_CLASSES:
            raise InputError(
                f"{self.name} must have from 2 to {_MOST_CLASSES} classes, not {len(classes):,}."
            )
        self.classes = classes.tolist()
        self.predictors = tuple(map(str, self.classes[1:]))
        self.response = np.eye(len(classes))[codes, 1:]

    def level(self, mesh: Mesh) -> Floats:
        """Return the overall log-odds."""
        return np.log(self.average() / (1 - self.average().sum()))

    def terms(self, eta: Floats) -> Floats:
        """Return the logarithm of the observed class's probability."""
        return (self.response * eta).sum(axis=1) - np.logaddexp(0, logsumexp(eta, axis=1))

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return y - p and diag(p) - pp'."""
        p = self.mean(eta)[:, 1:]
        return self.response - p, p[:, :, None] * (np.eye(p.shape[1]) - p[:, None, :])

    def mean(self, eta: Floats) -> Floats:
        """Return the probability of every class."""
        return softmax(np.column_stack([np.zeros(len(eta)), eta]), axis=1)
