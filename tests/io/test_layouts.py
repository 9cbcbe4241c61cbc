import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import triogram as tg
from triogram._io import records
from triogram._io.delimited import TextGrid
from triogram._io.dialect import Dialect

XYZ = pd.DataFrame({"x": [1.5, 2.5, 3.5], "y": [10, 20, 30], "z": [-0.25, 0.5, 4.0]})
ROWS = "1.5 10 -0.25\n2.5 20 0.5\n3.5 30 4\n"
COMMAS = ROWS.replace(" ", ",")


@pytest.mark.parametrize(
    "content",
    [
        "# x y z\n" + ROWS,
        "#x y z\n" + ROWS,
        "# x,y,z\n" + COMMAS,
        "# x y z\n" + COMMAS,
        "# x\ty\tz\n" + ROWS.replace(" ", "\t"),
        "# surveyed in the spring of 2024\n# by us\n# x y z\n# ----\n" + ROWS,
        "# one two three\nx y z\n" + ROWS,
        "#made by hand for you\n" * 9 + "x y z\n" + ROWS,
        "Ore samples, 1989\n3\nx\ny\nz\n" + ROWS,
        "Ore\r\n3 50 50 1\r\nx         m\r\ny         m\r\nz         ppm\r\n  " + ROWS,
        "x y z\n" + ROWS.replace("2.5 ", "  2.5 \t"),
        "x§y§z\n" + ROWS.replace(" ", "§"),
    ],
    ids=range(12),
)
def test_names_are_found_in_comments_and_preambles(read, content):
    options = {"delimiter": "§"} if "§" in content else {}
    pd.testing.assert_frame_equal(read(content, **options), XYZ)


@pytest.mark.parametrize(
    "content",
    [
        '"x" "y" "z"\n"1" 1.5 10 -0.25\n"2" 2.5 20 0.5\n"3" 3.5 30 4\n',
        '"x","y","z"\n"a",1.5,10,-0.25\n"b",2.5,20,0.5\n"c",3.5,30,4\n',
        "x y z\n1 1.5 10 -0.25\n2 2.5 20 0.5\n3 3.5 30 4\n",
    ],
)
def test_row_labels_of_r_do_not_shift_the_names(read, content):
    pd.testing.assert_frame_equal(read(content).drop(columns="column_1"), XYZ)


def test_decimal_comma_is_not_taken_for_a_row_label(read):
    with pytest.raises(tg.FileFormatError, match="row 2, has 3 cells"):
        read("a,b\n1,2,5\n2,3,5\n")


def test_xyz_needs_no_header(read):
    for content in ROWS, COMMAS, "# a survey of 2024\n" + ROWS, "x y z\n" + ROWS:
        pd.testing.assert_frame_equal(read(content, "survey.xyz"), XYZ)
    assert list(read("1 2 3 4\n", "a.XYZ")) == ["x", "y", "z", "column_4"]


def test_years_may_be_names_unless_they_are_data(read):
    assert list(read("site,2020,2021\nA,1.5,2\nB,3,4\n")) == ["site", "2020", "2021"]
    with pytest.raises(tg.FileFormatError, match="no header.*names=.*header="):
        read("A,1990,2005\nB,1985,2001\n")


def test_header_and_names_say_what_the_file_does_not(read):
    for content, options in (
        (ROWS, {}),
        (ROWS, {"header": None}),
        ("east north up\n" + ROWS, {}),
        ("7 8 9\n" + ROWS, {"header": 0}),
    ):
        pd.testing.assert_frame_equal(read(content, names=["x", "y", "z"], **options), XYZ)
    assert list(read(ROWS, header=None)) == ["column_1", "column_2", "column_3"]
    assert list(read("a,b,c\n\n5,10,20\n" + COMMAS, header=1)) == ["5", "10", "20"]
    assert len(read("a,b\nc,d\n", names=["u", "v"])) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": ["x", "y"]}, "2 names, but .* 3 columns"),
        ({"names": list("wxyz")}, "4 names, but .* 3 columns"),
        ({"names": "xyz"}, "list of distinct names"),
        ({"names": list("xxz")}, "list of distinct names"),
        ({"header": 9}, "has 3 rows"),
        ({"header": -1}, "header must be"),
        ({"header": True}, "header must be"),
    ],
)
def test_bad_header_or_names_is_an_error(read, options, message):
    with pytest.raises(tg.InputError, match=message):
        read(ROWS, **options)


