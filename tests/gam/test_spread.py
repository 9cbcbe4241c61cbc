"""The band of a new observation: where the noise varies, in gaps, in new groups, at new places."""

import numpy as np
import pandas as pd
import pytest

import triogram as tg
from tests.gam.samples import inside, wave, waves
from tests.reference import assert_close

FAMILIES = ["quantile", "gaussian"]


def test_order_of_the_terms_changes_nothing():
    def sample(n, seed):
        data = waves(n, seed=seed).assign(u=waves(n, seed=seed + 5)["x"], v=waves(n, seed=9)["y"])
        return data.eval("z = sin(4 * x) + cos(4 * v) + e * exp(3 * (x - 0.5))")

    data, new = sample(1000, 0), sample(8000, 1)
    terms = ["tri(x, y, vertices=60)", "tri(u, v, vertices=60)"]
    one, other = (tg.gam(f"z ~ {a} + {b}", data).fit(0.95) for a, b in (terms, terms[::-1]))
    assert_close(one.predict(new, "nearest"), other.predict(new, "nearest"), 1e-4)
    held = inside(other, new).groupby(new["x"] // 0.25).mean()
    assert held.tolist() == pytest.approx([0.9] * 4, abs=0.05)


@pytest.mark.parametrize("term", ["x", "tv(x)", "C(x > 0.5)", "re(x > 0.5)", "tv(y, by=x > 0.5)"])
def test_every_kind_of_term_can_change_the_spread(term):
    data, new = (waves(n, seed=n).eval("z = e * (1 + 3 * (x > 0.5))") for n in (600, 4000))
    width = tg.gam(f"z ~ {term}", data).fit().distribution(new, "nearest").std()
    assert width[new["x"] > 0.8].mean() > 2.5 * width[new["x"] < 0.2].mean()


def test_quiet_rim_does_not_lend_its_small_spread_to_a_gap():
    data = waves(1000).eval("r = sqrt((x - 0.5) ** 2 + (y - 0.5) ** 2)").query("r > 0.15")
    rough = np.sin(23 * data["x"] + 9 * data["y"]) + np.sin(31 * data["y"] - 12 * data["x"])

    def spreads(on_the_rim):
        size = np.clip(8 * np.abs(data["r"] - 0.2), on_the_rim, 1)
        z = 30 * data["x"] + size * (rough + data["e"] / 10)
        res = tg.gam("z ~ tri(x, y)", data.assign(z=z)).fit()
        return res.distribution({"x": [0.5, 0.5], "y": [0.5, 0.7]}).std()

    in_the_gap, on_the_rim = spreads(0.3) / spreads(1)
    assert on_the_rim < 0.6 < 0.75 < in_the_gap


def test_surface_returns_to_its_mean_in_a_gap_and_its_band_stops_growing():
    data = waves(500).eval("z = sin(25 * x) * cos(20 * y) + e / 10").eval("x = x + 6 * (x > 0.5)")
    res = tg.gam("z ~ tri(x, y)", data).fit()
    deep = res.distribution({"x": [2.5, 3.5, 4.5], "y": [0.5] * 3})
    assert deep.mean().abs().max() < 0.15
    widths, overall = np.diff(deep.interval(0.9)).ravel(), np.ptp(data["z"].quantile([0.05, 0.95]))
    assert widths == pytest.approx([overall] * 3, rel=0.08)


def test_spread_of_a_new_combination_is_no_wider_than_any_that_was_seen():
    data = (
        waves(900)
        .eval("a = x < 0.3")
        .eval("b = x > 0.7")
        .eval("z = 100 * w + e * (1 + 7 * (a | b))")
    )
    res = tg.gam("z ~ w + a + b", data).fit()
    only_a, both = res.distribution({"w": [0, 0], "a": [True, True], "b": [False, True]}).std()
    assert only_a == pytest.approx(8, rel=0.15)
    assert both < 1.1 * res.distribution(data).std().max() < 1.7 * only_a


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("period", "in_gap", "in_data"), [(None, 5, 2), (2 * np.pi, 4.7, 2)])
def test_curve_is_less_sure_in_a_gap(family, period, in_gap, in_data):
    data = waves(300).eval(
        "t = 3 * x + 7 * (y > 0.5) * @period".replace("@period", str(not period))
    )
    res = tg.gam("z ~ tv(t, period=period)", data.eval("z = sin(t) + e / 5"), family).fit()
    new = {"t": [in_gap, in_data]}
    table, spread = res.get_prediction(new).summary_frame(), res.distribution(new).std()
    assert table["se"][0] > 3 * table["se"][1]
    assert table["lower"][0] < np.sin(in_gap) < table["upper"][0]
    assert spread[0] > 1.3 * spread[1]


