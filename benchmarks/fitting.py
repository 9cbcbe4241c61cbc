"""The time and memory of penalized fits."""

import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy.interpolate import LinearNDInterpolator

import triogram as tg
from benchmarks import peers
from benchmarks.harness import isolated, show, timed
from triogram._losses import CheckLoss
from triogram._solvers import Solver
from triogram._support.threads import thread_limit

FORMULA, LAM = "z ~ tri(x, y)", 0.25


def _fit(data, formula=FORMULA, **options):
    return tg.quantreg(formula, data).fit(**{"lam": LAM} | options)


def _solve(problem, name):
    solution = Solver(problem, name).solve(CheckLoss(0.5), [LAM])
    assert solution.solver == name
    return np.abs(solution.residuals) @ problem.per_row(0.5, [LAM / 2])


def solvers(scale):
    _fit(tg.datasets.make_ridge(1500), solver="clarabel"), _fit(tg.datasets.make_ridge(3000))
    for n, repeats in (round(10_000 * scale), 5), (round(100_000 * scale), 1):
        problem = tg.quantreg(FORMULA, tg.datasets.make_ridge(n))._program.problem
        X = (problem.X * problem.per_row(1, [LAM])[:, None]).tocsr()
        rows = {"Frisch–Newton": timed(partial(_solve, problem, "frisch-newton"), repeats)}
        if peers.has_r("quantreg"):
            rows["R's rq.fit.sfn"] = peers.rq_fit_sfn(X, problem.y, repeats)
        with thread_limit(1):
            rows["Frisch–Newton, one thread"] = timed(
                partial(_solve, problem, "frisch-newton"), repeats
            )
        if repeats > 1:
            rows["Clarabel"] = timed(partial(_solve, problem, "clarabel"))
            rows["HiGHS"] = peers.highs(X, problem.y)
        seconds, objective = np.array(list(rows.values())).T
        table = {
            "seconds": seconds,
            "ratio": seconds / seconds[0],
            "objective, relative": objective / objective[0] - 1,
        }
        show(f"One solve, {n:,} sites", pd.DataFrame(table, list(rows)))


def whole_fits(scale):
    data = tg.datasets.make_ridge(round(10_000 * scale))
    _fit(data.head(1500), solver="clarabel"), _fit(data)
    problem = tg.quantreg(FORMULA, data)._program.problem
    in_r = f"z ~ qss(cbind(x, y), lambda = {LAM})"
    seconds = {
        "whole fit": timed(partial(_fit, data), 7)[0],
        "solve alone": timed(partial(_solve, problem, "frisch-newton"), 7)[0],
        "formula and mesh": timed(partial(tg.quantreg, FORMULA, data), 7)[0],
        "results": timed(
            partial(
                lambda res: res.model._specification.results(res.model, res._fit.estimate),
                _fit(data),
            )
        )[0],
    }
    summaries = [
        [timed(_fit(data, f, cov_type=c).summary, 1)[0] for _ in range(3)]
        for f, c in ((FORMULA, "robust"), (in_r, "rqss"))
    ]
    seconds["summary"], seconds["summary, R's tables"] = np.median(summaries, axis=1)
    seconds["whole fit, Clarabel"] = timed(partial(_fit, data, solver="clarabel"))[0]
    seconds["whole fit, λ chosen"] = timed(partial(_fit, data, lam=None))[0]
    seconds["whole fit, λ chosen, one core"] = timed(partial(_fit, data, lam=None, n_jobs=1))[0]
    column = pd.Series(seconds)
    show(
        f"Parts of a fit, {len(data):,} sites",
        {"seconds": column, "ratio": column / column.iloc[0]},
    )


def _sized_fit(n, options, repeats):
    _fit(tg.datasets.make_ridge(3000))
    return timed(partial(_fit, tg.datasets.make_ridge(n), f"z ~ tri(x, y{options})"), repeats)[0]


def growth(scale):
    rows, coarse = {}, f", vertices={round(10_000 * scale)}"
    for n, options, repeats in (1e4, "", 7), (1e5, "", 3), (1e5, coarse, 3), (1e6, coarse, 3):
        size = round(n * scale)
        rows[f"{size:,} rows{options}"] = isolated(_sized_fit, size, options, repeats)
    show("Growth", pd.DataFrame(rows, ["seconds", "peak GB"]).T)


def prediction(scale):
    data, rows = tg.datasets.make_ridge(round(10_000 * scale)), {}
    res, side = _fit(data), round(1000 * np.sqrt(scale))
    (surface,) = res.smooths
    layouts = {
        "random order": np.random.default_rng(0).uniform(0.02, 0.98, (side**2, 2)),
        "raster order": 0.02 + 0.96 * np.indices((side, side)).reshape(2, -1).T / side,
    }
    for name, points in layouts.items():
        ours, found = timed(partial(res.predict, pd.DataFrame(points, columns=["x", "y"])))
        peer = LinearNDInterpolator(surface.vertices, surface.values + res.params["Intercept"])
        theirs, expected = timed(partial(peer, points))
        rows[name] = ours, theirs, ours / theirs, np.abs(found - expected).max()
    columns = ["seconds", "LinearNDInterpolator", "ratio", "largest difference"]
    show(f"Predicting {side**2:,} points", pd.DataFrame(rows, columns).T)


def importing(scale):
    lines = "import pandas, scipy.sparse", "import triogram", "from triogram import quantreg"
    run = partial(subprocess.run, check=True)
    seconds = pd.Series(
        {line: timed(partial(run, [sys.executable, "-c", line]), 5)[0] for line in lines}
    )
    show("Importing", {"seconds": seconds, "ratio": seconds / seconds.iloc[0]})
