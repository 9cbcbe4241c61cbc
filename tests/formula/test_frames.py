import numpy as np
import pandas as pd
import polars as pl
import pytest

import triogram as tg
from tests.reference import assert_close

FORMULA = "z ~ tri(x, y) + w + zone"


def fit(data, formula=FORMULA, **options):
    return tg.quantreg(formula, data, **options).fit(q=0.4, lam=0.3)


@pytest.mark.parametrize("column", ["x", "z", "w", "zone"])
@pytest.mark.parametrize("nullable", [False, True])
def test_row_with_a_missing_value_is_dropped_from_every_block(ridge, column, nullable):
    holed = ridge.convert_dtypes() if nullable else ridge.copy()
    holed.loc[[3, 8], column] = pd.NA if nullable else np.nan
    res = fit(holed)
    pd.testing.assert_series_equal(res.fittedvalues, fit(ridge.drop([3, 8])).fittedvalues)
    assert res.summary().tables[0].loc["Dropped (missing)", "value"] == 2
    with pytest.raises(tg.InputError, match=f"'{column}' is missing in rows 3, 8"):
        fit(holed, missing="raise")


def test_missing_value_in_an_unused_column_drops_nothing(ridge):
    assert fit(ridge.assign(u=np.nan)).nobs == len(ridge)


