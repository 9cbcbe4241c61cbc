"""Whether the sites of `suggest_sites` improve a map, and what they cost."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

import triogram as tg
from benchmarks import field
from benchmarks.harness import replicate, show, timed
from benchmarks.maps import SURVEYS

_FIRST, _ADDED, _POPULATION = 60, 20, 4000
_CLUSTERINGS = {"six wide clusters": (6, 0.04), "three tight clusters": (3, 0.02)}
"""The number of clusters, and the share of the survey that each is drawn from."""


def _clustered(points, count, share, rng):
    centres = points[rng.choice(len(points), count)]
    nearby = KDTree(points).query(centres, round(share * len(points)))[1]
    return np.unique([rng.choice(rows, _FIRST // count, replace=False) for rows in nearby])


def _furthest(points, taken):
    distances, added = KDTree(points[taken]).query(points)[0], []
    for _ in range(_ADDED):
        added.append(distances.argmax())
        distances = np.minimum(distances, np.hypot(*(points - points[added[-1]]).T))
    return added


def _errors(seed, data, clustering):
    rng, data = np.random.default_rng(seed), data.sample(_POPULATION, random_state=seed)
    data = data.reset_index(drop=True)
    points, limit = data[["x", "y"]].to_numpy(), data["z"].quantile(0.7)
    taken = _clustered(points, *clustering, rng)
    region = shapely.concave_hull(shapely.multipoints(points), 0.1)
    res, others = tg.gam("z ~ tri(x, y)", data.loc[taken]).fit(n_jobs=1), data.drop(taken)
    options = {"region": region, "candidates": others[["x", "y"]]}
    designs = {
        "suggested": res.suggest_sites(_ADDED, **options).index,
        "with a limit": res.suggest_sites(_ADDED, above=limit, **options).index,
        "random": rng.choice(others.index, _ADDED, replace=False),
        "furthest": _furthest(points, taken),
    }
    found = {}
    for name, added in designs.items():
        again = tg.gam("z ~ tri(x, y)", data.loc[np.append(taken, added)]).fit(n_jobs=1)
        median = again.predict(data, "nearest")
        found["RMSE", name] = np.sqrt(np.mean((median - data["z"]) ** 2))
        found["wrong side", name] = np.mean((median > limit) != (data["z"] > limit))
    return found


def next_sites(scale):
    runs, surveys = max(round(30 * scale), 2), field.present(SURVEYS)
    for words, clustering in _CLUSTERINGS.items() if surveys else ():
        found = (replicate(_errors, runs, data, clustering) for data in surveys.values())
        table = pd.DataFrame([pd.DataFrame(trials).mean() for trials in found], list(surveys))
        table.columns = pd.MultiIndex.from_tuples(table.columns)
        table["RMSE"] = table["RMSE"].div(table["RMSE", "random"], axis=0)
        table.loc["mean"] = table.mean()
        show(f"20 sites after 60 in {words}: {runs} runs", table.T.sort_index())


def suggesting(scale):
    data, places = tg.datasets.make_ridge(1000), np.random.default_rng(0).random((10_000, 2))
    fit, res = timed(lambda: tg.gam("z ~ tri(x, y)", data).fit())
    seconds = timed(lambda: res.suggest_sites(20, candidates=places))[0]
    table = {"fit, s": fit, "sites, s": seconds, "ratio": seconds / fit}
    show("Twenty sites among 10,000 candidates, against a fit of 1,000 rows", {"": table})
