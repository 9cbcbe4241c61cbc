"""Importance, average effects, novelty, and the test that a smooth has no effect."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import triogram as tg
from tests.gam.test_covariates import sample

VARIANCES = pd.Series({"a": (1 - np.exp(-8)) / 2, "b": 0.49, "rock": 2 / 9, "idle": 0.0})


@pytest.fixture(scope="module")
def res():
    return tg.gam("z ~ covariates(.)", sample(1000), "gaussian").fit()


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("z ~ covariates(.)", ["a", "b", "rock", "idle"]),
        ("z ~ tv(a) + b + C(rock) + covariates(idle)", ["tv(a)", "b", "C(rock)", "idle"]),
        ("z ~ tv(a) + tv(b) + re(rock) + idle", ["tv(a)", "tv(b)", "re(rock)", "idle"]),
    ],
)
def test_importance_is_each_independent_effects_share_of_the_variance(formula, names, family):
    importance = tg.gam(formula, sample(1000), family).fit().importance()["importance"]
    assert importance.is_monotonic_decreasing
    assert sorted(importance.index) == sorted(names)
    np.testing.assert_allclose(importance[names], VARIANCES / VARIANCES.sum(), atol=0.05)


def test_importance_is_what_shuffling_through_predict_gives():
    data = sample(500).assign(z=lambda table: table["z"] + table["a"] * table["idle"])
    res, rng = tg.gam("z ~ covariates(.)", data, "gaussian").fit(), np.random.default_rng(5)
    many = pd.concat([data] * 20, ignore_index=True)
    before = res.predict(many)
    for name, value in res.importance()["importance"].items():
        after = res.predict(many.assign(**{name: rng.permutation(many[name])}))
        assert value == pytest.approx(np.mean((after - before) ** 2) / 2 / before.var(), rel=0.12)


@pytest.mark.parametrize("q", [0.5, [0.1, 0.9]])
def test_summary_shows_that_a_straight_curve_matters(q):
    tables = tg.gam("z ~ tv(b) + tv(idle) + covariates(a, rock)", sample()).fit(q).summary().tables
    smooths, leading = tables[-2:]
    assert 1 <= smooths.loc["tv(b)", "edf"] < 3
    assert smooths.loc["tv(b)", "importance"] > 0.3 > 0.01 > smooths.loc["tv(idle)", "importance"]
    assert list(leading.index) == ["a", "rock"]


@pytest.mark.parametrize("family", ["gaussian", "delta_gamma"])
def test_whole_degrees_of_freedom_add_up_to_the_dimension(family):
    data = sample().assign(
        z=lambda table: np.exp(table["z"]) * (table["idle"] > -0.5) * (table.index % 7 > 0)
    )
    res = tg.gam("z ~ tv(a) + tv(b) + covariates(idle, rock)", data, family).fit()
    assert res.summary().tables[-2]["edf"].sum() + len(res.params) == pytest.approx(
        res.p_lambda, abs=0.01
    )


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_straight_curve_is_flat_but_not_zero(family):
    res = tg.gam("z ~ tv(a) + tv(b) + rock", sample(), family).fit()
    assert res.test_smooths().loc["tv(b)", "pvalue"] > 0.01
    assert res.test_smooths(null="zero").loc["tv(b)", "pvalue"] < 1e-6


@pytest.mark.parametrize("term", ["tv(idle)", "tv(idle, by=n0)", "covariates(idle, n0, n1)"])
def test_pvalue_of_no_effect_is_uniform_for_noise(term):
    fits = (tg.gam(f"z ~ b + {term}", sample(80, 2, seed), "gaussian").fit() for seed in range(40))
    pvalues = np.array([res.test_smooths(null="zero")["pvalue"].iloc[0] for res in fits])
    assert 0.38 < pvalues.mean() < 0.62
    assert np.sum(pvalues < 0.05) <= 5


def test_null_of_zero_is_for_gam():
    with pytest.raises(tg.InputError, match="is for gam"):
        tg.ols("z ~ tv(a)", sample()).fit(lam=1).test_smooths(null="zero")


def test_average_effect_is_drawn_with_a_band_that_holds_the_truth():
    data = sample(1500)
    ax = tg.gam("z ~ covariates(.)", data, "gaussian").fit().plot("covariates", term="a")
    x, heights = ax.lines[0].get_data()
    truth = np.sin(2 * x) + np.mean(0.7 * data["b"] + (data["rock"] == "clay"))
    np.testing.assert_allclose(heights, truth, atol=0.25)
    band = ax.collections[0].get_paths()[0]
    assert band.contains_points(np.column_stack([x, truth])[1:-1]).mean() > 0.7


def test_plots_are_in_the_order_of_importance(res):
    order = list(res.importance().index)
    assert [ax.get_xlabel() for ax in res.plot("covariates")] == order
    bars = res.plot()
    assert [label.get_text() for label in bars.get_yticklabels()] == order
    np.testing.assert_allclose(
        [bar.get_width() for bar in bars.patches], res.importance()["importance"]
    )


def test_novelty_is_the_weighted_distance_to_the_nearest_row():
    data, new, names = sample(), sample(200, seed=1), ["a", "b", "idle"]
    res = tg.gam("z ~ tv(a) + b + idle", data).fit()
    weights = res.importance()["importance"][["tv(a)", "b", "idle"]].to_numpy() / data[names].std()
    fitted = data[names] * weights
    usual = np.quantile(np.sort(cdist(fitted, fitted))[:, 1], 0.975)
    expected = cdist(new[names] * weights, fitted).min(axis=1) / usual
    np.testing.assert_allclose(res.novelty(new), expected, rtol=1e-6)


def test_only_what_matters_makes_a_row_novel(res):
    new = sample(1000, seed=1)
    assert np.mean(res.novelty(new) > 1) < 0.06
    assert np.mean(res.novelty(new.assign(idle=new["idle"] + 7)) > 1) < 0.06
    assert np.mean(res.novelty(new.assign(b=new["b"] + 7)) > 1) > 0.98
    assert (res.novelty(new.assign(rock="peat")) > 1).all()


def test_map_has_novelty_last_and_is_blank_where_a_layer_is(res):
    a = xr.DataArray([[0, np.nan], [1, 9]], {"y": [0, 1], "x": [0, 1]})
    rest = {"b": 0, "idle": 0, "rock": "clay"}
    made = res.map({"a": a, **rest}, novelty=True)
    assert made.layers[-1] == "novelty"
    expected = res.novelty(pd.DataFrame({"a": a.to_numpy().ravel(), **rest})).mask(
        lambda s: s.index == 1
    )
    np.testing.assert_allclose(made.to_xarray()["novelty"].to_numpy().ravel(), expected)
    assert np.isnan(made.to_xarray()["mean"][0, 1])


def test_novelty_needs_covariates_and_gam(cobar):
    with pytest.raises(tg.InputError, match="the formula has none"):
        tg.gam("z ~ tri(x, y)", cobar).fit().map(novelty=True)
    with pytest.raises(tg.InputError, match="only gam has"):
        tg.ols("z ~ tri(x, y)", cobar).fit(lam=1).map(novelty=True)
