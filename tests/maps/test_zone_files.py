"""Zones and domains that come from files, and the files that a run leaves."""

import json
import struct

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import triogram as tg
from triogram._cli import main

BOXES = [shapely.box(20, 20, 40, 40), shapely.box(50, 50, 70, 70)]
ZONES = gpd.GeoDataFrame({"name": ["a", "b"]}, geometry=BOXES, crs=28992)
SITES = pd.DataFrame(np.random.default_rng(0).uniform(0, 100, (80, 3)), columns=list("xyz"))


@pytest.fixture(scope="module")
def fit():
    return tg.gam("z ~ tri(x, y)", SITES, "gaussian").fit()


@pytest.mark.parametrize("keys", [[1007, 2042], [1, 2]])
def test_key_of_a_geopackage_is_a_column(fit, keys, tmp_path):
    ZONES.assign(parcel=keys).to_file(tmp_path / "a.gpkg", layer_options={"FID": "parcel"})
    found = fit.zonal_stats(tmp_path / "a.gpkg")
    assert found["parcel"].tolist() == keys and found.index.tolist() == [0, 1]


@pytest.mark.parametrize("keys", [[1007, 2042], ["x", "y"], [7, 3]])
def test_id_of_geojson_is_a_column(fit, keys):
    collection = json.loads(ZONES.to_crs(4326).to_json())
    for feature, key in zip(collection["features"], keys, strict=True):
        feature["id"] = key
    assert fit.zonal_stats(collection, crs=28992)["id"].tolist() == keys


def test_curves_serve_as_zones(fit, tmp_path):
    circle = np.array([[30, 50], [70, 50], [30, 50]], "<f8")
    wkb = struct.pack("<BII", 1, 10, 1) + struct.pack("<BII", 1, 8, 3) + circle.tobytes()
    options = {"geometry_type": "Unknown", "crs": "EPSG:28992", "driver": "GPKG"}
    pyogrio.raw.write(tmp_path / "a.gpkg", np.array([wkb], object), [], [], **options)
    assert fit.zonal_stats(tmp_path / "a.gpkg")["area"][0] == pytest.approx(400 * np.pi, rel=0.01)


@pytest.mark.filterwarnings("default::triogram.TriogramWarning")
def test_command_keeps_fields_that_differ_in_case_and_tells_of_earlier_zones(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SITES.to_csv("sites.csv", index=False)
    (tmp_path / "a.geojson").write_text(ZONES.assign(NAME=["A", "B"]).to_crs(4326).to_json())
    command = ["map", "sites.csv", "z", "--crs=EPSG:28992", "--resolution=10", "--output=out"]
    assert main([*command, "--zones", "a.geojson"]) == 0
    written = gpd.read_file("out/zones.gpkg")
    assert written[["name", "NAME_1"]].to_numpy().tolist() == [["a", "A"], ["b", "B"]]

    before, report = (tmp_path / "out/zones.gpkg").read_bytes(), tmp_path / "out/report.html"
    assert "is not from this run" not in report.read_text()
    assert main(command) == 0
    assert (tmp_path / "out/zones.gpkg").read_bytes() == before
    assert "zones.gpkg in the output folder is not from this run" in report.read_text()


@pytest.mark.parametrize("model", [tg.gam, tg.quantreg])
@pytest.mark.parametrize("domain", ["'land.gpkg'", "land"])
def test_saved_model_is_validated_without_its_domain(model, domain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    land = shapely.box(0, 0, 100, 100).difference(shapely.box(30, 45, 100, 55))
    gpd.GeoSeries([land], crs=28992).to_file("land.gpkg")
    data = SITES[shapely.contains_xy(land, SITES["x"], SITES["y"])]
    data = data.assign(z=np.sign(data["y"] - 50) * data["x"] + data["z"] / 10)
    res = model(f"z ~ tri(x, y, domain={domain})", data).fit()
    expected = tg.cross_validate(res.model, by="rows").predictions["predicted"]
    res.save("model")
    (tmp_path / "land.gpkg").unlink()
    found = tg.cross_validate(tg.load("model").model, by="rows").predictions["predicted"]
    # The outline may start at another corner, which moves some edges of the mesh.
    across = tg.cross_validate(model("z ~ tri(x, y)", data), by="rows").predictions["predicted"]
    assert np.mean((found - expected) ** 2) < 0.01 * np.mean((across - expected) ** 2)
