"""The term covariates(), against known truths and under changes that must not matter."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import triogram as tg

FORMULA = "z ~ covariates(.)"


def sample(rows=300, noise=0, seed=0):
    """Return a wave in a, a line in b and a step in rock, with errors of deviation 0.3."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["a", "b", "idle"])
    data["rock"] = rng.choice(["chalk", "clay", "sand"], rows)
    data["z"] = truth(data) + rng.normal(0, 0.3, rows)
    return data.join(pd.DataFrame(rng.normal(size=(rows, noise))).add_prefix("n"))


def truth(data):
    return np.sin(2 * data["a"]) + 0.7 * data["b"] + (data["rock"] == "clay")


def error(res, new):
    return np.sqrt(np.mean((res.predict(new) - truth(new)) ** 2))


def held(res, new, shown=None):
    band = res.distribution(new if shown is None else shown, "nearest").interval(0.8)
    return new["z"].between(band["lower"], band["upper"]).mean()


def widths(res, new):
    return np.ptp(res.distribution(new, "nearest").interval(0.8).to_numpy(), axis=1)


@pytest.fixture(scope="module")
def res():
    return tg.gam(FORMULA, sample()).fit()


@pytest.fixture(scope="module")
def new():
    return sample(3000, seed=1)


def test_finds_the_function_with_an_honest_band(res, new):
    assert error(res, new) < 0.22  # the truth has a deviation of 1.1
    assert held(res, new) == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table[table.columns[::-1]],
        lambda table: table.assign(a=5 - 1e6 * table["a"], b=table["b"] / 1e9),
        lambda table: table.sample(frac=1, random_state=0),
        lambda table: table.assign(
            rock=table["rock"].map({"chalk": "z", "clay": "b", "sand": "a"})
        ),
    ],
    ids=["order of columns", "units", "order of rows", "names of levels"],
)
def test_fit_does_not_depend_on_how_the_table_is_written(change, res, new):
    predicted = tg.gam(FORMULA, change(sample())).fit().predict(change(new))
    np.testing.assert_allclose(predicted.sort_index(), res.predict(new), atol=1e-7)


def test_copies_of_columns_and_of_rows_change_next_to_nothing(res, new):
    def copied(table):
        return table.assign(**{f"copy{k}": (k - 9.5) * table["idle"] for k in range(20)})

    data = copied(sample())
    predicted = tg.gam(FORMULA, pd.concat([data] * 3)).fit().predict(copied(new))
    np.testing.assert_allclose(predicted, res.predict(new), atol=0.03)


def test_columns_of_noise_cost_little(res, new):
    noisy, wide = tg.gam(FORMULA, sample(noise=40)).fit(), sample(3000, noise=40, seed=1)
    assert np.hypot(0.3, error(noisy, wide)) < 1.2 * np.hypot(0.3, error(res, new))


def test_more_columns_than_rows():
    res, new = tg.gam(FORMULA, sample(80, noise=120)).fit(), sample(2000, noise=120, seed=1)
    assert res.importance().index[0] in ("a", "b")
    assert error(res, new) < 0.85
    assert held(res, new) > 0.68


def test_product_with_no_main_effects_is_found_among_noise():
    data, new = (sample(rows, noise=30, seed=rows) for rows in (500, 1000))
    data["z"] += data["a"] * data["b"] - truth(data)
    res = tg.gam(FORMULA, data).fit()
    assert np.sqrt(np.mean((res.predict(new) - new["a"] * new["b"]) ** 2)) < 0.45


def test_spatial_trend_is_not_credited_to_a_covariate_that_follows_it():
    rng, data = np.random.default_rng(0), sample()
    data["x"], data["y"] = rng.random((2, len(data)))
    data["z"] += 2 * np.sin(5 * data["x"])
    data["idle"] += 2 * np.sin(5 * data["x"])
    importance = tg.gam("z ~ tri(x, y, vertices=80) + covariates(.)", data).fit().importance()
    assert importance.index[0] == "tri(x, y)"
    assert importance.loc["idle", "importance"] < 0.01


