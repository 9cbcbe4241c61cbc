import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import triogram as tg
from tests.reference import assert_close, highs_objective

SIGNS = {"increasing": (0, 1), "decreasing": (0, -1), "convex": (1, 1), "concave": (1, -1)}


@given(
    st.integers(0, 1000),
    st.sampled_from([None, "increasing", "decreasing"]),
    st.sampled_from([None, "convex", "concave"]),
    st.sampled_from(["clarabel", "frisch-newton"]),
)
def test_curve_has_the_shape_asked_for_and_is_optimal(seed, direction, curvature, solver):
    rng, names = np.random.default_rng(seed), tuple(filter(None, [direction, curvature]))
    x = rng.uniform(0, 50, 80).round(1)
    model = tg.quantreg(
        f"y ~ tv(x, constraint={names})", {"x": x, "y": np.sin(x / 8) + rng.normal(0, 0.2, 80)}
    )
    res = model.fit(0.3, 0.7, solver)
    slopes = np.diff(res.smooths[0].values) / np.diff(res.smooths[0].knots)
    assert res.objective == pytest.approx(highs_objective(model, 0.3, 0.7), rel=1e-6)
    assert res.penalty == pytest.approx(np.abs(np.diff(slopes)).sum(), abs=1e-6)
    for order, sign in map(SIGNS.get, names):
        assert (sign * np.diff(slopes, order)).min() > -1e-7


def test_order_zero_penalizes_the_steps(ridge, solver):
    res = tg.quantreg("z ~ tv(x, order=0)", ridge).fit(lam=2.3, solver=solver)
    assert res.penalty == pytest.approx(np.abs(np.diff(res.smooths[0].values)).sum())
    assert res.objective == pytest.approx(highs_objective(res.model, 0.5, 2.3), rel=1e-6)


def test_curve_is_exact_on_a_hundred_thousand_close_knots():
    x = np.random.default_rng(0).random(100_000)
    x[0] = 0.4
    res = tg.quantreg("y ~ tv(x)", {"x": x, "y": np.abs(x - 0.4)}).fit(lam=0.5)
    assert res.converged
    assert res.penalty == pytest.approx(2, rel=1e-6)
    assert_close(res.predict({"x": x}), np.abs(x - 0.4))


def test_lambda_scales_with_the_units_of_x(ridge, solver):
    plain = tg.quantreg("z ~ tv(x)", ridge).fit(lam=0.1, solver=solver)
    moved = tg.quantreg("z ~ tv(1e9 + 1e6 * x)", ridge).fit(lam=1e5, solver=solver)
    assert_close(moved.fittedvalues, plain.fittedvalues)


def test_knots_may_be_counted_or_given(ridge):
    assert len(tg.quantreg("z ~ tv(u, knots=9)", ridge).fit(lam=1).smooths[0].knots) == 9
    given = tg.quantreg("z ~ tv(u, knots=[1, 2])", ridge).fit(0.3, lam=0)
    hinges = tg.quantreg("z ~ u + pmax(u, 1) + pmax(u, 2)", ridge).fit(0.3)
    assert given.objective == pytest.approx(hinges.objective)


def test_two_knots_make_a_line_and_one_is_an_error(ridge):
    assert tg.quantreg("z ~ tv(w > 0)", ridge).fit(0.33, lam=1).p_lambda == 2
    with pytest.raises(tg.InputError, match="two distinct values"):
        tg.quantreg("z ~ tv(0 * w)", ridge)
