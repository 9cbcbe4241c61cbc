import json

import numpy as np
import pytest
import statsmodels.formula.api as smf

import triogram as tg
from tests.reference import SAVED, assert_close


@pytest.mark.parametrize(
    "right", ["tri(x, y, dummies=20) + w", "tv(u.round(1)) + tri(x, y, vertices=30)"]
)
@pytest.mark.parametrize("lam", [0.01, 30])
def test_fit_trace_and_errors_equal_the_closed_form(ridge, right, lam):
    model = tg.ols(f"z ~ {right}", ridge, weights="u")
    res, A, H, w = model.fit(lam), model.design.A.toarray(), model.design.H.toarray(), model.weights
    smoother = (
        A @ np.linalg.pinv(A.T * w @ A + lam * H.T @ H, rcond=1e-13, hermitian=True) @ A.T * w
    )
    assert_close(res.fittedvalues, smoother @ ridge["z"])
    assert res.p_lambda == pytest.approx(np.trace(smoother), rel=1e-4)
    variances = smoother**2 @ res.resid**2 * 151 / res.df_resid
    assert_close(res.get_prediction().se, np.sqrt(variances), 1e-3)
    assert res.objective == pytest.approx(model.to_cvxpy(lam).solve("CLARABEL"), rel=1e-6)


@pytest.mark.parametrize(("ours", "theirs"), [("robust", "HC1"), ("nonrobust", "nonrobust")])
def test_linear_fit_equals_statsmodels(ridge, ours, theirs):
    res = tg.ols("z ~ zone + w", ridge).fit(cov_type=ours)
    expected = smf.ols("z ~ zone + w", ridge).fit(cov_type=theirs)
    assert_close(res.params, expected.params[res.params.index])
    assert_close(res.bse, expected.bse[res.params.index], 1e-4)
    assert res.aic == pytest.approx(expected.aic)


def test_gcv_is_minimised(ridge):
    res = tg.ols("z ~ tri(x, y)", ridge).fit()
    assert res.path["gcv"].min() == pytest.approx(
        151 * (res.resid**2).sum() / (151 - res.p_lambda) ** 2
    )


@pytest.mark.parametrize(
    ("constraint", "penalty"), [(None, "l1"), ("concave", "l1"), ("concave", "l2")]
)
def test_constrained_and_l1_fits_are_optimal_and_their_dimension_is_the_divergence(
    constraint, penalty
):
    data = tg.datasets.make_ridge(40, seed=1)

    def fit(z):
        return tg.ols(f"z ~ tri(x, y, constraint={constraint!r})", data.assign(z=z)).fit(
            0.3, penalty
        )

    res = fit(data["z"])
    moves = [fit(data["z"] + 1e-3 * (data.index == k)).fittedvalues[k] for k in data.index]
    assert res.objective == pytest.approx(
        res.model.to_cvxpy(0.3, penalty).solve("SCS", eps=1e-9), rel=1e-6
    )
    assert res.p_lambda == pytest.approx((moves - res.fittedvalues).sum() / 1e-3, rel=0.02)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
@pytest.mark.parametrize("right", ["tri(x, y)", "tv(x) + y"])
def test_extreme_lambda_gives_the_plane_or_interpolates(ridge, penalty, right):
    model = tg.ols(f"z ~ {right}", ridge)
    assert_close(
        model.fit(1e12, penalty).fittedvalues, smf.ols("z ~ x + y", ridge).fit().fittedvalues
    )
    assert tg.ols("z ~ tri(x, y)", ridge).fit(0, penalty).p_lambda == pytest.approx(151, abs=0.01)


@pytest.mark.parametrize("n", [30, 300])
@pytest.mark.parametrize(
    ("term", "integral"),
    [("tri(x, y, order=0)", 9 * 50), ("tv(x, order=0)", 9 * 10), ("tv(x, order=0, knots=5)", 90)],
)
def test_squared_penalty_at_order_0_is_the_integral_of_the_squared_slope(n, term, integral):
    corners = [[0, 0], [10, 0], [0, 5], [10, 5]]
    x, y = np.vstack([corners, np.random.default_rng(0).random((n, 2)) * [10, 5]]).T
    res = tg.ols(f"z ~ {term}", {"x": x, "y": y, "z": 3 * x}).fit(lam=1e-9)
    assert res.penalty == pytest.approx(integral, rel=1e-4)


def test_squared_slope_of_a_closed_curve_is_integrated_too():
    x = np.array([0, 0.1, 0.1 + 1e-10, 0.5, 2, 3.7])
    res = tg.ols("z ~ tv(x, order=0, period=4)", {"x": x, "z": abs(x - 2)}).fit(lam=1e-8)
    assert res.penalty == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize("term", ["tri(x, y, order=0)", "tv(x, order=0)"])
def test_search_at_order_0_finds_an_inner_lam_in_any_units(term):
    data = tg.datasets.make_ridge(200, seed=1).eval("z = z - truth + 2 * sin(5 * x)")
    res = tg.ols(f"z ~ {term}", data).fit()
    scaled = tg.ols(f"z ~ {term}", data * [1000, 1000, 1, 1]).fit()
    np.testing.assert_allclose(scaled.fittedvalues, res.fittedvalues, atol=1e-3)
    assert (res.fittedvalues - 2 * np.sin(5 * data["x"])).std() < 0.5


def test_version_1_fit_at_order_0_keeps_the_penalty_that_it_minimised(tmp_path):
    folder = SAVED / "v1-superseded"
    expected = json.loads((folder / "expected.json").read_text())["models"]["plateaus"]
    tg.load(folder / "plateaus.triogram").save(tmp_path / "again")
    res = tg.load(tmp_path / "again")
    for fit in res, res.model.fit(lam=list(res.lam)):
        assert fit.objective == pytest.approx(expected["objective"], rel=1e-7)
