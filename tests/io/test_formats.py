import gzip
import io
import json
import shutil
import sys
import zipfile

import geopandas
import pandas as pd
import pytest

import triogram as tg

TABLE = pd.DataFrame({"z": [1.5, 2.5, -3.0], "zip": ["01231", "43604", "00501"], "n": [1, 2, 3]})
SITES = geopandas.points_from_xy([-83.5, -83.6, -83.7], [41.5, 41.7, 41.6], crs=4326)
POINTS = geopandas.GeoDataFrame(TABLE, geometry=SITES)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip"])
def test_compressed_text_is_known_by_its_content(tmp_path, suffix):
    TABLE.to_csv(f"a.csv.{suffix}", index=False)
    pd.testing.assert_frame_equal(tg.read_table(f"a.csv.{suffix}"), TABLE)
    pd.testing.assert_frame_equal(tg.read_table((tmp_path / f"a.csv.{suffix}").rename("b")), TABLE)


def test_compressed_xyz_keeps_its_meaning(read):
    assert list(read(gzip.compress(b"1 2 3\n4 5 6\n"), "a.xyz.gz")) == ["x", "y", "z"]


def test_dash_is_standard_input(monkeypatch):
    text = TABLE.to_csv(index=False).encode()
    for content in text, gzip.compress(text), TABLE.to_parquet():
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        pd.testing.assert_frame_equal(tg.read_table("-"), TABLE)


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp", "a.zip", "a.parquet"])
def test_points_come_with_their_crs(tmp_path, name):
    points = POINTS.to_crs(26917) if name != "a.geojson" else POINTS
    if name == "a.zip":
        (tmp_path / "parts").mkdir()
        points.to_file("parts/a.shp")
        shutil.make_archive("a", "zip", base_dir="parts")
    else:
        points.to_parquet(name) if name == "a.parquet" else points.to_file(name)
    table = tg.read_table(name)
    assert table.crs == points.crs
    assert table.geometry.geom_equals_exact(points.geometry, 1e-9).all()
    pd.testing.assert_frame_equal(pd.DataFrame(table[list(TABLE)]), TABLE, check_dtype=False)
    assert tg.quantreg("Z ~ N", table).fit().nobs == 3


def test_long_identifiers_with_a_gap_stay_distinct():
    ids = pd.array([123456789012345678, None, 123456789012345679], "Int64")
    POINTS.assign(parcel=ids).to_file("a.gpkg")
    POINTS.assign(parcel=ids).to_parquet("a.parquet")
    for name in "a.gpkg", "a.parquet":
        pd.testing.assert_extension_array_equal(tg.read_table(name)["parcel"].array, ids)


def test_named_index_of_parquet_is_a_column():
    TABLE.set_index("z").to_parquet("a.parquet")
    pd.testing.assert_frame_equal(tg.read_table("a.parquet"), TABLE)
    assert tg.read_table("a.parquet", names=list("abc"), dtype={"c": str})["c"][0] == "1"


def test_feature_may_have_no_geometry(read):
    content = json.loads(POINTS.to_json(drop_id=True))
    content["features"][1]["geometry"] = None
    assert read(json.dumps(content), "a.json").geometry.isna().tolist() == [False, True, False]


def test_layer_is_the_one_of_points_or_the_one_asked_for():
    POINTS.set_geometry(POINTS.to_crs(26917).buffer(9)).to_file("a.gpkg", layer="lots")
    POINTS.to_file("a.gpkg", layer="sales")
    assert set(tg.read_table("a.gpkg").geom_type) == {"Point"}
    POINTS.head(2).to_file("a.gpkg", layer="rents")
    with pytest.raises(tg.FileFormatError, match="layers.*'sales', 'rents'"):
        tg.read_table("a.gpkg")
    assert len(tg.read_table("a.gpkg", sheet="rents")) == 2
    with pytest.raises(tg.InputError, match="Did you mean 'rents'"):
        tg.read_table("a.gpkg", sheet="rent")


@pytest.mark.parametrize(("name", "module"), [("a.parquet", "pyarrow"), ("a.gpkg", "pyogrio")])
def test_missing_extra_is_named_with_the_format(monkeypatch, name, module):
    TABLE.to_parquet("a.parquet"), POINTS.to_file("a.gpkg")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(tg.MissingExtraError, match=rf"(Parquet|GeoPackage).*{module}.*\[geo\]"):
        tg.read_table(name)


@pytest.mark.parametrize("name", ["a.csv.gz", "a.csv.xz", "a.zip", "a.parquet"])
def test_file_that_unpacks_past_the_limit_is_refused(monkeypatch, name):
    zeros = pd.DataFrame({"z": [0] * 100_000})
    zeros.to_parquet(name) if name == "a.parquet" else zeros.to_csv(name, index=False)
    monkeypatch.setattr("triogram._io.cells.MAX_BYTES", 50_000)
    with pytest.raises(tg.FileFormatError, match="unpacks to over.*the limit"):
        tg.read_table(name)


@pytest.mark.parametrize("name", ["a.csv.gz", "a.csv.xz", "a.zip", "a.parquet", "a.geojson"])
def test_truncated_file_is_named_as_damaged(tmp_path, name):
    writers = {"a.parquet": TABLE.to_parquet, "a.geojson": POINTS.to_file}
    writers.get(name, TABLE.to_csv)(name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-30])
    with pytest.raises(tg.FileFormatError, match=f"{name} is not a readable"):
        tg.read_table(name)


def test_shapefile_needs_its_parts(tmp_path):
    POINTS.to_file("a.shp")
    (tmp_path / "a.dbf").unlink()
    with pytest.raises(tg.FileFormatError, match="needs its .dbf"):
        tg.read_table("a.shp")


def test_archive_must_hold_one_table():
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("data/a.csv", TABLE.to_csv(index=False))
        archive.writestr("__MACOSX/data/._a.csv", "")
        archive.writestr("README.txt", "Sales")
    pd.testing.assert_frame_equal(tg.read_table("a.zip"), TABLE)
    with zipfile.ZipFile("a.zip", "a") as archive:
        archive.writestr("b.csv", "x\n1\n")
    with pytest.raises(tg.FileFormatError, match="one table.*a.csv.*b.csv"):
        tg.read_table("a.zip")
