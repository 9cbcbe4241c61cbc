"""`covariates()` and the multinomial family, beside a random forest.

The forest is what soil maps are made with: 300 trees, on the covariates and on the coordinates
along six directions. Its quantiles need quantile-forest, from PyPI.
"""

import tempfile
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import triogram as tg
from benchmarks import field
from benchmarks.harness import isolated, show, timed

FORMULA, QS = "z ~ tri(x, y) + covariates(.)", [0.1, 0.5, 0.9]
AMOUNTS = [name for name in field.WITH_COVARIATES if not name.endswith("presence")]
CLASSES = [*field.OF_CLASSES, *(name for name in field.WITH_COVARIATES if name not in AMOUNTS)]


def pairs(data, is_blocked=False):
    """Return (train, test) tables: an official split, or folds, or folds of a 6 × 6 grid."""
    data = data.dropna().drop_duplicates(["x", "y"]).sample(frac=1, random_state=1)
    data = data.reset_index(drop=True)
    is_held = data.pop("test") == 1 if "test" in data else None
    if is_blocked:
        data = data[:2500]
        sites = data[["x", "y"]].to_numpy()
        across = (6 * (sites - sites.min(axis=0)) / np.ptp(sites, axis=0)).astype(int).clip(max=5)
        cells = np.unique(across, axis=0, return_inverse=True)[1].ravel()
        folds = (np.random.default_rng(1).permutation(cells.max() + 1) % 3)[cells]
        return [(data[folds != k][:700], data[folds == k]) for k in range(3)]
    if is_held is not None:
        return [(data[~is_held][:1000], data[is_held])]
    if len(data) > 2000:
        return [(data[:1000], data[1000:2700])]
    folds = data.index % (3 if len(data) > 500 else 4)
    return [(data[folds != k], data[folds == k]) for k in folds.unique()]


def _features(train, test):
    both, angles = pd.concat([train, test]), np.pi * np.arange(6) / 6
    columns = pd.get_dummies(both.drop(columns=["x", "y", "z"]), dtype=float).to_numpy(float)
    columns = columns[:, columns[: len(train)].std(axis=0) > 0]
    directions = both[["x", "y"]].to_numpy() @ [np.cos(angles), np.sin(angles)]
    return np.split(np.hstack([columns, directions]), [len(train)])


def _trees():
    from quantile_forest import RandomForestQuantileRegressor

    options = {"max_features": 1 / 3, "min_samples_leaf": 3, "max_samples_leaf": None}
    return RandomForestQuantileRegressor(300, random_state=0, **options)


def forest(train, test):
    fitted, new = _features(train, test)
    return _trees().fit(fitted, train["z"]).predict(new, QS, weighted_leaves=True)


def _fit(train, family="quantile", **options):
    with warnings.catch_warnings(action="ignore", category=tg.TriogramWarning):
        return tg.gam(FORMULA, train, family).fit(**options)


def ours(train, test):
    return _fit(train, q=QS).predict(test, "nearest").to_numpy()


def _losses(method, tables):
    errors = np.vstack([test[["z"]].to_numpy() - method(train, test) for train, test in tables])
    low, middle, high = np.mean(errors * (QS - 1.0 * (errors < 0)), axis=0)
    held = np.mean((errors[:, 0] >= 0) & (errors[:, 2] <= 0))
    return {"median": middle, "tails": np.sqrt(low * high), "80% band": held}


def _scored(method, sets, is_blocked):
    jobs = (delayed(_losses)(method, pairs(data, is_blocked)) for data in sets.values())
    return pd.DataFrame(Parallel(-1)(jobs), [Path(name).name for name in sets])


def _over(scores, peer):
    table = (scores / peer).assign(**{"80% band": scores["80% band"], "forest's": peer["80% band"]})
    table.loc["all"] = table.mean()
    table.loc["all", ["median", "tails"]] = np.exp(np.log(table[:-1][["median", "tails"]]).mean())
    return table


def against_a_forest(scale):
    if not (sets := field.present(AMOUNTS[: max(round(scale * len(AMOUNTS)), 1)])):
        return
    for trial, is_blocked in ("at random", False), ("in blocks", True):
        table = _over(*(_scored(method, sets, is_blocked) for method in (ours, forest)))
        show(f"Check loss over a quantile forest's, with rows left out {trial}", table)


def _of_classes(data):
    from sklearn.ensemble import RandomForestClassifier

    train, test = pairs(data)[0]
    (fitted, new), res = _features(train, test), _fit(train, "multinomial")
    trees = RandomForestClassifier(300, random_state=0).fit(fitted, train["z"].astype(str))
    both = {
        "gam": res.predict(test, "nearest").rename(columns=str),
        "forest": pd.DataFrame(trees.predict_proba(new), test.index, trees.classes_),
    }
    truth, scores = pd.get_dummies(test["z"].astype(str), dtype=float), {}
    for name, probabilities in both.items():
        errors = probabilities.sub(truth, fill_value=0)
        scores["Brier score", name] = (errors**2).sum(axis=1).mean()
        scores["share right", name] = np.mean(probabilities.idxmax(axis=1) == truth.idxmax(axis=1))
    return scores


