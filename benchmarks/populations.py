"""Totals of patchy amounts, from random surveys of five known populations and of real cod."""

import numpy as np
import pandas as pd
import shapely
from scipy.ndimage import gaussian_filter
from scipy.special import ndtri

import triogram as tg
from benchmarks import field
from benchmarks.gam_accuracy import QS, check_loss
from benchmarks.harness import replicate, show

_CELLS, _SURVEYED, _NEW_ROWS = 200, 300, 1000
_ERRORS = 2.5
"""A target is missed if the result is beyond it by this many standard errors of the simulation."""
ZONES = [shapely.box(0, 0, 1, 1)]
ZONES += [shapely.box(x, y, x + 0.5, y + 0.5) for x in (0, 0.5) for y in (0, 0.5)]


def _stock(rng, signal, noise):
    """Tweedie's amounts, of power 1.5."""
    root_of_mean = np.exp(1 + 0.85 * signal)
    return rng.gamma(rng.poisson(root_of_mean / 6), 6 * root_of_mean)


def _catch(rng, signal, noise):
    is_caught = rng.random(signal.shape) < 0.15 * (1 + np.tanh(signal)) ** 2
    return is_caught * rng.gamma(2, 5, signal.shape)


POPULATIONS = {
    "stock": (7, _stock),
    "catch": (18, _catch),
    "rain": (18, lambda rng, signal, noise: np.maximum(1.5 * signal + noise, 0) ** 2),
    "no pattern": (18, lambda rng, signal, noise: _catch(rng, 0 * signal, noise)),
    "soil": (7, lambda rng, signal, noise: np.exp(signal + 0.7 * noise)),
}
"""The width of the patches in cells, and the amounts given a standard normal field and noise."""


def survey(seed, name):
    """Return the rows of a survey, some new rows, and the true mean of each zone."""
    rng, (width, amounts) = np.random.default_rng(seed), POPULATIONS[name]
    signal = gaussian_filter(rng.normal(size=(_CELLS, _CELLS)), width, mode="wrap")
    z = amounts(rng, (signal - signal.mean()) / signal.std(), rng.normal(size=signal.shape))
    rows = pd.DataFrame(rng.random((_SURVEYED + _NEW_ROWS, 2)), columns=["x", "y"])
    rows["z"] = z[tuple((_CELLS * rows.to_numpy()).astype(int).T)]
    quarters = z.reshape(2, _CELLS // 2, 2, _CELLS // 2).mean(axis=(1, 3))
    return rows[:_SURVEYED], rows[_SURVEYED:], np.append(z.mean(), quarters)


def _plain_means(data):
    """Return the mean of the rows in each zone, with its interval on the log scale."""
    each = [data["z"][shapely.intersects_xy(zone, data["x"], data["y"])] for zone in ZONES]
    means, errors = np.array([[z.mean(), z.sem()] for z in each]).T
    factor = np.exp(ndtri(0.95) * errors / np.where(means > 0, means, 1))
    return means, means / factor, means * factor


def trial(seed, name, method):
    """Return the total over the truth, whether the intervals hold, and the loss at new rows."""
    data, new, truth = survey(seed, name)
    if method == "plain mean":
        (means, lower, upper), quantiles = _plain_means(data), data["z"].quantile(QS).to_numpy()
    else:
        res = tg.gam("z ~ tri(x, y)", data, method).fit()
        zones = res.zonal_stats(ZONES, extrapolate="nearest")
        means, lower, upper = zones[["mean", "mean_lower", "mean_upper"]].to_numpy().T
        quantiles = res.distribution(new, "nearest").quantile(QS).to_numpy()
    holds = (lower <= truth) & (truth <= upper)
    loss = check_loss(new[["z"]].to_numpy() - quantiles, QS).mean() / new["z"].mean()
    total = means[0] / truth[0]
    return {"total": total, "whole": holds[0], "quarters": holds[1:].mean(), "check loss": loss}


def _misses(name, method, runs, plain):
    """Name the targets that some runs miss. Each is a quantity whose mean must not be positive."""
    is_hardest = (name, method) == ("stock", "quantile")
    errors, most_rmse = runs["total"] - 1, 1.15 if method == "quantile" else 1.35
    excesses = {
        "total": np.sign(errors.mean()) * errors - (0.15 if is_hardest else 0.1),
        "rmse": errors**2 - (most_rmse * (plain["total"] - 1)) ** 2,
        **{zone: (0.7 if is_hardest else 0.8) - runs[zone] for zone in ("whole", "quarters")},
    }
    return ", ".join(key for key, own in excesses.items() if own.mean() > _ERRORS * own.sem())


def populations(scale):
    count, rows = max(round(100 * scale), 2), {}
    for name in POPULATIONS:
        found = {
            method: pd.DataFrame(replicate(trial, count, name, method)).astype(float)
            for method in ("plain mean", "quantile", "tweedie", "delta_gamma")
            if method != "delta_gamma" or not survey(0, name)[0]["z"].all()
        }
        for method, runs in found.items():
            rmse = np.sqrt(np.mean((runs["total"] - 1) ** 2))
            fails = (
                "" if method == "plain mean" else _misses(name, method, runs, found["plain mean"])
            )
            rows[name, method] = {**runs.mean(), "rmse": rmse, "fails": fails}
    title = f"The total over the truth, and how often 90% intervals hold: {count} runs"
    show(title, pd.DataFrame(rows).T.infer_objects())


def yearly_index(scale):
    if (hauls := field.read("layers/pcod_years")) is None:
        return
    hauls["catch"], years = np.expm1(hauls["z"]), sorted(hauls["t"].unique())
    ground = shapely.concave_hull(shapely.MultiPoint(hauls[["x", "y"]].to_numpy()), ratio=0.08)
    index = {}
    for label, rows in {"all": hauls, "99%": hauls.sample(frac=0.99, random_state=0)}.items():
        index["plain mean", label] = rows.groupby("t")["catch"].mean().to_numpy()
        for family in "quantile", "tweedie", "delta_gamma":
            res = tg.gam("catch ~ C(t) + tri(x, y, over=t)", rows, family).fit()
            means = res.zonal_stats([ground], {"t": years}, extrapolate="nearest")["mean"]
            index[family, label] = means.to_numpy()
    show("The mean catch of cod, by the hauls used", pd.DataFrame(index, years).sort_index(axis=1))