@pytest.mark.parametrize("is_missing_in_the_fit", [False, True])
def test_rows_with_missing_values_are_kept_and_both_kinds_get_honest_bands(
    is_missing_in_the_fit, new
):
    data = sample(600)
    data["b"] = data["b"].mask(is_missing_in_the_fit & (data.index % 4 == 0))
    res = tg.gam(FORMULA, data).fit()
    assert res.nobs == 600
    assert held(res, new) == pytest.approx(0.8, abs=0.05)
    assert held(res, new, new.assign(b=np.nan)) == pytest.approx(0.8, abs=0.05)


def test_missing_value_counts_as_typical_and_an_unseen_level_as_missing(res, new):
    typical = res.predict(new.assign(b=sample()["b"].mean()))
    np.testing.assert_allclose(res.predict(new.assign(b=np.nan)), typical, atol=0.1)
    unseen, blank = (res.distribution(new.assign(rock=x)).interval() for x in ("peat", None))
    pd.testing.assert_frame_equal(unseen, blank)
    assert held(res, new, new.assign(rock="peat")) == pytest.approx(0.8, abs=0.07)


def test_rows_share_an_unseen_level_but_not_a_missing_value(res):
    def correlation(**columns):
        draws = res.simulate(sample(2).assign(**columns), 2000)
        return np.corrcoef(draws)[0, 1]

    assert correlation(rock="peat") > 0.5
    assert correlation(rock=None) < 0.15


def test_expression_is_missing_where_its_column_is():
    data = sample().assign(code=lambda table: np.where(table["rock"] == "clay", 7, 3))
    data.loc[:40, ["a", "b", "code"]] = np.nan
    written = tg.gam("z ~ covariates(I(a > 0), exp(b), C(code))", data).fit()
    columns = {"a": (data["a"] > 0).where(data["a"].notna()).astype(float), "b": np.exp(data["b"])}
    computed = data.assign(**columns, code=data["code"].astype("category"))
    expected = tg.gam("z ~ covariates(a, b, code)", computed).fit().fittedvalues
    np.testing.assert_allclose(written.predict(data[::-1]).sort_index(), expected, atol=1e-7)


def test_column_that_another_term_needs_still_drops_its_row():
    data = sample().assign(a=lambda table: table["a"].mask(table.index < 5))
    assert tg.gam("z ~ a + covariates(a, b)", data).nobs == 295
    with pytest.raises(tg.InputError, match="'a' is missing"):
        tg.gam(FORMULA, data, missing="raise")


def test_code_costs_only_its_cell_in_the_fit_and_in_new_rows():
    blank = sample().assign(b=lambda table: table["b"].mask(table.index % 9 == 0))
    with pytest.warns(tg.TriogramWarning, match="b is -9999 in 34 rows"):
        res = tg.gam(FORMULA, blank.fillna(-9999)).fit()
    with pytest.warns(tg.TriogramWarning, match="so it is treated as one"):
        predicted = res.predict(blank.fillna(-9999))
    np.testing.assert_allclose(predicted, tg.gam(FORMULA, blank).fit().fittedvalues, atol=1e-7)


def test_one_wild_value_does_not_flatten_its_column(new):
    data = sample()
    data.loc[0, "b"] = 1e9
    assert error(tg.gam(FORMULA, data).fit(), new) < 0.25


def test_rare_levels_and_a_column_that_is_mostly_zero():
    data, rng = sample(400), np.random.default_rng(3)
    data.loc[:9, "rock"] = [f"rare {k}" for k in range(10)]
    data["spill"] = rng.random(400) * (rng.random(400) < 0.15)
    data["z"] += 3 * data["spill"]
    res = tg.gam(FORMULA, data).fit()
    rise = res.predict(data.assign(spill=0.7)) - res.predict(data.assign(spill=0))
    assert rise.mean() == pytest.approx(2.1, abs=0.4)


@pytest.mark.parametrize(
    "formula", [FORMULA, "z ~ tv(b) + tv(a) + rock", "z ~ tv(b, by=rock) + tv(a)"]
)
def test_band_widens_beyond_the_range_of_a_covariate_that_matters(formula):
    res, rows = tg.gam(formula, sample()).fit(), sample(1).assign(a=0.0).iloc[[0, 0, 0]]
    at_the_end, far, further = widths(res, rows.assign(b=[sample()["b"].max(), 30, 3000]))
    assert far > 1.5 * at_the_end
    assert further == pytest.approx(far)


