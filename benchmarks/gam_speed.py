"""The time and memory of `gam`."""

from functools import partial
from importlib.util import find_spec
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import ndtri

import triogram as tg
from benchmarks import field, peers
from benchmarks.fitting import FORMULA, stacked
from benchmarks.harness import isolated, show, timed
from benchmarks.search import FIVE_SMOOTHS
from triogram._solvers import compile_kernels
from triogram._support.threads import thread_limit

QS = np.array([0.1, 0.5, 0.9])
LARGE_SETS = {
    "safrica_gravity": (10_000, 1.5),
    "california": (15_000, 0.5),
    "heaton_satellite": (100_000, 1.5),
}
"""The rows to fit, and the smoothness of GPBoost's Matérn covariance."""
ORDINARY_SIZES = 500, 1500, 2500


def _fit(model, formula, data):
    return model(formula, data).fit()


def gam_fits(scale):
    compile_kernels()
    for n, repeats in (round(10_000 * scale), 3), (round(100_000 * scale), 1):
        data = tg.datasets.make_ridge(n)
        seconds = {
            f"{model.__name__}, whole fit": timed(partial(_fit, model, FORMULA, data), repeats)[0]
            for model in (tg.gam, tg.quantreg)
        }
        if peers.has_r("quantreg"):
            problem = tg.quantreg(FORMULA, data)._program.problem
            X = stacked(problem)
            seconds["one solve by R's rq.fit.sfn"] = peers.rq_fit_sfn(X, problem.y, repeats)[0]
        column = pd.Series(seconds)
        show(f"The median of {n:,} sites", {"seconds": column, "ratio": column / column.iloc[-1]})


def _gpboost(train, test, smoothness):
    """Return normal quantiles from Vecchia's approximation with 20 neighbours."""
    import gpboost

    model = gpboost.GPModel(
        gp_coords=train[["x", "y"]].to_numpy(),
        cov_function="matern",
        cov_fct_shape=smoothness,
        gp_approx="vecchia",
        num_neighbors=20,
    )
    model.fit(train["z"].to_numpy(), np.ones((len(train), 1)))
    at = {"gp_coords_pred": test[["x", "y"]].to_numpy(), "X_pred": np.ones((len(test), 1))}
    found = model.predict(**at, predict_var=True)
    return found["mu"][:, None] + np.sqrt(found["var"])[:, None] * ndtri(QS)


def _quantiles(train, test, **options):
    return tg.gam(FORMULA, train).fit(QS, **options).predict(test, "nearest").to_numpy()


def sampled(name, n):
    """Return `n` random rows of a set to fit, and up to 20,000 others; or None if it is absent."""
    if (data := field.read(name)) is None:
        return None
    data = data[["x", "y", "z"]].dropna().sample(frac=1, random_state=0)
    return data[:n], data[n : n + 20_000]


def losses(test, quantiles):
    errors = test[["z"]].to_numpy() - quantiles
    low, median, high = np.mean(errors * (QS - (errors < 0)), axis=0)
    return {"median": median, "tails": np.sqrt(low * high)}


def against_gpboost(scale):
    compile_kernels()
    few = tg.datasets.make_ridge(100)  # each is timed once, so its imports must be done already
    _quantiles(few, few)
    if find_spec("gpboost"):
        _gpboost(few, few, 1.5)
    for name, (n, smoothness) in LARGE_SETS.items():
        if not (pair := sampled(name, round(n * scale))):
            continue
        methods = {"gam": partial(_quantiles, *pair)}
        if find_spec("gpboost"):
            methods["GPBoost"] = partial(_gpboost, *pair, smoothness)
        else:
            print("GPBoost is not installed, and is left out.")
        found = {method: timed(work, 1) for method, work in methods.items()}
        table = pd.DataFrame(
            {k: {"seconds": t} | losses(pair[1], z) for k, (t, z) in found.items()}
        )
        table["ratio"] = table["gam"] / table.iloc[:, -1]
        show(f"Three quantiles of {len(pair[0]):,} rows of {name}", table)


