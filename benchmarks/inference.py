"""The coverage of confidence intervals, and the level of tests."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import triogram as tg
from benchmarks.harness import replicate, show

QUANTILES = 0.1, 0.5, 0.9
ERRORS = {"normal": stats.norm(), "t3": stats.t(3), "heteroscedastic": stats.norm()}
LAMS = {200: 0.3, 1000: 0.5}  # near what "gcv" chooses at the median
FORMULA = "z ~ tri(x, y) + w + d"


def sample(seed, n, errors, is_plane=False):
    """Return a ridge or a plane, plus a uniform `w` and a binary `d`, each with slope one."""
    key = [2, seed, n, list(ERRORS).index(errors), is_plane]
    rng, data = np.random.default_rng(key), tg.datasets.make_ridge(n, seed=[*key, 1])
    data["w"], data["d"] = rng.uniform(0, 2, n), rng.integers(0, 2, n)
    noise = ERRORS[errors].rvs(n, random_state=rng)
    noise *= 0.5 + data["w"] if errors == "heteroscedastic" else 1
    surface = data["x"] - 2 * data["y"] if is_plane else data["truth"]
    return data.assign(z=surface + data["w"] + data["d"] + noise)


def true_slopes(q, errors):
    """Return those of `w` and `d`."""
    return np.array([1 + stats.norm.ppf(q) * (errors == "heteroscedastic"), 1])


def lam_for(n, q):
    return LAMS[n] * np.sqrt(4 * q * (1 - q))


def again(res, **changes):
    """Return the same solution with its covariance yet to be found, without solving again."""
    return res.model._specification.results(res.model, replace(res._fit.estimate, **changes))


def covers(res, truth, names=("w", "d")):
    """Return whether each interval covers, as 100 or 0, and their mean width."""
    lower, upper = res.conf_int().loc[list(names)].to_numpy().T
    return [*100.0 * ((lower <= truth) & (truth <= upper)), np.mean(upper - lower)]


def _intervals(seed, n, errors):
    model, rows = tg.quantreg(FORMULA, sample(seed, n, errors)), []
    for q in QUANTILES:
        res, truth = model.fit(q, lam_for(n, q), n_jobs=1), true_slopes(q, errors)
        rows.append(covers(res, truth) + covers(again(res, cov_type="rqss"), truth))
    return rows


def coverage(scale):
    runs, rows = {200: round(1500 * scale), 1000: round(500 * scale)}, {}
    for n, errors in product(LAMS, ERRORS):
        found = np.mean(replicate(_intervals, runs[n], n, errors), axis=0)
        rows |= {(n, errors, q): row for q, row in zip(QUANTILES, found, strict=True)}
    columns = pd.MultiIndex.from_product([["robust", "rqss"], ["w", "d", "width"]])
    table = pd.DataFrame(rows, columns).T
    show(f"Coverage of 95% intervals by our two cov_types; runs by n: {runs}", table)
    show("The same, over the three kinds of errors", table.groupby(level=[0, 2]).mean())


def _rejects(seed, n, errors):
    model = tg.quantreg(FORMULA, sample(seed, n, errors, is_plane=True))
    fits = model.fit(list(QUANTILES), 1e9, n_jobs=1)
    return [100 * (res.test_smooths()["pvalue"].item() < 0.05) for res in fits.values()]


def level(scale):
    runs = round(400 * scale)
    rows = {key: np.mean(replicate(_rejects, runs, *key), axis=0) for key in product(LAMS, ERRORS)}
    show(f"Rejections of a true plane at 5%, {runs} runs", pd.DataFrame(rows, QUANTILES).T)


def _at_chosen_lam(seed, options):
    """Return the coverage of the slopes, and of the fit at each of 64 fixed points."""
    model = tg.quantreg(FORMULA, sample(seed, 200, "normal"))
    res = model.fit(n_jobs=1, **options)
    points = tg.datasets.make_ridge(400, seed=0).assign(w=1, d=0)
    points = points[points[["x", "y"]].sub(0.5).abs().max(axis=1) < 0.4].head(64)
    limits, truth = res.get_prediction(points, "linear").summary_frame(), points["truth"] + 1
    return [*covers(res, 1), *100.0 * truth.between(limits["lower"], limits["upper"])]


def chosen_lam(scale):
    rows = {}
    for cov_type, runs in ("robust", round(1500 * scale)), ("bootstrap", round(400 * scale)):
        options = {"cov_type": cov_type} | ({"n_boot": 40} if cov_type == "bootstrap" else {})
        found = np.mean(replicate(_at_chosen_lam, runs, options), axis=0)
        rows[cov_type] = runs, *found[:3], found[3:].mean(), found[3:].min()
    columns = ["runs", "w", "d", "width", "surface", "at its worst point"]
    show("Coverage with λ chosen from the data", pd.DataFrame(rows, columns).T)


SKEWED = {
    "linear": lambda s, noise: s + noise,
    "linear, spreading": lambda s, noise: s + (1 + s) / 2 * noise,
    "logarithm": lambda s, noise: np.log(s) + noise / 2,
    "falling power": lambda s, noise: s**-0.4 * np.exp(0.6 * noise),
}


def skewed_sample(seed, effect, n=400):
    """Return a lognormal covariate `s` and a response to it."""
    normal, noise = np.random.default_rng([3, seed, n]).normal(size=(2, n))
    return {"s": np.exp(normal), "z": SKEWED[effect](np.exp(normal), noise)}


def best_slope(effect, q):
    """Return the slope of the best line in the population, from one very large sample."""
    return tg.quantreg("z ~ s", skewed_sample(0, effect, 100_000)).fit(q, n_jobs=1).params["s"]


def _covers_skewed(seed, effect, truths):
    model = tg.quantreg("z ~ s", skewed_sample(seed, effect))
    return [covers(model.fit(q, n_jobs=1), truth, "s")[0] for q, truth in truths.items()]


def skewed(scale):
    runs, rows = round(2500 * scale), {}
    for effect in SKEWED:
        truths = {q: best_slope(effect, q) for q in (0.5, 0.9)}
        rows[effect] = np.mean(replicate(_covers_skewed, runs, effect, truths), axis=0)
    show(f"Coverage for a lognormal covariate, {runs} runs", pd.DataFrame(rows, [0.5, 0.9]).T)


def grouped_sample(seed, size, count):
    """Return groups with effects on `z`. `a` is constant in a group, and `x` is partly so."""
    rng, g = np.random.default_rng([4, seed, size]), np.repeat(np.arange(count), size)
    (a, shared, effect), (x, noise) = (
        rng.normal(size=(3, count))[:, g],
        rng.normal(size=(2, len(g))),
    )
    return {"g": g, "a": a, "x": x + shared, "z": effect + noise}


def _rejects_in_groups(seed, size):
    res = tg.quantreg("z ~ x + C(g)", grouped_sample(seed, size, 240 // size)).fit(n_jobs=1)
    return 100 * (res.pvalues["x"] < 0.05)


def small_groups(scale):
    runs = round(2500 * scale)
    rows = {size: np.mean(replicate(_rejects_in_groups, runs, size)) for size in (2, 3, 4, 10)}
    show(f"Rejections of a true null at 5%, by size of group, {runs} runs", pd.Series(rows))


def _rejects_in_clusters(seed, make, count):
    model = make("z ~ a + x", grouped_sample(seed, 10, count))
    res = model.fit(cov_type="cluster", groups="g", n_jobs=1)
    both = res, again(res, cov_type="robust", clusters=None)
    return [100 * (one.pvalues[name] < 0.05) for one in both for name in "ax"]


def clusters(scale):
    runs, rows = round(3000 * scale), {}
    for make, count in product([tg.quantreg, tg.ols], [20, 60]):
        found = replicate(_rejects_in_clusters, runs, make, count)
        rows[make.__name__, count] = np.mean(found, axis=0)
    columns = pd.MultiIndex.from_product([["cluster", "robust"], ["a", "x"]])
    show(f"Rejections of a true null at 5%, {runs} runs", pd.DataFrame(rows, columns).T)
