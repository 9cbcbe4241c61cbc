"""The expected value at a place, its own distribution, and a noise that cannot vanish."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats
from scipy.special import expit

import triogram as tg
from tests.gam.samples import wave, waves
from tests.reference import assert_close

SURFACE = "z ~ tri(x, y, vertices=40)"
RESPONSES = {
    "quantile": lambda d, rng: np.exp(d["truth"] + d["e"] / 2),
    "gaussian": lambda d, rng: d["z"],
    "tweedie": lambda d, rng: rng.gamma(rng.poisson(4 * np.exp(d["truth"]))) / 4,
    "binomial": lambda d, rng: rng.random(len(d)) < expit(2 * d["truth"] - 1),
}
MEANS = {
    "quantile": lambda truth: np.exp(truth + 1 / 8),
    "gaussian": lambda truth: truth,
    "tweedie": np.exp,
    "binomial": lambda truth: expit(2 * truth - 1),
}


@pytest.fixture(scope="module", params=RESPONSES)
def res(request):
    data = waves(400)
    data["z"] = RESPONSES[request.param](data, np.random.default_rng(1))
    return tg.gam(SURFACE, data, request.param).fit()


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_mean_is_nearer_than_the_mode_to_the_exact_posterior_mean(family):
    rng, w = np.random.default_rng(0), np.linspace(-1, 1, 60)
    mean_of = np.exp if family == "poisson" else expit
    law_of = stats.poisson if family == "poisson" else stats.bernoulli
    z = law_of.rvs(mean_of(w - 1), random_state=rng)
    a, b = np.mgrid[-4:2:150j, -3:6:150j].reshape(2, -1, 1)
    posterior = np.exp(law_of.logpmf(z, mean_of(a + b * w)).sum(axis=1))
    new = np.array([-2.0, -1.0, 1.0])
    exact = posterior @ mean_of(a + b * new) / posterior.sum()
    res = tg.gam("z ~ w", {"z": z, "w": w}, family).fit()
    ours, mode = res.distribution({"w": new}).mean(), res.predict({"w": new})
    assert np.abs(np.log(ours / exact)).sum() < np.abs(np.log(mode / exact)).sum() / 3


def test_means_at_the_sites_add_up_to_the_observed_total(res):
    assert res.distribution().mean().sum() == pytest.approx(res.model.endog.sum(), rel=0.02)


def test_interval_of_the_mean_holds_the_true_mean(res):
    new = waves(500, seed=1)
    law, truth = res.distribution(new, "nearest", of="mean"), MEANS[res.family](new["truth"])
    assert 0.8 < truth.between(*law.interval(0.9).T.to_numpy()).mean() < 0.995
    assert np.std((law.mean() - truth) / law.std()) == pytest.approx(1, abs=0.3)
    assert_close(law.mean(), res.distribution(new, "nearest").mean())
    assert_close(law.cdf(law.quantile(0.3)), 0.3)


def test_draws_and_maps_of_the_mean_follow_its_distribution(res):
    new = {"x": [0.25, 0.75], "y": [0.25, 0.25]}
    law, draws = res.distribution(new, of="mean"), res.simulate(new, 4000, of="mean")
    assert_close(draws.std(axis=1) / law.std(), 1, 0.05)
    assert_close(draws.le(law.quantile(0.8), axis=0).mean(axis=1), 0.8, 0.03)
    limit = float(law.mean()[0])
    made = res.map(resolution=0.5, bounds=(0, 0, 1, 0.5), above=limit, of="mean").to_xarray()
    found = [layer.to_numpy().ravel() for layer in made.values()]
    expected = [*law.quantile([0.05, 0.5, 0.95]).T.to_numpy(), law.mean(), law.std(), law.sf(limit)]
    assert_close(found, expected)


def test_deviation_of_a_normal_mean_is_its_standard_error():
    res, new = tg.gam("z ~ w + truth", waves(400), "gaussian").fit(), waves(5, seed=1)
    assert_close(res.distribution(new, of="mean").std() / res.get_prediction(new).se, 1, 0.02)


def test_subject_is_checked():
    data = waves(60)
    with pytest.raises(tg.InputError, match="observation"):
        tg.gam("z ~ w", data).fit().distribution(of="median")
    with pytest.raises(tg.InputError, match="only gam"):
        tg.ols("z ~ tri(x, y)", data).fit(1).map(of="mean")


def test_draws_of_different_responses_are_independent_and_survive_saving(tmp_path):
    data, new = waves(200), waves(10, seed=1)
    one, other = (tg.gam(f"{name} ~ x + y", data).fit() for name in ("e", "w"))
    draws = one.simulate(new, 500)
    assert abs(draws.corrwith(other.simulate(new, 500), axis=1).mean()) < 0.05
    one.save(tmp_path / "model")
    assert_close(tg.load(tmp_path / "model").simulate(new, 500), draws)


def test_precise_data_have_small_errors_and_honest_left_out_residuals():
    data, new = waves(80, 0.002), waves(500, 0.002, 1).query("0.2 < x < 0.8 and 0.2 < y < 0.8")
    res = tg.gam("z ~ tri(x, y)", data, "gaussian").fit()
    error = np.std(res.predict(new) - new["z"])
    assert error < res.distribution(new).std().median() < 5 * error
    refits = [tg.gam("z ~ tri(x, y)", data.drop(k), "gaussian").fit() for k in range(8)]
    misses = [(data["z"] - one.predict(data, "nearest"))[k] for k, one in enumerate(refits)]
    assert res.loo_resid[:8].abs().mean() == pytest.approx(np.abs(misses).mean(), rel=0.5)


def test_few_noisy_rows_keep_their_noise():
    fits = (tg.gam("z ~ tri(x, y)", waves(12, 0.3, seed), "gaussian").fit() for seed in range(12))
    assert min(fit.family_params["dispersion"] for fit in fits) > 0.1**2


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_effect_of_a_station_is_not_on_the_map_or_in_a_zone(family):
    rng, (x, y) = np.random.default_rng(0), np.mgrid[0.05:1:0.1, 0.05:1:0.1].reshape(2, -1)
    data = pd.concat([pd.DataFrame({"x": x, "y": y, "z": wave(x, y) + rng.normal(size=100)})] * 3)
    res = tg.gam("z ~ tri(x, y)", data.assign(z=data["z"] + rng.normal(0, 0.1, 300)), family).fit()
    cell = res.map(resolution=0.1, bounds=(0.4, 0.4, 0.5, 0.5)).to_xarray()
    beside = res.distribution({"x": [0.450001], "y": [0.45]})
    assert_close([cell["mean"].item(), cell["std"].item()], [*beside.mean(), *beside.std()], 1e-3)
    zone = res.zonal_stats([shapely.box(0.4499, 0.4499, 0.4501, 0.4501)])
    assert_close(zone["mean"], beside.mean(), 0.01)


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_close_neighbours_are_not_revisits(family):
    sites = waves(150, 1)
    data = pd.concat([sites, sites[:50].eval("x = x + 0.001").eval("z = z + w / 4")])
    res = tg.gam("z ~ tri(x, y)", data, family).fit()
    assert_close(res.predict(data), res.predict(data.eval("x = x + 1e-7"), "nearest"), 1e-4)
    assert "revisited" not in str(res.summary())
    assert res.loo_resid.std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("unit", [1, 1e-3])
def test_validation_gives_each_row_the_noise_of_its_weight(unit):
    data = waves(400).eval("se = 0.1 + 0.4 * (w > 0)").eval("z = truth + se * e")
    model = tg.gam("z ~ truth", data, "gaussian", unit / data["se"] ** 2)
    rows = tg.cross_validate(model, by="rows", n_jobs=1).predictions
    assert_close((rows["upper"] - rows["lower"]) / data["se"], 2 * 1.645, 0.15)


@pytest.mark.filterwarnings("ignore:The data vary")
def test_family_with_a_link_reports_the_deviance_that_it_explains():
    data = waves(2000).assign(u=lambda d: np.exp(d["e"]))
    data["z"] = np.random.default_rng(0).poisson(data["u"] * np.exp(data["w"] / 2))
    res, null = (tg.gam(f"z ~ {x} + offset(log(u))", data, "poisson").fit() for x in ("w", "x"))
    facts = res.summary().tables[0]["value"]
    assert "Variance explained" not in facts
    explained = float(facts["Deviance explained"].rstrip("%")) / 100
    assert explained == pytest.approx(1 - res.fidelity / null.fidelity, abs=0.005)


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_exposure_that_is_only_added_brings_a_warning(family):
    data = waves(100).eval("area = exp(w)").eval("z = area * exp(e / 4)")
    with pytest.warns(tg.TriogramWarning, match=r"offset\(log\(area\)\) is only added"):
        tg.gam("z ~ x + offset(log(area))", data, family).fit()
    assert tg.gam("log(z) ~ x + offset(log(area))", data, family).fit().converged
