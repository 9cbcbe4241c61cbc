"""A raster's values reach the ground, and the time, that they belong to."""

import warnings
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr

import triogram as tg

pytestmark = pytest.mark.filterwarnings("ignore::triogram.ExtrapolationWarning")
AXIS = np.arange(-1000, 6000, 100.0)
IN_UTM = {"y": 5_700_000 + AXIS, "x": 500_000 + AXIS}


@cache
def echo(middle=None):
    """Fit a model whose prediction is its covariate t: in UTM, or in degrees about a meridian."""
    rng = np.random.default_rng(0)
    x, y, t = rng.random((3, 80))
    if middle is None:
        points = gpd.points_from_xy(500_000 + 5000 * x, 5_700_000 + 5000 * y, crs=32632)
    else:
        points = gpd.points_from_xy(middle + 40 * x - 20, 20 * y - 20, crs=4326)
    data = gpd.GeoDataFrame({"t": 500 * t, "z": 500 * t}, geometry=points)
    return tg.gam("z ~ tri(geometry) + t", data, "gaussian").fit()


def mean_of(fit, t, **options):
    return fit.map(t if isinstance(t, xr.Dataset) else {"t": t}, **options).to_xarray()["mean"]


@pytest.mark.parametrize("middle", [0, 180])
@pytest.mark.parametrize("first", [-180, 0])
def test_raster_that_is_cut_across_its_seam_is_one_piece(middle, first):
    east, lat = np.arange(-9.5, 10), np.arange(-19.5, 0)
    lon = (middle + east - first) % 360 + first
    t = xr.DataArray(np.tile(east, (20, 1)), {"lat": lat, "lon": lon}).sortby("lon")
    mean = mean_of(echo(middle), t, resolution=1, bounds=(middle - 14, -12, middle + 14, -8))
    expected = np.where(abs(mean["x"] - middle) < 10, mean["x"] - middle, np.nan)
    np.testing.assert_allclose(mean, np.broadcast_to(expected, mean.shape), atol=1e-3)
    assert echo(middle).map({"t": t}).shape == (20, 20)


@pytest.mark.parametrize(("middle", "first"), [(0, 0), (180, -180)])
def test_map_on_a_grid_of_the_world_is_not_split_among_the_sites(middle, first):
    axes = {"lat": np.arange(-90.0, 91), "lon": first + np.arange(360.0)}
    t = xr.DataArray(np.tile(np.sin(np.radians(axes["lon"])), (181, 1)), axes)
    mean = mean_of(echo(middle), t).dropna("x", how="all")
    assert np.ptp(mean["x"].values) < 45
    assert abs(mean - np.sin(np.radians(mean["x"]))).max() < 1e-3


def test_axes_in_32_bits_keep_their_grid():
    steps = (np.arange(120) + 0.5) / 120
    axes = {"lat": (steps - 10).astype("f4"), "lon": (steps + 170).astype("f4")}
    assert echo(180).map({"t": xr.DataArray(np.ones((120, 120)), axes)}).shape == (120, 120)


def test_raster_in_degrees_east_and_north_serves_a_model_in_utm():
    axes = {
        "lat": ("lat", np.arange(-90, 90, 0.5) + 0.47, {"units": "degrees_north"}),
        "lon": ("lon", np.arange(-180, 179.5, 0.5) + 0.03, {"units": "degrees_east"}),
    }
    t = xr.DataArray(np.full((360, 719), 7.0), axes, list(axes))
    assert mean_of(echo(), t, resolution=500).mean() == pytest.approx(7, abs=1e-3)
    assert mean_of(echo(), t).mean() == pytest.approx(7, abs=1e-3)


ED50 = pyproj.CRS(23032)  # about 200 m from WGS 84
PARAMETERS = {key: value for key, value in ED50.to_cf().items() if key != "crs_wkt"}
STATED = {
    "parameters": lambda t: t.assign_attrs(grid_mapping="m").assign_coords(m=((), 0, PARAMETERS)),
    "spatial_ref": lambda t: t.assign_coords(spatial_ref=((), 0, {"spatial_ref": ED50.to_wkt()})),
    "attribute": lambda t: t.assign_attrs(crs="EPSG:23032"),
    "one of two": lambda t: t.assign_attrs(grid_mapping="b").assign_coords(
        a=((), 0, pyproj.CRS(32632).to_cf()), b=((), 0, ED50.to_cf())
    ),
    "Dataset": lambda t: xr.Dataset(
        {"t": t.assign_attrs(grid_mapping="m"), "m": ((), 0, PARAMETERS)}
    ),
}


@pytest.mark.parametrize("form", STATED)
def test_xarray_is_placed_by_the_crs_that_it_states(form):
    to_the_model = pyproj.Transformer.from_crs(ED50, 32632, always_xy=True)
    x, y = to_the_model.transform(*np.meshgrid(IN_UTM["x"], IN_UTM["y"]))
    mean = mean_of(
        echo(), STATED[form](xr.DataArray((x + y - 6_200_000) / 20, IN_UTM)), resolution=500
    )
    assert abs(20 * mean - (mean["x"] + mean["y"] - 6_200_000)).max() < 10


def test_grid_mapping_that_is_named_but_absent_brings_a_warning():
    t = xr.DataArray(np.ones((70, 70)), IN_UTM, attrs={"grid_mapping": "lambert"})
    with pytest.warns(tg.TriogramWarning, match="t names the grid mapping 'lambert' but does not"):
        echo().map({"t": t})


