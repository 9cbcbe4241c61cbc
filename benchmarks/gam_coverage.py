"""How often the intervals of `gam` hold the truth, and its bands a new observation."""

import numpy as np
import pandas as pd
from scipy import stats

import triogram as tg
from benchmarks.harness import replicate, show

QS = np.array([0.1, 0.5, 0.9])
ROWS, GROUPS = 400, 40


def wave(x, y):
    return np.sin(4 * x) * np.cos(3 * y)


def random_field(rng, x, y):
    """Return a smooth field of variance one, with about two hills across the unit square."""
    phases = np.column_stack([x, y]) @ rng.normal(0, 5, (2, 20)) + rng.uniform(0, 2 * np.pi, 20)
    return np.cos(phases).sum(axis=1) / np.sqrt(10)


def sample(case, seed):
    """Return a formula, its data, and the true average effect of `w` at each quantile."""
    rng = np.random.default_rng([seed, list(CASES).index(case)])
    x, y = rng.random((2, ROWS))
    w, z, effects = CASES[case](rng, x, y, rng.normal(size=ROWS))
    data = pd.DataFrame({"x": x, "y": y, "w": w, "z": z, "g": np.arange(ROWS) % GROUPS})
    data["weight"] = rng.lognormal(size=ROWS) if case == "sampling weights" else 1.0
    formula = "z ~ tri(x, y) + w" + " + re(g)" * (case == "constant within groups")
    return formula, data, effects * np.ones(len(QS))


def _plain(rng, x, y, e):
    w = rng.uniform(0, 2, ROWS)
    return w, wave(x, y) + w + e / 2, 1


def _long_tails(rng, x, y, e):
    w = rng.uniform(0, 2, ROWS)
    return w, wave(x, y) + w + rng.standard_t(3, ROWS) / 2, 1


def _smooth(rng, x, y, e):
    w = random_field(rng, x, y)
    return w, random_field(rng, x, y) + w / 2 + e / 4, 0.5


def _grouped(rng, x, y, e):
    w, effects = rng.normal(size=(2, GROUPS))[:, np.arange(ROWS) % GROUPS]
    return w, wave(x, y) + w / 2 + effects / 2 + e / 3, 0.5


def _spreading(rng, x, y, e):
    w = rng.uniform(0, 2, ROWS)
    return w, wave(x, y) + w + (0.5 + w) * e, 1 + stats.norm.ppf(QS)


def _noisy_level(rng, x, y, e):
    w = rng.random(ROWS) < 0.25
    return w * 1.0, wave(x, y) + w + (1 + w) * e / 2, 1 + stats.norm.ppf(QS) / 2


def _lognormal(rng, x, y, e):
    w = rng.normal(size=ROWS)
    logs = wave(x, y) + w / 2
    return w, np.exp(logs + e / 2), np.exp(logs).mean() * np.exp(stats.norm.ppf(QS) / 2) / 2


CASES = {
    "normal errors": _plain,
    "t errors": _long_tails,
    "smooth over the map": _smooth,
    "constant within groups": _grouped,
    "changes the spread": _spreading,
    "a dummy that doubles the spread": _noisy_level,
    "sampling weights": _plain,
    "lognormal response": _lognormal,
}


def slopes(seed, case):
    formula, data, truth = sample(case, seed)
    res = tg.gam(formula, data, weights="weight").fit(list(QS), n_jobs=1)
    low, high = np.transpose([one.conf_int().loc["w"] for one in res.values()])
    errors = res.params.loc["w"] - truth
    return [
        *100 * ((low <= truth) & (truth <= high)),
        100 * res.is_warped,
        *errors,
        *res.bse.loc["w"],
    ]


def gam_coverage(scale):
    runs, rows = round(400 * scale), {}
    for case in CASES:
        found = np.array(replicate(slopes, runs, case))
        errors, deviations = found[:, 4:7], found[:, 7:].mean(axis=0)
        rows[case] = [
            *found[:, :4].mean(axis=0),
            *errors.mean(axis=0) / deviations,
            *errors.std(axis=0) / deviations,
        ]
    columns = [*(("covered, %", q) for q in QS), ("warped, %", "")]
    columns += [(name, q) for name in ("bias / s.e.", "s.d. / s.e.") for q in QS]
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(columns)).T
    show(f"95% intervals for a linear term beside a surface, n = {ROWS}, {runs} runs", table)


def _surface(seed):
    data = tg.datasets.make_ridge(ROWS, seed=seed)
    for q, res in tg.gam("z ~ tri(x, y)", data).fit(list(QS), n_jobs=1).items():
        band, truth = res.get_prediction().summary_frame(), data["truth"] + stats.norm.ppf(q)
        yield 100 * truth.between(band["lower"], band["upper"]).mean()


def _surfaces(seed):
    return list(_surface(seed))


def _new_rows(seed):
    """Return the shares that 90% bands hold: of new groups, of new places, and at known sites."""
    rng = np.random.default_rng(seed)

    def visits(sites, quirks, each, first=0):
        x, y = np.repeat(sites, each, axis=1)
        z = wave(x, y) + np.repeat(quirks, each) + rng.normal(0, 0.2, len(x))
        return pd.DataFrame({"x": x, "y": y, "z": z, "g": first + np.arange(len(x)) // each})

    def held(res, new):
        band = res.distribution(new, "nearest").interval(0.9)
        return 100 * new["z"].between(band["lower"], band["upper"]).mean()

    sites, quirks = rng.random((2, 60)), rng.normal(0, 0.5, 60)
    data, again = visits(sites, quirks, 8), visits(sites, quirks, 8)
    new = visits(rng.uniform(0.1, 0.9, (2, 1000)), rng.normal(0, 0.5, 1000), 1, first=100)
    grouped = data.assign(x=rng.random(len(data)), y=rng.random(len(data)))
    grouped["z"] += wave(grouped["x"], grouped["y"]) - wave(data["x"], data["y"])
    shares = {}
    for family in "quantile", "gaussian":
        revisited = tg.gam("z ~ tri(x, y)", data, family).fit(n_jobs=1)
        by_group = tg.gam("z ~ tri(x, y) + re(g)", grouped, family).fit(n_jobs=1)
        by_site = tg.gam("z ~ tri(x, y) + re(g)", data, family).fit(n_jobs=1)
        shares["a new group", family] = held(by_group, new)
        shares["a new place, after revisits", family] = held(revisited, new)
        shares["a revisited site", family] = held(revisited, again)
        shares["a new place, with re(site)", family] = held(by_site, new)
        shares["a revisited site, with re(site)", family] = held(by_site, again)
    return shares


def gam_bands(scale):
    runs = round(200 * scale)
    covered = pd.Series(np.mean(replicate(_surfaces, runs), axis=0), QS)
    show(
        f"95% intervals for the ridge's quantiles, n = {ROWS}, {runs} runs", {"covered, %": covered}
    )
    held = pd.DataFrame(replicate(_new_rows, runs)).mean()
    held.index = pd.MultiIndex.from_tuples(held.index)
    show(f"New rows inside the 90% band, %: 60 sites or groups of 8, {runs} runs", held.unstack())
