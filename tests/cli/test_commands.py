import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import triogram as tg
from triogram._cli import main

FORMULA = "price ~ tri(lon, lat, coords='lonlat') + w"


@pytest.fixture
def sales(ridge, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(
        {"lon": ridge["x"] - 84, "lat": ridge["y"] + 41, "w": ridge["w"], "price": ridge["z"]}
    )
    table.assign(note="=1+1").rename(columns=str.title).to_csv(
        "sales.csv", sep=";", decimal=",", index=False, lineterminator="\r\n"
    )
    return table


def test_windows_file_becomes_a_map_and_a_model_that_another_process_uses(sales, capsys):
    outputs = ["--plot", "map.png", "--save", "model", "--geojson", "map.json"]
    assert (
        main(["fit", "sales.csv", FORMULA, "--q", "0.25", "0.5,0.75", "--lam", "0.3", *outputs])
        == 0
    )
    assert "τ = 0.75" in capsys.readouterr().out
    assert pd.read_json("map.json")["features"][0]["properties"]["q"] == 0.25
    with open("map.png", "rb") as picture:
        assert picture.read(4) == b"\x89PNG"

    command = [sys.executable, "-m", "triogram", "predict", "model", "sales.csv"]
    table = pd.read_csv(io.BytesIO(subprocess.run(command, capture_output=True, check=True).stdout))
    expected = tg.quantreg(FORMULA, sales).fit([0.25, 0.5, 0.75], 0.3).predict(sales)
    np.testing.assert_allclose(table[["q0.25", "q0.5", "q0.75"]], expected, atol=1e-7)
    assert set(table["Note"]) == {"'=1+1"}


def test_json_is_strict_and_warnings_keep_out_of_it(sales, capsys):
    assert (
        main(["fit", "sales.csv", FORMULA + " + lon", "--lam", "0.3", "--json", "--save", "model"])
        == 0
    )
    out, err = capsys.readouterr()
    assert json.loads(out)["params"]["lon"] is None
    assert err.startswith("triogram: warning: Aliased")
    assert main(["predict", "model", "sales.csv", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["prediction"]) == len(sales)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "none.csv", FORMULA], "none.csv: No such file"),
        (["fit", "sales.csv", "prise ~ w"], "Did you mean 'Price'"),
        (["fit", "sales.csv", FORMULA, "--q", "2"], "q must be"),
        (["fit", "sales.csv", FORMULA, "--lam", "best"], "lam must be"),
        (["fit", "sales.csv", FORMULA, "--save", "./sales.csv"], "Will not overwrite"),
        (
            ["fit", "sales.csv", "price ~ tri(lon, lat, domain='c.json')", "--geojson", "c.json"],
            "Will not",
        ),
        (["fit", "sales.csv", FORMULA, "--save", "no/model"], "does not exist"),
        (["fit", "sales.csv", FORMULA, "--plot", "map.doc"], "ends in"),
        (["predict", "sales.csv", "sales.csv"], "not a saved model"),
        (["predict", "model", "sales.csv", "-o", "sales.csv"], "Will not overwrite"),
    ],
)
def test_failure_is_one_line_and_leaves_the_input(sales, capsys, tmp_path, arguments, message):
    before = (tmp_path / "sales.csv").read_bytes()
    assert main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["price ~ w", "--raster", "out.tif"], "--raster needs a surface"),
        (["price ~ tv(w)", "--geojson", "out.json"], "--geojson needs a surface"),
        (["log(price ** 2) ~ tri(lon, lat)", "--plot", "out.png"], "single column"),
        (["sqrt(lat) ~ tv(w)", "--model", "ols", "--plot", "out.png"], "refused for a mean"),
        (["sqrt(lat) ~ tri(lon, price, by=w)", "--raster", "out.tif"], "varying coefficient"),
        (["sqrt(lat) ~ tri(lon, price)", "--plot", "out.png", "--reach", "0"], "--reach must be"),
        (["sqrt(lat) ~ tri(lon, price)", "--model", "ols", "--calibrate"], "of a mean"),
    ],
)
def test_mistake_in_an_option_is_reported_before_the_fit(
    sales, capsys, monkeypatch, arguments, message
):
    for model in tg.QuantReg, tg.OLS:
        monkeypatch.setattr(model, "fit", lambda *_: pytest.fail("The model was fitted."))
    assert main(["fit", "sales.csv", *arguments, "--scale", "original"]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("formula", "is_hinted"),
    [
        ("log() ~ tri(lon, lat)", True),
        (" ~ tri(lon, lat)", True),
        ("price ~ tri(lon, lat, coords=lonlat)", True),
        ("prise ~ tri(lon, lat, coords='lonlat', collar=True)", False),
    ],
)
def test_formula_that_a_shell_has_damaged_gets_a_hint(sales, capsys, formula, is_hinted):
    assert main(["fit", "sales.csv", formula]) == 1
    assert ("in single quotes" in capsys.readouterr().err) == is_hinted


def test_raster_is_checked_for_its_extra_and_its_crs_before_the_fit(sales, capsys, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(tg.QuantReg, "fit", interrupted)
    command = ["fit", "sales.csv", "price ~ tri(lon, lat)", "--raster", "out.tif"]
    assert main(command) == 130
    assert "has no CRS" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert main(command) == 1
    assert "--raster needs rasterio" in capsys.readouterr().err


def test_help_has_an_example_and_bad_usage_is_one_line(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "--help"])
    assert "triogram fit sales.csv" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="2"):
        main(["fit"])
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_weights_count_as_repeated_rows(sales, capsys):
    sales.assign(**{"Times Seen": np.arange(len(sales)) % 3}).to_csv("counted.csv", index=False)
    assert main(["fit", "counted.csv", "price ~ w", "--weights", "times_seen", "--json"]) == 0
    repeated = sales.loc[sales.index.repeat(np.arange(len(sales)) % 3)]
    expected = tg.quantreg("price ~ w", repeated).fit().params.to_dict()
    assert json.loads(capsys.readouterr().out)["params"] == pytest.approx(expected, abs=1e-6)
    assert main(["fit", "counted.csv", "price ~ w", "--weights", "time_seen"]) == 1
    assert "Did you mean 'Times Seen'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "fit"),
    [
        ("--model gam --q 0.8", lambda formula, data: tg.gam(formula, data).fit(0.8)),
        ("--model gam --family gaussian", lambda *model: tg.gam(*model, "gaussian").fit()),
        ("--model ols --lam 0.1", lambda formula, data: tg.ols(formula, data).fit(0.1)),
    ],
)
def test_model_chooses_the_estimator(sales, capsys, options, fit):
    assert main(["fit", "sales.csv", FORMULA, "--json", "--save", "model", *options.split()]) == 0
    expected = fit(FORMULA, sales)
    assert json.loads(capsys.readouterr().out)["params"] == pytest.approx(expected.params.to_dict())
    assert type(tg.load("model")) is type(expected)


@pytest.mark.parametrize(
    "options", ["--family poisson", "--q 0.9 --model ols", "--lam 1 --model gam"]
)
def test_option_that_the_model_would_ignore_is_refused(sales, capsys, options):
    assert main(["fit", "sales.csv", FORMULA, *options.split()]) == 1
    assert f"{options.split()[0]} is for --model" in capsys.readouterr().err
