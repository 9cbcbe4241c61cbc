import csv
import datetime
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import triogram as tg
from triogram._cli import main

AWKWARD = {
    "zip": ["01231", "43604"],
    "parcel": ["123456789012345678", "123456789012345679"],
    "country": ["NA", "US"],
    "lot": ["12.10", "12.1"],
    "code": ["12E3", "1e5"],
    "rate": ["5%", "-2.5%"],
    "when": ["2024-03-01T23:30:00-05:00", "01/02/24"],
    "odd": ["1,234", " two  spaces "],
    "markup": ["<r>a & b</r>", "http://localhost/_x000D_"],
    "depth": ["-3", "tbd"],
}
POINTS = geopandas.GeoDataFrame(
    {"x": [0.5, 2.0], **AWKWARD}, geometry=geopandas.points_from_xy([5e5, 6e5], [4e6, 5e6])
).set_crs(26917)


@pytest.fixture(autouse=True)
def _line(tmp_path, monkeypatch):
    """Save `line`, which predicts 2x + 1."""
    monkeypatch.chdir(tmp_path)
    x = np.arange(9.0)
    tg.ols("z ~ x", {"x": x, "z": 2 * x + 1}).fit().save("line")


def save_plane(coords):
    lon, lat = np.indices((3, 3)).reshape(2, -1) * 1.0
    data = {"lon": lon, "lat": lat, "z": lon + lat}
    tg.quantreg(f"z ~ tri(lon, lat, coords='{coords}')", data).fit(lam=1).save("plane")


def write(rows, name="new.csv", **dialect):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file, **dialect).writerows(rows)
    return name


def predicted(name, *flags, model="line"):
    assert main(["predict", model, name, "-o", "out.csv", *flags]) == 0
    with open("out.csv", newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def numbers(rows):
    return [round(float(row[-1]), 6) if row[-1] else None for row in rows[1:]]


def guarded(cell):
    is_negative = re.fullmatch(r" *-[.,]?[0-9][0-9.,]*([eE][-+]?[0-9]+)?%? *", cell)
    return "'" + cell if cell.lstrip(" ")[:1] in set("=+-@\t\r") and not is_negative else cell


CELLS = st.one_of(
    st.sampled_from([cell for cells in AWKWARD.values() for cell in cells]),
    st.sampled_from(["", "Total", "# note", "=1+1", "+1419", "-", "@a", "nan", "TRUE", "e\u0301"]),
    st.text(' ,;|\t\r\n"#=-.015aé', max_size=6),
    st.text(st.characters(min_codepoint=9, codec="utf-8"), max_size=5),
)


@settings(max_examples=100)
@given(st.data())
def test_every_cell_comes_back_as_it_was_typed(data):
    width, height = data.draw(st.integers(1, 4)), data.draw(st.integers(1, 6))
    cells = st.lists(CELLS, min_size=width, max_size=width)
    names = cells.filter(lambda row: not any(re.search("^#|[xX\ufeff]", one) for one in row))
    rows = [data.draw(names), *(data.draw(cells) for _ in range(height))]
    at = data.draw(st.integers(0, width))
    xs = data.draw(st.lists(st.sampled_from(["0.50", "-2", "1e1", " 3", "", "NA"]), min_size=6))
    for row, x in zip(rows, ["x", "7.25", *xs], strict=False):
        row.insert(at, x)
    delimiter = data.draw(st.sampled_from(",;\t|"))
    quoting = data.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))

    out = predicted(write(rows, delimiter=delimiter, quoting=quoting))
    assert [row[:-1] for row in out] == [list(map(guarded, row)) for row in rows]
    for row, found in zip(rows[1:], numbers(out), strict=True):
        if row[0].strip() != "Total":
            assert found == (None if row[at] in ("", "NA") else 2 * float(row[at]) + 1)


def test_only_what_a_spreadsheet_would_run_is_guarded():
    cells = ["=1+1", "+1419", "@a", " -1+1", "-A1", "-3", "-83,5", "-1.5e-3"]
    out = predicted(write([["=name", "x"], *([cell, "-1"] for cell in cells)]))
    assert [row[0] for row in out] == ["'=name", *(f"'{one}" for one in cells[:5]), *cells[5:]]
    assert out[1][1] == "-1"


