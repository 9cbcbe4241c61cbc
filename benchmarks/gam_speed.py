"""The time and memory of `gam`."""

from functools import partial

import pandas as pd

import triogram as tg
from benchmarks import peers
from benchmarks.fitting import FORMULA, stacked
from benchmarks.harness import isolated, show, timed
from benchmarks.search import FIVE_SMOOTHS


def _fit(model, formula, data):
    return model(formula, data).fit()


def gam_fits(scale):
    _fit(tg.gam, FORMULA, tg.datasets.make_ridge(3000))  # loads the compiled kernels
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


def gam_smooths(scale):
    houses = tg.datasets.load_lucas().sample(frac=min(scale, 1), random_state=0)
    formulas = {"a surface": "log(price) ~ tri(x, y)", "and four curves": FIVE_SMOOTHS}
    column = pd.Series(
        {name: timed(partial(_fit, tg.gam, text, houses), 1)[0] for name, text in formulas.items()}
    )
    show(f"gam on {len(houses):,} sales", {"seconds": column, "ratio": column / column.iloc[0]})


def gam_quantiles(scale):
    data = tg.datasets.make_ridge(round(10_000 * scale))
    _fit(tg.gam, FORMULA, data[:3000])  # loads the compiled kernels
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
