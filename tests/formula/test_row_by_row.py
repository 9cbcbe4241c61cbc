"""A row is predicted as it was fitted, whatever rows stand beside it."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import triogram as tg
from tests.reference import assert_close

N = 90

FACTORS = {
    "text": lambda k: np.array(["west", "east", "north"])[k],
    "string": lambda k: pd.array(np.array(["b", "c", "a"])[k], "string[pyarrow]"),
    "codes": lambda k: np.array(["01", "02", "A1"])[k],
    "ordered": lambda k: pd.Categorical.from_codes(k, ["low", "mid", "high", "unused"], True),
    "booleans": lambda k: pd.Categorical(k == 1),
    "integers": lambda k: pd.Categorical(10 - k),
    "floats": lambda k: pd.Categorical(k / 2),
    "long integers": lambda k: pd.Categorical(2**60 + k),
    "dates": lambda k: pd.Categorical(np.datetime64("2020-01-01") + k),
    "periods": lambda k: pd.Categorical(pd.period_range("2020-01", periods=3, freq="M")[k]),
    "intervals": lambda k: pd.cut(k, [-1, 0, 1, 2]),
    "mixed": lambda k: np.array([1, "two", 3.5], object)[k],
}
NUMBERS = {
    "float": lambda a: a,
    "float32": lambda a: a.astype(np.float32),
    "nullable": lambda a: pd.array(np.round(100 * a), "Int64"),
    "arrow": lambda a: pd.array(a, "double[pyarrow]"),
    "objects": lambda a: a.astype(object),
}
DATES = {
    "nanoseconds": lambda t: t.as_unit("ns"),
    "old": lambda t: t.as_unit("s").to_numpy() - np.timedelta64(190_000, "D"),
    "zoned": lambda t: t.tz_localize("UTC").tz_convert("America/Chicago"),
    "offset": lambda t: t.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
    "objects": lambda t: t.date,
    "arrow": lambda t: pd.array(t, "timestamp[us][pyarrow]"),
    "periods": lambda t: t.to_period("D"),
}
TERMS = [
    *("I(a - a.mean())", "I(a / np.max(a))", "I(a.clip(a.quantile(.1), a.quantile(.9)))"),
    *("I(a > a.median())", "I((a - a.iloc[0]) / np.sqrt(len(a)))", "I(a - a[b > 0].mean())"),
    *("scale(a)", "poly(log(a), 2)", "bs(a, df=4)", "cr(a, df=3, constraints='center')"),
    *("pd.cut(a, 3)", "pd.qcut(a, 4)", "C(pd.qcut(b, 3, labels=False))", "a.between(0, a.mean())"),
    *("g", "C(g, Sum)", "g:a", "g * b", "I(g == g.iloc[0])", "g.cat.codes", "factor(k)"),
    *("k.isin([1, 3])", "ifelse(b > 0, 'up', 'down')", "C(flag)", "I(~flag & b > 0 | k == 2)"),
    *("t", "I(t > t.median())", "C(t.dt.quarter)", "t.dt.day_name()", "(t - t.min()).dt.days"),
    *("span.dt.days", "I(span > '5 days')", "C(long)", "offset(b)", "offset(a / a.sum())"),
    *("re(g)", "re(long)", "re(k)", "re(t.dt.month)", "re(ifelse(b > 0, 'up', 'down'))"),
    *("tv(a - a.min())", "tv(t, knots=6)", "tv(t, period=pd.Timedelta(days=7), knots=4)"),
    *("tv(b, by=g, knots=4)", "tv(b, by=C(flag), knots=4)", "tv(b, by=a / a.std(), knots=5)"),
    *("tv(t.dt.day_of_year, period=365, knots=5)", "tri(scale(a), b - b.max(), vertices=12)"),
    *("tri(a / a.max(), b, by=g, vertices=9)", "tv(b, by=pd.qcut(a, 2), knots=4)"),
]


def table(rng, factor="text", number="float", date="nanoseconds"):
    hours = pd.to_timedelta(rng.choice(20_000, N, replace=False), "h")
    data = {
        "z": rng.normal(size=N),
        "a": NUMBERS[number](rng.uniform(1, 3, N)),
        "b": rng.normal(size=N),
        "g": FACTORS[factor](rng.permutation(N) % 3),
        "k": rng.permutation(N) % 5,
        "flag": rng.random(N) < 0.5,
        "long": 10**18 + rng.permutation(N) % 4,
        "t": DATES[date](pd.Timestamp("2019-01-01") + hours),
        "span": hours / 50,
    }
    return pd.DataFrame(data, index=rng.permutation(N) + 100)


@pytest.mark.filterwarnings("ignore::triogram.AliasWarning")
@pytest.mark.parametrize("seed", range(len(TERMS)))
def test_any_subset_of_the_fitted_rows_is_predicted_as_it_was_fitted(seed, tmp_path):
    rng = np.random.default_rng(seed)
    data = table(rng, *(list(kinds)[seed % len(kinds)] for kinds in (FACTORS, NUMBERS, DATES)))
    data.loc[data.index[:4], "z"] = np.nan  # so that a summary of all the rows would be wrong
    formula = "z ~ " + " + ".join(dict.fromkeys([TERMS[seed], *rng.choice(TERMS, 2), "g", "t"]))
    res = tg.ols(formula, data)
    res = (
        res.fit(lam=1) if any(f"{name}(" in formula for name in ("tv", "tri", "re")) else res.fit()
    )
    res.save(tmp_path / "model")
    for model, sizes in (res, (1, 2, 30)), (tg.load(tmp_path / "model"), (1, 30)):
        for size in sizes:
            rows = rng.choice(res.fittedvalues.index, size)
            np.testing.assert_allclose(
                model.predict(data.loc[rows]), res.fittedvalues[rows], atol=1e-7, err_msg=formula
            )


@pytest.fixture
def data():
    return table(np.random.default_rng(0))


@pytest.mark.parametrize(
    "term",
    [
        "I(a - a.mean())",
        "I(a - np.full(len(a), np.mean(a)))",
        "I(a / a.max() / a.size)",
        "tv(a - a.min(), lam=1)",
        "I(a - g.map(a.groupby(g).mean()).astype('float')) + g",
    ],
)
@pytest.mark.filterwarnings("ignore:The default of observed")
def test_summary_keeps_its_fitted_value_on_new_rows(data, term):
    res = tg.quantreg(f"z ~ {term}", data.assign(z=2 * data["a"])).fit()
    for model in res, pickle.loads(pickle.dumps(res)):
        assert_close(model.predict({"a": [1.5, 2.5], "g": "west"}), [3, 5])


def demeaned(values):
    return values - values.mean()


def winsorized(values):
    return values.clip(upper=values.quantile(0.99))


@pytest.mark.parametrize(
    "term",
    [
        *("a.rank()", "a.cumsum()", "tv(a.rank(), lam=1)", "a.shift().fillna(0)", "demeaned(a)"),
        *("winsorized(a)", "a.groupby(k).transform('mean')", "np.arange(len(a))", "np.sort(a)"),
        *("I(pd.factorize(k)[0])", "offset(a.rolling(3, 1).mean())", "I(a + np.r_[0, np.diff(a)])"),
    ],
)
def test_what_cannot_be_frozen_is_refused_except_on_the_fitted_table(data, term):
    res = tg.ols(f"z ~ {term}", data).fit()
    assert_close(res.predict(data), res.fittedvalues)
    for new in data.head(1), data[::-1]:
        with pytest.raises(tg.FormulaError, match="depends on the other rows"):
            res.predict(new)


@pytest.mark.parametrize("term", ["g", "C(g)", "re(g, lam=0.01)", "tv(b, by=g, knots=2, lam=1)"])
@pytest.mark.parametrize(
    ("kind", "spellings"),
    [
        ("booleans", [True, 1, 1.0, "True", "true"]),
        ("integers", [9, 9.0, "9"]),
        ("long integers", [2**60 + 1, str(2**60 + 1)]),
        ("dates", [pd.Timestamp("2020-01-02"), datetime.date(2020, 1, 2), "2020-01-02"]),
    ],
)
def test_level_is_found_in_whatever_type_it_comes(data, term, kind, spellings):
    codes = np.arange(N) % 3
    res = tg.ols(f"z ~ {term}", data.assign(g=FACTORS[kind](codes), z=10.0 * (codes == 1))).fit()
    for level in spellings:
        assert res.predict({"g": [level], "b": 0}).item() == pytest.approx(10, abs=0.01)


@pytest.mark.parametrize("term", ["re(id, lam=0.001)", "C(id)", "re(id % 1000, lam=0.001)"])
@pytest.mark.parametrize(
    "convert",
    [
        lambda ids: {"id": ids},
        lambda ids: {"id": pd.array(ids, "Int64")},
        lambda ids: {"id": [one and one + 10**20 for one in ids]},
        lambda ids: {"id": pl.Series(ids)},
    ],
)
def test_integer_ids_keep_all_their_digits(term, convert, tmp_path):
    ids, z = [10**18 + k % 3 for k in range(30)] + [None], np.arange(31) % 3
    tg.ols(f"z ~ {term}", convert(ids) | {"z": z}).fit().save(tmp_path / "model")
    res = tg.load(tmp_path / "model")
    np.testing.assert_allclose(res.predict(convert(ids[-3:])), [1, 2, np.nan], atol=1e-3)
    assert res.model.column_kinds["id"] == "category"
    as_text = {"id": [str(convert(ids)["id"][2])]}
    assert res.predict(as_text).item() == pytest.approx(2, abs=1e-3)


def test_ids_that_have_become_floats_are_refused(data):
    res = tg.ols("z ~ re(long)", data).fit(lam=1)
    with pytest.raises(tg.InputError, match="over 15 digits"):
        res.predict(data.astype({"long": float}))


def test_long_integers_are_still_numbers_where_they_are_computed_with(data):
    data["long"] = (data["a"] * 1e18).astype(np.int64)
    res = tg.ols("z ~ long + log(long)", data).fit()
    assert_close(res.fittedvalues, tg.ols("z ~ a + log(a)", data).fit().fittedvalues)
    assert res.model.column_kinds["long"] == "number"


def test_column_kinds_say_how_a_file_must_be_read(data):
    data["day"] = FACTORS["dates"](np.arange(N) % 2)
    kinds = tg.ols("z ~ g + C(k) + flag + t.dt.month + span + day", data).column_kinds
    assert [kinds[name] for name in ("g", "t", "day")] == ["category", "date", "date"]
    assert {kinds[name] for name in ("z", "k", "flag", "span")} == {"number"}
