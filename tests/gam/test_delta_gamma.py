"""The family of two predictors, against mgcv, statsmodels and SciPy."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit

import triogram as tg
from tests.data.mgcv import record
from tests.gam.samples import waves
from tests.gam.test_means import RECORDED
from tests.reference import assert_close
from triogram._cli import main


def catches(n, seed=0):
    """The covariate w makes a catch likelier, and smaller."""
    data, rng = waves(n, seed=seed), np.random.default_rng(seed + 100)
    p, amount = expit(2 * data["truth"] + data["w"]), np.exp(1 + data["truth"] - data["w"] / 2)
    return data.assign(z=rng.gamma(2, amount / 2) * (rng.random(n) < p), mean=p * amount)


@pytest.fixture(scope="module")
def res():
    return tg.gam("z ~ tri(x, y, vertices=40) + w", catches(500), "delta_gamma").fit()


def test_each_part_is_that_of_mgcv_on_the_same_matrices():
    res = tg.gam(record.DELTA, record.sample(), "delta_gamma").fit()
    presence, amount = RECORDED["presence"], RECORDED["amount"]
    p, edf = np.array(presence["fitted"]), presence["edf"] + amount["edf"]
    assert res.converged and res.p_lambda == pytest.approx(edf, rel=0.02)
    assert_close(res.fittedvalues[::10] / amount["fitted"], p, 0.01)
    assert_close(res.distribution().sf(0)[::10], p, 0.04)
    # The leave-one-out errors count for a tenth of these few amounts, and raise the dispersion.
    assert res.family_params.tolist() == pytest.approx(amount["params"], rel=0.02)
    ratios = (res.get_prediction().se / res.fittedvalues)[::10] / np.hypot(
        (1 - p) * presence["se"], amount["se"]
    )
    assert ratios.mean() == pytest.approx(1, abs=0.03)


def test_linear_fit_is_two_glms_with_the_offset_in_the_amount():
    data = catches(600).eval("u = exp(e / 2)").eval("z = z * u")
    res = tg.gam("z ~ w + x + offset(log(u))", data, "delta_gamma").fit()
    caught, gamma = data[data["z"] > 0], sm.families.Gamma(sm.families.links.Log())
    phi = res.family_params["dispersion"]
    presence = smf.glm("I(1 * (z > 0)) ~ w + x", data, family=sm.families.Binomial()).fit()
    amount = smf.glm("z ~ w + x", caught, family=gamma, exposure=caught["u"]).fit(
        method="newton", scale=phi
    )
    theirs = {"presence": presence, "amount": amount}
    pd.testing.assert_index_equal(
        res.params.index, pd.concat({k: v.params for k, v in theirs.items()}).index
    )
    assert_close(res.params, [*presence.params, *amount.params], 1e-3)
    assert_close(res.bse / [*presence.bse, *amount.bse], 1, 1e-3)
    p, mean = presence.predict(data), amount.predict(data, exposure=data["u"])
    assert_close(res.predict(data), p * mean, 1e-3)
    positive = stats.gamma.logpdf(caught["z"], 1 / phi, scale=phi * mean[caught.index])
    assert res.llf == pytest.approx(presence.llf + positive.sum(), rel=1e-5)
    assert res.aic == pytest.approx(2 * 7 - 2 * res.llf)


def test_distribution_and_draws_agree_with_each_other(res):
    new = catches(3, seed=1)
    predictive, draws = res.distribution(new), res.simulate(new, 40_000)
    assert_close(draws.mean(axis=1) / predictive.mean(), 1, 0.03)
    assert_close(draws.std(axis=1) / predictive.std(), 1, 0.06)
    assert_close((draws > 0).mean(axis=1), predictive.sf(0), 0.015)
    assert_close(predictive.cdf(predictive.quantile(0.97)), 0.97)
    assert (predictive.quantile(0.01) == 0).all() and (predictive.cdf(-1) == 0).all()
    apart = np.abs(draws.to_numpy() - draws.to_numpy()[:, ::-1]).mean(axis=1)
    assert_close(predictive.crps(2), (draws - 2).abs().mean(axis=1) - apart / 2, 0.03)
    of_mean, means = res.distribution(new, of="mean"), res.simulate(new, 20_000, of="mean")
    assert_close(
        of_mean.interval().to_numpy().T / np.quantile(means, [0.05, 0.95], axis=1), 1, 0.05
    )


def test_totals_maps_and_pictures_are_of_the_product(res):
    assert res.distribution().mean().sum() == pytest.approx(res.model.endog.sum())
    cells = res.map({"w": 0}, resolution=0.02, bounds=(0.2, 0.2, 0.6, 0.6)).to_xarray()
    zone = res.zonal_stats([shapely.box(0.2, 0.2, 0.6, 0.6)], {"w": 0}).iloc[0]
    assert zone["mean"] == pytest.approx(cells["mean"].mean().item(), rel=0.01)
    alone = tg.gam("z ~ tri(x, y)", catches(200), "delta_gamma").fit()
    (surface,) = alone.smooths
    inner = surface.vertices[np.abs(surface.vertices - 0.5).max(axis=1) < 0.4]
    heights = np.log(alone.predict(pd.DataFrame(inner, columns=["x", "y"])))
    assert np.ptp(heights - surface(inner)) < 1e-9
    assert_close(surface(surface.vertices, extrapolate="nearest"), surface.values)
    assert res.plot().has_data() and len(res.plot("residuals")) == 3
    assert stats.kstest(res.resid_quantile, "norm").pvalue > 0.05


def test_summary_tests_and_a_saved_file_have_both_predictors(res, tmp_path):
    res.save(tmp_path / "model")
    again = tg.load(tmp_path / "model")
    assert str(again.summary()) == str(res.summary())
    assert_close(again.simulate(size=2), res.simulate(size=2))
    for name in "presence", "amount":
        assert f"tri(x, y): pull ({name})" in res.penalties.index.intersection(res.lam.index)
    assert res.test_smooths()["pvalue"].item() < 1e-4
    assert res.anova(tg.gam("z ~ tri(x, y)", catches(500), "delta_gamma").fit())["df"].item() == 2


def test_validation_prefers_it_where_presence_and_amount_disagree():
    data = catches(1500)
    delta, tweedie = (
        tg.cross_validate(tg.gam("z ~ truth + w", data, family), by="rows", n_jobs=1).scores
        for family in ("delta_gamma", "tweedie")
    )
    assert delta["crps"] < 0.98 * tweedie["crps"]


def test_copies_and_the_unit_of_the_weights_change_nothing():
    data = catches(150)
    once = tg.gam("z ~ tri(x, y) + w", data, "delta_gamma").fit()
    twice = tg.gam("z ~ tri(x, y) + w", pd.concat([data] * 2), "delta_gamma", np.full(300, 7)).fit()
    assert_close(twice.params, once.params, 0.01)
    assert_close(twice.bse / once.bse, 1, 0.02)


def test_level_that_is_always_zero_is_predicted_as_zero():
    data = catches(300).assign(g=np.arange(300) % 3)
    data.loc[data["g"] == 2, "z"] = 0
    with pytest.warns(tg.ConvergenceWarning, match="separated"):
        res = tg.gam("z ~ w + C(g)", data, "delta_gamma").fit()
    rest = tg.gam("z ~ w + C(g)", data[data["g"] < 2], "delta_gamma").fit()
    assert res.distribution().mean()[data["g"] == 2].max() < 0.01
    assert_close(res.fittedvalues[data["g"] < 2], rest.fittedvalues, 0.02)


def test_aliased_column_and_a_plane_that_separates_are_reported():
    data = catches(150).eval("z = exp(w + e / 3) * (x > 0.5)")
    with pytest.warns(tg.AliasWarning):
        res = tg.gam("z ~ tri(x, y) + w + I(2 * w)", data, "delta_gamma").fit()
    assert "other terms: I(2 * w)." in str(res.summary()) and "w (amount)" in str(res.summary())
    assert res.test_smooths()["pvalue"].item() > 0.01


@pytest.mark.parametrize(
    ("z", "message"),
    [
        ([1, 2, 3, 4, 5, 6], 'never zero. Use family="gamma"'),
        ([0, 0, 3, 3, 0, 3], 'family="binomial"'),
        ([0, 0, 3, 4, 0, 5], "at least 4 amounts above zero"),
        ([0, 0, 3, 4, -1, 5], "negative"),
        ([0] * 6, "zero"),
    ],
)
def test_response_that_does_not_suit_it_is_named(z, message):
    with pytest.raises(tg.InputError, match=message):
        tg.gam("z ~ w", waves(6).assign(z=z), "delta_gamma").fit()


def test_commands_take_it(tmp_path, capsys):
    catches(120).to_csv(tmp_path / "hauls.csv")
    given = [str(tmp_path / "hauls.csv"), "--family", "delta_gamma", "--json"]
    assert main(["fit", given[0], "z ~ tri(x, y) + w", "--model", "gam", *given[1:]]) == 0
    assert list(json.loads(capsys.readouterr().out)["params"]["amount"]) == ["Intercept", "w"]
    assert main(["map", given[0], "z", *given[1:], "--output", str(tmp_path / "out")]) == 0
    assert "crps" in json.loads(capsys.readouterr().out)["scores"]
