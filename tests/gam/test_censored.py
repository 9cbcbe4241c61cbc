"""Responses under a detection limit, or over an instrument's range."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats

import triogram as tg
from tests.gam.samples import waves
from tests.reference import assert_close


@pytest.fixture
def soil():
    """Half of the rows are under a limit, which is that of one of two laboratories."""
    data = waves(400, noise=0.4).eval("zinc = exp(5 + 2 * truth + 0.4 * e)")
    limit = data["zinc"].median() * np.where(data["w"] > 0, 1.25, 0.8)
    data["low"] = data["zinc"] < limit
    data["value"] = np.maximum(data["zinc"], limit)
    return data.assign(cell=np.where(data["low"], "<", "") + data["value"].map(repr))


def fit(formula, data, **options):
    return tg.gam(formula, data, "gaussian", **options).fit()


def test_linear_fit_is_the_maximum_of_tobins_likelihood():
    data = waves(800).eval("z = 100 * (w + e / sqrt(1 + x))").eval("u = 1 + x")
    data = data.assign(low=data["z"] < -50, high=data["z"] > 90, z=data["z"].clip(-50, 90))
    res = fit("censored(z, below=low, above=high) ~ w", data, weights="u")

    def loss(b):
        law = stats.norm(b[0] + b[1] * data["w"], b[2] / np.sqrt(data["u"]))
        each = [law.logcdf(data["z"]), law.logsf(data["z"])]
        return -np.select([data["low"], data["high"]], each, law.logpdf(data["z"])).sum()

    ours = np.r_[res.params, np.sqrt(res.family_params)]
    assert res.llf == pytest.approx(-loss(ours))
    assert ours == pytest.approx(optimize.minimize(loss, ours).x, abs=0.4)


def test_map_beats_half_the_limit_and_comes_in_the_original_units(soil, tmp_path):
    fit("log(censored(value, below=low)) ~ tri(x, y)", soil).save(tmp_path / "model")
    res, new = tg.load(tmp_path / "model"), waves(2000, seed=1)
    halved = fit("log(value / (1 + low)) ~ tri(x, y)", soil)
    errors = [
        np.abs(one.predict(new, "nearest") - 5 - 2 * new["truth"]).mean() for one in (res, halved)
    ]
    assert errors[0] < 0.7 * errors[1]
    assert res.family_params["dispersion"] == pytest.approx(0.16, rel=0.25)
    assert stats.kstest(res.resid_quantile, "norm").pvalue > 0.01
    assert_close(res.predict(scale="original"), res.distribution(scale="original").quantile(0.5))
    assert res.map(resolution=0.1, scale="original").plot().get_title() == "Mean of value"
    assert f"{soil['low'].sum()} rows are known only" in str(res.summary())


def test_every_spelling_gives_one_fit(soil):
    expected = fit("log(censored(value, below=low)) ~ truth", soil).params
    soil["word"], soil["comma"] = (
        soil["low"].map({True: "Yes", False: "no"}),
        soil["cell"].str.replace(".", ","),
    )
    for response in "log(censored(cell))", "log(censored(comma))", "censored(log(value), word)":
        assert_close(fit(f"{response} ~ truth", soil).params, expected)
    assert_close(fit("log(1 / censored(cell)) ~ truth", soil).params, -expected)


def test_level_that_is_never_detected_has_a_low_and_unsure_coefficient(soil):
    res = fit("log(censored(cell)) ~ truth + I(low & (w > 1))", soil)
    assert -10 < res.params.iloc[-1] < 0 < -res.params.iloc[-1] < 2 * res.bse.iloc[-1]


def test_validation_does_not_count_a_prediction_under_the_limit_as_wrong(soil):
    model = tg.gam("log(censored(cell)) ~ truth", soil, "gaussian")
    assert tg.cross_validate(model, by="rows").scores["mae"] < 0.25


def test_callers_function_of_that_name_wins(soil):
    def censored(values):
        return 2 * values

    assert_close(tg.ols("censored(x) ~ x", soil).fit().params, [0, 2])


@pytest.mark.parametrize(
    ("formula", "model", "message"),
    [
        ("cell ~ x", tg.gam, r"censored\(cell\)"),
        ("log(cell) ~ x", tg.quantreg, r"censored\(cell\)"),
        ("censored(cell) ~ x", partial(tg.gam, family="gamma"), 'family="gaussian"'),
        ("censored(cell) ~ x", tg.ols, 'family="gaussian"'),
        ("censored(cell) ~ tri(x, y)", tg.adaptive, 'family="gaussian"'),
        ("x ~ censored(cell)", fit, "only for the response"),
        ("censored(value, below=x) ~ x", fit, "true or false"),
        ("censored(value, below=x > -1) ~ x", fit, "not censored"),
        ("censored(cell, above=low) ~ x", fit, "both below and above"),
    ],
)
def test_misuse_is_named(soil, formula, model, message):
    with pytest.raises(tg.InputError, match=message):
        model(formula, soil)


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_level_that_is_never_detected_is_predicted_to_be_under_its_limit(soil, family):
    soil["is_clean"] = soil["low"] & (soil["w"] > 1)
    res = tg.gam("log(censored(cell)) ~ tri(x, y, vertices=40) + is_clean", soil, family).fit()
    clean = soil[soil["is_clean"]]
    law = res.distribution(clean, scale="original")
    assert law.mean().mean() < clean["value"].mean()
    assert law.sf(clean["value"]).mean() < 2 / len(clean)


def test_noise_survives_when_few_rows_are_detected():
    def noise(seed):
        data = waves(200, 0.3, seed).assign(low=lambda d: d["z"] < d["z"].quantile(0.9))
        data["z"] = data["z"].clip(data["z"].quantile(0.9))
        return fit("censored(z, low) ~ tri(x, y)", data).family_params["dispersion"] ** 0.5

    assert [noise(seed) for seed in range(4)] == pytest.approx([0.3] * 4, abs=0.15)


@pytest.mark.parametrize("flag", ["qualifier == 'U'", "word", "number"])
def test_blank_flag_is_a_detect(soil, flag, tmp_path):
    expected, low = fit("log(censored(value, low)) ~ truth", soil).params, soil["low"]
    soil["qualifier"] = soil["w"].gt(1).map({True: "J"}).mask(low, "U")
    soil["word"], soil["number"] = low.map({True: "yes"}), low.map({True: 1.0})
    fit(f"log(censored(value, below={flag})) ~ truth", soil).save(tmp_path / "model")
    assert_close(tg.load(tmp_path / "model").params, expected)


def test_flagged_rows_with_no_limit_bring_a_warning(soil):
    blank = soil.assign(value=soil["value"].mask(soil["low"]))
    with pytest.warns(tg.TriogramWarning, match=f"{soil['low'].sum()} rows are marked as censored"):
        fit("censored(value, below=low) ~ truth", blank)
    blank = soil.assign(value=soil["value"].where(soil["low"] | (soil["w"] < 1)))
    assert fit("censored(value, below=low) ~ truth", blank).nobs == blank["value"].count()
