"""What `predict --output` does to a file that holds other things."""

import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import rasterio

import triogram as tg
from triogram._cli import main

NEW = pd.DataFrame({"lon": [0.5, 1, 1.5], "lat": [1, 1.5, 0.5]})
WELLS = gpd.GeoDataFrame({"depth": [3, 4]}, geometry=gpd.points_from_xy([0, 1], [0, 1]), crs=4326)


@pytest.fixture(autouse=True)
def _plane(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lon, lat = np.indices((3, 3)).reshape(2, -1) * 1.0
    data = {"lon": lon, "lat": lat, "z": lon + lat}
    tg.ols("z ~ tri(lon, lat, coords='lonlat')", data).fit(1).save("plane")


def predict(output, table=NEW):
    table.to_csv("new.csv", index=False)
    return main(["predict", "plane", "new.csv", "--output", output])


def layers(name):
    return {layer: len(gpd.read_file(name, layer=layer)) for layer, _ in pyogrio.list_layers(name)}


def test_geopackage_keeps_its_other_layers_and_its_own_is_replaced():
    WELLS.to_file("out.gpkg", layer="wells")
    assert predict("out.gpkg") == predict("out.gpkg", NEW[:1]) == 0
    assert layers("out.gpkg") == {"wells": 2, "out": 1}
    assert {path.name for path in Path().iterdir()} == {"plane", "new.csv", "out.gpkg"}


@pytest.mark.filterwarnings("ignore:Field format")
def test_geopackage_keeps_its_raster():
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 0, 0, -1, 4)}
    options = {"dtype": "float32", "RASTER_TABLE": "ground", **place}
    with rasterio.open("out.gpkg", "w", "GPKG", 4, 4, 1, **options) as file:
        file.write(np.eye(4, dtype="float32"), 1)
    assert predict("out.gpkg") == 0
    with rasterio.open("out.gpkg") as file:
        assert file.read(1).trace() == 4
    assert layers("out.gpkg") == {"out": 3}


def test_edits_in_a_write_ahead_log_are_kept_and_the_editor_sees_the_new_layer():
    WELLS.to_file("out.gpkg", layer="wells")
    with closing(sqlite3.connect("out.gpkg", isolation_level=None)) as gis:
        gis.execute("pragma journal_mode=wal")
        gis.execute("delete from wells where fid = 1")
        assert predict("out.gpkg") == 0
        assert gis.execute("select count(*) from out").fetchone() == (3,)
        assert gis.execute("pragma integrity_check").fetchone() == ("ok",)
    assert layers("out.gpkg") == {"wells": 1, "out": 3}


def test_log_of_a_deleted_geopackage_is_not_applied_to_the_new_one():
    Path("out.gpkg-wal").write_bytes(b"old")
    assert predict("out.gpkg") == 0
    assert not Path("out.gpkg-wal").exists()


# GDAL warns of the column with no type, from a handler that cannot raise.
@pytest.mark.filterwarnings("ignore:.*bad application_id", "ignore:Field format")
@pytest.mark.parametrize("trouble", ["lock", "failure", "edit", "other database"])
def test_geopackage_is_left_whole_if_the_layer_cannot_be_added(trouble, monkeypatch, capsys):
    if trouble != "other database":
        WELLS.to_file("out.gpkg", layer="out")
    gis, write = sqlite3.connect("out.gpkg", isolation_level=None), pyogrio.write_dataframe
    gis.execute("create table notes (text)")

    def troubled(*arguments, **options):
        write(*arguments, **options)
        if trouble == "failure":
            raise RuntimeError("disk full")
        if trouble != "other database":
            gis.execute("begin immediate" if trouble == "lock" else "insert into notes values (1)")

    monkeypatch.setattr(pyogrio, "write_dataframe", troubled)
    with closing(gis):
        assert predict("out.gpkg") == 1
        assert gis.execute("select count(*) from notes").fetchone() == (trouble == "edit",)
    assert "out.gpkg" in capsys.readouterr().err
    assert trouble == "other database" or layers("out.gpkg")["out"] == 2


def test_zip_keeps_its_other_members():
    with zipfile.ZipFile("out.zip", "w") as archive:
        archive.writestr("notes.txt", "keep")
    assert predict("out.zip") == predict("out.zip") == 0
    with zipfile.ZipFile("out.zip") as archive:
        assert archive.namelist() == ["notes.txt", "out.csv"]
        assert archive.read("notes.txt") == b"keep"


def test_workbook_with_other_sheets_is_not_overwritten(capsys):
    assert predict("out.xlsx") == predict("out.xlsx") == 0
    book = openpyxl.load_workbook("out.xlsx")
    book.create_sheet("Budget").append([1])
    book.save("out.xlsx")
    assert predict("out.xlsx") == 1
    assert "Budget" in capsys.readouterr().err
    assert "Budget" in openpyxl.load_workbook("out.xlsx")


@pytest.mark.filterwarnings("default:A shapefile's names")
def test_shapefile_names_are_cut_between_letters_and_stay_distinct():
    assert predict("out.shp", NEW.assign(土地面積=1, 土地面積比=2, predictions=3)) == 0
    read = tg.read_table("out.shp")
    assert list(read)[2:-1] == ["土地面", "土地_1", "predicti_1", "prediction"]
    assert read.iloc[0, 2:-1].tolist() == pytest.approx([1, 2, 3, 1.5])