def test_rows_that_are_not_data_come_back_without_a_prediction():
    text = "Sales\n\nname,x\n,m\nA,1\n,\nname,x\nB,2\nC,\nTotal,3\nSource: us\n"
    Path("new.csv").write_text(text)
    out = predicted("new.csv")
    assert [row[0] for row in out] == ["name", "", "A", "", "name", "B", "C", "Total", "Source: us"]
    assert numbers(out) == [None, 3, None, None, 5, None, None, None]


def test_gap_in_a_single_column_keeps_its_row():
    Path("new.csv").write_text("x\n1\n\n2\n\n")
    assert numbers(predicted("new.csv")) == [3, None, 5]


def test_files_without_a_plain_header_get_one():
    for name, text, flags, header in (
        ("a.xyz", "1 2 3\n", [], ["x", "y", "z"]),
        ("a.txt", "# x y\n1 2\n", [], ["x", "y"]),
        ("a.txt", '"x" "y"\n"a" 1 2\n', [], ["column_1", "x", "y"]),
        ("a.csv", "2,1\n", ["--header", "none", "--names", "w,x"], ["w", "x"]),
        ("a.csv", "x,Prediction\n1,2\n", [], ["x", "Prediction"]),
    ):
        Path(name).write_text(text)
        out = predicted(name, *flags)
        assert (out[0][:-1], numbers(out)) == (header, [3])
    assert out[0][-1] == "prediction_new"


@pytest.mark.parametrize(
    "levels",
    [
        ["01", "02", "A1"],
        [*"123456789", "9A"],
        ["01231", "43604", "00501"],
        ["true", "false", "?!"],
    ],
)
def test_factor_is_read_as_it_was_for_the_fit(levels):
    write(
        [["zone", "z"], *([level, k] for k, level in enumerate(levels) for _ in range(3))], "a.csv"
    )
    assert main(["fit", "a.csv", "z ~ C(zone)", "--save", "zones"]) == 0
    out = predicted(write([["Zone", "note"], [levels[1], "a"], [levels[0], ""]]), model="zones")
    assert numbers(out) == [1, 0]


def test_number_is_read_as_one_though_it_looks_like_a_code():
    assert numbers(predicted(write([["x"], ["007"], ["010"]]))) == [15, 21]


@pytest.mark.filterwarnings("ignore:.*load_merged_cells")  # from pandas' own call of calamine
def test_workbook_holds_text_as_text_and_plain_numbers_as_numbers():
    table = pd.DataFrame({"x": ["0.5", "2"], "sum": ["=1+1", "{=A1}"], **AWKWARD})
    table.to_csv("new.csv", index=False)
    assert main(["predict", "line", "new.csv", "-o", "out.xlsx"]) == 0
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    out = pd.read_excel("out.xlsx", engine="calamine", dtype=object, keep_default_na=False)
    assert out.pop("prediction").tolist() == pytest.approx([2, 5])
    assert out.to_dict("list") == {**table.to_dict("list"), "x": [0.5, 2]}


def test_workbook_keeps_the_types_of_its_cells():
    row = [2, "01231", datetime.datetime(2024, 3, 1, 23, 30), True, 12.1, "12", None, "z"]
    book = openpyxl.Workbook()
    book.active.append(list("xabcdefg")), book.active.append(row), book.save("new.xlsx")
    assert main(["predict", "line", "new.xlsx", "-o", "out.xlsx"]) == 0
    assert [cell.value for cell in openpyxl.load_workbook("out.xlsx").active[2]][:-1] == row
    text = ["2", "01231", "2024-03-01 23:30:00", "True", "12.1", "12", "", "z"]
    assert predicted("new.xlsx")[1][:-1] == text


