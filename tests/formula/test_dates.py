import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from dateutil import tz

import triogram as tg
from tests.reference import assert_close


@pytest.fixture(params=[None, "Asia/Tokyo"])
def data(request):
    t = pd.date_range("2020-01-01", periods=120, freq="19h", tz=request.param)
    rng = np.random.default_rng(0)
    end = t + pd.to_timedelta(rng.integers(1, 900, 120), "h")
    return pd.DataFrame({"t": t, "end": end, "z": rng.normal(size=120)})


def seconds(dates):
    return dates.dt.as_unit("s").astype("int64")


def month(dates):
    return dates.dt.month


@pytest.mark.parametrize(
    ("code", "in_pandas"),
    [
        ("t > '2020-03-01'", lambda d: d.t > "2020-03-01"),
        ("t == '2020-01-01 19:00'", lambda d: d.t == "2020-01-01 19:00"),
        ("t < '2020-02-01T03:00Z'", lambda d: seconds(d.t) < 1580526000),
        ("pd.Timestamp('2020-03-01') <= t", lambda d: d.t >= "2020-03-01"),
        ("t > datetime.date(2020, 3, 1)", lambda d: d.t > "2020-03-01"),
        ("t > np.datetime64('2020-03-01')", lambda d: d.t > "2020-03-01"),
        ("t.between('2020-02', '2020-03')", lambda d: d.t.between("2020-02", "2020-03")),
        ("t.isin(['2020-01-01', '2020-01-20'])", lambda d: d.index.isin([0, 24])),
        ("t.dt.hour", lambda d: d.t.dt.hour),
        ("t.dt.isocalendar().week", lambda d: d.t.dt.isocalendar().week),
        ("(end - t).dt.days", lambda d: (d.end - d.t).dt.days),
        ("end - t > pd.Timedelta(days=9)", lambda d: d.end - d.t > pd.Timedelta(days=9)),
        ("(t + pd.Timedelta(days=9)).dt.month", lambda d: (d.t + pd.Timedelta(days=9)).dt.month),
        ("t - pd.Timestamp('2020-01-01')", lambda d: np.arange(120) * 19 / 24),
        ("t.dt.month - t.max().month", lambda d: d.t.dt.month - d.t.max().month),
        ("t.dt.floor('D') > t - 0.5", lambda d: d.t.dt.hour < 12),
        ("pd.to_datetime(t).dt.day", lambda d: d.t.dt.day),
        ("month(t)", lambda d: d.t.dt.month),
        ("t // 7", lambda d: seconds(d.t) // (7 * 86400)),
    ],
)
def test_date_means_what_it_does_in_pandas(data, code, in_pandas):
    res = tg.ols(f"z ~ 0 + I({code})", data.assign(z=np.asarray(in_pandas(data), float))).fit()
    assert_close(res.fittedvalues, np.asarray(in_pandas(data), float))
    assert res.params.item() == pytest.approx(1)


def test_subset_compares_dates(data):
    model = tg.ols("z ~ t", data, subset="t >= '2020-02-01' & t.dt.day_of_week < 5")
    assert model.nobs == ((data.t >= "2020-02-01") & (data.t.dt.day_of_week < 5)).sum()
    with pytest.raises(tg.FormulaError, match="'01/02/2020' is not a date"):
        tg.ols("z ~ t", data, subset="t > '01/02/2020'")


def test_date_may_be_given_as_text_or_by_polars_after_saving(data, tmp_path):
    fitted = tg.ols("z ~ t + t.dt.hour", data).fit()
    fitted.save(tmp_path / "model")
    res, t = tg.load(tmp_path / "model"), data["t"].head(3)
    for given in t.dt.strftime("%Y-%m-%d %H:%M"), t.map(pd.Timestamp.isoformat), pl.from_pandas(t):
        assert_close(res.predict({"t": given}), fitted.fittedvalues[:3])
    assert res.predict({"t": ["2020-01-01", None]}).isna().tolist() == [False, True]
    for text in "soon", "2020-13-45":
        with pytest.raises(tg.InputError, match=text):
            res.predict({"t": [text]})


def test_number_for_a_date_counts_days_with_a_warning(data):
    res = tg.ols("z ~ t", data).fit()
    with pytest.warns(tg.TriogramWarning, match="numbers, such as 18300"):
        found = res.predict({"t": [18300]}).item()
    assert found == pytest.approx(res.params @ [1, 18300])


def test_date_that_has_lost_its_zone_gets_a_warning():
    t = pd.date_range("2020-01-01", periods=9, tz="Asia/Tokyo")
    res = tg.ols("z ~ t", {"t": t, "z": np.arange(9) % 2}).fit()
    with pytest.warns(tg.TriogramWarning, match="taken as UTC"):
        assert_close(res.predict({"t": t.tz_convert(None)}), res.fittedvalues)


@pytest.mark.parametrize("convert", [lambda t: t.astype("M8[s]"), np.ndarray.tolist])
def test_dates_may_lie_beyond_the_reach_of_nanoseconds(convert):
    t = np.array(["1500-01-01", "1600-06-01", "2000-01-01", "2500-01-01"], "M8[D]")
    res = tg.ols("z ~ 0 + t", {"t": convert(t), "z": t.astype(float)}).fit()
    assert res.predict({"t": ["1500-01-02"]}).item() == pytest.approx(t[0].astype(float) + 1)
    years = {"t": convert(t), "z": [1500, 1600, 2000, 2500]}
    assert tg.ols("z ~ 0 + t.dt.year", years).fit().params.item() == pytest.approx(1)


@pytest.mark.parametrize(
    "zone",
    [
        datetime.timezone(datetime.timedelta(hours=-3), "local"),
        pd.Timestamp("2020-01-01T00:00+01:30").tzinfo,
        tz.tzoffset(None, 3600),
        tz.tzutc(),
    ],
)
def test_time_zone_without_a_name_survives_saving(zone, tmp_path):
    t = pd.date_range("2020-01-01", periods=20, freq="401h", tz=zone)
    data = pd.DataFrame({"t": t, "z": t.hour}, index=t)
    tg.ols("z ~ t.dt.hour", data).fit().save(tmp_path / "model")
    res = tg.load(tmp_path / "model")
    assert list(map(str, res.resid.index)) == list(map(str, t))
    assert_close(res.predict(data), t.hour)
