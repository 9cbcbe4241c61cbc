import numpy as np
import pandas as pd
import pytest
import shapely
import statsmodels.formula.api as smf

import triogram as tg
from tests.gam.samples import waves
from tests.reference import assert_close

SURFACE = "z ~ tri(x, y, vertices=100)"
FITS = [("quantile", {"q": 0.5}), ("quantile", {"q": 0.9}), ("gaussian", {})]


def rmse(res, data):
    return np.sqrt(np.mean((res.predict(data) - data["truth"]) ** 2))


@pytest.mark.parametrize(("family", "options"), FITS)
@pytest.mark.parametrize(
    ("response", "right"),
    [
        ("0 * x + 7", "tri(x, y, vertices=100)"),
        ("0 * x", "tv(x) + w"),
        ("1 + 2 * x - y", "tri(x, y, vertices=100)"),
        ("1 + 2 * x - w", "tv(x) + w"),
        ("3 * w", "w"),
    ],
)
def test_exact_data_are_fitted_exactly(ridge, family, options, response, right):
    data = ridge.eval(f"z = {response}")
    res = tg.gam(f"z ~ {right}", data, family).fit(**options)
    assert np.abs(res.resid).max() < 1e-3
    assert np.isfinite([*res.bse, *res.loo_resid, res.p_lambda, *res.get_prediction().se]).all()
    assert "converged" in str(res.summary())


def test_smooth_data_without_noise_get_a_narrow_band_that_holds():
    data, new = (tg.datasets.make_ridge(n, 0, seed) for n, seed in ((300, 0), (2000, 1)))
    fits = tg.gam("z ~ tri(x, y)", data).fit([0.1, 0.9]).predict(new, "nearest")
    assert 0.65 < np.mean((fits[0.1] < new["z"]) & (new["z"] < fits[0.9])) < 0.95
    assert np.median(fits[0.9] - fits[0.1]) < 0.2


@pytest.mark.parametrize(("family", "options"), FITS)
@pytest.mark.parametrize("n", [4, 10])
@pytest.mark.filterwarnings("ignore:The sample is too small")
def test_a_handful_of_rows_gives_a_sensible_fit(family, options, n):
    for seed in range(3):
        data = tg.datasets.make_ridge(n, seed=seed)
        res = tg.gam("z ~ tri(x, y)", data, family).fit(**options)
        assert np.abs(res.to_grid(10).stack() - data["z"].median()).max() < 4 * np.ptp(data["z"])
        assert np.isfinite([*res.bse, res.loo_loss]).all()


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_rows_that_are_all_there_twice_give_the_same_fit(ridge, family):
    once, twice = (
        tg.gam(SURFACE, table, family).fit() for table in (ridge, pd.concat([ridge] * 2))
    )
    assert_close(twice.fittedvalues[:151], once.fittedvalues, 0.01)
    assert_close(twice.bse, once.bse, 0.02)
    assert "151 rows repeat another" in str(twice.summary())


@pytest.mark.parametrize("seed", [10, 22])
def test_wild_values_are_not_followed(seed):
    """On these samples a plain blurred loss drifts until it interpolates."""
    data = tg.datasets.make_ridge(100, "slash", seed)
    assert rmse(tg.gam("z ~ tri(x, y)", data).fit(), data) < 2


@pytest.mark.parametrize("change", [np.round, lambda z: np.maximum(z - 1.5, 0)])
def test_tied_responses_keep_their_peak(change):
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 400))
    peak = 4 * np.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / 0.06)
    res = tg.gam(SURFACE, {"x": x, "y": y, "z": change(peak + rng.normal(0, 0.3, 400))}).fit()
    assert res.fittedvalues.max() == pytest.approx(change(4.0), abs=0.5)


def test_stations_with_scattered_coordinates_share_their_vertices():
    rng = np.random.default_rng(2)
    u, v = np.repeat(rng.random((2, 30)), 20, axis=1)
    truth = 3 * np.exp(-((u - 0.5) ** 2 + (v - 0.5) ** 2) / 0.06)
    lon, lat = np.array([-100 + 20 * u, 35 + 8 * v]) + rng.normal(0, 1e-5, (2, 600))
    data = pd.DataFrame({"lon": lon, "lat": lat, "truth": truth, "z": rng.normal(truth, 0.3)})
    res = tg.gam("z ~ tri(lon, lat, coords='lonlat')", data).fit()
    assert rmse(res, data) < 0.1
    assert len(res.smooths[0].vertices) < 400


