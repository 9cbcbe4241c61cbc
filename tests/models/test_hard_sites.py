import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import triogram as tg
from tests.reference import assert_close, highs_objective, rotated


def fit(data, solver, formula="z ~ tri(x, y)", lam=0.173):
    res = tg.quantreg(formula, data).fit(q=0.4, lam=lam, solver=solver)
    assert res.converged
    return res


def assert_same_fit(a, b):
    assert_close(a.fittedvalues.sort_index(), b.fittedvalues.sort_index(), 1e-5)
    assert a.p_lambda == b.p_lambda


@pytest.fixture
def grid():
    x, y = np.indices((14, 14)).reshape(2, -1) / 13
    z = np.sin(4 * x) * y + np.random.default_rng(0).normal(0, 0.1, 196)
    return pd.DataFrame({"x": x, "y": y, "z": z})


@pytest.mark.parametrize("options", ["", ", dummies=40", ", collar=True"])
def test_utm_offset_leaves_the_fit_unchanged(ridge, grid, solver, options):
    def near_and_far(data):
        far = data.assign(x=data["x"] + 500_000, y=data["y"] + 4_600_000)
        return [fit(one, solver, f"z ~ tri(x, y{options})") for one in (data, far)]

    assert_same_fit(*near_and_far(ridge))
    near, far = near_and_far(grid)  # whose symmetry leaves more than one optimum
    assert far.objective == pytest.approx(near.objective, rel=1e-7)
    assert far.p_lambda == near.p_lambda


@given(st.integers(0, 1000), st.floats(0, 360), st.sampled_from([1e-6, 1, 1e6]), st.booleans())
def test_rotating_and_scaling_the_sites_leaves_the_fit_unchanged(seed, degrees, scale, collar):
    def moved(points):
        return rotated(points.assign(x=(points["x"] + 3) * scale, y=points["y"] * scale), degrees)

    data = tg.datasets.make_ridge(61, seed=seed)
    extra = tg.datasets.make_ridge(10, seed=seed + 1)[["x", "y"]] / 2 + 0.25
    formula = f"z ~ tri(x, y, dummies=extra, collar={collar})"
    first = tg.quantreg(formula, data).fit(q=0.4, lam=0.1)
    extra = moved(extra)
    assert_same_fit(tg.quantreg(formula, moved(data)).fit(q=0.4, lam=0.1), first)


def test_sites_1e_11_apart_share_a_vertex(ridge, solver):
    twin = ridge.head(1).assign(x=ridge["x"][0] + 1e-11, z=0.0)
    res = fit(pd.concat([ridge, twin]), solver)
    assert len(res.smooths[0].vertices) == len(ridge)
    assert res.fittedvalues.iloc[-1] == pytest.approx(res.fittedvalues.iloc[0])


@pytest.mark.parametrize("jitter", [1e-5, 1e-6, 1e-7, 1e-8, 1e-10])
@pytest.mark.parametrize("coords", ["planar", "lonlat"])
def test_many_sales_at_nearly_one_spot_get_a_certified_fit(solver, jitter, coords):
    rng, data = np.random.default_rng(0), tg.datasets.make_ridge(400)
    places = np.array([-87.9, 41.6]) + 0.4 * data[["x", "y"]].to_numpy()
    places[:150] = places[0] + jitter * rng.normal(size=(150, 2))
    data[["x", "y"]] = places
    res = fit(data, solver, f"z ~ tri(x, y, coords={coords!r})")
    assert_close(res.predict(data), res.fittedvalues)


def test_regular_grid_is_fitted_alike_in_any_row_order(grid, solver):
    for data in grid, rotated(grid, 30), rotated(grid, 30).round(6), rotated(grid, 30).round(4):
        res = fit(data, solver)
        assert res.objective == pytest.approx(highs_objective(res.model, 0.4, 0.173), rel=1e-6)
        assert_same_fit(fit(data.sample(frac=1, random_state=1), solver), res)


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([0, 1, 2, 3], [0.1, 0.4, 0.7, 1]),
        ([0, 1, 0, 1], [5, 6, 5, 6]),
        ([1], [1]),
        ([0, 1, 2], [3, 3, 3]),
    ],
)
def test_sites_on_a_line_get_an_error_that_suggests_tv(x, y):
    with pytest.raises(tg.InputError, match=r"(one line|fewer than three).*tv\(\)"):
        tg.quantreg("z ~ tri(x, y)", {"x": x, "y": y, "z": np.arange(len(x))})


def test_three_sites_give_their_plane(solver):
    res = fit({"x": [0, 1, 0], "y": [0, 0, 1], "z": [1, 2, 4]}, solver)
    assert res.predict({"x": [0.25], "y": [0.5]}).item() == pytest.approx(2.75)
    assert "too few residuals" in str(res.summary())


def test_years_against_dollars_get_a_warning_that_standardize_removes(ridge, solver):
    data = ridge.assign(x=1990 + 30 * ridge["x"], y=400_000 * ridge["y"])
    with pytest.warns(tg.TriogramWarning, match='coords="standardize"'):
        tg.quantreg("z ~ tri(x, y)", data)
    formula = "z ~ tri(x, y, coords='standardize')"
    assert_same_fit(fit(data, solver, formula), fit(ridge, solver, formula))


@pytest.mark.parametrize("options", ["", ", dummies=30", ", vertices=30", ", collar=True"])
def test_predicting_at_the_training_sites_gives_the_fitted_values(ridge, grid, solver, options):
    for data in ridge, grid, rotated(grid, 30), grid + 4.6e6 * np.array([1, 1, 0]):
        res = fit(data, solver, f"z ~ tri(x, y{options})")
        assert_close(res.predict(data, extrapolate="raise"), res.fittedvalues, 1e-7)
