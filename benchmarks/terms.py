"""The time and memory of a random effect with many levels."""

from functools import partial

import numpy as np
import pandas as pd

import triogram as tg
from benchmarks.harness import isolated, show, timed


def _fit(model, n, levels, lam):
    rng = np.random.default_rng(0)
    g, w = rng.integers(0, levels, n), rng.normal(size=n)
    data = {"g": g, "w": w, "z": w + rng.normal(size=levels)[g] + rng.normal(size=n)}
    return model("z ~ w + re(g)", data).fit(lam=lam, n_jobs=1).summary()


def _seconds(*arguments):
    return timed(partial(_fit, *arguments), 1)[0]


def many_levels(scale):
    n, levels = round(200_000 * scale), round(20_000 * scale)
    rows = {
        f"{model.__name__}, λ {how}": isolated(_seconds, model, n, levels, lam)
        for model in (tg.quantreg, tg.ols)
        for how, lam in (("given", 1), ("chosen", None))
    }
    table = pd.DataFrame(rows, ["seconds", "peak GB"]).T
    show(f"A fit and summary with re(): {n:,} rows, {levels:,} levels", table)
