"""The cautions that go with a fit's standard errors when its data break their assumptions."""

from __future__ import annotations

import math

import numpy as np

from triogram._design import Estimate, Program
from triogram._inference.sparsity import kind_of_errors
from triogram._losses.error_density import hall_sheather
from triogram._terms.random_effect import RandomEffect

_FEWEST_VALUES = 4
"""With fewer distinct responses than this around the fit, their spacing is not a density."""
_FEW_CLUSTERS = 30
"""With fewer clusters than this, a summary warns that the standard errors may be too small. With 20
clusters, a test at 5% rejects about 9% of the time."""
_FEWEST_BEYOND = 2
_FEWEST_FOR_EACH_COEFFICIENT = {"nid": 2.5, "bootstrap": 2, "iid": 6, "ker": 6}
"""The rows that must lie beyond a quantile: for any standard errors, and for those that need more.
With fewer, tests at 5% reject from 8% to 63% of true hypotheses in the benchmark `tail_levels`."""


def caveats(program: Program, fit: Estimate) -> list[str]:
    """Return the remarks on its standard errors that a summary should make."""
    first = ties_caveat(program, fit) if fit.cov_type == "rank" else errors_caveat(program, fit)
    found = [first, _few_clusters(fit), _covariates_of_levels(program, fit)]
    return [remark for remark in found if remark]


def errors_caveat(program: Program, fit: Estimate) -> str | None:
    """Return the reason, if there is one, why a fit's standard errors cannot be trusted."""
    return ties_caveat(program, fit) or _tail_caveat(program, fit)


def _tail_caveat(program: Program, fit: Estimate) -> str | None:
    q, kind = fit.loss.quantile, kind_of_errors(fit)
    if q is None or not fit.loss.has_kink:
        return None
    beyond, columns = round(len(fit.resid) * min(q, 1 - q), 6), program.layout.estimated.sum() + 1
    needed = max(_FEWEST_BEYOND, _FEWEST_FOR_EACH_COEFFICIENT.get(kind, 0) * columns)
    if beyond >= needed:
        return None
    remedy = "Fit a quantile nearer the median, or use gam, which learns its tails from all rows."
    if len(program.problem.y) == program.problem.n:
        remedy = (
            "Use the intervals of se='rank' in rq or cov_type='rank' in fit, or anova with "
            "test='rank'."
        )
    return (
        f"Too few rows lie beyond τ = {q:g} for the {kind!r} standard errors: they need "
        f"{math.ceil(needed)}, and the sample has about {beyond:.3g}. P-values are likely to be "
        "too small, and intervals too narrow. " + remedy
    )


def ties_caveat(program: Program, fit: Estimate) -> str | None:
    """Return a caution if a quantile lies among tied responses, where it is far from normal."""
    q = fit.loss.quantile
    if q is None or not fit.loss.has_kink or not fit.resid.any():
        return None
    if not (_is_on_a_plateau(fit, q) or _is_among_few_values(program, fit, q)):
        return None
    return (
        f"The response is heavily tied near its {q:g} quantile, which therefore moves in jumps: "
        "standard errors, p-values and confidence intervals are not valid. Spread each response "
        "at random over its rounding interval before fitting, or model the mean."
    )


def _is_on_a_plateau(fit: Estimate, q: float) -> bool:
    """Tell whether the fit passes through more tied rows than sampling would move across it.

    Each of the fit's p dimensions depends on about n/p rows, of which the number below the fit has
    the standard deviation √(τ(1 - τ) n/p). The threshold is p times that.
    """
    n = len(fit.resid)
    tied = fit.tight[:n].sum() - fit.dimension
    return bool(tied > math.sqrt(q * (1 - q) * n * max(fit.dimension, 1)))


def _is_among_few_values(program: Program, fit: Estimate, q: float) -> bool:
    """Tell whether the rows nearest to the fit share only a few values of the response."""
    n, sizes = len(fit.resid), np.abs(fit.resid)
    is_near = sizes <= np.quantile(sizes, min(2 * hall_sheather(n, q), 1))
    counts = np.unique((program.frame.response - program.offset)[is_near], return_counts=True)[1]
    effective = counts.sum() ** 2 / np.sum(counts**2)
    return bool(effective < _FEWEST_VALUES <= counts.max())


def _few_clusters(fit: Estimate) -> str | None:
    if fit.clusters is None or fit.clusters.max() + 1 >= _FEW_CLUSTERS:
        return None
    return f"With only {fit.clusters.max() + 1} clusters, the standard errors may be too small."


def _covariates_of_levels(program: Program, fit: Estimate) -> str | None:
    """Name the covariates that vary only between the levels of a quantile's random effect."""
    if not fit.loss.has_kink:
        return None
    layout, is_shared = program.layout, np.zeros(len(program.layout.estimated), bool)
    for term, block in zip(program.terms, program.blocks, strict=True):
        if isinstance(term.space, RandomEffect):
            sizes = block.basis.sum(axis=0)
            between = (block.basis.T @ layout.covariates).power(2).T @ (1 / np.maximum(sizes, 1))
            is_shared |= np.isclose(between, layout.covariates.power(2).sum(axis=0), 1e-12, 0)
    names = np.array(program.frame.labels)[~layout.is_intercept][is_shared & layout.estimated]
    if not len(names):
        return None
    return (
        f"The standard errors of {', '.join(names)} take the effects of re() as fixed, and are too "
        "small for a covariate that is constant within its levels. To test one, leave re() out "
        "and use cov_type='cluster'."
    )