@pytest.mark.parametrize("is_decoded", [False, True])
@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        (np.int16([100, 254]), {"valid_range": [0, 100]}, 100),
        (np.int16([100, 101]), {"valid_max": np.int16(100), "scale_factor": 0.1}, 10),
        (np.int16([0, -1]), {"valid_min": 0, "scale_factor": 0.1, "add_offset": 3.0}, 3),
        (np.int16([500, 999]), {"valid_range": [0.0, 60.0], "scale_factor": 0.1}, 50),
        (np.float32([0.1, 0.2]), {"valid_max": 0.1}, 0.1),
        (np.int8([-56, -1]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, 200),
        (np.int8([-56, -2]), {"_Unsigned": "true", "valid_range": np.int8([0, -6])}, 200),
    ],
)
def test_flags_are_missing_and_values_are_not(stored, attrs, expected, is_decoded):
    t = xr.DataArray(np.tile(np.repeat(stored, 35), (70, 1)), IN_UTM, attrs=attrs)
    mean = mean_of(echo(), xr.decode_cf(t.to_dataset(name="t"))["t"] if is_decoded else t)
    assert [mean.min(), mean.max()] == pytest.approx([expected] * 2, abs=1e-3)
    assert mean[:, 35:].count() == 0


def test_geotiff_keeps_a_compound_crs(tmp_path):
    data = pd.DataFrame(np.random.default_rng(0).uniform(2e5, 4e5, (30, 3)), columns=list("xyz"))
    tg.gam("z ~ tri(x, y)", data).fit().map(resolution=2e4, crs=7415).to_geotiff(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert pyproj.CRS(file.crs.to_wkt()).equals(pyproj.CRS(7415))


@cache
def cases(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(0, 100, (400, 2)), columns=["x", "y"])
    data["people"] = rng.lognormal(5, 1, 400)
    data["z"] = rng.poisson(0.02 * data["people"]) + 0.01 * (family == "gamma")
    return tg.gam("z ~ tri(x, y) + offset(log(people))", data, family).fit()


def rough(pixels):
    axis = (np.arange(pixels) + 0.5) * 100 / pixels
    values = np.random.default_rng(1).lognormal(3, 2, (pixels, pixels))
    return xr.DataArray(values, {"y": axis, "x": axis})


@pytest.mark.parametrize("pixels", [20, 300])
def test_zone_on_a_rough_raster_has_the_sum_of_its_pixels(pixels):
    fit, people, zone = cases("poisson"), rough(pixels), [shapely.box(10, 10, 90, 90)]
    inside = people.sel(x=slice(10, 90), y=slice(10, 90))
    rate = fit.zonal_stats(zone, {"people": 1}).iloc[0]
    weighted = fit.zonal_stats(zone, {"people": 1}, weights=people).iloc[0]
    assert weighted["total"] == pytest.approx(rate["total"] * inside.mean().item(), rel=0.02)
    found = fit.zonal_stats(zone, {"people": people}).iloc[0]
    assert found["mean"] == pytest.approx(rate["mean"] * inside.mean().item(), rel=0.02)
    assert 0.8 < (found["mean_se"] / found["mean"]) / (rate["mean_se"] / rate["mean"]) < 1.6


def test_interval_takes_in_the_error_of_a_lattice_that_is_coarser_than_its_raster(monkeypatch):
    monkeypatch.setattr("triogram._results.gam.zonal._MOST_IN_A_ZONE", 4181)
    fit, people = cases("poisson"), rough(400)
    corners = [(x, y) for x in range(10, 40, 6) for y in range(10, 40, 6)]
    found = fit.zonal_stats(
        [shapely.box(x, y, x + 50, y + 50) for x, y in corners], {"people": people}
    )
    means = np.array(
        [people.sel(x=slice(x, x + 50), y=slice(y, y + 50)).mean() for x, y in corners]
    )
    truth = means * fit.predict({"x": [50], "y": [50], "people": [1]}).iloc[0]
    assert np.mean((found["mean_lower"] < truth) & (truth < found["mean_upper"])) >= 0.8


@pytest.mark.parametrize(
    "family", ["poisson", "negative_binomial", "tweedie", "gamma", "delta_gamma"]
)
def test_zero_exposure_has_a_mean_of_zero(family):
    fit, zone = cases(family), [shapely.box(20, 20, 80, 80)]
    people = xr.where(rough(50)["x"] < 50, 0 * rough(50), 100)
    with warnings.catch_warnings(action="error"):
        found = fit.zonal_stats(zone, {"people": people}, above=0.5).iloc[0]
        layers = fit.map({"people": people}).to_xarray().sel(x=slice(20, 49), y=slice(20, 80))
    full = fit.zonal_stats([shapely.box(50, 20, 80, 80)], {"people": 100}).iloc[0]
    assert found["covered"] == 1 and found["total"] == pytest.approx(full["total"], rel=0.01)
    assert found["total_upper"] == pytest.approx(full["total_upper"], rel=0.04)
    np.testing.assert_allclose(layers.to_dataarray(), 0, atol=1e-6)


def test_cell_where_a_term_is_undefined_is_blank():
    data = pd.DataFrame(np.random.default_rng(0).uniform(1, 99, (60, 4)), columns=list("xyzd"))
    fit = tg.gam("z ~ tri(x, y) + log(d)", data).fit()
    with pytest.warns(tg.TriogramWarning, match=r"blank, because log\(d\) is infinite"):
        mean = fit.map({"d": rough(50).where(rough(50)["x"] > 50, 0)}).to_xarray()["mean"]
    assert mean[:, :25].count() == 0 < mean[:, 25:].count()


def test_warning_says_that_the_total_counts_ground_with_no_prediction():
    people = rough(50).where(rough(50)["x"] > 50)
    with pytest.warns(
        tg.ExtrapolationWarning, match="people is missing.*'total' counts.*total_cov"
    ):
        cases("poisson").zonal_stats([shapely.box(20, 20, 80, 80)], {"people": people})
