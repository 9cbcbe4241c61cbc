"""Surfaces that change along a third coordinate."""

import re

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy.spatial.distance import pdist, squareform
from scipy.special import expit

import triogram as tg
from tests.gam.samples import inside, wave
from tests.reference import assert_close
from triogram._gam.engine.prior import Prior
from triogram._results.specification import specification_of
from triogram._support import memory
from triogram._terms import budget

FORMULA = "z ~ tri(x, y, over=t)"
BOX = shapely.box(0.3, 0.3, 0.7, 0.7)


def truth(x, y, t):
    return wave(x, y) + np.sin(3 * x + t / 2) + y * np.cos(t / 3)


def readings(stations=50, days=12, seed=0, are_fixed=True):
    """A moving wave, read each day at stations with quirks, or at new sites."""
    rng = np.random.default_rng(seed)
    sites = (
        np.tile(rng.random((3, stations)), days) if are_fixed else rng.random((3, stations * days))
    )
    x, y, quirk = sites
    t = np.repeat(np.arange(days), stations).astype(float)
    signal = truth(x, y, t)
    z = signal + 0.3 * (quirk - 0.5) + 0.1 * rng.normal(size=len(t))
    return pd.DataFrame({"x": x, "y": y, "t": t, "truth": signal, "z": z})


@pytest.fixture(scope="module")
def fitted():
    return tg.gam(FORMULA, readings()).fit()


def error(res, new):
    return np.sqrt(np.mean((res.predict(new, "nearest") - new["truth"]) ** 2))


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
@pytest.mark.parametrize("are_fixed", [True, False])
def test_map_follows_the_changes_and_its_band_holds_new_sites(family, are_fixed):
    data, new = readings(are_fixed=are_fixed), readings(150, seed=1)
    res = tg.gam(FORMULA, data, family).fit()
    assert error(res, new) < 0.35 * error(tg.gam("z ~ tri(x, y) + tv(t)", data, family).fit(), new)
    assert 0.72 < inside(res, new, 0.8).mean() < 0.9


def test_band_holds_new_stations_when_each_day_has_a_rough_field_of_its_own():
    rng, stations, days = np.random.default_rng(0), 400, 10
    sites = rng.random((stations, 2))
    root = np.linalg.cholesky(np.exp(-squareform(pdist(sites)) / 0.3))
    z = root @ rng.normal(size=(stations, days)) + 0.05 * rng.normal(size=(stations, days))
    data = pd.DataFrame(np.repeat(sites, days, axis=0), columns=["x", "y"])
    data = data.assign(t=np.tile(np.arange(days), stations), z=z.ravel())
    res = tg.gam(FORMULA, data[: 60 * days]).fit()
    assert inside(res, data[60 * days :], 0.8).mean() == pytest.approx(0.8, abs=0.04)


def test_band_holds_a_missing_reading_at_a_known_station():
    data = readings(days=25).sample(frac=1, random_state=0)
    assert 0.73 < inside(tg.gam(FORMULA, data[400:]).fit(), data[:400], 0.8).mean() < 0.87


@pytest.mark.parametrize(
    "family", ["poisson", "nb", "gamma", "tweedie", "binomial", "beta", "beta_binomial"]
)
def test_every_family_has_it(family):
    data, rng = readings(60, 6, are_fixed=False), np.random.default_rng(0)
    mean, p = np.exp(2 + data["truth"]), expit(data["truth"])
    data["z"] = rng.poisson(mean) + (family == "gamma")
    if "beta" in family or family == "binomial":
        data["z"] = (rng.binomial(28, p) + 1) / 30
    res = tg.gam(FORMULA, data, family, np.full(360, 30 if "binomial" in family else 1)).fit()
    assert np.corrcoef(res.smooths[0](data[["x", "y", "t"]].to_numpy()), data["truth"])[0, 1] > 0.93


@pytest.mark.parametrize("period", [None, 9])
def test_traces_of_the_prior_are_those_of_its_dense_inverse(period):
    data = readings(8, 6).eval("t = t ** 1.3")
    program = specification_of(tg.gam("z ~ tri(x, y, over=t, period=period)", data)).program
    prior = Prior(program.blocks)
    lams = prior.neutral_lams * np.random.default_rng(0).lognormal(0, 1, len(prior.neutral_lams))
    own = zip(lams, program.blocks[0].penalties, strict=False)
    each = [lam * (one.rows.T @ one.rows).toarray() for lam, one in own]
    inverse = np.linalg.inv(sum(each))
    assert_close(prior.traces(lams)[: len(each)], [np.sum(inverse * one) for one in each])


