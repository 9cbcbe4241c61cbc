"""Tests of nested models, and of equal slopes across quantiles."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.sparse import block_diag, csr_array

from triogram._errors import InputError, warn_of_no_effect
from triogram._inference.caveats import errors_caveat
from triogram._inference.ranks import SCORES, Ranks, require_ranks
from triogram._inference.sparsity import DENSITIES, kind_of_errors, require_no_smooth
from triogram._inference.wald import across_quantiles, f_pvalue, f_statistic, score_correlations
from triogram._results.coefficients import warn_of
from triogram._results.fit import AnyFit, Fit
from triogram._results.regression import FittedRegression
from triogram._results.wald_tests import shrinks_or_constrains
from triogram._support import checks
from triogram._support.arrays import Floats

_OUTSIDE_SPAN = 1e-7
"""A column of length one is a combination of others if its residual on them is shorter."""
_SAME_RESPONSE = 1e-4
"""A fit and its residuals give the response to within this share of its spread."""
_Test = tuple[int, float, float, float]


def compare(
    fits: list[Fit], joint: bool, se: str | None, test: str, score: str, iid: bool
) -> pd.DataFrame:
    """Return the table of tests: of nested models if the fits share a quantile, else of slopes."""
    if len(fits) < 2:
        raise InputError(
            "anova needs two nested models, or one model at several quantiles. For one fit, see "
            "its pvalues and test_smooths()."
        )
    for fit in fits:
        _require_comparable(fits[0], fit)
    joint, iid = checks.flag("joint", joint), checks.flag("iid", iid)
    score = checks.one_of("score", score, SCORES)
    if checks.one_of("test", test, ("Wald", "rank")) == "rank":
        if se is not None:
            warn_of_no_effect("se", "a rank test needs no standard errors")
        tests = _by_ranks(fits, joint, score, iid)
    else:
        if score != "tau" or not iid:
            warn_of_no_effect("score" if iid else "iid", "test is not 'rank'")
        tests = (_nested if len({fit.q for fit in fits}) == 1 else _equal_slopes)(fits, joint, se)
    columns = ["df", "df_resid", "statistic", "pvalue"]
    return pd.DataFrame(list(tests.values()), list(tests), columns)


def _require_comparable(first: Fit, other: Fit) -> None:
    a, b = first.frame, other.frame
    if not a.index.equals(b.index):
        raise InputError(
            f"The models were fitted to different rows: {first.n:,} for {a.formula!r} and "
            f"{other.n:,} for {b.formula!r}. Fit both to the same rows, in the same order; if a "
            "variable has missing values, drop those rows first."
        )
    one, another = (fit.fitted + fit.resid for fit in (first, other))
    if not np.allclose(one, another, 1e-12, _SAME_RESPONSE * one.std()):
        raise InputError(
            f"The models have different responses or rows ({a.response_name} and "
            f"{b.response_name}). Fit both to the same response in the same data."
        )
    if not np.allclose(first.program.problem.weights, other.program.problem.weights, 1e-12, 0):
        raise InputError("The models have different weights. Fit both with the same ones.")
    if first.target != other.target:
        raise InputError(
            "The models minimise different losses, as a quantile and a mean do. Fit both with "
            "the same function."
        )
    if shrinks_or_constrains(term.space for term in other.program.terms):
        raise InputError(
            "A test is not valid for coefficients that are constrained, or shrunk by the "
            "lasso. Fit the models again without the constraints or the lasso."
        )
    if other.status.seams is not None:
        raise InputError(
            "anova cannot test a fit in tiles. Fit it again without tiles=, and if it is too "
            "large for that, use a coarser mesh such as tri(x, y, vertices=10000)."
        )
    smooths = [sorted(call.name for call in frame.smooths) for frame in (a, b)]
    if smooths[0] != smooths[1] or not np.array_equal(first.program.offset, other.program.offset):
        raise InputError(
            f"{a.formula!r} and {b.formula!r} are not nested in their linear terms: their smooths "
            "or offsets differ. Give both the same ones. To test a smooth, use test_smooths()."
        )


def _nested(fits: list[Fit], joint: bool, se: str | None) -> dict[str, _Test]:
    *smaller, large = sorted(fits, key=lambda fit: fit.params.count())
    restrictions = {small.frame.formula: _restrictions(small, large) for small in smaller}
    large, is_known = _for_testing(large, se), large.params.notna().to_numpy()
    params = large.params[is_known]
    covariance = large.linear.covariance[np.ix_(is_known, is_known)]
    if not joint:
        each = np.eye(len(params))
        is_dropped = np.any(np.vstack(list(restrictions.values())), axis=0)
        if len(smaller) > 1 or is_dropped.sum() > len(*restrictions.values()):
            raise InputError(
                "joint=False tests each omitted coefficient by itself, so it needs exactly two "
                "models, and the smaller must be the larger with some coefficients left out. Use "
                "joint=True."
            )
        restrictions = dict(zip(params.index[is_dropped], each[is_dropped, None], strict=True))
    values = params.to_numpy()
    return {
        name: _wald(rows, values, covariance, large.df_inference)
        for name, rows in restrictions.items()
    }


def _by_ranks(given: list[Fit], joint: bool, score: str, iid: bool) -> dict[str, _Test]:
    fits = [fit for fit in given if isinstance(fit, FittedRegression) and fit.q is not None]
    if len(fits) < len(given) or len({fit.q for fit in fits}) > 1 or not joint:
        raise InputError(
            "test='rank' is a joint test of nested models at one quantile, from rq or quantreg. "
            "For other fits, for equal slopes, or for joint=False, leave test out."
        )
    *smaller, large = sorted(fits, key=lambda fit: fit.params.count())
    require_ranks(large.program)
    columns, tests = large.program.problem.X.toarray(), {}
    for small in smaller:
        df = len(_restrictions(small, large))
        if score in ("wilcoxon", "normal") and not small.program.layout.can_shift:
            raise InputError(f"The {score!r} scores need an intercept in both models.")
        ranks = Ranks(small.program, small.solver, small.optimum, iid)
        statistic, df_resid = ranks.statistic(columns, df, score), large.df_resid
        tests[small.frame.formula] = df, df_resid, statistic, f_pvalue(statistic, df, df_resid)
    return tests


def _restrictions(small: Fit, large: Fit) -> Floats:
    """Return the combinations of the large model's coefficients that the small one sets to zero."""
    names, kept = large.params.dropna().index, small.params.dropna().index
    if len(names) == len(kept):
        raise InputError(
            f"{small.frame.formula!r} and {large.frame.formula!r} are not nested: they have the "
            "same number of coefficients. Test each against a model with the terms of both, or "
            "compare their aic."
        )
    inner, outer = _columns(small, kept), _columns(large, names)
    if kept.isin(names).all() and not (inner != _columns(large, kept)).nnz:
        return np.eye(len(names))[~names.isin(kept)]

    # The small model may be written in other columns, as x is beside poly(x, 2).
    basis, columns = outer.toarray(), inner.toarray()
    lengths = np.linalg.norm(basis, axis=0)
    basis, columns = basis / lengths, columns / np.linalg.norm(columns, axis=0)
    mixtures = np.linalg.lstsq(basis, columns)[0]
    is_outside = np.linalg.norm(columns - basis @ mixtures, axis=0) > _OUTSIDE_SPAN
    if outside := kept[is_outside].get_level_values(-1).unique().tolist():
        raise InputError(
            f"The models are not nested: {small.frame.formula!r} has {', '.join(outside)}"
            f", which {large.frame.formula!r} lacks. Test each against a model with the terms of "
            "both, or compare their aic."
        )
    return np.asarray(null_space(mixtures.T).T * lengths)