@pytest.mark.parametrize("name", ["out.parquet", "out.tsv", "out.csv.gz", "out.zip"])
def test_suffix_chooses_the_format(name):
    pd.DataFrame({"x": [0.5, 2], "n": [3, 4], **AWKWARD}).to_csv("new.csv", index=False)
    assert main(["predict", "line", "new.csv", "-o", name]) == 0
    if name == "out.parquet":
        out = pd.read_parquet(name)
    else:
        text = {"dtype": dict.fromkeys(AWKWARD, str), "keep_default_na": False}
        out = pd.read_csv(name, sep="\t" if name == "out.tsv" else ",", **text)
    assert out.pop("prediction").tolist() == pytest.approx([2, 5])
    assert out.to_dict("list") == {"x": [0.5, 2], "n": [3, 4], **AWKWARD}


@pytest.mark.parametrize("name", ["out.gpkg", "out.shp", "out.geojson", "out.parquet"])
def test_points_keep_their_place_and_their_fields(name):
    POINTS.to_file("new.gpkg")
    assert main(["predict", "line", "new.gpkg", "-o", name]) == 0
    out = geopandas.read_parquet(name) if name == "out.parquet" else geopandas.read_file(name)
    assert out.crs.to_epsg() == (4326 if name == "out.geojson" else 26917)
    assert out.to_crs(26917).distance(POINTS).max() < 1e-3
    assert out["prediction"].tolist() == pytest.approx([2, 5])
    for column in "zip", "parcel", "country", "lot":
        assert out[column].tolist() == AWKWARD[column]


def test_features_keep_their_identifiers_and_are_spelled_out_in_text():
    POINTS[["x", "geometry"]].assign(fid=[7, 30]).to_file("new.gpkg")
    assert predicted("new.gpkg")[2][:-1] == ["30", "2", "POINT (600000 5000000)"]
    assert main(["predict", "line", "new.gpkg", "-o", "out.gpkg"]) == 0
    assert geopandas.read_file("out.gpkg", fid_as_index=True).index.tolist() == [7, 30]


def test_sites_of_the_surface_become_points(capsys):
    write([["Lon", "Lat", "name"], [1, 0.5, "a"], ["", 1, "b"]])
    save_plane("lonlat")
    assert main(["predict", "plane", "new.csv", "-o", "out.geojson"]) == 0
    out = geopandas.read_file("out.geojson")
    assert out.geometry.to_wkt().fillna("").tolist() == ["POINT (1 0.5)", ""]
    assert out["prediction"][0] == pytest.approx(1.5)

    save_plane("planar")
    assert main(["predict", "plane", "new.csv", "-o", "out.shp", "--crs", "EPSG:26917"]) == 0
    assert geopandas.read_file("out.shp").crs == 26917
    assert main(["predict", "plane", "new.csv", "-o", "out.shp"]) == 0
    assert "has no CRS" in capsys.readouterr().err
    assert geopandas.read_file("out.shp").crs is None


@pytest.mark.parametrize(
    ("model", "flags", "message"),
    [
        ("line", ["-o", "out.xls"], "Use .csv"),
        ("line", ["-o", "out.gpkg"], "needs a point"),
        ("line", ["-o", "out.xlsx"], "40,000 characters"),
        ("plane", ["-o", "out.geojson"], "Give --crs"),
        ("plane", ["-o", "out.gpkg", "--crs", "UTM"], "not a known CRS"),
        ("plane", ["-o", "out.shp", "--crs", "EPSG:26917"], "would cut the text in 'note'"),
    ],
)
def test_output_that_would_lose_something_is_refused(capsys, model, flags, message):
    write([["x", "lon", "lat", "note"], [1, 1, 1, "a" * 40_000]])
    save_plane("planar")
    assert main(["predict", model, "new.csv", *flags]) == 1
    assert message in capsys.readouterr().err
    assert sorted(os.listdir()) == ["line", "new.csv", "plane"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/stdout")
def test_standard_output_by_name_is_appended_to():
    Path("log").write_text("earlier\n")
    command = [sys.executable, "-m", "triogram", "predict", "line", "-", "-o", "/dev/stdout"]
    with open("log", "a") as log:
        subprocess.run(command, input=b"n,x\n007,1\n", stdout=log, check=True)
    earlier, *rows = csv.reader(io.StringIO(Path("log").read_text()))
    assert (earlier, rows[1][0], numbers(rows)) == (["earlier"], "007", [3])
