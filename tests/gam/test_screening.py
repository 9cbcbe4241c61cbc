"""Codes for a missing value, and sites that failed to geocode."""

import re

import numpy as np
import pandas as pd
import pytest

import triogram as tg
from tests.gam.samples import waves
from tests.reference import assert_close

FORMULA = "z ~ tri(x, y, vertices=50) + w"


def assert_treated_as_missing(data, rows, named, formula=FORMULA, family="quantile"):
    with pytest.warns(tg.TriogramWarning, match=re.escape(named)):
        res = tg.gam(formula, data, family).fit()
    clean = tg.gam(formula, data.drop(rows), family).fit()
    assert res.fittedvalues.index.equals(clean.fittedvalues.index)
    assert_close(res.fittedvalues, clean.fittedvalues)
    return res


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
@pytest.mark.parametrize(
    ("column", "code", "count"),
    [
        ("z", -9999, 15),
        ("z", -9999, 150),
        ("z", 999.9, 1),
        ("z", -32768, 3),
        ("z", 1e30, 1),
        ("z", -123456, 4),
        ("w", -9999, 1),
        ("w", -3.4e38, 2),
        ("x", -9999, 2),
    ],
)
def test_code_is_treated_as_missing_and_named(column, code, count, family):
    data = waves(200)
    data.loc[: count - 1, column] = code
    assert_treated_as_missing(data, range(count), f"{column} is {code:.10g}", family=family)


def test_code_is_found_among_amounts_that_are_larger_than_itself(tmp_path):
    data = waves(200).eval("z = 5000 * exp(z)")
    data.loc[[3, 8], "z"] = -99
    res = assert_treated_as_missing(data, [3, 8], "rows 3, 8", "log(z) ~ tv(x) + scale(w)")
    res.save(tmp_path / "model")
    summary = tg.load(tmp_path / "model").summary()
    assert "z is -99" in str(summary)
    assert summary.tables[0].loc["Dropped (missing)", "value"] == 2


def test_code_among_counts_is_found():
    data = waves(200).assign(z=np.random.default_rng(0).poisson(3, 200))
    data.loc[[0, 1], "z"] = -9999, 9999
    assert_treated_as_missing(data, [0, 1], "9999", family="poisson")


@pytest.mark.parametrize(
    ("east", "north", "size", "stray"),
    [(5e5, 4.6e6, 2000, (0, 0)), (-90, 30, 10, (0, 0)), (5e5, 4.6e6, 2000, (4.6e6, 5e5))],
)
def test_stray_site_is_treated_as_missing_and_named(east, north, size, stray):
    data = waves(200).eval(f"x = {east} + {size} * x").eval(f"y = {north} + {size} * y")
    data.loc[0, ["x", "y"]] = stray
    assert_treated_as_missing(data, [0], f"({stray[0]:.10g}, {stray[1]:.10g})")


@pytest.mark.parametrize(
    "change",
    [
        "z = z + 1e5 * ((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.01)",
        "z = z + 1e5 * (w > 1.8)",
        "z = exp(2 * e)",
        "z = e + 1e5 * (e > 0)",
        "z = (e > 2) * 99",
        "z = 99 * (x > 0.9) + 90 * x * (x <= 0.9)",
        "x = x * (y > 0.05)\ny = y * (y > 0.05)",
    ],
    ids=[
        "hot spot",
        "covariate",
        "long tail",
        "two modes",
        "two values",
        "a real 99",
        "a real origin",
    ],
)
def test_real_values_are_kept(change):
    assert tg.gam(FORMULA, waves(200).eval(change)).fit().nobs == 200


def test_level_of_a_factor_may_be_called_999():
    data = waves(200).assign(g=np.tile([1, 2, 3, 999], 50))
    assert tg.gam("z ~ C(g)", data).fit().nobs == tg.gam("z ~ re(g)", data).fit().nobs == 200


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_outlier_is_left_out_of_the_fit_but_has_a_fitted_value(family, tmp_path):
    data = waves(100).assign(g=list("ab") * 50, day=pd.date_range("2020", periods=100))
    data.loc[57, "z"], formula = 18471.8, f"{FORMULA} + g + tv(day, knots=4)"
    with pytest.warns(tg.TriogramWarning, match="18471.8"):
        tg.gam(formula, data, family).fit().save(tmp_path / "model")
    res, clean = tg.load(tmp_path / "model"), tg.gam(formula, data.drop(57), family).fit()
    assert res.nobs == 99
    assert res.fittedvalues.index.equals(data.index)
    assert_close(res.fittedvalues, clean.predict(data))
    assert_close(res.fittedvalues + res.resid, data["z"])
