"""Responses that are skewed, mostly zero, or far higher at one spot: the warp and the floor."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import triogram as tg
from tests.gam.samples import inside, waves
from tests.reference import assert_close

SURFACE = "z ~ tri(x, y, vertices=100)"


def rain(n, seed):
    data = waves(n, seed=seed).eval("truth = 10 * (truth - 0.4)")
    return data.assign(z=(data["truth"] + 1.5 * data["e"]).clip(0))


def lognormal(n, seed):
    return waves(n, seed=seed).eval("truth = exp(truth + w / 2)").eval("z = truth * exp(e / 2)")


@pytest.mark.parametrize("warp", ["auto", True])
def test_median_of_mostly_dry_gauges_follows_the_rain(warp):
    res, new = tg.gam("z ~ tri(x, y)", rain(250, 0), warp=warp).fit(), rain(2000, 9)
    median, truth = res.predict(new, "nearest"), new["truth"].clip(0)
    assert median.min() == 0
    assert np.mean((median - truth) ** 2) < np.mean(truth**2) / 5
    chance = res.distribution(new, "nearest").sf(0)
    assert np.abs(chance - stats.norm.cdf(new["truth"] / 1.5)).mean() < 0.15


@pytest.mark.parametrize("seed", [0, 1])
def test_hot_spot_has_quantiles_of_its_own_size_and_spoils_no_others(seed):
    def sample(n, seed):
        data = waves(n, seed=seed).eval("truth = 1 + 200 * exp(-((x-0.4)**2 + (y-0.6)**2) / 0.008)")
        return data.eval("z = truth * exp(0.3 * e)")

    res, new = tg.gam("z ~ tri(x, y)", sample(300, seed)).fit([0.05, 0.5, 0.95]), sample(3000, 9)
    fits = res.predict(new, "nearest")
    assert res.is_warped
    assert 0 <= fits.min().min() < 60 < fits[0.5].max() < fits.max().max() < 600
    quiet = new.query("truth < 1.01")
    below = fits.loc[quiet.index].gt(quiet["z"], axis=0).mean()
    assert below.tolist() == pytest.approx([0.05, 0.5, 0.95], abs=0.05)
    assert 0.5 < fits.loc[quiet.index, 0.05].median() < fits.loc[quiet.index, 0.95].median() < 2
    assert inside(res, new).mean() == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("warp", [False, True])
@pytest.mark.parametrize(
    ("response", "floor"),
    [("exp(2 * truth + w + e)", 0), ("3 + (truth + w + e > 0) * (truth + w + e)", 3)],
    ids=["skewed", "tied"],
)
def test_no_quantile_goes_below_a_floor(response, floor, warp):
    data = waves(300).eval(f"z = {response}")
    res = tg.gam(f"{SURFACE} + w + offset(x)", data, warp=warp).fit([0.05, 0.5])
    new, low = data.assign(w=-8), res[0.05]
    assert res.predict(new).min().min() == floor
    assert low.get_prediction(new).summary_frame()["lower"].min() == floor
    assert res.to_grid(20).min().min() >= floor
    assert res.calibrate(folds=2, n_jobs=1).predict(new).min().min() == floor
    assert res.distribution(new).cdf(floor - 1e-9).max() == 0


def test_positive_response_that_is_not_skewed_has_no_floor():
    data = waves(200).eval("z = 5 + w + e / 5")
    assert tg.gam("z ~ w", data).fit().predict({"w": [-8]}).item() == pytest.approx(-3, abs=0.3)


def test_share_that_is_often_full_keeps_under_its_ceiling():
    data = waves(300).assign(z=lambda d: (80 + 40 * d["truth"] + 10 * d["e"]).clip(upper=100))
    assert tg.gam(SURFACE, data).fit(0.95).fittedvalues.max() == 100


@pytest.mark.parametrize("seed", range(3))
def test_terms_that_add_up_stay_unwarped_though_the_response_is_skewed(seed):
    data = waves(300, seed=seed).eval("w = exp(w)").eval("z = z + 2 * w")
    res = tg.gam(f"{SURFACE} + w", data).fit()
    assert not res.is_warped
    assert res.params["w"] == pytest.approx(2, abs=0.03)


def test_terms_that_multiply_are_warped_and_keep_the_units_of_the_response():
    data, new = lognormal(1500, 0), lognormal(3000, 1)
    res, multiples = tg.gam(f"{SURFACE} + w", data).fit([0.1, 0.5, 0.9]), [0.527, 1, 1.898]
    assert res.is_warped
    ratios = res.predict(new, "nearest").div(new["truth"], axis=0)
    assert ratios.median().tolist() == pytest.approx(multiples, rel=0.05)
    misses = res.params.loc["w"] - data["truth"].mean() * np.array(multiples) / 2
    assert (misses.abs() < 2.5 * res.bse.loc["w"]).all()
    assert (res.bse.loc["w"] < 0.07 * res.params.loc["w"]).all()


@pytest.mark.parametrize("warp", [False, True])
def test_warp_can_be_insisted_on(warp):
    for data in waves(150), lognormal(150, 0):
        res = tg.gam(SURFACE, data, warp=warp).fit()
        assert res.is_warped is warp
        assert res.summary().tables[0].loc["Warped", "value"] == ("yes" if warp else "no")


def test_warped_fit_ignores_units_and_adds_its_offset():
    data = lognormal(200, 0).eval("z = z - 9")
    plain = tg.gam(f"{SURFACE} + w", data, warp=True).fit(0.8)
    moved = data.eval("z = 1e3 * z - 1e7 + 50 * x")
    other = tg.gam(f"{SURFACE} + w + offset(50 * x)", moved, warp=True).fit(0.8)
    assert_close((other.fittedvalues + 1e7 - 50 * data["x"]) / 1e3, plain.fittedvalues, 1e-6)
    assert_close(other.bse["w"] / 1e3, plain.bse["w"], 1e-5)


@pytest.mark.parametrize("warp", [False, True])
def test_chance_of_being_at_the_floor_is_right_where_it_is_dry_and_where_it_is_wet(warp):
    def rain(n, seed):
        return waves(n, seed=seed).assign(z=lambda d: (10 * d.truth - 4 + 1.5 * d.e).clip(0))

    new = rain(4000, 1)
    law = tg.gam("z ~ tri(x, y)", rain(500, 0), warp=warp).fit().distribution(new, "nearest")
    dry, truth = law.cdf(0), stats.norm.cdf((4 - 10 * new["truth"]) / 1.5)
    assert np.abs(dry - truth).mean() < 0.05
    for q in 0.1, 0.5, 0.9:
        at = law.quantile(q)
        assert ((at == 0) == (dry >= q)).all()
        assert law.cdf(at)[at > 0].tolist() == pytest.approx([q] * (at > 0).sum(), abs=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("warp", [True, False])
def test_one_wet_patch_among_ties_is_mapped_and_does_not_explode(warp, sign):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((4000, 2)), columns=["x", "y"])
    away = np.hypot(data["x"] - 0.52, data["y"] - 0.47)
    data["z"] = sign * (10 - 130 * away + rng.normal(size=4000)).clip(0) * (away < 0.1)
    train, test = data[:1500], data[1500:]
    assert (train["z"] == 0).mean() > 0.97
    found = tg.gam("z ~ tri(x, y)", train, warp=warp).fit([0.1, 0.5, 0.9]).predict(test, "nearest")
    assert found.abs().max().max() < 1.5 * train["z"].abs().max()
    assert (test["z"] - found[0.5]).abs().mean() < 0.6 * test["z"].abs().mean()
