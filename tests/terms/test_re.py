import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import triogram as tg
from tests.reference import assert_close, highs_objective


@pytest.fixture
def schools():
    rng = np.random.default_rng(0)
    school, w = rng.integers(0, 60, 600), rng.normal(size=600)
    effect = rng.normal(size=60)[school]
    z = 2 + w + effect + rng.normal(size=600)
    return pd.DataFrame({"school": 10 * school, "w": w, "effect": effect, "z": z})


def test_mean_is_ridge_regression(schools):
    weights = np.random.default_rng(1).uniform(1, 3, 600)
    res = tg.ols("z ~ re(school)", schools, weights).fit(lam=7)
    ridge = Ridge(7).fit(pd.get_dummies(schools["school"]), schools["z"], weights)
    assert_close(res.smooths[0].values, ridge.coef_, 1e-9)
    assert res.params["Intercept"] == pytest.approx(ridge.intercept_)


def test_quantile_has_an_absolute_penalty(schools, solver):
    model = tg.quantreg("z ~ w + re(school)", schools)
    res = model.fit(0.3, 3.1, solver)
    assert res.objective == pytest.approx(highs_objective(model, 0.3, 3.1), rel=1e-7)
    assert res.penalty == pytest.approx(np.abs(res.smooths[0].values).sum())
    assert model.fit(0.3, 1e9, solver).objective == pytest.approx(
        tg.quantreg("z ~ w", schools).fit(0.3).objective
    )


@pytest.mark.parametrize("model", [tg.quantreg, tg.ols])
def test_chosen_lambda_beats_both_pooling_and_no_pooling(schools, model):
    truth = 2 + schools["w"] + schools["effect"]
    errors = [
        np.mean((model(f"z ~ w + {term}", schools).fit().fittedvalues - truth) ** 2)
        for term in ("re(school)", "C(school)", "1")
    ]
    assert errors[0] < min(errors[1:])


def test_unseen_level_predicts_zero_and_a_missing_one_nan(schools):
    for data in schools, schools.assign(school=schools["school"].map("S{}".format)):
        res = tg.ols("z ~ re(school)", data).fit(lam=1)
        (effects,) = res.smooths
        asked = [effects.levels[4], 5 if data is schools else "new", None]
        expected = [effects.values[4], 0, np.nan]
        assert_close(res.predict({"school": asked}) - res.params["Intercept"], expected)
        assert_close(effects(asked), expected)


@pytest.mark.parametrize("count", [12, 300])
def test_effects_are_tested_and_drawn(count):
    rng, g = np.random.default_rng(2), np.arange(count).repeat(6)
    noise, effect = rng.normal(size=len(g)), rng.normal(size=count)[g]
    null, real = (
        tg.quantreg("z ~ re(g)", {"g": g, "z": z}).fit(lam=1) for z in (noise, noise + 2 * effect)
    )
    assert real.test_smooths()["pvalue"].item() < 0.001 < null.test_smooths()["pvalue"].item()
    drawn = real.plot(bands="pointwise").containers[0].lines[0].get_ydata()
    assert_close(drawn, np.sort(real.smooths[0].values))
    assert f"{count} levels" in str(real.summary())


@pytest.mark.parametrize(
    ("column", "message"),
    [("0 * w", "only one level"), ("w", "level of its own"), ("school + 2**60", "over 15 digits")],
)
def test_unusable_factor_gets_an_error_that_names_the_cause(schools, column, message):
    with pytest.raises(tg.InputError, match=message):
        tg.quantreg(f"z ~ re({column})", schools)


def test_names_that_older_programs_may_use_stay_theirs(schools):
    def offset(values):
        return values + 1

    assert list(tg.ols("z ~ offset(w)", schools).fit().params.index) == ["Intercept", "offset(w)"]
    exec("import re\nfrom triogram import *", scope := {})
    assert scope["re"].escape(".") == r"\."


def test_imported_terms_still_work_in_formulas_and_explain_a_direct_call(schools):
    re = tg.re
    assert len(tg.ols("z ~ re(school)", schools).fit(lam=1).smooths) == 1
    with pytest.raises(tg.FormulaError, match="text of a formula"):
        re(schools["school"])
