"""Hold a rearrangement of the code to the numbers that it gave before.

python -m benchmarks.recorded write before.json     # on the old code
python -m benchmarks.recorded compare before.json   # after each step

A last argument `gam` runs only the fits of that estimator.
"""

import argparse
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import shapely

import triogram as tg
from triogram._solvers import compile_kernels

TOLERANCE = 1e-8
QUANTITIES = "objective fidelity penalty p_lambda lam llf aic sic params bse fittedvalues"


def sample():
    rng, data = np.random.default_rng(5), tg.datasets.make_ridge(161, seed=3)
    data["w"], data["u"] = rng.normal(size=161), rng.uniform(0.2, 3, 161)
    data["zone"] = rng.choice(["farm", "home", "shop"], 161)
    data["z"] += 0.5 * data["w"] + (data["zone"] == "shop") + np.sin(3 * data["u"])
    data["high"] = (data["z"] + 3 * rng.normal(size=161) > 4).astype(int)
    data["count"] = rng.poisson(np.exp(data["z"] / 3 - 1))
    data["amount"] = rng.gamma(3, np.exp(data["z"] / 4))
    data["catch"], data["share"] = data["amount"] * data["high"], rng.beta(2 + 2 * data["high"], 3)
    data["hits"], data["t"] = rng.binomial(8, data["share"]), np.arange(161) % 4
    data["lot"], site = np.arange(161) % 9, np.arange(161) % 43
    data["sx"], data["sy"] = data[["x", "y"]].to_numpy()[site].T
    data["visit"] = data["z"].to_numpy()[site] + rng.normal(0, 0.5, 161)
    return data


def _quantile(right, *given, weights=None, **options):
    return lambda data: tg.quantreg(f"z ~ {right}", data, weights).fit(*given, **options)


def _mean(right, *given, weights=None, **options):
    return lambda data: tg.ols(f"z ~ {right}", data, weights).fit(*given, **options)


def _rqss(right, tau, **options):
    return lambda data: tg.rqss(f"z ~ {right}", tau, data, **options)


def _density(options, lam, weights=None):
    return lambda data: tg.density(f"~ tri(x, y{options})", data, weights).fit(lam)


def _gam(formula, family="quantile", weights=None, **options):
    return lambda data: tg.gam(formula, data, family, weights).fit(**options)


