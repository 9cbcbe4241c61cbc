"""Surfaces that change with time or depth, and surfaces on the globe, against exact kriging."""

from functools import partial

import numpy as np
import pandas as pd

import triogram as tg
from benchmarks import field
from benchmarks.harness import isolated, show, timed
from benchmarks.kriging import kriging, space_time_kriging
from triogram._mesh.sphere import unit_vectors

LAYERS = {
    "ozone_midwest": lambda data: _first_days(data, 30),
    "pm10_germany": lambda data: _first_days(data, 60).eval("z = log1p(z)"),
    "noaa_tmax": lambda data: _first_days(data, 30),
    "ny_ozone": lambda data: data,
    "irish_wind": lambda data: data.sort_values("t", kind="stable")[:3000],
    "pcod_years": lambda data: data,
    "cookfarm_ph": lambda data: data.eval("t = depth"),
    "edgeroi_carbon": lambda data: data.eval("t = depth"),
}
GLOBE = "station_temp_1967", "argo_temp100", "jason3_wind"
QS = [0.1, 0.5, 0.9]


def _first_days(data, count):
    return data[data["t"] < data["t"].min() + count]


def splits(data, by):
    """Yield the data without a fifth of its sites, whole, or of its rows; and that fifth.

    A small set has every fifth left out in turn, since one would be too few to judge by.
    """
    groups = data.groupby(["x", "y"]).ngroup() if by == "sites" else np.arange(len(data))
    folds = np.random.default_rng(0).permutation(groups.max() + 1)[groups] % 5
    for fold in range(5 if len(data) < 2500 else 1):
        yield data[folds != fold], data[folds == fold]


def ours(formula, train, test):
    law = tg.gam(formula, train).fit().distribution(test, "nearest")
    return np.column_stack([law.quantile(QS[0]), law.mean(), law.quantile(QS[2])])


def scores(method, pairs):
    seconds, found = timed(lambda: [method(train, test) for train, test in pairs], 1)
    (low, mean, high), z = np.vstack(found).T, pd.concat([test for _, test in pairs])["z"]
    return np.sqrt(np.mean((z - mean) ** 2)), z.between(low, high).mean(), seconds


def _compared(formula, peer, data, by):
    pairs = list(splits(data, by))
    own, other = (scores(one, pairs) for one in (partial(ours, formula), partial(peer, qs=QS)))
    return {
        "rows": len(pairs[0][0]),
        "RMSE": own[0],
        "over kriging's": own[0] / other[0],
        "80% band": own[1],
        "kriging's band": other[1],
        "kriging's time over ours": other[2] / own[2],
    }


def _show(title, rows):
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    show(title, table)


def _load_the_kernels():
    tg.gam("z ~ tri(x, y)", tg.datasets.make_ridge(7000), "gaussian").fit()


def layers(scale):
    _load_the_kernels()
    sets = {name: field.read(f"layers/{name}") for name in LAYERS}
    for by in "sites", "rows":
        rows = {
            name: _compared("z ~ tri(x, y, over=t)", space_time_kriging, cut(sets[name]), by)
            for name, cut in LAYERS.items()
            if sets[name] is not None
        }
        _show(f"tri(x, y, over=t), with a fifth of the {by} left out", rows)


def _on_chords(train, test, qs):
    def in_space(data):
        return data.assign(
            **dict(zip("xyw", unit_vectors(data[["x", "y"]].to_numpy()).T, strict=True))
        )

    return kriging(in_space(train), in_space(test), qs, list("xyw"))


def globe(scale):
    _load_the_kernels()
    rows = {}
    for name in GLOBE:
        if (data := field.read(f"globe/{name}")) is not None:
            data = data.rename(columns={"lon": "x", "lat": "y"})
            data = data.sample(min(round(3750 * scale), len(data)), random_state=0)
            rows[name] = _compared("z ~ tri(x, y, coords='sphere')", _on_chords, data, "sites")
    _show('tri(lon, lat, coords="sphere"), with a fifth of the sites left out', rows)


def _whole(name, share):
    data = field.read(f"layers/{name}")
    data = data[data["t"] <= data["t"].quantile(share)]
    _load_the_kernels()
    return len(data), timed(lambda: tg.gam("z ~ tri(x, y, over=t)", data).fit(), 1)[0]


def long_records(scale):
    rows = {}
    for name in "pm10_germany", "irish_wind":
        for share in (0.25, 0.5, 1) if field.read(f"layers/{name}") is not None else ():
            (count, seconds), peak = isolated(_whole, name, share * scale)
            rows[name, share] = {"rows": count, "seconds": seconds, "GB": peak}
    show("Whole records, and their first days", pd.DataFrame(rows).T)
