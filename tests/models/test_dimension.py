"""The dimension of a quantile fit, when responses are tied or the optimum is not unique."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space

import triogram as tg


@pytest.fixture
def data():
    rng, data = np.random.default_rng(0), tg.datasets.make_ridge(160, seed=3)
    return data.assign(g=np.arange(160) // 4, count=rng.poisson(2, 160), step=data["z"] // 3)


def dense_dimension(res):
    """The rank, at the observations, of the functions that are flat where the fit is."""
    design = res.model.design
    beta = np.concatenate([res.params, *(smooth.values for smooth in res.smooths)])
    H = design.H.toarray()
    H /= np.linalg.norm(H, axis=1, keepdims=True)
    return np.linalg.matrix_rank(design.A @ null_space(H[np.abs(H @ beta) < 1e-6]), tol=1e-6)


@pytest.mark.parametrize(
    ("formula", "size"), [("count ~ x", 2), ("z ~ C(g)", 40), ("z ~ x + C(g)", 41)]
)
def test_linear_model_counts_its_coefficients(data, formula, size):
    res = tg.quantreg(formula, data).fit()
    assert len(res.interpolated) != size
    assert (res.p_lambda, res.df_resid) == (size, 160 - size)
    assert res.aic == pytest.approx(-2 * res.llf + 2 * size)


@pytest.mark.parametrize(
    ("formula", "lam"),
    [
        ("step ~ tri(x, y)", 0.1),
        ("step ~ tri(x, y)", 1e4),
        ("step ~ tv(x, knots=30)", 0.05),
        ("z ~ tri(x, y) + C(g)", 1e4),
        ("z ~ re(g)", 2),
    ],
)
def test_dimension_is_that_of_the_space_in_which_the_fit_moves(data, solver, formula, lam):
    res = tg.quantreg(formula, data).fit(lam=lam, solver=solver)
    assert res.p_lambda == dense_dimension(res) != len(res.interpolated)


def test_copies_of_a_row_add_no_dimension(data, solver):
    once = tg.quantreg("z ~ tri(x, y)", data).fit(lam=0.2, solver=solver)
    twice = tg.quantreg("z ~ tri(x, y)", pd.concat([data, data])).fit(lam=0.4, solver=solver)
    assert twice.p_lambda == once.p_lambda == len(once.interpolated)


def test_rqss_counts_zero_residuals_as_r_does(data):
    res = tg.rqss("step ~ qss(x, lambda = 1)", data=data)
    assert res.p_lambda == np.sum(np.abs(res.resid) < 1e-6) > 2 * dense_dimension(res)
    assert res.df_resid == 160 - res.p_lambda
