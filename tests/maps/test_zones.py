"""Joint draws, and the statistics of zones."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from scipy import stats

import triogram as tg
from tests.gam.samples import waves
from tests.landscape import NORTH, UTM, WEST, elevation
from tests.reference import assert_close

RESPONSES = {
    "quantile": lambda d, rng: np.exp(d["truth"] + d["e"] / 2),
    "gaussian": lambda d, rng: d["z"],
    "poisson": lambda d, rng: rng.poisson(np.exp(d["truth"])),
    "binomial": lambda d, rng: rng.random(len(d)) < stats.logistic.cdf(2 * d["truth"] - 1),
}


@pytest.fixture(scope="module", params=RESPONSES)
def res(request):
    data = waves(200)
    data["z"] = RESPONSES[request.param](data, np.random.default_rng(1))
    return tg.gam("z ~ tri(x, y, vertices=40)", data, request.param).fit()


def test_draws_follow_each_rows_distribution_and_repeat_with_their_seed(res):
    new = waves(3, seed=4).set_axis(list("abc"))
    new.loc["b", "x"] = np.nan
    draws, law = res.simulate(new, 20_000), res.distribution(new)
    assert draws.loc["b"].isna().all()
    assert (abs(draws.mean(axis=1) - law.mean()) / law.std()).max() < 0.025
    for q in 0.1, 0.9:
        at = law.quantile(q)
        assert (draws.le(at, axis=0).mean(axis=1) - law.cdf(at)).abs().max() < 0.01
    assert res.simulate(new, 3, seed=1).equals(res.simulate(new, 3, seed=1))


def test_interval_of_a_zone_is_that_of_the_mean_of_many_draws_in_it(res):
    x, y = np.meshgrid(*[np.linspace(0.3, 0.6, 121)[1::2]] * 2)
    dense = {"x": x.ravel(), "y": y.ravel()}
    (zone,) = res.zonal_stats([shapely.box(0.3, 0.3, 0.6, 0.6)], above=0.5).itertuples()
    draws, law = res.simulate(dense, 800), res.distribution(dense)
    assert_close([zone.mean, zone.share_above], [law.mean().mean(), law.sf(0.5).mean()], 0.005)
    assert zone.mean_upper - zone.mean_lower == pytest.approx(
        np.ptp(draws.mean().quantile([0.05, 0.95])), rel=0.15
    )
    shares = (draws > 0.5).mean().quantile([0.05, 0.95])
    assert zone.share_above_upper - zone.share_above_lower == pytest.approx(np.ptp(shares), rel=0.2)


def test_draws_of_a_linear_model_have_the_covariance_of_least_squares():
    data = waves(30)
    res, new = tg.gam("z ~ x + y", data, "gaussian").fit(), {"x": [3, 4], "y": [0, 1]}
    rows = np.column_stack([[1, 1], *new.values()])
    expected = rows @ res.cov_params().to_numpy() @ rows.T + np.eye(2) * res.resid.var(ddof=3)
    assert np.corrcoef(res.simulate(new, 20_000))[0, 1] == pytest.approx(
        expected[0, 1] / np.sqrt(expected.diagonal().prod()), abs=0.02
    )


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_rows_of_one_new_group_share_its_effect(family):
    data = waves(400).assign(g=np.arange(400) % 40)
    data["z"] = data["e"] / 2 + np.random.default_rng(3).normal(size=40)[data["g"]]
    draws = tg.gam("z ~ re(g)", data, family).fit().simulate({"g": [77, 77, 78, 1, 1]}, 5000)
    together = np.corrcoef(draws)
    assert [together[0, 1], together[0, 2], together[3, 4]] == pytest.approx([0.8, 0, 0.1], abs=0.1)


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_visits_to_one_site_share_what_is_not_known_of_its_effect(family):
    """A site's effect has the variance 1, and a visit 1/4. Each old site has four visits."""
    data, rng = pd.concat([waves(100)] * 4), np.random.default_rng(3)
    data["z"] = data["e"] + rng.normal(0, 0.5, 400)
    res = tg.gam("z ~ tri(x, y, vertices=20)", data, family).fit()
    new = pd.concat([data[["x", "y"]][:1], pd.DataFrame({"x": [0.5], "y": [0.5]})] * 2)
    together = np.corrcoef(res.simulate(new, 10_000))
    assert [together[0, 2], together[1, 3]] == pytest.approx([0.19, 0.8], abs=0.06)


def test_mean_of_a_plane_is_exact_on_any_zone_and_a_raster_is_read(soil, raster):
    res = tg.gam("z ~ x + y + elev", soil, "gaussian").fit()
    middle = shapely.Point(WEST + 500, NORTH - 500)
    ring = middle.buffer(400).difference(shapely.Point(WEST + 600, NORTH - 450).buffer(200))
    speck = shapely.box(WEST + 100, NORTH - 100, WEST + 100.1, NORTH - 99.9)
    river = shapely.LineString(
        [(WEST + 99, NORTH - 900), (WEST + 800, NORTH - 800), (WEST + 700, NORTH - 99)]
    ).buffer(2)
    shapes = gpd.GeoSeries([ring, ring, speck, river, speck | middle.buffer(9)], list("abcde"), UTM)
    zones = gpd.GeoDataFrame({"Area": 1}, shapes.index, geometry=shapes).to_crs(4326)
    found, at = res.zonal_stats(zones, {"elev": raster()}), shapes.centroid
    assert (found.crs, list(found.index), set(found["zone_Area"])) == (
        zones.crs,
        list("abcde"),
        {1},
    )
    assert_close(
        found["mean"], res.predict({"x": at.x, "y": at.y, "elev": elevation(at.x, at.y)}), 1e-5
    )
    assert_close(found["total"] / found["mean"], shapes.area)