def test_levels_with_one_row_leave_no_spike_in_a_quantile(ridge):
    ridge.loc[:2, "zone"] = ["one", "two", "three"]
    res = tg.gam(f"{SURFACE} + zone + w", ridge).fit([0.1, 0.9])
    widths = res[0.9].to_grid(40).stack() - res[0.1].to_grid(40).stack()
    assert 1 < widths.min() < widths.max() < 12
    assert "3 rows each determine a coefficient alone" in " ".join(str(res.summary()).split())


def test_pure_noise_gives_flat_quantiles_that_are_apart():
    data = tg.datasets.make_ridge(400).eval("z = z - truth")
    grids = [res.to_grid(15).stack() for res in tg.gam(SURFACE, data).fit([0.1, 0.9]).values()]
    assert_close(grids, np.outer([-1.28, 1.28], np.ones(len(grids[0]))), 0.3)


def test_curve_with_too_few_knots_gets_a_warning():
    x, noise = np.random.default_rng(0).random((2, 2000))
    with pytest.warns(tg.TriogramWarning, match="knots=90"):
        tg.gam("z ~ tv(x)", {"x": x, "z": np.sin(70 * x) + noise / 10}).fit()


def test_weights_that_do_not_settle_get_a_warning(ridge, monkeypatch):
    monkeypatch.setattr("triogram._gam.engine.marginal.MOST_ROUNDS", 2)
    with pytest.warns(tg.ConvergenceWarning, match="did not settle"):
        assert not tg.gam(SURFACE, ridge).fit().converged


@pytest.mark.parametrize(
    "term",
    [
        "tri(x, y, lam=1)",
        "tri(x, y, constraint='convex')",
        "tri(x, y, boundary=0)",
        "tri(x, y, order=0)",
        "tv(x, order=0)",
        "tv(x, constraint='increasing')",
        "re(zone, lam=2)",
        "qss(x)",
        "l1spline(x, y)",
    ],
)
def test_options_of_the_exact_estimator_point_to_it(ridge, term):
    with pytest.raises(tg.InputError, match="quantreg"):
        tg.gam(f"z ~ {term}", ridge)


@pytest.mark.parametrize(
    ("formula", "family", "options", "message"),
    [
        ("z ~ w", "quantile", {"lam": 1}, "quantreg"),
        ("z ~ w", "gaussian", {"q": 0.5}, "takes no q"),
        ("z ~ w", "quantile", {"smoothing": 0}, "smoothing must be"),
        ("z ~ w", "quantile", {"q": 1}, "strictly between"),
        ("z ~ w", "poison", {}, "Did you mean 'poisson'"),
        ("w ~ u", "poisson", {}, "negative in rows"),
        ("z ~ w", "binomial", {}, "between 0 and 1"),
        ("z ~ C(w)", "quantile", {}, "at least 153 distinct rows"),
    ],
)
def test_bad_request_gets_an_error_that_names_the_cause(ridge, formula, family, options, message):
    with pytest.raises(tg.InputError, match=message):
        tg.gam(formula, ridge, family).fit(**options)


@pytest.mark.parametrize("seed", [131, 133, 261, 275])
def test_many_outliers_are_not_taken_for_a_surface_without_noise(seed):
    # So many of these errors are large that the wary fit uses over half the rows' dimensions.
    data = tg.datasets.make_ridge(100, "slash", seed)
    errors = tg.gam("z ~ tri(x, y)", data).fit().fittedvalues - data["truth"]
    assert errors.abs().max() < np.ptp(data["truth"])


@pytest.mark.parametrize(
    ("formula", "family", "warp", "message"),
    [
        ("z ~ w", "quantile", "log", 'warp must be "auto", True or False'),
        ("z ~ w", "quantile", 1, 'warp must be "auto", True or False'),
        ("z ~ w", "gaussian", True, "fits a mean"),
        ("z ~ w - 1", "quantile", True, "needs an intercept"),
    ],
)
def test_warp_that_cannot_be_is_refused(ridge, formula, family, warp, message):
    with pytest.raises(tg.InputError, match=message):
        tg.gam(formula, ridge, family, warp=warp)


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_islet_with_no_site_is_left_blank(family):
    land = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(1.1, 0.4, 1.13, 0.43)])  # noqa: F841
    data = waves(200)
    res = tg.gam("z ~ tri(x, y, domain=land)", data, family).fit()
    assert rmse(res, data) < 0.12
    with pytest.warns(tg.ExtrapolationWarning):
        assert res.predict({"x": [1.115], "y": [0.415]}).isna().all()


def test_sampling_weights_do_not_make_the_map_rough():
    data = waves(400, noise=0.4, seed=1)
    data["weight"] = np.random.default_rng(1).lognormal(size=400)
    plain, weighted = (tg.gam(SURFACE, data, weights=w).fit() for w in (None, "weight"))
    assert weighted.p_lambda < plain.p_lambda
    assert rmse(weighted, data) < 1.7 * rmse(plain, data)


