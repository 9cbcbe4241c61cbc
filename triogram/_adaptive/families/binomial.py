"""Logistic regression."""

import numpy as np
from scipy.special import expit, logit

from triogram._adaptive.families.base import Pointwise
from triogram._errors import InputError
from triogram._formula.table import is_categorical
from triogram._mesh import Mesh
from triogram._support.arrays import Floats


class Binomial(Pointwise):
    """Zeros and ones; two labels, of which the second counts; or shares weighted by trials."""

    quantity = "probability"

    def _read(self) -> None:
        column = self.frame.column(self.code)
        if is_categorical(column):
            if len(column.cat.categories) > 2:
                raise InputError(
                    f"{self.name} has more than two classes: use family='multinomial'."
                )
            column = column.cat.codes
        self.response = column.to_numpy(dtype=float)[self.rows, None]
        if (bad := ~((self.response >= 0) & (self.response <= 1))[:, 0]).any():
            where = self.frame.rows.where(self.rows[bad])
            raise InputError(f"{self.name} must lie between 0 and 1, but does not in {where}.")
        if self.response.max() == 0 or self.response.min() == 1:
            raise InputError(f"{self.name} has only one class, so there is nothing to fit.")

    def level(self, mesh: Mesh) -> Floats:
        """Return the overall log-odds."""
        return logit(self.average())

    def terms(self, eta: Floats) -> Floats:
        """Return yη - log(1 + exp η)."""
        return (self.response * eta - np.logaddexp(0, eta))[:, 0]

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return y - p and p(1 - p)."""
        return self.response - expit(eta), (expit(eta) * expit(-eta))[:, :, None]

    def mean(self, eta: Floats) -> Floats:
        """Return the probability."""
        return expit(eta)