@pytest.mark.parametrize(
    "formula", ["log(u) ~ tri(x, y)", "z ~ tri(log(u), y)", "z ~ tri(x, y) + log(u)"]
)
@pytest.mark.parametrize("value", [0, -1])
def test_infinite_value_is_an_error_with_its_column_and_rows(ridge, formula, value):
    ridge.index += 100
    ridge.loc[[104, 109], "u"] = value
    with pytest.raises(tg.InputError, match=r"log\(u\) is infinite or undefined in rows 104, 109"):
        fit(ridge, formula)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(151) // 2),
        pd.Index([f"lot {k}" for k in range(151, 0, -1)]),
        pd.MultiIndex.from_arrays([np.arange(151) % 3, np.arange(151) // 7]),
    ],
)
def test_outputs_keep_any_index(ridge, index):
    ridge.loc[5, "w"] = np.nan
    plain, res = fit(ridge), fit(ridge.set_axis(index))
    assert res.resid.index.equals(index.delete(5))
    assert res.interpolated.equals(index[plain.interpolated])
    pd.testing.assert_series_equal(
        res.predict(ridge.set_axis(index)), plain.predict(ridge).set_axis(index)
    )


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame.convert_dtypes,
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.astype({"zone": "string"}),
        lambda data: data.astype({"zone": pd.CategoricalDtype(["farm", "home", "lake", "shop"])}),
        lambda data: data.astype(object),
        lambda data: data.to_dict("list"),
        lambda data: {name: data[name].to_numpy() for name in data},
        pl.from_pandas,
        lambda data: pl.from_pandas(data).cast({"zone": pl.Categorical}),
        lambda data: pl.from_pandas(data).cast({"zone": pl.Enum(["farm", "home", "shop"])}),
    ],
)
def test_every_kind_of_table_gives_the_same_fit(ridge, convert):
    ridge["flag"] = ridge["u"] > 1
    ridge["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta((100 * ridge["u"]).round(), "D")
    res = fit(convert(ridge), FORMULA + " + flag + day")
    numbers = ridge.assign(flag=1.0 * ridge["flag"], day=18262 + (100 * ridge["u"]).round())
    pd.testing.assert_series_equal(res.params, fit(numbers, FORMULA + " + flag + day").params)
    assert_close(res.predict(convert(ridge.head(2))), res.fittedvalues[:2])


@pytest.mark.parametrize("formula", ["u ~ tri(x, y)", "z ~ tri(u, y)", "log(u) ~ tri(x, y)"])
def test_stray_cell_in_a_numeric_column_is_shown(ridge, formula):
    ridge["u"] = ridge["u"].astype(str).mask(ridge.index == 12, "n/a?")
    with pytest.raises(tg.InputError, match=r"u holds text.*'n/a\?' in row 12"):
        fit(ridge, formula)
    with pytest.warns(tg.TriogramWarning, match="treated as a factor"):
        tg.quantreg("z ~ u", ridge)


def test_predicting_with_a_missing_value_gives_nan_in_that_row(ridge):
    res, new = fit(ridge), ridge.head(4).copy()
    new.loc[0, "x"], new.loc[1, "zone"], new.loc[3, "w"] = np.nan, None, np.nan
    assert_close(res.predict(new), [np.nan, np.nan, res.fittedvalues[2], np.nan])
    assert res.predict(new.head(1)).isna().all()
    assert res.predict(new.head(0)).empty
    assert res.get_prediction(new.head(1)).summary_frame().isna().all(axis=None)


@pytest.mark.parametrize("term", ["zone", "C(zone)", "factor(zone)", "zone:w"])
def test_unseen_category_is_an_error_that_names_it(ridge, term):
    with pytest.raises(tg.InputError, match="'lake'"):
        fit(ridge, f"z ~ tri(x, y) + {term}").predict(ridge.head(3).assign(zone="lake"))


def test_numeric_levels_replay_on_one_row(ridge):
    ridge["year"] = 1995 + np.arange(151) % 3
    for data, term in (ridge, "C(year)"), (ridge.astype({"year": "category"}), "year"):
        res = fit(data, f"z ~ tri(x, y) + {term}")
        assert list(res.params.index[1:]) == [f"{term}[T.1996]", f"{term}[T.1997]"]
        assert res.predict(ridge.loc[[2]]).item() == pytest.approx(res.fittedvalues[2])
        with pytest.raises(tg.InputError, match="2001"):
            res.predict(ridge.assign(year=2001))


def test_absent_column_of_new_data_is_named(ridge):
    with pytest.raises(tg.InputError, match="no column 'zone'. Did you mean 'Zone'"):
        fit(ridge).predict(ridge.rename(columns={"zone": "Zone"}))


def test_callers_frame_is_never_changed_and_later_changes_do_not_reach_the_fit(ridge):
    ridge.loc[0, "w"] = np.nan
    before = ridge.copy()
    model = tg.quantreg(FORMULA, ridge, weights="u")
    first = model.fit(lam=0.3)
    first.predict(ridge.tail())
    pd.testing.assert_frame_equal(ridge, before)
    ridge[["z", "u", "x"]] *= 2
    assert model.fit(lam=0.3).objective == pytest.approx(first.objective, rel=1e-12)


def test_subset_may_be_a_mask_labels_or_a_condition(ridge):
    mask = ridge["u"] > 1
    expected = fit(ridge[mask]).objective
    for subset in mask, mask.to_numpy(), mask[::-1], ridge.index[mask], "u > 1":
        assert fit(ridge, subset=subset).objective == pytest.approx(expected, rel=1e-12)
    with pytest.raises(tg.InputError, match="No rows are left"):
        fit(ridge, subset="u > 10")


def test_value_outside_every_bin_is_not_taken_for_the_baseline(ridge):
    with pytest.raises(tg.InputError, match=r"pd.cut.*undefined in rows"):
        tg.quantreg("z ~ pd.cut(u, [0, 1, 2])", ridge)


@pytest.mark.parametrize("share", [0.25, 0.8])
@pytest.mark.parametrize("cell", ["<700", "unknown"])
def test_numbers_with_much_text_among_them_are_not_a_factor_in_silence(ridge, share, cell):
    ridge["area"] = (800 + ridge.index).astype(str).where(ridge.index > 151 * share, cell)
    with pytest.warns(tg.TriogramWarning, match=f"'{cell}' in rows 0, 1.*treated as a factor"):
        tg.quantreg("z ~ area", ridge)
    assert tg.quantreg("z ~ C(area)", ridge).nobs == len(ridge)