def ordinary_sizes(scale):
    compile_kernels()
    rows = {}
    for (name, (_, smoothness)), n in product(LARGE_SETS.items(), ORDINARY_SIZES):
        if not (pair := sampled(name, n := round(n * scale))):
            continue
        train, test = pair[0], pair[1][:n]
        rows[name, n] = row = {"seconds": timed(partial(_quantiles, train, test))[0]}
        if find_spec("gpboost"):
            theirs = timed(partial(_gpboost, train, test, smoothness))[0]
            row["GPBoost's over ours"] = theirs / row["seconds"]
        with thread_limit(1):
            one = timed(partial(_fit, tg.gam, FORMULA, train))[0]
            five = timed(partial(tg.cross_validate, tg.gam(FORMULA, train), n_jobs=1), 1)[0]
        row["five folds over one fit"] = five / one
    show("Three quantiles and as many predictions as rows", pd.DataFrame(rows).T)


def gam_rounds(scale):
    rows = {}
    for name, pairs in (field.eleven() | field.sixteen()).items():
        train = pairs[0][0]
        train = train[: max(round(len(train) * scale), 30)]
        rows[name] = {"rows": len(train)} | {
            family: tg.gam(FORMULA, train, family).fit().iterations
            for family in ("gaussian", "quantile")
        }
    table = pd.DataFrame(rows).T
    show("Rounds of the search", pd.concat([table, table.agg(["median", "max"])]))


def kernels(scale):
    compile_kernels()
    rows = {}
    for n in 40, 100, 300, 700, 1500:
        model = tg.gam(FORMULA, tg.datasets.make_ridge(max(round(n * scale), 10)))
        with mock.patch("triogram._solvers.normal.kernels_repay", return_value=False):
            without = timed(model.fit)[0]
        compiled, res = timed(model.fit)
        rows[n] = {"vertices": len(res.smooths[0].values), "without": without, "with": compiled}
    show("Seconds of gam, by whether it uses the compiled kernels", pd.DataFrame(rows).T)


def gam_tiles(scale):
    if not (pair := sampled("heaton_satellite", round(100_000 * scale))):
        return
    found = {tiles: timed(partial(_quantiles, *pair, tiles=tiles), 1) for tiles in (None, 2)}
    table = pd.DataFrame([{"seconds": t} | losses(pair[1], z) for t, z in found.values()])
    show("The satellite's pixels, whole and in tiles", table.set_axis(["whole", "2 × 2"]))


def _distinct_sites(n):
    compile_kernels()
    return timed(partial(_fit, tg.gam, FORMULA, tg.datasets.make_ridge(n)), 1)[0]


def gam_growth(scale):
    sizes = round(100_000 * scale), round(1_000_000 * scale)
    table = pd.DataFrame({n: isolated(_distinct_sites, n) for n in sizes}, ["seconds", "peak GB"])
    show("gam with a vertex at each site", table.T)


def gam_smooths(scale):
    houses = tg.datasets.load_lucas().sample(frac=min(scale, 1), random_state=0)
    formulas = {"a surface": "log(price) ~ tri(x, y)", "and four curves": FIVE_SMOOTHS}
    column = pd.Series(
        {name: timed(partial(_fit, tg.gam, text, houses), 1)[0] for name, text in formulas.items()}
    )
    show(f"gam on {len(houses):,} sales", {"seconds": column, "ratio": column / column.iloc[0]})


def gam_quantiles(scale):
    data = tg.datasets.make_ridge(round(10_000 * scale))
    compile_kernels()
    asked = {"the median": 0.5, "99 quantiles": [k / 100 for k in range(1, 100)]}

    def fit_and_predict(q):
        return tg.gam(FORMULA, data).fit(q).predict(data)

    column = pd.Series({name: timed(partial(fit_and_predict, q))[0] for name, q in asked.items()})
    title = f"Fitting and predicting {len(data):,} sites"
    show(title, {"seconds": column, "ratio": column / column.iloc[0]})


def _many_rows(n, vertices):
    formula = f"z ~ tri(x, y, vertices={vertices})"
    return timed(partial(_fit, tg.gam, formula, tg.datasets.make_ridge(n)), 1)[0]


def gam_memory(scale):
    n, vertices = round(1_000_000 * scale), round(20_000 * scale)
    found = pd.Series(isolated(_many_rows, n, vertices), ["seconds", "peak GB"])
    show(f"{n:,} rows on {vertices:,} vertices", {"gam": found})
