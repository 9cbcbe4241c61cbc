import sys

import numpy as np
import pandas as pd
import pytest

import triogram as tg


def column(read, cells, **options):
    text = "k,v\n" + "".join(f'{k},"{cell}"\n' for k, cell in enumerate(cells))
    return read(text, **options)["v"]


def dates(*spelled):
    return [pd.Timestamp(one) for one in spelled]


@pytest.mark.parametrize(
    "codes",
    [
        ["01231", "43604", "00501"],
        ["123456789012345678", "123456789012345679"],
        ["12345678901234567890123", "7"],
        ["9007199254740993", "9007199254740992"],
        ["01", "02", "A1"],
        [*"123456789", "9A"],
        [*map(str, range(10_000, 60_000)), "01231"],  # long after the rows that are sampled
        [*map(str, range(300)), "123456789012345678"],
    ],
    ids=range(8),
)
def test_codes_stay_as_they_were_typed(read, codes):
    assert column(read, codes).tolist() == codes
    table = read("v k\n" + "".join(f"{code} 1\n" for code in codes) + "NA 1\n")
    assert table["v"].dropna().tolist() == codes


def test_code_loses_the_guard_that_a_spreadsheet_needed(read):
    assert read('k,v\n1,="01231"\n2,\'43604\n')["v"].tolist() == ["01231", "43604"]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["01", "09", "12"], [1, 9, 12]),
        (["007.5", "012.0"], [7.5, 12]),
        (["999999999999999", "1"], [999999999999999, 1]),
        (["1e20", "2e20"], [1e20, 2e20]),
        (["１２．５", "－３", "٤٢"], [12.5, -3, 42]),
        (["41°30'N", "41° 30′ 36″ S", "W83°45.6'", "-0°30'"], [41.5, -41.51, -83.76, -0.5]),
        (["12.5°", "83,25°E", "41°30'36''N"], [12.5, 83.25, 41.51]),
        ([*["1"] * 300, "4e492493924924"], [*[1] * 300, np.inf]),
    ],
    ids=range(8),
)
def test_numbers_are_read_however_they_are_spelled(read, cells, numbers):
    values = column(read, cells)
    assert values.dtype.kind in "if"
    np.testing.assert_allclose(values, numbers, rtol=1e-15)


def test_seconds_of_arc_need_no_quoting(read):
    table = read("lat,lon\n41°30'36\"N,83°15'00\"W\n41°00'00\"N,83°30'00\"W\n")
    np.testing.assert_allclose(table, [[41.51, -83.25], [41, -83.5]])


@pytest.mark.parametrize("cells", [["10²", "10³"], ["20°C", "21°C"], ["41°75'N", "41°60'N"]])
def test_what_only_resembles_a_number_stays_text(read, cells):
    assert column(read, cells).tolist() == cells


@pytest.mark.parametrize("has_arrow", [True, False])
@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("  ", ".")])
def test_every_number_is_the_nearest_float(read, monkeypatch, has_arrow, delimiter, mark):
    if not has_arrow:
        monkeypatch.setitem(sys.modules, "pyarrow.csv", None)
        monkeypatch.delattr("pyarrow.csv", raising=False)
    rng = np.random.default_rng(0)
    sizes = rng.normal(size=2000) * 10.0 ** rng.integers(-40, 14, 2000)
    usual = rng.uniform(0, 1000, 2000)
    rows = [
        (repr(a), f"{a:.6e}", f"{b:.11f}", f"{b / 1e9:.25f}")
        for a, b in zip(sizes.tolist(), usual.tolist(), strict=True)
    ]
    text = "\n".join(delimiter.join(row).replace(".", mark) for row in ["abcd", *rows])
    np.testing.assert_array_equal(read(text), [list(map(float, row)) for row in rows])


def test_late_cell_shows_the_decimal_mark_of_the_rows_before_it(read):
    table = read("a;b\n" + "1.250;1\n" * 500 + "1.250.000;0,5\n")
    assert table["a"].tolist() == [1250] * 500 + [1250000]


def test_coordinates_do_not_become_thousands_in_silence(read):
    text = "lon;lat;area\n13.405;52.520;80,5\n"
    with pytest.warns(tg.TriogramWarning, match="'lon': '13.405' was read as 13405.*decimal='.'"):
        read(text)
    assert read(text, decimal=".").to_numpy().tolist() == [[13.405, 52.52, 80.5]]
    assert read("rent;area\n1.250;80,5\n980;61\n1.400;90\n")["rent"].tolist() == [1250, 980, 1400]


