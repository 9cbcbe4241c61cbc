"""Sheets with merged cells and stray ones."""

import openpyxl
import pytest
import xlsxwriter

import triogram as tg


def test_merged_cell_fills_its_rows_but_a_title_is_no_header(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Cores"], ["site", "depth", "z"], *([None, k % 2, k / 2] for k in range(6)):
        book.active.append(row)
    book.active.merge_cells("A1:C1")
    for top, name in (3, "A"), (5, "B"), (7, "C"):
        book.active[f"A{top}"] = name
        book.active.merge_cells(f"A{top}:A{top + 1}")
    book.save(tmp_path / "a.xlsx")
    assert tg.read_table(tmp_path / "a.xlsx")["site"].tolist() == list("AABBCC")


def test_sheet_is_not_built_out_to_a_stray_cell_and_rows_keep_their_numbers(tmp_path):
    def read(cell, text):
        with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
            sheet = book.add_worksheet()
            for row, cells in enumerate([["site", "z"], [None, 1.5], [None, 2.5], ["B", 3.5]]):
                sheet.write_row(5000 + row, 0, cells)
            sheet.merge_range("A5002:A5003", "A")
            sheet.write(cell, text)
        return tg.read_table(tmp_path / "a.xlsx").to_dict("list")

    # The rectangle around this space has seventeen billion cells.
    assert read("XFD1048576", " ") == {"site": ["A", "A", "B"], "z": [1.5, 2.5, 3.5]}
    with pytest.warns(tg.TriogramWarning, match="row 1048576: 'Checked'"):
        assert len(read("A1048576", "Checked")["z"]) == 3
