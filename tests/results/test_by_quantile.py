"""The tables of several quantiles, the bootstrap's draws, and the errors for R's habits."""

import numpy as np
import pandas as pd
import pytest

import triogram as tg

QS = [0.3, 0.32, 0.7]
TABLES = [
    lambda res: res.tvalues,
    lambda res: res.pvalues,
    lambda res: res.conf_int(0.1),
    lambda res: res.cov_params(),
    lambda res: res.conf_band(size=5),
    lambda res: res.test_smooths(),
    lambda res: res.wald_test_terms().table,
    lambda res: res.wald_test_terms().summary_frame(),
    lambda res: res.resid,
    lambda res: res.aic,
    lambda res: res.p_lambda,
    lambda res: res.get_prediction({"u": [1, None], "w": 0.5}, scale="original").summary_frame(0.2),
]


@pytest.mark.parametrize("model", [tg.quantreg, tg.gam])
def test_each_table_has_that_of_each_quantile(model, ridge):
    options = {"lam": 1} if model is tg.quantreg else {}
    fits = model("log(z + 9) ~ tv(u) + w", ridge).fit(QS, noncrossing=False, **options)
    for table in TABLES:
        whole = table(fits)
        for q in QS:
            np.testing.assert_array_equal(whole[q], table(fits[q]))
    assert fits.t_test("w")[0.7].pvalue == fits.pvalues.loc["w", 0.7]
    assert fits.f_test("w")[0.7].pvalue == pytest.approx(fits.wald_test_terms().pvalues[1, 2])


def test_sorted_quantiles_take_their_errors_and_residuals_with_them(ridge):
    fits = tg.quantreg("z ~ w + u", ridge).fit(QS)
    new = pd.DataFrame({"w": [-30, 0, 30, 0], "u": [0, -40, 0, 40]})
    prediction, unsorted = fits.get_prediction(new), fits.get_prediction(new, noncrossing=False)
    assert not prediction.predicted_mean.equals(unsorted.predicted_mean)
    pd.testing.assert_frame_equal(prediction.predicted_mean, fits.predict(new))
    for row in new.index:
        ours, each = (
            one.summary_frame().loc[row].to_numpy().reshape(3, 4) for one in (prediction, unsorted)
        )
        np.testing.assert_array_equal(ours, each[each[:, 0].argsort()])
    np.testing.assert_allclose(fits.resid + fits.fittedvalues, ridge[["z"] * 3], atol=1e-12)


def test_bootstrap_draws_give_the_covariance_and_lie_around_the_fit(ridge, tmp_path):
    model = tg.quantreg("z ~ tv(u, lam=1) + w + zone", ridge)
    fits = model.fit([0.4, 0.45], cov_type="bootstrap", n_boot=30)
    res, draws = fits[0.4], fits[0.4].boot_params
    assert draws.shape == (30, 4)
    pd.testing.assert_frame_equal(draws.cov(), res.cov_params())
    assert ((draws.mean() - res.params).abs() < 1.5 * res.bse).all()
    assert fits.boot_params[0.4]["w"].corr(fits.boot_params[0.45]["w"]) > 0.5
    res.save(tmp_path / "model")
    pd.testing.assert_frame_equal(tg.load(tmp_path / "model").boot_params, draws)
    shifted = res.calibrate(folds=3)
    pd.testing.assert_frame_equal(shifted.boot_params - shifted.params, draws - res.params)
    assert model.fit().boot_params is model.fit([0.4]).boot_params is None


@pytest.mark.parametrize(
    ("habit", "ours"),
    [
        (lambda res, d: res.summary(se="nid"), "se='nid'"),
        (lambda res, d: res.summary(se="boot", R=200), "tg.rq"),
        (lambda res, d: res.summary(cluster=d["g"]), "groups="),
        (lambda res, d: res.summary(covariance=True), "cov_params"),
        (lambda res, d: res.predict(d, interval="confidence", level=0.9), "get_prediction"),
        (lambda res, d: res.predict(newdata=d), "new="),
        (lambda res, d: res.predict(d, **{"se.fit": True}), "get_prediction"),
        (lambda res, d: res.conf_int(level=0.9), "alpha="),
        (lambda res, d: res.predict(d, extrapolat="nan"), "'extrapolate'"),
        (lambda res, d: tg.rq("y ~ a", data=d, cluster="g"), "groups="),
        (lambda res, d: tg.rq("y ~ a", data=d, se="boot", R=500), "n_boot=500"),
        (lambda res, d: tg.rqss("y ~ qss(a)", data=d, se="nid"), "cov_type="),
        (lambda res, d: tg.ols("y ~ a", d).fit(cov_kwds={}), "groups="),
        (lambda res, d: tg.gam("y ~ a", d).fit().summary(se="nid"), "when you fit"),
    ],
)
@pytest.mark.parametrize("tau", [0.5, [0.4, 0.6]])
def test_habit_gets_a_type_error_with_our_spelling(habit, ours, tau, weighted):
    with pytest.raises(TypeError, match=ours) as caught:
        habit(tg.rq("y ~ a", tau, weighted), weighted)
    assert isinstance(caught.value, tg.TriogramError)