def _columns(fit: Fit, names: pd.Index[str]) -> csr_array:
    """Return the column of each coefficient. Those of different predictors share no rows."""
    if names.nlevels == 1:
        return fit.frame.linear[:, pd.Index(fit.frame.labels).get_indexer(names)]
    by_predictor = names.to_frame().groupby(0, sort=False)[1]
    return csr_array(block_diag([_columns(fit, pd.Index(labels)) for _, labels in by_predictor]))


def _equal_slopes(given: list[Fit], joint: bool, se: str | None) -> dict[str, _Test]:
    fits = sorted((f for f in given if isinstance(f, FittedRegression)), key=lambda f: f.q or 0)
    if len(fits) < len(given):
        raise InputError(
            "These fits have no covariance between quantiles, so their slopes cannot be compared. "
            "Fit the model with quantreg, or test nested models at one quantile."
        )
    qs, first = [fit.q or 0 for fit in fits], fits[0]
    if len(set(qs)) < len(qs) or not all(_is_one_model(*pair) for pair in pairwise(fits)):
        raise InputError(
            "The fits differ in their quantiles and in their terms. Test nested models at one "
            "quantile, or equal slopes in one model at several different quantiles."
        )
    fits = [_for_testing(fit, se) for fit in fits]
    if not all(_share_their_errors(*pair) for pair in pairwise(fits)):
        raise InputError(
            "The fits have different kinds of standard error, or different clusters or bootstrap "
            "draws. Fit all the quantiles in one call, or give anova one kind, such as "
            "se='robust'."
        )
    layout = first.program.layout
    slopes = first.params.dropna().index.drop("Intercept", errors="ignore")
    if slopes.empty:
        raise InputError(
            f"{first.frame.formula!r} has no linear slope to compare across the quantiles. This "
            "test needs a linear term besides the intercept."
        )
    if layout.has_constant and layout.carrier is None and "Intercept" not in first.params:
        raise InputError(
            "The test of equal slopes needs an intercept, which is free to differ between the "
            "quantiles. Fit the model with one."
        )

    rows = layout.param_rows[pd.Index(first.frame.labels).get_indexer(slopes)]
    correlations = partial(
        score_correlations, [(fit.program, fit.solver, fit.optimum) for fit in fits]
    )
    covariance = across_quantiles([fit.covariance for fit in fits], correlations, rows)
    values = np.concatenate([fit.params[slopes] for fit in fits])
    steps, each = np.diff(np.eye(len(qs)), axis=0), np.eye(len(slopes))
    chosen = {"Equal slopes": each} if joint else dict(zip(slopes, each[:, None], strict=True))
    tests = {}
    for name, which in chosen.items():
        contrasts = np.kron(steps, which)
        is_by_row = first.estimate.clusters is None or se is not None
        df_resid = first.n * len(qs) - len(contrasts) if is_by_row else first.df_inference
        tests[name] = _wald(contrasts, values, covariance, df_resid)
    return tests


