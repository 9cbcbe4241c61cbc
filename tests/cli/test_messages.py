from pathlib import Path

import pytest

from triogram._cli import main

SALES = """Sales of 2024

Price ($),Floor area,kind,n,note
10,1,flat,1,a
20,2,shop,2,b
0,big,flat,3,c
40,4,shop,-4,d
50,5,flat,5,e
"""


@pytest.fixture
def fails(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("sales.csv").write_text(SALES)

    def run(*arguments):
        assert main(arguments) == 1
        return capsys.readouterr().err

    return run


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["n ~ log(floor_area)"], "'big' in row 6"),
        (["log(`Price ($)`) ~ n"], "undefined in row 6"),
        (["n ~ kind", "--weights", "n"], "not in row 7"),
        (["n ~ kind", "--weights", "Floor area"], "'big' in row 6"),
        (["Price ($) ~ n"], "in backticks: `Price ($)`"),
        (["n ~ floor area"], "in backticks: `Floor area`"),
        (["n ~ tv(Floor area)"], "in backticks: `Floor area`"),
    ],
)
def test_error_gives_the_row_of_the_file_or_what_to_type(fails, arguments, message):
    assert message in fails("fit", "sales.csv", *arguments)


def test_error_gives_the_line_when_a_cell_spans_two(fails):
    Path("sales.csv").write_text(SALES.replace(",a\n", ',"a\nb"\n'))
    assert "'big' in line 7" in fails("fit", "sales.csv", "n ~ log(floor_area)")


@pytest.mark.parametrize("factor", ["kind", "C(kind)"])
def test_unknown_level_comes_with_its_column_and_row(fails, factor):
    assert main(["fit", "sales.csv", f"`Price ($)` ~ C(n > 2) + {factor}", "--save", "m"]) == 0
    Path("new.csv").write_text("n,kind\n1,flat\n,shop\n\n3,Shop\n")
    message = fails("predict", "m", "new.csv")
    assert f"{factor} has a level that the model does not know: 'Shop', in row 5" in message
    assert "Did you mean 'shop'?" in message
