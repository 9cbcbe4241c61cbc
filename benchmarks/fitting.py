"""The time and memory of penalized fits."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd
import qdldl
from scipy import sparse
from scipy.interpolate import LinearNDInterpolator

import triogram as tg
from benchmarks import peers
from benchmarks.harness import isolated, show, timed
from triogram._cholesky import analyse
from triogram._losses import CheckLoss
from triogram._solvers import Solver
from triogram._support.threads import thread_limit

FORMULA, LAM = "z ~ tri(x, y)", 0.25


def _fit(data, formula=FORMULA, **options):
    return tg.quantreg(formula, data).fit(**{"lam": LAM} | options)


def stacked(problem):
    """Return the matrix whose plain median regression is the fit at `LAM`."""
    return (problem.X * problem.per_row(1, [LAM])[:, None]).tocsr()


def _solve(problem, name):
    solution = Solver(problem, name).solve(CheckLoss(0.5), [LAM])
    assert solution.solver == name
    return np.abs(solution.residuals) @ problem.per_row(0.5, [LAM / 2])


def solvers(scale):
    _fit(tg.datasets.make_ridge(1500), solver="clarabel"), _fit(tg.datasets.make_ridge(7000))
    small, large = round(10_000 * scale), round(100_000 * scale)
    for n, repeats in (small, 5), (large, 3):
        problem = tg.quantreg(FORMULA, tg.datasets.make_ridge(n))._program.problem
        X = stacked(problem)
        rows = {"Frisch–Newton": timed(partial(_solve, problem, "frisch-newton"), repeats)}
        if peers.has_r("quantreg"):
            rows["R's rq.fit.sfn"] = peers.rq_fit_sfn(X, problem.y, repeats)
        with thread_limit(1):
            rows["Frisch–Newton, one thread"] = timed(
                partial(_solve, problem, "frisch-newton"), repeats
            )
        if n == small:
            rows["Clarabel"] = timed(partial(_solve, problem, "clarabel"))
            rows["HiGHS"] = peers.highs(X, problem.y)
        seconds, objective = np.array(list(rows.values())).T
        table = {
            "seconds": seconds,
            "ratio": seconds / seconds[0],
            "objective, relative": objective / objective[0] - 1,
        }
        show(f"One solve, {n:,} sites", pd.DataFrame(table, list(rows)))


def _factored(n):
    """Return a factorization of the normal equations of a surface, and their values."""
    problem = tg.quantreg(FORMULA, tg.datasets.make_ridge(n))._program.problem
    upper = sparse.triu(problem.X.T @ problem.X, format="csc")
    cholesky = analyse(upper, problem.places, large=0).cholesky()
    cholesky.factor(upper.data)
    return cholesky, upper


def _milliseconds(cholesky, upper):
    steps = {
        "factor": partial(cholesky.factor, upper.data),
        "solve": partial(cholesky.solve, np.ones(upper.shape[0])),
        "selected inverse": cholesky.selected_inverse,
    }
    return {name: 1000 * timed(step, 9)[0] for name, step in steps.items()}


def factorization(scale):
    for n in round(10_000 * scale), round(100_000 * scale):
        (ours, upper), rows = _factored(n), {}
        for label, n_jobs in ("one thread", 1), ("all cores", -1):
            with thread_limit(n_jobs):
                rows[label] = _milliseconds(ours, upper)
        peer = qdldl.Solver(upper, upper=True)
        rows["qdldl"] = {
            "factor": 1000 * timed(partial(peer.update, upper, upper=True))[0],
            "solve": 1000 * timed(partial(peer.solve, np.ones(upper.shape[0])))[0],
        }
        show(f"Milliseconds for the normal equations of {n:,} sites", pd.DataFrame(rows).T)


def panel_costs(scale):
    """Vary the two costs that decide how columns are grouped into panels."""
    from triogram._cholesky import panels

    rows = {}
    for name, factor in product(("_PER_PANEL", "_PER_STORED"), (0.5, 1, 2)):
        with mock.patch.object(panels, name, factor * getattr(panels, name)), thread_limit(1):
            rows[f"{name} × {factor}"] = _milliseconds(*_factored(round(30_000 * scale)))
    show("Milliseconds on one thread", pd.DataFrame(rows).T)


def compiling(scale):
    line = "from triogram._solvers import compile_kernels"
    with tempfile.TemporaryDirectory() as cache:
        run = partial(subprocess.run, check=True, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        without = timed(partial(run, [sys.executable, "-c", line]))[0]
        compile_all = partial(run, [sys.executable, "-c", f"{line}; compile_kernels()"])
        seconds = {use: timed(compile_all, 1)[0] - without for use in ("first use", "later ones")}
    show("Waiting for the kernels", {"seconds": seconds})


def whole_fits(scale):
    data = tg.datasets.make_ridge(round(10_000 * scale))
    _fit(data.head(1500), solver="clarabel"), _fit(data)
    problem = tg.quantreg(FORMULA, data)._program.problem
    in_r = "z ~ qss(cbind(x, y))"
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


def outside_the_solver(scale):
    data = tg.datasets.make_ridge(round(100_000 * scale))
    problem = _fit(data).model._program.problem
    whole, solve = (
        timed(partial(_fit, data))[0],
        timed(partial(_solve, problem, "frisch-newton"))[0],
    )
    row = {"whole fit": whole, "solve alone": solve, "share outside": 1 - solve / whole}
    show("A fit at a given λ", pd.DataFrame(row, [len(data)]))


def _sized_fit(n, options, repeats):
    _fit(tg.datasets.make_ridge(7000))  # large enough to load the kernels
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