def test_band_hardly_widens_beyond_the_range_of_noise(res):
    inside, far = widths(res, sample(1).iloc[[0, 0]].assign(idle=[2, 300]))
    assert far < 1.15 * inside


def test_dot_leaves_out_and_names_what_is_no_covariate(tmp_path):
    data = sample().assign(
        w=1.0 + np.arange(300) % 2, unit="m", label=lambda t: "s" + t.index.astype(str)
    )
    points = gpd.GeoDataFrame(data, geometry=gpd.points_from_xy(data["a"], data["b"]))
    named = "leaves out unit, which is constant; label, which has a level for nearly every row"
    with pytest.warns(tg.TriogramWarning, match=named):
        res = tg.gam("z ~ b + covariates(.) - idle", points, weights="w").fit()
    assert set(res.importance().index) == {"a", "b", "rock"}
    res.save(tmp_path / "model.triogram")
    loaded = tg.load(tmp_path / "model.triogram")
    assert named in " ".join(loaded.summary().as_text().split())
    np.testing.assert_allclose(loaded.predict(data[["a", "b", "rock"]]), res.fittedvalues)


def test_saved_and_pickled_fits_give_the_same_bands_with_missing_values(tmp_path):
    data = sample().assign(b=lambda table: table["b"].mask(table.index % 5 == 0))
    res = tg.gam(FORMULA, data).fit()
    res.save(tmp_path / "model.triogram")
    for again in tg.load(tmp_path / "model.triogram"), pickle.loads(pickle.dumps(res)):
        np.testing.assert_allclose(widths(again, data), widths(res, data))
        pd.testing.assert_frame_equal(again.importance(), res.importance())


@pytest.mark.parametrize(
    "family", ["gaussian", "poisson", "nb", "gamma", "binomial", "beta", "tweedie", "delta_gamma"]
)
def test_every_family_follows_its_mean(family, new):
    rng, data = np.random.default_rng(0), sample(600)
    link = expit if family in ("binomial", "beta") else np.exp
    mean, shape = link(truth(data) / 2), rng.gamma(4, 1 / 4, 600)
    z = {
        "gaussian": rng.normal(mean, 0.3),
        "poisson": rng.poisson(mean),
        "nb": rng.poisson(mean * shape),
        "gamma": mean * shape,
        "binomial": 1.0 * (rng.random(600) < mean),
        "beta": rng.beta(9 * expit(truth(data) / 2), 9 * expit(-truth(data) / 2)),
    }.get(family, rng.poisson(mean) * shape)
    means = tg.gam(FORMULA, data.assign(z=z), family).fit().distribution(new).mean()
    assert np.corrcoef(means, link(truth(new) / 2))[0, 1] > 0.7
    assert means.mean() == pytest.approx(link(truth(new) / 2).mean(), rel=0.1)


def test_exposure_is_not_mistaken_for_an_effect():
    rng, data = np.random.default_rng(0), sample(400)
    data["z"] = rng.poisson(20 * np.exp(1.5 * data["idle"] + data["b"] / 2))
    res = tg.gam("z ~ offset(1.5 * idle) + covariates(a, b, idle)", data, "poisson").fit()
    assert res.importance().loc["b", "importance"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("model", [tg.quantreg, tg.ols])
def test_other_models_name_gam(model):
    with pytest.raises(tg.InputError, match=r"Use tg\.gam"):
        model(FORMULA, sample())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("z ~ covariates()", "needs some columns"),
        ("z ~ . + covariates(.)", "None of its columns varies"),
        ("z ~ covariates(log(a))", r"log\(a\) is infinite or undefined"),
        ("z ~ covariates(a, lam=1)", "no option 'lam'"),
    ],
)
def test_bad_formula_names_its_cause(formula, message):
    with pytest.raises(tg.InputError, match=message):
        tg.gam(formula, sample())