def test_cell_may_be_longer_than_a_block(read):
    outline = "POLYGON ((" + "1.123456 2.123456, " * 40_000 + "1 2))"
    table = read(f'x,y,wkt\n1,2,"{outline}"\n3,4,"POINT (1 2)"\n')
    assert table["wkt"].tolist() == [outline, "POINT (1 2)"]


def test_repeated_name_stops_only_a_formula_that_uses_it(read):
    table = read("x,z,note,note\n1,2,a,b\n2,4,a,b\n3,6,c,d\n")
    assert tg.quantreg("z ~ x", table).fit().params["x"] == pytest.approx(2)
    with pytest.raises(tg.InputError, match="more than one column named 'note'"):
        tg.quantreg("z ~ note", table)


def test_hidden_sheets_and_notes_are_passed_over(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Source", "Census"], ["Year", 2020], ["Units", "metres"], ["By", "us"]:
        book.active.append(row)
    for state in "hidden", "visible", "veryHidden":
        sheet = book.create_sheet(state)
        sheet.sheet_state = state
        for row in ["x", "state"], [1, state], [2, state]:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert tg.read_table(path)["state"][0] == "visible"
    assert tg.read_table(path, sheet="hidden")["state"][0] == "hidden"


@pytest.mark.parametrize(
    ("labels", "shown"),
    [
        ("A,B,Total,C,Average", "row 4: 'Total'.*1 more"),
        ("A,B,C,Mean:", "row 5: 'Mean:'"),
        ("N,N,N Total,S,S,S Total,W", "row 4: 'N Total'"),
        ("Good,Poor,Good,Poor,Good,Poor,Average", "row 8: 'Average'"),
    ],
)
def test_rows_that_sum_up_others_are_announced(read, labels, shown):
    with pytest.warns(tg.TriogramWarning, match=shown):
        read("site,z\n" + "".join(f"{label},1\n" for label in labels.split(",")))


@pytest.mark.parametrize(
    "labels", ["Good,Average,Poor,Good,Poor,Good,Average,Good", "total,dissolved,total,dissolved"]
)
def test_levels_that_sound_like_summaries_are_data(read, labels):
    table = read("site,z\n" + "".join(f"{label},1\n" for label in labels.split(",")))
    assert table["site"].tolist() == labels.split(",")


def test_units_are_known_above_a_column_with_gaps(read):
    with pytest.warns(tg.TriogramWarning, match="row 2, holds units"):
        assert read("a,b\n,$\n1,2\n3,\n")["b"][0] == 2


def test_message_gives_the_line_when_cells_span_lines(read):
    with pytest.raises(tg.FileFormatError, match="line 6, has 3 cells"):
        read('sep=,\na,b\n1,"two\nlines"\n\n3,4,5\n6,7\n')
    with pytest.raises(tg.FileFormatError, match="line 2: unbalanced quotes"):
        read('a,b\n1,"2\n3,"4\n')


@settings(max_examples=150)
@given(
    st.lists(st.lists(st.text('a0 ,"\n\ré', max_size=4), max_size=4), min_size=1, max_size=8),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.integers(1, 40),
)
def test_rows_and_cells_are_those_of_pythons_reader(rows, end, block):
    def line(row):
        csv.writer(text := io.StringIO()).writerow(row)
        return text.getvalue().removesuffix("\r\n")

    text = end.join(map(line, rows)) + end + 'the,5" end'
    reader = csv.reader(io.StringIO(text, newline=""))
    expected, last_lines = zip(*((row, reader.line_num) for row in reader), strict=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(records, "_BLOCK_BYTES", block)
        grid = TextGrid(io.BytesIO(text.encode()), Dialect(",", 0), "text")
    assert grid.outline.lengths.tolist() == list(map(len, expected))
    assert grid.outline.lines.tolist() == [1, *(last + 1 for last in last_lines[:-1])]
    cells = np.column_stack(grid.cells(np.arange(len(expected)), range(4)))
    assert cells.tolist() == [[*row, "", "", "", ""][:4] for row in expected]


def test_one_column_beside_its_row_labels_has_its_name(read):
    assert read(",depth\n0,4.5\n1,7.25\n2,3.0\n")["depth"].tolist() == [4.5, 7.25, 3.0]
