import cvxpy as cp
import numpy as np
import pytest

import triogram as tg
from tests.reference import assert_close, highs_objective


def fit(formula, data, solver="auto"):
    return tg.quantreg(formula, data).fit(q=0.4, lam=0.3, solver=solver)


@pytest.mark.parametrize(
    ("formula", "same", "aliased"),
    [
        ("z ~ x + tri(x, y)", "z ~ tri(x, y)", "x"),
        ("z ~ tri(x, y) + w + I(2 * w - y)", "z ~ tri(x, y) + w", "I(2 * w - y)"),
        ("z ~ tri(x, y) + I(0 * w + 0.1)", "z ~ tri(x, y)", "I(0 * w + 0.1)"),
        ("z ~ u + tv(u) + zone", "z ~ tv(u) + zone", "u"),
    ],
)
def test_aliased_column_is_named_and_changes_nothing(ridge, solver, formula, same, aliased):
    with pytest.warns(tg.AliasWarning) as caught:
        res = fit(formula, ridge, solver)
    assert f": {aliased}." in str(caught[0].message)
    assert (
        list(res.params.index[res.params.isna()])
        == list(res.bse.index[res.bse.isna()])
        == [aliased]
    )
    assert_close(res.predict(ridge), fit(same, ridge).fittedvalues)


def test_smooth_carries_the_level_when_there_is_no_intercept(ridge, solver):
    res, usual = fit("z ~ tri(x, y) + w - 1", ridge, solver), fit("z ~ tri(x, y) + w", ridge)
    assert list(res.params.index) == ["w"]
    assert_close(res.predict(ridge), usual.fittedvalues)
    assert_close(res.smooths[0].values, usual.smooths[0].values + usual.params["Intercept"])
    assert "tri(x, y)" in str(fit("z ~ tri(x, y) - 1", ridge).summary())


def test_full_set_of_dummies_carries_the_level(ridge):
    res, usual = fit("z ~ 0 + zone + tri(x, y)", ridge), fit("z ~ zone + tri(x, y)", ridge)
    assert_close(res.params, usual.params.iloc[0] + usual.params * [0, 1, 1])
    assert res.bse.iloc[0] == pytest.approx(usual.bse.iloc[0], rel=0.05)


def test_smooths_are_centred_over_the_observations(ridge):
    surface, curve = (res := fit("z ~ tri(x, y, dummies=20) + tv(u)", ridge)).smooths
    parts = surface(ridge["x"], ridge["y"]), curve(ridge["u"])
    assert np.mean(parts, axis=1) == pytest.approx([0, 0], abs=1e-9)
    assert_close(res.params["Intercept"] + sum(parts), res.fittedvalues)


@pytest.mark.parametrize(
    "right",
    [
        "tri(x, y) + tv(x)",
        "tri(x, y) + tri(x, u)",
        "tri(x, y) + tv(x, constraint='increasing')",
        "tv(u) + tv(u, order=0)",
        "tri(x, y, boundary=2) + tv(u) + zone",
    ],
)
def test_smooths_that_share_a_trend_still_reach_the_optimum(ridge, solver, right):
    res = fit(f"z ~ {right}", ridge, solver)
    assert res.objective == pytest.approx(highs_objective(res.model, 0.4, 0.3), rel=1e-6)
    assert_close(res.predict(ridge), res.fittedvalues)


def test_covariate_with_a_huge_offset_keeps_its_coefficient(ridge, solver):
    res = fit("z ~ tri(x, y) + I(1e9 + 1e3 * w) + I(1e-9 * u)", ridge, solver)
    assert_close(res.params[1:] * [1e3, 1e-9], fit("z ~ tri(x, y) + w + u", ridge).params[1:])


@pytest.mark.parametrize(("model", "norm"), [(tg.quantreg, cp.norm1), (tg.ols, cp.sum_squares)])
@pytest.mark.parametrize("constraint", ["increasing", "convex"])
def test_shape_constraint_identifies_a_covariate_at_lam_0(ridge, model, norm, constraint):
    data = ridge.sort_values("x").eval("z = z - truth + 5 * x**2 + w")
    res = model(f"z ~ tv(x, constraint='{constraint}') + w", data).fit(lam=0)
    g, b = cp.Variable(len(data)), cp.Variable()
    slopes = cp.diff(g) / np.diff(data["x"])
    shape = slopes if constraint == "increasing" else cp.diff(slopes)
    loss = norm(data["z"].to_numpy() - g - b * data["w"].to_numpy())
    best = cp.Problem(cp.Minimize(loss), [shape >= 0]).solve("CLARABEL")
    assert norm(res.resid.to_numpy()).value == pytest.approx(best, rel=1e-5)
    assert res.converged
    assert 0.03 < res.bse["w"] < 0.3


@pytest.mark.parametrize(
    "right",
    ["tv(x, constraint='increasing') + tv(u)", "tri(x, y, constraint='convex', dummies=9) + w"],
)
def test_shape_constraint_does_not_hide_what_lam_0_leaves_undetermined(ridge, right):
    with pytest.raises(tg.InputError, match="undetermined"):
        tg.quantreg(f"z ~ {right}", ridge).fit(lam=0)