def visits(sites, each, seed, quirk=0.5):
    """Rows at sites that each have a lasting quirk. The seed draws only the visits' own noise."""
    data = (
        waves(sites, seed=sites)
        .eval(f"truth = truth + {quirk} * e")
        .assign(site=lambda d: d.index + sites**2)
    )
    data = pd.concat([data] * each, ignore_index=True)
    return data.assign(z=data["truth"] + np.random.default_rng(seed).normal(0, 0.1, len(data)))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("more", ["", " + re(site)"])
def test_bands_hold_at_revisited_sites_and_at_new_places(family, more):
    res, again = tg.gam(f"z ~ tri(x, y){more}", visits(150, 5, 0), family).fit(), visits(150, 5, 1)
    assert inside(res, visits(2000, 1, 2)).mean() == pytest.approx(0.9, abs=0.05)
    assert inside(res, again).mean() == pytest.approx(0.9, abs=0.05)
    assert np.std(res.predict(again) - again["truth"]) < 0.06
    assert res.get_prediction(again).se.mean() == pytest.approx(0.1 / np.sqrt(5), rel=0.25)
    assert_close(res.predict(again), res.fittedvalues)
    of_mean = res.distribution(again, of="mean")
    assert of_mean.std().mean() == pytest.approx(0.1 / np.sqrt(5), rel=0.25)


def test_left_out_residuals_of_revisits_are_those_of_refitting_without_the_site():
    data = visits(25, 3, 0)
    model = tg.gam("z ~ tri(x, y, vertices=15)", data, "gaussian")
    res, design, site = model.fit(), model.design, pd.get_dummies(data["site"]).to_numpy(float)
    stiffness = np.concatenate(
        [np.full(rows.stop - rows.start, res.lam[name]) for name, rows in design.rows.items()]
    )
    A, H = design.A.toarray(), design.H.toarray()
    errors = (
        res.family_params["dispersion"] * np.eye(75)
        + site @ site.T / res.penalties["weight"].iloc[-1]
    )
    for kept in site.T[:3] == 0:
        weighted = np.linalg.solve(errors[np.ix_(kept, kept)], A[kept]).T
        beta = np.linalg.lstsq(
            weighted @ A[kept] + H.T * stiffness @ H, weighted @ data["z"][kept]
        )[0]
        assert_close(res.loo_resid[~kept], data["z"][~kept] - A[~kept] @ beta, 1e-5)


def test_visits_recorded_a_little_apart_are_visits_to_one_site():
    data = visits(100, 5, 0)
    data[["x", "y"]] += np.random.default_rng(0).normal(0, 1e-5, (500, 2))
    res = tg.gam("z ~ tri(x, y)", data).fit()
    assert inside(res, visits(2000, 1, 2)).mean() == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("smoothing", [1, 3])
def test_band_of_a_new_group_allows_for_the_spread_between_groups(family, smoothing):
    def sample(groups, each, first):
        data, effects = waves(groups * each, 0.3, first), waves(groups, seed=7)["e"].to_numpy()
        g = np.arange(len(data)) // each
        return data.assign(g=g + first, z=wave(data["x"], data["y"]) + effects[g] + 0.3 * data["e"])

    model = tg.gam("z ~ tri(x, y, vertices=60) + re(g)", sample(100, 6, 0), family)
    res = model.fit(smoothing=smoothing)
    assert inside(res, sample(2000, 1, 500)).mean() == pytest.approx(0.9, abs=0.05)
    assert res.distribution().std().mean() < 0.45


@pytest.mark.parametrize("seed", [9, 10])
def test_tiny_error_beside_revisits_does_not_blow_up_the_distribution(seed):
    """Such a row has almost no curvature in the fit of the spread, which leaves out whole sites."""
    data = waves(600, seed=seed)
    data = pd.concat([data, data[:60].eval("z = truth + 0.2 * w")], ignore_index=True)
    res = tg.gam("z ~ tri(x, y, vertices=30)", data, warp=False).fit()
    spreads = res.distribution(waves(50, seed=99), "nearest").std()
    assert spreads.mean() == pytest.approx(0.2, rel=0.1)
