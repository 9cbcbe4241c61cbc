"""Ordinary kriging with a Matérn covariance fitted by REML: the peer that mapmakers use."""

from functools import partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, lapack, solve_triangular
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


def kriging(train, test, qs, axes=("x", "y")):
    """Return a column of predictions for each quantile."""
    sites = train[list(axes)].to_numpy()
    at = partial(Kriging, cdist(sites, sites), train["z"].to_numpy())

    def best(smoothness):
        def deviance(logs):
            return at(smoothness, logs).deviance

        return at(smoothness, minimize(deviance, [0, 0], method="Nelder-Mead", options=_SEARCH).x)

    chosen = min(map(best, MATERN), key=lambda fit: fit.deviance)
    return chosen.quantiles(cdist(sites, test[list(axes)].to_numpy()), qs)


def _space_time_terms(logs, apart, later):
    """Yield each covariance, and its distances over its ranges, by their places in `logs`."""
    lasting, regional, local, brief = np.exp(-logs[5:])
    for k, ranges in enumerate(
        [{5: apart * lasting}, {6: later * regional}, {7: apart * local, 8: later * brief}]
    ):
        yield k, np.exp(logs[k] - sum(ranges.values())), ranges
    yield 3, np.exp(logs[3]) * (apart == 0), {}


def space_time_kriging(train, test, qs):
    """Do the same with a sum of spatial, temporal, product and site covariances, and a nugget.

    They are exponential, and are fitted by maximum likelihood with exact gradients.
    """
    scale, span = train[["x", "y"]].std().mean(), train["t"].std()
    z, n = ((train["z"] - train["z"].mean()) / train["z"].std()).to_numpy(), len(train)

    def distances(rows):
        apart = cdist(train[["x", "y"]], rows[["x", "y"]]) / scale
        return apart, cdist(train[["t"]], rows[["t"]]) / span

    def factored(logs, terms):
        covariance = sum(one for _, one, _ in terms)
        covariance[np.diag_indices(n)] += np.exp(logs[4])
        return cho_factor(covariance, lower=True, overwrite_a=True, check_finite=False)

    def deviance(logs):
        terms = list(_space_time_terms(logs, *own))
        root = factored(logs, terms)
        solved, inverse = cho_solve(root, z), np.tril(lapack.dpotri(root[0], lower=True)[0])
        weights = inverse + np.tril(inverse, -1).T - np.outer(solved, solved)
        gradient = np.zeros(len(logs))
        gradient[4] = np.exp(logs[4]) * weights.trace()
        for k, covariance, ranges in terms:
            weighted = weights * covariance
            gradient[k] = weighted.sum()
            gradient[list(ranges)] = [np.vdot(weighted, one) for one in ranges.values()]
        return (z @ solved + 2 * np.log(root[0].diagonal()).sum()) / n, gradient / n

    own, start = distances(train), np.array([-1.5, -1.5, -1.5, -3, -2, 0, -1, 0, -1])
    search = {"jac": True, "method": "L-BFGS-B", "bounds": [(-9, 4)] * 9, "options": {"ftol": 1e-4}}
    logs = minimize(deviance, start, **search).x
    root = factored(logs, list(_space_time_terms(logs, *own)))
    links = sum(one for _, one, _ in _space_time_terms(logs, *distances(test)))
    solved = cho_solve(root, links)
    deviations = np.sqrt(np.exp(logs[:5]).sum() - np.sum(links * solved, axis=0))
    standard = (z @ solved)[:, None] + deviations[:, None] * ndtri(qs)
    return train["z"].mean() + train["z"].std() * standard
