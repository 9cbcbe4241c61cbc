"""Covariances, bands and tests, none of which forms a dense inverse."""

from triogram._design import Estimate, Program
from triogram._inference.covariance import Covariance, Replicates
from triogram._inference.robust import robust_covariance
from triogram._inference.rqss import rqss_covariance
from triogram._inference.sparsity import DENSITIES, kind_of_errors, sparsity_covariance
from triogram._solvers import Solver

__all__ = ["Covariance", "covariance_of"]


def covariance_of(program: Program, solver: Solver, fit: Estimate) -> Covariance:
    """Return the covariance that the fit asked for."""
    if fit.draws is not None:
        return Replicates(fit.draws)
    if fit.cov_type == "rqss":
        return rqss_covariance(program, fit, solver.system())
    if kind_of_errors(fit) in DENSITIES:
        return sparsity_covariance(program, solver, fit)
    return robust_covariance(program, solver, fit)