def classes(scale):
    sets = field.present(CLASSES[: max(round(scale * len(CLASSES)), 1)])
    scores = Parallel(-1)(delayed(_of_classes)(data) for data in sets.values())
    show("Classes", pd.DataFrame(scores, [Path(name).name for name in sets]))


def macedonia(scale):
    if (data := field.read("covariates/macedonia_soc")) is None:
        return
    is_held = data.pop("test") == 1
    train, test = data[~is_held].sample(frac=scale, random_state=0), data[is_held]
    fitted, new = _features(train.dropna(), test := test.dropna())
    means = {
        "gam": _fit(train).distribution(test, "nearest").mean(),
        "forest": _trees().fit(fitted, train.dropna()["z"]).predict(new, "mean"),
    }
    rmse = {name: np.sqrt(np.mean((mean - test["z"]) ** 2)) for name, mean in means.items()}
    show(f"RMSE of the mean on Macedonia's own split, at {len(test):,} rows", {"RMSE": rmse})


def synthetic(rows, count=50, seed=0):
    """Return a surface, two curves and a product, among columns of noise."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, count))).add_prefix("v")
    x, y = rng.random((2, rows))
    z = np.sin(5 * x) * np.cos(4 * y) + np.sin(2 * data["v0"]) + data["v1"] / 2
    return data.assign(x=x, y=y, z=z + data["v2"] * data["v3"] / 2 + rng.normal(0, 0.5, rows))


def _with(constant, value, train, test):
    with mock.patch.object(import_module(f"triogram.{constant[0]}"), constant[1], value):
        return ours(train, test)


def covariate_constants(scale):
    """Move each constant of `covariates()` either way."""
    sets = field.present(AMOUNTS[: max(round(scale * len(AMOUNTS)), 1)])
    sets["noise"] = synthetic(400)
    usual, rows = _scored(ours, sets, False), {}
    for module, name, values in [
        ("_terms.gentle_curves", "_TOWARD_THE_MEAN", (0.25, 1)),
        ("_gam.relevance", "_ROUNDS", (2, 8)),
        ("_terms.covariates", "_RANGE", (0.3, 1.2)),
        ("_terms.covariates", "_LANDMARKS", (50, 200)),
    ]:
        for value in values:
            method = partial(_with, (module, name), value)
            ratios = (_scored(method, sets, False) / usual)["median"]
            rows[name, value] = np.exp(np.log(ratios[:-1]).mean()), ratios["noise"]
    table = pd.DataFrame(rows, ["field data", "46 columns of noise"]).T
    show("Loss at the median, over that at the usual constants", table)


def _seconds(rows):
    data = synthetic(rows)
    return timed(lambda: _fit(data), 1)[0]


def many_covariates(scale):
    data = synthetic(1000)
    features = _features(data, data[:0])[0]
    _fit(data)
    seconds = timed(lambda: _fit(data))[0], timed(lambda: _trees().fit(features, data["z"]))[0]
    table = dict(zip(["gam", "forest", "ratio"], [*seconds, np.divide(*seconds)], strict=True))
    show("Seconds for 1,000 rows and 50 covariates", {"": table})
    sizes = [round(scale * rows) for rows in (25_000, 50_000, 100_000)]
    growth = pd.DataFrame([isolated(_seconds, rows) for rows in sizes], sizes, ["seconds", "GB"])
    show("A surface and 50 covariates, by the rows", growth)


def _stack(folder, side, count):
    import rasterio

    along = (np.arange(side, dtype="float32") + 0.5) / side
    place = {"transform": rasterio.Affine(1 / side, 0, 0, 0, -1 / side, 1), "crs": "EPSG:32634"}
    for k, (a, b) in enumerate(np.random.default_rng(0).uniform(5, 60, (count, 2))):
        layer = np.outer(np.sin(a * along + k), np.cos(b * along)).astype("float32")
        with rasterio.open(
            folder / f"v{k}.tif", "w", "GTiff", side, side, 1, dtype="float32", **place
        ) as file:
            file.write(layer, 1)


def _map_of(folder):
    rng = np.random.default_rng(0)
    data = tg.extract(folder, pd.DataFrame(rng.random((1000, 2)), columns=["x", "y"]))
    res = _fit(data.assign(z=data["v0"] + data["v1"] ** 2 + rng.normal(0, 0.3, len(data))))
    return timed(lambda: res.map(folder, novelty=True), 1)[0]


def large_stack(scale):
    side = round(3163 * scale**0.5)
    with tempfile.TemporaryDirectory() as folder:
        _stack(Path(folder), side, 100)
        measured = dict(zip(["seconds", "GB"], isolated(_map_of, folder), strict=True))
    show(f"A map of {side**2:,} cells from 100 layers, with the fit's memory", {"gam": measured})