AT_A_GIVEN_LAM = {
    "surface": _quantile("tri(x, y) + w + zone", 0.5, 0.3),
    "surface, Frisch-Newton": _quantile("tri(x, y) + w", 0.3, 0.2, "frisch-newton"),
    "weights and a collar": _quantile("tri(x, y, collar=True) + w", 0.8, 0.4, weights="u"),
    "dummies": _quantile("tri(x, y, dummies=40)", 0.5, 0.1),
    "coarse mesh": _quantile("tri(x, y, vertices=30) + tv(u, knots=9)", 0.5, [0.2, 0.1]),
    "concave": _quantile("tri(x, y, constraint='concave')", 0.5, 0.05),
    "boundary": _quantile("tri(x, y, boundary=lambda x, y: x + y) + w", 0.5, 0.3),
    "plateaus": _quantile("tri(x, y, order=0) + w", 0.5, 5),
    "longitudes": _quantile("tri(x, y, coords='lonlat')", 0.4, 0.3),
    "curve": _quantile("tv(u) + w", 0.25, 0.3),
    "steps": _quantile("tv(u, order=0) + w", 0.45, 2.1),
    "monotone": _quantile("tv(x, constraint='increasing') + tri(x, y)", 0.5, [1, 0.3]),
    "spline": _quantile("l1spline(x, y, cells=4) + w", 0.5),
    "no intercept": _quantile("tri(x, y) + zone - 1", 0.5, 0.3),
    "smooth carries the level": _quantile("tv(u) + w - 1", 0.5, 0.3),
    "aliased": _quantile("x + tri(x, y) + w", 0.5, 0.3),
    "linear": _quantile("w + u", 0.3),
    "huge lam": _quantile("tri(x, y) + w", 0.5, 1e9),
    "bootstrap": _quantile("tv(u) + w", 0.5, 0.5, cov_type="bootstrap", n_boot=6),
    "mean": _mean("tri(x, y) + w + zone", 0.3),
    "mean, weights": _mean("tv(u) + tri(x, y)", [0.1, 1], weights="u", cov_type="nonrobust"),
    "mean, l1": _mean("tri(x, y) + w", 0.5, "l1"),
    "mean, l1 plateaus": _mean("tri(x, y, order=0)", 5, "l1"),
    "mean, concave": _mean("tri(x, y, constraint='concave')", 0.1),
    "rqss": _rqss("qss(cbind(x, y), lambda=.2) + qss(u, lambda=.3) + w", 0.4, weights="u"),
    "rqss, slopes": _rqss("qss(u, 'I', Dorder=0, lambda=.01) + w", 0.5),
    "lasso": _rqss("qss(cbind(x, y), lambda=.2) + w + zone", 0.4, method="lasso", lam=3),
    "lasso on the intercept": _rqss("qss(u) + w", 0.5, method="lasso", lam=[2, 5]),
    "density": _density("", 0.5),
    "log-concave density": _density(", constraint='concave'", 0.1, "u"),
}
CHOSEN_FROM_THE_DATA = {
    "gcv": _quantile("tri(x, y, collar=True) + w"),
    "sic": _quantile("tri(x, y)", 0.7, "sic"),
    "aic, grid": _quantile("tri(x, y)", 0.5, "aic", grid=[0.1, 0.3, 1]),
    "cv": _quantile("tv(u) + w", 0.5, "cv", folds=3),
    "discrepancy": _quantile("tri(x, y)", 0.5, tg.Discrepancy(fidelity=80)),
    "two smooths": _quantile("tri(x, y, vertices=40) + tv(u, knots=12)"),
    "quantiles": _quantile("tri(x, y) + w", [0.2, 0.8]),
    "tiles": _quantile("tri(x, y, collar=True) + w", 0.5, 0.3, tiles=(2, 1)),
    "mean, gcv": _mean("tri(x, y) + w"),
    "mean, l1, sic": _mean("tv(u) + w", "sic", "l1"),
    "density, cv": _density(", vertices=30", None),
    "density, aic": _density(", vertices=30", "aic"),
    "adaptive": lambda data: tg.adaptive("z ~ tri(x, y) + w", data).fit(),
    "adaptive, averaged": lambda data: tg.adaptive("z ~ tri(x, y)", data).fit(3),
    "adaptive, binomial": lambda data: tg.adaptive("high ~ tri(x, y) + w", data, "binomial").fit(),
}
GAMS = {
    "gam": _gam("z ~ tri(x, y) + tv(u) + w + zone", q=0.8),
    "gam, warped": _gam("amount ~ tri(x, y) + re(lot) + w", weights="u", q=0.3, smoothing=2),
    "gam, logarithm": _gam("log(amount) ~ tri(x, y) + offset(log(u))"),
    "gam, floor": _gam("catch ~ tri(x, y) + w", q=0.9),
    "gam, censored": _gam("censored(z, below=w > 1) ~ tri(x, y)"),
    "gam, by": _gam("z ~ tv(x, by=zone) + tv(u, by=w)"),
    "gam, revisits": _gam("visit ~ tri(sx, sy) + w", q=0.7),
    "gam, over": _gam("z ~ tri(x, y, over=t, vertices=12) + C(t)"),
    "gam, tiles": _gam("z ~ tri(x, y) + w", tiles=(2, 1)),
    "gaussian": _gam("z ~ tri(x, y) + tv(u) + re(lot) + w", "gaussian", "u"),
    "gaussian, censored": _gam("log(censored(amount, below=w > 1)) ~ tri(x, y)", "gaussian"),
    "gaussian, revisits": _gam("visit ~ tri(sx, sy) + tv(u)", "gaussian"),
    "gaussian, over": _gam("visit ~ tri(sx, sy, over=u, knots=3, vertices=9)", "gaussian"),
    "poisson": _gam("count ~ tri(x, y) + re(lot) + offset(log(u))", "poisson"),
    "negative binomial": _gam("count ~ tri(x, y, over=t, vertices=9) + w", "nb"),
    "gamma": _gam("amount ~ tri(x, y) + tv(u)", "gamma", smoothing=0.5),
    "tweedie": _gam("catch ~ tri(x, y) + zone", "tweedie"),
    "delta-gamma": _gam("catch ~ tri(x, y) + tv(u) + offset(log(u))", "delta_gamma"),
    "binomial": _gam("high ~ tri(x, y) + w", "binomial"),
    "beta": _gam("share ~ tri(x, y) + tv(u, by=w)", "beta"),
    "beta-binomial": _gam("cbind(hits, 8 - hits) ~ tri(x, y)", "beta_binomial"),
}


