"""How well λ is chosen: the paper's Monte Carlo experiment, and held-out house prices."""

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import mean_pinball_loss

import triogram as tg
from benchmarks import peers
from benchmarks.harness import replicate, show

NOISES = "normal", "mixture", "slash"
PAPER_GRID = 10 ** (np.arange(-20, 1) / 20)


def _squared_errors(seed, noise):
    data = tg.datasets.make_ridge(100, noise, seed)
    plain, collared = "z ~ tri(x, y)", "z ~ tri(x, y, collar=True)"
    fits = {
        "median, SIC on the paper's grid": tg.quantreg(plain, data).fit(
            lam="sic", grid=PAPER_GRID, solver="frisch-newton"
        ),
        "median, default rule, collar": tg.quantreg(collared, data).fit(solver="frisch-newton"),
        "median, gam": tg.gam(plain, data).fit(),
        "mean, default rule": tg.ols(plain, data).fit(),
        "mean, default rule, collar": tg.ols(collared, data).fit(),
    }
    return {name: np.mean((res.fittedvalues - data["truth"]) ** 2) for name, res in fits.items()}


def monte_carlo(scale):
    runs, columns = round(1000 * scale), {}
    for noise in NOISES:
        errors = pd.DataFrame(replicate(_squared_errors, runs, noise))
        samples = [tg.datasets.make_ridge(100, noise, seed) for seed in range(runs)]
        if peers.has_r("mgcv"):
            errors["mean, mgcv's thin plate"] = peers.thin_plate_errors(samples)
        columns[noise, "MISE"], columns[noise, "s.e."] = errors.mean(), errors.sem()
    show(f"Table 5.1, n = 100, {runs} runs", columns)


def lucas(scale):
    houses = tg.datasets.load_lucas().sample(frac=min(scale, 1), random_state=0)
    houses["z"], features = np.log(houses["price"]), ["x", "y", "parcel_size", "living_area"]
    formula, rows = "z ~ tri(x, y) + log(parcel_size) + log(living_area)", []
    for split in range(3):
        test = houses.sample(frac=0.25, random_state=split)
        train = houses.drop(test.index)
        for q, res in tg.quantreg(formula, train).fit(q=[0.5, 0.9]).items():
            boosted = HistGradientBoostingRegressor(loss="quantile", quantile=q, random_state=0)
            guesses = {
                "triogram": res.predict(test, extrapolate="nearest"),
                "gradient boosting": boosted.fit(train[features], train["z"]).predict(
                    test[features]
                ),
            }
            losses = {name: mean_pinball_loss(test["z"], z, alpha=q) for name, z in guesses.items()}
            rows.append({"q": q, **losses})
    title = f"Check loss on a held-out quarter of {len(houses):,} Lucas County sales, 3 splits"
    show(title, pd.DataFrame(rows).groupby("q").mean())