def test_zone_that_reaches_outside_the_mesh_is_reported(soil):
    land = shapely.box(WEST, NORTH - 1000, WEST + 1000, NORTH)  # noqa: F841
    res = tg.gam("z ~ tri(x, y, domain=land)", soil).fit()
    boxes = [
        shapely.box(WEST + a, NORTH - 600, WEST + b, NORTH - 400)
        for a, b in [(600, 1000), (600, 1400), (2000, 2100)]
    ]
    with pytest.warns(tg.ExtrapolationWarning, match="2 of 3 zones have ground outside"):
        found = res.zonal_stats(boxes)
    assert found["covered"].tolist() == pytest.approx([1, 0.5, 0], abs=0.02)
    assert found["mean"].tolist() == pytest.approx(
        [found["mean"][0]] * 2 + [np.nan], abs=0.1, nan_ok=True
    )


def test_areas_in_degrees_are_square_kilometres_across_the_date_line():
    data = waves(100).eval("lon = (179.5 + x + 180) % 360 - 180").eval("lat = 60 + y")
    res = tg.gam("z ~ tri(lon, lat, coords='lonlat')", data).fit()
    box = shapely.box(-179.9, 60.3, -179.7, 60.6)
    (zone,) = res.zonal_stats([box]).itertuples()
    area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(box.segmentize(0.01))[0]
    assert (zone.area, zone.covered) == pytest.approx((abs(area) / 1e6, 1), rel=1e-4)
    assert zone.mean == pytest.approx(res.predict({"lon": [-179.8], "lat": [60.45]})[0], abs=0.15)


def test_list_of_limits_names_its_columns_and_the_new_columns_come_last(res):
    zones = [shapely.box(0.3, 0.3, 0.6, 0.6)]
    one, both = res.zonal_stats(zones, above=0.5), res.zonal_stats(zones, above=[0.5, 2])
    later = ["mean_se", "total_se", *(f"total_covered{end}" for end in ("", "_lower", "_upper"))]
    assert list(one.columns[-6:]) == ["share_above_upper", *later]
    assert_close(both.filter(like="share_above_0.5"), one.filter(like="share_above"))
    assert both["share_above_2"].item() <= both["share_above_2_upper"].item()
    width = (one["mean_upper"] - one["mean_lower"]) / 3.29
    assert_close([one["mean_se"], one["total_se"] / 0.09], [width, width], 0.1)


def test_covered_total_is_that_of_the_part_that_has_a_prediction():
    square = shapely.box(0, 0, 1, 1)  # noqa: F841
    res = tg.gam("z ~ tri(x, y, domain=square)", waves(200).eval("z = z + 3")).fit()
    with pytest.warns(tg.ExtrapolationWarning):
        whole = res.zonal_stats([shapely.box(0.5, 0.2, 1.5, 0.8)])
    part = res.zonal_stats([shapely.box(0.5, 0.2, 1, 0.8)])
    assert_close(whole.filter(like="total_covered"), part.filter(regex="^total($|_[lu])"), 0.01)


def density(values):
    centres = (np.arange(len(values)) + 0.5) / len(values)
    return xr.DataArray(values, {"y": centres, "x": centres}, ("y", "x"))


def test_weighted_total_is_the_integral_of_the_response_times_the_weight(res):
    people = density(np.random.default_rng(0).gamma(1, 100, (10, 10)) * np.arange(10) ** 2)
    zones = [shapely.box(0.2, 0.2, 0.8, 0.8), shapely.box(0.04, 0.4, 0.09, 0.6)]
    found = res.zonal_stats(zones, above=0.5, weights=people, extrapolate="nearest")
    cells = res.map(above=0.5, resolution=0.01, bounds=(0.2, 0.2, 0.8, 0.8)).to_xarray()
    weights = people.sel(x=cells["x"], y=cells["y"], method="nearest").to_numpy()
    slack = 0.02 * 1e-4 * np.sum(weights * abs(cells["mean"].data))
    assert found["total"][0] == pytest.approx(
        1e-4 * np.sum(weights * cells["mean"].data), abs=slack
    )
    share = np.average(cells["above 0.5"], weights=weights)
    assert found["share_above"][0] == pytest.approx(share, abs=0.01)
    assert found["area"].tolist() == pytest.approx([0.36, 0.01])
    assert found["total"][1] == 0 and np.isnan(found["mean"][1])


def test_weights_that_are_missing_or_negative_or_no_raster_are_named(res):
    zones, values = [shapely.box(0.2, 0.2, 0.8, 0.8)], np.ones((10, 10))
    values[:, 5:] = np.nan
    with pytest.warns(tg.ExtrapolationWarning, match="raster of weights"):
        found = res.zonal_stats(zones, weights=density(values))
    assert found["covered"].item() == pytest.approx(0.5, abs=0.01)
    with pytest.raises(tg.InputError, match="-9999"):
        res.zonal_stats(zones, weights=density(np.nan_to_num(values, nan=-9999)))
    with pytest.raises(tg.InputError, match="path of a raster"):
        res.zonal_stats(zones, weights=values)


def test_interval_of_a_total_allows_for_a_longer_tail_than_the_family_has():
    data = waves(400).eval("z = exp(1.5 * e)")
    zone = (
        tg.gam("z ~ tri(x, y, vertices=8)", data, "gamma")
        .fit(smoothing=1e4)
        .zonal_stats([shapely.box(0, 0, 1, 1)], extrapolate="nearest")
    )
    mean, lower, upper, error = zone[["mean", "mean_lower", "mean_upper", "mean_se"]].iloc[0]
    assert error == pytest.approx(data["z"].sem(), rel=0.12)
    assert upper - mean > 1.25 * (mean - lower)