def _is_one_model(a: FittedRegression, b: FittedRegression) -> bool:
    if a.program is b.program:
        return True
    is_alike = a.frame.labels == b.frame.labels and a.program.layout.width == b.program.layout.width
    return is_alike and not (a.frame.linear != b.frame.linear).nnz


def _share_their_errors(a: FittedRegression, b: FittedRegression) -> bool:
    """Tell whether two fits have the same kind of covariance, clusters and bootstrap draws."""
    one, other = a.estimate, b.estimate
    if kind_of_errors(one) != kind_of_errors(other) or (
        one.draws is not None and a.program is not b.program
    ):
        return False
    return bool(np.array_equal(np.asarray(one.clusters), np.asarray(other.clusters)))


def _for_testing(fit: AnyFit, se: str | None) -> AnyFit:
    """Return the fit with the covariance that its test should use, and warn of any doubt."""
    if se is not None or fit.status.cov_type == "rqss":
        fit = _with_errors(fit, se)
    if isinstance(fit, FittedRegression):
        warn_of(errors_caveat(fit.program, fit.estimate))
    return fit


def _with_errors(fit: AnyFit, se: str | None) -> AnyFit:
    se = checks.one_of("se", se or "robust", (*DENSITIES, "robust"))
    if not (isinstance(fit, FittedRegression) and fit.estimate.loss.has_kink):
        raise InputError(
            "se= applies only to fits from rq, rqss and quantreg. Leave it out, and the fits' "
            "own covariance will be used."
        )
    require_no_smooth(fit.program, se)
    return replace(fit, estimate=replace(fit.estimate, cov_type=se, draws=None, clusters=None))


def _wald(rows: Floats, values: Floats, covariance: Floats, df_resid: float) -> _Test:
    statistic, df = f_statistic(rows @ values, rows @ covariance @ rows.T), len(rows)
    return df, df_resid, statistic, f_pvalue(statistic, df, df_resid)