def test_weights_say_how_much_a_row_counts():
    z = np.random.default_rng(0).exponential(size=3000)
    res = tg.gam("z ~ 1", {"z": z, "w": np.exp(-z)}, weights="w").fit([0.25, 0.9])
    # Weighted by exp(-z), the exponential distribution has twice its rate.
    assert list(res.fittedvalues.iloc[0]) == pytest.approx(-np.log([0.75, 0.1]) / 2, rel=0.06)


def test_rows_of_negligible_weight_are_as_good_as_absent():
    data = waves(300)
    data.loc[200:, "z"] += 5
    light = tg.gam(SURFACE, data, weights=np.where(data.index < 200, 1, 1e-9)).fit([0.1, 0.9])
    assert_close(light.fittedvalues.sub(data["truth"], axis=0).mean(), [-0.27, 0.27], 0.25)


@pytest.mark.parametrize("right", ["g", "1"])
@pytest.mark.parametrize("zeros", ["everywhere", "in one group"])
def test_zeros_are_not_taken_for_copies(right, zeros):
    rng = np.random.default_rng(0)
    g = rng.choice(list("abcd"), 2000)
    is_positive = rng.random(2000) < 0.04 if zeros == "everywhere" else g != "a"
    data = pd.DataFrame({"g": g, "z": is_positive * rng.lognormal(size=2000)})
    res, theirs = (
        tg.gam(f"z ~ {right}", data, "gaussian").fit(),
        smf.ols(f"z ~ {right}", data).fit(),
    )
    assert_close(res.bse, theirs.bse, 1e-3)


@pytest.mark.parametrize("q", [0.001, 0.99])
def test_quantile_beyond_the_sample_gets_a_warning_and_a_note(q):
    with pytest.warns(tg.InferenceWarning, match=f"too small for τ = {q}"):
        res = tg.gam(SURFACE, waves(300)).fit(q)
    assert "too small" in str(res.summary())
    with pytest.warns(tg.InferenceWarning, match="too small"):
        res.distribution().quantile(0.9999)


def test_lone_random_effect_with_no_intercept_is_fitted_and_tested():
    data = waves(150).assign(k=np.arange(150) % 7).eval("z = k + e")
    assert tg.gam("z ~ re(k) - 1", data).fit().test_smooths()["pvalue"].item() < 1e-6


@pytest.mark.parametrize(
    ("response", "right", "n", "seed"),
    [
        ("(z > 0.5) * z", "tv(x) + re(k)", 40, 745),
        ("(z > 0.5) * z", "1", 12, 135),
        ("(z > 0) * 1.0", "1", 40, 464),
        ("99 * (x > 0.9) + 90 * x * (x <= 0.9)", "tri(x, y, vertices=50) + w", 200, 0),
        ("z", "w", 12, 197),
    ],
)
@pytest.mark.parametrize("weights", [None, "exp(2 * w)"])
@pytest.mark.filterwarnings("ignore:The sample is too small")
def test_awkward_sample_settles_and_stays_near_its_data(response, right, n, seed, weights):
    data = waves(n, seed=seed).eval(f"z = {response}").assign(k=np.arange(n) % 7)
    data = pd.concat([data, data[: n // 3]], ignore_index=True)
    res = tg.gam(f"z ~ {right}", data, weights=weights and data.eval(weights)).fit([0.1, 0.9])
    fits = res.predict(waves(300).assign(k=3), "nearest")
    assert res.converged
    assert (fits - data["z"].median()).abs().max().max() < 3 * np.ptp(data["z"])


@pytest.mark.parametrize("seed", [198, 379])
def test_outliers_do_not_lead_the_first_step_to_a_rough_fit(seed):
    data = tg.datasets.make_ridge(100, "slash", seed)
    assert rmse(tg.gam("z ~ tri(x, y)", data).fit(), data) < 1.3


def test_wild_value_on_the_highest_ground_does_not_choose_the_warp():
    data = tg.datasets.make_ridge(100, "slash", 207)
    res = tg.gam("z ~ tri(x, y)", data).fit()
    assert data["z"].max() > 8000
    assert np.mean((res.fittedvalues - data["truth"]) ** 2) < 2


def test_quantile_residuals_are_unrelated_to_a_column_from_the_commonest_seed():
    x = np.random.default_rng(0).random(400)
    data = pd.DataFrame({"x": x, "n": np.random.default_rng(1).poisson(0.2, 400)})
    residuals = tg.gam("n ~ 1", data, "poisson").fit().resid_quantile
    assert abs(np.corrcoef(x, residuals)[0, 1]) < 0.15
