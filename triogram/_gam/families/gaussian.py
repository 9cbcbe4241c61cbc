"""The mean of a response with normal errors."""

import numpy as np

from triogram._gam.families.base import Belief, MeanFamily
from triogram._gam.laws import Law, Student
from triogram._losses import SquaredLoss
from triogram._losses.links import IDENTITY
from triogram._support.arrays import Floats


class Gaussian(MeanFamily):
    """Any number. A row of weight w has the variance σ²/w."""

    name, link, has_dispersion = "gaussian", IDENTITY, True

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        """Return the squared error."""
        return (y - eta) ** 2

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return η - y, 1 and 0."""
        return eta - y, np.ones(len(y)), np.zeros(len(y))

    def variance(self, eta: Floats) -> Floats:
        """Return ones."""
        return np.ones(len(eta))

    def log_likelihood(self, y: Floats, eta: Floats, weights: Floats) -> float:
        """Return that of least squares."""
        loss, squares = SquaredLoss(), float(weights @ self.deviance(y, eta))
        return loss.log_likelihood(squares, len(y)) + loss.weights_in_likelihood(weights)

    def law(self, belief: Belief) -> Law:
        """Return Student's t, as in the prediction intervals of least squares."""
        spread = np.sqrt(belief.dispersion + belief.variance + belief.unseen)
        return Student(belief.eta, spread, belief.df)
