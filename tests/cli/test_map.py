"""`triogram map`, and its page in a real browser."""

import json
import os
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import triogram as tg
from tests.browser import (
    one_browser,  # noqa: F401 - a fixture
    opened,
    pointed_at,
)
from tests.landscape import NORTH, UTM, WEST
from tests.terms.test_globe import world
from triogram._cli import main

MARKUP = "<img src=x onerror=alert(1)></script>$x"


@pytest.fixture(autouse=True)
def _files(soil, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soil.to_csv("soil.csv", index=False)
    plot = shapely.box(WEST + 300, NORTH - 700, WEST + 600, NORTH - 300)
    gpd.GeoDataFrame({"owner": [MARKUP]}, geometry=[plot], crs=UTM).to_crs(4326).to_file(
        "plots.gpkg"
    )


def run(*arguments, table="soil.csv"):
    return main(["map", table, *arguments, "--output", "out"])


def test_folder_gets_the_map_and_the_zones_of_the_saved_model(raster):
    flags = ["--covariate", f"elev={raster()}", "--above", "15", "--zones", "plots.gpkg"]
    assert run("log(z) ~ tri(x, y) + elev", "--crs", UTM, *flags, "--resolution", "100") == 0
    assert sorted(os.listdir("out")) == [
        "map.png",
        "map.tif",
        "model.triogram",
        "report.html",
        "zones.gpkg",
    ]
    res, asked = tg.load("out/model.triogram"), {"above": 15, "scale": "original"}
    with rasterio.open("out/map.tif") as file:
        expected = res.map({"elev": raster()}, resolution=100, **asked).to_xarray()["above 15"]
        assert file.read(6) == pytest.approx(expected.to_numpy()[::-1], nan_ok=True, abs=1e-6)
    zones = res.zonal_stats("plots.gpkg", {"elev": raster()}, **asked)
    assert gpd.read_file("out/zones.gpkg")["total"].tolist() == zones["total"].tolist()


@pytest.mark.parametrize(
    ("names", "flags", "terms"),
    [
        (["Long (deg)", "decimalLatitude"], [], "`Long (deg)`, decimalLatitude, coords='lonlat'"),
        (["Easting", "Northing"], ["--crs", UTM], "Easting, Northing"),
    ],
)
def test_coordinates_are_found_and_named(soil, names, flags, terms, capsys):
    sites = (soil[["x", "y"]] - [WEST, NORTH]) / 1000
    sites.set_axis(names, axis=1).assign(z=soil["z"]).to_excel("a.xlsx", index=False)
    assert run("Z", *flags, "--resolution", "0.1", "--json", table="a.xlsx") == 0
    said = capsys.readouterr()
    assert json.loads(said.out)["formula"] == f"Z ~ tri({terms})"
    assert f"columns {names[0]} and {names[1]}" in said.err


def test_run_that_fails_leaves_the_folder_as_it_was(monkeypatch, capsys):
    assert run("z ~ tri(x, y) + elev", "--crs", UTM) == 1
    assert "--covariate elev=" in capsys.readouterr().err
    assert not Path("out").exists()

    def full(*_):
        raise OSError("No space left")

    Path("out").mkdir()
    Path("out/map.tif").write_text("old")
    monkeypatch.setattr("triogram._cli.report.MapReport.write", full)
    assert run("z", "--crs", UTM, "--resolution", "100") == 1
    assert (os.listdir("out"), Path("out/map.tif").read_text()) == (["map.tif"], "old")


def test_over_gives_a_stack_with_a_slider_and_zones_for_each_date(soil):
    days = ["2020-01-01", "2020-02-01", "2020-03-01"]
    each = [soil[k:75:3].assign(day=day, z=soil["z"] + 9 * k) for k, day in enumerate(days)]
    pd.concat(each).to_csv("soil.csv", index=False)
    assert (
        run("z", "--over", "day", "--crs", UTM, "--zones", "plots.gpkg", "--resolution", "100") == 0
    )
    assert gpd.read_file("out/zones.gpkg")["day"].astype(str).tolist() == days
    with opened() as (page, events):
        page.fill("#time", "2")
        x, y, value = pointed_at(page, 0.5)
        assert (page.inner_text("#when"), events) == ("day = 2020-03-01", [])
    expected = tg.load("out/model.triogram").predict({"x": [x], "y": [y], "day": days[2:]})
    assert value == pytest.approx(expected[0], rel=1e-3)
    between = "--covariate", "day=2020-01-15,2020-02-15", "--resolution", "100"
    assert run("z", "--over", "day", *between, "--crs", UTM) == 0
    with rasterio.open("out/map.tif") as file:
        assert file.descriptions[-1] == "std, day = 2020-02-15"


@pytest.mark.parametrize("suffix", ["csv", "gpkg"])
def test_sites_all_over_the_world_get_the_sphere(suffix, capsys):
    data = world(150)[["lon", "lat", "z"]]
    data.to_csv("a.csv", index=False)
    gpd.GeoDataFrame(
        data["z"], geometry=gpd.points_from_xy(data["lon"], data["lat"]), crs=4326
    ).to_file("a.gpkg")
    assert run("z", "--resolution", "5", table=f"a.{suffix}") == 0
    said = capsys.readouterr()
    assert "coords='sphere'" in said.out and said.err == ""
    with rasterio.open("out/map.tif") as file:
        assert (*file.bounds, file.read_masks().all()) == (-180, -90, 180, 90, True)


def test_page_switches_layers_and_shows_values_offline_with_text_as_text(soil):
    soil.rename(columns={"z": MARKUP}).to_csv("soil.csv", index=False)
    assert (
        run(MARKUP, "--crs", UTM, "--above", "15", "--zones", "plots.gpkg", "--resolution", "100")
        == 0
    )
    with opened() as (page, events):
        readings = {}
        for k, layer in enumerate(["mean", "above 15"]):
            page.select_option("#layer", layer)
            readings[layer] = pointed_at(page, 0.45 + k / 5)
        assert page.inner_text("h1") == f"Map of {MARKUP}"
        assert page.locator("td", has_text=MARKUP).count() >= 1
        assert page.locator("#map .cbtitle").text_content() == "probability"
        assert (events, page.locator("img").count()) == ([], 1)

    res = tg.load("out/model.triogram")
    for layer, (x, y, value) in readings.items():
        law = res.distribution({"x": [x], "y": [y]})
        assert value == pytest.approx((law.mean() if layer == "mean" else law.sf(15))[0], rel=1e-3)


def test_limit_is_in_the_columns_units_when_a_number_is_added_before_the_logarithm(soil, capsys):
    flags = "--crs", UTM, "--above", "15", "--resolution", "200"
    assert run("log(z + 1) ~ tri(x, y)", *flags) == 0
    with rasterio.open("out/map.tif") as file:
        chance = np.nanmean(file.read(file.descriptions.index("above 15") + 1))
    assert chance == pytest.approx(np.mean(soil["z"] > 15), abs=0.1)
    assert run("log(z ** 2) ~ tri(x, y)", *flags) == 0
    assert "on the scale of log(z ** 2)" in capsys.readouterr().err