def test_two_digit_years_are_placed_aloud(read):
    for cells in ["25/12/68", "25/12/05"], ["25-Dec-68", "25-Dec-05"]:
        with pytest.warns(tg.TriogramWarning, match="row 2.*two-digit year"):
            assert column(read, cells).tolist() == dates("1968-12-25", "2005-12-25")
    with pytest.warns(tg.TriogramWarning, match="year first"):
        found = column(read, ["24-03-01", "24-03-15"], dayfirst=False)
    assert found.tolist() == dates("2024-03-01", "2024-03-15")


def test_both_orders_of_day_and_month_are_announced(read):
    cells = ["13/01/2024", "01/13/2024", "02/03/2024"]
    with pytest.warns(tg.TriogramWarning, match="row 2.*day first, but.*row 3.*month first"):
        assert column(read, cells).tolist() == cells
    for dayfirst, last in (True, "2024-03-02"), (False, "2024-02-03"):
        with pytest.warns(tg.TriogramWarning, match="cannot be read with the"):
            found = column(read, cells, dayfirst=dayfirst)
        assert found.tolist() == dates("2024-01-13", "2024-01-13", last)


def test_times_of_day_are_kept(read):
    expected = dates("2024-01-13 00:05", "2024-01-14 13:30:15", "2024-01-15")
    for cells in (
        ["1/13/2024 12:05 AM", "1/14/2024 1:30:15 PM", "1/15/2024"],
        ["13.01.2024 00:05", "14.01.2024 13:30:15", "15.01.2024"],
        ["13 Jan 2024 00:05", "Jan 14, 2024 1:30:15 PM", "2024-01-15"],
        ["2024-01-12T19:05-05:00", "2024-01-14T13:30:15Z", "2024-01-15T00:00Z"],
    ):
        assert column(read, cells).tolist() == expected


def test_dtype_settles_a_column(read):
    text = "Country Code,month,zip,id\nNA,01,01231,123456789012345679\n,02,43604,7\n"
    types = {"country_code": str, "month": "category", "zip": float, "id": "int64"}
    table = read(text, dtype=types)
    assert table.iloc[0].tolist() == ["NA", "01", 1231.0, 123456789012345679]
    assert pd.isna(table["Country Code"][1])
    assert table["month"].dtype == "category"
    assert read(text, dtype=str)["month"].tolist() == ["01", "02"]


@pytest.mark.parametrize(
    ("dtype", "message"),
    [
        ({"prise": str}, "'prise'.*Did you mean 'price'"),
        ({"price": "money"}, "not a type"),
        ({"price": int}, "'price' cannot be converted to int64.*fractions"),
        ({"town": float}, "'town' cannot be converted to float64.*Ås"),
        ({"town": bool}, "'town' cannot be converted to bool"),
    ],
)
def test_dtype_that_cannot_be_met_is_an_error(read, dtype, message):
    with pytest.raises(tg.InputError, match=message):
        read("price,town\n1.5,Ås\n", dtype=dtype)


def test_column_may_change_its_kind_late_in_the_file(read, monkeypatch):
    monkeypatch.setattr("triogram._io.delimited._CELLS_AT_ONCE", 400)
    table = read("a,b,c,d\n" + "1,2,3,4\n" * 500 + "1.5,NA,$7,x\n")
    np.testing.assert_array_equal(table[["a", "b", "c"]], [[1, 2, 3]] * 500 + [[1.5, np.nan, 7]])
    assert table["d"].tolist() == ["4"] * 500 + ["x"]
    table.loc[0, "a"] = 9  # the arrays are the frame's own


def test_null_of_arcgis_is_missing_among_numbers_and_text(read):
    table = read("id,depth,soil\n1,2.5,clay\n2,<Null>,<Null>\n3,3.5,<null>\n")
    assert table.isna().sum().tolist() == [0, 1, 2]
    assert table["depth"].sum() == 6


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["41°15′00″N", "41°29′60″N", "41°60′S"], [41.25, 41.5, -42]),
        (["N41 15.000", "N41 30.000", "S41 45.000"], [41.25, 41.5, -41.75]),
        (["083 15 00.0 W", "83:30:00W", "E 120 45 00"], [-83.25, -83.5, 120.75]),
        (["41.25N", "41.5N", "42N"], [41.25, 41.5, 42]),
        (["N1", "N2", "S12"], None),
        (["S1.1", "S1.10", "S2.1"], None),
        (["2.5W", "60W", "100W"], None),
        (["N12.345", "E12.346", "W12.347"], None),
        (["441.25N", "441.50N", "441.75N"], None),
    ],
)
def test_degrees_as_devices_write_them_are_numbers_and_codes_are_not(read, cells, values):
    table = read("z,lat\n" + "".join(f"1.5,{cell}\n" for cell in cells))
    assert table["lat"].tolist() == (values or cells)
