"""Linear quantile regression: its speed against R's rq, and the level of its tests."""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import triogram as tg
from benchmarks import peers
from benchmarks.harness import replicate, show, timed

QUANTILES = [0.25, 0.5, 0.75]
LAMS = {200: 0.3, 1000: 0.5}  # near what "gcv" chooses at the median
MODELS = ["rq, nid", "robust", "robust, with a surface"]


def many_quantiles(scale):
    n, rng, taus = round(100_000 * scale), np.random.default_rng(0), np.arange(1, 50) / 50
    data = pd.DataFrame(rng.normal(size=(n, 9))).add_prefix("x")
    data["y"] = data.sum(axis=1) + (1 + data["x0"].abs()) * rng.standard_t(3, n)
    seconds, fits = timed(lambda: tg.rq("y ~ .", taus, data, n_jobs=1), 1)
    row = {"seconds": seconds, "largest gap": max(res.gap for res in fits.values())}
    if peers.has_r("quantreg"):
        theirs, coefficients = peers.rq_fn(data, taus)
        row |= {"R's fn": theirs, "ratio": seconds / theirs}
        row["largest difference"] = np.abs(fits.params.to_numpy() - coefficients).max()
    show("49 quantiles of 10 columns, on one core", pd.DataFrame(row, [n]))


def _ten_columns(scale):
    n, rng = max(round(1000 * scale), 50), np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 9))).add_prefix("x")
    return n, data.assign(y=data.sum(axis=1) + rng.standard_t(3, n))


def whole_process(scale):
    n, data = _ten_columns(scale)
    seconds, process = timed(lambda: tg.rq("y ~ .", -1, data), 5)
    row = {"seconds": seconds, "breakpoints": len(process.taus)}
    if peers.has_r("quantreg"):
        theirs, taus = peers.rq_process(data)
        row |= {"R": theirs, "ratio": seconds / theirs, "R's breakpoints": len(taus)}
        row["furthest from ours"] = np.abs(taus[:, None] - process.taus).min(axis=1).max()
    show("The whole quantile process of 10 columns", pd.DataFrame(row, [n]))


def rank_intervals(scale):
    n, data = _ten_columns(scale)
    seconds, ends = timed(lambda: tg.rq("y ~ .", 0.5, data, se="rank").conf_int(0.1))
    row = {"seconds": seconds}
    if peers.has_r("quantreg"):
        theirs, bounds = peers.rq_ranks(data)
        row |= {"R": theirs, "ratio": seconds / theirs}
        row["largest difference"] = np.abs(ends.to_numpy() - bounds).max()
    show("A fit of 10 columns, with rank intervals", pd.DataFrame(row, [n]))


def _rejects_in_a_tail(seed, columns, n, beyond):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((n, columns - 1))).add_prefix("x").assign(z=rng.normal(size=n))
    warnings.simplefilter("ignore", tg.InferenceWarning)
    found = {}
    for se in "rank", "robust", "nid", "iid", "ker", "boot":
        options = {"n_boot": 40, "n_jobs": 1} if se == "boot" else {}
        ends = tg.rq("z ~ .", 1 - beyond / n, data, se=se, **options).conf_int()[1:]
        found[se] = 100 * np.mean((ends[0] > 0) | (ends[1] < 0))
    return found


def tail_levels(scale):
    designs, runs = product([2, 5], [(100, 1), (100, 5), (400, 10), (400, 25)]), round(200 * scale)
    table = {
        (columns, *sizes): pd.DataFrame(replicate(_rejects_in_a_tail, runs, columns, *sizes)).mean()
        for columns, sizes in designs
    }
    table = pd.DataFrame(table).T.rename_axis(["coefficients", "rows", "beyond τ"])
    show("95% intervals that miss a slope of zero (%)", table)


def _rejects(seed, n, errors, model):
    rng, data = np.random.default_rng([7, seed, n]), tg.datasets.make_ridge(n, seed=[8, seed, n])
    data["w"], data["d"] = rng.uniform(0, 2, n), rng.integers(0, 2, n)
    data["u"], data["v"] = rng.normal(size=(2, n))
    noise = rng.normal(size=n) if errors == "normal" else rng.standard_t(3, n)
    has_surface = model.endswith("surface")
    data["z"] = has_surface * data["truth"] + data["w"] + data["d"] + noise

    def fit(terms, q):
        if model == "rq, nid":
            return tg.rq(f"z ~ {terms}", q, data, n_jobs=1)
        formula = f"z ~ tri(x, y) + {terms}" if has_surface else f"z ~ {terms}"
        lam = LAMS[n] if has_surface else None
        return tg.quantreg(formula, data).fit(q, lam, "frisch-newton", n_jobs=1)

    fits = fit("w + d + u + v", QUANTILES)
    nested = [tg.anova(small, fits[q]) for q, small in fit("w + d", QUANTILES[:2]).items()]
    pvalues = [table["pvalue"] for table in (*nested, tg.anova(fits), tg.anova(fits, joint=False))]
    return [np.mean(each < 0.05) for each in pvalues]


def wald_level(scale):
    runs = round(1000 * scale)
    keys = product(LAMS, ["normal", "t3"], MODELS)
    rows = {key: np.mean(replicate(_rejects, runs, *key), axis=0) for key in keys}
    columns = ["nested, 0.25", "nested, 0.5", "slopes, joint", "slopes, each"]
    show(f"Rejections of true hypotheses at 5%, {runs} runs", pd.DataFrame(rows, columns).T)
