"""`suggest_sites`."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy.spatial.distance import pdist

import triogram as tg
from tests.landscape import NORTH, UTM, WEST

SQUARE = shapely.box(0, 0, 1, 1)
CELLS = pd.DataFrame((np.indices((30, 30)).reshape(2, -1).T + 0.5) / 30, columns=["x", "y"])


def survey(n=80, width=1.0):
    rng = np.random.default_rng(0)
    x, y = rng.random((2, n)) * [[width], [1]]
    level = np.sin(6 * x) * np.cos(5 * y) + x
    return pd.DataFrame({"x": x, "y": y, "level": level, "z": level + rng.normal(0, 0.15, n)})


@pytest.fixture(scope="module")
def res():
    return tg.gam("z ~ tri(x, y, domain=SQUARE, vertices=60)", survey(), "gaussian").fit()


def test_choice_and_variance_left_are_those_of_dense_conditioning(res):
    found = res.suggest_sites(6, region=SQUARE, candidates=CELLS)
    model = res._fits[0].model
    rows = model.program.rows_at(res._fits[0].columns_at(res._fits[0].frame.replay(CELLS), "nan"))
    covariance = model.predictors["mean"].covariance.between(rows)
    today, noise = np.trace(covariance), res.family_params["dispersion"]
    for k, left in found["variance_left"].items():
        gains = (covariance**2).sum(axis=0) / (np.diag(covariance) + noise)
        assert gains[k] > 0.8 * gains.max()
        covariance = covariance - np.outer(covariance[k], covariance[k]) / (
            covariance[k, k] + noise
        )
        assert np.trace(covariance) / today == pytest.approx(left, abs=0.01)


def test_places_are_apart_and_do_not_depend_on_how_many_follow(res):
    places = res.suggest_sites(8)
    assert list(places) == ["x", "y", "variance_left"] and pdist(places[["x", "y"]]).min() > 0.08
    pd.testing.assert_frame_equal(res.suggest_sites(3), places[:3])


def test_region_beyond_the_sites_is_sampled_all_over():
    fit = tg.gam("z ~ tri(x, y)", survey(width=0.4)).fit()
    places = fit.suggest_sites(10, region=SQUARE)
    assert (places["x"] > 0.4).all() and (places["x"] > 0.8).sum() >= 2
    assert pdist(places[["x", "y"]]).min() > 0.1
    assert fit.suggest_sites(10)["x"].max() < 0.42


def test_limit_draws_the_places_to_its_contour(res):
    def distance(places):
        return np.abs(res.predict(places) - 1).mean()

    assert distance(res.suggest_sites(10, above=1)) < 0.5 * distance(res.suggest_sites(10))


def test_covariates_come_from_rasters_or_from_the_candidates():
    data = survey().assign(w=lambda t: np.random.default_rng(1).normal(0, 0.02, len(t)))
    fit = tg.gam("z ~ tri(x, y, vertices=40) + w", data, "gaussian").fit()
    cells = CELLS.assign(w=1.0 * (CELLS["x"] > 0.5) * (CELLS["y"] > 0.5))
    raster = xr.Dataset.from_dataframe(cells.set_index(["y", "x"]))
    for places in fit.suggest_sites(2, raster), fit.suggest_sites(2, candidates=cells):
        # One site where w is new settles its slope, which is most of the map's variance.
        assert places.iloc[0][["x", "y"]].min() > 0.5 and places["variance_left"].iloc[0] < 0.3
    with pytest.raises(tg.InputError, match="needs w at every place"):
        fit.suggest_sites(2)


def test_domain_holds_the_places_and_candidates_outside_it_are_counted():
    corner = SQUARE.difference(shapely.box(0.5, 0.5, 1, 1))  # noqa: F841
    fit = tg.gam("z ~ tri(x, y, domain=corner)", survey().query("x < 0.5 or y < 0.5")).fit()
    assert fit.suggest_sites(20, region=SQUARE)[["x", "y"]].min(axis=1).max() < 0.5
    with pytest.warns(tg.ExtrapolationWarning, match="225 of the 900 candidates"):
        fit.suggest_sites(2, candidates=CELLS.to_numpy())


def test_points_in_another_crs_keep_their_index():
    data = survey()
    points = gpd.points_from_xy(WEST + 1000 * data["x"], NORTH + 1000 * data["y"], crs=UTM)
    wells = gpd.GeoDataFrame(data[["z"]], geometry=points).rename("well {}".format)
    places = (
        tg.gam("z ~ tri(geometry)", wells).fit().suggest_sites(4, candidates=wells.to_crs(4326))
    )
    assert places.crs == UTM and places.distance(wells.geometry[places.index]).max() < 1e-3


@pytest.mark.parametrize(
    "family", ["quantile", "poisson", "tweedie", "delta_gamma", "binomial", "multinomial"]
)
def test_every_family_fills_a_hole_in_the_survey(family):
    data, rng = survey(300).query("not 0.3 < x < 0.7"), np.random.default_rng(2)
    count = rng.poisson(np.exp(1.5 * data["level"]))
    z = {"binomial": count > 1, "multinomial": count.clip(0, 2), "poisson": count}.get(
        family, count * rng.gamma(8, 1 / 8, len(count))
    )
    places = tg.gam("z ~ tri(x, y)", data.assign(z=z), family).fit().suggest_sites(6, region=SQUARE)
    left = places["variance_left"]
    assert left.is_monotonic_decreasing and 0.1 < left.iloc[-1] < 0.99
    assert places["x"].between(0.3, 0.7).sum() >= 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n": 0}, "n must"),
        ({"n": 5, "candidates": CELLS[:3]}, "only 3 candidates"),
        ({"n": 1, "above": [1, 2]}, "one finite number"),
        ({"n": 1, "above": 1e9}, "No ground is in any doubt"),
        ({"n": 1, "region": shapely.box(5, 5, 6, 6)}, "nothing in the region"),
    ],
)
def test_bad_request_is_named(res, options, words):
    with pytest.raises(tg.InputError, match=words):
        res.suggest_sites(**options)