def test_errors_of_a_site_are_from_a_fit_without_it():
    data = readings(40, 8)
    data["z"] += 3.0 * (data["x"] == data["x"][0]) * np.sin(data["t"])
    errors = tg.gam(FORMULA, data, "gaussian").fit().loo_resid[data["x"] == data["x"][0]]
    assert np.std(errors - 3 * np.sin(np.arange(8))) < 0.5


def test_dates_in_a_zone_and_other_units_give_the_same_fit(fitted):
    data = readings()
    dates = pd.Timestamp("2021-01-01", tz="Asia/Tokyo") + pd.to_timedelta(data["t"], "h")
    for other in (
        data.assign(t=dates),
        data.eval("t = 1e6 + 1e3 * t").eval("x = 50 * x\ny = 50 * y"),
    ):
        assert_close(tg.gam(FORMULA, other).fit().predict(), fitted.predict(), 1e-3)


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_forecast_holds_the_last_map_and_its_band_widens(family):
    res, ahead = tg.gam(FORMULA, readings(), family).fit(), [11, 12, 14, 20]
    new = {"x": [0.5] * 4, "y": [0.5] * 4, "t": ahead}
    law = res.distribution(new, "nearest")
    assert_close(law.quantile(0.5), [law.quantile(0.5)[0]] * 4, 0.1)
    assert (np.diff(law.std()) > 0.1 * law.std()[0]).all()
    assert_close(res.simulate(new, 4000, extrapolate="nearest").std(axis=1), law.std(), 0.06)
    zones = res.zonal_stats([BOX], {"t": ahead}, extrapolate="nearest")
    assert (np.diff(zones["mean_upper"] - zones["mean_lower"]) > 0.05).all()
    with pytest.warns(tg.ExtrapolationWarning):
        assert res.predict(new).isna().tolist() == [False, True, True, True]


def test_forecast_and_a_missing_day_of_a_random_walk_are_held_by_their_bands():
    rng, data = np.random.default_rng(0), readings(30, 60)
    walks = rng.normal(size=(60, 3)).cumsum(axis=0)[data["t"].astype(int)]
    data["z"] += walks[:, 0] + walks[:, 1] * data["x"] + walks[:, 2] * data["y"]
    is_out = (data["t"] % 3 == 1) | (data["t"] > 56)
    assert 0.75 < inside(tg.gam(FORMULA, data[~is_out]).fit(), data[is_out]).mean() < 0.99


def test_period_joins_the_end_to_the_start():
    res = tg.gam("z ~ tri(x, y, over=t, period=12)", readings(30)).fit()
    assert_close(*res.smooths[0](0.5, 0.5, [[0, 11.5], [24, -0.5]]))
    assert_close(*res.distribution({"x": [0.5] * 2, "y": [0.5] * 2, "t": [3.5, 39.5]}).std())


def test_other_terms_and_a_domain_stand_beside_it():
    data = readings().assign(w=np.random.default_rng(5).normal(size=600)).eval("z = z + 2 * w")
    region = shapely.box(-0.1, -0.1, 1.1, 1.1)  # noqa: F841
    res = tg.gam("z ~ tri(x, y, over=t, domain=region) + w", data).fit()
    assert abs(res.params["w"] - 2) < 3 * res.bse["w"] < 0.03
    assert res.test_smooths().iloc[0, -1] < 1e-6


