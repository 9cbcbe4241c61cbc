"""A time means one instant, whether it is in a file, alone, in a list or on a raster's axis."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import triogram as tg

DAYS = pd.date_range("2024-07-01", periods=5, tz="America/Los_Angeles", name="day")
TOWN = [shapely.box(30, 30, 70, 70)]
AXIS = np.arange(5, 100, 10.0)
LAYERS = xr.DataArray(
    np.arange(1.0, 6)[:, None, None] * np.ones((5, 10, 10)),
    {"day": DAYS.tz_localize(None), "y": AXIS, "x": AXIS},
)


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(100 * rng.random((30, 2)), columns=["x", "y"]).merge(
        DAYS.to_frame(), "cross"
    )
    data["t"] = rng.uniform(0, 10, len(data))
    data["z"] = data["t"] + 100 * (data["day"].dt.day % 2) + rng.normal(0, 0.01, len(data))
    return tg.gam("z ~ tri(x, y, over=day) + t", data, "gaussian").fit()


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("day", ["2024-07-02", "2024-07-02T07:00Z", DAYS[1]])
def test_every_spelling_of_a_time_gives_that_time_and_its_layer(fit, day, listed):
    found = fit.zonal_stats(TOWN, {"day": [day] if listed else day, "t": LAYERS})
    assert found["mean"].iloc[0] == pytest.approx(2, abs=0.05)


def test_hours_of_a_raster_are_in_utc(fit):
    hourly = LAYERS.assign_coords(day=pd.date_range("2024-07-02", periods=5, freq="7h"))
    found = fit.zonal_stats(TOWN, {"day": "2024-07-02", "t": hourly})
    assert found["mean"].iloc[0] == pytest.approx(2, abs=0.05)


def test_layer_of_another_time_is_refused(fit):
    with pytest.raises(tg.InputError, match="t has no layer where day is 2024-07-02"):
        fit.map({"day": "2024-07-02", "t": LAYERS.isel(day=[4])})


def test_stack_with_a_time_zone_is_written_to_netcdf_in_utc(fit, tmp_path):
    stack = fit.map({"day": DAYS, "t": 0}, resolution=20).to_xarray()
    stack.to_netcdf(tmp_path / "stack.nc", engine="scipy")
    written = xr.load_dataset(tmp_path / "stack.nc", engine="scipy", decode_times=False)["day"]
    assert written.units == "days since 2024-07-01 07:00:00"
    assert written.values.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    "zone", ["America/Chicago", "Europe/London", "Asia/Kolkata", "Australia/Sydney"]
)
@pytest.mark.parametrize("count", [3, 400])
def test_file_keeps_its_instants_and_its_times_of_day(zone, count, tmp_path):
    times = pd.Series(pd.date_range("2024-06-01", periods=count, freq="29h", tz=zone), name="t")
    times[1] = pd.NaT
    times.to_frame().assign(z=1).to_csv(tmp_path / "times.csv", index=False)
    found = tg.read_table(tmp_path / "times.csv")["t"]
    assert found.dropna().tolist() == times.dropna().tolist()
    assert found.dt.hour.equals(times.dt.hour)


def test_warning_names_a_level_that_only_one_time_of_a_stack_lacks():
    data = pd.DataFrame(100 * np.random.default_rng(0).random((120, 3)), columns=list("xyz"))
    fit = tg.gam("z ~ tri(x, y, over=year) + C(year)", data.assign(year=[3, 5, 7] * 40)).fit()
    with pytest.warns(tg.ExtrapolationWarning, match=r"the level 6 of C\(year\)"):
        fit.zonal_stats(TOWN, {"year": [5, 6, 7]})
