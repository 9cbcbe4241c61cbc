"""How well `gam` predicts: on field data against kriging, and on houses against boosted trees."""

import importlib.util
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

import triogram as tg
from benchmarks import field, peers
from benchmarks.harness import isolated, show
from benchmarks.kriging import kriging

QS = np.array([0.1, 0.5, 0.9])
HOUSES = {
    "lucas": ["log(parcel_size)", "log(living_area)", "year_built", "year_sold"],
    "king_county": ["log(sqft_living)", "log(sqft_lot)", "yr_built", "grade"],
    "california": [
        "median_income",
        "housing_median_age",
        "log(total_rooms / households)",
        "log(population / households)",
    ],
}


def check_loss(residuals, q):
    return np.mean(residuals * (q - (residuals < 0)), axis=0)


def with_gam(train, test, qs, formula="z ~ tri(x, y)"):
    return tg.gam(formula, train).fit(list(qs)).predict(test, "nearest").to_numpy()


def with_quantreg(train, test, qs):
    with warnings.catch_warnings():  # the advice to calibrate is followed
        warnings.simplefilter("ignore", tg.SelectionWarning)
        fits = tg.quantreg("z ~ tri(x, y, collar=True)", train).fit(list(qs))
    return fits.calibrate().predict(test, "nearest").to_numpy()


def has_lightgbm():
    found = importlib.util.find_spec("lightgbm") is not None
    if not found:
        print("LightGBM is not installed (pip install lightgbm), so it is left out.")
    return found


def with_lightgbm(train, test, qs, **options):
    import lightgbm

    columns = [name for name in train if name != "z"]
    fits = (
        lightgbm.train(
            {"objective": "quantile", "alpha": q, "verbose": -1, "num_threads": 1} | options,
            lightgbm.Dataset(train[columns].to_numpy(), train["z"]),
        )
        for q in qs
    )
    return np.column_stack([fit.predict(test[columns].to_numpy()) for fit in fits])


def scores(method, tasks):
    """Return each set's loss at the median and in the tails, and the share inside the band."""
    rows = {}
    for name, pairs in tasks.items():
        errors = np.vstack(
            [test[["z"]].to_numpy() - method(train, test, QS) for train, test in pairs]
        )
        low, middle, high = check_loss(errors, QS)
        inside = np.mean((errors[:, 0] >= 0) & (errors[:, 2] <= 0))
        rows[name] = {"median": middle, "tails": np.sqrt(low * high), "inside": inside}
    return pd.DataFrame(rows).T


def against(ours, peer):
    """Divide the losses by the peer's, and add their geometric mean over the sets."""
    table = (ours / peer).assign(inside=ours["inside"])
    table.loc["all"] = np.exp(np.log(table).mean())
    table.loc["all", "inside"] = ours["inside"].mean()
    return table


def field_data(scale):
    tasks = field.eleven(field.FRESH_SEED)
    methods = {"gam": with_gam, "quantreg": with_quantreg, "kriging": kriging}
    if peers.has_r("mgcv"):
        methods["mgcv"] = peers.mgcv_quantiles
    if peers.has_r("gstat"):
        methods["gstat"] = peers.gstat_quantiles
    if has_lightgbm():
        methods["LightGBM"] = with_lightgbm
    found = {name: scores(method, tasks) for name, method in methods.items()}
    tables = {name: against(own, found["kriging"]) for name, own in found.items()}
    show("Held-out check loss over kriging's", pd.concat(tables, axis=1))


def _against_kriging(seed):
    summary = {}
    for trial in field.TRIALS:
        tasks = trial(seed)
        table = against(scores(with_gam, tasks), scores(kriging, tasks))
        show(f"gam over kriging: {trial.__name__}, seed {seed}", table)
        each = table.drop("all")
        worst, furthest = each["median"].idxmax(), (each["inside"] - 0.8).abs().idxmax()
        summary[trial.__name__] = table.loc["all"].to_dict() | {
            "worst median": f"{each.loc[worst, 'median']:.3f} {worst}",
            "worst band": f"{each.loc[furthest, 'inside']:.3f} {furthest}",
        }
    show(f"gam over kriging in the five trials, seed {seed}", pd.DataFrame(summary).T)


def trials(scale):
    _against_kriging(field.FRESH_SEED)


def tuning_splits(scale):
    _against_kriging(field.TUNING_SEED)


def horseshoe(scale):
    if (data := field.read("horseshoe")) is None:
        return
    outline = pd.read_csv(field.path("horseshoe.boundary.txt"), comment="#").to_numpy()
    train, test = data[data["test"] == 0], data[data["test"] == 1]
    formulas = {"gam, domain=": "z ~ tri(x, y, domain=outline)", "gam": "z ~ tri(x, y)"}
    found = {}
    for name, formula in formulas.items():
        found[name] = tg.gam(formula, train, "gaussian").fit().predict(test, "nearest")
    if peers.has_r("mgcv"):
        found["mgcv's soap film"] = peers.soap_film(train, test, outline)
    errors = {name: np.sqrt(np.nanmean((own - test["truth"]) ** 2)) for name, own in found.items()}
    show("The horseshoe", {"RMSE": errors})


def _satellite(data):
    train, test, start = data[data["test"] == 0], data[data["test"] == 1], time.perf_counter()
    errors = test[["z"]].to_numpy() - with_gam(train, test, [0.025, 0.5, 0.975])
    return {
        "MAE": np.abs(errors[:, 1]).mean(),
        "RMSE": np.sqrt(np.mean(errors[:, 1] ** 2)),
        "95% band holds": np.mean((errors[:, 0] >= 0) & (errors[:, 2] <= 0)),
        "seconds": time.perf_counter() - start,
    }


def satellite(scale):
    if (data := field.read("heaton_satellite")) is not None:
        found, peak = isolated(_satellite, data)
        show("All the satellite temperatures", {"gam": found | {"peak GB": peak}})


def house_tables():
    """Yield each set's name, its formula, and its training and test rows."""
    for name, curves in HOUSES.items():
        data = (
            tg.datasets.load_lucas().eval("z = log(price)") if name == "lucas" else field.read(name)
        )
        if data is not None:
            table = data[["x", "y", "z"]].assign(
                **{f"u{k}": data.eval(u) for k, u in enumerate(curves)}
            )
            test = table.sample(frac=0.25, random_state=0)
            yield (
                name,
                "z ~ tri(x, y) + tv(u0) + tv(u1) + tv(u2) + tv(u3)",
                table.drop(test.index),
                test,
            )


def houses(scale):
    rows = {}
    for name, formula, train, test in house_tables():
        methods = {"gam": partial(with_gam, formula=formula)}
        if has_lightgbm():
            options = {"num_iterations": 2000, "learning_rate": 0.03, "num_leaves": 63}
            methods["LightGBM"] = partial(with_lightgbm, objective="l1", **options)
        rows[name] = {
            method: check_loss(test["z"].to_numpy() - fit(train, test, [0.5])[:, 0], 0.5)
            for method, fit in methods.items()
        }
    show("Held-out check loss at the median, with a surface and four curves", pd.DataFrame(rows).T)
