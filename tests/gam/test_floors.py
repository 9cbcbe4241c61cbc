"""Floors, ceilings and non-detects in the default family, which are all censoring."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import triogram as tg
from tests.gam.samples import inside, waves
from tests.reference import assert_close
from triogram._gam.censoring import turnbull

SURFACE = "z ~ tri(x, y, vertices=60)"


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("warp", [True, False])
def test_ties_with_no_pattern_have_their_share_and_leave_the_mean(warp, sign):
    rng = np.random.default_rng(1)
    data = waves(400).assign(z=sign * (rng.random(400) < 0.15) * rng.gamma(2, 5, 400))
    law = tg.gam(SURFACE, data, warp=warp).fit().distribution()
    is_tied = law.cdf(0) - law.cdf(-1e-9)
    assert is_tied.mean() == pytest.approx(np.mean(data["z"] == 0), abs=0.01)
    assert is_tied.std() < 0.05
    assert law.mean().mean() == pytest.approx(data["z"].mean(), rel=0.08)


def test_linear_fit_with_a_floor_recovers_the_latent_normal_variable():
    data, new = waves(3000).assign(z=lambda d: (d.w + d.e - 0.8).clip(0)), np.array([-1, 0, 1, 2])
    law, latent = tg.gam("z ~ w", data).fit().distribution({"w": new}), stats.norm(new - 0.8)
    assert_close(law.sf(0), latent.sf(0), 0.03)
    assert_close(law.quantile(0.9), latent.ppf(0.9).clip(0), 0.04)
    assert_close(law.mean(), latent.mean() * latent.sf(0) + latent.pdf(0), 0.04)


@pytest.mark.parametrize("warp", ["auto", False])
def test_two_values_are_a_probit_regression(warp):
    data = waves(1500).eval("event = 1.0 * (w + e > 0.5)").eval("z = 3 + 4 * event")
    law = tg.gam("z ~ w", data, warp=warp).fit().distribution()
    assert np.abs(law.sf(5) - smf.probit("event ~ w", data).fit(disp=0).predict()).mean() < 0.02


def test_mean_under_log1p_is_that_of_the_rain():
    data = waves(200).assign(z=lambda d: (3 * d.truth + d.e).clip(0) ** 2)
    law = tg.gam("log1p(z) ~ tri(x, y)", data).fit().distribution(scale="original")
    assert law.mean().mean() == pytest.approx(data["z"].mean(), rel=0.1)


def test_low_quantiles_of_a_skewed_response_stay_near_its_least_value():
    data = waves(150).eval("z = 100 + exp(4 + 3 * truth + e / 2)")
    law = tg.gam("z ~ tri(x, y)", data).fit().distribution(waves(1000, seed=1), "nearest")
    assert law.quantile(0.05).min() > 85


def test_few_measured_rows_do_not_let_the_noise_run_away():
    data = waves(12, seed=343).eval("z = (truth + e > 1) * (100 + w)").eval("g = w > 0")
    res = tg.gam("z ~ w + g + x", data, warp=True).fit()
    assert res.converged
    assert res.distribution().mean().max() < 1.5 * data["z"].max()


def test_few_catches_among_zeros_are_not_taken_for_outliers():
    def fit(seed):
        data = waves(300, seed=seed).assign(z=lambda d: (2 * d.truth + d.e - 3).clip(0))
        weights = np.exp(1.5 * np.random.default_rng(seed).normal(size=300))
        return tg.gam(f"{SURFACE} + w", data, weights=weights, warp=True).fit()

    assert all(fit(seed).converged for seed in range(9))


def test_upper_tail_brings_the_means_to_the_total_of_a_long_tailed_response():
    def miss(seed):
        data = waves(200, seed=seed).eval("z = exp(2 * truth + e)")
        means = tg.gam(SURFACE, data, warp=False).fit()._fit.estimand.left_out_means
        return means.mean() / data["z"].mean() - 1

    assert np.abs([miss(seed) for seed in range(4)]).mean() < 0.04


def test_tiles_give_the_chances_of_the_whole_fit():
    data = waves(1500).assign(z=lambda d: (2 * d.truth + d.e - 0.5).clip(0))
    model = tg.gam("z ~ tri(x, y, vertices=400)", data, warp=False)
    whole, tiled = (model.fit(tiles=tiles, n_jobs=1).distribution().sf(0) for tiles in (None, 2))
    assert np.abs(whole - tiled).mean() < 0.01


def test_turnbulls_estimate_is_kaplan_and_meiers():
    rng = np.random.default_rng(0)
    true, limits = rng.normal(size=200), rng.normal(1, 1, 200)
    values, sides = np.minimum(true, limits), 1.0 * (true > limits)
    knots, probabilities = turnbull(values, np.ones(200), sides)
    theirs = stats.ecdf(stats.CensoredData.right_censored(values, sides > 0)).cdf
    middles = (theirs.evaluate(knots) + theirs.evaluate(knots - 1e-9)) / 2
    assert_close(probabilities, middles, 1e-3)


def concentrations(n, seed):
    data = waves(n, seed=seed).eval("z = exp(3 + 2 * truth + 0.4 * e)")
    limit = np.where(data["w"] > 0, 12, 25)
    return data.assign(low=data["z"] < limit, value=np.maximum(data["z"], limit))


@pytest.mark.parametrize("response", ["censored(value, low)", "log(censored(value, low))"])
def test_non_detects_need_no_logarithm_and_are_predicted_under_their_limits(response, tmp_path):
    data, new = concentrations(500, 0), concentrations(2000, 1)
    tg.gam(f"{response} ~ tri(x, y)", data).fit(0.2).save(tmp_path / "model")
    res = tg.load(tmp_path / "model")
    law = res.distribution(new, "nearest", "original")
    assert new["z"].between(*law.interval(0.9).T.to_numpy()).mean() == pytest.approx(0.9, abs=0.05)
    assert law.mean().mean() == pytest.approx(new["z"].mean(), rel=0.07)
    assert law.cdf(8).mean() == pytest.approx(np.mean(new["z"] < 8), abs=0.06)
    assert law.quantile(0.01).min() > 0
    assert np.mean(res.loo_resid < 0) == pytest.approx(0.2, abs=0.05)
    assert stats.kstest(res.resid_quantile, "norm").pvalue > 0.01
    assert f"{data['low'].sum()} rows are known only" in str(res.summary())


def test_logarithm_with_non_detects_has_no_floor_at_zero():
    data = waves(300).eval("z = exp(1 + 3 * truth + 0.4 * e)").eval("low = z < 2")
    res = tg.gam("log(censored(value, low)) ~ truth", data.assign(value=data["z"].clip(2))).fit()
    assert res.predict({"truth": [-0.8]}).item() == pytest.approx(-1.4, abs=0.3)


def test_levels_of_one_row_have_bands_that_hold():
    data = waves(300, 0.3).assign(g=[f"rare {k}" if k < 60 else "ab"[k % 2] for k in range(300)])
    new = pd.concat([data[:60]] * 30, ignore_index=True)
    new["z"] = new["truth"] + np.random.default_rng(1).normal(0, 0.3, len(new))
    assert inside(tg.gam(f"{SURFACE} + g", data).fit(), new).mean() == pytest.approx(0.9, abs=0.06)
