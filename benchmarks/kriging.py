"""Ordinary kriging with a Matérn covariance fitted by REML: the peer that mapmakers use."""

from functools import partial

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import ndtri

MATERN = {0.5: lambda h: np.exp(-h), 1.5: lambda h: (1 + h) * np.exp(-h)}
_LOWEST, _HIGHEST = [-7, -12], [3, 5]
"""Limits on the logarithms of the range and the nugget, for sites whose spread is one."""
_SEARCH = {"xatol": 0.1, "fatol": 0.1, "initial_simplex": [[-1.5, -1.5], [-0.5, -1.5], [-1.5, -3]]}


class Kriging:
    """The generalized least squares fit at one smoothness, range and nugget."""

    def __init__(self, distances, z, smoothness, logs):
        self.reach, self.nugget = np.exp(np.clip(logs, _LOWEST, _HIGHEST))
        self.kernel, n = MATERN[smoothness], len(z)
        correlation = self.kernel(distances / self.reach) + self.nugget * np.eye(n)
        root = cholesky(correlation, lower=True, check_finite=False)
        self.whiten = partial(solve_triangular, root, lower=True, check_finite=False)
        self.ones, whitened = self.whiten(np.ones(n)), self.whiten(z)
        self.information = self.ones @ self.ones
        self.mean = self.ones @ whitened / self.information
        self.residuals = whitened - self.mean * self.ones
        self.sill = self.residuals @ self.residuals / (n - 1)
        log_determinant = 2 * np.log(root.diagonal()).sum()
        self.deviance = (n - 1) * np.log(self.sill) + log_determinant + np.log(self.information)

    def quantiles(self, distances, qs):
        """Return normal quantiles of new observations, at these distances from the sites."""
        links = self.whiten(self.kernel(distances / self.reach))
        of_mean = (1 - self.ones @ links) ** 2 / self.information
        variance = self.sill * (1 + self.nugget - (links**2).sum(axis=0) + of_mean)
        centre = self.mean + self.residuals @ links
        return centre[:, None] + np.sqrt(np.maximum(variance, 0))[:, None] * ndtri(qs)


def kriging(train, test, qs):
    """Return a column of predictions for each quantile."""
    sites = train[["x", "y"]].to_numpy()
    at = partial(Kriging, cdist(sites, sites), train["z"].to_numpy())

    def best(smoothness):
        def deviance(logs):
            return at(smoothness, logs).deviance

        return at(smoothness, minimize(deviance, [0, 0], method="Nelder-Mead", options=_SEARCH).x)

    chosen = min(map(best, MATERN), key=lambda fit: fit.deviance)
    return chosen.quantiles(cdist(sites, test[["x", "y"]].to_numpy()), qs)
