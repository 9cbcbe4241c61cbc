"""The coverage of confidence intervals, and the level of the test of a smooth."""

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


def _intervals(seed, n, errors):
    model, rows = tg.quantreg(FORMULA, sample(seed, n, errors)), []
    for q in QUANTILES:
        ours = model.fit(q, LAMS[n] * np.sqrt(4 * q * (1 - q)), "frisch-newton")
        # The same solution under R's covariance, without solving again.
        theirs = model._specification.results(model, replace(ours._fit.estimate, cov_type="rqss"))
        truth = np.array([1 + stats.norm.ppf(q) * (errors == "heteroscedastic"), 1])
        lower, upper = np.array(
            [res.conf_int().to_numpy()[1:] for res in (ours, theirs)]
        ).transpose(2, 0, 1)
        rows.append([*((lower <= truth) & (truth <= upper)).ravel(), *(upper - lower).mean(axis=1)])
    return rows


def coverage(scale):
    runs, rows = round(2000 * scale), {}
    for n, errors in product(LAMS, ERRORS):
        for q, row in zip(
            QUANTILES, np.mean(replicate(_intervals, runs, n, errors), axis=0), strict=True
        ):
            rows[n, errors, q] = row
    columns = ["w", "d", "w, R's", "d, R's", "width", "width, R's"]
    show(f"Coverage of 95% intervals, {runs} runs", pd.DataFrame(rows, columns).T)


def _rejects(seed, n, errors):
    model = tg.quantreg(FORMULA, sample(seed, n, errors, is_plane=True))
    fits = model.fit(list(QUANTILES), 1e9, "frisch-newton")
    return [res.test_smooths()["pvalue"].item() < 0.05 for res in fits.values()]


def level(scale):
    runs = round(1000 * scale)
    rows = {key: np.mean(replicate(_rejects, runs, *key), axis=0) for key in product(LAMS, ERRORS)}
    show(f"Rejections of a true plane at 5%, {runs} runs", pd.DataFrame(rows, QUANTILES).T)
