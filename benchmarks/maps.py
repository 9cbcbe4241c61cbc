"""The intervals of zones on real surveys, and the cost of maps and zones."""

import numpy as np
import pandas as pd
import psutil
import shapely

import triogram as tg
from benchmarks import field
from benchmarks.harness import isolated, peak_gb, replicate, show, timed

SURVEYS = "gartner_yield", "heaton_satellite", "rio_magnetic"
SITES, SIDE, FEWEST = 400, 5, 50


def _boxes(low, high, side):
    x, y = (np.linspace(a, b, side + 1) for a, b in zip(low, high, strict=True))
    west, south = np.meshgrid(x[:-1], y[:-1])
    east, north = np.meshgrid(x[1:], y[1:])
    return shapely.box(west, south, east, north).ravel()


def _surveyed_zones(data):
    """Return the surveyed part of each cell of a grid, with the mean of all the rows in it."""
    sites = data[["x", "y"]].to_numpy()
    for box in _boxes(sites.min(axis=0), sites.max(axis=0), SIDE):
        if (is_inside := shapely.intersects_xy(box, *sites.T)).sum() >= FEWEST:
            yield shapely.multipoints(sites[is_inside]).convex_hull, data["z"][is_inside].mean()


def _zone_errors(seed, data, shapes, truth):
    sample = data.sample(SITES, random_state=seed)
    res = tg.gam("z ~ tri(x, y)", sample).fit(n_jobs=1)
    found = res.zonal_stats(list(shapes), extrapolate="nearest")
    plain = [
        sample["z"][shapely.intersects_xy(one, sample["x"], sample["y"])].mean() for one in shapes
    ]
    is_held = (found["mean_lower"] <= truth) & (truth <= found["mean_upper"])
    squares = pd.DataFrame({"ours": found["mean"], "plain": plain}).sub(truth, axis=0).dropna() ** 2
    return is_held.mean(), *squares.mean()


def zones(scale):
    runs, rows = max(round(40 * scale), 2), {}
    for name in SURVEYS:
        if (data := field.read(name)) is not None:
            shapes, truth = map(np.array, zip(*_surveyed_zones(data), strict=True))
            held, ours, plain = np.mean(replicate(_zone_errors, runs, data, shapes, truth), axis=0)
            rows[name] = {
                "zones": len(shapes),
                "held, %": 100 * held,
                "RMSE ratio": (ours / plain) ** 0.5,
            }
    title = f"90% intervals for zones, and the error over that of their sites' mean: {runs} runs"
    show(title, pd.DataFrame(rows).T)


def many_zones(scale):
    boxes, rows = list(_boxes([0.05, 0.05], [0.95, 0.95], round(55 * scale**0.5))), {}
    for n in 400, 3000, 10_000:
        data = tg.datasets.make_ridge(n)
        fit, res = timed(lambda data=data: tg.gam("z ~ tri(x, y)", data).fit())
        seconds = timed(lambda res=res: res.zonal_stats(boxes))[0]
        rows[n] = {"fit, s": fit, "zones, s": seconds, "ratio": seconds / fit}
    show(f"{len(boxes):,} zones against one fit, by its rows", pd.DataFrame(rows).T)


def _large_map(side):
    res = tg.gam("z ~ tri(x, y)", tg.datasets.make_ridge(3000)).fit()
    res.map(resolution=0.1)
    before = psutil.Process().memory_info().rss / 1e9
    seconds = timed(lambda: res.map(resolution=1 / side), 1)[0]
    return {"seconds": seconds, "GB beside the model": peak_gb() - before}


def large_map(scale):
    side = round(3163 * scale**0.5)
    show(f"A map of {side**2:,} cells with five layers", {"gam": isolated(_large_map, side)[0]})
