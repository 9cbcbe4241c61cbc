"""The families of `gam` against mgcv's thin plate, on real counts, catches and shares."""

from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

import triogram as tg
from benchmarks import field, peers
from benchmarks.harness import show, timed
from triogram._gam.families.mean import family as likelihood

SETS = {
    "pcod_density": ("tweedie", "tw()", None),
    "mackerel_eggs": ("negative_binomial", "nb()", "net_area"),
    "rongelap": ("negative_binomial", "nb()", "seconds"),
    "loaloa": ("beta_binomial", "binomial()", None),
}
"""Our family, mgcv's, and the column of effort."""


def tweedie_log_density(z, mean, power, dispersion):
    """Sum the series in full, with SciPy's distributions."""
    count, k = mean ** (2 - power) / (dispersion * (2 - power)), np.arange(1, 400)[:, None]
    shape, scale = (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)
    each = stats.poisson.logpmf(k, count) + stats.gamma.logpdf(z + (z == 0), k * shape, scale=scale)
    return np.where(z > 0, logsumexp(each, axis=0), -count)


def _log_likelihood(family, test, mean, *params):
    z = test["z"].to_numpy()
    if family == "tweedie":
        return tweedie_log_density(z, mean, *params)
    if family == "negative_binomial":
        return stats.nbinom.logpmf(z, params[0], params[0] / (params[0] + mean))
    if params[0] == 0:
        return stats.binom.logpmf(z, test["trials"], mean)
    return stats.betabinom.logpmf(z, test["trials"], params[0] * mean, params[0] * (1 - mean))


def _fold(train, test, family, in_r):
    response = "cbind(z, trials - z)" if "trials" in train else "z"
    offset = " + offset(log(effort))" if (train["effort"] != 1).any() else ""
    formula = f"{response} ~ tri(x, y){offset}"
    seconds, res = timed(lambda: tg.gam(formula, train, family).fit(), 1)
    fits = {
        "ours": (seconds, res.family_params.iloc[::-1], res.predict(test, "nearest").to_numpy())
    }
    if peers.has_r("mgcv"):
        seconds, *params, mean = peers.mgcv_family(train, test, response, in_r)
        fits["mgcv"] = seconds, params, mean
    return {
        (measure, name): value
        for name, (seconds, params, mean) in fits.items()
        for measure, value in {
            "-log-likelihood": -_log_likelihood(family, test, mean, *params).sum(),
            "total": np.sum(mean * test.get("trials", 1)),
            "seconds": seconds,
        }.items()
    }


def family_meshes(scale):
    for factor in 4, 8, 16:
        print(f"\nWith {factor} vertices for each square root of the rows that carry the total")
        with patch.object(likelihood, "_VERTICES", factor):
            families(scale)


def delta_gamma(scale):
    """Score the two families of amounts with zeros, and the first on other meshes."""
    rows, amounts = (
        {},
        {
            "counts/pcod_density": np.positive,
            "counts/mackerel_eggs": np.positive,
            "dogfish_trawl": np.expm1,
        },
    )
    for name, undo in amounts.items():
        if (data := field.read(name)) is None:
            continue
        data["z"], folds = undo(data["z"]), np.random.default_rng(0).permutation(len(data)) % 5
        for family, factor in ("tweedie", 8), *(("delta_gamma", k) for k in (4, 8, 32)):
            with patch.object(likelihood, "_VERTICES", factor):
                each = [_amounts(data[folds != k], data[folds == k], family) for k in range(5)]
            rows[name, family, factor] = pd.concat(each).mean() / [
                data["z"].mean(),
                1,
                data["z"].mean(),
            ]
    show("Five folds, by the family and _VERTICES", pd.DataFrame(rows).T)


def _amounts(train, test, family):
    predictive = tg.gam("z ~ tri(x, y)", train, family).fit().distribution(test, "nearest")
    brier = (predictive.sf(0) - (test["z"] > 0)) ** 2
    return pd.DataFrame(
        {"crps": predictive.crps(test["z"]), "brier": brier, "total": predictive.mean()}
    )


def families(scale):
    rows, seeds = {}, range(max(round(4 * scale), 1))
    for name, (family, in_r, effort) in SETS.items():
        if (data := field.read(f"counts/{name}")) is not None:
            data["effort"] = data[effort] if effort else 1
            splits = [np.random.default_rng(seed).permutation(len(data)) % 5 for seed in seeds]
            held = [folds == k for folds in splits for k in range(5)]
            each = [_fold(data[~is_out], data[is_out], family, in_r) for is_out in held]
            totals = pd.DataFrame(each).sum() / len(seeds)
            divisors = {"-log-likelihood": len(data), "total": data["z"].sum(), "seconds": 5}
            rows[name] = {key: value / divisors[key[0]] for key, value in totals.items()}
    table = pd.DataFrame(rows).T.sort_index(axis=1)
    show(
        f"Five folds, {len(seeds)} times: for each row, over the true total, and for each fit",
        table,
    )
