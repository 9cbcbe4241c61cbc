"""Adaptive triograms and densities: the paper's experiments, and the cost of the search."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import gaussian_kde, qmc

import triogram as tg
from benchmarks import peers
from benchmarks.harness import replicate, show, timed
from triogram._mesh.refine import Candidates

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]], [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
TRIANGLE = [[0, 0], [1, 0], [0, 1]], [[0, 1, 2]]
TABLE_1 = {50: (10, 4), 200: (15, 7), 1000: (20, 10)}  # n: most vertices, fewest points


def _table(points):
    return pd.DataFrame(points, columns=["x", "y"])


def _ridge(table):
    a, b, c = (
        np.exp(8 * ((table["x"] - u) ** 2 + (table["y"] - v) ** 2))
        for u, v in ((0.5, 0.5), (0.2, 0.7), (0.7, 0.2))
    )
    return 40 * a / (b + c)


def _section_4_1(seed):
    data = _table(qmc.Halton(2, scramble=False).random(301)[1:])
    grid = _table((np.indices((60, 60)).reshape(2, -1).T + 0.5) / 60)
    data["z"] = _ridge(data) + np.random.default_rng(seed).normal(size=300)
    model = tg.adaptive("z ~ tri(x, y)", data, start=SQUARE, max_vertices=35, min_points=4)
    single, averaged = model.fit(), model.fit(average=20, n_jobs=1)
    errors = [np.mean((res.predict(grid) - _ridge(grid)) ** 2) for res in (single, averaged)]
    return {"MISE": errors[0], "vertices": single.dimension, "MISE, average=20": errors[1]}


def adaptive_ridge(scale):
    runs = pd.DataFrame(replicate(_section_4_1, max(round(30 * scale), 2)))
    show(
        f"Adaptive triograms, section 4.1, {len(runs)} runs",
        {"mean": runs.mean(), "s.e.": runs.sem()},
    )


def _hinged(n, seed):
    """Two planes that meet along a line from a corner, which no first candidate lies on."""
    rng = np.random.default_rng([n, seed])
    data = _table(rng.dirichlet([1, 1, 1], n)[:, :2])
    data["truth"] = 20 * np.minimum(data["x"] / 0.3, data["y"] / 0.7)
    return data.assign(z=data["truth"] + rng.normal(size=n))


def _hinge_fit(seed, n):
    limits = dict(zip(["max_vertices", "min_points"], TABLE_1[n], strict=True))
    res = tg.adaptive(
        "z ~ tri(x, y)", data := _hinged(n, seed), start=TRIANGLE, candidates=4, **limits
    ).fit()
    # Along the far side, the fit should be highest where the hinge arrives.
    along = np.linspace(0, 1, 201)
    miss = abs(along[res.smooths[0](0.9 * along, 0.9 - 0.9 * along).argmax()] - 0.3)
    return np.mean((res.fittedvalues - data["truth"]) ** 2), miss


def hinge(scale):
    runs, rows = max(round(25 * scale), 2), {}
    for n in TABLE_1:
        errors, misses = np.array(replicate(_hinge_fit, runs, n)).T
        rows[n] = {
            "adaptive triogram": errors.mean(),
            "median miss of the hinge": np.median(misses),
        }
        if peers.has_r("mgcv"):
            rows[n]["mgcv's thin plate"] = peers.thin_plate_errors(
                [_hinged(n, k) for k in range(runs)]
            ).mean()
    show(f"Mean squared error on two hinged planes, {runs} runs", rows)


def _held_out(seed):
    train, test = (
        _table(np.random.default_rng([seed, n]).dirichlet([1, 1, 3], n)[:, :2]) for n in (500, 5000)
    )
    formula = f"~ tri(x, y, domain={TRIANGLE[0]})"
    fits = {
        "adaptive": tg.adaptive(formula, train, "density").fit(),
        "penalized": tg.density(formula, train).fit(n_jobs=1),
    }
    scores = {name: np.log(res.predict(test)).mean() for name, res in fits.items()}
    truth = np.log(12 * (1 - test.sum(axis=1)) ** 2).mean()
    return scores | {
        "gaussian_kde": gaussian_kde(train.T).logpdf(test.T).mean(),
        "the truth": truth,
    }


def densities(scale):
    runs = pd.DataFrame(replicate(_held_out, max(round(10 * scale), 2)))
    show(
        f"Held-out log-density, Dirichlet(1, 1, 3), n = 500, {len(runs)} runs",
        {"mean": runs.mean()},
    )


def adaptive_search(scale):
    def setup(n):
        return tg.adaptive(
            "z ~ tri(x, y)", tg.datasets.make_ridge(n), start=SQUARE, max_vertices=20, min_points=10
        )

    def search(n):
        return setup(n).fit()

    sizes = [round(n * scale) for n in (1000, 10_000, 100_000)]
    seconds = pd.Series({n: timed(partial(search, n))[0] for n in sizes})
    show(
        "An adaptive search to 20 vertices",
        {"seconds": seconds, "growth": seconds / seconds.shift()},
    )

    model = setup(sizes[0])
    fit = model._specification.samples[0].fit(model.fit()._fit.members[0].largest)
    new = Candidates.lattice(fit.basis.meshes[0], 5)
    tents = [fit.basis.with_mesh(0, new.insert(k)[0]).matrix.toarray() for k in range(len(new))]
    updating, _ = timed(partial(model._specification.rules.addition._offer, [fit], 0))
    refitting, _ = timed(lambda: [np.linalg.lstsq(X, fit.likelihood.response) for X in tents], 1)
    row = {
        "by updating": updating,
        "by refitting, given each basis": refitting,
        "ratio": refitting / updating,
    }
    show(f"Seconds to score {len(new)} candidates on {sizes[0]:,} rows", {"": row})