def of_a_gam(res, data):
    """Return what only `gam` reports. The new rows have a new level, and a time between knots."""
    new = data.head(6).assign(lot=[0, 1, 2, 99, 99, 98], t=[0, 1, 1.5, 2, 2.2, 3])
    new = new.assign(t=data["t"]) if "C(t)" in res.model.formula else new
    new.loc[4:, ["sx", "sy"]] = 0.5
    scale = "original" if res.model.formula.startswith("log") else "response"
    names = "loo_resid loo_loss resid resid_quantile penalties family_params"
    found = {name: getattr(res, name) for name in names.split()}
    found["band"] = res.get_prediction(new).summary_frame()
    found["smooths"] = np.concatenate([smooth.values.ravel() for smooth in res.smooths])
    if "tv(" in res.model.formula:
        found["curve"] = res.conf_band(bands="uniform", size=5)
    for of in "observation", "mean":
        distribution = res.distribution(new, scale=scale, of=of)
        found[of] = [distribution.mean(), distribution.std(), distribution.quantile(0.8)]
        found[f"draws of {of}"] = res.simulate(new, 3, scale=scale, of=of)
    if res.model.coordinates:
        fixed = {"w": 0, "u": 1, "zone": "farm", "lot": 99, "t": 1}
        zones = res.zonal_stats([shapely.box(0.3, 0.3, 0.7, 0.6)], fixed, above=0.5, scale=scale)
        found["zones"] = zones.drop(columns="geometry")
        found["map"] = res.map(fixed, resolution=0.25, scale=scale).to_xarray().to_dataarray()
    return found


def numbers(res, data):
    """Return all that a result reports, as lists of numbers by name."""
    found = {name: getattr(res, name, None) for name in QUANTITIES.split()}
    new = data.head(5)
    found["predict"] = res.predict(new)
    if isinstance(res, tg.Results):
        found["se"] = res.get_prediction(new).se
        found["tests"] = res.test_smooths()
        found["smooth terms"] = res.summary().tables[-1].select_dtypes("number")
    if isinstance(res, tg.GAMResults):
        found |= of_a_gam(res, data)
    return {
        name: np.ravel(np.asarray(value, dtype=float)).tolist()
        for name, value in found.items()
        if value is not None
    }


def record(only):
    compile_kernels()  # or the rounding would depend on whether they happened to be cached
    data = sample()
    with warnings.catch_warnings(action="ignore", category=tg.TriogramWarning):
        fits = AT_A_GIVEN_LAM | CHOSEN_FROM_THE_DATA | GAMS if only is None else GAMS
        return {name: numbers(fit(data), data) for name, fit in fits.items()}


def difference(old, new):
    """Return the largest difference, as a share of the largest old value."""
    old, new = np.array(old), np.array(new)
    if old.shape != new.shape or (np.isnan(old) != np.isnan(new)).any():
        return np.inf
    size = np.nanmax(np.abs(old), initial=0) or 1
    return np.nanmax(np.abs(new - old), initial=0) / size


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["write", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("only", nargs="?", choices=["gam"], help="leave out the other estimators")
    options = parser.parse_args()
    found = record(options.only)
    if options.action == "write":
        options.file.write_text(json.dumps(found))
        return
    differences = {
        f"{fit}: {name}": difference(old, found[fit].get(name, []))
        for fit, quantities in json.loads(options.file.read_text()).items()
        for name, old in quantities.items()
        if fit in found
    }
    moved = {name: size for name, size in differences.items() if size > TOLERANCE}
    for name, size in moved.items():
        print(f"{name} moved by {size:.1e}")
    print(f"{len(found)} fits; the largest difference is {max(differences.values()):.1e}.")
    sys.exit(bool(moved))


if __name__ == "__main__":
    main()
