import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import norm, t

import triogram as tg
from tests.reference import assert_close


@pytest.mark.parametrize("q", [0.2, 0.5])
def test_linear_fit_agrees_with_statsmodels(ridge, solver, q):
    res = tg.quantreg("z ~ x + w + u", ridge).fit(q, solver=solver)
    assert_close(res.params, smf.quantreg("z ~ x + w + u", ridge).fit(q, p_tol=1e-10).params, 1e-4)


@pytest.mark.parametrize("q", [0.1, 0.5])
def test_robust_errors_reach_the_asymptotic_sandwich_under_heteroscedasticity(q):
    rng = np.random.default_rng(0)
    w = rng.uniform(0, 3, 40_000)
    res = tg.quantreg("z ~ w", {"w": w, "z": (0.3 + w) * rng.normal(size=len(w))}).fit(
        q, solver="frisch-newton"
    )
    X = np.column_stack([np.ones(len(w)), w])
    inverse = np.linalg.inv(X.T * (norm.pdf(norm.ppf(q)) / (0.3 + w)) @ X)
    expected = np.sqrt(np.diag(q * (1 - q) * inverse @ X.T @ X @ inverse))
    assert list(res.bse) == pytest.approx(expected, rel=0.12)


def test_bootstrap_is_seeded_the_same_in_parallel_and_near_the_sandwich(ridge):
    model = tg.quantreg("z ~ tri(x, y) + w", ridge)
    first, again, other = (
        model.fit(lam=0.3, cov_type="bootstrap", n_boot=60, seed=seed, n_jobs=jobs).bse
        for seed, jobs in ((0, 1), (0, 2), (1, 1))
    )
    assert_close(again, first)
    assert not np.allclose(other, first)
    assert first["w"] == pytest.approx(model.fit(lam=0.3).bse["w"], rel=0.4)


def test_prediction_errors_of_a_linear_fit_come_from_its_covariance(ridge):
    res = tg.quantreg("z ~ w", ridge).fit()
    frame, row = res.get_prediction({"w": [2]}).summary_frame(0.1), np.array([1, 2])
    assert frame["se"].item() == pytest.approx(np.sqrt(row @ res.cov_params() @ row), rel=1e-4)
    reach = t.ppf(0.95, 149) * frame["se"].item()
    assert (frame["upper"] - frame["fit"]).item() == pytest.approx(reach)


def test_uniform_band_of_a_line_is_that_of_simulation(ridge):
    res = tg.rqss("z ~ qss(u, lambda=1e6)", data=ridge)
    pointwise, uniform = (res.conf_band(bands=kind) for kind in ("pointwise", "uniform"))
    line, u = tg.rqss("z ~ u", data=ridge), uniform.index.to_numpy()
    assert_close(pointwise["se"], line.get_prediction({"u": u}).se, 1e-3)
    draws = np.random.default_rng(0).multivariate_normal([0, 0], line.cov_params(), 20_000)
    largest = np.abs((draws[:, :1] + draws[:, 1:] * u) / uniform["se"].to_numpy()).max(axis=1)
    assert ((uniform["upper"] - uniform["fit"]) / uniform["se"]).iloc[0] == pytest.approx(
        np.quantile(largest, 0.95), rel=0.03
    )


@pytest.mark.parametrize("make", [tg.quantreg, tg.ols])
def test_smooth_test_tells_a_ridge_from_a_line(ridge, make):
    table = make("z ~ tri(x, y) + tv(u) + w", ridge).fit(lam=[0.3, 1]).test_smooths()
    assert table["pvalue"]["tri(x, y)"] < 1e-6
    assert table["pvalue"]["tv(u)"] > 0.05


def test_smooth_test_has_uniform_p_values_under_the_null():
    pvalues = []
    for seed in range(150):
        x, noise = np.random.default_rng(seed).random((2, 120))
        res = tg.quantreg("z ~ tv(x)", {"x": x, "z": x + np.log(noise)}).fit(
            0.7, 1e9, "frisch-newton"
        )
        pvalues.append(res.test_smooths()["pvalue"].item())
    assert list(pd.Series(pvalues).quantile([0.1, 0.5, 0.9])) == pytest.approx(
        [0.1, 0.5, 0.9], abs=0.1
    )


def test_lasso_vector_of_the_wrong_length_lists_the_coefficients(ridge):
    with pytest.raises(tg.InputError, match="2 values.*3 linear coefficients: Intercept, w, u"):
        tg.rqss("z ~ w + u", data=ridge, method="lasso", lam=[1, 2])


def test_lasso_on_the_intercept_is_that_of_the_definition(ridge):
    res = tg.rqss("z ~ qss(u) + w", data=ridge, method="lasso", lam=[1e3, 2])
    assert res.params["Intercept"] == pytest.approx(0, abs=1e-6)
    assert res.objective == pytest.approx(
        res.fidelity + res.penalty / 2 + abs(res.params["w"]), rel=1e-6
    )
