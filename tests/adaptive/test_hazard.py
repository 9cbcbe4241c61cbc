import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import triogram as tg
from tests.reference import SAVED
from triogram._adaptive.families.baseline import Baseline

N = 2000
TIMES = {  # the time at which the baseline's cumulative hazard reaches H
    "weibull 0.1": lambda H: H**10,
    "weibull 0.3": lambda H: H ** (1 / 0.3),
    "weibull 4": lambda H: H**0.25,
    "gompertz": np.log1p,
    "log-logistic": lambda H: np.expm1(H) ** 2.5,
    "bathtub": lambda H: np.minimum((3 * H) ** 4, 2 * H**0.3),
}


@pytest.mark.parametrize("name", TIMES)
def test_baseline_follows_a_hazard_of_any_steepness(name):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(N), "y": rng.random(N), "u": rng.normal(size=N)})
    event = TIMES[name](rng.exponential(size=N) * np.exp(-0.5 * data["u"]))
    censoring = TIMES[name](rng.exponential(4, N))
    data["t"], data["seen"] = np.minimum(event, censoring), event < censoring
    res = tg.adaptive("Surv(t, seen) ~ tri(x, y) + u", data, "hazard", max_vertices=3).fit()
    cox = sm.PHReg(data["t"], data[["u", "x", "y"]], data["seen"]).fit()
    assert res.converged
    assert res.params["u"] == pytest.approx(cox.params[0], abs=0.25 * cox.bse[0])
    times = TIMES[name](-np.log([0.98, 0.9, 0.7, 0.4, 0.1]))
    breslow = cox.baseline_cumulative_hazard_function[0](times) * np.exp(cox.params @ [0, 0.5, 0.5])
    found = res.survival({"x": 0.5, "y": 0.5, "u": 0, "t": times})
    # The bathtub's hazard jumps, which no spline can quite follow.
    np.testing.assert_allclose(found, np.exp(-breslow), atol=0.03 if name == "bathtub" else 0.015)


@pytest.mark.parametrize("shape", [0.2, 1, 2])
def test_rule_integrates_the_hazard_that_the_times_came_from(shape):
    times = np.random.default_rng(1).weibull(shape, N)
    subject, at, weights = Baseline.in_log_time(times, np.ones(N)).nodes(times)
    integrals = np.bincount(subject, weights * shape * at ** (shape - 1))
    np.testing.assert_allclose(integrals, times**shape, rtol=0.02, atol=0.002)


def test_date_may_be_a_covariate_of_a_hazard():
    rng = np.random.default_rng(2)
    data = pd.DataFrame(rng.random((200, 3)), columns=["x", "y", "t"]).assign(seen=1)
    data["entry"] = pd.date_range("2020-01-01", periods=200, freq="7h", tz="Asia/Tokyo")
    data["hour"] = data["entry"].dt.hour
    fits = [
        tg.adaptive(f"Surv(t, seen) ~ tri(x, y) + {term}", data, "hazard", max_vertices=3).fit()
        for term in ("entry.dt.hour", "hour")
    ]
    np.testing.assert_allclose(*(res.survival(data) for res in fits))


def test_version_1_model_keeps_its_own_baseline_when_it_is_saved_again(tmp_path):
    folder = SAVED / "v1-superseded"
    recorded = json.loads((folder / "expected.json").read_text())
    tg.load(folder / "hazard.triogram").save(tmp_path / "again")
    res = pickle.loads(pickle.dumps(tg.load(tmp_path / "again")))
    expected = recorded["models"]["hazard"]["survival"]
    assert list(res.survival(recorded["new"])) == pytest.approx(expected, rel=1e-9)
