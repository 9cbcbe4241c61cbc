import numpy as np
import pandas as pd
import pytest

import triogram as tg

CLEAN = pd.DataFrame(
    {
        "lon": [-83.5, -83.625, 0.25],
        "price": [1250000.5, 980, np.nan],
        "town": ["Köln", "a, b", "Ås"],
    }
)
PLAIN = 'lon,price,town\n-83.5,1250000.5,Köln\n-83.625,980,"a, b"\n0.25,,Ås\n'
GERMAN = "lon;price;town\r\n-83,5;1.250.000,50;Köln\r\n-83,625;980;a, b\r\n0,25;n/a;Ås\r\n"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        GERMAN,
        *(GERMAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        PLAIN.replace("\n", "\r"),
        "sep=;\n" + GERMAN,
        "Sales, by town\n\nExported;2024\n" + GERMAN,
        "Sales;;\n;;\n" + GERMAN + ";;\n\n",
        "# made by hand, in 2024, for you\n" + PLAIN,
        GERMAN.replace("\r\n", ";\r\n"),
        GERMAN.replace(";", "\t").replace("-", "−"),
        GERMAN.replace(";", " ; "),
        GERMAN.replace(";", "|").replace("1.250.000,50", "1\u00a0250\u00a0000,50 €"),
        PLAIN.replace("1250000.5", '"$1,250,000.50"').replace(",,", ",#N/A,"),
        PLAIN.replace("1250000.5", "1'250'000.5").replace("-83.5", "(83.5)").replace(",,", ",-,"),
        PLAIN.replace("\n0.25", "\n\nlon,price,town\n2.5E-1"),
        'lon   price  town\n-83.5 1250000.5 Köln \n-83.625 980 "a, b"\n0.25 NA Ås\n',
    ],
    ids=range(19),
)
def test_saved_variant_reads_as_the_clean_file(read, content):
    pd.testing.assert_frame_equal(read(content), CLEAN)


def test_legacy_code_page_is_assumed_aloud_or_given(read):
    with pytest.warns(tg.TriogramWarning, match="line 2.*Windows-1252"):
        pd.testing.assert_frame_equal(read(GERMAN.encode("cp1252")), CLEAN)
    assert read("a;b\n1;Łódź\n".encode("cp1250"), encoding="cp1250")["b"][0] == "Łódź"


def test_excel_sheet_with_a_title_reads_as_the_clean_file(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx", engine="openpyxl") as book:
        CLEAN.to_excel(book, sheet_name="sales", startrow=2, startcol=1, index=False)
        book.sheets["sales"]["A1"] = "Sales"
    pd.testing.assert_frame_equal(tg.read_table(path), CLEAN)
    with pd.ExcelWriter(path, mode="a", engine="openpyxl") as book:
        CLEAN.head(2).to_excel(book, sheet_name="more")
    with pytest.raises(tg.FileFormatError, match="several sheets.*'more'"):
        tg.read_table(path)
    assert len(tg.read_table(path, sheet="more")) == 2


def test_formula_matches_names_whatever_their_capitals_and_spaces(read, ridge):
    table = read(ridge.rename(columns={"x": " X", "z": "Sale  Price ", "w": "W"}).to_csv())
    res = tg.quantreg("sale_price ~ tri(x, y) + w", table).fit(lam=0.3)
    np.testing.assert_allclose(
        res.predict(table), tg.quantreg("z ~ tri(x, y) + w", ridge).fit(lam=0.3).predict(ridge)
    )


def test_decimal_mark_is_taken_from_other_columns_or_asked_for(read):
    assert read("a;b\n1.234;0,5\n")["a"][0] == 1234
    assert read("a;b\n1.234;0.5\n")["a"][0] == read("a,b\n1.234,5\n")["a"][0] == 1.234
    for content in "a;b\n1.234;5\n", 'a,b\n"1,234",5\n':
        with pytest.raises(tg.FileFormatError, match="row 2, column 'a'.*ambiguous.*decimal"):
            read(content)
    assert read("a;b\n1.234;5\n", decimal=",")["a"][0] == 1234


def test_dates_are_read_unless_day_and_month_could_swap(read):
    assert read("a,b\n1,2024-02-01\n")["b"][0] == read("a,b\n1,01.02.2024\n2,13.02.2024\n")["b"][0]
    with pytest.warns(tg.TriogramWarning, match="day first or month first"):
        assert read("a,b\n1,01/02/2024\n")["b"][0] == "01/02/2024"
    assert read("a,b\n1,01/02/2024\n", dayfirst=False)["b"][0] == pd.Timestamp("2024-01-02")


def test_stray_cell_is_the_one_that_a_fit_shows(read):
    table = read("x;z\n" + "".join(f"{k},5;{k},25\n" for k in range(9)) + "9,5;sold\n")
    with pytest.raises(tg.InputError, match="'sold' in row 9"):
        tg.quantreg("z ~ x", table)


def test_totals_and_short_rows_are_announced(read):
    with pytest.warns(tg.TriogramWarning, match="row 4: 'Total'"):
        assert len(read("a,b\n1,2\n3,4\nTotal,6\nSource: us\n")) == 2
    with pytest.warns(tg.TriogramWarning, match="row 2, holds units"):
        assert read("a,b\nm,$\n1,2\n3,4\n").to_numpy().tolist() == [[1, 2], [3, 4]]
    with pytest.warns(tg.TriogramWarning, match="row 3, has fewer cells"):
        read("a,b,c\n1,2,3\n4,5\n6,7,8\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("a,b\n", "no rows"),
        ("1,2\n3,4\n", "no header"),
        ("a,a\n1,2\n", "more than one column named 'a'"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "row 3, has 3 cells"),
        ("a,b,c\n1,5,2,5,3\n2,5,3,5,4\n", "row 2, has 5 cells"),
        ('a,b\n1,"2\n3,4\n', "unbalanced quotes"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "neither text nor"),
        (b"PK\x03\x04 and no more", "not a readable Excel"),
    ],
    ids=range(9),
)
def test_unreadable_table_is_an_error_that_names_the_cause(read, content, message):
    with pytest.raises(tg.FileFormatError, match=message):
        read(content)


def test_oversized_file_is_refused(read, monkeypatch):
    monkeypatch.setattr("triogram._io.cells.MAX_BYTES", 10)
    with pytest.raises(tg.FileFormatError, match="the limit"):
        read(PLAIN)
