import numpy as np
import pandas as pd
import pytest

import triogram as tg
from tests.reference import assert_close, highs_objective


@pytest.fixture
def daily():
    rng = np.random.default_rng(0)
    hour = rng.uniform(0, 96, 301).round(1)
    truth = np.sin(2 * np.pi * hour / 24)
    return pd.DataFrame({"hour": hour, "truth": truth, "z": truth + rng.normal(0, 0.3, 301)})


@pytest.mark.parametrize("model", [tg.quantreg, tg.ols])
@pytest.mark.parametrize("options", ["", ", knots=10", ", order=0"])
def test_closed_curve_joins_up_wherever_its_period_starts(daily, model, options):
    formula = f"z ~ tv(hour, period=24{options})"
    res = model(formula, daily).fit(lam=1.03)
    (curve,) = res.smooths
    assert_close(curve([-1e-9, 24 - 1e-9, 24, 48 + 1e-9]), curve([0, 0, 0, 0]))
    for shift in 7.3, -1000.05:
        moved = model(formula, daily.assign(hour=daily["hour"] + shift)).fit(lam=1.03)
        assert moved.objective == pytest.approx(res.objective, rel=1e-7)
        assert_close(moved.fittedvalues, res.fittedvalues, 1e-4)


def test_closed_curve_pays_for_the_bend_at_its_join(daily, solver):
    model = tg.quantreg("z ~ tv(hour, period=24, knots=[2, 8, 14, 20])", daily)
    res = model.fit(0.4, 2, solver)
    slopes = np.diff(res.smooths[0]([2, 8, 14, 20, 26])) / 6
    assert res.penalty == pytest.approx(np.abs(slopes - np.roll(slopes, 1)).sum())
    assert res.objective == pytest.approx(highs_objective(model, 0.4, 2), rel=1e-7)
    assert np.ptp(model.fit(0.4, 1e9, solver).fittedvalues) < 1e-6


def test_dates_take_a_period_in_days_or_as_a_span(daily):
    daily["when"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(daily["hour"], unit="h")
    day = pd.Timedelta(hours=24)  # noqa: F841
    res = tg.quantreg("z ~ tv(when, period=day)", daily).fit()
    assert len(res.smooths[0].knots) == (daily["hour"] % 24).round(1).nunique()
    assert np.abs(res.fittedvalues - daily["truth"]).mean() < 0.1
    assert res.test_smooths()["pvalue"].item() < 1e-6
    assert list(res.conf_band(bands="uniform").index[[0, -1]]) == [0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("period=0", "period must be a positive number"),
        ("period=-24", "period must be a positive number"),
        ("period='day'", "period must be a positive number"),
        ("period=0.1", "all equal modulo 0.1"),
        ("period=24, constraint='increasing'", "make it constant"),
    ],
)
def test_unusable_period_gets_an_error_that_names_the_cause(daily, options, message):
    with pytest.raises(tg.InputError, match=message):
        tg.quantreg(f"z ~ tv(hour, {options})", daily)


@pytest.mark.parametrize("model", [tg.quantreg, tg.ols])
def test_offset_gives_the_fit_of_the_response_less_it(ridge, model):
    res = model("z ~ offset(3 * u) + tri(x, y) + w + offset(1e6 + w)", ridge).fit()
    taken = 3 * ridge["u"] + 1e6 + ridge["w"]
    plain = model("z ~ tri(x, y) + w", ridge.assign(z=ridge["z"] - taken)).fit()
    assert [smooth.name for smooth in res.smooths] == ["tri(x, y)"]
    assert res.lam == pytest.approx(plain.lam)
    assert list(res.params) == pytest.approx(list(plain.params), abs=1e-5)
    assert_close(res.bse, plain.bse, 1e-4)
    assert_close(res.predict(ridge), plain.fittedvalues + taken)
    assert_close(res.get_prediction(ridge[:5]).se, plain.get_prediction(ridge[:5]).se, 1e-4)


def test_offset_is_a_fixed_column_of_the_design(ridge):
    model = tg.quantreg("z ~ tv(x) + offset(u)", ridge)
    assert list(model.design.fixed[model.design.columns["offset(u)"]]) == [1]
    assert model.fit(lam=0.3).objective == pytest.approx(highs_objective(model, 0.5, 0.3))
    assert model.to_cvxpy(lam=0.3).solve() == pytest.approx(highs_objective(model, 0.5, 0.3))
    with pytest.raises(tg.InputError, match="nothing to estimate"):
        tg.quantreg("z ~ offset(u) - 1", ridge)