def test_smooth_and_intercept_add_up_to_the_prediction(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    res, new = (
        tg.load(tmp_path / "model"),
        readings(seed=2).query("0.2 < x < 0.8 and 0.2 < y < 0.8"),
    )
    (smooth,) = res.smooths
    assert_close(smooth(new["x"], new["y"], new["t"]) + res.params.iloc[0], fitted.predict(new))
    assert_close(
        smooth.values[3], smooth(*smooth.vertices.T, smooth.knots[3], extrapolate="nearest")
    )


def test_stack_has_the_predictions_at_each_time(fitted, tmp_path):
    import rasterio

    made = fitted.map({"t": [2, 7.5]}, resolution=0.1, bounds=BOX.bounds)
    cube = made.to_xarray()["q0.5"]
    assert cube.dims == ("t", "y", "x")
    assert_close(cube.to_numpy().ravel(), fitted.predict(cube.to_dataframe().reset_index()))
    made.to_geotiff(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert_close(file.read(file.descriptions.index("q0.5, t = 7.5") + 1), cube[1, ::-1])
    assert [ax.get_title()[-7:] for ax in made.plot()] == [", t = 2", "t = 7.5"]
    assert fitted.map({"t": 2}, resolution=0.1).to_xarray()["mean"].dims == ("y", "x")


@pytest.mark.parametrize("is_a_dataset", [True, False])
def test_covariate_may_have_a_layer_for_each_date(is_a_dataset):
    data = readings(30, 5).assign(w=np.random.default_rng(0).normal(size=150)).eval("z = z + w")
    data["t"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["t"], "D")
    res, dates = tg.gam(f"{FORMULA} + w", data).fit(), ["2020-01-02", "2020-01-04"]
    axes = {"t": pd.to_datetime(dates), "y": [0.4, 0.6], "x": [0.4, 0.6]}
    w = xr.DataArray(np.arange(8.0).reshape(2, 2, 2), axes, name="w")
    made = res.map(w.to_dataset() if is_a_dataset else {"w": w, "t": dates}).to_xarray()
    assert_close(made["q0.5"].to_numpy().ravel(), res.predict(w.to_dataframe().reset_index()))


def test_zones_have_a_total_for_each_time(fitted):
    zones = fitted.zonal_stats([BOX, BOX.buffer(-0.1)], {"t": range(12)})
    x, y = np.random.default_rng(0).uniform(0.3, 0.7, (2, 4000))
    true = pd.Series([truth(x, y, t).mean() * BOX.area for t in range(12)])
    first = zones.loc[0].set_index("t")
    assert true.between(first["total_lower"], first["total_upper"]).mean() > 0.7
    assert (first["total_upper"] - first["total_lower"]).max() < true.std()


def test_plot_shows_three_times_on_one_scale(fitted):
    axes = fitted.plot()
    assert [ax.get_title().split(", ")[-1] for ax in axes] == ["t = 0", "t = 6", "t = 11"]
    assert len({tuple(ax.collections[0].levels) for ax in axes}) == 1
    assert len(fitted.plot("se")) == len(fitted.plot("residuals")) == 3


def test_model_over_the_budget_is_cut_down_and_says_so(monkeypatch):
    monkeypatch.setattr(budget, "_LEAST_WORK", 2e6)
    monkeypatch.setattr(budget, "_WORK_PER_ROW", 0)
    data = readings(100, 3, are_fixed=False)
    assert "over the budget" in " ".join(str(tg.gam(FORMULA, data).fit().summary()).split())
    scattered = data.assign(t=np.random.default_rng(0).random(300))
    assert len(tg.gam(FORMULA, scattered, "gaussian").fit().smooths[0].knots) < 20


def test_model_too_large_for_memory_names_sizes_that_fit(monkeypatch):
    for module in memory, budget:
        monkeypatch.setattr(module, "memory_limit", lambda: 2e8)
    data = readings(300, 100)
    with pytest.raises(tg.TooLargeError, match="would fit") as refusal:
        tg.gam("z ~ tri(x, y, over=t, vertices=300, knots=100)", data)
    options = ", ".join(re.findall(r"\w+=\d+", str(refusal.value)))
    assert tg.gam(f"z ~ tri(x, y, over=t, {options})", data).nobs == 30_000


@pytest.mark.parametrize(
    ("make", "formula", "message"),
    [
        (tg.quantreg, FORMULA, "tg.gam"),
        (tg.ols, FORMULA, "tg.gam"),
        (tg.density, FORMULA[2:], "over="),
        (tg.gam, "z ~ tri(x, y, knots=5)", "vertices="),
        (tg.gam, "z ~ tri(x, y, over=t, by=x)", "by="),
        (tg.gam, "z ~ tri(x, y, over=0 * t)", "nothing changes"),
    ],
)
def test_what_cannot_be_fitted_is_refused(make, formula, message):
    with pytest.raises(tg.InputError, match=message):
        make(formula, readings(10, 3))


def test_older_exports_name_map(fitted):
    with pytest.raises(tg.InputError, match=r"res\.map"):
        fitted.to_grid()


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_effects_of_the_times_beside_a_changing_surface_have_their_own_errors(family):
    data = readings(100, 4, are_fixed=False).eval("z = x * y + t + 5 * (z - truth)")
    changing, lasting = (
        tg.gam(f"z ~ C(t) + tri(x, y, vertices=20{more})", data, family).fit()
        for more in (", over=t", "")
    )
    assert_close(changing.bse / lasting.bse, 1, 0.3)
    assert (abs(changing.params[1:] - [1, 2, 3]) < 3 * changing.bse[1:]).all()


def test_band_widens_between_campaigns_whose_rows_have_their_own_dates():
    rng, data = np.random.default_rng(0), readings(100, 3, are_fixed=False)
    data["t"] = 6 * data["t"] + rng.uniform(0, 0.2, 300)
    data["z"] = truth(data["x"], data["y"], data["t"]) + rng.normal(0, 0.1, 300)
    res = tg.gam("z ~ tri(x, y, over=t, vertices=25, knots=9)", data).fit()
    during, between = (res.distribution(data.assign(t=t)).std().mean() for t in (6.1, 3))
    assert between > 2 * during
